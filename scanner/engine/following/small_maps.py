"""Follow the cells of a small map on one device."""

import ctypes
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from scanner_kernels.stages.given import Given
from scanner_kernels.stages.stage import Round, Stage, StageCall
from scanner_kernels.stages.table import Schema, Table
from scanner_kernels.xla import vectorised

from scanner.cube.format import Fields, joined_fields
from scanner.dynamics.basins.proximity import Proximity
from scanner.dynamics.follow import follow
from scanner.dynamics.noise.dice import dice_of
from scanner.dynamics.orbits import SLOWER_TRACES, Orbits
from scanner.dynamics.schedule import RARE, schedule
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.following.account import explained_call, logged_calls
from scanner.engine.following.follower import Explained, Follower, FollowRequest
from scanner.engine.following.sharing import SharedWork
from scanner.engine.sizing.plan import BRIEF_PLAN, NATIVE_PLAN, Plan
from scanner.job.job import Job
from scanner.runtime.platforms import cpu_device

_FEW_STATES = 3  # with more, the stages for cycles take long to compile, and may never be needed
_FEW_CELLS = 256  # in one call
_SHARING = 32  # cells of one replicate in a tile, from which it pays to run them apart and draw their noise once


class Solver(Follower):
    def __init__(self, job: Job, kernels: Kernels, plan: Plan, cancel: threading.Event | None = None) -> None:
        super().__init__(job, plan)
        self.kernels, self.cancel = kernels, cancel
        self._gpus: dict[Any, SharedWork] = {}
        self._stop = ctypes.c_bool(False)  # compiled loops look at it too
        self._programs: dict[object, Callable[..., int]] = {}

    @cached_property
    def _host(self) -> Any:
        """Return JAX's CPU, on which XLA's programs are checked. Native code never asks, since that starts JAX."""
        return cpu_device()

    def _fields(self, device: Any, given: Given, request: FollowRequest) -> Fields:
        if request.start is not None:
            values, start = np.split(given.array(), [-self.kernels.size])
            given = Given.of_arrays(values, np.where(np.isnan(request.start.T), start, request.start.T))
        orbits, orbit = self.orbits(device, given), request.orbit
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

    def comparer(self, device: Any, given: Given) -> Proximity:
        orbits = self.orbits(device, given)
        return Proximity(replace(orbits, dice=orbits.dice._replace(shared=not orbits.dice.rows)))

    def explain(self, device: Any, given: Given) -> list[Explained]:
        return [
            explained_call(entry, self.job.model.states)
            for entry in logged_calls(self.orbits(device, given), self.job.orbit)
        ]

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
            seed=self.job.orbit.seed or 0,
            calls_back=self.kernels.calls_back,
        )

    def on_gpu(self, device: Any) -> SharedWork:
        own = SharedWork(device, self.job, self.kernels, self._minder, partial(self._call_by_call, None), self._pause)
        return self._gpus.setdefault(device, own)

    def stop(self) -> None:
        self._stop.value = True

    def compile(self, device: Any) -> None:
        if self.job.noise:  # its stages depend on the replicates in a tile
            return
        rounds = [*schedule(self.job.followed, self.kernels.structure, bool(self.kernels.wrapped))]
        self._compile_ahead(device, self.kernels.schema(self.job), rounds, self.job.cells)

    def _compile_ahead(self, device: Any, schema: Schema, rounds: Sequence[Round], cells: int) -> None:
        """Compile the usual stages side by side, where that pays. Each would otherwise wait for the one before it."""
        if self.plan != NATIVE_PLAN or self.kernels.size > _FEW_STATES:
            return
        calls = [call for call in chain.from_iterable(rounds) if call.stage not in RARE]
        calls.sort(key=lambda call: not call.stage.long)  # LLVM needs longest for those, so it starts with them
        usual = dict.fromkeys((call.stage, call.precision) for call in calls)
        plans = {(stage, kind): self._native_plan(stage, schema, kind, cells, device) for stage, kind in usual}
        futures = [self.kernels.program(stage, schema, kind, plan, device) for (stage, kind), plan in plans.items()]
        for (key, plan), program in zip(plans.items(), self.kernels.wait(futures, self._pause), strict=True):
            self._programs[*key, schema.unwanted, plan.lanes, device] = program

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
                    plan = replace(plan, lanes=vectorised.lanes_for(plan.lanes, call.stage, table, cells))
                else:
                    plan = self._native_plan(call.stage, table.schema, call.precision, len(cells), device)
                program = self._program(call.stage, table.schema, call.precision, plan, device)
                if isinstance(program, vectorised.Compiled):
                    program.vouch(table, cells, call.settings, self._host, self._pause)
                cells = cells[program(table, cells, call.settings, call.stream, self._stop) :]
            self._pause()

    def _native_plan(self, stage: Stage, schema: Schema, precision: str, cells: int, device: Any) -> Plan:
        """Choose code that compiles quickly where few cells need a rare stage or trace, and none is compiled yet."""
        if self.plan == BRIEF_PLAN:
            return BRIEF_PLAN
        rare = stage in RARE or precision in SLOWER_TRACES
        compiled = (stage, precision, schema.unwanted, NATIVE_PLAN.lanes, device) in self._programs
        return BRIEF_PLAN if rare and stage.long and cells <= _FEW_CELLS and not compiled else NATIVE_PLAN

    def _program(self, stage: Stage, schema: Schema, precision: str, plan: Plan, device: Any) -> Callable[..., int]:
        key = stage, precision, schema.unwanted, plan.lanes, device
        if key not in self._programs:
            future = self.kernels.program(stage, schema, precision, plan, device)
            (self._programs[key],) = self.kernels.wait([future], self._pause)
        return self._programs[key]

    def _pause(self) -> None:
        if self._stop or (self.cancel and self.cancel.is_set()):
            raise CancelledError
