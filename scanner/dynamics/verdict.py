"""The regime of an orbit that has reached no cycle, judged against the error of its exponents."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from scanner_kernels.cellmap import Map
from scanner_kernels.linear import descending

from scanner.cube.format import Regime
from scanner.dynamics import cell as status
from scanner.dynamics.cell import Attractor, flag, on_circles
from scanner.dynamics.spans import BATCHES, FEW_STEPS, Span
from scanner.dynamics.window import Window

_SIGNIFICANT, _LIKELY = 3, 2  # standard errors
# Growth over a whole window, in e-folds:
E_FOLDS = 12  # more than shear or a passing transient can give
_FAINT = 3  # what passes for none once the steps are spent
_PRECISE = 0.4  # the largest error with which an exponent may be called zero
_NOTICEABLE = 0.1  # a second exponent with less is that of a neutral direction
_KEEPS_VOLUME = 0.05
_SHEAR = 1.4  # the most for an exponent times the tangent's age, which is 1 for growth in proportion to time
_CREEP, _STEADY_CREEP = (-3, -0.02), 0.1  # likewise for a decay as a power of time; and its change between the halves
_LASTING = 0.2  # the share of its exponent that chaos shows in each half; a transient shows none in the second
_ZERO = 1e-9  # an exponent that is zero whatever its error
_ROUNDING = 10  # units in the last place, for an exponent
_AT_REST = 100  # times that: the relative extent of a state that only rounding moves
# Shares of a state's extent by which its range may differ between the halves of the window:
_CHAOS_DRIFT, _CIRCLE_DRIFT = 0.9, 0.1
_RECORDS = 0.75  # the share of the batches in which a state that runs away sets a record


class Verdict(NamedTuple):
    regime: Array
    settled: Array  # more steps are unlikely to change it
    expanding: Array  # the largest exponent is positive beyond doubt
    growing: Array  # a state is steadily running away
    recurs: Array  # as closely as on a circle
    attractor: Attractor
    error: Array
    dimension: Array


class _Exponents(NamedTuple):
    """In descending order."""

    plain: Array
    errors: Array
    weighted: Array
    early: Array  # the largest weighted one in each half
    late: Array
    smooth_error: Array  # of the largest weighted one


def _exponents(window: Window, rounding: float) -> _Exponents:
    plain, errors = descending(window.plain, window.plain_error)
    weighted, (early, *_), (late, *_) = descending(window.weighted)[0]
    error = jnp.maximum(jnp.abs(early - late) / 2, jnp.abs(weighted[0] - (early + late) / 2)) + rounding
    return _Exponents(plain=plain, errors=errors, weighted=weighted, early=early, late=late, smooth_error=error)


def _recurrence(f: Map, window: Window, low: Array, high: Array, rounding: float) -> tuple[Array, Array, Array]:
    """The least drift of a moving state's range as a share of its extent, whether one runs away, and if none moves."""
    extent, (early_size, late_size) = high - low, jnp.maximum(-window.low, window.high)
    drift = jnp.abs(jnp.subtract(*window.low)) + jnp.abs(jnp.subtract(*window.high))
    moving = (extent > _AT_REST * rounding * jnp.maximum(-low, high)) & ~f.clock
    rising = (window.records >= _RECORDS * BATCHES) & (late_size - early_size > _CIRCLE_DRIFT * extent) & moving
    growing = on_circles(f, False, rising).any()
    return jnp.where(moving & ~growing, drift / extent, jnp.inf).min(), growing, ~moving.any()


def _is_neutral(rates: _Exponents, span: Span, last: Array) -> Array:
    """Whether the largest exponent is zero."""
    steps, size = span.steps, jnp.abs(rates.weighted[0])
    zero = (size <= _LIKELY * rates.smooth_error + _ZERO) & (rates.smooth_error * steps <= _PRECISE)
    # On a regular orbit of a map that keeps volume the tangent grows in proportion to time, so the rate is 1/age.
    aged = jnp.stack([rates.early * (span.warm + steps / 4), rates.late * (span.warm + 3 * steps / 4)])
    shear = (jnp.abs(rates.weighted.sum()) * steps <= _KEEPS_VOLUME) & ((aged >= 0) & (aged <= _SHEAR)).all()
    return zero | shear | last & (steps >= FEW_STEPS) & (size * steps <= _FAINT)


def _creeps(rates: _Exponents, span: Span, start: Array) -> Array:
    """On the way to a neutral cycle, tangents shrink as a power of the time, so the rate falls as 1/time."""
    early, late = (
        rates.early * (start + span.warm + span.steps / 4),
        rates.late * (start + span.warm + 3 * span.steps / 4),
    )
    return (late > _CREEP[0]) & (late < _CREEP[1]) & (jnp.abs(early - late) < -_STEADY_CREEP * late)


