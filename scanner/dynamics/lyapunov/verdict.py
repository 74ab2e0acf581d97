"""Decide the regime of an orbit, its dimension, and which of its states have died out.

Every kind of system is judged here. The stages call these functions for one cell, with `xp` as jax.numpy. A large
system calls them on the host, with NumPy and a last axis of cells. docs/methods.md has the table of the rules.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scanner_kernels.mathematics.linear import descending

from scanner.cube.format import Reason, Regime
from scanner.dynamics import thresholds as limit
from scanner.dynamics.lyapunov.spans import BATCHES, FEW_STEPS, Span


class Lulls(NamedTuple):
    """A lull is a run of batches in which the first tangent grew far less than it had done on average."""

    present: Any
    longest: Any  # of those that have ended

    def after(self, growth: Any, mean: Any, xp: Any) -> "Lulls":
        """Add a batch, with its growth and the mean growth of the batches so far."""
        calm = growth < limit.LASTING * mean
        return Lulls(
            present=xp.where(calm, self.present + 1, 0),
            longest=xp.where(calm, self.longest, xp.maximum(self.present, self.longest)),
        )


class Evidence(NamedTuple):
    """This is what one window has shown. The exponents are in the order of the tangents."""

    plain: Any  # exponents as plain time averages
    plain_error: Any  # their standard errors, by batch means
    weighted: Any  # (3, exponent): weighted Birkhoff averages over the window and over its two halves
    inside: Any  # for each exponent, whether it belongs to the subspace that the orbit keeps to
    low: Any  # (2, state): the range in each half
    high: Any
    rising: Any  # for each state, whether its magnitude set records all through the window
    lulls: Lulls


class Watched(NamedTuple):
    """This stands in for Newton's method where cycles are known only by their return, as in a large system."""

    recurs: Any  # the nearest return is late, as on a torus and not on an orbit that creeps towards a cycle
    rests: Any  # no node moves, which a range over all the nodes cannot show


class Circumstances(NamedTuple):
    """These say how a window was measured. They hold every difference that is meant between kinds of system."""

    span: Span
    start: Any  # the step at which the window began
    last: Any  # no more steps will follow
    eps: float  # of the precision in which it was measured
    ignored: Any  # the states that only count
    circular: Any  # the states that go round, and so cannot grow
    forced: Any  # what drives the orbit never repeats
    noisy: bool  # there are then no cycles and no tori, and an orbit that forgets its start is contracting
    watched: Watched | None = None
    hyperchaos: Any = True  # it is sought, where there is a second exponent


class OwnRates(NamedTuple):
    """These are the exponents in the orbit's subspace, in descending order."""

    plain: Any
    errors: Any
    weighted: Any
    early: Any  # the largest weighted one in each half
    late: Any
    smooth_error: Any  # of the largest weighted one
    volume: Any  # the sum of the weighted ones


class Verdict(NamedTuple):
    regime: Any
    reason: Any  # if the regime is undecided
    settled: Any  # more steps are unlikely to change it
    positive: Any  # the largest exponent is surely positive
    expanding: Any  # and has been so to the end of the window
    repelled: Any  # so is one across the orbit's subspace, or at a point where it rests
    sheared: Any  # the tangent grows in proportion to time, which only a volume could tell from weak chaos
    spectrum: Any  # all the exponents, in descending order
    inside: Any  # for each of those, 1 if it belongs to the subspace
    error: Any  # of the largest
    rates: OwnRates


class _Recurrence(NamedTuple):
    drift: Any  # of the range between the halves: the least over the moving states, as a share of each one's extent
    growing: Any  # a state grows on
    resting: Any  # none moves


def in_descending_order(xp: Any, keys: Any, *others: Any) -> tuple[Any, ...]:
    """Sort along the first axis, with NaN last."""
    if xp is not np:
        return descending(keys, *others)
    order = np.argsort(-keys, axis=0, kind="stable")
    return tuple(np.take_along_axis(rows, order, axis=0) for rows in (keys, *others))


def _total(xp: Any, terms: Any) -> Any:
    """Add along the first axis, in an order that does not depend on the number of cells."""
    return np.cumsum(terms, axis=0)[-1] if xp is np else terms.sum(axis=0)


def rates_of(xp: Any, seen: Evidence, eps: float) -> OwnRates:
    plain, errors = in_descending_order(xp, xp.where(seen.inside, seen.plain, -np.inf), seen.plain_error)
    whole, early, late = (in_descending_order(xp, xp.where(seen.inside, own, -np.inf))[0] for own in seen.weighted)
    error = xp.maximum(xp.abs(early[0] - late[0]) / 2, xp.abs(whole[0] - (early[0] + late[0]) / 2))
    annihilated = plain[0] == -np.inf
    return OwnRates(
        plain=plain,
        errors=xp.where(annihilated, 0, errors),
        weighted=whole,
        early=early[0],
        late=late[0],
        smooth_error=xp.where(annihilated, 0, error + limit.FLOORS * eps),
        volume=_total(xp, xp.where(seen.inside, seen.weighted[0], 0)),
    )


