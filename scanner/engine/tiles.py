"""Cut the pending cells into tiles. A cell's result does not depend on its tile, so sizes are free to adapt."""

from collections.abc import Callable, Iterator

import numpy as np
from scanner_kernels.launch import Plan

from scanner.cube.format import Regime
from scanner.cube.stores import Store
from scanner.job.job import Job

_SECONDS = 1.5  # for a tile: what a kill can cost each worker
_BYTES = 2**26  # of working arrays in a tile on the CPU
_READ = 2**20  # cells of `regime` that are read at a time


class TileSize:
    """Starts from a guess at the cost of a cell, then follows what was measured."""

    def __init__(self, job: Job, plan: Plan) -> None:
        states, orbit = len(job.model.states), job.orbit
        self.least = plan.lanes
        self.most = max(_BYTES // (8 * (100 * states + 10 * states**2 + 4 * states * (orbit.samples + orbit.trace))), 1)
        self.most *= 16 if plan.static else 1
        self.per_cell = 1e-9 * (orbit.transient + orbit.steps) * (4 + states**3 / 2) / (30 if plan.static else 1)
        self.guess = self.per_cell

    def __call__(self) -> int:
        return min(max(int(_SECONDS / self.per_cell), self.least), self.most)

    def observe(self, cells: int, seconds: float) -> None:
        # Quick to shrink and slow to grow: cheap cells are often followed by dear ones.
        self.per_cell = max(seconds / max(cells, self.least), 0.8 * self.per_cell, self.guess / 2)


def pending_cells(store: Store, cells: int) -> Iterator[np.ndarray]:
    for start in range(0, cells, _READ):
        yield start + np.flatnonzero(store.read("regime", start, min(start + _READ, cells)) == Regime.PENDING)


def tiles(pending: Iterator[np.ndarray], workers: Callable[[], int], size: TileSize) -> Iterator[np.ndarray]:
    """One band of cells at a time is dealt out in short runs, so that its tiles cost about the same."""
    for cells in pending:
        while len(cells):
            hands = workers()
            bands = -(-len(cells) // (hands * size()))
            band, cells = np.split(cells, [-(-len(cells) // bands)])
            hands = min(hands, -(-len(band) // min(size.least, size.most)))
            run = max(len(band) // (32 * hands), 1)
            owner = np.arange(len(band)) // run % hands
            yield from (band[owner == hand] for hand in range(hands))
