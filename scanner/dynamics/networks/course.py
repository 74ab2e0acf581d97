"""Run the schedule of a network: a transient, and then windows until each cell's regime is settled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runs import Position

from scanner.cube.format import Fields, Reason, Regime
from scanner.dynamics import thresholds as limit
from scanner.dynamics.lyapunov.spans import Span
from scanner.dynamics.networks.growth import Growth, growth_over
from scanner.dynamics.networks.regimes import (
    Judged,
    LeadingRates,
    Returns,
    dimension_of,
    judged,
    judged_under_noise,
    rates_of,
    returns_of,
)
from scanner.dynamics.networks.replays import Nudged, first_states, last_states, node_weights, seen
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.networks.windows import escape_bound, windows_of
from scanner.job.orbit import Orbit

_BRIEF = 64  # steps for which chaos is watched too, since an orbit on a repelling cycle has a positive exponent


class Underway(NamedTuple):
    """This is what is known of each cell that is still followed. The cell axis is last."""

    cells: np.ndarray
    forcing: np.ndarray  # the steps after which its clock starts again, or 1
    circumferences: np.ndarray
    transverse: np.ndarray
    bound: np.ndarray
    peak: np.ndarray  # of each state so far

    def some(self, cells: np.ndarray) -> "Underway":
        return Underway(*(part[..., cells] for part in self))


def _returns(
    system: LargeSystem, at: Position, known: Underway, rates: LeadingRates, steps: int, longest: int, last: bool
) -> Returns:
    """Watch all orbits briefly, and then at length those that are neither chaotic nor on a short cycle."""
    units = np.where(known.peak > 0, known.peak, 1)
    units[list(system.wrapped)] = known.circumferences.reshape(-1, len(known.cells))

    def watched(cells: np.ndarray, length: int, loosely: bool) -> Returns:
        residuals = system.residuals(at.some(cells), length, units[:, cells])
        return returns_of(residuals, rates.late[0, cells], known.forcing[cells], longest, loosely)

    found = watched(np.arange(len(known.cells)), min(_BRIEF, steps), False)
    if len(cells := np.flatnonzero(~rates.chaotic & (found.period == 0))):
        for whole, values in zip(found, watched(cells, steps, last), strict=True):
            whole[cells] = values
    return found


def _is_repelled(known: Underway, growth: Growth, rates: LeadingRates, verdict: Judged, span: Span) -> np.ndarray:
    """Tell whether an orbit keeps exactly to a set that repels: a cycle, synchrony, or the absence of a state."""
    absent = (known.peak == 0).any(axis=0)
    synchronous = (growth.sync_error == 0) & (known.transverse * span.steps > limit.E_FOLDS)
    return synchronous | (rates.positive & (absent | ((verdict.period > 0) & rates.repeats)))


def _unless_held(verdict: Judged, again: np.ndarray) -> Judged:
    """Leave undecided an orbit that has fallen back onto a repelling cycle after a nudge. Rounding holds it."""
    held = again & (verdict.period > 0)
    return verdict._replace(
        regime=np.where(held, Regime.UNDECIDED, verdict.regime),
        reason=np.where(held, Reason.ROUNDING, verdict.reason),
        period=np.where(held, 0, verdict.period),
    )


def _nudged(at: Position, peak: np.ndarray) -> Position:
    """Move each state a little towards zero, and one that is zero above it."""
    shares = limit.NUDGE * (0.5 + np.random.default_rng(at.time).random((*at.state.shape[:2], 1)))
    return at._replace(state=np.where(at.state == 0, shares * np.where(peak > 0, peak, 1), at.state * (1 - shares)))


def _statistics(system: LargeSystem, at: Position, growth: Growth, period: np.ndarray) -> Fields:
    """Return the range, the mean and the error of synchrony: over one period of a cycle, or else over the window."""
    found = np.array([growth.low.min(axis=0), growth.high.max(axis=0), growth.mean])
    sync_error = np.array(growth.sync_error)
    for steps in np.unique(period[period > 0]).tolist():
        own = at.some(cells := np.flatnonzero(period == steps))
        ((one, _),) = system.measure(own, system.fresh_tangents(own), steps, steps)
        found[..., cells], sync_error[cells] = (one.low, one.high, one.total / steps), one.spread / steps
    return dict(zip(("state_min", "state_max", "state_mean"), found, strict=True)) | {"sync_error": sync_error}


class Asked(NamedTuple):
    """This is what is asked of a network's cells, beside their regimes."""

    orbit: Orbit
    node: int | None = None  # whose states are kept, in place of the mean over all
    noisy: bool = False
    # Gives further fields of some cells from where their window began, or from a cycle with its period.
    measured: Callable[[Position, int], Fields] | None = None


