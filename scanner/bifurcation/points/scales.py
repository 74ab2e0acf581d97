"""Find the typical size of each state, which is the unit of every search and tolerance in an analysis."""

import numpy as np

from scanner.bifurcation.calculus import calculus_of, value_rows
from scanner.bifurcation.points.census import NEARLY_SINGULAR
from scanner.bifurcation.points.fixed_points import Iterate, roots, scattered
from scanner.job.inputs import first_start
from scanner.job.job import Job

_STARTS, _ITERATIONS = 512, 40
_DECADES = 3  # from their unit, within which the starts of Newton's method lie densely
_DUST = 1e-12  # a number this small beside its like is a rounded zero


def _isolated_points(point: Job, units: np.ndarray) -> np.ndarray:
    iterate = Iterate(calculus_of(point.model), value_rows(point.model, point.parameters)[0], period=1, units=units)
    found, distance_to_one = roots(iterate, scattered(iterate, first_start(point), _STARTS), _ITERATIONS)
    return found[distance_to_one >= NEARLY_SINGULAR]


def _size(start: float, found: np.ndarray) -> float:
    """Return the start if some fixed point is near that size or none is found, and otherwise their median."""
    found = found[found > 0]
    if not len(found):
        return start
    found = found[found > _DUST * np.quantile(found, 0.9)]
    return start if start and (np.abs(np.log10(found / start)) < _DECADES).any() else float(np.median(found))


@np.errstate(all="ignore")
def typical_sizes(job: Job) -> np.ndarray:
    """Return the sizes of the start, as far as the fixed points bear them out.

    A start can be far too small, as for an invader, or be a rounded zero. So sizes near 1 are searched as well.
    """
    point = job.at_a_point()
    start = np.nan_to_num(np.abs(first_start(point)))
    guess = np.where(start > 0, start, start.max() or 1.0)
    guesses = [guess, np.ones_like(guess)] if np.abs(np.log10(guess)).max() > _DECADES else [guess]
    found = np.abs(np.vstack([_isolated_points(point, units) for units in guesses]))
    sizes = np.array([_size(first, column) for first, column in zip(start, found.T, strict=True)])
    borne_out = (found > 0).any(axis=0)
    sizes = np.where(borne_out | (sizes > _DUST * sizes.max()), sizes, sizes.max() or 1.0)
    sizes[list(job.model.wrapped)] = job.model.circumferences(point.parameters)
    return sizes
