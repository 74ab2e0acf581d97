"""Tell a small map's attractors apart by where they lie: two orbits share one if either visits the other's points.

This is the proximity test of `AttractorsViaProximity` in Attractors.jl. Here the tolerance follows from the size and
the dimension of each attractor.
"""

from typing import NamedTuple

import numpy as np
from scanner_kernels.stages.table import Table

from scanner.cube.format import Fields, Regime
from scanner.dynamics.basins.visits import PLACES, Visitor, visit_under, visitor_schema
from scanner.dynamics.orbits import Orbits, final_states
from scanner.dynamics.thresholds import NEGLIGIBLE

_STEPS, _HITS = 4096, 30
_STRIDE = 37  # steps between the places of an orbit with no period
_SEARCH, _LONGEST_SEARCH = 2**17, 2**26  # steps; a search ends at the first visit, so few go that far
_MARGIN = 16  # a search spans so many times what a circle takes to be reached, or to be filled
_LONGEST_LOCKING = 512  # the points of a longer cycle leave no gap as wide as the tolerance
# An orbit may not have reached a circle that attracts more weakly than this. Rates near zero are those of a torus.
_WEAK, _ZERO = 1e-3, 1e-6
_LONGEST_SETTLING = 2**20


class Attractor(NamedTuple):
    """An attractor is known by some of its points. The arrays may have a first axis, with one for each cell."""

    period: np.ndarray
    places: np.ndarray  # (place, state): some of its points
    tolerance: np.ndarray  # 0 for a state that has died out
    family: np.ndarray
    low: np.ndarray
    high: np.ndarray
    settling: np.ndarray  # steps that its first orbit still needed to reach it
    filling: np.ndarray  # steps in which an orbit on it comes near all of it


class Proximity(NamedTuple):
    """This compares the orbits of a small map. Under noise they have no period, and each fills a cloud."""

    orbits: Orbits

    def some(self, cells: np.ndarray) -> "Proximity":
        return Proximity(self.orbits.some(cells))

    def attracts_nothing(self, fields: Fields) -> np.ndarray:
        return _keeps_volume(self.orbits, fields, slice(None))

    def describe(self, fields: Fields, cells: np.ndarray) -> list[Attractor]:
        return _describe(self.orbits, fields, cells)

    def lie_on(self, fields: Fields, cells: np.ndarray, theirs: Attractor) -> np.ndarray:
        return _lie_on(self.orbits, fields, cells, theirs)


def _visit(orbits: Orbits, table: Table[Visitor], steps: int) -> None:
    orbits.launch(table, [[visit_under(orbits.dice).call(**orbits.key, steps=steps)]])


def _keeps_volume(orbits: Orbits, fields: Fields, cells: np.ndarray | slice) -> np.ndarray:
    return (orbits.structure.size > 1) & (np.abs(fields["spectrum"][cells].sum(axis=1)) < _ZERO / 10)


def _in_a_family(orbits: Orbits, fields: Fields, cells: np.ndarray) -> np.ndarray:
    """Return the cycles that have a neutral direction beyond those of counters. Their family attracts as a whole."""
    idle = len({*orbits.structure.counters, *orbits.structure.tallies})
    return (fields["period"][cells] > 0) & ((fields["spectrum"][cells] == 0).sum(axis=1) > idle)


def _settling(fields: Fields, cells: np.ndarray) -> np.ndarray:
    """Return the steps that an orbit may still need to reach its circle, as just past a Neimark-Sacker point."""
    rates = np.abs(fields["spectrum"][cells, :2]).max(axis=1)
    weak = (fields["regime"][cells] == Regime.QUASIPERIODIC) & (rates > _ZERO) & (rates < _WEAK)
    return np.where(weak, np.ceil(_MARGIN / np.fmax(rates, _MARGIN / _LONGEST_SETTLING)), 0)


