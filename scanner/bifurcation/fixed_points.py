"""Find the fixed points of a map's iterate, by Newton's method from many starts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanner.bifurcation.calculus import Calculus

SAME = 1e-6  # relative distance within which two points are one; a double root is known no better
NEUTRAL = 1e-8  # a multiplier this close to the unit circle is on it
_MOST = 256


@dataclass(frozen=True, eq=False)
class Iterate:
    """The `period`-th iterate of a map at one set of parameter values."""

    calculus: Calculus
    values: np.ndarray
    period: int
    units: np.ndarray  # a typical size of each state

    def scale(self, x: np.ndarray) -> np.ndarray:
        return np.hypot(x, self.units)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.calculus.sloped(x, self.values, self.period, np.zeros((2, len(self.values))))[1]

    def orbit(self, x: np.ndarray) -> np.ndarray:
        """One lap from each row of `x`, as (step, row, state)."""
        points = [x]
        for _ in range(self.period - 1):
            points.append(self.calculus.linear(points[-1], self.values)[0])
        return np.array(points)

    def near(self, points: np.ndarray, x: np.ndarray, tolerance: float | np.ndarray = SAME) -> np.ndarray:
        return (np.abs(self.calculus.gap(points, x, self.values)) <= tolerance * self.scale(x)).all(axis=-1)

    def has_shorter_period(self, x: np.ndarray, tolerance: float = SAME) -> bool:
        return bool(self.near(self.orbit(x[None])[1:], x, tolerance).any())

    def is_smooth(self, x: np.ndarray) -> bool:
        """Across a kink, the change in the Jacobian does not shrink with the distance."""
        scale = self.scale(x)
        offset = scale * np.cos(np.arange(1, len(x) + 1))
        probes = x + np.array([1e-7, -1e-7, 1e-9, -1e-9, 0])[:, None] * offset
        far, other, close, opposite, own = (
            self.calculus.linear(probes, self.values, self.period)[1] * scale / scale[:, None]
        )
        wide, narrow = np.abs(far - other).max(), np.abs(close - opposite).max()
        return bool(np.isfinite(own).all() and not narrow > max(0.3 * wide, 1e-7))


class FixedPoints(NamedTuple):
    points: np.ndarray  # one row for each cycle of the least period that was asked for
    notes: list[str]


def solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Row by row; the least-squares answer where a matrix is singular, and NaN where it is not finite."""
    result = np.full_like(vectors, np.nan)
    finite = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(vectors).all(axis=1)
    regular = finite & (np.abs(np.linalg.det(matrices)) > 0)
    result[regular] = np.linalg.solve(matrices[regular], vectors[regular, :, None])[..., 0]
    singular = finite & ~regular
    result[singular] = (np.linalg.pinv(matrices[singular]) @ vectors[singular, :, None])[..., 0]
    return result


def newton(
    calculus: Calculus, starts: np.ndarray, values: np.ndarray, period: int, units: np.ndarray, iterations: int
) -> np.ndarray:
    """Each row of `starts` on its own, with its own row of `values` if there are several. NaN where it fails."""
    x, result = starts.copy(), np.full_like(starts, np.nan)
    values = np.broadcast_to(values, (len(x), values.shape[-1]))
    active, last = np.arange(len(x)), np.zeros_like(x)
    for _ in range(iterations):
        if not len(active):
            break
        here, scale = x[active], np.hypot(x[active], units)
        image, jacobian = calculus.linear(here, values[active], period)
        gap = calculus.gap(image, here, values[active]) / scale
        step = solve(np.eye(len(units)) - jacobian * scale[:, None, :] / scale[:, :, None], gap)
        length = np.abs(step).max(axis=1, keepdims=True)
        step = step * scale / np.maximum(length / 3, 1)
        tiny = (np.abs(step) <= 1e-12 * np.hypot(here, 1e-4 * units)).all(axis=1) & (np.abs(gap) <= 1e-9).all(axis=1)
        exact = (np.abs(gap) * scale <= 2 * np.finfo(float).eps * np.abs(here)).all(axis=1)
        result[active[tiny]], result[active[exact]] = (here + step)[tiny], here[exact]
        # A step that left the map's domain is half taken back.
        lost = np.isnan(length[:, 0])
        step[lost] = -last[active[lost]] / 2
        x[active], last[active] = here + step, np.where(lost[:, None], -step, step)
        active = active[~tiny & ~exact & (np.abs(step) > 1e-3 * lost[:, None] * scale).any(axis=1)]
    return result


