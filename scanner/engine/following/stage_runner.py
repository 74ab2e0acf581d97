"""Run the stages of a small map one call at a time, as native code on the CPU or through XLA."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scanner_kernels.stages.stage import Round, Stage, StageCall
from scanner_kernels.stages.table import Schema, Table
from scanner_kernels.xla import vectorised

from scanner.dynamics.orbits import SLOWER_TRACES
from scanner.dynamics.schedule import RARE
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.sizing.plan import NATIVE_PLAN, ONE_VECTOR_PLAN, Plan
from scanner.engine.supervisor import Supervisor
from scanner.runtime.platforms import cpu_device

_FEW_STATES = 3  # with more, the stages for cycles take long to compile, and may never be needed
_FEW_CELLS = 256  # in one call


@dataclass
class StageRunner:
    kernels: Kernels
    supervisor: Supervisor
    _programs: dict[object, Callable[..., int]] = field(default_factory=dict)

    @cached_property
    def _host(self) -> Any:
        """Return JAX's CPU, on which XLA's programs are checked. Native code never asks, since that starts JAX."""
        return cpu_device()

    def compile_ahead(self, device: Any, schema: Schema, rounds: Sequence[Round], cells: int) -> None:
        """Compile the usual stages side by side, where that pays. Each would otherwise wait for the one before it."""
        if self.supervisor.plan != NATIVE_PLAN or self.kernels.size > _FEW_STATES:
            return
        calls = [call for call in chain.from_iterable(rounds) if call.stage not in RARE]
        calls.sort(key=lambda call: not call.stage.long)  # LLVM needs longest for those, so it starts with them
        futures = {}
        for stage, precision in dict.fromkeys((call.stage, call.precision) for call in calls):
            plan = self._native_plan(stage, schema, precision, cells, device)
            key = stage, precision, schema.unwanted, plan.lanes, device
            futures[key] = self.kernels.program(stage, schema, precision, plan, device)
        programs = self.kernels.wait(list(futures.values()), self.supervisor.check_cancelled)
        self._programs.update(zip(futures, programs, strict=True))

    def launch(self, device: Any, table: Table, rounds: Sequence[Round]) -> None:
        if rounds[0][0].precision in SLOWER_TRACES:
            self.compile_ahead(device, table.schema, rounds, table.count)
        if self.supervisor.plan.backend == "native":
            (selector,) = self.kernels.wait([self.kernels.selector()], self.supervisor.check_cancelled)
            needed = selector.needed(table, rounds)
        else:
            needed = ((call, call.stage.cells_of(table)) for call in chain.from_iterable(rounds))
        for call, cells in needed:
            self._run(device, table, call, cells)

    def _run(self, device: Any, table: Table, call: StageCall, cells: np.ndarray) -> None:
        while len(cells):
            with self.supervisor.attempt() as plan:
                if plan.backend == "xla":
                    plan = replace(plan, lanes=vectorised.lanes_for(plan.lanes, call.stage, table, cells))
                else:
                    plan = self._native_plan(call.stage, table.schema, call.precision, len(cells), device)
                program = self._program(call.stage, table.schema, call.precision, plan, device)
                if isinstance(program, vectorised.Compiled):
                    program.vouch(table, cells, call.settings, self._host, self.supervisor.check_cancelled)
                done = program(table, cells, call.settings, call.stream, self.supervisor.stopped)
                cells = cells[done:]
            self.supervisor.check_cancelled()

    def _native_plan(self, stage: Stage, schema: Schema, precision: str, cells: int, device: Any) -> Plan:
        """Choose code that compiles quickly where few cells need a rare stage or trace, and none is compiled yet."""
        if self.supervisor.plan == ONE_VECTOR_PLAN:
            return ONE_VECTOR_PLAN
        rare = stage in RARE or precision in SLOWER_TRACES
        compiled = (stage, precision, schema.unwanted, NATIVE_PLAN.lanes, device) in self._programs
        return ONE_VECTOR_PLAN if rare and stage.long and cells <= _FEW_CELLS and not compiled else NATIVE_PLAN

    def _program(self, stage: Stage, schema: Schema, precision: str, plan: Plan, device: Any) -> Callable[..., int]:
        key = stage, precision, schema.unwanted, plan.lanes, device
        if key not in self._programs:
            future = self.kernels.program(stage, schema, precision, plan, device)
            (self._programs[key],) = self.kernels.wait([future], self.supervisor.check_cancelled)
        return self._programs[key]
