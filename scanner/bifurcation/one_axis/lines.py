"""Collect the branches and the bifurcations along one axis."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from scanner.bifurcation.continuation.arclength import Path, on_segment, refined
from scanner.bifurcation.one_axis.branches import Branches, Event, follow_branches
from scanner.bifurcation.one_axis.cascades import Cascades
from scanner.bifurcation.problem.family import Family
from scanner.bifurcation.problem.seeds import Seeder, line_seeds

LONGEST_SOUGHT = 8  # longer cycles are too many to seek where no scan shows them, and nearly all are in tiny windows
_LEVELS = np.linspace(0.0007, 0.9991, 17)[:, None]  # along the axis, where branches are first sought
_WILDEST = 100  # the multiplier at which the branch of such a long cycle is left


def _blind_seeds(family: Family) -> Iterator[np.ndarray]:
    return (family.point(x, t) for t in _LEVELS for x in family.seeds(t))


def _visible_seeds(seeder: Seeder | None, family: Family) -> Iterator[np.ndarray]:
    if family.period == 1:
        return _blind_seeds(family)
    return line_seeds(family, seeder()) if seeder else iter(())


def cascades_of(family: Family, seeder: Seeder | None) -> Cascades:
    return Cascades(family=family, seeds=partial(_visible_seeds, seeder))


def branches_along(family: Family, cascades: Cascades, tell: Callable[[str], None]) -> tuple[Branches, Branches]:
    """Return the branches that the scan or a flip leads to, and then all that were found."""

    def told(seeds: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for seed in seeds:
            tell(f"cycles of period {family.period}")
            yield seed

    def wanted(z: np.ndarray) -> bool:
        return family.period <= LONGEST_SOUGHT or np.abs(family.local(z).multipliers).max() < _WILDEST

    seeds = [*cascades.seeds(family), *cascades.newborn(family.period)]
    seen = follow_branches(family, told(seeds), wanted=wanted)
    if not 1 < family.period <= LONGEST_SOUGHT:
        return seen, seen
    return seen, follow_branches(family, told(_blind_seeds(family)), known=seen)


def branch_points(family: Family, path: Path, events: Sequence[Event]) -> tuple[np.ndarray, np.ndarray]:
    """Return a branch within the axis with its bifurcations in their places, and which of its points those are."""
    points = refined(family.system, path.points, family.holds)
    points = points[[family.holds(z) for z in points]]
    special = np.zeros(len(points), bool)
    for z in (family.point(x, event.z[-1:]) for event in events for x in family.cycle(event.z)):
        if len(chords := np.flatnonzero(on_segment(z, points[:-1], points[1:]))):
            i = chords[np.linalg.norm(points[chords] + points[chords + 1] - 2 * z, axis=1).argmin()] + 1
            points, special = np.insert(points, i, z, axis=0), np.insert(special, i, True)
    return points, special