def _near_mode_locking(fields: Fields, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the period of a mode locking near by, and the steps in which the orbit fills its circle, or zeros.

    Near a mode locking, an orbit is a few points that drift slowly along their circle.
    """
    turns = np.outer(fields["rotation"][cells], np.arange(1, _LONGEST_LOCKING + 1))
    drifts = np.abs(turns - turns.round())
    near = (fields["regime"][cells] == Regime.QUASIPERIODIC) & (drifts.min(axis=1) < _MARGIN / _SEARCH)
    filling = _MARGIN / np.fmax(drifts.min(axis=1), _MARGIN / _LONGEST_SEARCH)
    return np.where(near, drifts.argmin(axis=1) + 1, 0), np.where(near, filling, 0)


def _like_range(orbits: Orbits, fields: Fields, cells: np.ndarray, theirs: Attractor, loose: np.ndarray) -> np.ndarray:
    """Tell whether the ranges of the states agree. Where `loose`, they need only overlap, as for a growing circle."""
    low, high, tolerance = fields["state_min"][cells], fields["state_max"][cells], theirs.tolerance
    slack = tolerance + np.where(theirs.period[:, None] > 0, tolerance, (theirs.high - theirs.low) / 2)
    near = np.maximum(np.abs(low - theirs.low), np.abs(high - theirs.high)) <= slack
    overlap = (low <= theirs.high + tolerance) & (high >= theirs.low - tolerance)
    wrapped = np.isin(np.arange(orbits.structure.size), orbits.wrapped)
    return (wrapped | near | (loose[:, None] & overlap)).all(axis=1)


def _lie_on(orbits: Orbits, fields: Fields, cells: np.ndarray, theirs: Attractor) -> np.ndarray:
    """Tell whether each cell's orbit lies on the attractor that is given for it."""
    period, size = fields["period"][cells], orbits.structure.size
    settling = np.maximum(_settling(fields, cells), theirs.settling)
    # An orbit in a chaotic sea can stick to one part of it for a very long time.
    settling[_keeps_volume(orbits, fields, cells)] = _LONGEST_SETTLING // 2
    family = theirs.family & _in_a_family(orbits, fields, cells) & (period == theirs.period)
    alike = (
        (period == theirs.period)
        & ~family
        & _like_range(orbits, fields, cells, theirs, (settling > 0) | bool(orbits.dice.rows))
    )
    patience = 2 ** np.ceil(np.log2(np.clip(settling + theirs.filling, _SEARCH, _LONGEST_SEARCH))).astype(int)
    patience[period > 0] = period.max() + 1
    seen = family.copy()
    for steps in np.unique(patience[alike]).tolist():
        own = alike & (patience == steps)
        table = _visitors(orbits, fields, cells[own])
        table.cells.places[:] = np.moveaxis(theirs.places[own], 0, -1)
        table.cells.tolerance[:size] = np.where(theirs.tolerance[own] > 0, theirs.tolerance[own], np.inf).T
        if orbits.clocked:  # a place is one in the same season, if there are seasons
            table.cells.tolerance[size] = np.where(np.asarray(orbits.named.forcing)[cells[own]] < np.inf, 0, np.inf)
        _visit(orbits, table, steps)
        seen[own] = table.cells.seen > 0
    return seen


def _visitors(orbits: Orbits, fields: Fields, cells: np.ndarray) -> Table[Visitor]:
    table = Table(visitor_schema(orbits.size, len(orbits.values)), len(cells))
    table.cells.values[:], table.cells.state[:] = orbits.values[:, cells], final_states(fields)[cells].T
    table.cells.stride[:] = 0
    return table


def _places(orbits: Orbits, fields: Fields, cells: np.ndarray, strides: np.ndarray) -> np.ndarray:
    """Return some points of each cell's orbit, with the axes (cell, place, state)."""
    table, places = _visitors(orbits, fields, cells), []
    for steps in (_settling(fields, cells), *[strides] * (PLACES - 1)):
        table.cells.stride[:] = steps
        _visit(orbits, table, 0)
        places.append(table.cells.state.copy())
    return np.moveaxis(np.array(places), -1, 0)


def _describe(orbits: Orbits, fields: Fields, cells: np.ndarray) -> list[Attractor]:
    """Return the attractor that each of these cells has reached."""
    period, low, high = (fields[name][cells] for name in ("period", "state_min", "state_max"))
    settling, (locked_period, filling) = _settling(fields, cells), _near_mode_locking(fields, cells)
    places = _places(
        orbits, fields, cells, np.select([period > 0, locked_period > 0], [period // PLACES, locked_period], _STRIDE)
    )
    points = places[..., : orbits.structure.size]
    reached = np.where((settling[:, None, None] > 0) & (high > low)[:, None], points, low[:, None])
    low, high = np.fmin(low, reached.min(axis=1)), np.fmax(high, reached.max(axis=1))
    size = np.maximum(-low, high)
    size[:, list(orbits.wrapped)] = np.transpose(orbits.named.circumferences)[cells]
    size[:, [i for i in orbits.structure.tallies if i not in orbits.wrapped]] = np.inf
    # A box that an orbit on a set of this dimension is expected to enter _HITS times.
    dimension = np.fmax(fields["dimension"][cells], orbits.structure.size if orbits.dice.rows else 1)
    share = (_HITS / _STEPS) ** (1 / dimension) / 2
    tolerance = NEGLIGIBLE * size + np.where(period > 0, 0, share)[:, None] * (high - low)
    # Circles round the points of a cycle have a rational rotation too, but there the orbit moves on.
    lingers = ((np.ptp(points, axis=1) <= tolerance) | (size == 0)).all(axis=1)
    family, filling = _in_a_family(orbits, fields, cells), np.where(lingers, filling, 0)
    columns = Attractor(
        period=period,
        places=places,
        family=family,
        settling=settling,
        filling=filling,
        tolerance=tolerance,
        low=low,
        high=high,
    )
    return list(map(Attractor._make, zip(*columns, strict=True)))
