"""Choose from the scan the points whose attractors a report shows."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import distance_transform_edt

from scanner.cube.format import Regime
from scanner.cube.reader import axes_of, states_of

_MOST_PERIODS, _MOST_OTHERS, _MOST_POINTS = 4, 2, 9
_MAIN_PERIODS = 2  # the commonest are shown even where a species has died out
_LEAST_SHARE = 0.002  # of the cells, for a region that gets a portrait
_DEEP, _FINER = 3, 21  # cells from the edge of a region, and across a finer scan of one that has no such cell
_ABSENT = 1e-9  # of a state's usual size

Scan = Callable[[dict[str, np.ndarray]], xr.Dataset]  # over other values of the same axes


class Sample(NamedTuple):
    """A sample is a point that stands for a region of the scan, with what the orbit does in that region."""

    point: dict[str, float]
    regime: int
    period: int


def short_number(values: np.ndarray, index: int, cells: float) -> float:
    """Return the number with the fewest digits within so many cells of `values[index]`."""
    slack = cells * np.abs(np.gradient(values)[index]) if len(values) > 1 else 0
    numbers = (float(f"{values[index]:.{digits}g}") for digits in range(1, 18))
    return next(x for x in numbers if abs(x - values[index]) <= slack and values.min() <= x <= values.max())


def _depth(cells: np.ndarray) -> np.ndarray:
    return distance_transform_edt(np.pad(cells, 1))[(slice(1, -1),) * cells.ndim]


def deepest(cube: xr.Dataset, cells: np.ndarray) -> dict[str, float]:
    """Return short values of the axes, as far inside these cells as can be."""
    depth = _depth(cells)
    place, slack = np.unravel_index(depth.argmax(), depth.shape), 0.01 + (depth.max() - 1) / 5
    return {axis: short_number(cube[axis].values, int(i), slack) for axis, i in zip(axes_of(cube), place, strict=True)}


def absent_states(cube: xr.Dataset) -> np.ndarray:
    """Tell for each cell and state whether that has died out, by being far below its size in other cells."""
    size = np.fmax(np.abs(cube["state_max"].values), np.abs(cube["state_min"].values))
    usual = np.quantile(np.nan_to_num(size).reshape(-1, len(states_of(cube))), 0.9, axis=0)
    return size <= _ABSENT * usual


def _regions(cube: xr.Dataset) -> Iterator[np.ndarray]:
    """Yield the cells of each kind of attractor, with as many states alive as it has, and then the largest others."""
    regime, period, absent = cube["regime"].values, cube["period"].values, absent_states(cube)
    faces, least = absent @ 2.0 ** np.arange(absent.shape[-1]), _LEAST_SHARE * regime.size
    chosen = np.argsort(-np.bincount(period[regime == Regime.PERIODIC]), kind="stable")[:_MOST_PERIODS]
    exponent, chaotic = cube["lyapunov"].values, regime == Regime.CHAOTIC
    kinds = [regime == kind for kind in (Regime.FIXED, Regime.QUASIPERIODIC, Regime.HYPERCHAOTIC)]
    richest = absent.sum(axis=-1) == absent.sum(axis=-1)[regime != Regime.DIVERGED].min(initial=absent.shape[-1])
    kinds += [chaotic, *((regime == Regime.PERIODIC) & (period == length) for length in chosen[:_MAIN_PERIODS])]
    kinds += [(regime == Regime.PERIODIC) & (period == length) & richest for length in chosen[_MAIN_PERIODS:]]
    on_faces = ([kind & (faces == face) for face in np.unique(faces[kind])] for kind in kinds)
    each = [[cells for cells in parts if cells.sum() >= least] for parts in on_faces]
    each = [sorted(parts, key=lambda cells: (-absent[cells][0].sum(), cells.sum())) for parts in each if parts]
    for cells in (parts.pop() for parts in each):
        if (cells & chaotic).any():  # weak chaos, in bands, looks different
            weak, strong = np.quantile(exponent[cells], [0.25, 0.5])
            yield from (part for part in (cells & (exponent >= strong), cells & (exponent < weak)) if part.any())
        else:
            yield cells
    rest = [cells for parts in each for cells in parts if not absent[cells][0].all()]
    yield from sorted(rest, key=np.sum, reverse=True)[:_MOST_OTHERS]


def _well_inside(cube: xr.Dataset, cells: np.ndarray, scan: Scan) -> Sample:
    """Return a point of a region. One that is only a cell or two wide is scanned more finely round its deepest cell."""
    depth, axes = _depth(cells), axes_of(cube)
    place = np.unravel_index(depth.argmax(), depth.shape)
    regime, period = (cube[name].values[place].item() for name in ("regime", "period"))
    if depth.max() < _DEEP:
        around = [cube[axis].values[max(i - 1, 0) : i + 2] for axis, i in zip(axes, place, strict=True)]
        finer = scan({axis: np.linspace(x.min(), x.max(), _FINER) for axis, x in zip(axes, around, strict=True)})
        if (same := (finer["regime"].values == regime) & (finer["period"].values == period)).any():
            cube, cells = finer, same
    return Sample(point=deepest(cube, cells), regime=regime, period=period)


def samples_of_regions(cube: xr.Dataset, scan: Scan) -> list[Sample]:
    samples = [_well_inside(cube, cells, scan) for cells in islice(_regions(cube), _MOST_POINTS)]
    return [sample for index, sample in enumerate(samples) if sample not in samples[:index]]
