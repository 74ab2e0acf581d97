"""Cut the pending cells into tiles. A cell's result does not depend on its tile, so sizes are free to adapt."""

from collections.abc import Callable, Iterable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runs import MOST_ROWS

from scanner.cube.format import BASIC_FIELDS, Fields, Regime
from scanner.cube.stores import Store
from scanner.dynamics.orbits import FINAL_FIELDS, final_states
from scanner.dynamics.thresholds import NEGLIGIBLE
from scanner.engine.sizing.plan import Plan
from scanner.job.job import Job
from scanner.job.tables.coexistence import DIRECTIONS
from scanner.job.tables.measures import for_the_stages, series_shape
from scanner.job.traits import Traits

TILE_SECONDS = 2  # for a tile: what a kill can cost each worker
TILE_BYTES = 2**26  # of working arrays in a tile on the CPU
_READ = 2**20  # cells of `regime` that are read at a time
_RUNS = 32  # of neighbouring cells in a tile
_FULL_VECTORS = 96  # cells of a network in a tile, so that the few that need further windows still fill a vector
_CARRIED = (*FINAL_FIELDS, "state_min", "state_max")
_LEAST_COST = 400  # in cells: what a row of a sweep costs, however few lines it has


class Tile(NamedTuple):
    cells: np.ndarray  # in a sweep, (position, line)
    pending: int  # how many of them are new
    carried: np.ndarray | None = None  # in a sweep, the state that each line arrives with

    @property
    def cost(self) -> int:
        return self.cells.size if self.carried is None else len(self.cells) * max(len(self.carried), _LEAST_COST)


def carried_from(job: Job, cells: np.ndarray, fields: Fields) -> np.ndarray:
    """Return the states with which the cells after these begin.

    A noisy orbit gets no nudge. So a population that has died out comes back as a trace, or it could never invade.
    """
    final = final_states(fields)
    if job.traits.allow("nudge") or not job.orbit.nudge:
        return final
    values, start = job.inputs(cells)
    trace = NEGLIGIBLE * np.moveaxis(job.node_starts(values, start[: len(job.model.states)]), -1, 0)
    dead = np.broadcast_to(((fields["state_min"] == 0) & (fields["state_max"] == 0))[:, None], trace.shape)
    states, clock = np.split(final, [job.dimension], axis=1)
    return np.hstack([np.where(dead.reshape(states.shape), trace.reshape(states.shape), states), clock])


def _streamed(job: Job) -> int:
    """Return the numbers that are written down for each cell, with their copies."""
    states, orbit = len(job.model.states), job.orbit
    measures = job.measures if Traits.LARGE in job.traits else for_the_stages(job.measures)
    return 4 * states * (orbit.samples + orbit.trace) + job.orbits_in_a_cell * prod(series_shape(measures, orbit))


def kept_bytes(job: Job) -> int:
    """Return the bytes that the host holds for each cell of a GPU's tile, which has the working arrays itself."""
    computed = (field for name, field in BASIC_FIELDS.items() if job.followed.computes(name))
    numbers = sum(len(job.model.states) ** len(field.extra) for field in computed) + len(job.observed)
    return 8 * (job.orbits_in_a_cell * numbers + _streamed(job))


def _of_a_large_system(job: Job) -> tuple[int, float, int]:
    """Return the further numbers of a cell, the nanoseconds of a step, and the orbits that fill the vectors."""
    orbit, copies = job.orbit, 8 * (job.exponents + job.orbits_in_a_cell)
    floats = job.dimension * (copies + 2 * (orbit.snapshots or 0)) + 3 * orbit.max_period
    floats += 4 * len(job.observed) * (job.nodes + MOST_ROWS)  # in each node, and step by step
    return floats, job.dimension * job.exponents * (1 + job.exponents / 4), _FULL_VECTORS


