"""Move an orbit on, and look out for a return."""

from enum import IntEnum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.cellmap import Map, State, together
from scanner_kernels.stage import Count, Real, choose, repeat, stage

from scanner.cube.format import Regime
from scanner.dynamics.cell import Cell, Flag, flag, is_chaotic, least_units, move, units_of, with_result
from scanner.dynamics.samples import advance
from scanner.dynamics.thresholds import CIRCLE_RETURN, ESCAPE, NEGLIGIBLE, NEUTRAL, POLISHED, SHORT_PERIOD

_FRESH = Flag.BOUNDED | Flag.MOVING | Flag.UNSURVEYED | Flag.DOUBTFUL


class Ruler(IntEnum):
    """What a return is measured against."""

    UNITS = 0
    EXTENT = 1  # of the last window
    STATE = 2  # each state's present size, for troughs that are too deep to tell apart in any other way
    NONE = 3  # the guess is that a calm orbit spirals in: to a point near its mean, or a cycle as long as the forcing


def first_return(f: Map, start: Array, tolerance: Array, steps: Array, after: Any = 0, brief: Any = False) -> State:
    """Return the last state, the peak on the way, and the time of the first return `after` a step, or 0.

    A `brief` leg ends after a short period. Each part is a loop of its own, so that all lanes count alike.
    """
    anchor, limits, never = f.apart(start), f.apart(tolerance), jnp.asarray(np.inf, f.dtype)

    def step(k: Array, now: tuple[State, State, Array]) -> tuple[State, State, Array]:
        state, peak, first = now
        back = lax.select(f.within(state, anchor, limits), jnp.where(k > after, k.astype(f.dtype), never), never)
        peak = tuple(lax.select(lax.abs(x) > top, lax.abs(x), top) for x, top in zip(state, peak, strict=True))
        return f.step(state), peak, lax.select(back < first, back, first)

    def part(index: Array, now: tuple[State, State, Array]) -> tuple[State, State, Array]:
        done = index * (SHORT_PERIOD + 1)
        count = jnp.where(index == 0, jnp.minimum(steps, SHORT_PERIOD + 1), steps - done)
        return repeat(count, lambda k, now: step(done + k, now), now)

    state, peak, first = repeat(jnp.where(brief, 1, 2), part, (anchor, f.apart(jnp.abs(start)), never))
    return together(state), together(peak), jnp.where(first < never, first, 0).astype(np.float64)


@stage(sets=_FRESH)
def begin(f: Map, cell: Cell, *, steps: Count, escape: Real, max_period: Count) -> Cell:
    """Take the first steps, which set the escape bound unless `escape` does."""
    state, peak, _ = first_return(f, f.enter(cell.start), jnp.zeros(f.size), steps)
    peak, zero = jnp.maximum(jnp.maximum(peak, jnp.abs(state)), least_units(f, jnp.zeros(f.size))), jnp.float64(0)
    cell = with_result(cell, **dict.fromkeys(("regime", "reason", "period", "nudges", "lost"), zero))._replace(
        **dict.fromkeys(("time", "wait", "beat", "pinned"), zero),
        status=flag(_FRESH),
        peak=peak,
        bound=jnp.where(escape > 0, escape, ESCAPE * jnp.maximum(peak.max(), 1)),
        cycle=cell.cycle._replace(outcome=zero),
        trace=cell.trace._replace(time=zero),
    )
    if (counters := f.among(f.structure.counters) & ~f.tallies).any():
        tolerance = jnp.where(counters, POLISHED * units_of(f, cell), np.inf)
        cell = cell._replace(beat=first_return(f, state, tolerance, max_period + 1)[2])
    return move(f, cell, state, peak, steps)


def _is_generic_circle(cell: Cell) -> Array:
    """Such an orbit needs only a short leg, since a long neutral cycle has an exponent that is zero to rounding."""
    return (cell.result.regime == int(Regime.QUASIPERIODIC)) & (abs(cell.result.attractor.spectrum[0]) > NEUTRAL)


@stage(
    wants=Flag.MOVING | Flag.SUSPECT,
    sets=Flag.GUESSED,
    long=True,
    effort=lambda cells: cells.wait + ~_is_generic_circle(cells),
)
def search(f: Map, cell: Cell, *, steps: Count, share: Real, ruler: Count, max_period: Count, clears: Count) -> Cell:
    """Take a leg of steps. A return to within a `share` of the `ruler` is a guess at a cycle."""
    start, units, regime = advance(f, cell.state, cell.wait), units_of(f, cell), cell.result.regime
    extent = jnp.where(f.clock, 0, cell.extent + NEGLIGIBLE**2 * units)  # an orbit that stands still has none
    loose = jnp.where(ruler == int(Ruler.EXTENT), share * extent, jnp.minimum(share * jnp.abs(start), extent))
    brief = _is_generic_circle(cell)
    tight = jnp.where(regime == int(Regime.QUASIPERIODIC), CIRCLE_RETURN, share) * units
    state, peak, period = first_return(f, start, jnp.where(ruler == int(Ruler.UNITS), tight, loose), steps, 0, brief)
    centre = jnp.where(f.wrapped | f.among(f.structure.counters) | (f.forcing > 1), state, cell.mean)
    returned = state, period, (ruler != int(Ruler.EXTENT)) | (period != cell.cycle.period)
    point, period, new = choose(ruler == int(Ruler.NONE), (centre, f.forcing, ~is_chaotic(cell)), returned)
    status = cell.status & ~clears | flag(Flag.GUESSED, new & (period > 0) & (period <= max_period))
    guessed = cell._replace(status=status, cycle=cell.cycle._replace(point=point, period=period), wait=jnp.float64(0))
    return move(f, guessed, state, peak, cell.wait + jnp.where(brief, jnp.minimum(steps, SHORT_PERIOD + 1), steps))
