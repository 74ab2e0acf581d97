"""Compute the fields of some cells on one device."""

import ctypes
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from scanner_kernels import xla
from scanner_kernels.given import Given
from scanner_kernels.stage import Round, Stage, StageCall
from scanner_kernels.table import Schema, Table

from scanner.cube.format import Fields, joined_fields
from scanner.dynamics.follow import follow
from scanner.dynamics.lyapunov.leading import leading
from scanner.dynamics.noise.dice import dice_of
from scanner.dynamics.orbits import SLOWER_TRACES, Orbits
from scanner.dynamics.schedule import RARE, schedule
from scanner.engine.coexistence import from_many_starts, swept
from scanner.engine.faults import Minder
from scanner.engine.kernels import BRIEF_PLAN, NATIVE_PLAN, Kernels, Plan
from scanner.engine.sharing import SharedWork
from scanner.engine.tiles import Tile
from scanner.job.job import Job
from scanner.job.orbit import Orbit
from scanner.runtime.platforms import cpu_device

_FEW_STATES = 3  # with more, the stages for cycles take long to compile, and may never be needed
_FEW_CELLS = 256  # in one call
_SHARING = 16  # cells of one replicate in a tile, from which it pays to run them apart and draw their noise once


class Solver:
    def __init__(self, job: Job, kernels: Kernels, plan: Plan, cancel: threading.Event | None = None) -> None:
        self.job, self.kernels, self.cancel, self._minder = job, kernels, cancel, Minder(plan)
        self._gpus: dict[Any, SharedWork] = {}
        self._stop = ctypes.c_bool(False)  # compiled loops look at it too
        self._programs: dict[object, Callable[..., int]] = {}

    @property
    def plan(self) -> Plan:
        return self._minder.plan

    @cached_property
    def _host(self) -> Any:
        """Return JAX's CPU, on which XLA's programs are checked. Native code never asks, since that starts JAX."""
        return cpu_device()

    def __call__(self, device: Any, tile: Tile) -> Fields:
        axes = {axis.name for axis in self.job.axes}  # see `layout_of`
        fields = leading(self._fields(device, tile), self.job.exponents)
        if self.kernels.measures:
            fields |= dict(zip((one.name for one in self.kernels.measures), fields.pop("measures").T, strict=True))
        return {name: values for name, values in fields.items() if name not in axes}

    def _fields(self, device: Any, tile: Tile) -> Fields:
        job, make = self.job, partial(self.orbits, device)
        if tile.carried is not None:
            return swept(job, make, tile.cells, tile.carried)
        fields = self.follow(device, job.given(tile.cells), job.orbit)
        with np.errstate(all="ignore"):
            return fields | from_many_starts(job, make, tile.cells, fields) if job.starts else fields

    def follow(self, device: Any, given: Given, orbit: Orbit, node: int | None = None) -> Fields:
        """Return the fields of some cells. A small map is its own only node."""
        orbits = self.orbits(device, given)
        if not orbits.dice.rows:
            return follow(orbits, orbit)
        replicates = orbits.values[orbits.dice.rows[0]]
        distinct = np.unique(replicates)
        # Under XLA the two ways to draw could differ in their last bits, so there the tile must not choose.
        if orbit.replicates and (self.plan != NATIVE_PLAN or len(replicates) < _SHARING * len(distinct)):
            return follow(replace(orbits, dice=orbits.dice._replace(shared=False)), orbit)
        groups = [np.flatnonzero(replicates == number) for number in distinct]
        parts = [follow(replace(orbits.some(own), replicate=int(replicates[own[0]])), orbit) for own in groups]
        order = np.argsort(np.concatenate(groups))
        return {name: values[order] for name, values in joined_fields(parts).items()}

    def orbits(self, device: Any, given: Given) -> Orbits:
        return Orbits(
            launch=partial(self._launch, device),
            structure=self.kernels.structure,
            wrapped=self.kernels.wrapped,
            substeps=bool(self.job.model.substep),
            clocked=self.kernels.clocked,
            given=given,
            on_device=self.on_gpu(device).solve if self.plan.is_ptx else None,
            measures=self.kernels.measures,
            dice=dice_of(self.job),
            calls_back=self.kernels.calls_back,
        )

    def on_gpu(self, device: Any) -> SharedWork:
        own = SharedWork(device, self.job, self.kernels, self._minder, partial(self._call_by_call, None), self._pause)
        return self._gpus.setdefault(device, own)

    def stop(self) -> None:
        """Make every call, in any thread, end soon with CancelledError."""
        self._stop.value = True

    def compile(self, device: Any) -> None:
        """Compile the stages that a scan will usually need."""
        if self.job.noise:  # it has only two
            return
        rounds = [*schedule(self.job.orbit, self.kernels.structure, bool(self.kernels.wrapped))]
        self._compile_ahead(device, self.kernels.schema(self.job), rounds, self.job.cells)

    def _compile_ahead(self, device: Any, schema: Schema, rounds: Sequence[Round], cells: int) -> None:
        """Compile the usual stages side by side, where that pays. Each would otherwise wait for the one before it."""
        if self.plan != NATIVE_PLAN or self.kernels.size > _FEW_STATES:
            return
        calls = [call for call in chain.from_iterable(rounds) if call.stage not in RARE]
        calls.sort(key=lambda call: not call.stage.long)  # LLVM needs longest for those, so it starts with them
        usual = dict.fromkeys((call.stage, call.precision) for call in calls)
        plans = {(stage, kind): self._native_plan(stage, kind, cells, device) for stage, kind in usual}
        futures = [self.kernels.program(stage, schema, kind, plan, device) for (stage, kind), plan in plans.items()]
        for (key, plan), program in zip(plans.items(), self.kernels.wait(futures, self._pause), strict=True):
            self._programs[*key, plan.lanes, device] = program

    def _launch(self, device: Any, table: Table, rounds: Sequence[Round]) -> None:
        if self.plan.is_ptx:
            self.on_gpu(device).launch(table, rounds)
            return
        if rounds[0][0].precision in SLOWER_TRACES:
            self._compile_ahead(device, table.schema, rounds, table.count)
        self._call_by_call(device, table, rounds)

    def _call_by_call(self, device: Any, table: Table, rounds: Sequence[Round]) -> None:
        if self.plan.backend == "native":
            needed = self.kernels.wait([self.kernels.selector()], self._pause)[0].needed(table, rounds)
        else:
            needed = ((call, call.stage.cells_of(table)) for call in chain.from_iterable(rounds))
        for call, cells in needed:
            self._run(device, table, call, cells)

    def _run(self, device: Any, table: Table, call: StageCall, cells: np.ndarray) -> None:
        while len(cells):
            with self._minder.minding() as plan:
                if plan.backend == "xla":
                    plan = replace(plan, lanes=xla.lanes_for(plan.lanes, call.stage, table, cells))
                else:
                    plan = self._native_plan(call.stage, call.precision, len(cells), device)
                program = self._program(call.stage, table.schema, call.precision, plan, device)
                if isinstance(program, xla.Compiled):
                    program.vouch(table, cells, call.settings, self._host, self._pause)
                cells = cells[program(table, cells, call.settings, call.stream, self._stop) :]
            self._pause()

    def _native_plan(self, stage: Stage, precision: str, cells: int, device: Any) -> Plan:
        """Choose code that compiles quickly where few cells need a rare stage or trace, and none is compiled yet."""
        if self.plan == BRIEF_PLAN:
            return BRIEF_PLAN
        rare = stage in RARE or precision in SLOWER_TRACES
        compiled = (stage, precision, NATIVE_PLAN.lanes, device) in self._programs
        return BRIEF_PLAN if rare and stage.long and cells <= _FEW_CELLS and not compiled else NATIVE_PLAN

    def _program(self, stage: Stage, schema: Schema, precision: str, plan: Plan, device: Any) -> Callable[..., int]:
        key = stage, precision, plan.lanes, device
        if key not in self._programs:
            future = self.kernels.program(stage, schema, precision, plan, device)
            (self._programs[key],) = self.kernels.wait([future], self._pause)
        return self._programs[key]

    def _pause(self) -> None:
        if self._stop or (self.cancel and self.cancel.is_set()):
            raise CancelledError