class _Course:
    """This follows the cells of one tile, and gathers their fields."""

    def __init__(self, system: LargeSystem, wanted: Asked, nodes: int, cells: int) -> None:
        self.system, self.wanted, self.orbit = system, wanted, wanted.orbit
        self.weights = node_weights(nodes, wanted.node)
        self.nudges: list[Nudged] = []
        self.fields: Fields = {"regime": np.full(cells, Regime.DIVERGED, np.int8), "nudged": np.zeros(cells, np.int8)}

    def keep(self, cells: np.ndarray, fields: Fields) -> None:
        count = len(self.fields["regime"])
        for name, values in fields.items():
            if name == "snapshots" and len(cells) == count:  # they can be most of the memory, so they are not copied
                self.fields[name] = values
                continue
            if name not in self.fields:
                blank = np.nan if values.dtype.kind == "f" else 0
                self.fields[name] = np.moveaxis(np.full((count, *values.shape[:-1]), blank), 0, -1)
            self.fields[name][..., cells] = values

    def wait(self, at: Position, known: Underway, steps: int) -> tuple[Position, Underway]:
        """Move the orbits on, and drop those that escape. Only a bound of the user's is held against every step."""
        if self.orbit.escape and steps:
            growth = growth_over(self.system, at, Span(warm=0, steps=steps, block=1))
            at, known = at.moved(growth.state, steps), _with_peak(known, growth)
        else:
            at = self.system.advance(at, steps)
        kept = self.bounded(at, known)
        return at.some(kept), known.some(kept)

    def bounded(self, at: Position, known: Underway) -> np.ndarray:
        sizes = np.maximum(np.abs(at.state).max(axis=0), known.peak)
        within = np.delete(sizes <= known.bound, self.system.wrapped, axis=0).all(axis=0)
        return np.flatnonzero(within & np.isfinite(sizes).all(axis=0))

    def window(
        self, mark: Position, known: Underway, span: Span, watched: int, last: bool
    ) -> tuple[Position, Underway]:
        """Measure and judge a window, keep the fields of the cells that are done, and return the others."""
        system, orbit = self.system, self.orbit
        growth = growth_over(system, mark, span)
        at, known = mark.moved(growth.state, span.warm + span.steps), _with_peak(known, growth)
        kept = self.bounded(at, known)
        if not len(kept):
            return at.some(kept), known.some(kept)
        mark, at, known, growth = mark.some(kept), at.some(kept), known.some(kept), growth.some(kept)
        rates = rates_of(growth, span, system.wrapped)
        if self.wanted.noisy:
            verdict, repelled = judged_under_noise(rates, growth), np.zeros(len(kept), bool)
        else:
            returns = _returns(system, at, known, rates, watched, orbit.max_period, last)
            verdict = judged(rates, returns, span, known.forcing == np.inf, last)
            repelled = _is_repelled(known, growth, rates, verdict, span) & orbit.nudge
            verdict = _unless_held(verdict, repelled & (self.fields["nudged"][known.cells] > 0))
        done = (verdict.settled & ~repelled) | last
        if len(own := np.flatnonzero(done)):
            fields = self.described(at.some(own), growth.some(own), Judged(*(part[..., own] for part in verdict)))
            times = {"measured_from": at.time - span.steps, "measured_to": at.time}
            fields |= {name: np.full(len(own), float(time)) for name, time in times.items()}
            fields["final_step"] = np.fmod(at.time, known.forcing[own])
            self.keep(known.cells[own], fields | last_states(system, mark.some(own), at.time, orbit, self.weights))
        for period in np.unique(verdict.period[done]).tolist() if self.wanted.measured else ():
            own = np.flatnonzero(done & (verdict.period == period))
            first = at.some(own) if period else system.advance(mark.some(own), span.warm)
            self.keep(known.cells[own], self.wanted.measured(first, period) if self.wanted.measured else {})
        if len(own := np.flatnonzero(repelled & ~done)):
            self.nudges.append(nudge := Nudged(cells=known.cells[own], to=_nudged(at.some(own), known.peak[:, own])))
            at.state[..., own], self.fields["nudged"][nudge.cells] = nudge.to.state, 1
        return at.some(np.flatnonzero(~done)), known.some(np.flatnonzero(~done))

    def described(self, at: Position, growth: Growth, verdict: Judged) -> Fields:
        is_whole = len(verdict.spectrum) == at.state[..., 0].size
        return _statistics(self.system, at, growth, verdict.period) | {
            "regime": verdict.regime,
            "undecided_reason": verdict.reason,
            "period": verdict.period,
            "spectrum": verdict.spectrum,
            "lyapunov": verdict.spectrum[0],
            "lyapunov_error": verdict.error,
            "dimension": dimension_of(verdict.spectrum, verdict.regime, is_whole),
            "state_final": seen(at.state, self.weights),
        }


def _with_peak(known: Underway, growth: Growth) -> Underway:
    return known._replace(peak=np.maximum(known.peak, np.maximum(-growth.low, growth.high).max(axis=0)))


def follow_network(system: LargeSystem, start: Position, given: Underway, wanted: Asked) -> Fields:
    """Return the fields of some cells, with the cell axis last. Those that no cell has a value for are left out."""
    course, orbit = _Course(system, wanted, len(start.state), len(given.cells)), wanted.orbit
    at, known, windows = start, given, windows_of(orbit, system.exponents)[: 1 if wanted.noisy else None]
    for number, (wait, span) in enumerate(windows, 1):
        at, known = course.wait(at, known, wait) if len(known.cells) else (at, known)
        watched = min(max(orbit.max_period, limit.APPROACH_STEPS * number), span.steps)
        at, known = course.window(at, known, span, watched, number == len(windows)) if len(known.cells) else (at, known)
    traced = first_states(system, start, orbit.trace, course.nudges, course.weights) if orbit.trace else {}
    return course.fields | traced


def at_the_start(
    start: Position, orbit: Orbit, forcing: np.ndarray, circumferences: np.ndarray, transverse: np.ndarray
) -> Underway:
    peak = np.abs(start.state).max(axis=0)
    return Underway(
        cells=np.arange(len(forcing)),
        forcing=forcing,
        circumferences=circumferences,
        transverse=transverse,
        bound=escape_bound(start, orbit),
        peak=peak,
    )
