"""Measure a window and keep its verdict. A cell that long blocks cannot serve is measured step by step."""

from collections.abc import Callable
from functools import partial
from math import log
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.stages.cellmap import Map, as_vector
from scanner_kernels.stages.stage import Count, Stage, Switch, choose

from scanner.cube.format import Regime
from scanner.dynamics import thresholds as limit
from scanner.dynamics.cell import Cell, Flag, Glimpse, Result, Statistics, flag, has, is_circle, move, units_of
from scanner.dynamics.invariant.counters import counting, is_forced
from scanner.dynamics.lyapunov.spans import MOST_FOR_VOLUMES, STRETCH, Span
from scanner.dynamics.lyapunov.tangent import BASIS, LEADING, STEPWISE, VOLUMES, Method
from scanner.dynamics.lyapunov.verdict import Circumstances, Verdict, judge
from scanner.dynamics.lyapunov.window import Window, run_window
from scanner.dynamics.noise.dice import MapAtStep
from scanner.job.tables.fields import OF_WEAK_EXPONENTS
from scanner.job.tables.orbit import Orbit

_AFTER_A_WINDOW = Flag.MOVING | Flag.WAITING | Flag.UNSURVEYED | Flag.UNSETTLED | Flag.SUSPECT | Flag.LANDED


class WindowPlan(NamedTuple):
    span: Span
    last: Any  # no further window will follow
    hyperchaos: Any  # it is sought
    may_nudge: Any = False
    first: Any = 0  # the step at which it begins, which only noise needs to know


Follow = Callable[[MapAtStep, Cell, WindowPlan], tuple[Cell, Window]]


def _is_unsafe(f: Map, window: Window, block: Array) -> Array:
    """Return whether a block left the floating-point range, lost its weakest direction, or left its subspace."""
    precision, dwindling, seen = f.dtype.name, f.among(f.structure.dwindling), window.evidence
    unsafe = (jnp.maximum(-window.least, window.most).max() > limit.SAFE_GROWTH[precision]) | (window.leak > limit.LEAK)
    if len(seen.plain) == MOST_FOR_VOLUMES:
        unsafe |= 3 * seen.plain.max() - seen.plain.sum() > limit.SAFE_SPREAD[precision]
    elif len(seen.plain) > MOST_FOR_VOLUMES:
        spread, stretch = jnp.ptp(seen.plain), jnp.minimum(block, STRETCH[precision])
        # All that a block has beyond the usual spread may have come in one stretch. One block may lose more digits.
        excess = window.most.max() - window.least.min() - spread * block - limit.E_FOLDS
        unsafe |= spread * stretch + jnp.maximum(excess, 0) > limit.SAFE_SPREAD[precision]
    # A state that came back from the subnormal numbers within a block has lost digits, and must be seen to underflow.
    # The end of that block has glimpsed it at less than their square root, or else its growth was not safe.
    ends = jnp.abs(jnp.concatenate([seen.low, seen.high]))
    least = jnp.where(ends > 0, ends, np.inf).min(axis=0)
    came_back = (least < np.sqrt(jnp.finfo(f.dtype).tiny)) & (jnp.abs(window.state) * limit.NEGLIGIBLE > least)
    unsafe |= (came_back & dwindling).any()
    return unsafe & jnp.isfinite(window.state).all()


def in_blocks(at: MapAtStep, cell: Cell, plan: WindowPlan, method: Method | None = None) -> tuple[Cell, Window]:
    """Measure and judge a window, or else flag the cell as one that such blocks cannot serve."""
    f = at.plain
    method = method or (VOLUMES if f.free <= MOST_FOR_VOLUMES else BASIS)
    window = run_window(at, method, cell, plan.first, plan.span, counting(f, cell))
    unsafe = _is_unsafe(f, window, plan.span.block) | (False if f.structure.smooth else (cell.pinned != 0).any())
    judged = _take(at, cell, window, plan, blurred=False)
    return choose(unsafe, cell._replace(status=cell.status | flag(Flag.UNSAFE)), judged), window


