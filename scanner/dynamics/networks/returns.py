"""Find the cycle that a large system has reached, from how near its orbit returns to a point."""

from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runner import Position

from scanner.cube.format import Regime
from scanner.dynamics import thresholds as limit
from scanner.dynamics.lyapunov.verdict import Verdict
from scanner.dynamics.networks.cell_info import CellInfo
from scanner.dynamics.networks.system import LargeSystem

_EPS = np.finfo(float).eps
_BRIEF = 64  # steps for which chaos is watched too, since an orbit on a repelling cycle has a positive exponent


class Returns(NamedTuple):
    period: np.ndarray  # 0 if the orbit has reached no cycle
    distance: np.ndarray  # from that cycle, in units
    recurs: np.ndarray  # its nearest return is late, as on a torus and not on an orbit that creeps
    rests: np.ndarray

    @classmethod
    def unwatched(cls, cells: int) -> "Returns":
        """Return those of orbits that have not been watched, which have no cycle and may yet recur."""
        return cls(np.zeros(cells, int), np.zeros(cells), recurs=np.ones(cells, bool), rests=np.zeros(cells, bool))

    def assign(self, cells: np.ndarray, other: "Returns") -> None:
        for whole, part in zip(self, other, strict=True):
            whole[cells] = part


class Watch(NamedTuple):
    """How an orbit is watched after a window."""

    steps: int
    longest: int  # steps, for an orbit with a zero exponent that has not yet recurred, as near a mode locking
    max_period: int
    loosely: bool  # no more steps will follow, so an orbit that is still some way from its cycle has reached it


def _cycles_of(residuals: np.ndarray, rate: np.ndarray, forcing: np.ndarray, watch: Watch) -> Returns:
    """Find the least period after which each orbit returns.

    A residual r after p steps puts an orbit that contracts at `rate` within r/(1 - exp(p·rate)) of a cycle. Points
    that are little farther apart than that count as one, so an orbit that still alternates round a point has period 1.
    """
    steps = np.arange(1, min(len(residuals), watch.max_period) + 1)[:, None]
    seasons = forcing[:1] if np.all(forcing == forcing[0]) else forcing
    in_season = np.where(steps % seasons == 0, residuals[: len(steps)], np.inf)
    contraction = np.maximum(-np.expm1(steps * rate), 0)
    floor = np.clip(limit.FLOORS * _EPS / contraction[0], limit.AT_REST * _EPS, limit.NEGLIGIBLE**1.5)
    floor = np.where(contraction[0] > 0, floor, limit.AT_REST * _EPS)
    # Where an orbit contracts, however slowly, even a residual near rounding tells its distance.
    neutral = ~(rate < -limit.OBLIQUE * limit.NEUTRAL)
    distance = np.fmin.reduce(np.where((in_season <= floor) & neutral, 0, in_season / contraction), axis=0)
    same = np.maximum(limit.OBLIQUE * distance, floor)
    period, loose_period = ((in_season <= tolerance).argmax(axis=0) + 1 for tolerance in (same, limit.OBLIQUE * same))
    reached = (distance <= (limit.NEAR if watch.loosely else limit.RETURN["float64"])) & (period == loose_period)
    rests = residuals.max(axis=0) <= floor
    return Returns(np.where(reached, period, 0), np.where(reached, distance, 0), recurs=reached, rests=rests)


def find_returns(system: LargeSystem, at: Position, info: CellInfo, verdict: Verdict, watch: Watch) -> Returns:
    """Watch all orbits briefly, and then at length those that are neither chaotic nor on a short cycle."""

    def watched(cells: np.ndarray, how: Watch) -> Returns:
        residuals = system.residuals(at.some(cells), how.steps, info.units_of_a_return[:, cells])
        parts = np.split(residuals, [len(residuals) // limit.LATE_RETURN])
        early, late = (part.min(axis=0, initial=np.inf) for part in parts)
        returns = Returns.unwatched(len(cells))
        if len(near := np.flatnonzero(np.minimum(early, late) <= limit.NEAR)):
            rate = verdict.rates.late[cells[near]]
            returns.assign(near, _cycles_of(residuals[:, near], rate, info.forcing[cells[near]], how))
        return returns._replace(recurs=late < early)

    returns = watched(np.arange(len(info.cells)), watch._replace(steps=min(_BRIEF, watch.steps), loosely=False))
    if len(regular := np.flatnonzero(~verdict.expanding & (returns.period == 0))):
        returns.assign(regular, watched(regular, watch))
    doubtful = np.flatnonzero((verdict.regime == Regime.QUASIPERIODIC) & ~returns.recurs & (returns.period == 0))
    if watch.longest > watch.steps and len(doubtful):
        returns.assign(doubtful, watched(doubtful, watch._replace(steps=watch.longest)))
    return returns
