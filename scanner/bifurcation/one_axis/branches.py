"""Follow the branches of fixed points along one axis, and locate their bifurcations.

A bifurcation lies where a test function changes sign between two points of a branch. A branch point shows in the
determinant of the derivative, bordered by the tangent, as in the manual of MatCont.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from scanner.bifurcation.borders.collisions import BORDER_COLLISION, collisions_on, seeds_beyond
from scanner.bifurcation.continuation import arclength, test_functions
from scanner.bifurcation.continuation.arclength import LONGEST_STEP, NotConvergedError, Path, Rules, correct, locate
from scanner.bifurcation.continuation.collapse import Collapse, lies_on
from scanner.bifurcation.continuation.failures import INFINITY, Failure, failure_at, failures_of
from scanner.bifurcation.problem.family import DIFFERENCE, Family

Wanted = Callable[[np.ndarray], bool]  # a branch is left at its first point that is not

_STEEPEST = 1e9  # a cycle with such a derivative has lost the digits of its other multipliers
_DOUBLE = 1e-6  # a double root is found to only half the digits
_MOST_BEYOND = 100  # branches that are taken up beyond borders; a staircase has no end of them
_GENTLE = 0.05  # the most that the arctangent of a multiplier's size changes in one step


class Event(NamedTuple):
    kind: str
    z: np.ndarray


class Branches(NamedTuple):
    paths: list[Path]
    events: list[Event]
    failures: list[Failure]


def same_point(family: Family, first: np.ndarray, second: np.ndarray) -> bool:
    if np.abs(family.shares(first) - family.shares(second)).max() > 1e-6:
        return False
    return bool(family.at(family.shares(first)).near(family.cycle(first), family.state(second), 1e-4).any())


def is_among(family: Family, event: Event, known: Iterable[Event]) -> bool:
    return any(event.kind == other.kind and same_point(family, event.z, other.z) for other in known)


def is_in_reach(family: Family, z: np.ndarray) -> bool:
    near = family.holds(z) and np.abs(z[: family.size]).max() < INFINITY
    return bool(near and np.abs(family.local(z).jacobian).max() < _STEEPEST)


def _branch(family: Family, seed: np.ndarray, longest: float, wanted: Wanted) -> Path:
    collapse = Collapse(family, seed)

    def gentle(first: np.ndarray, second: np.ndarray) -> bool:
        """Refuse a step that is so long that a multiplier could cross the unit circle and come back."""
        before, after = (np.sort(np.arctan(np.abs(family.local(z).multipliers))) for z in (first, second))
        return bool(np.abs(before - after).max() < _GENTLE * longest / LONGEST_STEP) and collapse.allows(first, second)

    def within(z: np.ndarray) -> bool:
        return is_in_reach(family, z) and not collapse.has_ended(z) and wanted(z)

    return collapse.follow(family.system, seed, Rules(within, gentle, longest))


def follow_branches(
    family: Family,
    seeds: Iterable[np.ndarray],
    longest: float = LONGEST_STEP,
    wanted: Wanted = lambda _: True,
    known: Branches | None = None,
) -> Branches:
    """Continue the branch through each seed that is on none yet, and return all with their bifurcations.

    The result includes the branches that are `known`.
    """
    result = Branches(list(known.paths), list(known.events), list(known.failures)) if known else Branches([], [], [])
    beyond: list[np.ndarray] = []  # it grows while it is gone through
    for seed in chain(seeds, islice(beyond, _MOST_BEYOND)):
        if any(lies_on(family, seed, path.points) for path in result.paths):
            continue
        result.paths.append(path := _branch(family, seed, longest, wanted))
        for found in _findings(family, path):
            if isinstance(found, Failure):
                result.failures.append(found)
            elif _counts(family, found) and not is_among(family, found, result.events):
                result.events.append(found)
                beyond += filter(wanted, seeds_beyond(family, found.z)) if found.kind == BORDER_COLLISION else ()
    result.events.sort(key=lambda event: event.z[-1])
    return result


def _is_double(family: Family, path: Path) -> bool:
    """Tell whether a multiplier is 1 all along a branch, as when the fixed parameters lie on a transcritical line."""
    z = path.points[0].copy()
    z[-1] += LONGEST_STEP if family.shares(z)[-1] < 0.5 else -LONGEST_STEP
    points = path.points if len(path.points) > 1 else [path.points[0], z]
    return all(test_functions.distance(family.local(z).multipliers, "fold") < _DOUBLE for z in points)


def _findings(family: Family, path: Path) -> Iterator[Event | Failure]:
    if family.period == 1 and _is_double(family, path):  # the cycles of a thin tongue are as nearly neutral
        yield from failure_at(family, path.points[len(path.points) // 2], "double")
        return
    collisions = list(collisions_on(family, path))
    yield from (Event(BORDER_COLLISION, z) for _, z in collisions)
    explained = {index for index, _ in collisions}
    stuck = [z for z in path.stuck if not any(np.array_equal(z, path.points[i]) for i in explained)]
    yield from failures_of(family, path._replace(stuck=stuck))
    yield from (one for i, one in _along(family, path) if isinstance(one, Event) or i not in explained)


def _counts(family: Family, event: Event) -> bool:
    """Tell whether a bifurcation is in range, is of the least period, and has multipliers that can be trusted."""
    jacobian = family.local(event.z).jacobian
    iterate = family.at(family.shares(event.z))
    # With a step size of zero, a map is the identity.
    identity = len(jacobian) > 1 and np.abs(jacobian - np.eye(len(jacobian))).max() < 1e-9
    if identity and not family.holds(event.z, -1e-9):
        return False
    reliable = family.holds(event.z, 1e-12) and np.abs(jacobian).max() < _STEEPEST
    return reliable and not (family.period > 1 and iterate.has_shorter_period(family.state(event.z), 1e-6))


def branch_point_system(family: Family, along: int, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the residual and derivative of Moore's extended system, which is regular where two branches cross.

    Its unknowns `w` are the point z, a left null vector, and an unfolding parameter that is zero at a true crossing.
    """
    size, near = family.size, family.around(w)
    vector, unfolding = w[-size - 1 : -1], w[-1]
    columns = near.derivative[..., [*range(size), size + along]]
    normal = vector @ columns
    derivative = np.zeros((2 * size + 2, len(w)))
    derivative[:size] = np.column_stack([near.derivative[0], unfolding * np.eye(size), vector])
    derivative[size:-1, :-1] = np.column_stack([(normal[1:] - normal[0]).T / DIFFERENCE, columns[0].T])
    derivative[-1, -size - 1 : -1] = 2 * vector
    return np.concatenate([near.residual[0] + unfolding * vector, normal[0], [vector @ vector - 1]]), derivative


