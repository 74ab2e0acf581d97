"""Gather all that the verdict on a large system's window needs: its subspace, its returns and its dead states."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scanner_kernels.network.runs import Position

from scanner.cube.format import Reason, Regime
from scanner.dynamics import thresholds as limit
from scanner.dynamics.lyapunov.spans import Span
from scanner.dynamics.lyapunov.verdict import (
    Circumstances,
    Verdict,
    Watched,
    dimension_of,
    in_descending_order,
    judge,
    regime_with,
)
from scanner.dynamics.networks.growth import PARTS, Growth, growth_over
from scanner.dynamics.networks.returns import Returns, Watch, repeats, watched
from scanner.dynamics.networks.subspaces import (
    confined,
    dead_states,
    has_equal_nodes,
    is_invaded,
    nodes_part,
)
from scanner.dynamics.networks.system import LargeSystem
from scanner.dynamics.networks.underway import Underway


class Passed(NamedTuple):
    """These cells have just had a window. The cell axis is last."""

    mark: Position  # where it began
    at: Position  # where it ended
    known: Underway
    growth: Growth

    def some(self, cells: np.ndarray) -> "Passed":
        return Passed(self.mark.some(cells), self.at.some(cells), self.known.some(cells), self.growth.some(cells))

    @property
    def movable(self) -> np.ndarray:
        return self.known.movable(self.at)


class ZeroCauses(NamedTuple):
    """These are the ways in which a map's step can take a living population to exactly zero."""

    branches: bool  # such as max(0, …)
    underflows: bool  # in one step, as an exponential can


class Examination(NamedTuple):
    """This says how one window is examined."""

    span: Span
    watch: Watch | None  # None under noise, where no cycles are sought
    last: bool
    may_nudge: bool
    zero_causes: Callable[[], ZeroCauses]
    cut_off: Callable[[Passed], np.ndarray]  # the entries of the state that no longer depend on the start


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


class _Repulsion(NamedTuple):
    repelled: np.ndarray
    captured: np.ndarray
    doubt: np.ndarray  # why a population that would grow is zero, if that leaves the regime open; otherwise 0


def _verdict(passed: Passed, plan: Examination, inside: np.ndarray, returns: Returns) -> Verdict:
    circumstances = Circumstances(
        span=plan.span,
        start=passed.mark.time,
        last=plan.last,
        eps=float(np.finfo(float).eps),
        ignored=passed.known.tallies,
        circular=passed.known.circular,
        forced=passed.known.forcing == np.inf,
        noisy=plan.watch is None,
        watched=Watched(recurs=returns.recurs, rests=returns.rests),
    )
    return judge(passed.growth.evidence(inside), circumstances, np)


def _is_invaded(system: LargeSystem, passed: Passed, positive: np.ndarray, steps: int) -> np.ndarray:
    """Tell whether populations that are zero would grow. The window's exponents show that, if they were zero in it."""
    zero = passed.at.state == 0
    invaded = (zero & (positive | (passed.mark.state != 0))).any(axis=(0, 1))
    if len(cells := np.flatnonzero(invaded)):
        invaded[cells] = is_invaded(system, passed.at.some(cells), steps)
    return invaded


def _is_parted(system: LargeSystem, passed: Passed, positive: np.ndarray, steps: int) -> np.ndarray:
    """Tell whether nodes that are equal would part. For complete synchrony that may have been measured already."""
    known = passed.known
    measured = (passed.growth.sync_error == 0) & np.isfinite(known.transverse)
    parted = measured & (known.transverse * steps > limit.E_FOLDS)
    cells = np.flatnonzero(positive & ~measured)
    if len(cells := cells[has_equal_nodes(passed.at.state[..., cells], known.units[:, cells])]):
        own = passed.some(cells)
        parted[cells] = nodes_part(system, own.at, own.known.units, own.movable, steps)
    return parted


