"""Continue bifurcations over two axes, and find the codimension-two points on their curves."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from scanner.bifurcation import indicators
from scanner.bifurcation.branches import (
    FAR,
    Event,
    branch_point_residual,
    follow_branches,
    lies_on,
    place,
    same_point,
    with_null_vector,
)
from scanner.bifurcation.continuation import NotConvergedError, System, by_differences, follow, locate
from scanner.bifurcation.family import Family
from scanner.bifurcation.normal_forms import NormalForm, normal_form

# The lines along which curves are first sought. They avoid round values, where special points tend to lie.
_LINES = (0.0013, 0.2571, 0.5037, 0.7489, 0.9987)
Test = Callable[[np.ndarray], float]


class Curve(NamedTuple):
    kind: str
    points: np.ndarray


class Curves(NamedTuple):
    curves: list[Curve]
    crossings: list[tuple[Event, int]]  # where the lines met a curve, and the axis that each line follows
    special: list[Event]
    notes: list[str]


def _crossings(family: Family) -> Iterator[tuple[Event, int] | str]:
    grid = {(s, t): family.seeds(np.array([s, t])) for s in _LINES for t in _LINES}
    for held in (1, 0):
        for share in _LINES:
            line = family.line(held, share)
            seeds = [
                line.point(x, np.array([at[1 - held]]))
                for at, points in grid.items()
                if at[held] == share
                for x in points
            ]
            branches = follow_branches(line, seeds)
            for kind, z in branches.events:
                yield Event(kind, np.insert(z, len(family.units) + held, share)), 1 - held
            if branches.notes:
                yield "Some branches could not be followed everywhere. Pin one axis with --set to see where, and why."


def continue_curves(family: Family) -> Curves:
    result = Curves([], [], [], [])
    for found in _crossings(family):
        if isinstance(found, str):
            result.notes.append(found)
            continue
        result.crossings.append(found)
        (kind, z), along = found
        if not any(curve.kind == kind and lies_on(family, z, curve.points) for curve in result.curves):
            _add_curve(family, kind, z, along, result)
    return result._replace(notes=list(dict.fromkeys(result.notes)))


def _add_curve(family: Family, kind: str, seed: np.ndarray, along: int, result: Curves) -> None:
    @cache
    def form(z: tuple[float, ...]) -> NormalForm:
        return normal_form(family.at(family.shares(np.array(z))), family.state(np.array(z)), kind)

    def residual(z: np.ndarray) -> np.ndarray:
        if kind == "branch_point":
            return branch_point_residual(family, z, along)
        local = family.local(z)
        return np.append(local.residual, indicators.TESTS[kind](local.multipliers))

    def genuine(z: np.ndarray) -> bool:
        return kind != "neimark_sacker" or abs(indicators.cosine(family.local(z).multipliers)) <= 1 + 1e-9

    system, size = by_differences(residual), len(seed)
    start = with_null_vector(family, seed) if kind == "branch_point" else seed
    path = follow(system, start, lambda z: family.holds(z) and np.abs(z).max() < FAR and genuine(z))
    points = [path.points[0]]
    for first, second in zip(path.points, path.points[1:], strict=False):
        inner = list(_special_points(family, kind, system, first, second, form))
        points += [*sorted((event.z for event in inner), key=lambda z: np.linalg.norm(z - first)), second]
        for event in inner:
            fresh = not any(
                known.kind == event.kind and same_point(family, event.z, known.z) for known in result.special
            )
            if event.kind != "edge" and fresh and family.holds(event.z, 1e-9) and genuine(event.z):
                result.special.append(event)
    kept = np.array([z[:size] for z in points if family.holds(z, 1e-9) and genuine(z)])
    if len(kept) > 1:
        result.curves.append(Curve(kind, kept))
    result.notes.extend(
        f"A {kind.replace('_', '-')} curve ends near {place(family, z)}, where Newton's method did not converge."
        for z in path.stuck
        if family.holds(z, -1e-3) and np.abs(z).max() < FAR / 2
    )


def _tests(
    family: Family, kind: str, first: np.ndarray, second: np.ndarray, form: Callable
) -> Iterator[tuple[str, Test]]:
    def coefficient(z: np.ndarray) -> float:
        own = form(tuple(z))
        if kind == "fold":  # it changes sign with q, so q must not be turned round
            return float(own.coefficient * np.sign((own.q / family.units**2) @ form(tuple(first)).q).real)
        return own.coefficient

    def edge(axis: int, end: int, z: np.ndarray) -> float:
        return family.shares(z)[axis] - end

    def resonance(cosine: float, z: np.ndarray) -> float:
        return indicators.cosine(family.local(z).multipliers) - cosine

    yield from (("edge", partial(edge, axis, end)) for axis in (0, 1) for end in (0, 1))
    if kind == "neimark_sacker":
        yield from ((f"resonance_1_{k}", partial(resonance, np.cos(2 * np.pi / k))) for k in (1, 2, 3, 4))
    elif kind != "branch_point" and len(family.units) > 1:
        at, other = (-1, indicators.fold) if kind == "flip" else (1, indicators.flip)
        yield f"resonance_1_{2 if kind == 'flip' else 1}", lambda z: indicators.double(family.local(z).multipliers, at)
        yield "fold_flip", lambda z: other(family.local(z).multipliers)
    if kind != "branch_point" and not any(form(tuple(z)).degenerate for z in (first, second)):
        yield {"flip": "generalised_flip", "fold": "cusp", "neimark_sacker": "chenciner"}[kind], coefficient


def _special_points(
    family: Family, kind: str, system: System, first: np.ndarray, second: np.ndarray, form: Callable
) -> Iterator[Event]:
    for name, test in _tests(family, kind, first, second, form):
        if not test(first) * test(second) < 0:
            continue
        with suppress(NotConvergedError):  # as at a pole of a coefficient
            z = locate(system, first, second, test)
            if z is None or (name == "chenciner" and abs(indicators.cosine(family.local(z).multipliers)) > 1 - 1e-9):
                continue
            # A multiplier 1 with no fold belongs to a crossing of two branches.
            crossing = name == "fold_flip" and np.linalg.svd(family.local(z).derivative)[1][-1] < 1e-6
            yield Event("branch_point_flip" if crossing else name, z)
