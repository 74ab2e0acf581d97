"""Find the cycle that a large system has reached, from how near its orbit returns to a point."""

from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runs import Position

from scanner.cube.format import Regime
from scanner.dynamics import thresholds as limit
from scanner.dynamics.lyapunov.verdict import Verdict
from scanner.dynamics.networks.growth import Growth
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.networks.underway import Underway

_EPS = np.finfo(float).eps
_BRIEF = 64  # steps for which chaos is watched too, since an orbit on a repelling cycle has a positive exponent


class Returns(NamedTuple):
    """These say how an orbit comes back to a point."""

    period: np.ndarray  # 0 if it has reached no cycle
    distance: np.ndarray  # from that cycle, in units
    recurs: np.ndarray  # its nearest return is late, as on a torus and not on an orbit that creeps
    rests: np.ndarray

    @classmethod
    def none(cls, cells: int) -> "Returns":
        """Return those of orbits that have not been watched, and so may yet recur."""
        never = np.zeros(cells, bool)
        return cls(period=np.zeros(cells, int), distance=np.zeros(cells), recurs=~never, rests=never)


class Watch(NamedTuple):
    """This says how an orbit is watched after a window."""

    steps: int
    longest: int  # steps, for an orbit with a zero exponent that has not yet recurred, as near a mode locking
    max_period: int
    loosely: bool  # no more steps will follow, so an orbit that is still some way from its cycle has reached it


def _returns_of(residuals: np.ndarray, rate: np.ndarray, forcing: np.ndarray, watch: Watch) -> Returns:
    """Return what the residual after each step shows."""
    early, late = np.split(residuals, [len(residuals) // limit.LATE_RETURN])
    nearest, found = np.array([part.min(axis=0, initial=np.inf) for part in (early, late)]), Returns.none(len(rate))
    if len(near := np.flatnonzero(nearest.min(axis=0) <= limit.NEAR)):
        for whole, own in zip(found, _cycles_of(residuals[:, near], rate[near], forcing[near], watch), strict=True):
            whole[near] = own
    return found._replace(recurs=nearest[1] < nearest[0])


def _cycles_of(residuals: np.ndarray, rate: np.ndarray, forcing: np.ndarray, watch: Watch) -> Returns:
    """Find the least period after which each orbit returns.

    A residual r after p steps puts an orbit that contracts at `rate` within r/(1 - exp(p·rate)) of a cycle. Points
    that are little farther apart than that are one, so an orbit that still alternates round a point has period 1.
    """
    steps = np.arange(1, min(len(residuals), watch.max_period) + 1)[:, None]
    seasons = forcing[:1] if np.all(forcing == forcing[0]) else forcing
    allowed = np.where(steps % seasons == 0, residuals[: len(steps)], np.inf)
    contraction = np.maximum(-np.expm1(steps * rate), 0)
    floor = np.clip(limit.FLOORS * _EPS / contraction[0], limit.AT_REST * _EPS, limit.NEGLIGIBLE**1.5)
    floor = np.where(contraction[0] > 0, floor, limit.AT_REST * _EPS)
    # Where an orbit contracts, however slowly, even a residual near rounding tells its distance.
    neutral = ~(rate < -limit.OBLIQUE * limit.NEUTRAL)
    distance = np.fmin.reduce(np.where((allowed <= floor) & neutral, 0, allowed / contraction), axis=0)
    same = np.maximum(limit.OBLIQUE * distance, floor)
    period, nearly = ((allowed <= tolerance).argmax(axis=0) + 1 for tolerance in (same, limit.OBLIQUE * same))
    reached = (distance <= (limit.NEAR if watch.loosely else limit.RETURN["float64"])) & (period == nearly)
    return Returns(
        period=np.where(reached, period, 0),
        distance=np.where(reached, distance, 0),
        recurs=reached,
        rests=residuals.max(axis=0) <= floor,
    )


def watched(system: LargeSystem, at: Position, known: Underway, verdict: Verdict, watch: Watch) -> Returns:
    """Watch all orbits briefly, and then at length those that are neither chaotic nor on a short cycle."""

    def over(cells: np.ndarray, own: Watch) -> Returns:
        residuals = system.residuals(at.some(cells), own.steps, known.units_of_a_return[:, cells])
        return _returns_of(residuals, verdict.rates.late[cells], known.forcing[cells], own)

    found = over(np.arange(len(known.cells)), watch._replace(steps=min(_BRIEF, watch.steps), loosely=False))

    def again(cells: np.ndarray, steps: int) -> None:
        if len(cells):
            for whole, values in zip(found, over(cells, watch._replace(steps=steps)), strict=True):
                whole[cells] = values

    again(np.flatnonzero(~verdict.expanding & (found.period == 0)), watch.steps)
    if watch.longest > watch.steps:
        hopeful = ~found.recurs & (found.period == 0)
        again(np.flatnonzero((verdict.regime == Regime.QUASIPERIODIC) & hopeful), watch.longest)
    return found


def repeats(growth: Growth) -> np.ndarray:
    """Tell whether the second half of a window has ended with the range with which it began."""
    ends = np.stack([growth.low, growth.high])
    middle, last = ends[:, ends.shape[1] // 2], ends[:, -1]
    return (np.abs(middle - last) <= limit.NEGLIGIBLE * np.abs(last).max(axis=0)).all(axis=(0, 1))
