"""Follow doubling cascades along one axis, from each flip of a stable cycle to the flip of the cycle that it makes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from scanner.bifurcation.continuation import test_functions
from scanner.bifurcation.continuation.arclength import NotConvergedError, correct
from scanner.bifurcation.one_axis.branches import Branches, follow_branches, same_point
from scanner.bifurcation.problem.family import Family
from scanner.bifurcation.problem.seeds import Seeder, blind_seeds, line_seeds

LONGEST_SOUGHT = 8  # longer cycles are too many to seek where no scan shows them, and nearly all are in tiny windows
_WILDEST = 100  # the multiplier at which the branch of such a long cycle is left
_AMPLITUDES = 1e-2 * 0.3 ** np.arange(9)  # in z, at which the doubled cycle is sought, from the largest
_NEWBORN = 0.2  # the most that its multiplier may have moved from 1
_FEWEST_FLIPS = 3  # that give a ratio


class Flip(NamedTuple):
    period: int
    z: np.ndarray
    parent: "Flip | None" = None

    def lineage(self) -> list["Flip"]:
        return [*self.parent.lineage(), self] if self.parent else [self]


def _doubled(family: Family, flip: Flip) -> Iterator[np.ndarray]:
    """Yield a point on the branch of twice the period, which leaves a flip along its critical eigenvector."""
    values, vectors = np.linalg.eig(replace(family, period=flip.period).local(flip.z).jacobian)
    direction = np.append(vectors[:, np.abs(values + 1).argmin()].real, 0)
    double = replace(family, period=2 * flip.period)
    for amplitude in _AMPLITUDES:
        with suppress(NotConvergedError):
            z = correct(double.system, flip.z + amplitude * direction, direction)[0]
            newborn = test_functions.distance(double.local(z).multipliers, "fold") < _NEWBORN
            if newborn and not double.at(double.shares(z)).has_shorter_period(double.state(z), amplitude / 10):
                yield z
                return


@dataclass
class Cascades:
    family: Family  # of any period
    seeder: Seeder | None
    _flips: dict[int, list[Flip]] = field(default_factory=dict)

    def _seeds(self, family: Family) -> Iterable[np.ndarray]:
        """Return seeds of the stable cycles that no flip may lead to."""
        if family.period == 1:
            return blind_seeds(family)
        return line_seeds(family, self.seeder()) if self.seeder else ()

    def _ends(self, period: int, seeds: Iterable[np.ndarray]) -> list[np.ndarray]:
        """Return the flips at which the stable stretches through these seeds end."""
        family = replace(self.family, period=period)
        events = follow_branches(family, filter(family.is_stable, seeds), wanted=family.is_stable).events
        return [z for kind, z in events if kind == "flip" and family.is_feasible(z)]

    def flips(self, period: int) -> list[Flip]:
        """Return the flips at which cycles of this period lose their stability."""
        if period not in self._flips:
            family, found = replace(self.family, period=period), list[Flip]()
            parents = self.flips(period // 2) if period % 2 == 0 else []
            children = [Flip(period, z, one) for one in parents for z in self._ends(period, _doubled(family, one))]
            for flip in [*children, *(Flip(period, z) for z in self._ends(period, self._seeds(family)))]:
                found += [] if any(same_point(family, flip.z, other.z) for other in found) else [flip]
            self._flips[period] = found
        return self._flips[period]

    def branches(self, family: Family, tell: Callable[[str], None]) -> tuple[Branches, Branches]:
        """Return the branches of the family's period that the scan or a flip leads to, and then all that were found."""

        def told(seeds: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
            for seed in seeds:
                tell(f"cycles of period {family.period}")
                yield seed

        def wanted(z: np.ndarray) -> bool:
            return family.period <= LONGEST_SOUGHT or np.abs(family.local(z).multipliers).max() < _WILDEST

        parents = self.flips(family.period // 2) if family.period % 2 == 0 else []
        seeds = [*self._seeds(family), *(z for flip in parents for z in _doubled(self.family, flip))]
        seen = follow_branches(family, told(seeds), wanted=wanted)
        if not 1 < family.period <= LONGEST_SOUGHT:
            return seen, seen
        return seen, follow_branches(family, told(blind_seeds(family)), known=seen)

    def longest(self, periods: Iterable[int]) -> list[list[Flip]]:
        """Return each cascade that reaches one of these periods once, the longest first. Mirror images are one."""
        found: list[list[Flip]] = []
        long_enough = [period for period in sorted(periods, reverse=True) if period % 4 == 0]
        for flip in (flip for period in long_enough for flip in self.flips(period)):
            known = (one for cascade in found for one in cascade if one.period == flip.period)
            if len(flip.lineage()) >= _FEWEST_FLIPS and not any(abs(one.z[-1] - flip.z[-1]) < 1e-9 for one in known):
                found.append(flip.lineage())
        return found
