"""Tell the attractors of a large system apart. Two cycles are the same if either passes through the other's point.

In many dimensions, no other orbit comes near a given point again. Such orbits are compared by their moments along a
few fixed directions, much as `AttractorsViaFeaturizing` in Attractors.jl groups orbits by their features.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runner import Position

from scanner.cube.format import Fields
from scanner.dynamics.networks.cell_info import CellInfo
from scanner.dynamics.networks.system import LargeSystem, ordered_sum
from scanner.dynamics.orbits import final_states
from scanner.dynamics.thresholds import NEAR, NEGLIGIBLE, OBLIQUE, STEADY

_DIRECTIONS = 3  # two patterns could hardly look alike along so many
_BATCHES = 16
_BATCH = 240  # steps, which are whole periods of the commonest chaotic bands
_ERRORS = 6  # standard errors, which none of the many pairs of moments should reach by chance


class Attractor(NamedTuple):
    """An attractor is known by a point or by its moments. The arrays may have a first axis, with one for each cell."""

    period: np.ndarray
    point: np.ndarray  # the whole state, with its clock
    distance: np.ndarray  # by which that point may be off its cycle, as a share of each state's size
    in_a_family: np.ndarray
    moments: np.ndarray
    tolerance: np.ndarray


def _moments_of_series(series: np.ndarray, size: np.ndarray, info: CellInfo) -> tuple[np.ndarray, np.ndarray]:
    """Return the means, variances and covariances of (step, state, cell), and how far each may be off."""
    offsets = series - ordered_sum(series) / len(series)
    terms = np.concatenate([series, offsets**2, offsets[:, 1:] * offsets[:, :-1]], axis=1)
    batches = ordered_sum(terms.reshape(_BATCHES, _BATCH, *terms.shape[1:]).swapaxes(0, 1)) / _BATCH
    moments = ordered_sum(batches) / _BATCHES
    errors = np.sqrt(ordered_sum((batches - moments) ** 2) / (_BATCHES * (_BATCHES - 1)))
    spread = np.sqrt(moments[len(size) : 2 * len(size)]) + NEAR * size
    slack = STEADY / 2 * np.concatenate([spread, 2 * spread**2, 2 * spread[1:] * spread[:-1]])
    # A state that has died out equals one that has nearly done so, and a tally says nothing.
    idle = (size == 0) | info.tallies
    blank = np.concatenate([idle, idle, idle[1:] | idle[:-1]])
    loose = np.full_like(moments, np.inf)
    loose[: len(size)] = NEAR * info.units_of_a_return
    return np.where(blank, 0, moments), np.where(blank, loose, slack + _ERRORS * errors)


@dataclass(frozen=True)
class MomentComparer:
    """Compares the orbits of some cells of a large system, whose values are those of `start`."""

    system: LargeSystem
    start: Position
    info: CellInfo
    _computed: dict[tuple[int, bytes], np.ndarray] = field(default_factory=dict)  # moments, by the cell and its state

    def some(self, cells: np.ndarray) -> "MomentComparer":
        return replace(self, start=self.start.some(cells), info=self.info.some(cells), _computed={})

    def preserves_volume(self, fields: Fields) -> np.ndarray:
        is_whole = 1 < fields["spectrum"].shape[1] == self.start.state[..., 0].size  # only a whole spectrum can show it
        return is_whole & (np.abs(fields["spectrum"].sum(axis=1)) < NEGLIGIBLE / 10)

    def describe(self, fields: Fields, cells: np.ndarray) -> list[Attractor]:
        period = fields["period"][cells]
        nodes, states, _ = self.start.state.shape
        moments = np.zeros((len(cells), 2, min(_DIRECTIONS, nodes) * (3 * states - 1)))
        if (period == 0).any():
            moments[period == 0] = self._moments(fields, cells[period == 0])
        point = final_states(fields)[cells]
        distance = self._distances(fields, cells)
        columns = Attractor(period, point, distance, _in_a_family(fields, cells), moments[:, 0], moments[:, 1])
        return list(map(Attractor._make, zip(*columns, strict=True)))

    def lie_on(self, fields: Fields, cells: np.ndarray, attractors: Attractor) -> np.ndarray:
        period = fields["period"][cells]
        alike = period == attractors.period
        shared = alike & attractors.in_a_family & _in_a_family(fields, cells)
        if len(cyclic := np.flatnonzero(alike & (period > 0) & ~shared)):
            points = attractors.point[cyclic]
            distance = attractors.distance[cyclic]
            shared[cyclic] = self._pass_through(fields, cells[cyclic], points, distance)
        if len(aperiodic := np.flatnonzero(alike & (period == 0))):
            moments, tolerance = self._moments(fields, cells[aperiodic]).swapaxes(0, 1)
            allowed = np.hypot(tolerance, attractors.tolerance[aperiodic])
            shared[aperiodic] = (np.abs(moments - attractors.moments[aperiodic]) <= allowed).all(axis=1)
        return shared

    def _position(self, cells: np.ndarray, points: np.ndarray) -> Position:
        at = self.start.some(cells)
        size = at.state[..., 0].size
        values = np.array(at.values)
        values[-1] = points[:, size:].sum(axis=1)  # the clock, if there is one
        return at._replace(values=values, state=points[:, :size].T.reshape(at.state.shape))

    def _moments(self, fields: Fields, cells: np.ndarray) -> np.ndarray:
        """Return the moments of orbits with no period and their tolerances, as (cell, 2, moment)."""
        points = final_states(fields)[cells]
        keys = [(cell, point.tobytes()) for cell, point in zip(cells.tolist(), points, strict=True)]
        if new := [place for place, key in enumerate(keys) if key not in self._computed]:
            at = self._position(cells[new], points[new])
            nodes = len(at.state)
            directions = np.random.default_rng(0).normal(size=(min(_DIRECTIONS, nodes), nodes)) / np.sqrt(nodes)
            all_series = (self.system.record(at, _BATCHES * _BATCH, direction)[1] for direction in directions)
            size = _sizes(fields, cells[new]).T
            parts = [_moments_of_series(series, size, self.info.some(cells[new])) for series in all_series]
            by_cell = np.moveaxis(np.concatenate(parts, axis=1), -1, 0)
            self._computed.update(zip((keys[place] for place in new), by_cell, strict=True))
        return np.array([self._computed[key] for key in keys])

    def _residuals(self, fields: Fields, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return how far each cycle is from its given point after each step of the longest period."""
        info = self.info.some(cells)
        size = _sizes(fields, cells).T
        units = np.where(info.circular | info.tallies | (size == 0), info.units_of_a_return, size)
        at = self._position(cells, final_states(fields)[cells])
        return self.system.residuals(at, int(fields["period"][cells].max()), units, self._position(cells, points).state)

    def _distances(self, fields: Fields, cells: np.ndarray) -> np.ndarray:
        """Return how far each final state may be from its cycle, from its return and its contraction."""
        distances = np.zeros(len(cells))
        cyclic = fields["period"][cells] != 0
        if cyclic.any():
            period = fields["period"][cells[cyclic]]
            residuals = self._residuals(fields, cells[cyclic], final_states(fields)[cells[cyclic]])
            contraction = np.maximum(-np.expm1(period * fields["lyapunov"][cells[cyclic]]), NEGLIGIBLE)
            distances[cyclic] = OBLIQUE * residuals[period - 1, np.arange(len(period))] / contraction
        return np.fmin(distances, 2 * NEAR)  # no window takes a more distant orbit for a cycle

    def _pass_through(self, fields: Fields, cells: np.ndarray, points: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Tell whether each cycle comes to its given point, in that point's season."""
        residuals = self._residuals(fields, cells, points)
        clock, its_clock = (self._position(cells, x).values[-1] for x in (final_states(fields)[cells], points))
        steps = np.arange(1, len(residuals) + 1)[:, None] + clock - its_clock
        in_season = (steps % self.info.forcing[cells] == 0) | (self.info.forcing[cells] == np.inf)
        return ((residuals <= NEGLIGIBLE + distance + self._distances(fields, cells)) & in_season).any(axis=0)


def _sizes(fields: Fields, cells: np.ndarray) -> np.ndarray:
    return np.maximum(-fields["state_min"][cells], fields["state_max"][cells])


def _in_a_family(fields: Fields, cells: np.ndarray) -> np.ndarray:
    """Tell which cycles have a neutral direction. Their family attracts as a whole."""
    return (fields["period"][cells] > 0) & (np.abs(fields["lyapunov"][cells]) < NEGLIGIBLE / 10)
