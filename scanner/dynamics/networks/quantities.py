"""Reduce a network's measures, each of which is of the mean of its formula over the nodes."""

from collections.abc import Iterator, Sequence

import numpy as np
from scanner_kernels.network.runs import MOST_ROWS, Position

from scanner.cube.format import Fields
from scanner.dynamics.networks.growth import ordered_sum
from scanner.dynamics.networks.replays import Itinerary, after_nudge, node_weights
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.thresholds import LEVEL
from scanner.job.tables.measures import EXIT, OF_A_SERIES, Measure, series_shape
from scanner.job.tables.orbit import Orbit


def _widened(at: Position, count: int) -> Position:
    nodes, _, cells = at.state.shape
    return at._replace(state=np.concatenate([at.state, np.zeros((nodes, count, cells))], axis=1))


def _pieces(system: LargeSystem, at: Position, steps: int, count: int) -> Iterator[np.ndarray]:
    """Yield the quantities, which are the system's last `count` states, from `at` on as (step, measure, cell)."""
    at, nodes = _widened(at, count), len(at.state)
    for first in range(0, steps, MOST_ROWS):
        at, means = system.record(at, min(MOST_ROWS, steps - first), node_weights(nodes, None))
        yield means[:, -count:]


def first_times(system: LargeSystem, start: Position, measures: Sequence[Measure], orbit: Orbit) -> Fields:
    """Return the first step at which each condition holds in every node."""
    own = [i for i, measure in enumerate(measures) if measure.kind == "first"]
    times, done = np.full((len(own), start.state.shape[-1]), np.nan), 0
    for piece in _pieces(system, start, orbit.transient + orbit.steps + 1, len(measures)) if own else ():
        holds = piece[:, own] > 1 - 0.5 / len(start.state)
        times, done = (
            np.where(np.isnan(times) & holds.any(axis=0), done + holds.argmax(axis=0), times),
            done + len(piece),
        )
        if not np.isnan(times).any():
            break
    return {measures[i].name: found for i, found in zip(own, times, strict=True)}


def exit_times(system: LargeSystem, itinerary: Itinerary, ends: np.ndarray, measures: Sequence[Measure]) -> Fields:
    """Return the first step, up to each cell's end, at which any node is outside the domain."""
    if not (names := [measure.name for measure in measures if measure.kind == EXIT]):
        return {}
    times, cells = np.full((len(names), len(ends)), np.nan), np.arange(len(ends))
    at, weights = _widened(itinerary.start, len(measures)), node_weights(len(itinerary.start.state), None)
    while len(cells):
        length, nudge = next(itinerary.some(cells).legs(ends[cells].max() + 1, at.time))
        later, means = system.record(at, min(length, MOST_ROWS), weights)
        outside = means[:, -len(names) :] > 0  # they come last
        first = np.where(outside.any(axis=0), at.time + outside.argmax(axis=0), np.inf)
        times[:, cells] = np.fmin(times[:, cells], np.where(first <= ends[cells], first, np.nan))
        going = np.flatnonzero(np.isnan(times[:, cells]).any(axis=0) & (later.time <= ends[cells]))
        at, cells = after_nudge(later, nudge if length <= MOST_ROWS else None).some(going), cells[going]
    return dict(zip(names, times, strict=True))


def _peaks(lap: np.ndarray) -> int:
    changes = np.diff(lap, append=lap[:1])
    rising = changes[np.abs(changes) > LEVEL * np.abs(lap)] > 0
    return int((rising & ~np.roll(rising, -1)).sum())


def over_the_orbit(system: LargeSystem, measures: Sequence[Measure], orbit: Orbit, at: Position, period: int) -> Fields:
    """Return the other measures of some cells: over one `period`, or with none over the measured steps from `at` on."""
    from scanner.dynamics.measures.indicators import indicator_of  # SciPy is slow to import

    steps, kept = period or orbit.steps, max(series_shape(measures, orbit)[0], period)
    parts, totals, done = list[np.ndarray](), [], 0
    for piece in _pieces(system, at, max(steps, kept), len(measures)):
        parts += [piece] if done < kept or not done else []
        if len(offsets := piece[: max(steps - done, 0)] - parts[0][0]):
            own = piece[: len(offsets)]
            totals.append([ordered_sum(offsets), ordered_sum(offsets**2), own.min(axis=0), own.max(axis=0)])
        done += len(piece)
    series, (total, square, low, high) = np.concatenate(parts)[:kept], np.swapaxes(totals, 0, 1)
    mean, fields = ordered_sum(total) / steps, {}
    found = {"mean": parts[0][0] + mean, "std": np.sqrt(np.maximum(ordered_sum(square) / steps - mean**2, 0))}
    found |= {"min": low.min(axis=0), "max": high.max(axis=0)}
    for i, measure in enumerate(measures):
        if measure.kind in OF_A_SERIES:
            fields[measure.name] = indicator_of(measure, series[: series_shape(measures, orbit)[0], i].T)
        elif measure.kind == "peaks" and period:
            fields[measure.name] = np.array([_peaks(lap) for lap in series[:period, i].T], float)
        elif measure.kind in found:
            fields[measure.name] = found[measure.kind][i]
    return fields
