"""Measure a window and keep its verdict, with care where the fast way would leave the floating-point range."""

from math import log

import jax.numpy as jnp
from jax import Array, lax
from scanner_kernels.cellmap import Map
from scanner_kernels.stage import Count, Switch, choose, stage

from scanner.cube.format import Regime
from scanner.dynamics import cell as status
from scanner.dynamics.cell import Cell, Result, flag, has, move, units_of
from scanner.dynamics.spans import MOST_FOR_VOLUMES, Span
from scanner.dynamics.tangent import BASIS, STRETCH, VOLUMES
from scanner.dynamics.verdict import Verdict, judge
from scanner.dynamics.window import Window, run_window

_SAFE_GROWTH = {"float64": 320, "float32": 35}  # log growth in a block whose square is still a normal number
_SAFE_SPREAD = {"float64": 18, "float32": 6}  # in log growth: beyond it, the weakest direction is lost to rounding
_RARE_SPREAD = 10  # this much more in the worst block still leaves a mean over thousands of steps eight digits
# An orbit has run away if it still grows at the end, by this many e-folds in the window, this far beyond its start.
_RUNAWAY_GROWTH, _RUNAWAY = 3, 1e8
_SAME_RANGE = 0.01  # of the extent


def _is_unsafe(f: Map, window: Window, block: Array) -> Array:
    precision = f.dtype.name
    unsafe = jnp.maximum(-window.least, window.most).max() > _SAFE_GROWTH[precision]
    if f.size == MOST_FOR_VOLUMES:
        first, second, third = window.plain
        unsafe |= 2 * first - second - third > _SAFE_SPREAD[precision]
    elif f.size > MOST_FOR_VOLUMES:
        spread, stretch = jnp.ptp(window.plain), jnp.minimum(block, STRETCH[precision])
        # All that a block has beyond the usual spread may have come in one stretch.
        excess = window.most.max() - window.least.min() - spread * block
        unsafe |= spread * stretch + jnp.maximum(excess - _RARE_SPREAD, 0) > _SAFE_SPREAD[precision]
    return unsafe & jnp.isfinite(window.state).all()


@stage(wants=status.DOUBTFUL, long=True)
def measure(
    f: Map, cell: Cell, *, warm: Count, steps: Count, block: Count, first: Switch, last: Switch, runaway: Switch
) -> Cell:
    """`first` and `last` place the window among the cell's. With `runaway`, steady growth counts as an escape."""
    method = VOLUMES if f.size <= MOST_FOR_VOLUMES else BASIS
    window = run_window(f, method, cell.state, units_of(f, cell), warm, steps, block)
    judged = _take(f, cell, window, Span(warm=warm, steps=steps, block=block), first, last, runaway)  # type: ignore[arg-type]
    return choose(_is_unsafe(f, window, block), cell._replace(status=cell.status | status.UNSAFE), judged)


@stage(wants=status.UNSAFE)
def measure_carefully(
    f: Map, cell: Cell, *, warm: Count, steps: Count, block: Count, first: Switch, last: Switch, runaway: Switch
) -> Cell:
    """One step to a block.

    Exponents are -inf along a direction that the Jacobian annihilates, and NaN if it is not finite.
    """
    method, limits = VOLUMES if f.size <= 2 else BASIS, jnp.finfo(f.dtype)
    window = run_window(f, method, cell.state, units_of(f, cell), warm, steps, jnp.ones_like(block))
    least, most = window.least, window.most
    if method is VOLUMES:  # with the length goes the area
        least, most = lax.cummin(least), lax.cummax(most)

    def marked(exponents: Array) -> Array:
        return jnp.where(
            most > log(limits.max) - 1, jnp.nan, jnp.where(least < log(limits.tiny) + 1, -jnp.inf, exponents)
        )

    window = window._replace(plain=marked(window.plain), weighted=marked(window.weighted))
    return _take(f, cell, window, Span(warm=warm, steps=steps, block=block), first, last, runaway)  # type: ignore[arg-type]


def _take(f: Map, cell: Cell, window: Window, span: Span, first: Array, last: Array, runaway: Array) -> Cell:
    verdict = judge(f, window, span, last)
    seen, rate = verdict.attractor, verdict.attractor.spectrum[0]
    peak = jnp.where(jnp.isnan(seen.mean), jnp.nan, jnp.maximum(-seen.low, seen.high))
    far = peak.max() > _RUNAWAY * jnp.abs(cell.start).max()
    peak = jnp.where(runaway & verdict.growing & far & (rate * span.steps > _RUNAWAY_GROWTH), jnp.inf, peak)
    # Extra steps that decide nothing leave the values of the run that was asked for.
    kept = first | (verdict.regime != int(Regime.UNDECIDED))
    # Most doubts about a first window concern a circle, and a second window settles those sooner than a search.
    suspect = ~verdict.settled & ~verdict.expanding & ((rate < -verdict.error) | last | ~first)
    flags = (
        flag(status.DOUBTFUL, ~verdict.settled)
        | flag(status.CIRCLING, verdict.regime == int(Regime.QUASIPERIODIC))
        | flag(status.CALM, ~verdict.expanding)
        | flag(status.SUSPECT, suspect)
        | flag(status.NUDGED, has(cell, status.NUDGED) & ~kept)
    )
    cell = cell._replace(
        status=status.BOUNDED | status.MOVING | flags,
        mean=seen.mean,
        extent=seen.high - seen.low,
        result=choose(kept, _result(cell, verdict, window.state, span, first), cell.result),
    )
    return move(f, cell, window.state, peak, jnp.asarray(span.warm + span.steps))


def _result(cell: Cell, verdict: Verdict, final: Array, span: Span, first: Array) -> Result:
    """The final state stays that of an earlier window if the orbit had reached the same attractor by then."""
    before, now = cell.result.attractor, verdict.attractor
    same = (jnp.abs(before.low - now.low) + jnp.abs(before.high - now.high) <= _SAME_RANGE * (now.high - now.low)).all()
    result = cell.result._replace(regime=verdict.regime, attractor=now, error=verdict.error, noise=verdict.noise)
    moved = result._replace(final=final, mark=cell.state, lead=jnp.asarray(span.warm + span.steps, float))
    return choose(same & ~first & ~has(cell, status.NUDGED), result, moved)
