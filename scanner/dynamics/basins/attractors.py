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
FollowOn = Callable[[np.ndarray, Fields, int], Fields]  # continues some cells for so many times the steps of the scan


class Comparer(Protocol):
    """A comparer tells whether orbits share an attractor. It holds the parameters of the cells that it is asked of."""

    def some(self, cells: np.ndarray) -> Self: ...

    def preserves_volume(self, fields: Fields) -> np.ndarray: ...

    def describe(self, fields: Fields, cells: np.ndarray) -> Sequence[Any]:
        """Return the attractor that each of these cells has reached, as a named tuple of arrays."""

    def lie_on(self, fields: Fields, cells: np.ndarray, attractors: Any) -> np.ndarray:
        """Tell whether each cell's orbit lies on the attractor that is given for it, along the arrays' first axis."""


def _numbered(comparer: Comparer, fields: Fields, groups: np.ndarray, known: Known) -> np.ndarray:
    """Number each group's attractors from 1, in the order in which they are met, and add the new ones to `known`.

    The first cell that reaches an attractor is called its founder.
    """
    regime = fields["regime"]
    numbers = np.where(regime == Regime.DIVERGED, 0, UNKNOWN).astype(np.int32)
    # The regular orbits of a map that preserves volume attract nothing, and every start has its own.
    neutral = comparer.preserves_volume(fields) & (regime <= Regime.QUASIPERIODIC)
    left = np.flatnonzero((regime != Regime.DIVERGED) & ~neutral)
    for index in range(_MOST):
        decided = left[regime[left] != Regime.UNDECIDED]
        present, first = np.unique(groups[decided], return_index=True)
        founders = decided[first][[len(known.setdefault(group, [])) == index for group in present.tolist()]]
        for group, attractor in zip(groups[founders].tolist(), comparer.describe(fields, founders), strict=True):
            known[group].append(attractor)
        numbers[founders] = index + 1
        candidates = [group for group in np.unique(groups[left]).tolist() if len(known.get(group, ())) > index]
        left = left[np.isin(groups[left], candidates)]
        if not len(left):
            break
        places = np.searchsorted(candidates, groups[left])
        of_groups = [known[group][index] for group in candidates]
        of_cells = type(of_groups[0])(*(np.array(part)[places] for part in zip(*of_groups, strict=True)))
        numbers[left[comparer.lie_on(fields, left, of_cells)]] = index + 1
        left = left[numbers[left] == UNKNOWN]
    return numbers


def _copied(known: Known, groups: np.ndarray) -> Known:
    return {group: list(known.get(group, ())) for group in np.unique(groups).tolist()}


def _doubtful_founders(
    regime: np.ndarray, groups: np.ndarray, numbers: np.ndarray, before: Known, all_chaos: bool
) -> np.ndarray:
    """Return the first cell of each chaotic attractor that is new, if other starts have ended elsewhere."""
    decided = np.flatnonzero(regime != Regime.UNDECIDED)
    first = decided[np.unique(groups[decided] * (_MOST + 2) + numbers[decided], return_index=True)[1]]
    _, index, outcomes = np.unique(groups[first], return_inverse=True, return_counts=True)
    first = first[np.isin(regime[first], CHAOS) & (all_chaos | (outcomes[index] > 1))]
    return first[numbers[first] > [len(before.get(group, ())) for group in groups[first].tolist()]]


def number_attractors(
    comparer: Comparer, follow_on: FollowOn, fields: Fields, groups: np.ndarray, known: Known, all_chaos: bool
) -> np.ndarray:
    """Return the number of each cell's attractor, or 0 if it diverges. The new ones are added to `known`.

    Chaos may be a transient, so one orbit of each chaotic attractor is followed for longer. If it leaves, so are all
    the others, and their `fields` are replaced. With `all_chaos`, that is done even where no start has ended elsewhere.
    """
    before = _copied(known, groups)
    numbers = np.zeros(len(groups), np.int32)
    cells = np.arange(len(groups))
    for multiple in (*_LONGER, 0):
        known |= _copied(before, groups[cells])
        of_cells = {name: values[cells] for name, values in fields.items()}
        numbers[cells] = _numbered(comparer.some(cells), of_cells, groups[cells], known)
        tried = cells[_doubtful_founders(of_cells["regime"], groups[cells], numbers[cells], before, all_chaos)]
        tried = tried[~comparer.preserves_volume(fields)[tried]]  # there, chaos never comes to an end
        if not (multiple and len(tried)):
            break
        later = follow_on(tried, fields, multiple)
        later_numbers = _numbered(comparer.some(tried), later, groups[tried], _copied(known, groups[tried]))
        departed = tried[later_numbers != numbers[tried]]
        if not len(departed):
            break
        keys = groups * (_MOST + 2) + numbers
        transients = np.flatnonzero(np.isin(keys, keys[departed]))
        later = follow_on(transients, fields, multiple)
        for name, values in fields.items():
            values[transients] = later[name]
        cells = np.flatnonzero(np.isin(groups, groups[departed]))
    return numbers
