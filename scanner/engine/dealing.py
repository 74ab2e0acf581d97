"""Deal the pending cells out as tiles. The tiles of a sweep come in waves, since each needs the states of the last."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from scanner.cube.format import Fields, Regime
from scanner.cube.stores import Store
from scanner.dynamics.orbits import FINAL_FIELDS, final_states
from scanner.dynamics.thresholds import NEGLIGIBLE
from scanner.engine.sizing.tiles import LEAST_ROW_COST, Tile, TileSize
from scanner.job.inputs import inputs_for, node_starts
from scanner.job.job import Job
from scanner.job.tables.coexistence import DIRECTIONS

_READ = 2**20  # cells of `regime` that are read at a time
_RUNS = 32  # of neighbouring cells in a tile
_CARRIED = (*FINAL_FIELDS, "state_min", "state_max")


def _regimes(store: Store, cells: int, length: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the regimes of each `length` cells, after the number of the first."""
    for start in range(0, cells, length):
        yield start, store.read("regime", slice(start, min(start + length, cells)))


def finished_count(store: Store, cells: int) -> int:
    return sum(int(np.count_nonzero(regimes != int(Regime.PENDING))) for _, regimes in _regimes(store, cells, _READ))


def _pending_cells(store: Store, cells: int, length: int) -> Iterator[np.ndarray]:
    """Yield the pending cells among each `length` cells."""
    for start, regimes in _regimes(store, cells, length):
        part = np.arange(start, start + len(regimes))
        yield part[regimes == int(Regime.PENDING)] if regimes.any() else part


def waves(job: Job, store: Store, workers: Callable[[], int], size: TileSize) -> Iterator[Iterator[Tile]]:
    """Yield waves of tiles that can run together. The next wave must not be asked for until they are stored."""
    if job.sweep:
        yield from _sweep_waves(job, store, workers, size)
    else:
        parts = _pending_cells(store, job.cells, max(_READ, size.most * workers()) if size.on_gpu else _READ)
        yield (Tile(cells, len(cells)) for part in parts for cells in _deal(part, workers, size))


def _deal(cells: np.ndarray, workers: Callable[[], int], size: TileSize) -> Iterator[np.ndarray]:
    """Deal one band of cells at a time out to the workers, in short runs, so that its tiles cost about the same."""
    while len(cells):
        count = workers()
        bands = -(-len(cells) // (count * size()))
        band, cells = np.split(cells, [-(-len(cells) // bands)])
        yield from _interleaved(band, min(count, -(-len(band) // size.unshared())))


def _interleaved(band: np.ndarray, tiles: int) -> Iterable[np.ndarray]:
    if tiles == 1:  # a GPU's band is too large to copy for nothing
        return [band]
    length = max(len(band) // (_RUNS * tiles), 1)
    runs = [band[first : first + length] for first in range(0, len(band), length)]
    return (np.concatenate(runs[tile::tiles]) for tile in range(tiles))


def carried_from(job: Job, cells: np.ndarray, fields: Fields) -> np.ndarray:
    """Return the states with which the cells of a sweep after these begin.

    A noisy orbit gets no nudge. So a population that has died out is seeded again, or it could never invade.
    """
    final = final_states(fields)
    if job.traits.allow("nudge") or not job.orbit.nudge:
        return final
    values, start = inputs_for(job, cells)
    seed = NEGLIGIBLE * np.moveaxis(node_starts(job, values, start[: len(job.model.states)]), -1, 0)
    dead = np.broadcast_to(((fields["state_min"] == 0) & (fields["state_max"] == 0))[:, None], seed.shape)
    states, clock = np.split(final, [job.dimension], axis=1)
    return np.hstack([np.where(dead.reshape(states.shape), seed.reshape(states.shape), states), clock])


def _sweep_waves(job: Job, store: Store, workers: Callable[[], int], size: TileSize) -> Iterator[Iterator[Tile]]:
    assert job.sweep
    names = [axis.name for axis in job.axes]
    along = names.index(str(job.sweep.axis))
    direction = job.sweep.direction
    order = np.argsort(job.axes[along].values)
    lines = job.cells // len(order)

    def cells_at(positions: np.ndarray, part: np.ndarray) -> np.ndarray:
        index = list(np.unravel_index(part, (*job.shape[:along], 1, *job.shape[along + 1 :])))
        up = DIRECTIONS.values[index[names.index(DIRECTIONS.name)]] > 0 if direction == "both" else direction == "up"
        index[along] = np.where(up, order[positions, None], order[::-1][positions, None])
        return np.ravel_multi_index(np.broadcast_arrays(*index), job.shape)

    def tiles(positions: np.ndarray) -> Iterator[Tile]:
        for part in _deal(np.arange(lines), workers, size):
            cells = cells_at(positions, part)
            pending = store.read("regime", cells.ravel()).reshape(cells.shape) == Regime.PENDING
            unfinished = pending.any(axis=0)
            if unfinished.any():
                before = cells_at(np.maximum(positions[:1] - 1, 0), part)[0, unfinished]
                ended = {name: store.read(name, before) for name in _CARRIED if name in store.layout.fields}
                carried = carried_from(job, before, ended) * (1 if positions[0] else np.nan)
                yield Tile(cells[:, unfinished], int(pending.sum()), carried)

    position = 0
    while position < len(order):
        length = max(size() // max(lines // workers(), LEAST_ROW_COST), 1)
        yield tiles(np.arange(position, min(position + length, len(order))))
        position += length
