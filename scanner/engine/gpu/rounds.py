"""Run the rounds of a tile on an NVIDIA GPU."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any

import jax
import numpy as np
from jax import Array
from scanner_kernels.native.gpu import launcher
from scanner_kernels.native.gpu.ptx import script
from scanner_kernels.native.gpu.queueing import queued
from scanner_kernels.settings import own_settings
from scanner_kernels.stages.given import Given
from scanner_kernels.stages.stage import Round, Stage, StageCall
from scanner_kernels.stages.table import Schema, Table

from scanner.cube.format import Fields
from scanner.dynamics.orbits import Finish, Launch
from scanner.dynamics.schedule import RARE
from scanner.engine.compiling.background import started
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.sizing.pace import LAUNCH_SECONDS, Pace

_STREAMED_STEPS = 1024  # in one launch
_STREAMED_NUMBERS = 2**26
Stages = tuple[tuple[Stage, str], ...]  # of one kernel, each with its precision


def _steps(calls: Round) -> int:
    """Return the most steps that a round's settings ask of a cell. Neighbours with equal settings are alternatives."""
    named = (dict(zip(call.stage.settings, call.settings, strict=True)) for call in calls)
    return int(sum(settings.get("steps", 0) + settings.get("warm", 0) for settings, _ in groupby(named)))


def kernels_for(rounds: Sequence[Round]) -> list[Stages]:
    """Return for each round the largest of the rounds' kernels that holds its stages, so that fewer are compiled."""
    needed = [tuple(dict.fromkeys((call.stage, call.precision) for call in calls)) for calls in rounds]
    return [max((other for other in needed if set(stages) <= set(other)), key=len) for stages in needed]


@dataclass
class Spent:
    """What a round has taken, over all tiles."""

    cells: int = 0
    launches: int = 0
    seconds: float = 0


@dataclass
class GpuUse:
    """What the threads that feed one GPU share."""

    # One tile has the GPU at a time, so that it is fetched and stored while the next runs.
    turn: threading.Lock = field(default_factory=threading.Lock)
    spent: dict[tuple[int, str, int], Spent] = field(default_factory=dict)  # by a round's place, first stage and steps


@dataclass(frozen=True)
class GpuRunner:
    device: Any
    pace: Pace
    width: int  # of its tables; the driver assembles a kernel anew for each
    kernels: Kernels
    use: GpuUse
    on_host: Launch  # it gives the same bits
    check_cancelled: Callable[[], None]  # called between launches

    def run(self, table: Table, rounds: Sequence[Round]) -> None:
        """Copy the given rows of a table to the GPU, run the rounds, and copy the results back."""
        with own_settings():
            rows = launcher.upload(table, table.schema.given_rows, self.width, self.device)
            launcher.download(self._rounds(rows, table, rounds), table, table.schema.first_result_row)

    def solve(self, given: Given, table: Table, rounds: Sequence[Round], finish: Finish) -> Fields:
        """Make the cells on the GPU, run the rounds, and finish the fields there. The host's `table` stays empty."""
        with own_settings(), self._compiling(table.schema, rounds, finish) as finishing:
            sent = launcher.send_axes(given, self.width, self.device)
            with self.use.turn:
                self.check_cancelled()
                rows = launcher.expand(sent, self.width, len(given.rows), len(table.rows))
                fields = jax.block_until_ready(self._call(finishing, self._rounds(rows, table, rounds)))
            return launcher.fetch(fields, table.count)

    @contextmanager
    def _compiling(self, schema: Schema, rounds: Sequence[Round], finish: Finish) -> Iterator[Future]:
        """Have the usual kernels compiled while the driver assembles the first, and yield the one that ends a tile."""
        usual = [stages for stages in kernels_for(rounds) if not all(stage in RARE for stage, _ in stages)]
        futures = [self.kernels.gpu_sorter(), *(self.kernels.gpu_round(stages, schema) for stages in usual)]
        key = finish, schema.tree, tuple(schema.leaves), self.width, self.device
        futures.append(started(key, lambda: launcher.compile_finish(finish, schema, self.width, self.device)))
        try:
            yield futures[-1]
        finally:  # wait even for a kernel that no cell needed, since Python must not exit while a compiler runs
            with suppress(Exception):
                self.kernels.wait(futures, self.check_cancelled)

    def _rounds(self, rows: Array, table: Table, rounds: Sequence[Round]) -> Array:
        for place, (calls, stages) in enumerate(zip(rounds, kernels_for(rounds), strict=True)):
            spent = self.use.spent.setdefault((place, calls[0].stage.name, _steps(calls)), Spent())
            start = time.perf_counter()
            rows = self._round(rows, table, calls, stages, spent)
            spent.seconds += time.perf_counter() - start
        return rows

    def _call(self, future: Future, *arguments: Any) -> Any:
        """Call a program, once it is compiled."""
        self.check_cancelled()
        return self.kernels.wait([future], self.check_cancelled)[0](*arguments)

    def _round(self, rows: Array, table: Table, calls: Round, stages: Stages, spent: Spent) -> Array:
        order, count, effort = queued(partial(self._call, self.kernels.gpu_sorter()), rows, table, calls)
        if not count:
            return rows
        spent.cells += count
        work = self.kernels.step_cost * max(_steps(calls), effort)
        if self.pace.is_too_long(work):
            launcher.download(rows, table, 0)
            self.on_host(table, [calls])
            return launcher.upload(table, len(table.rows), self.width, self.device)
        if calls[0].stream is not None:
            return self._stream(rows, table, calls[0], stages, order, count)
        kernel = self.kernels.gpu_round(stages, table.schema)
        lines = [_script_line(call, stages) for call in calls]
        launches = -(-count // int(LAUNCH_SECONDS * self.pace.rate / work))
        for i in range(launches):  # of equal size, so that the last fills the GPU too
            first, last = count * i // launches, count * (i + 1) // launches
            part = script(first, last, self.width, table.schema.status_row, lines)
            rows = jax.block_until_ready(self._call(kernel, part, order, rows, 0)[0])
        spent.launches += launches
        return rows

    def _stream(self, rows: Array, table: Table, call: StageCall, stages: Stages, order: Array, count: int) -> Array:
        assert call.stream is not None
        kernel = self.kernels.gpu_round(stages, table.schema)
        steps, per_step, _ = call.stream.shape
        in_time = LAUNCH_SECONDS * self.pace.rate / self.kernels.step_cost
        fitting = min(_STREAMED_NUMBERS / per_step, in_time) // self.width
        length = int(max(min(steps, _STREAMED_STEPS, fitting), 1))
        for piece in np.split(call.stream, range(length, steps, length)):
            part = script(0, count, self.width, table.schema.status_row, [(*_script_line(call, stages), len(piece))])
            rows, written = self._call(kernel, part, order, rows, length * per_step)
            written = np.asarray(written).view(np.float64).reshape(length, per_step, self.width)
            piece[..., : table.count] = written[: len(piece), :, : table.count]
        return rows


def _script_line(call: StageCall, stages: Stages) -> tuple[float, ...]:
    """Return a call as it stands in the script of a kernel with these stages."""
    return stages.index((call.stage, call.precision)), call.stage.wants, *call.settings
