"""Continue a border collision over two axes."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from scanner.bifurcation.borders.collisions import BORDER_COLLISION, Collision, border_system, collision_at
from scanner.bifurcation.continuation.arclength import NotConvergedError, Rules, System, correct, follow_curve, refined
from scanner.bifurcation.continuation.collapse import Collapse, lies_on
from scanner.bifurcation.continuation.failures import INFINITY
from scanner.bifurcation.problem.family import Family
from scanner.bifurcation.two_axes.curves import Curve

_SINGULAR = 1e-6  # a singular value of the equations at which they define no curve, as where a species is cut off at 0
_ROUND_A_CORNER = 1e-3 * np.array([[np.cos(turn), np.sin(turn)] for turn in np.arange(8) * np.pi / 4])  # in shares
_MOST_STRETCHES = 24  # between corners, from one seed


def _round_the_corner(family: Family, system: System, z: np.ndarray) -> Iterator[np.ndarray]:
    """Yield points of the curve near a corner, where the cycle meets a second border."""
    for step in _ROUND_A_CORNER:
        offset = np.append(np.zeros(family.size), step)
        with suppress(NotConvergedError):
            found = correct(system, z + offset, offset)[0]
            if np.linalg.norm(family.shares(found - z)) < 3 * np.linalg.norm(step):
                yield found


def _stretch(family: Family, seed: np.ndarray, collision: Collision) -> tuple[Curve, list[np.ndarray]]:
    """Return the curve through `seed` as far as it is smooth, and points beyond its corners."""
    system = partial(border_system, family, collision.switch, collision.sides[0].signs)
    collapse = Collapse(family, seed)
    remembered = lru_cache(None)(lambda key: collision_at(family, np.frombuffer(key)))

    def label(z: np.ndarray) -> tuple[bool, bool, bool]:
        """Tell whether the point is a collision within the axes, is one of a stable cycle, and is in the domain."""
        met = remembered(z.tobytes())
        return bool(met) and family.holds(z), bool(met and met.sides[0].is_stable), family.is_feasible(z)

    def within(z: np.ndarray) -> bool:
        shown = family.period == 1 or (family.is_feasible(z) and not collapse.has_ended(z))
        return label(z)[0] and shown and np.abs(z[: family.size]).max() < INFINITY

    path = follow_curve(system, seed, Rules(within, collapse.allows, closes=partial(lies_on, family, seed)))
    points = refined(system, path.points, label)
    there, stable, feasible = np.array(list(map(label, points))).T
    curve = Curve(kind=BORDER_COLLISION, points=points[there], bounds_stability=stable[there], feasible=feasible[there])
    return curve, [z for end in path.stuck for z in _round_the_corner(family, system, end)]


def collision_curves(family: Family, seed: np.ndarray, known: Sequence[Curve]) -> list[Curve]:
    """Return the stretches of the curve through a collision, unless it is among the `known` curves."""
    found, waiting = list[Curve](), [seed]
    while waiting and len(found) < _MOST_STRETCHES:
        z = waiting.pop()
        borders = [curve for curve in (*known, *found) if curve.kind == BORDER_COLLISION]
        if any(lies_on(family, z, curve.points) for curve in borders) or not (collision := collision_at(family, z)):
            continue
        derivative = border_system(family, collision.switch, collision.sides[0].signs, z)[1]
        if np.linalg.svd(derivative, compute_uv=False)[-1] > _SINGULAR:
            curve, beyond = _stretch(family, z, collision)
            if len(curve.points) > 1:
                found.append(curve)
                waiting += beyond
    return found