def step_by_step(at: MapAtStep, cell: Cell, plan: WindowPlan) -> tuple[Cell, Window]:
    """Measure and judge a window in blocks of one step.

    An exponent is -inf along a direction that the Jacobian annihilates. All are NaN if it is not finite.
    """
    f, span = at.plain, plan.span._replace(block=jnp.ones_like(plan.span.steps))
    method = VOLUMES if f.free <= 2 else STEPWISE
    window = run_window(at._replace(plain=f.pinning(cell.pinned)), method, cell, plan.first, span, counting(f, cell))
    least = lax.cummin(window.least) if method is VOLUMES else window.least  # with the length goes the area
    limits, seen = jnp.finfo(f.dtype), window.evidence
    lost, gone = (window.most > log(limits.max) - 1).any(), least < log(limits.tiny) + 1
    plain, weighted = (jnp.where(lost, np.nan, jnp.where(gone, -np.inf, x)) for x in (seen.plain, seen.weighted))
    blurred = (f.free > 2) & (seen.plain.max() - least.min() > limit.WIDEST_SPREAD)
    window = window._replace(evidence=seen._replace(plain=plain, weighted=weighted))
    return _take(at, cell, window, plan, blurred), window


def _stage(name: str, follow: Follow, wants: Flag, sets: Flag, purpose: str, long: bool = True) -> Stage:
    def function(
        f: Map, cell: Cell, *, warm: Count, steps: Count, block: Count, last: Switch, hyper: Switch, may_nudge: Switch
    ) -> Cell:
        plan = WindowPlan(span=Span(warm, steps, block), last=last, hyperchaos=hyper, may_nudge=may_nudge)
        return follow(MapAtStep.steady(f), cell, plan)[0]

    function.__name__, function.__doc__ = name, purpose
    return Stage(function, wants=wants, sets=_AFTER_A_WINDOW | sets, long=long, light=follow is with_one_tangent)


with_one_tangent = partial(in_blocks, method=LEADING)
measure = _stage(
    "measure", in_blocks, Flag.UNSETTLED, Flag.UNSAFE, "Estimate the spectrum over one window, and classify the orbit."
)
measure_leading = _stage(
    "measure_leading", with_one_tangent, Flag.BROAD, Flag.UNSAFE, "Do so with one tangent, if no field needs more."
)
measure_narrow = _stage(
    "measure_narrow", in_blocks, Flag.NARROW, Flag.UNSAFE, "In such a scan, do so for the cells that need all tangents."
)
measure_stepwise = _stage(
    "measure_stepwise",
    step_by_step,
    Flag.UNSAFE,
    Flag.BLURRED,
    "Measure the same window with a renormalisation in every step.",
    long=False,
)


def has_one_tangent(settings: Orbit, states: int) -> bool:
    """Tell whether a scan carries one tangent where it can."""
    return states > 1 and not settings.computes(*OF_WEAK_EXPONENTS)


def _judged(at: MapAtStep, cell: Cell, window: Window, plan: WindowPlan) -> tuple[Verdict, Glimpse]:
    f, seen = at.plain, window.evidence
    low, high = (jnp.stack([as_vector(f.flush(f.as_scalars(half))) for half in x]) for x in (seen.low, seen.high))
    circumstances = Circumstances(
        span=plan.span,
        start=cell.time,
        last=plan.last,
        eps=float(jnp.finfo(f.dtype).eps),
        ignored=counting(f, cell),
        circular=f.wrapped | f.clock,
        forced=is_forced(f, cell),
        noisy=at.is_noisy,
        hyperchaos=plan.hyperchaos,
    )
    verdict = judge(seen._replace(low=low, high=high), circumstances)
    unknown = np.ones(f.free - len(verdict.spectrum))  # one tangent leaves the others out
    verdict = verdict._replace(
        spectrum=jnp.append(verdict.spectrum, unknown * np.nan), inside=jnp.append(verdict.inside, unknown)
    )
    return verdict, Glimpse(low=low.min(axis=0), high=high.max(axis=0), late_mean=f.coded(window.glimpsed_mean))


