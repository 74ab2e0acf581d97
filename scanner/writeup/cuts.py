"""Choose the lines across a plane along which a report shows thresholds and orbit diagrams."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from scanner.cube.format import CHAOS, Regime
from scanner.cube.reader import axes_of
from scanner.findings import Findings
from scanner.writeup.choices import absent_states, short_number

_LINES = 19  # across each axis, from which the cuts are chosen
_MOST_CUTS = 3
_WORTH = {"flip": 8, "neimark_sacker": 8, "border_collision": 8, "fold": 4, "branch_point": 2}  # of crossing one
_CLOSE = 0.04  # of an axis
_LONG_PERIOD = 8  # from which on all cycles count as one kind

Threshold = tuple[str, str | None]  # its kind and its criticality


class Cut(NamedTuple):
    along: str
    ends: tuple[float, float]
    fixed: dict[str, float]


class _Line(NamedTuple):
    cut: Cut
    thresholds: set[Threshold]
    variety: float  # of its attractors; 0 if it has only one kind
    unseen: int  # thresholds at which the scan's orbits have gone elsewhere
    is_own: bool  # it goes through the job's own value


def _crossed(analysis: Findings, along: str, across: str, value: float) -> Iterator[tuple[Threshold, float]]:
    """Yield the thresholds of a stable fixed point on a line, each with its place."""
    for curve in (curve for curve in analysis.get("curves", []) if curve["period"] == analysis["steps"]):
        x, heights = np.array(curve["parameters"][along]), np.array(curve["parameters"][across]) - value
        shown, own = np.logical_and(curve["feasible"], curve["bounds_stability"]), curve.get("criticality")
        for i in np.flatnonzero(np.diff(heights > 0) & shown[1:] & shown[:-1]):
            if not own or own[i] == own[i + 1]:
                place = x[i] + (x[i + 1] - x[i]) * heights[i] / (heights[i] - heights[i + 1])
                yield (curve["kind"], own[i] if own else None), float(place)


def _variety(regimes: np.ndarray, periods: np.ndarray, absent: np.ndarray) -> float:
    """Return how much there is to see along a line: kinds of attractor, chaos, bounded orbits and living states."""
    known = ~np.isin(regimes, (Regime.DIVERGED, Regime.UNDECIDED))
    kinds = np.column_stack([regimes, np.minimum(periods, _LONG_PERIOD), absent])[known]
    counts = np.unique(kinds, axis=0, return_counts=True)[1]
    if len(counts) < 2:
        return 0
    alive = (known & ~absent.any(axis=1)).mean()
    return float(np.sqrt(counts / counts.sum()).sum() + np.isin(regimes, CHAOS).any() + 2 * alive)


def _lines(cube: xr.Dataset, along: str, analysis: Findings | None, own: Mapping[str, float]) -> Iterator[_Line]:
    (across,) = set(axes_of(cube)) - {along}
    cube, values, levels = cube.transpose(across, along, ...), cube[along].values, cube[across].values
    regimes, periods, absent = cube["regime"].values, cube["period"].values, absent_states(cube)
    indices = np.unique(np.linspace(0, len(levels) - 1, _LINES + 2)[1:-1].round().astype(int)).tolist()
    places = {short_number(levels, index, len(levels) / _LINES / 3) for index in indices}
    for value in sorted(
        places | {x for name, x in own.items() if name == across and levels.min() <= x <= levels.max()}
    ):
        index = np.abs(levels - value).argmin()
        if len(bounded := np.flatnonzero(regimes[index] != Regime.DIVERGED)) < 2:
            continue
        crossed = list(_crossed(analysis, along, across, value)) if analysis else []
        cells = np.array([np.abs(values - place).argmin() for _, place in crossed], int)
        margin, steady = (
            max(round(_CLOSE * len(values)), 2),
            np.flatnonzero(periods[index] == (analysis or {}).get("steps")),
        )
        first, last = np.clip(
            [np.append(bounded, cells).min() - margin, np.append(bounded, cells).max() + margin], 0, len(values) - 1
        )
        in_scan = (np.abs(cells[:, None] - steady) <= margin).any(axis=1)
        yield _Line(
            cut=Cut(along, (short_number(values, first, 1), short_number(values, last, 1)), {across: value}),
            thresholds={threshold for threshold, _ in crossed},
            variety=_variety(regimes[index], periods[index], absent[index]),
            unseen=int((~in_scan).sum()),
            is_own=value == own.get(across),
        )


def cuts_of(cube: xr.Dataset, axes: list[str], analysis: Findings | None, own: Mapping[str, float]) -> list[Cut]:
    """Choose cuts along these axes of a plane. `own` holds the values that the job gives beside its axes.

    The first runs along the first axis at the job's own value, if there is a threshold. Each other crosses a kind of
    threshold that those before do not, or runs the other way through several kinds of attractor.
    """
    lines = [line for along in axes for line in _lines(cube, along, analysis, own)]
    chosen = [line for line in lines if line.is_own and line.thresholds and line.cut.along == axes[0]]
    while len(chosen) < _MOST_CUTS:
        seen, taken = set().union(*(line.thresholds for line in chosen)), {line.cut.along for line in chosen}
        fresh = [line for line in lines if line.thresholds - seen or (line.variety and line.cut.along not in taken)]
        if not (fresh := fresh or ([] if chosen else lines)):
            break
        ranks = [
            (
                sum(_WORTH[kind] for kind, _ in one.thresholds - seen),
                one.variety - one.unseen + (one.cut.along not in taken),
            )
            for one in fresh
        ]
        chosen.append(fresh[ranks.index(max(ranks))])
    return [line.cut for line in chosen]
