"""Choose the size of the tiles. A cell's result does not depend on its tile, so sizes are free to adapt."""

from math import prod
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runner import MOST_ROWS

from scanner.cube.format import BASIC_FIELDS
from scanner.engine.sizing.plan import Plan
from scanner.job.job import Job
from scanner.job.tables.measures import for_the_stages, series_shape
from scanner.job.traits import Traits

TILE_SECONDS = 2  # for a tile, which is the work that each worker loses if the scan is killed
TILE_BYTES = 2**26  # of working arrays in a tile on the CPU
LEAST_ROW_COST = 400  # a row of a sweep costs as much as so many cells, however few lines it has
_FULL_VECTORS = 96  # cells of a network in a tile, so that the few that need further windows still fill a vector


class Tile(NamedTuple):
    cells: np.ndarray  # in a sweep, (position, line)
    pending: int  # how many of them are new
    carried: np.ndarray | None = None  # in a sweep, the state that each line arrives with

    @property
    def cost(self) -> int:
        return self.cells.size if self.carried is None else len(self.cells) * max(len(self.carried), LEAST_ROW_COST)


def _streamed(job: Job) -> int:
    """Return the numbers that are written down for each cell, with their copies."""
    measures = job.measures if Traits.LARGE in job.traits else for_the_stages(job.measures)
    series = job.orbits_in_a_cell * prod(series_shape(measures, job.orbit))
    return 4 * len(job.model.states) * (job.orbit.samples + job.orbit.trace) + series


def kept_bytes(job: Job) -> int:
    """Return the bytes that the host holds for each cell of a GPU's tile. The working arrays are on the GPU."""
    computed = (field for name, field in BASIC_FIELDS.items() if job.followed.computes(name))
    numbers = sum(len(job.model.states) ** len(field.extra) for field in computed) + len(job.observed)
    return 8 * (job.orbits_in_a_cell * numbers + _streamed(job))


def _working_numbers(job: Job) -> int:
    """Return the numbers that a cell takes on the CPU while it is followed."""
    numbers = job.orbits_in_a_cell * (40 * len(job.model.states) + 30) + _streamed(job)
    if Traits.LARGE in job.traits:
        copies = 8 * (job.exponents + job.orbits_in_a_cell) + 2 * (job.orbit.snapshots or 0)
        numbers += job.dimension * copies + 3 * job.orbit.max_period
        numbers += 4 * len(job.observed) * (job.nodes + MOST_ROWS)  # in each node, and step by step
    return numbers


class TileSize:
    """A call gives the number of cells for the next tile: at first from a guess at their cost, then from timings."""

    def __init__(self, job: Job, plan: Plan) -> None:
        orbits = job.orbits_in_a_cell
        large = Traits.LARGE in job.traits
        self.on_gpu = plan.on_gpu
        self.least = max(plan.lanes // orbits, 1)
        self.most = max(TILE_BYTES // (8 * _working_numbers(job)), self.least if large else 1)
        if plan.pace:  # its lanes were planned by its speed, and only a GPU that turns out slower gets fewer cells
            self.most = self.least if plan.is_ptx else min(16 * self.most, self.least)
            self.least = min(self.most, -(-plan.pace.threads // orbits)) if plan.is_ptx else self.most
            self.guess = TILE_SECONDS / (self.most + 1)
        else:
            states = len(job.model.states)
            nanoseconds = job.dimension * job.exponents * (1 + job.exponents / 4) if large else 1 + states**3 / 16
            self.guess = 1e-9 * nanoseconds * job.model.evaluations * orbits * (job.orbit.transient + job.orbit.steps)
            if large:
                self.least = max(self.least, min(int(TILE_SECONDS / self.guess), _FULL_VECTORS // orbits))
        self.per_cell = self.guess  # seconds

    def __call__(self) -> int:
        return min(max(int(TILE_SECONDS / self.per_cell), self.least), self.most)

    def unshared(self) -> int:
        """Return the number of cells that are not worth sharing among workers. A GPU's workers all feed that GPU."""
        return self() if self.on_gpu else min(self.least, self.most)

    def observe(self, cells: int, seconds: float) -> None:
        # Tiles shrink quickly and grow slowly, since cheap cells are often followed by costly ones.
        self.per_cell = max(seconds / max(cells, self.least), 0.8 * self.per_cell, self.guess / 2)
