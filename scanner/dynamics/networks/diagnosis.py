"""Diagnose a large system's window: add its subspace, its returns and its dead states to the verdict."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runner import Position

from scanner.cube.format import Reason, Regime
from scanner.dynamics import thresholds as limit
from scanner.dynamics.lyapunov import verdict as rules
from scanner.dynamics.lyapunov.spans import Span
from scanner.dynamics.networks.cell_info import CellInfo
from scanner.dynamics.networks.returns import Returns, Watch, find_returns
from scanner.dynamics.networks.subspaces import confined, dead_states, has_equal_nodes, nodes_part, zeros_would_grow
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.networks.window import PARTS, Window, run_window


class WindowRun(NamedTuple):
    """Some cells that have just had a window."""

    start: Position
    end: Position
    info: CellInfo
    window: Window

    def some(self, cells: np.ndarray) -> "WindowRun":
        return WindowRun(self.start.some(cells), self.end.some(cells), self.info.some(cells), self.window.some(cells))

    @property
    def movable(self) -> np.ndarray:
        return self.info.movable(self.end)


class ZeroCauses(NamedTuple):
    """The ways in which a map's step can take a living population to exactly zero."""

    branches: bool  # such as max(0, …)
    underflows: bool  # in one step, as an exponential can


class WindowPlan(NamedTuple):
    span: Span
    watch: Watch | None  # None under noise, where no cycles are sought
    last: bool
    may_nudge: bool
    zero_causes: Callable[[], ZeroCauses]
    cut_off: Callable[[WindowRun], np.ndarray]  # gives the entries of the state that no longer depend on the start


class Diagnosis(NamedTuple):
    regime: np.ndarray
    reason: np.ndarray
    period: np.ndarray
    spectrum: np.ndarray
    error: np.ndarray
    dimension: np.ndarray
    dead: np.ndarray  # (state, cell)
    captured: np.ndarray  # a locally constant branch holds some states at zero
    repelled: np.ndarray  # the orbit lies exactly on a set that repels, and was not captured
    settled: np.ndarray

    def some(self, cells: np.ndarray) -> "Diagnosis":
        return Diagnosis(*(part[..., cells] for part in self))


def _verdict(run: WindowRun, plan: WindowPlan, returns: Returns, inside: np.ndarray | None = None) -> rules.Verdict:
    circumstances = rules.Circumstances(
        span=plan.span,
        start=run.start.time,
        last=plan.last,
        eps=float(np.finfo(float).eps),
        ignored=run.info.tallies,
        circular=run.info.circular,
        forced=run.info.forcing == np.inf,
        noisy=plan.watch is None,
        watched=rules.Watched(recurs=returns.recurs, rests=returns.rests),
    )
    return rules.judge(run.window.evidence(inside), circumstances, np)


def _could_be_invaded(system: LargeSystem, run: WindowRun, positive: np.ndarray, steps: int) -> np.ndarray:
    """Tell whether populations that are zero would grow. The window's exponents show that, if they were zero in it."""
    invaded = ((run.end.state == 0) & (positive | (run.start.state != 0))).any(axis=(0, 1))
    if len(cells := np.flatnonzero(invaded)):
        invaded[cells] = zeros_would_grow(system, run.end.some(cells), steps)
    return invaded


def _would_desynchronise(system: LargeSystem, run: WindowRun, positive: np.ndarray, steps: int) -> np.ndarray:
    """Tell whether nodes that are equal would part. For complete synchrony, the transverse exponent may say so."""
    known = (run.window.sync_error == 0) & np.isfinite(run.info.transverse)
    parted = known & (run.info.transverse * steps > limit.E_FOLDS)
    cells = np.flatnonzero(positive & ~known)
    cells = cells[has_equal_nodes(run.end.state[..., cells], run.info.units[:, cells])]
    if len(cells):
        tried = run.some(cells)
        parted[cells] = nodes_part(system, tried.end, tried.info.units, tried.movable, steps)
    return parted