def _repulsion(system: LargeSystem, passed: Passed, plan: Examination, positive: np.ndarray) -> _Repulsion:
    """Find the orbits in a subspace that repels, and how their populations came to be zero."""
    known, zero = passed.known, passed.at.state == 0
    invaded = _is_invaded(system, passed, positive, plan.span.steps)
    repelled = invaded | _is_parted(system, passed, positive & ~invaded, plan.span.steps)
    fallen = zero & (known.peak > 0) & ~known.circular & passed.movable
    captured, doubt = np.zeros_like(repelled), np.zeros(len(repelled), int)
    if len(cells := np.flatnonzero(invaded & fallen.any(axis=(0, 1)))):
        causes, everywhere = plan.zero_causes(), fallen[..., cells].all(axis=0).any(axis=0)
        cut = np.zeros(len(cells), bool)
        if causes.branches:
            cut = (plan.cut_off(passed.some(cells)) & fallen[..., cells]).any(axis=(0, 1))
        captured[cells] = cut & (not causes.underflows)
        lost = Reason.UNDERFLOW if causes.underflows else Reason.ROUNDING
        # A branch and an underflow leave the same zero, so a map with both may have been captured or not.
        doubt[cells] = np.where(everywhere & ~captured[cells], np.where(cut, Reason.REPELLING, lost), 0)
    return _Repulsion(repelled=repelled & ~captured, captured=captured, doubt=doubt)


def _within_subspace(
    system: LargeSystem, passed: Passed, span: Span, cells: np.ndarray, dead: np.ndarray, captured: np.ndarray
) -> tuple[Passed, np.ndarray]:
    """Give some `cells` the exponents of a window with confined tangents. Also return which exponents are inside."""
    inside = np.ones(passed.growth.plain.shape, bool)
    if not len(cells):
        return passed, inside
    at, tangents, rank = confined(
        system, passed.at.some(cells), passed.known.units[:, cells], dead[:, cells], passed.growth.still[:, cells]
    )
    own, within = growth_over(system, at, span, tangents), np.arange(system.exponents)[:, None] < rank
    held = captured[cells] & ~within
    own = own._replace(plain=np.where(held, -np.inf, own.plain), weighted=np.where(held, -np.inf, own.weighted))
    inside[:, cells] = within | held | (rank == 0)
    return passed._replace(growth=passed.growth.with_exponents(cells, own)), inside


def _on_cycles(finding: Diagnosis, verdict: Verdict, returns: Returns, passed: Passed, plan: Examination) -> Diagnosis:
    """Return the finding with the cycles that the orbits have returned to, and their exponents."""
    rates, steps, growth = verdict.rates, plan.span.steps, passed.growth
    # Chaos that has just ended on a cycle has left an exponent that is not the cycle's.
    ended = (returns.period > 0) & (rates.late * steps > limit.E_FOLDS) & ~repeats(growth)
    cyclic = (returns.period > 0) & ~np.isnan(growth.plain[0]) & ~ended
    period = np.where(cyclic, returns.period, finding.regime == Regime.FIXED)
    # A cycle that was reached within the window has had the time to show only a part of its exponent.
    measured = rates.smooth_error <= limit.THIN * np.abs(rates.late) + limit.PRECISE / steps
    repelling = cyclic & (rates.late > np.maximum(limit.SIGNIFICANT * rates.smooth_error, limit.NEGLIGIBLE))
    return finding._replace(
        regime=regime_with(period, np.where(ended, Regime.UNDECIDED, finding.regime), np),
        period=period,
        spectrum=np.where(cyclic, in_descending_order(np, growth.weighted[2])[0], finding.spectrum),
        error=np.where(cyclic, rates.smooth_error, finding.error),
        repelled=finding.repelled | repelling,
        settled=np.where(cyclic, measured, finding.settled & ~ended),
    )


def _left_open(finding: Diagnosis, reason: np.ndarray) -> Diagnosis:
    """Return the finding with the cells undecided for which there is a `reason`."""
    return finding._replace(
        regime=np.where(reason > 0, Regime.UNDECIDED, finding.regime),
        reason=np.where(reason > 0, reason, finding.reason),
        period=np.where(reason > 0, 0, finding.period),
    )