def with_null_vector(family: Family, z: np.ndarray) -> np.ndarray:
    return np.concatenate([z, np.linalg.svd(family.local(z).derivative)[0][:, -1], [0]])


def _changes_sign(values: np.ndarray, kind: str) -> np.ndarray:
    """Tell for each step whether a test function changes sign by more than rounding.

    A branch can be critical all along, as in a map that preserves area.
    """
    critical = test_functions.distance(values, kind) < test_functions.NOISE
    return np.diff(test_functions.value(values, kind) > 0) & ~(critical[1:] & critical[:-1])


def _along(family: Family, path: Path) -> Iterator[tuple[int, Event | Failure]]:
    """Yield what happens within each step of a path, with the number of that step."""
    locals_ = [family.local(z) for z in path.points]
    values = np.array([local.multipliers for local in locals_])
    turns = np.linalg.det([np.vstack([local.derivative, t]) for local, t in zip(locals_, path.tangents, strict=True)])
    changes = {kind: _changes_sign(values, kind) for kind in test_functions.KINDS}
    crossed = turns[1:] * turns[:-1] < 0
    outside = np.diff((np.abs(values) > 1 + 1e-9).sum(axis=1)) != 0
    changes["fold"] &= ~crossed
    for i in np.flatnonzero(np.any([crossed, outside, *changes.values()], axis=0) & np.isfinite(np.diff(turns))):
        ends, kinds = path.points[i : i + 2], [kind for kind in changes if changes[kind][i]]
        found = [one for kind in kinds for one in _bifurcation(family, ends, kind)]
        if crossed[i]:
            found[:0] = _crossing(family, ends[0] + turns[i] / (turns[i] - turns[i + 1]) * (ends[1] - ends[0]), ends)
        elif not kinds:
            found += _change(family, ends, "unusual")
        yield from ((int(i), one) for one in found)


def _crossing(family: Family, guess: np.ndarray, ends: np.ndarray) -> Iterator[Event | Failure]:
    try:
        w, _ = correct(partial(branch_point_system, family, 0), with_null_vector(family, guess), None)
    except NotConvergedError:
        yield from _change(family, ends, "newton")
        return
    # Where the unfolding parameter is not zero, two branches pass close by without meeting.
    yield from [Event("branch_point", w[: len(guess)])] if abs(w[-1]) < 1e-9 else _change(family, ends, "unusual")


def _bifurcation(family: Family, ends: np.ndarray, kind: str) -> Iterator[Event | Failure]:
    try:
        z = locate(family.system, ends[0], ends[1], lambda z: test_functions.value(family.local(z).multipliers, kind))
    except NotConvergedError:
        z = None
    if z is None:
        yield from _change(family, ends, "newton")
    elif kind != "neimark_sacker" or abs(test_functions.cosine(family.local(z).multipliers)) < 1:
        yield Event(kind, z)


def _change(family: Family, ends: np.ndarray, otherwise: str) -> Iterator[Failure]:
    """Yield the failure for a change of stability that is no known bifurcation, and bisect for a kink as its cause."""
    first, second = ends
    whole = np.abs(family.local(first).jacobian - family.local(second).jacobian).max()
    for _ in range(0 if family.calculus.smooth else 12):
        middle = family.local((first + second) / 2).jacobian
        early, late = (np.abs(middle - family.local(z).jacobian).max() for z in (first, second))
        first, second = (first, (first + second) / 2) if early > late else ((first + second) / 2, second)
    jumps = np.abs(family.local(first).jacobian - family.local(second).jacobian).max() > 0.1 * whole
    yield from failure_at(family, (first + second) / 2, "kink" if jumps and not family.calculus.smooth else otherwise)


def branch_points(family: Family, path: Path, events: Sequence[Event]) -> tuple[np.ndarray, np.ndarray]:
    """Return a branch within the axis with its bifurcations in their places, and which of its points those are."""
    points = arclength.refined(family.system, path.points, family.holds)
    points = points[[family.holds(z) for z in points]]
    special = np.zeros(len(points), bool)
    for z in (family.point(x, event.z[-1:]) for event in events for x in family.cycle(event.z)):
        if len(chords := np.flatnonzero(arclength.on_segment(z, points[:-1], points[1:]))):
            i = chords[np.linalg.norm(points[chords] + points[chords + 1] - 2 * z, axis=1).argmin()] + 1
            points, special = np.insert(points, i, z, axis=0), np.insert(special, i, True)
    return points, special
