"""Compute a large system's measures. Each is taken of the mean of its formula over the nodes."""

from collections.abc import Iterator, Sequence

import numpy as np
from scanner_kernels.network.runner import MOST_ROWS, Position

from scanner.cube.format import Fields
from scanner.dynamics.networks.replays import History, after_nudge, node_weights
from scanner.dynamics.networks.system import LargeSystem, ordered_sum
from scanner.dynamics.thresholds import TIE
from scanner.job.tables.measures import EXIT, OF_A_SERIES, Measure, series_shape
from scanner.job.tables.orbit import Orbit


def _with_further_states(at: Position, count: int) -> Position:
    nodes, _, cells = at.state.shape
    return at._replace(state=np.concatenate([at.state, np.zeros((nodes, count, cells))], axis=1))


def _pieces(system: LargeSystem, at: Position, steps: int, count: int) -> Iterator[np.ndarray]:
    """Yield the quantities, which are the system's last `count` states, from `at` on as (step, measure, cell)."""
    at = _with_further_states(at, count)
    for first in range(0, steps, MOST_ROWS):
        at, means = system.record(at, min(MOST_ROWS, steps - first), node_weights(len(at.state)))
        yield means[:, -count:]


def first_times(system: LargeSystem, start: Position, measures: Sequence[Measure], orbit: Orbit) -> Fields:
    """Return the first step at which each condition holds in every node."""
    conditions = [i for i, measure in enumerate(measures) if measure.kind == "first"]
    if not conditions:
        return {}
    times = np.full((len(conditions), start.state.shape[-1]), np.nan)
    for number, piece in enumerate(_pieces(system, start, orbit.transient + orbit.steps + 1, len(measures))):
        holds = piece[:, conditions] > 1 - 0.5 / len(start.state)
        times = np.where(np.isnan(times) & holds.any(axis=0), number * MOST_ROWS + holds.argmax(axis=0), times)
        if not np.isnan(times).any():
            break
    return {measures[i].name: row for i, row in zip(conditions, times, strict=True)}


def exit_times(system: LargeSystem, history: History, ends: np.ndarray, measures: Sequence[Measure]) -> Fields:
    """Return the first step, up to each cell's end, at which any node is outside the domain."""
    names = [measure.name for measure in measures if measure.kind == EXIT]
    if not names:
        return {}
    times = np.full((len(names), len(ends)), np.nan)
    cells = np.arange(len(ends))
    at = _with_further_states(history.start, len(measures))
    while len(cells):
        length, nudge = next(history.some(cells).stretches(ends[cells].max() + 1, at.time))
        later, means = system.record(at, min(length, MOST_ROWS), node_weights(len(at.state)))
        outside = means[:, -len(names) :] > 0  # the exits come last
        first = np.where(outside.any(axis=0), at.time + outside.argmax(axis=0), np.inf)
        times[:, cells] = np.fmin(times[:, cells], np.where(first <= ends[cells], first, np.nan))
        going = np.flatnonzero(np.isnan(times[:, cells]).any(axis=0) & (later.time <= ends[cells]))
        at = after_nudge(later, nudge if length <= MOST_ROWS else None).some(going)
        cells = cells[going]
    return dict(zip(names, times, strict=True))


def _peaks(lap: np.ndarray) -> int:
    changes = np.diff(lap, append=lap[:1])
    rising = changes[np.abs(changes) > TIE * np.abs(lap)] > 0
    return int((rising & ~np.roll(rising, -1)).sum())


def on_attractor(system: LargeSystem, measures: Sequence[Measure], orbit: Orbit, at: Position, period: int) -> Fields:
    """Return the other measures of some cells: over one `period`, or if that is 0 over the window from `at` on."""
    from scanner.dynamics.measures.indicators import indicator_of  # SciPy is slow to import

    steps = period or orbit.steps
    series_steps = series_shape(measures, orbit)[0]
    kept = max(series_steps, period)
    parts: list[np.ndarray] = []
    totals = []
    for number, piece in enumerate(_pieces(system, at, max(steps, kept), len(measures))):
        done = number * MOST_ROWS
        if done < kept or not done:
            parts.append(piece)
        if done < steps:
            counted = piece[: steps - done]
            offsets = counted - parts[0][0]  # from the first value, so that the sums do not cancel
            totals.append([ordered_sum(offsets), ordered_sum(offsets**2), counted.min(axis=0), counted.max(axis=0)])
    series = np.concatenate(parts)[:kept]
    total, square, low, high = np.swapaxes(totals, 0, 1)
    mean = ordered_sum(total) / steps
    deviation = np.sqrt(np.maximum(ordered_sum(square) / steps - mean**2, 0))
    statistics = {"mean": parts[0][0] + mean, "std": deviation, "min": low.min(axis=0), "max": high.max(axis=0)}
    fields = {}
    for i, measure in enumerate(measures):
        if measure.kind in OF_A_SERIES:
            fields[measure.name] = indicator_of(measure, series[:series_steps, i].T)
        elif measure.kind == "peaks" and period:
            fields[measure.name] = np.array([_peaks(lap) for lap in series[:period, i].T], float)
        elif measure.kind in statistics:
            fields[measure.name] = statistics[measure.kind][i]
    return fields
