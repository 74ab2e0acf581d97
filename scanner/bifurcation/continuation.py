"""Pseudo-arclength continuation of a curve of zeros, and the location of special points on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

System = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # z -> m residuals, and their m × (m + 1) derivative

_LONGEST, _SHORTEST, _MOST = 0.04, 1e-9, 2000
_STRAIGHT = 0.995  # the least cosine between successive tangents; it keeps a step from jumping to a crossing branch


class Path(NamedTuple):
    points: np.ndarray
    tangents: np.ndarray
    stuck: list[np.ndarray]  # ends at which Newton's method failed


class NotConvergedError(ArithmeticError):
    pass


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    if not (np.isfinite(matrix).all() and np.isfinite(vector).all()):
        raise NotConvergedError
    try:
        return np.linalg.solve(matrix, vector)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(matrix, vector)[0]


def by_differences(residual: Callable[[np.ndarray], np.ndarray]) -> System:
    """An inexact derivative slows Newton's method a little, and does not move the zero that it finds."""

    def system(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value = residual(z)
        return value, np.array([residual(z + step) - value for step in 1e-7 * np.eye(len(z))]).T / 1e-7

    return system


def correct(system: System, z: np.ndarray, normal: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The zero on the plane through `z` with this normal (None for a square system), and the bordered derivative."""
    last = np.inf
    for _ in range(15):
        residual, derivative = system(z)
        if normal is not None:
            residual, derivative = np.append(residual, 0), np.vstack([derivative, normal])
        step = _solve(derivative, residual)
        z, length = z - step, np.abs(step).max()
        if (length < 1e-11 or (length < 1e-8 and not 1e-5 * last < length < last / 2)) and np.abs(
            residual
        ).max() < 1e-7:
            return z, derivative
        if length > min(last, 0.5):
            break
        last = length
    raise NotConvergedError


def _one_way(
    system: System, z: np.ndarray, tangent: np.ndarray, within: Callable, gentle: Callable
) -> tuple[Path, bool]:
    """Also says whether the curve closed."""
    points, tangents, length = [z], [tangent], _LONGEST / 8
    while len(points) < _MOST and within(z):
        try:
            new, bordered = correct(system, z + length * tangent, tangent)
            turned = _solve(bordered, np.eye(len(z))[-1])
            turned /= np.linalg.norm(turned)
            good = turned @ tangent > _STRAIGHT and np.linalg.norm(new - z) < 1.1 * length
        except NotConvergedError:
            good = False
        if not good or (length > 1e-5 and not gentle(z, new)):
            length /= 2
            if length < _SHORTEST:
                break
            continue
        if len(points) > 5 and on_segment(points[0], z, new):
            return Path(np.array([*points, points[0]]), np.array([*tangents, tangents[0]]), []), True
        z, tangent = new, turned
        points.append(z)
        tangents.append(tangent)
        # A branch that runs off to infinity has left the parameters behind, and can be followed in strides.
        length = min(1.5 * length, _LONGEST * max(1, np.abs(z).max() ** 2 / 4))
    return Path(np.array(points), np.array(tangents), [z] if within(z) else []), False


def follow(
    system: System,
    z: np.ndarray,
    within: Callable[[np.ndarray], bool],
    gentle: Callable[[np.ndarray, np.ndarray], bool] = lambda *_: True,
) -> Path:
    """The curve through `z`, both ways, up to the first points that are not `within`. `gentle` may refuse a step."""
    derivative = system(z)[1]
    if not np.isfinite(derivative).all():
        return Path(z[None], 0 * z[None], [z])
    tangent = np.linalg.svd(derivative / np.maximum(np.abs(derivative).max(axis=1, keepdims=True), 1e-300))[2][-1]
    ahead, closed = _one_way(system, z, tangent, within, gentle)
    if closed:
        return ahead
    back, _ = _one_way(system, z, -tangent, within, gentle)
    return Path(
        np.vstack([back.points[:0:-1], ahead.points]),
        np.vstack([-back.tangents[:0:-1], ahead.tangents]),
        back.stuck + ahead.stuck,
    )


def on_segment(z: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether `z` lies on the chord, within the sag that a step can have. Rows are separate chords."""
    chord = second - first
    square = (chord * chord).sum(axis=-1)
    share = np.clip(((z - first) * chord).sum(axis=-1) / square, 0, 1)
    return np.linalg.norm(first + share[..., None] * chord - z, axis=-1) <= 0.02 * np.sqrt(square) + 1e-9


def locate(
    system: System, first: np.ndarray, second: np.ndarray, test: Callable[[np.ndarray], float]
) -> np.ndarray | None:
    """The zero of `test` between two neighbours on a curve. None if it changes sign by a jump or through a pole."""
    chord = second - first

    def point(share: float) -> np.ndarray:
        return (first, second)[int(share)] if share in (0, 1) else correct(system, first + share * chord, chord)[0]

    def value(share: float) -> float:
        result = test(point(share))
        if np.isnan(result):
            raise NotConvergedError
        return result

    z = point(brentq(value, 0, 1, xtol=1e-14, disp=False))
    return z if abs(test(z)) <= 1e-5 * max(abs(test(first)), abs(test(second))) + 1e-13 else None
