"""Tell the attractors of a large system apart. Two cycles are one if either passes through the other's point.

In many dimensions, no other orbit comes near a given point again. Such orbits are compared by their moments along a
few fixed directions, much as `AttractorsViaFeaturizing` in Attractors.jl groups orbits by their features.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runs import Position

from scanner.cube.format import Fields
from scanner.dynamics.networks.growth import ordered_sum
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.networks.underway import Underway
from scanner.dynamics.orbits import final_states
from scanner.dynamics.thresholds import NEAR, NEGLIGIBLE, OBLIQUE, STEADY

_DIRECTIONS = 3  # in which two patterns could hardly all look alike
_BATCHES, _BATCH = 16, 240  # the steps of a batch are whole periods of the commonest bands
_ERRORS = 6  # standard errors, which none of the many pairs of moments should reach by chance


class Pattern(NamedTuple):
    """An attractor is known by a point or by its moments. The arrays may have a first axis, with one for each cell."""

    period: np.ndarray
    point: np.ndarray  # the whole state, with its clock
    distance: np.ndarray  # by which that point may be off its cycle, as a share of each state's size
    in_a_family: np.ndarray
    moments: np.ndarray
    tolerance: np.ndarray


def _moments(series: np.ndarray, size: np.ndarray, known: Underway) -> tuple[np.ndarray, np.ndarray]:
    """Return the means, variances and covariances of (step, state, cell), and how far each may be off."""
    offsets = series - ordered_sum(series) / len(series)
    terms = np.concatenate([series, offsets**2, offsets[:, 1:] * offsets[:, :-1]], axis=1)
    batches = ordered_sum(terms.reshape(_BATCHES, _BATCH, *terms.shape[1:]).swapaxes(0, 1)) / _BATCH
    moments = ordered_sum(batches) / _BATCHES
    errors = np.sqrt(ordered_sum((batches - moments) ** 2) / (_BATCHES * (_BATCHES - 1)))
    spread = np.sqrt(moments[len(size) : 2 * len(size)]) + NEAR * size
    slack = STEADY / 2 * np.concatenate([spread, 2 * spread**2, 2 * spread[1:] * spread[:-1]])
    # A state that has died out equals one that has nearly done so, and a tally says nothing.
    idle = (size == 0) | known.tallies
    blank = np.concatenate([idle, idle, idle[1:] | idle[:-1]])
    loose = np.full_like(moments, np.inf)
    loose[: len(size)] = NEAR * known.units_of_a_return
    return np.where(blank, 0, moments), np.where(blank, loose, slack + _ERRORS * errors)


@dataclass(frozen=True)
class Signatures:
    """This compares the orbits of some cells, whose values are those of `start`."""

    system: LargeSystem
    start: Position
    known: Underway
    _found: dict[tuple[int, bytes], np.ndarray] = field(default_factory=dict)  # moments, by the cell and its state

    def some(self, cells: np.ndarray) -> "Signatures":
        return replace(self, start=self.start.some(cells), known=self.known.some(cells), _found={})

    def attracts_nothing(self, fields: Fields) -> np.ndarray:
        """Tell whether an orbit's map keeps volume, which only a whole spectrum can show."""
        spectrum = fields["spectrum"]
        return (1 < spectrum.shape[1] == self.start.state[..., 0].size) & (
            np.abs(spectrum.sum(axis=1)) < NEGLIGIBLE / 10
        )

    def _at(self, cells: np.ndarray, points: np.ndarray) -> Position:
        at = self.start.some(cells)
        size, values = at.state[..., 0].size, np.array(at.values)
        values[-1] = points[:, size:].sum(axis=1)  # the clock, if there is one
        return at._replace(values=values, state=points[:, :size].T.reshape(at.state.shape))

    def _signed(self, fields: Fields, cells: np.ndarray) -> np.ndarray:
        """Return the moments of orbits with no period and their tolerances, as (cell, 2, moment)."""
        points, nodes = final_states(fields)[cells], len(self.start.state)
        keys = [(cell, point.tobytes()) for cell, point in zip(cells.tolist(), points, strict=True)]
        if new := [place for place, key in enumerate(keys) if key not in self._found]:
            at, size = self._at(cells[new], points[new]), _sizes(fields, cells[new]).T
            directions = np.random.default_rng(0).normal(size=(min(_DIRECTIONS, nodes), nodes)) / np.sqrt(nodes)
            known = self.known.some(cells[new])
            parts = [_moments(self.system.record(at, _BATCHES * _BATCH, own)[1], size, known) for own in directions]
            found = np.moveaxis(np.concatenate(parts, axis=1), -1, 0)
            self._found.update(zip((keys[place] for place in new), found, strict=True))
        return np.array([self._found[key] for key in keys])

    def describe(self, fields: Fields, cells: np.ndarray) -> list[Pattern]:
        """Return the attractor that each of these cells has reached."""
        period, states = fields["period"][cells], self.start.state.shape[1]
        signed = np.zeros((len(cells), 2, min(_DIRECTIONS, len(self.start.state)) * (3 * states - 1)))
        if (period == 0).any():
            signed[period == 0] = self._signed(fields, cells[period == 0])
        columns = Pattern(
            period=period,
            point=final_states(fields)[cells],
            distance=self._distances(fields, cells),
            in_a_family=_in_a_family(fields, cells),
            moments=signed[:, 0],
            tolerance=signed[:, 1],
        )
        return list(map(Pattern._make, zip(*columns, strict=True)))

    def lie_on(self, fields: Fields, cells: np.ndarray, theirs: Pattern) -> np.ndarray:
        """Tell whether each cell's orbit lies on the attractor that is given for it."""
        period = fields["period"][cells]
        alike = period == theirs.period
        seen = alike & theirs.in_a_family & _in_a_family(fields, cells)
        if len(own := np.flatnonzero(alike & (period > 0) & ~seen)):
            seen[own] = self._pass_through(fields, cells[own], theirs.point[own], theirs.distance[own])
        if len(own := np.flatnonzero(alike & (period == 0))):
            moments, tolerance = self._signed(fields, cells[own]).swapaxes(0, 1)
            seen[own] = (np.abs(moments - theirs.moments[own]) <= np.hypot(tolerance, theirs.tolerance[own])).all(
                axis=1
            )
        return seen

    def _residuals(self, fields: Fields, cells: np.ndarray, home: Position) -> np.ndarray:
        """Return how far each cycle is from `home` after each step of the longest period."""
        known, size = self.known.some(cells), _sizes(fields, cells).T
        units = np.where(known.circular | known.tallies | (size == 0), known.units_of_a_return, size)
        at = self._at(cells, final_states(fields)[cells])
        return self.system.residuals(at, int(fields["period"][cells].max()), units, home.state)

    def _distances(self, fields: Fields, cells: np.ndarray) -> np.ndarray:
        """Return how far each final state may be from its cycle, from its return and its contraction."""
        distances, period = np.zeros(len(cells)), fields["period"][cells]
        if len(own := np.flatnonzero(period)):
            residuals = self._residuals(fields, cells[own], self._at(cells[own], final_states(fields)[cells[own]]))
            contraction = np.maximum(-np.expm1(period[own] * fields["lyapunov"][cells[own]]), NEGLIGIBLE)
            distances[own] = OBLIQUE * residuals[period[own] - 1, np.arange(len(own))] / contraction
        return np.fmin(distances, 2 * NEAR)  # no window takes a more distant orbit for a cycle

    def _pass_through(self, fields: Fields, cells: np.ndarray, points: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Tell whether each cycle comes to its given point, in that point's season."""
        at, home, known = self._at(cells, final_states(fields)[cells]), self._at(cells, points), self.known.some(cells)
        residuals = self._residuals(fields, cells, home)
        steps = np.arange(1, len(residuals) + 1)[:, None] + at.values[-1] - home.values[-1]
        in_season = (steps % known.forcing == 0) | (known.forcing == np.inf)
        return ((residuals <= NEGLIGIBLE + distance + self._distances(fields, cells)) & in_season).any(axis=0)


def _sizes(fields: Fields, cells: np.ndarray) -> np.ndarray:
    return np.maximum(-fields["state_min"][cells], fields["state_max"][cells])


def _in_a_family(fields: Fields, cells: np.ndarray) -> np.ndarray:
    """Return the cycles that have a neutral direction. Their family attracts as a whole."""
    return (fields["period"][cells] > 0) & (np.abs(fields["lyapunov"][cells]) < NEGLIGIBLE / 10)