def _recurrence(xp: Any, seen: Evidence, given: Circumstances) -> _Recurrence:
    low, high = seen.low.min(axis=0), seen.high.max(axis=0)
    extent = high - low
    early_size, late_size = xp.maximum(-seen.low, seen.high)
    drift = xp.abs(seen.low[0] - seen.low[1]) + xp.abs(seen.high[0] - seen.high[1])
    moving = (extent > limit.AT_REST * given.eps * xp.maximum(-low, high)) & ~given.ignored
    rising = seen.rising & (late_size - early_size > limit.STEADY * extent) & moving
    growing = (rising & ~given.circular).any(axis=0)
    fading = late_size <= limit.NEGLIGIBLE * early_size
    resting = ~(moving & ~fading).any(axis=0)
    return _Recurrence(
        drift=xp.where(moving & ~growing, drift / extent, np.inf).min(axis=0),
        growing=growing,
        resting=resting | given.watched.rests if given.watched else resting,
    )


def _has_ended(lulls: Lulls, rate: Any, given: Circumstances) -> Any:
    """Tell whether the window ends in a lull that is far longer than any before it, as where chaos was a transient.

    One batch is enough to ask for a further window, but not to leave a cell undecided.
    """
    missing = lulls.present * rate * (given.span.steps / BATCHES)
    return (lulls.present > 2 * lulls.longest + given.last) & (missing > limit.FAINT)


def _aged(rates: OwnRates, span: Span) -> tuple[Any, Any]:
    """Return the largest exponent in each half, times the tangent's age there.

    On a regular orbit of a map that keeps volume the tangent grows in proportion to time, so both are 1.
    """
    return rates.early * (span.warm + span.steps * 0.25), rates.late * (span.warm + span.steps * 0.75)


def _is_neutral(xp: Any, rates: OwnRates, given: Circumstances) -> Any:
    """Tell whether the largest exponent is zero."""
    span, rate = given.span, rates.weighted[0]
    precise = rates.smooth_error * span.steps <= limit.PRECISE
    zero = precise & (xp.abs(rate) <= limit.LIKELY * rates.smooth_error + limit.NEUTRAL)
    faint = given.last & (span.steps >= FEW_STEPS) & (xp.abs(rate) * span.steps <= limit.FAINT)
    if given.watched:  # a faint contraction may be towards a cycle, which no solver has ruled out
        faint &= rate >= -limit.SIGNIFICANT * rates.smooth_error
    early, late = _aged(rates, span)
    sheared = (xp.minimum(early, late) >= 0) & (xp.maximum(early, late) <= limit.SHEAR)
    sheared &= xp.abs(rates.volume) * span.steps <= limit.NOTICEABLE
    # On the way to a neutral cycle, tangents shrink as a power of the time, so the rate falls as 1/time.
    early += rates.early * given.start
    late += rates.late * given.start
    creeps = (late > limit.CREEP[0]) & (late < limit.CREEP[1]) & (xp.abs(early - late) < -limit.STEADY * late)
    neutral = (zero | sheared | faint) & ~creeps
    return neutral & (given.watched.recurs | given.forced) if given.watched else neutral


def _second(xp: Any, rates: OwnRates, given: Circumstances) -> tuple[Any, Any]:
    """Return whether a second exponent is positive, and whether more steps might yet show that."""
    if len(rates.plain) == 1:
        return xp.asarray(False), xp.asarray(False)
    rate, error, steps = rates.plain[1], rates.errors[1], given.span.steps
    positive = (rate > xp.where(given.last, limit.LIKELY, limit.SIGNIFICANT) * error) & (rate * steps > limit.E_FOLDS)
    possible = ~positive & (rate > -error) & (xp.abs(rates.weighted[1]) * steps > limit.NOTICEABLE)
    return positive & given.hyperchaos, possible & given.hyperchaos


def _first_of(xp: Any, cases: dict[Any, Any], otherwise: int) -> Any:
    """Return the code of the first case that holds."""
    code: Any = np.int64(otherwise)
    for own, condition in reversed(cases.items()):
        code = xp.where(condition, np.int64(own), code)
    return code


def _calm_regimes(
    xp: Any, seen: Evidence, rates: OwnRates, moves: _Recurrence, given: Circumstances
) -> dict[Regime, Any]:
    """Return the conditions of the regimes that are not chaos, for an orbit that has reached no cycle."""
    if given.noisy:
        sure = rates.plain[0] < -limit.SIGNIFICANT * rates.errors[0] - limit.NEUTRAL
        return {Regime.CONTRACTING: sure & seen.inside.any(axis=0)}
    steady, driven = moves.drift <= limit.STEADY, given.forced & _forgets(xp, rates, given)
    return {
        Regime.FIXED: driven & moves.resting,
        Regime.QUASIPERIODIC: steady & (driven | _is_neutral(xp, rates, given)),
    }


