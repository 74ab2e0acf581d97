"""Measure a window and keep its verdict, with care where the fast way would leave the floating-point range."""

from math import log

import jax.numpy as jnp
from jax import Array, lax
from scanner_kernels.cellmap import Map
from scanner_kernels.stage import Count, choose, stage

from scanner.cube.format import Regime
from scanner.dynamics import cell as status
from scanner.dynamics.cell import Cell, Result, flag, has, move, units_of
from scanner.dynamics.confinement import is_confined, still_states
from scanner.dynamics.multipliers import WIDEST_SPREAD
from scanner.dynamics.spans import MOST_FOR_VOLUMES, Place, Span
from scanner.dynamics.tangent import BASIS, STRETCH, VOLUMES, Method, fine
from scanner.dynamics.verdict import Verdict, flags_of, judge
from scanner.dynamics.window import Window, run_window

_SAFE_GROWTH = {"float64": 320, "float32": 35}  # log growth in a block whose square is still a normal number
_SAFE_SPREAD = {"float64": 18, "float32": 6}  # in log growth: beyond it, the weakest direction is lost to rounding
_RARE_SPREAD = 10  # this much more in the worst block still leaves a mean over thousands of steps eight digits
# An orbit has run away if it still grows at the end, by this many e-folds in the window, this far beyond its start.
_RUNAWAY_GROWTH, _RUNAWAY = 3, 1e8
_SAME_RANGE = 0.01  # of the extent
_FLAT = 1e-5  # a contraction this slight may be the zero exponent of a circle or a counter


def _is_unsafe(f: Map, window: Window, block: Array) -> Array:
    precision = f.dtype.name
    unsafe = jnp.maximum(-window.least, window.most).max() > _SAFE_GROWTH[precision]
    if f.free == MOST_FOR_VOLUMES:
        first, second, third = window.plain
        unsafe |= 2 * first - second - third > _SAFE_SPREAD[precision]
    elif f.free > MOST_FOR_VOLUMES:
        spread, stretch = jnp.ptp(window.plain), jnp.minimum(block, STRETCH[precision])
        # All that a block has beyond the usual spread may have come in one stretch.
        excess = window.most.max() - window.least.min() - spread * block
        unsafe |= spread * stretch + jnp.maximum(excess - _RARE_SPREAD, 0) > _SAFE_SPREAD[precision]
    return unsafe & jnp.isfinite(window.state).all()


@stage(wants=status.DOUBTFUL, long=True)
def measure(f: Map, cell: Cell, *, warm: Count, steps: Count, block: Count, place: Count) -> Cell:
    """`place` holds the flags of `Place`."""
    method = VOLUMES if f.free <= MOST_FOR_VOLUMES else BASIS
    window = run_window(f, method, cell.state, units_of(f, cell), warm, steps, block)
    judged = _take(f, cell, window, Span(warm=warm, steps=steps, block=block), place)  # type: ignore[arg-type]
    return choose(_is_unsafe(f, window, block), cell._replace(status=cell.status | status.UNSAFE), judged)


def _step_by_step(f: Map, method: Method, cell: Cell, warm: Array, steps: Array) -> Window:
    """Exponents are -inf along a direction that the Jacobian annihilates. All are NaN if it is not finite."""
    window = run_window(f, method, cell.state, units_of(f, cell), warm, steps, jnp.ones_like(steps))
    limits, least = jnp.finfo(f.dtype), window.least
    if method is VOLUMES:  # with the length goes the area
        least = lax.cummin(least)

    def marked(exponents: Array) -> Array:
        lost = (window.most > log(limits.max) - 1).any()
        return jnp.where(lost, jnp.nan, jnp.where(least < log(limits.tiny) + 1, -jnp.inf, exponents))

    return window._replace(plain=marked(window.plain), weighted=marked(window.weighted))