def _second(rates: _Exponents, steps: Array, last: Array) -> tuple[Array, Array]:
    """Whether a second exponent is positive, and whether more steps might yet show that."""
    if len(rates.plain) == 1:
        return jnp.bool_(False), jnp.bool_(False)
    rate, error = rates.plain[1], rates.errors[1]
    positive = (rate > jnp.where(last, _LIKELY, _SIGNIFICANT) * error) & (rate * steps > E_FOLDS)
    return positive, ~positive & (rate > -error) & (jnp.abs(rates.weighted[1]) * steps > _NOTICEABLE)


def judge(f: Map, window: Window, span: Span, start: Array, last: Array) -> Verdict:
    """`start` is the time at which the window began. `last` says that no more steps will follow."""
    rounding, low, high = _ROUNDING * float(jnp.finfo(f.dtype).eps), window.low.min(axis=0), window.high.max(axis=0)
    rates, (drift, growing, resting) = _exponents(window, rounding), _recurrence(f, window, low, high, rounding)
    rate, error = rates.plain[0], rates.errors[0]
    positive = (rate > _SIGNIFICANT * error) & (rate * span.steps > E_FOLDS)
    expanding = positive & (jnp.minimum(rates.early, rates.late) > _LASTING * rate)
    chaotic = expanding & (drift <= _CHAOS_DRIFT)
    circling = _is_neutral(rates, span, last) & (drift <= _CIRCLE_DRIFT) & ~chaotic & ~_creeps(rates, span, start)
    hyper, perhaps_hyper = _second(rates, jnp.asarray(span.steps), last)
    regular = jnp.where(circling, int(Regime.QUASIPERIODIC), int(Regime.UNDECIDED))
    driven: Any = False
    if f.clock.any():  # under a forcing that never repeats, an orbit that forgets its start reaches no cycle
        forgets = (f.forcing == jnp.inf) & (jnp.maximum(rates.early, rates.late) * span.steps < -_FAINT)
        driven = forgets & (resting | (drift <= _CIRCLE_DRIFT))
        regular = jnp.where(driven, jnp.where(resting, int(Regime.FIXED), int(Regime.QUASIPERIODIC)), regular)
    # Smooth weights help on regular orbits, and only add to the error on chaotic ones.
    rough = ~circling & (positive | ~(rates.smooth_error < error))
    smooth_error = jnp.maximum(rates.smooth_error, jnp.where(circling, jnp.abs(rates.weighted[0]) / 2, 0))
    spectrum = jnp.where(rough, rates.plain, rates.weighted)
    return Verdict(
        regime=jnp.where(chaotic, jnp.where(hyper, int(Regime.HYPERCHAOTIC), int(Regime.CHAOTIC)), regular),
        settled=circling | driven | (chaotic & ~perhaps_hyper),
        expanding=expanding,
        growing=growing,
        recurs=drift <= _CIRCLE_DRIFT,
        attractor=Attractor(spectrum=spectrum, low=low, high=high, mean=window.mean),
        error=jnp.where(rough, error, smooth_error),
        dimension=kaplan_yorke(jnp.where(circling & (jnp.abs(spectrum) * span.steps <= _FAINT), 0, spectrum)),
    )


def flags_of(verdict: Verdict, first: Array, last: Array) -> Array:
    # Most doubts about a first window concern a circle, and a second window settles those sooner than a search.
    contracts = verdict.attractor.spectrum[0] < -verdict.error
    return (
        flag(status.DOUBTFUL, ~verdict.settled)
        | flag(status.CIRCLING, verdict.regime == int(Regime.QUASIPERIODIC))
        | flag(status.CALM, ~verdict.expanding)
        | flag(status.SUSPECT, ~verdict.settled & ~verdict.expanding & (contracts | last | ~first))
    )


def kaplan_yorke(spectrum: Array) -> Array:
    """j + (λ1 + … + λj)/|λ(j+1)|, where j is the most exponents whose sum is not negative."""
    sums = jnp.cumsum(spectrum, axis=0)
    before = jnp.concatenate([jnp.zeros_like(sums[:1]), sums[:-1]])
    shares = jnp.where(sums >= 0, 1, jnp.where(before >= 0, before / jnp.abs(spectrum), 0))
    return jnp.where(jnp.isnan(spectrum).any(axis=0), jnp.nan, shares.sum(axis=0))