def _forgets(xp: Any, rates: OwnRates, given: Circumstances) -> Any:
    return xp.maximum(rates.early, rates.late) * given.span.steps < -limit.FAINT


def judge(seen: Evidence, given: Circumstances, xp: Any = jnp) -> Verdict:
    """Classify an orbit that has reached no cycle. Only the exponents in its own invariant subspace count."""
    rates, moves, steps = rates_of(xp, seen, given.eps), _recurrence(xp, seen, given), given.span.steps
    rate, error = rates.plain[0], rates.errors[0]
    positive = (rate > limit.SIGNIFICANT * error) & (rate * steps > limit.E_FOLDS)
    lasting = (xp.minimum(rates.early, rates.late) > limit.LASTING * rate) & ~_has_ended(seen.lulls, rate, given)
    expanding = positive & lasting
    chaotic = expanding & (moves.drift <= limit.RECURRENT)
    hyper, perhaps_hyper = _second(xp, rates, given)
    regimes = {Regime.HYPERCHAOTIC: chaotic & hyper, Regime.CHAOTIC: chaotic}
    regime = _first_of(xp, regimes | _calm_regimes(xp, seen, rates, moves, given), Regime.UNDECIDED)
    long_cycle = _forgets(xp, rates, given) & (moves.drift <= limit.STEADY) & (steps >= FEW_STEPS) & (not given.noisy)
    reasons = {
        Reason.NO_DERIVATIVE: xp.isnan(seen.plain[0]),
        Reason.DRIFTING: moves.growing,
        Reason.LONG_CYCLE: long_cycle,
        Reason.REPELLING: expanding & moves.resting,
    }
    # Smooth weights help on regular orbits, and only add to the error on chaotic and on noisy ones.
    circling = (regime == int(Regime.QUASIPERIODIC)) & ~_forgets(xp, rates, given)
    rough = given.noisy | (~circling & (positive | ~(rates.smooth_error < error)))
    smooth_error = xp.maximum(rates.smooth_error, xp.where(circling, xp.abs(rates.weighted[0]) / 2, 0))
    spectrum, inside = in_descending_order(xp, xp.where(rough, seen.plain, seen.weighted[0]), seen.inside.astype(float))
    return Verdict(
        regime=regime,
        reason=_first_of(xp, reasons, Reason.TOO_FEW_STEPS),
        settled=(regime != int(Regime.UNDECIDED)) & ~(chaotic & perhaps_hyper),
        positive=positive,
        expanding=expanding,
        repelled=(~seen.inside & (seen.plain * steps > limit.E_FOLDS)).any(axis=0) | (expanding & ~chaotic),
        sheared=xp.maximum(*(xp.abs(own - 1) for own in _aged(rates, given.span))) <= limit.SHEAR - 1,
        spectrum=spectrum,
        inside=inside,
        error=xp.where(rough, error, smooth_error),
        rates=rates,
    )


def regime_with(period: Any, regime: Any, xp: Any = jnp) -> Any:
    """Return the regime of the cycle that an orbit has reached, or for the period 0 that of its window."""
    return xp.where(period > 0, xp.where(period == 1, int(Regime.FIXED), int(Regime.PERIODIC)), regime)


def kaplan_yorke(spectrum: Any, xp: Any = jnp) -> Any:
    """Return j + (λ₁ + … + λⱼ)/|λⱼ₊₁|, where j is the most exponents whose sum is not negative."""
    sums = xp.cumsum(spectrum, axis=0)
    before = xp.concatenate([xp.zeros_like(sums[:1]), sums[:-1]])
    shares = xp.where(sums >= 0, 1, xp.where(before >= 0, before / xp.abs(spectrum), 0))
    return xp.where(xp.isnan(spectrum).any(axis=0), np.nan, _total(xp, shares))


def dimension_of(spectrum: Any, inside: Any, regime: Any, steps: Any, resting: Any, xp: Any = jnp) -> Any:
    """Return the dimension of an attractor, from the exponents `inside` its subspace that so many `steps` gave."""
    neutral = (regime == int(Regime.QUASIPERIODIC)) & (xp.abs(spectrum) * steps <= limit.FAINT)
    (own,) = in_descending_order(xp, xp.where(inside != 0, xp.where(neutral, 0, spectrum), -np.inf))
    cyclic = (regime == int(Regime.FIXED)) | (regime == int(Regime.PERIODIC))
    return xp.where(cyclic | resting, 0, kaplan_yorke(own, xp))


def has_died_out(small: Any, image: Any, image_of_half: Any, rounding: Any, xp: Any = jnp) -> Any:
    """Return those `small` states that are so near zero that half of them gives half, and not at a low equilibrium."""
    return small & (xp.abs(image - 2 * image_of_half) <= limit.NEAR * xp.abs(image) + rounding)
