"""Follow the branches of fixed points along one axis, and locate their bifurcations."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from scanner.bifurcation import indicators
from scanner.bifurcation.continuation import (
    NotConvergedError,
    Path,
    by_differences,
    correct,
    follow,
    locate,
    on_segment,
)
from scanner.bifurcation.family import Family

FAR = 14  # in u: half a million times a state's unit counts as infinity


class Event(NamedTuple):
    kind: str
    z: np.ndarray


class Branches(NamedTuple):
    paths: list[Path]
    events: list[Event]
    notes: list[str]


def place(family: Family, z: np.ndarray) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in family.parameters(family.shares(z)).items())


def phases(family: Family, z: np.ndarray) -> list[np.ndarray]:
    """`z` and the other points of its cycle."""
    t = family.shares(z)
    return [family.point(x, t) for x in family.at(t).orbit(family.state(z)[None])[:, 0]]


def lies_on(family: Family, z: np.ndarray, points: np.ndarray) -> bool:
    return any(on_segment(phase, points[:-1], points[1:]).any() for phase in phases(family, z))


def same_point(family: Family, first: np.ndarray, second: np.ndarray) -> bool:
    iterate = family.at(family.shares(first))
    there = iterate.near(iterate.orbit(family.state(first)[None]), family.state(second), 1e-5).any()
    return bool(there and np.abs(family.shares(first) - family.shares(second)).max() < 1e-6)


def follow_branches(family: Family, seeds: Iterable[np.ndarray]) -> Branches:
    def gentle(first: np.ndarray, second: np.ndarray) -> bool:
        """A multiplier must not have time to cross the unit circle and come back."""
        before, after = (np.sort(np.arctan(np.abs(family.local(z).multipliers))) for z in (first, second))
        return bool(np.abs(before - after).max() < 0.05)

    def within(z: np.ndarray) -> bool:
        return family.holds(z) and np.abs(z).max() < FAR and not _has_collapsed(family, z)

    result = Branches([], [], [])
    for seed in seeds:
        if not within(seed) or any(lies_on(family, seed, path.points) for path in result.paths):
            continue
        path = follow(family.system, seed, within, gentle)
        result.paths.append(path)
        spectra = [family.local(z).multipliers for z in path.points]
        for i in range(len(path.points) - 1):
            for event in _between(family, path.points[i : i + 2], path.tangents[i : i + 2], spectra[i : i + 2]):
                if isinstance(event, str):
                    result.notes.append(event)
                elif _counts(family, event) and not any(
                    event.kind == known.kind and same_point(family, event.z, known.z) for known in result.events
                ):
                    result.events.append(event)
        result.notes.extend(
            f"A branch ends near {place(family, z)}: the map is not smooth there, or Newton's method did not converge."
            for z in path.stuck
            if family.holds(z, -1e-4) and np.abs(z).max() < FAR / 2 and not _has_collapsed(family, z, 1e-2)
        )
    result.events.sort(key=lambda event: event.z[-1])
    return result._replace(notes=list(dict.fromkeys(result.notes)))


def _has_collapsed(family: Family, z: np.ndarray, tolerance: float = 1e-5) -> bool:
    """A cycle that is born in a flip ends on the cycle of half its period."""
    return family.period > 1 and family.at(family.shares(z)).has_shorter_period(family.state(z), tolerance)


def _counts(family: Family, event: Event) -> bool:
    jacobian = family.local(event.z).jacobian
    # With a step size of zero, a map is the identity.
    identity = (
        len(jacobian) > 1 and np.abs(jacobian - np.eye(len(jacobian))).max() < 1e-9 and not family.holds(event.z, -1e-9)
    )
    return family.holds(event.z, 1e-12) and not identity and not _has_collapsed(family, event.z, 1e-4)


def branch_point_residual(family: Family, w: np.ndarray, along: int = 0) -> np.ndarray:
    """Moore's system, which is regular where two branches cross. w is z, a left null vector, and a slack."""
    size = len(family.units)
    local, vector = family.local(w), w[-size - 1 : -1]
    columns = local.derivative[:, [*range(size), size + along]]
    return np.concatenate([local.residual + w[-1] * vector, vector @ columns, [vector @ vector - 1]])


def with_null_vector(family: Family, z: np.ndarray) -> np.ndarray:
    return np.concatenate([z, np.linalg.svd(family.local(z).derivative)[0][:, -1], [0]])


def _between(
    family: Family, ends: np.ndarray, tangents: np.ndarray, spectra: list[np.ndarray]
) -> Iterator[Event | str]:
    """What happens between two neighbours on a branch: events, and notes on what could not be made one."""
    middle = ends.mean(axis=0)
    turns = [np.linalg.det(np.vstack([family.local(z).derivative, t])) for z, t in zip(ends, tangents, strict=True)]
    crossed = explained = turns[0] * turns[1] < 0
    try:
        if crossed and not _has_collapsed(family, middle, 2 * np.abs(ends[1] - ends[0]).max()):
            guess = ends[0] + turns[0] / (turns[0] - turns[1]) * (ends[1] - ends[0])
            w, _ = correct(
                by_differences(lambda w: branch_point_residual(family, w)), with_null_vector(family, guess), None
            )
            if abs(w[-1]) > 1e-9:  # two branches pass close by without meeting
                raise NotConvergedError
            yield Event("branch_point", w[: len(middle)])
        for kind, test in indicators.TESTS.items():
            before, after = map(test, spectra)
            # In a map that keeps area, the product of the multipliers is 1 all along.
            noise = (
                kind == "neimark_sacker"
                and len(spectra[0]) > 1
                and all(np.abs(np.triu(np.outer(values, values), 1) - 1).min() < 1e-11 for values in spectra)
            )
            if (before > 0) == (after > 0) or noise or (kind == "fold" and crossed):
                continue
            explained = True

            def value(z: np.ndarray, kind: str = kind) -> float:
                return indicators.TESTS[kind](family.local(z).multipliers)

            z = locate(family.system, ends[0], ends[1], value)
            if z is None:
                yield f"The multipliers jump near {place(family, middle)}, where the map is not smooth."
            elif kind != "neimark_sacker" or abs(indicators.cosine(family.local(z).multipliers)) < 1:
                yield Event(kind, z)
    except NotConvergedError:
        if family.holds(ends[0]) and family.holds(ends[1]):
            yield f"Stability changes near {place(family, middle)}, but Newton's method did not converge on the point."
    outside = [(np.abs(values) > 1 + 1e-9).sum() for values in spectra]
    if not explained and outside[0] != outside[1] and all(family.holds(z) for z in ends):
        yield f"Stability changes near {place(family, middle)} in a way that is not one of the generic bifurcations."