def _small_states(passed: Passed, returns: Returns) -> np.ndarray:
    """Return the states that are negligible in the second half, or still shrink towards a cycle on which they are."""
    sizes, peak = passed.growth.sizes, passed.known.peak
    shrinking = (np.diff(sizes, axis=0) < 0).all(axis=0)
    near = np.abs(passed.at.state).max(axis=0) <= np.minimum(limit.OBLIQUE * returns.distance, limit.THIN) * peak
    return (sizes[PARTS // 2 :].max(axis=0) <= limit.NEGLIGIBLE * peak) | (shrinking & near & (returns.period > 0))


def _is_fading(passed: Passed, dead: np.ndarray) -> np.ndarray:
    """Tell whether a state has shrunk all through the window, to less than half, and is not yet seen to die out."""
    sizes = passed.growth.sizes
    shrinking = (np.diff(sizes, axis=0) < 0).all(axis=0) & (2 * sizes[-1] < sizes[0])
    return (shrinking & ~dead & ~passed.known.circular & ~passed.known.tallies).any(axis=0)


def examine(system: LargeSystem, passed: Passed, plan: Examination) -> Diagnosis:
    """Return what a window shows of each orbit."""
    count, steps = len(passed.known.cells), plan.span.steps
    returns = Returns.none(count)
    whole = _verdict(passed, plan, np.ones(passed.growth.plain.shape, bool), returns)
    held = _repulsion(system, passed, plan, whole.positive)
    dead = dead_states(system, passed.at, passed.known, _small_states(passed, returns))
    may_nudge = plan.may_nudge & passed.movable.any(axis=0)
    thin = held.captured | (held.repelled & (plan.last | ~may_nudge))
    if system.exponents > 1:  # the exponents across a subspace that attracts would count towards the dimension
        equal = has_equal_nodes(passed.at.state, passed.known.units, exactly=False)
        thin |= (
            (equal | (dead | passed.growth.still).any(axis=0))
            & ~held.repelled
            & (whole.rates.late * steps > -limit.FAINT)
        )
    inner, inside = _within_subspace(system, passed, plan.span, np.flatnonzero(thin), dead, held.captured)
    verdict = _verdict(inner, plan, inside, returns) if thin.any() else whole
    if plan.watch:
        returns = watched(system, passed.at, passed.known, verdict, plan.watch)
        verdict = _verdict(inner, plan, inside, returns)
        dead |= dead_states(system, passed.at, passed.known, _small_states(passed, returns) & ~dead)
    finding = Diagnosis(
        regime=verdict.regime,
        reason=verdict.reason,
        period=returns.period,
        spectrum=verdict.spectrum,
        error=verdict.error,
        dimension=np.zeros(count),
        dead=dead,
        captured=held.captured,
        repelled=held.repelled,
        settled=verdict.settled | np.isnan(passed.growth.plain[0]),
    )
    finding = _on_cycles(finding, verdict, returns, inner, plan)
    # An exponent across a subspace that repels is among the largest, and confined tangents may have missed it.
    across = thin & held.repelled & (system.exponents < passed.at.state[..., 0].size)
    finding = finding._replace(spectrum=np.where(across, whole.spectrum, finding.spectrum))
    nudgeable = finding.repelled & may_nudge
    stuck = nudgeable & (finding.period > 0)  # a cycle that repels stands only where it may not be nudged
    finding = _left_open(finding, np.where(held.doubt > 0, held.doubt, stuck * Reason.REPELLING))
    return finding._replace(
        dimension=_dimension(passed, verdict, finding.regime, steps),
        settled=finding.settled & ~_is_fading(passed, dead) & ~nudgeable | (held.doubt == Reason.REPELLING),
    )


def _dimension(passed: Passed, verdict: Verdict, regime: np.ndarray, steps: int) -> np.ndarray:
    """Return the dimension, or NaN where it needs more exponents than there are."""
    count, resting = len(verdict.spectrum), ~np.ptp([passed.growth.low, passed.growth.high], axis=(0, 1)).any(axis=0)
    dimension = dimension_of(verdict.spectrum, verdict.inside, regime, steps, resting, np)
    return np.where((dimension < count) | (count == passed.at.state[..., 0].size), dimension, np.nan)
