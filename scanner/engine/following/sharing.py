"""Share a table between a GPU and the CPU, which give the same bits.

The GPU gets parts as large as its memory allows. The CPU gets what is too rare or too long for it.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scanner_kernels.native.gpu.launcher import width_for
from scanner_kernels.stages.given import Given
from scanner_kernels.stages.stage import Round, StageCall
from scanner_kernels.stages.table import Schema, Table

from scanner.cube.format import Fields, joined_fields, other_bits
from scanner.dynamics.orbits import SLOWER_TRACES, Finish, Launch
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.following.faults import Minder
from scanner.engine.following.gpu import GpuRunner, GpuUse
from scanner.engine.sizing.pace import Work
from scanner.errors import GpuFaultError
from scanner.job.job import Job
from scanner.runtime.process import cores

_WIDER = 16  # between the widths of the further tables, each of which has its kernels assembled anew
_PARTS = 4  # of a table for each core, since some are quick
_CHECKED = 64  # cells, on the first use of a slower trace
_GpuWork = Callable[[GpuRunner, int, Table, Sequence[Round]], Any]  # on the part that begins at this cell


def _from_cell(rounds: Sequence[Round], first: int) -> list[Round]:
    return [[call.from_cell(first) for call in calls] for calls in rounds]


@dataclass(frozen=True)
class SharedWork:
    """This is one GPU's work for a scan. `on_host` runs rounds on the calling thread."""

    device: Any
    job: Job
    kernels: Kernels
    minder: Minder
    on_host: Launch
    pause: Callable[[], None]
    use: GpuUse = field(default_factory=GpuUse)
    _checked: set[str] = field(default_factory=set)  # the slower traces

    def launch(self, table: Table, rounds: Sequence[Round]) -> None:
        self._in_parts(table, rounds, lambda gpu, _, part, own: gpu.run(part, own), usual=False)

    def solve(self, given: Given, table: Table, rounds: Sequence[Round], finish: Finish) -> Fields:
        def solved(gpu: GpuRunner, first: int, part: Table, own: Sequence[Round]) -> Fields:
            return gpu.solve(given.some(slice(first, first + part.count)), part, own, finish)

        trace = rounds[0][0].precision
        slower = trace in SLOWER_TRACES
        if slower and self._is_sooner_on_host(table.count):
            return self._solve_on_host(given, table, rounds, finish)
        fields = joined_fields(self._in_parts(table, rounds, solved, usual=not slower))
        if slower and trace not in self._checked:
            self._check(fields, given.some(slice(_CHECKED)), table.schema, rounds, finish)
            self._checked.add(trace)
        return fields

    def _is_sooner_on_host(self, orbits: int) -> bool:
        """Tell whether one thread follows so many orbits of every tile before a GPU has compiled for them."""
        work = Work.of(self.job, self.kernels.step_cost)
        tiles = work.passes * -(-work.orbits // self.minder.plan.lanes)
        return work._replace(passes=tiles, orbits=orbits).on_cpu("native", 1) < work.starting("native")

    def _solve_on_host(self, given: Given, table: Table, rounds: Sequence[Round], finish: Finish) -> Fields:
        given.array(table.rows[: len(given.rows), : table.count])
        self.on_host(table, rounds)
        return finish(table.cells, np)

    def _check(self, fields: Fields, first: Given, schema: Schema, rounds: Sequence[Round], finish: Finish) -> None:
        """Hold the first cells of a slower trace against the CPU, since the check before a scan leaves them to that."""
        table = Table(schema, len(first.cells))

        def apart(call: StageCall) -> StageCall:
            return call if call.stream is None else call._replace(stream=table.stream(*call.stream.shape[:2]))

        expected = self._solve_on_host(first, table, [list(map(apart, calls)) for calls in rounds], finish)
        if names := other_bits({name: values[: table.count] for name, values in fields.items()}, expected):
            raise GpuFaultError(f"its {rounds[0][0].precision} trace does not give the CPU's {', '.join(names)}")

    def _in_parts(self, table: Table, rounds: Sequence[Round], work: _GpuWork, usual: bool) -> list[Any]:
        """Return the results of `work` on parts of a table.

        The `usual` kernels always get the plan's whole width, so they are assembled once, and as they were checked.
        """
        first, results = 0, []
        while first < table.count:
            with self.minder.minding() as plan:
                assert plan.pace
                width = plan.lanes
                while not usual and width >= _WIDER * width_for(table.count):
                    width //= _WIDER
                gpu = GpuRunner(
                    device=self.device,
                    pace=plan.pace,
                    width=width,
                    kernels=self.kernels,
                    use=self.use,
                    on_host=self._on_all_cores,
                    pause=self.pause,
                )
                results.append(work(gpu, first, table.part(first, width), _from_cell(rounds, first)))
                first += width
        return results

    def _on_all_cores(self, table: Table, rounds: Sequence[Round]) -> None:
        length = -(-table.count // (_PARTS * cores()))

        def part(first: int) -> None:
            self.on_host(table.part(first, length), _from_cell(rounds, first))

        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(part, range(0, table.count, length)))
