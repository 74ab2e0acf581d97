"""Tell attractors apart by where they lie: two orbits share one if either passes through the other's points."""

from typing import NamedTuple

import numpy as np
from scanner_kernels.table import Table

from scanner.cube.format import Fields, Regime
from scanner.dynamics.orbits import Orbits, final_states
from scanner.dynamics.visits import PLACES, Visitor, schema, stride, visit

UNKNOWN = -1  # bounded, but on no attractor that could be told apart
_STEPS, _HITS = 4096, 30
_STRIDE = 37  # steps between the places of an orbit with no period
_LONGEST_SEARCH = 2**17
_MOST = 100  # attractors at one set of parameters


class Attractor(NamedTuple):
    period: int
    places: np.ndarray  # (place, state): some of its points
    tolerance: np.ndarray
    low: np.ndarray
    high: np.ndarray


def needed_fields(clocked: bool) -> list[str]:
    return ["regime", "period", "spectrum", "dimension", "state_final", "state_min", "state_max"] + [
        "final_step"
    ] * clocked


def number_attractors(
    orbits: Orbits, fields: Fields, groups: np.ndarray, known: dict[int, list[Attractor]]
) -> np.ndarray:
    """Number each group's attractors from 1, in the order in which they are met. Diverged cells get 0.

    A group is the cells with the same parameters. `known` holds what each has shown so far, and is added to.
    """
    regime, period = fields["regime"], fields["period"]
    wrapped = np.isin(np.arange(size := orbits.structure.size), orbits.wrapped)
    numbers = np.where(regime == Regime.DIVERGED, 0, UNKNOWN).astype(np.int32)
    # The regular orbits of a map that keeps volume attract nothing, and every start has its own.
    neutral = (size > 1) & (np.abs(fields["spectrum"].sum(axis=1)) < 1e-7) & (regime == Regime.QUASIPERIODIC)
    left = np.flatnonzero((regime != Regime.DIVERGED) & ~neutral)
    for index in range(_MOST):
        decided = left[regime[left] != Regime.UNDECIDED]
        present, first = np.unique(groups[decided], return_index=True)
        founders = decided[first][[len(known.setdefault(group, [])) == index for group in present.tolist()]]
        for group, attractor in zip(groups[founders].tolist(), _describe(orbits, fields, founders), strict=True):
            known[group].append(attractor)
        numbers[founders] = index + 1
        present, own = np.unique(groups[left], return_inverse=True)
        has_one = np.array([len(known.get(group, ())) > index for group in present.tolist()], bool)
        if not has_one.any():
            break
        left, own = left[has_one[own]], (np.cumsum(has_one) - 1)[own[has_one[own]]]
        theirs = Attractor(
            *(np.array(part)[own] for part in zip(*(known[g][index] for g in present[has_one].tolist()), strict=True))
        )
        slack = np.where(
            period[left, None] > 0, 2 * theirs.tolerance, (theirs.high - theirs.low) / 2 + theirs.tolerance
        )
        drift = np.maximum(
            np.abs(fields["state_min"][left] - theirs.low), np.abs(fields["state_max"][left] - theirs.high)
        )
        alike = (period[left] == theirs.period) & (wrapped | (drift <= slack)).all(axis=1)
        # A search ends at the first visit. It may have to be long where a circle is nearly locked and fills slowly.
        for kind, steps in ((period[left] > 0, period.max() + 1), (period[left] == 0, _LONGEST_SEARCH)):
            cells = left[alike & kind]
            table = _visitors(orbits, fields, cells)
            table.cells.places[:] = np.moveaxis(theirs.places[alike & kind], 0, -1)
            table.cells.tolerance[:size] = theirs.tolerance[alike & kind].T
            if orbits.clocked:  # a place is one in the same season, if there are seasons
                table.cells.tolerance[size] = np.where(orbits.values[-1, cells] < np.inf, 0, np.inf)
            orbits.launch(table, [[visit.call(steps=steps)]])
            numbers[cells[table.cells.seen > 0]] = index + 1
        left = left[numbers[left] == UNKNOWN]
    return numbers


def _visitors(orbits: Orbits, fields: Fields, cells: np.ndarray) -> Table[Visitor]:
    table = Table(schema(orbits.size, len(orbits.values)), len(cells))
    table.cells.values[:], table.cells.state[:] = orbits.values[:, cells], final_states(fields)[cells].T
    return table


def _describe(orbits: Orbits, fields: Fields, cells: np.ndarray) -> list[Attractor]:
    period, low, high = (fields[name][cells] for name in ("period", "state_min", "state_max"))
    table = _visitors(orbits, fields, cells)
    table.cells.stride[:] = np.where(period > 0, period // PLACES, _STRIDE)
    places = [table.cells.state.copy()]
    for _ in range(PLACES - 1):
        orbits.launch(table, [[stride.call()]])
        places.append(table.cells.state.copy())
    size = np.maximum(-low, high)
    last = len(orbits.values) - orbits.clocked
    size[:, list(orbits.wrapped)] = orbits.values[last - len(orbits.wrapped) : last, cells].T
    floor = 1e-6 * size + 1e-9 * np.abs(orbits.start[: orbits.structure.size, cells]).T
    # A box that an orbit on a set of this dimension is expected to enter _HITS times.
    share = (_HITS / _STEPS) ** (1 / np.fmax(fields["dimension"][cells], 1)) / 2
    tolerance = floor + np.where(period > 0, 0, share)[:, None] * (high - low)
    return list(map(Attractor, period, np.moveaxis(np.array(places), -1, 0), tolerance, low, high))
