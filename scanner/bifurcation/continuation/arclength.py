"""Follow a curve of zeros by pseudo-arclength continuation, and locate special points on it.

Each step predicts along the tangent, and corrects by Newton's method in the plane at right angles to it. The step's
length follows the curvature. Dhooge, Govaerts and Kuznetsov, "MATCONT", use a predictor and corrector of this kind.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv
from scipy.optimize import brentq

System = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # z -> m residuals, and their m × (m + 1) derivative
Test = Callable[[np.ndarray], float]

LONGEST_STEP, _SHORTEST, MOST_POINTS = 0.04, 1e-8, 1500
_STRAIGHT = 0.995  # the least cosine between successive tangents; it keeps a step from jumping to a crossing branch
_LOOSEST_RESIDUAL = 1e-5  # with more, short steps come from a steep map, and not from a zero
_CROSSING = 1e-4  # the least singular value of a derivative beside a point where two curves cross
_BRACKET = 1e-9  # to which a change along a curve is narrowed down
_ASIDE = np.array([-3, -2, -1, 1, 2, 3]) * 2e-3  # from such a point: near enough to interpolate, far enough to converge


class Path(NamedTuple):
    points: np.ndarray
    tangents: np.ndarray
    stuck: list[np.ndarray]  # ends at which Newton's method failed
    cut: list[np.ndarray]  # ends at which the limit on points was reached


class Rules(NamedTuple):
    within: Callable[[np.ndarray], bool]  # a path ends with the first point that is not
    gentle: Callable[[np.ndarray, np.ndarray], bool] = lambda *_: True  # it may refuse a step
    longest: float = LONGEST_STEP
    closes: Callable[[np.ndarray], bool] = lambda _: False  # whether this chord passes the start in another guise


class NotConvergedError(ArithmeticError):
    pass


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    *_, solution, singular = dgesv(matrix, vector)  # NumPy's own takes five times as long
    if singular and np.isfinite(matrix).all() and np.isfinite(vector).all():
        return np.linalg.lstsq(matrix, vector)[0]
    if not math.isfinite(solution.sum()):
        raise NotConvergedError
    return solution


def _has_converged(length: float, last: float) -> bool:
    """Judge from the lengths of Newton's last two steps whether the next would be lost in rounding."""
    quadratic = length < 1e-6 and length**2 < 1e-12 * last < np.inf
    stalled = length < 1e-8 and (length > last / 2 or last == np.inf)  # near rounding, steps shrink no more
    return length < 1e-11 or quadratic or stalled


