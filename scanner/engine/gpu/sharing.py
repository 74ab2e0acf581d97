"""Share a table between a GPU and the CPU, which give the same bits.

The GPU gets parts as large as its memory allows. The CPU gets what is too rare or too long for it.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from scanner_kernels.native.gpu.launcher import width_for
from scanner_kernels.stages.given import Given
from scanner_kernels.stages.stage import Round, StageCall
from scanner_kernels.stages.table import Schema, Table

from scanner.cube.format import Fields, joined_fields, other_bits
from scanner.dynamics.orbits import SLOWER_TRACES, Finish, Launch, solve_on_host
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.gpu.rounds import GpuRunner, GpuUse
from scanner.engine.sizing.pace import Work
from scanner.engine.supervisor import Supervisor
from scanner.errors import GpuFaultError
from scanner.job.job import Job
from scanner.runtime.process import cores

_WIDER = 16  # the ratio of the widths that other tables may have; the kernels are assembled anew for each width
_PARTS = 4  # of a table for each core, since some are quick
_CHECKED = 64  # cells, on the first use of a slower trace
_GpuWork = Callable[[GpuRunner, int, Table, Sequence[Round]], Any]  # on the part that begins at this cell


def _from_cell(rounds: Sequence[Round], first: int) -> list[Round]:
    return [[call.from_cell(first) for call in calls] for calls in rounds]


@dataclass(frozen=True)
class SharedWork:
    """One GPU's work for a scan. `on_host` runs rounds on the calling thread."""

    device: Any
    job: Job
    kernels: Kernels
    supervisor: Supervisor
    on_host: Launch
    use: GpuUse = field(default_factory=GpuUse)
    _checked: set[str] = field(default_factory=set)  # the slower traces

    def launch(self, table: Table, rounds: Sequence[Round]) -> None:
        self._in_parts(table, rounds, lambda gpu, _, part, its_rounds: gpu.run(part, its_rounds), usual=False)

    def solve(self, given: Given, table: Table, rounds: Sequence[Round], finish: Finish) -> Fields:
        def solved(gpu: GpuRunner, first: int, part: Table, its_rounds: Sequence[Round]) -> Fields:
            return gpu.solve(given.some(slice(first, first + part.count)), part, its_rounds, finish)

        trace = rounds[0][0].precision
        slower = trace in SLOWER_TRACES
        if slower and self._is_sooner_on_host(table.count):
            return solve_on_host(self.on_host, given, table, rounds, finish)
        fields = joined_fields(self._in_parts(table, rounds, solved, usual=not slower))
        if slower and trace not in self._checked:
            self._check(fields, given.some(slice(_CHECKED)), table.schema, rounds, finish)
            self._checked.add(trace)
        return fields

    def _is_sooner_on_host(self, orbits: int) -> bool:
        """Tell whether one thread follows so many orbits of every tile before a GPU has compiled for them."""
        work = Work.of(self.job, self.kernels.step_cost)
        tiles = work.passes * -(-work.orbits // self.supervisor.plan.lanes)
        return work._replace(passes=tiles, orbits=orbits).on_cpu("native", 1) < work.starting("native")

    def _check(self, fields: Fields, first: Given, schema: Schema, rounds: Sequence[Round], finish: Finish) -> None:
        """Compare the first cells of a slower trace with the CPU's. The check before a scan does not cover those."""
        table = Table(schema, len(first.cells))

        def with_new_stream(call: StageCall) -> StageCall:
            return call if call.stream is None else call._replace(stream=table.stream(*call.stream.shape[:2]))

        expected = solve_on_host(
            self.on_host, first, table, [list(map(with_new_stream, calls)) for calls in rounds], finish
        )
        if names := other_bits({name: values[: table.count] for name, values in fields.items()}, expected):
            raise GpuFaultError(f"its {rounds[0][0].precision} trace does not give the CPU's {', '.join(names)}")

    def _in_parts(self, table: Table, rounds: Sequence[Round], work: _GpuWork, usual: bool) -> list[Any]:
        """Return the results of `work` on parts of a table.

        The `usual` kernels always get the plan's whole width, so they are assembled once, and as they were checked.
        """
        first = 0
        results = []
        while first < table.count:
            with self.supervisor.attempt() as plan:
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
                    check_cancelled=self.supervisor.check_cancelled,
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