def _repulsion(system: LargeSystem, run: WindowRun, plan: WindowPlan, positive: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return which orbits lie in a subspace that repels, which were captured there, and the doubt about each.

    A doubt is the reason why a population that would grow is zero, if that leaves the regime open, and otherwise 0.
    """
    invaded = _could_be_invaded(system, run, positive, plan.span.steps)
    repelled = invaded | _would_desynchronise(system, run, positive & ~invaded, plan.span.steps)
    fallen = (run.end.state == 0) & (run.info.peak > 0) & ~run.info.circular & run.movable
    captured = np.zeros_like(repelled)
    doubt = np.zeros(len(repelled), int)
    if len(cells := np.flatnonzero(invaded & fallen.any(axis=(0, 1)))):
        causes = plan.zero_causes()
        cut = np.zeros(len(cells), bool)
        if causes.branches:
            cut = (plan.cut_off(run.some(cells)) & fallen[..., cells]).any(axis=(0, 1))
        captured[cells] = cut & (not causes.underflows)
        everywhere = fallen[..., cells].all(axis=0).any(axis=0)
        lost = Reason.UNDERFLOW if causes.underflows else Reason.ROUNDING
        # A branch and an underflow leave the same zero, so a map with both may have been captured or not.
        doubt[cells] = np.where(everywhere & ~captured[cells], np.where(cut, Reason.REPELLING, lost), 0)
    return repelled & ~captured, captured, doubt


def _within_subspace(
    system: LargeSystem, run: WindowRun, span: Span, cells: np.ndarray, dead: np.ndarray, captured: np.ndarray
) -> tuple[WindowRun, np.ndarray]:
    """Give some `cells` the exponents of a window with confined tangents. Also return which exponents are inside."""
    inside = np.ones(run.window.plain.shape, bool)
    if not len(cells):
        return run, inside
    units = run.info.units[:, cells]
    at, tangents, rank = confined(system, run.end.some(cells), units, dead[:, cells], run.window.still[:, cells])
    window = run_window(system, at, span, tangents)
    within = np.arange(system.exponents)[:, None] < rank
    pinned = captured[cells] & ~within
    plain, weighted = (np.where(pinned, -np.inf, rates) for rates in (window.plain, window.weighted))
    inside[:, cells] = within | pinned | (rank == 0)
    window = run.window.with_exponents(cells, window._replace(plain=plain, weighted=weighted))
    return run._replace(window=window), inside


def _has_steady_range(window: Window) -> np.ndarray:
    """Tell whether the second half of a window has ended with the range with which it began."""
    ranges = np.stack([window.low, window.high])
    middle, last = ranges[:, PARTS // 2], ranges[:, -1]
    return (np.abs(middle - last) <= limit.NEGLIGIBLE * np.abs(last).max(axis=0)).all(axis=(0, 1))


def _with_cycles(diagnosis: Diagnosis, rates: rules.SubspaceRates, window: Window, steps: int) -> Diagnosis:
    """Give the orbits that have returned the regime and the exponents of their cycles."""
    returned = diagnosis.period > 0
    # Chaos that has just ended on a cycle has left an exponent that is not the cycle's.
    ended = returned & (rates.late * steps > limit.E_FOLDS) & ~_has_steady_range(window)
    cyclic = returned & ~np.isnan(window.plain[0]) & ~ended
    period = np.where(cyclic, diagnosis.period, diagnosis.regime == Regime.FIXED)
    # A cycle that was reached within the window has had the time to show only a part of its exponent.
    precise = rates.weighted_error <= limit.THIN * np.abs(rates.late) + limit.PRECISE / steps
    repelling = cyclic & (rates.late > np.maximum(limit.SIGNIFICANT * rates.weighted_error, limit.NEGLIGIBLE))
    return diagnosis._replace(
        regime=rules.regime_with(period, np.where(ended, Regime.UNDECIDED, diagnosis.regime), np),
        period=period,
        spectrum=np.where(cyclic, rules.in_descending_order(np, window.weighted[2])[0], diagnosis.spectrum),
        error=np.where(cyclic, rates.weighted_error, diagnosis.error),
        repelled=diagnosis.repelled | repelling,
        settled=np.where(cyclic, precise, diagnosis.settled & ~ended),
    )


def _small_states(run: WindowRun, returns: Returns) -> np.ndarray:
    """Return the states that are negligible in the second half, or still shrink towards a cycle on which they are."""
    sizes = run.window.sizes
    negligible = sizes[PARTS // 2 :].max(axis=0) <= limit.NEGLIGIBLE * run.info.peak
    shrinking = (np.diff(sizes, axis=0) < 0).all(axis=0)
    near = np.abs(run.end.state).max(axis=0) <= np.minimum(limit.OBLIQUE * returns.distance, limit.THIN) * run.info.peak
    return negligible | (shrinking & near & (returns.period > 0))


def _is_fading(run: WindowRun, dead: np.ndarray) -> np.ndarray:
    """Tell whether a state has shrunk all through the window, to less than half, and is not yet seen to die out."""
    sizes = run.window.sizes
    shrinking = (np.diff(sizes, axis=0) < 0).all(axis=0) & (2 * sizes[-1] < sizes[0])
    return (shrinking & ~dead & ~run.info.circular & ~run.info.tallies).any(axis=0)


def diagnose(system: LargeSystem, run: WindowRun, plan: WindowPlan) -> Diagnosis:
    """Judge the window, and again with confined tangents for the orbits that keep to a subspace."""
    steps = plan.span.steps
    returns = Returns.unwatched(len(run.info.cells))
    unconfined = _verdict(run, plan, returns)
    repelled, captured, doubt = _repulsion(system, run, plan, unconfined.positive)
    dead = dead_states(system, run.end, run.info, _small_states(run, returns))
    may_nudge = plan.may_nudge & run.movable.any(axis=0)
    confine = captured | (repelled & (plan.last | ~may_nudge))
    if system.exponents > 1:  # the exponents across a subspace that attracts would count towards the dimension
        equal = has_equal_nodes(run.end.state, run.info.units, exactly=False)
        in_subspace = equal | (dead | run.window.still).any(axis=0)
        confine |= in_subspace & ~repelled & (unconfined.rates.late * steps > -limit.FAINT)
    inner, inside = _within_subspace(system, run, plan.span, np.flatnonzero(confine), dead, captured)
    verdict = _verdict(inner, plan, returns, inside) if confine.any() else unconfined
    if plan.watch:
        returns = find_returns(system, run.end, run.info, verdict, plan.watch)
        verdict = _verdict(inner, plan, returns, inside)
        dead |= dead_states(system, run.end, run.info, _small_states(run, returns) & ~dead)
    diagnosis = Diagnosis(
        regime=verdict.regime,
        reason=verdict.reason,
        period=returns.period,
        spectrum=verdict.spectrum,
        error=verdict.error,
        dimension=np.zeros(len(run.info.cells)),
        dead=dead,
        captured=captured,
        repelled=repelled,
        settled=verdict.settled | np.isnan(run.window.plain[0]),
    )
    diagnosis = _with_cycles(diagnosis, verdict.rates, inner.window, steps)
    # An exponent across a subspace that repels is among the largest, and confined tangents may have missed it.
    missed = confine & repelled & (system.exponents < run.end.state[..., 0].size)
    nudgeable = diagnosis.repelled & may_nudge
    stuck = nudgeable & (diagnosis.period > 0)  # a cycle that repels is reported only where it may not be nudged
    why_undecided = np.where(doubt > 0, doubt, stuck * Reason.REPELLING)
    regime = np.where(why_undecided > 0, Regime.UNDECIDED, diagnosis.regime)
    return diagnosis._replace(
        regime=regime,
        reason=np.where(why_undecided > 0, why_undecided, diagnosis.reason),
        period=np.where(why_undecided > 0, 0, diagnosis.period),
        spectrum=np.where(missed, unconfined.spectrum, diagnosis.spectrum),
        dimension=_dimension(run, verdict, regime, steps),
        settled=diagnosis.settled & ~_is_fading(run, dead) & ~nudgeable | (doubt == Reason.REPELLING),
    )


def _dimension(run: WindowRun, verdict: rules.Verdict, regime: np.ndarray, steps: int) -> np.ndarray:
    """Return the dimension, or NaN where it needs more exponents than there are."""
    resting = ~np.ptp([run.window.low, run.window.high], axis=(0, 1)).any(axis=0)
    dimension = rules.attractor_dimension(verdict.spectrum, verdict.inside, regime, steps, resting, np)
    count = len(verdict.spectrum)
    return np.where((dimension < count) | (count == run.end.state[..., 0].size), dimension, np.nan)