def _take(at: MapAtStep, cell: Cell, window: Window, plan: WindowPlan, blurred: Array | bool) -> Cell:
    """Judge a window, and return the cell with its result and with the flags for what it needs next."""
    f, span, last = at.plain, plan.span, plan.last
    first = cell.result.regime == int(Regime.PENDING)
    verdict, seen = _judged(at, cell, window, plan)
    # Extra steps that decide nothing leave the values of the run that was asked for.
    kept = first | (window.rank != cell.result.inside.sum()) | (verdict.regime != int(Regime.UNDECIDED))
    landed = verdict.repelled & (cell.subspace.exact != 0)
    # Most unsettled first windows are of a circle, which a second window settles sooner than a search.
    suspect = ~verdict.settled & ~verdict.expanding & ((verdict.spectrum[0] < -verdict.error) | last | ~first)
    flags = (
        flag(Flag.UNSETTLED, ~verdict.settled | (verdict.repelled & ~landed))
        | flag(Flag.SUSPECT, suspect)
        | flag(Flag.LANDED, landed & plan.may_nudge & (cell.result.nudges < limit.MOST_NUDGES))
    )
    flags = jnp.where(
        jnp.isnan(verdict.spectrum[0]) & (not f.careful), 0, flags
    )  # more steps give no derivative either
    flags |= flag(Flag.BLURRED, jnp.where(kept, blurred, has(cell, Flag.BLURRED)))
    wait = jnp.clip(limit.LASTED / verdict.spectrum[0] - cell.time - span.steps, 0, 4 * span.steps)
    flags |= flag(Flag.WAITING, verdict.settled & verdict.expanding & ~last & (wait > 0))
    result = choose(kept, _result(cell, verdict, seen, window, span), cell.result)
    cell = cell._replace(
        status=flag(Flag.BOUNDED | Flag.MOVING | Flag.UNSURVEYED) | flags,
        glimpse=seen,
        late_mean=f.coded(window.late_mean),
        farthest=jnp.maximum(cell.farthest, jnp.maximum(-window.low, window.high)),
        sheared=verdict.sheared,
        wait=limit.WAIT_STEPS * jnp.ceil(wait / limit.WAIT_STEPS),
        subspace=cell.subspace._replace(rank=window.rank),
        trace=cell.trace._replace(units=jnp.where(kept, units_of(f, cell), cell.trace.units)),
        result=result._replace(reason=verdict.reason),
    )
    cell = cell._replace(leg=jnp.where(is_circle(cell), limit.SHORT_PERIOD, limit.APPROACH_STEPS))
    peak = jnp.where(jnp.isnan(window.glimpsed_mean), np.nan, jnp.maximum(-seen.low, seen.high))
    return move(f, cell, window.state, peak, span.warm + span.steps)


def _result(cell: Cell, verdict: Verdict, glimpse: Glimpse, window: Window, span: Span) -> Result:
    """Return the result with a new verdict. The final state moves only if the attractor is another one now."""
    before = cell.result.attractor
    now = Statistics(spectrum=verdict.spectrum, low=window.low, high=window.high, mean=window.mean)
    same = (jnp.abs(before.low - now.low) + jnp.abs(before.high - now.high) <= limit.THIN * (now.high - now.low)).all()
    result = cell.result._replace(
        regime=verdict.regime,
        attractor=now,
        glimpse=glimpse,
        inside=verdict.inside,
        error=verdict.error,
        since=cell.time + span.warm,
        until=cell.time + span.warm + span.steps,
        measures=(*window.observed, *cell.result.measures[len(window.observed) :]),
    )
    moved = result._replace(final=window.state, mark=cell.state, lead=jnp.asarray(span.warm + span.steps, float))
    return choose(same & (cell.result.regime != int(Regime.PENDING)), result, moved)