def _starts(iterate: Iterate, start: np.ndarray, count: int) -> np.ndarray:
    """Near the states' own scale and far from it, of either sign, on the boundary, and along the orbit."""
    chance, shape = np.random.default_rng(0), (count, len(start))
    orbit = [start]
    for _ in range(min(4 * iterate.period + 8, count // 8)):
        orbit.append(iterate.calculus.sloped(orbit[-1], iterate.values, 101, np.zeros((2, len(iterate.values))))[0])
    decades = chance.choice([0.3, 0.3, 0.7, 2, 6], (count, 1))
    powers = decades * np.where(
        chance.random((count, 1)) < 0.5, chance.normal(size=shape), chance.normal(size=(count, 1))
    )
    points = iterate.units * 10.0 ** (powers + 0.2 * chance.normal(size=shape))
    if len(sizes := np.abs(iterate.values[iterate.values != 0])):  # a carrying capacity, say
        rows = count // 5, len(start)
        points[-rows[0] :] = chance.choice(sizes, rows) * 10.0 ** (0.2 * chance.normal(size=rows))
    points *= np.where(chance.random(shape) < chance.choice([0, 0.5], (count, 1)), -1, 1)
    points *= chance.random(shape) >= chance.choice([0, 0, 0.5], (count, 1))
    wrapped = iterate.calculus.wrapped
    if wrapped:
        points[:, wrapped] = chance.random((count, len(wrapped))) * iterate.values[-len(wrapped) :]
    points[: len(orbit) + 1] = [*orbit, 0 * start]
    return points


def find_fixed_points(iterate: Iterate, start: np.ndarray, starts: int, iterations: int) -> FixedPoints:
    return _distinct(iterate, *roots(iterate, start, starts, iterations))


def roots(iterate: Iterate, start: np.ndarray, starts: int, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each start that converged ended, and whether a multiplier is 1 there."""
    calculus, values, units = iterate.calculus, iterate.values, iterate.units
    found = newton(calculus, _starts(iterate, start, starts), values, iterate.period, units, iterations)
    found = found[np.isfinite(found).all(axis=1)]
    if not len(found):
        return found, np.zeros(0, bool)
    if calculus.wrapped:
        length = values[-len(calculus.wrapped) :]
        found[:, calculus.wrapped] = (found[:, calculus.wrapped] + 1e-13 * length) % length - 1e-13 * length
    # A point that tends to a singularity on the boundary, as in x*log(x), is no fixed point.
    found = np.where(np.abs(found) <= 1e-14 * units, 0, found)
    image, jacobians = calculus.linear(found, values, iterate.period)
    scale = iterate.scale(found)
    closed = (np.abs(calculus.gap(image, found, values)) <= 1e-9 * scale).all(axis=1)
    shifted = np.nan_to_num(jacobians * scale[:, None, :] / scale[:, :, None]) - np.eye(len(units))
    singular = np.abs(np.linalg.eigvals(np.clip(shifted, -1e100, 1e100))).min(axis=1) < 1e-6
    # Far out, x + f(x) can round to x.
    keep = closed & ~(singular & (np.abs(found) > 1e4 * units).any(axis=1)) & (np.abs(found) < 1e13 * units).all(axis=1)
    return found[keep], singular[keep]


def _distinct(iterate: Iterate, found: np.ndarray, singular: np.ndarray) -> FixedPoints:
    if not len(found):
        return FixedPoints(found, [])
    laps, notes = iterate.orbit(found), []
    # Rounding spreads a multiple root over a wider patch.
    tolerance = np.where(singular, 300 * SAME, SAME)
    left = np.argsort(np.abs(found / iterate.units).max(axis=1), kind="stable")
    left = left[~iterate.near(laps[1:, left], found[left], tolerance[left, None]).any(axis=0)]
    kept: list[int] = []
    while len(left) and len(kept) < _MOST:
        kept.append(left[0])
        left = left[~iterate.near(laps[:, left], found[left[0]], tolerance[left[0]]).any(axis=0)]
    if singular[kept].sum() > 12:
        notes.append("Some fixed points are not isolated: they fill a curve or a region, and are not listed.")
        kept = [index for index in kept if not singular[index]]
    elif len(left):
        notes.append(f"There are more than {_MOST}. Those nearest to zero are listed.")
    points = np.array([min(laps[:, index], key=tuple) for index in kept]).reshape(-1, found.shape[1])
    return FixedPoints(points[np.lexsort(points.T[::-1])] + 0.0, notes)


def multipliers(jacobian: np.ndarray) -> np.ndarray:
    """The largest first, and of a pair the one above the real axis."""
    values = np.linalg.eigvals(jacobian).astype(complex)
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def stability_type(values: np.ndarray) -> str:
    moduli = np.abs(values)
    if (np.abs(moduli - 1) <= NEUTRAL).any():
        return "non-hyperbolic"
    return "sink" if (moduli < 1).all() else "source" if (moduli > 1).all() else "saddle"