class TileSize:
    """This gives the cells for the next tile, at first from a guess at their cost, and then from what was measured."""

    def __init__(self, job: Job, plan: Plan) -> None:
        states, orbit, orbits = len(job.model.states), job.orbit, job.orbits_in_a_cell
        self.least = max(plan.lanes // orbits, 1)
        floats, nanoseconds, full = (
            _of_a_large_system(job) if Traits.LARGE in job.traits else (0, 1 + states**3 / 16, 0)
        )
        floats += orbits * (40 * states + 30) + _streamed(job)
        self.most = max(TILE_BYTES // (8 * floats), self.least if full else 1)
        self.guess = 1e-9 * nanoseconds * job.model.evaluations * orbits * (orbit.transient + orbit.steps)
        if plan.pace:  # its lanes were planned by its speed, and only a GPU that turns out slower gets fewer cells
            self.most = self.least if plan.is_ptx else min(16 * self.most, self.least)
            self.least = min(self.most, -(-plan.pace.threads // orbits)) if plan.is_ptx else self.most
            self.guess = TILE_SECONDS / (self.most + 1)
        else:
            self.least = max(self.least, min(int(TILE_SECONDS / self.guess), full // orbits))
        self.per_cell, self.on_gpu = self.guess, plan.on_gpu

    def __call__(self) -> int:
        return min(max(int(TILE_SECONDS / self.per_cell), self.least), self.most)

    def unshared(self) -> int:
        """Return the number of cells that are not worth sharing among workers. A GPU's all feed the same one."""
        return self() if self.on_gpu else min(self.least, self.most)

    def observe(self, cells: int, seconds: float) -> None:
        # Quick to shrink and slow to grow: cheap cells are often followed by dear ones.
        self.per_cell = max(seconds / max(cells, self.least), 0.8 * self.per_cell, self.guess / 2)


def _regimes(store: Store, cells: int, length: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the regimes of each `length` cells, after the number of the first."""
    for start in range(0, cells, length):
        yield start, store.read("regime", slice(start, min(start + length, cells)))


def finished_count(store: Store, cells: int) -> int:
    return sum(int(np.count_nonzero(own != int(Regime.PENDING))) for _, own in _regimes(store, cells, _READ))


def _pending_cells(store: Store, cells: int, length: int) -> Iterator[np.ndarray]:
    """Yield the pending cells among each `length` cells."""
    for start, regimes in _regimes(store, cells, length):
        part = np.arange(start, start + len(regimes))
        yield part[regimes == int(Regime.PENDING)] if regimes.any() else part


def rounds(job: Job, store: Store, workers: Callable[[], int], size: TileSize) -> Iterator[Iterator[Tile]]:
    """Yield rounds of tiles that can run together. The next round must not be asked for until they are stored."""
    if job.sweep:
        yield from _sweep_rounds(job, store, workers, size)
    else:
        parts = _pending_cells(store, job.cells, max(_READ, size.most * workers()) if size.on_gpu else _READ)
        yield (Tile(cells, len(cells)) for part in parts for cells in _deal(part, workers, size))


def _deal(cells: np.ndarray, workers: Callable[[], int], size: TileSize) -> Iterator[np.ndarray]:
    """Deal one band of cells at a time out to the workers, in short runs, so that its tiles cost about the same."""
    while len(cells):
        hands = workers()
        bands = -(-len(cells) // (hands * size()))
        band, cells = np.split(cells, [-(-len(cells) // bands)])
        yield from _hands_of(band, min(hands, -(-len(band) // size.unshared())))


def _hands_of(band: np.ndarray, hands: int) -> Iterable[np.ndarray]:
    if hands == 1:  # a GPU's band is too large to copy for nothing
        return [band]
    length = max(len(band) // (_RUNS * hands), 1)
    runs = [band[first : first + length] for first in range(0, len(band), length)]
    return (np.concatenate(runs[hand::hands]) for hand in range(hands))


def _sweep_rounds(job: Job, store: Store, workers: Callable[[], int], size: TileSize) -> Iterator[Iterator[Tile]]:
    assert job.sweep
    names = [axis.name for axis in job.axes]
    along, direction = names.index(str(job.sweep.axis)), job.sweep.direction
    order, across = np.argsort(job.axes[along].values), (*job.shape[:along], 1, *job.shape[along + 1 :])
    lines = job.cells // len(order)

    def cells_at(positions: np.ndarray, part: np.ndarray) -> np.ndarray:
        index = list(np.unravel_index(part, across))
        up = DIRECTIONS.values[index[names.index(DIRECTIONS.name)]] > 0 if direction == "both" else direction == "up"
        index[along] = np.where(up, order[positions, None], order[::-1][positions, None])
        return np.ravel_multi_index(np.broadcast_arrays(*index), job.shape)

    def tiles(positions: np.ndarray) -> Iterator[Tile]:
        for part in _deal(np.arange(lines), workers, size):
            cells = cells_at(positions, part)
            pending = store.read("regime", cells.ravel()).reshape(cells.shape) == Regime.PENDING
            if (unfinished := pending.any(axis=0)).any():
                before = cells_at(np.maximum(positions[:1] - 1, 0), part)[0, unfinished]
                ended = {name: store.read(name, before) for name in _CARRIED if name in store.layout.fields}
                carried = carried_from(job, before, ended) * (1 if positions[0] else np.nan)
                yield Tile(cells[:, unfinished], int(pending.sum()), carried)

    position = 0
    while position < len(order):
        length = max(size() // max(lines // workers(), _LEAST_COST), 1)
        yield tiles(np.arange(position, min(position + length, len(order))))
        position += length