@stage(wants=status.UNSAFE)
def measure_carefully(f: Map, cell: Cell, *, warm: Count, steps: Count, block: Count, place: Count) -> Cell:
    """One step to a block."""
    window = _step_by_step(f, VOLUMES if f.free <= 2 else BASIS, cell, warm, steps)
    judged = _take(f, cell, window, Span(warm=warm, steps=steps, block=block), place)  # type: ignore[arg-type]
    if f.free <= 2:
        return judged
    blurred = (window.plain.max() - window.least.min() > WIDEST_SPREAD) & jnp.isfinite(window.state).all()
    return choose(blurred, cell._replace(status=cell.status & ~status.UNSAFE | status.BLURRED), judged)


@stage(wants=status.BLURRED)
def measure_finely(f: Map, cell: Cell, *, warm: Count, steps: Count, block: Count, place: Count) -> Cell:
    """With every digit of the weakest direction."""
    window = _step_by_step(f, fine(f.free), cell, warm, steps)
    return _take(f, cell, window, Span(warm=warm, steps=steps, block=block), place)  # type: ignore[arg-type]


def _take(f: Map, cell: Cell, window: Window, span: Span, place: Array) -> Cell:
    first, last, runaway = (place & int(one) != 0 for one in (Place.FIRST, Place.LAST, Place.RUNAWAY))
    verdict = judge(f, window, span, cell.time, last)
    seen, rate = verdict.attractor, verdict.attractor.spectrum[0]
    peak = jnp.where(jnp.isnan(seen.mean), jnp.nan, jnp.maximum(-seen.low, seen.high))
    far = peak.max() > _RUNAWAY * jnp.abs(cell.start).max()
    peak = jnp.where(runaway & verdict.growing & far & (rate * span.steps > _RUNAWAY_GROWTH), jnp.inf, peak)
    noted = cell._replace(
        outset=cell.state,
        state=window.state,
        mean=seen.mean,
        extent=seen.high - seen.low,
        still=still_states(f, window, units_of(f, cell)),
    )
    confined = is_confined(f, noted) & (rate >= -verdict.error - _FLAT)
    # Extra steps that decide nothing leave the values of the run that was asked for.
    kept = first | confined | (verdict.regime != int(Regime.UNDECIDED))
    flags = flags_of(verdict, first, last) | flag(status.CONFINED, confined)
    # More steps will not give the fast trace a derivative.
    flags = jnp.where(jnp.isnan(rate) & (not f.careful), 0, flags) | flag(
        status.NUDGED, has(cell, status.NUDGED) & ~kept
    )
    result = choose(kept, _result(cell, verdict, window.state, span, place), cell.result)
    result = result._replace(
        slopeless=jnp.where(jnp.isnan(rate), 1, result.slopeless),
        dimension=jnp.where(
            kept & noted.still[: f.free].all() & (result.regime == int(Regime.UNDECIDED)), 0, result.dimension
        ),
    )
    cell = noted._replace(status=status.BOUNDED | status.MOVING | flags, result=result)
    return move(f, cell, window.state, peak, jnp.asarray(span.warm + span.steps))


def _result(cell: Cell, verdict: Verdict, final: Array, span: Span, place: Array) -> Result:
    """The final state stays that of an earlier window if the orbit had reached the same attractor by then."""
    before, now = cell.result.attractor, verdict.attractor
    same = (jnp.abs(before.low - now.low) + jnp.abs(before.high - now.high) <= _SAME_RANGE * (now.high - now.low)).all()
    result = cell.result._replace(
        regime=verdict.regime,
        attractor=now,
        error=verdict.error,
        dimension=verdict.dimension,
        since=cell.time + span.warm,
        until=cell.time + span.warm + span.steps,
    )
    moved = result._replace(final=final, mark=cell.state, lead=jnp.asarray(span.warm + span.steps, float))
    return choose(same & (place & int(Place.FIRST | Place.TRACED) == 0) & ~has(cell, status.NUDGED), result, moved)
