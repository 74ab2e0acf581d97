"""Move an orbit on, and guess at a cycle where it comes back close to an earlier point (a close return)."""

from enum import IntEnum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.stages.cellmap import Map, State, as_vector
from scanner_kernels.stages.stage import Count, Real, choose, repeat, stage

from scanner.cube.format import Regime
from scanner.dynamics.cell import (
    Cell,
    Flag,
    flag,
    is_chaotic,
    is_circle,
    least_units,
    move,
    units_of,
    with_result,
    without,
)
from scanner.dynamics.thresholds import CIRCLE_RETURN, ESCAPE, NEGLIGIBLE, POLISHED, SHORT_PERIOD, WAIT_STEPS

FRESH = Flag.BOUNDED | Flag.MOVING | Flag.UNSURVEYED | Flag.UNSETTLED


class ReturnScale(IntEnum):
    """The distance of a return is measured against one of these scales."""

    UNITS = 0
    EXTENT = 1  # of the last window
    STATE = 2  # each state's present size, for troughs that are too deep to tell apart in any other way
    NONE = 3  # the guess is that a calm orbit spirals in: to a point near its mean, or a cycle as long as the forcing


def first_return(
    f: Map, start: Array, tolerance: Array, steps: Array, stride: Any, most: Any = np.inf, after: Any = 0
) -> tuple[Array, Array, Array, Array]:
    """Return the last state, the peak, the steps taken, and the time of the first return `after` a step, or 0.

    The peak is seen once in each `stride` of steps. A cell ends after its own `most` steps, at a whole stride.
    """
    anchor, limits, never = f.as_scalars(start), f.as_scalars(tolerance), jnp.asarray(np.inf, f.dtype)

    def step(k: Array, state: State, first: Array) -> tuple[State, Array]:
        back = lax.select(f.within(state, anchor, limits), jnp.where(k > after, k.astype(f.dtype), never), never)
        return f.step(state), lax.select(back < first, back, first)

    def part(now: tuple[Array, State, State, Array]) -> tuple[Array, State, State, Array]:
        count = jnp.minimum(stride, steps - now[0]).astype(np.int64)
        state, first = repeat(count, lambda k, both: step(now[0] + k, *both), (now[1], now[3]))
        return now[0] + count, state, tuple(map(lax.max, now[2], map(lax.abs, state))), first

    outset = jnp.int64(0), anchor, f.as_scalars(jnp.abs(start)), never
    taken, state, peak, first = lax.while_loop(lambda now: now[0] < jnp.minimum(steps, most), part, outset)
    return as_vector(state), as_vector(peak), taken, jnp.where(first < never, first, 0).astype(np.float64)


def unexamined(f: Map, cell: Cell, peak: Array, escape: Array) -> Cell:
    """Return a cell of which nothing is known yet. The `peak` sets its escape bound, unless `escape` does."""
    zero = jnp.float64(0)
    return with_result(cell, regime=zero, reason=zero, period=zero, nudges=zero, lost=zero)._replace(
        time=zero,
        leg=zero,
        counter_period=zero,
        pinned=zero,
        status=flag(FRESH),
        peak=peak,
        farthest=zero,
        sheared=zero,
        bound=jnp.where(escape > 0, escape, ESCAPE * jnp.maximum(peak.max(), 1)),
        cycle=cell.cycle._replace(outcome=zero),
        trace=cell.trace._replace(time=zero, units=units_of(f, cell._replace(peak=peak))),
    )


@stage(sets=FRESH)
def begin(f: Map, cell: Cell, *, steps: Count, escape: Real, max_period: Count) -> Cell:
    """Take the first steps, which set the escape bound unless `escape` does."""
    state, peak, *_ = first_return(f, f.enter(cell.start), jnp.zeros(f.size), steps, stride=1)
    peak = jnp.maximum(peak, least_units(f, jnp.zeros(f.size)))
    cell = unexamined(f, cell, peak, escape)
    if (counters := f.among(f.structure.counters) & ~f.tallies).any():
        tolerance = jnp.where(counters, POLISHED * units_of(f, cell), np.inf)
        cell = cell._replace(counter_period=first_return(f, state, tolerance, max_period + 1, stride=max_period)[3])
    return move(f, cell, state, peak, steps)


@stage(wants=Flag.MOVING, long=True, light=True)
def iterate(f: Map, cell: Cell, *, steps: Count, stride: Count) -> Cell:
    """Take steps of the transient, and note the peak once in each `stride` of them."""

    def part(k: Array, now: tuple[State, State]) -> tuple[State, State]:
        state = repeat(jnp.minimum(stride, steps - k * stride), lambda _, x: f.step(x), now[0])
        return state, tuple(map(lax.max, now[1], map(lax.abs, state)))

    outset = f.as_scalars(cell.state), f.as_scalars(jnp.abs(cell.state))
    state, peak = repeat(lax.div(steps + stride - 1, stride), part, outset)
    return move(f, cell, as_vector(state), as_vector(peak), steps)


@stage(wants=Flag.WAITING, long=True, light=True, effort=lambda cell: cell.wait)
def wait(f: Map, cell: Cell) -> Cell:
    """Follow weak chaos for longer, since it may be a transient."""

    def stretch(_: Array, state: State) -> State:  # a window has seen no state near underflow, so few steps flush it
        return f.flush(repeat(WAIT_STEPS, lambda _, now: f.step(now, flush=False), state))

    state = as_vector(repeat(cell.wait / WAIT_STEPS, stretch, f.as_scalars(cell.state)))
    return move(f, cell._replace(status=without(cell, Flag.WAITING)), state, jnp.abs(state), cell.wait)


@stage(wants=Flag.MOVING | Flag.SUSPECT, sets=Flag.GUESSED, long=True, effort=lambda cell: cell.leg)
def search(
    f: Map, cell: Cell, *, steps: Count, stride: Count, share: Real, scale: Count, max_period: Count, clears: Count
) -> Cell:
    """Take a leg of steps. A return to within a `share` of the `scale` is a guess at a cycle."""
    start, units, regime = cell.state, units_of(f, cell), cell.result.regime
    extent = jnp.where(f.clock, 0, cell.glimpse.extent + NEGLIGIBLE**2 * units)  # an orbit that stands still has none
    loose = jnp.where(scale == int(ReturnScale.EXTENT), share * extent, jnp.minimum(share * jnp.abs(start), extent))
    most = jnp.where(is_circle(cell), SHORT_PERIOD + 1, steps)
    tight = jnp.where(regime == int(Regime.QUASIPERIODIC), CIRCLE_RETURN, share) * units
    tolerance = jnp.where(scale == int(ReturnScale.UNITS), tight, loose)
    state, peak, taken, period = first_return(f, start, tolerance, steps, stride, most)
    centre = jnp.where(f.wrapped | f.among(f.structure.counters) | (f.forcing > 1), state, cell.glimpse.late_mean)
    returned = state, period, (scale != int(ReturnScale.EXTENT)) | (period != cell.cycle.period)
    point, period, new = choose(scale == int(ReturnScale.NONE), (centre, f.forcing, ~is_chaotic(cell)), returned)
    status = cell.status & ~clears | flag(Flag.GUESSED, new & (period > 0) & (period <= max_period))
    guessed = cell._replace(status=status, cycle=cell.cycle._replace(point=point, period=period))
    return move(f, guessed, state, peak, taken)