def correct(system: System, z: np.ndarray, normal: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the zero in the plane through `z` with this normal, and the bordered derivative, by Newton's method.

    The normal is None for a square system.
    """
    last = np.inf
    for _ in range(15):
        residual, derivative = system(z)
        if normal is not None:
            residual, derivative = np.concatenate([residual, [0]]), np.concatenate([derivative, normal[None]])
        step = _solve(derivative, residual)
        z, length = z - step, np.abs(step).max()
        if _has_converged(length, last) and np.abs(residual).max() < _LOOSEST_RESIDUAL:
            return z, derivative
        if length > min(last, 0.5):
            break
        last = length
    raise NotConvergedError


def _step(
    system: System, z: np.ndarray, tangent: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    try:
        new, bordered = correct(system, guess, tangent)
        turned = _solve(bordered, np.eye(len(z))[-1])
    except NotConvergedError:
        return None
    turned /= np.linalg.norm(turned)
    near = np.linalg.norm(new - z) < 1.1 * np.linalg.norm(guess - z)
    return (new, turned) if near and turned @ tangent > _STRAIGHT else None


def one_way(system: System, z: np.ndarray, tangent: np.ndarray, rules: Rules) -> tuple[Path, bool]:
    """Follow the curve from `z` along `tangent`, and return the path and whether it closed."""
    points, tangents = [z], [tangent]
    length = rules.longest / 4
    bend = 0 * z
    going = rules.within(z)
    while going and len(points) < MOST_POINTS and length > _SHORTEST:
        found = _step(system, z, tangent, z + length * tangent + length**2 / 2 * bend)
        if found is None or (length > 1e-5 and not rules.gentle(z, found[0])):
            length, bend = length / 2, bend if length > 1e-4 else 0 * bend
            continue
        if len(points) > 5 and on_segment(points[0], z, found[0]):
            return Path(np.array([*points, points[0]]), np.array([*tangents, tangents[0]]), [], []), True
        if len(points) > 5 and rules.closes(np.array([z, found[0]])):
            return Path(np.array([*points, found[0]]), np.array([*tangents, found[1]]), [], []), True
        # The next step is to turn by about two thirds of what it may.
        growth = min(0.065 / max(float(np.linalg.norm(found[1] - tangent)), 1e-9), 1.6)
        bend = (found[1] - tangent) / length
        z, tangent = found
        points.append(z)
        tangents.append(tangent)
        # A branch that runs off to infinity has left the parameters behind, and can be followed in strides.
        length = min(growth * length, rules.longest * max(1, np.abs(z).max() ** 2 / 4))
        going = rules.within(z)
    full = len(points) == MOST_POINTS
    ends = [z] if going else []
    return Path(np.array(points), np.array(tangents), stuck=[] if full else ends, cut=ends if full else []), False


def tangent_at(derivative: np.ndarray) -> np.ndarray:
    return np.linalg.svd(derivative / np.maximum(np.abs(derivative).max(axis=1, keepdims=True), 1e-300))[2][-1]


def follow_curve(system: System, z: np.ndarray, rules: Rules) -> Path:
    """Follow the curve through `z` in both directions."""
    derivative = system(z)[1]
    if not np.isfinite(derivative).all():
        return Path(z[None], 0 * z[None], [z], [])
    ahead, closed = one_way(system, z, tangent := tangent_at(derivative), rules)
    if closed:
        return ahead
    back, _ = one_way(system, z, -tangent, rules)
    points = np.vstack([back.points[:0:-1], ahead.points])
    tangents = np.vstack([-back.tangents[:0:-1], ahead.tangents])
    return Path(points, tangents, stuck=back.stuck + ahead.stuck, cut=back.cut + ahead.cut)


def on_segment(z: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Tell whether `z` lies on a chord, within the sag that one step can have. Rows are separate chords."""
    chord = second - first
    square = (chord * chord).sum(axis=-1)
    share = np.clip(((z - first) * chord).sum(axis=-1) / square, 0, 1)
    return np.linalg.norm(first + share[..., None] * chord - z, axis=-1) <= 0.02 * np.sqrt(square) + 1e-9


def between(system: System, first: np.ndarray, second: np.ndarray, share: float) -> np.ndarray:
    """Return the point of the curve that lies beside this share of a chord."""
    if share in (0, 1):
        return second if share else first
    return correct(system, first + share * (second - first), second - first)[0]


def refined(system: System, points: np.ndarray, label: Callable[[np.ndarray], object]) -> np.ndarray:
    """Return the points of a curve with two more wherever their `label` changes, one on each side, by bisection."""
    result = [points[0]]
    for first, second in pairwise(points):
        before, after, initial = first, second, label(first)
        if initial != label(second):
            with suppress(NotConvergedError):
                while np.abs(after - before).max() > _BRACKET:
                    middle = between(system, before, after, 0.5)
                    if np.linalg.norm(middle - before) > 0.9 * np.linalg.norm(after - before):  # as at a corner
                        break
                    before, after = (middle, after) if label(middle) == initial else (before, middle)
            result += [z for z in (before, after) if z is not first and z is not second]
        result.append(second)
    return np.array(result)


def _is_crossing(system: System, z: np.ndarray) -> bool:
    derivative = system(z)[1]
    return not np.isfinite(derivative).all() or np.linalg.svd(derivative, compute_uv=False)[-1] < _CROSSING


def _interpolated(system: System, first: np.ndarray, second: np.ndarray, test: Test, share: float) -> np.ndarray:
    """Locate a zero by interpolation from both sides. Where two curves cross, Newton's method may change curves."""
    aside = _ASIDE * min(1 / np.linalg.norm(second - first), 100)
    for _ in range(3):
        points = np.array([between(system, first, second, share + offset) for offset in aside])
        if not np.isfinite(values := [test(z) for z in points]).all():
            break
        zeros = np.roots(np.polyfit(aside / aside[3], values, 5))
        if not len(zeros) or abs(zero := zeros[np.abs(zeros).argmin()]) > 30:
            break
        if abs(zero) < 0.5:
            return np.polyval(np.polyfit(aside / aside[3], points, 5), zero.real)
        share += zero.real * aside[3]
    raise NotConvergedError


def locate(system: System, first: np.ndarray, second: np.ndarray, test: Test) -> np.ndarray | None:
    """Return the zero of `test` between two neighbours, by Brent's method, or None at a jump or a pole."""
    before, after = test(first), test(second)

    def value(share: float) -> float:
        if np.isnan(result := test(between(system, first, second, share))):
            raise NotConvergedError
        return result

    def vanishes(z: np.ndarray) -> bool:
        return abs(test(z)) <= 1e-5 * max(abs(before), abs(after)) + 1e-13

    z = None
    with suppress(NotConvergedError):
        z = between(system, first, second, brentq(value, 0, 1, xtol=1e-13, disp=False))
    if z is None or _is_crossing(system, z):
        try:
            across = _interpolated(system, first, second, test, before / (before - after))
            z = across if z is None or vanishes(across) else z
        except NotConvergedError:
            if z is None:
                raise
    return z if vanishes(z) else None
