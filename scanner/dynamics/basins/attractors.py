"""Number the attractors that some orbits have reached, for any kind of system."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self

import numpy as np

from scanner.cube.format import CHAOS, Fields, Regime

UNKNOWN = -1  # bounded, but on no attractor that could be told apart
_MOST = 100  # attractors at one set of parameters
# Chaos is followed for so many times the steps of the scan before it counts as one of several attractors. A transient
# that holds half of the orbits at the end of the scan holds one in 256 after the first of these.
_LONGER = (8, 16, 32)

Known = dict[int, list[Any]]  # the attractors of each group, which is the cells with the same parameters
FollowOn = Callable[[np.ndarray, Fields, int], Fields]  # some cells, from their final states, for so many scans' steps


class Comparer(Protocol):
    """A comparer tells whether orbits share an attractor. It holds the parameters of the cells of some fields."""

    def some(self, cells: np.ndarray) -> Self: ...

    def attracts_nothing(self, fields: Fields) -> np.ndarray:
        """Tell whether each cell's map keeps volume."""

    def describe(self, fields: Fields, cells: np.ndarray) -> Sequence[Any]:
        """Return the attractor that each of these cells has reached, as a named tuple of arrays."""

    def lie_on(self, fields: Fields, cells: np.ndarray, theirs: Any) -> np.ndarray:
        """Tell whether each cell's orbit lies on the attractor that is given for it, along the arrays' first axis."""


def _of_cells(fields: Fields, cells: np.ndarray) -> Fields:
    return {name: values[cells] for name, values in fields.items()}


def _numbered(comparer: Comparer, fields: Fields, groups: np.ndarray, known: Known) -> np.ndarray:
    """Number each group's attractors from 1, in the order in which they are met, and add the new ones to `known`."""
    regime = fields["regime"]
    numbers = np.where(regime == Regime.DIVERGED, 0, UNKNOWN).astype(np.int32)
    # The regular orbits of a map that keeps volume attract nothing, and every start has its own.
    neutral = comparer.attracts_nothing(fields) & (regime <= Regime.QUASIPERIODIC)
    left = np.flatnonzero((regime != Regime.DIVERGED) & ~neutral)
    for index in range(_MOST):
        decided = left[regime[left] != Regime.UNDECIDED]
        present, first = np.unique(groups[decided], return_index=True)
        founders = decided[first][[len(known.setdefault(group, [])) == index for group in present.tolist()]]
        for group, attractor in zip(groups[founders].tolist(), comparer.describe(fields, founders), strict=True):
            known[group].append(attractor)
        numbers[founders] = index + 1
        present, own = np.unique(groups[left], return_inverse=True)
        has_one = np.array([len(known.get(group, ())) > index for group in present.tolist()], bool)
        if not has_one.any():
            break
        left, own = left[has_one[own]], (np.cumsum(has_one) - 1)[own[has_one[own]]]
        each = [known[group][index] for group in present[has_one].tolist()]
        theirs = type(each[0])(*(np.array(part)[own] for part in zip(*each, strict=True)))
        numbers[left[comparer.lie_on(fields, left, theirs)]] = index + 1
        left = left[numbers[left] == UNKNOWN]
    return numbers


def _copied(known: Known, groups: np.ndarray) -> Known:
    return {group: list(known.get(group, ())) for group in np.unique(groups).tolist()}


def _doubtful_founders(
    fields: Fields, groups: np.ndarray, numbers: np.ndarray, before: Known, all_chaos: bool
) -> np.ndarray:
    """Return the first cell of each chaotic attractor that is new, if other starts have ended elsewhere."""
    decided = np.flatnonzero(fields["regime"] != Regime.UNDECIDED)
    first = decided[np.unique(groups[decided] * (_MOST + 2) + numbers[decided], return_index=True)[1]]
    _, index, outcomes = np.unique(groups[first], return_inverse=True, return_counts=True)
    first = first[np.isin(fields["regime"][first], CHAOS) & (all_chaos | (outcomes[index] > 1))]
    return first[numbers[first] > [len(before.get(group, ())) for group in groups[first].tolist()]]


def number_attractors(
    comparer: Comparer, follow_on: FollowOn, fields: Fields, groups: np.ndarray, known: Known, all_chaos: bool
) -> np.ndarray:
    """Return the number of each cell's attractor, or 0 if it diverges. The new ones are added to `known`.

    Chaos may be a transient, so one orbit of each chaotic attractor is followed for longer. If it leaves, so are all
    the others, and their `fields` are replaced. With `all_chaos`, that is done even where no start has ended elsewhere.
    """
    before, numbers, cells = _copied(known, groups), np.zeros(len(groups), np.int32), np.arange(len(groups))
    for multiple in (*_LONGER, 0):
        own = _of_cells(fields, cells)
        known |= _copied(before, groups[cells])
        numbers[cells] = _numbered(comparer.some(cells), own, groups[cells], known)
        tried = cells[_doubtful_founders(own, groups[cells], numbers[cells], before, all_chaos)]
        tried = tried[~comparer.attracts_nothing(fields)[tried]]  # where volume is kept, no chaos comes to an end
        if not (multiple and len(tried)):
            break
        later = follow_on(tried, fields, multiple)
        left = tried[
            _numbered(comparer.some(tried), later, groups[tried], _copied(known, groups[tried])) != numbers[tried]
        ]
        if not len(left):
            break
        keys = groups * (_MOST + 2) + numbers
        passing = np.flatnonzero(np.isin(keys, keys[left]))
        later = follow_on(passing, fields, multiple)
        for name, values in fields.items():
            values[passing] = later[name]
        cells = np.flatnonzero(np.isin(groups, groups[left]))
    return numbers
