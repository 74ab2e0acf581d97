"""Run the tasks of a network under XLA, on any device. States and tangents stay there between calls."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from scanner_kernels.network.arrays import TASKS, ArrayMap
from scanner_kernels.network.runner import MOST_ROWS, Estimates, Position
from scanner_kernels.settings import own_settings
from scanner_kernels.xla.callbacks import jitted
from scanner_kernels.xla.witness import Miscompiled, Probe, agrees, cells_to_try

_BRIEF = 2  # steps and blocks in a probe
_ROWS_AT = {"watch": 1, "record": 1, "estimate": 2}  # which result of a task has a row for each step or block
_FEW_ROWS = 64  # only so many rows of a result are fetched, if a call has written no more


@dataclass(frozen=True)
class Resident:
    """This is an array on a device, in batches along its last axis. The last batch repeats its last cell."""

    batches: Sequence[Array]
    cells: int

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.batches[0].shape[:-1], self.cells

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.concatenate(jax.device_get(self.batches), axis=-1, dtype=dtype)[..., : self.cells]


def _for_a_batch(array_map: ArrayMap, task: str) -> Callable[..., list[Array]]:
    function, arrays, counts = TASKS[task]
    batched = jax.vmap(partial(function, array_map), (*[-1] * arrays, *[None] * (2 + counts)), -1)
    return lambda batch, *shared: jax.tree.leaves(batched(*batch, *shared))


class BatchedRunner:
    """Each task is compiled once, for batches of `lanes` cells, and checked by a plain evaluation on the CPU `host`."""

    def __init__(self, array_map: ArrayMap, lanes: int, device: Any, host: Any) -> None:
        self.lanes = lanes
        self.device = device
        self.host = host
        self._map = array_map
        with own_settings():
            self.shared = jax.device_put(array_map.shared, device)
        self.programs = {task: jitted(_for_a_batch(array_map, task)) for task in TASKS}
        self._sound: dict[str, bool] = {}
        self._checking = threading.Lock()

    def hold(self, array: Any) -> Any:
        if isinstance(array, Resident):
            return array
        cells = array.shape[-1]
        places = [np.minimum(np.arange(first, first + self.lanes), cells - 1) for first in range(0, cells, self.lanes)]
        with own_settings():
            return Resident([jax.device_put(array[..., batch], self.device) for batch in places], cells)

    def _vouch(self, task: str, arrays: Sequence[Any], time: int, counts: Sequence[int]) -> None:
        def compiled(batch: Sequence[np.ndarray], _: Any, *numbers: np.ndarray) -> list[Array]:
            return written(self.programs[task](jax.device_put(batch, self.device), self.shared, *numbers))

        def plain(*arguments: Any) -> list[Array]:
            return written(_for_a_batch(self._map, task)(*arguments))

        def written(results: list[Array]) -> list[Array]:
            """Leave out the rows that a probe does not reach, which would take seconds to compare in a wide batch."""
            return [x[:_BRIEF] if place == _ROWS_AT.get(task) else x for place, x in enumerate(results)]

        with self._checking:
            if task not in self._sound:
                chosen = cells_to_try(arrays[1].shape[-1], sum(prod(x.shape[:-1]) for x in arrays), self.lanes)
                shared = self._map.shared, np.float64(time), *[np.int64(_BRIEF)] * len(counts)
                probe = Probe(compiled, plain, self.lanes, [shared])
                self._sound[task] = agrees(probe, [np.asarray(x)[..., chosen] for x in arrays], self.host, lambda: None)
        if not self._sound[task]:
            raise Miscompiled(f"the task '{task}' for {self.lanes:,} cells at a time")

    def _run(self, task: str, arrays: Sequence[Any], time: int, *counts: int) -> list[Any]:
        self._vouch(task, arrays, time, counts)
        batches = zip(*(self.hold(x).batches for x in arrays), strict=True)
        with own_settings():
            numbers = np.float64(time), *map(np.int64, counts)
            results = [jax.block_until_ready(self.programs[task](list(x), self.shared, *numbers)) for x in batches]
        return [Resident(parts, arrays[1].shape[-1]) for parts in zip(*results, strict=True)]

    def _rows(self, rows: Resident, count: int) -> np.ndarray:
        """Fetch the first rows of a result that has room for `MOST_ROWS`."""
        with own_settings():
            cut = [lax.slice_in_dim(x, 0, _FEW_ROWS if count <= _FEW_ROWS else MOST_ROWS) for x in rows.batches]
        return np.asarray(Resident(cut, rows.cells))[:count]

    def advance(self, at: Position, steps: int) -> np.ndarray:
        return self._run("advance", (at.values, at.state), at.time, steps)[0]

    def watch(self, at: Position, steps: int, home: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state, residuals = self._run("watch", (at.values, at.state, home, units), at.time, steps)
        return state, self._rows(residuals, steps)

    def record(self, at: Position, steps: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state, sums = self._run("record", (at.values, at.state, weights), at.time, steps)
        return state, self._rows(sums, steps)

    def estimate(self, at: Position, tangents: np.ndarray, blocks: int, block: int) -> Estimates:
        state, moved, logs, *sums = self._run("estimate", (at.values, at.state, tangents), at.time, blocks, block)
        return Estimates(state, moved, self._rows(logs, blocks), *map(np.asarray, sums))
