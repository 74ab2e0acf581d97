"""Move an orbit on, and look out for a return."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.cellmap import Map, State, together
from scanner_kernels.stage import Count, Real, Switch, repeat, stage

from scanner.dynamics import cell as status
from scanner.dynamics.cell import Cell, flag, guess, has, move, units_of, with_result
from scanner.job.tables import Orbit

_OPENING, _GLANCE, _LEG = 8, 40, 576  # steps
_MOST_LEGS = 16
RETURN = {"float64": 1e-6, "float32": 1e-5}  # in units: a return this close is worth Newton's method
_GLANCE_RETURN = 100  # times that: within so few steps, a chance return is rare
_CIRCLE_RETURN = 1e-11  # an invariant circle comes back near its start all the time
_ESCAPE = (
    1e50  # no bounded orbit grows this much beyond its first steps and beyond 1, even from a start in the wrong units
)


class Leg(NamedTuple):
    steps: int
    tolerance: float


def legs(settings: Orbit, steps: int) -> tuple[int, list[Leg]]:
    """The opening steps, and the legs after them. Short ones at both ends catch the quick cycles and the late ones."""
    tolerance = RETURN[settings.precision]
    glances = [Leg(_GLANCE, _GLANCE_RETURN * tolerance)] * (steps >= _OPENING + 2 * _GLANCE)
    rest = max(steps - _OPENING - 2 * len(glances) * _GLANCE, 0)
    count = min(-(-rest // _LEG), _MOST_LEGS)
    long = [Leg(rest // count, tolerance) for _ in range(count)]
    every = [*long[:1], *glances, *long[1:], *glances]
    return steps - sum(leg.steps for leg in every), every


def _raise_peak(peak: State, state: State) -> State:
    return tuple(lax.select(lax.abs(x) > top, lax.abs(x), top) for x, top in zip(state, peak, strict=True))


@stage()
def begin(f: Map, cell: Cell, *, steps: Count, escape: Real) -> Cell:
    """The first steps, which set the escape bound unless `escape` does.

    They use true divisions, since people start on special points. From K/2 the logistic map must reach K and then 0,
    not a rounding error beyond it.
    """

    def step(_: Array, now: tuple[State, State]) -> tuple[State, State]:
        state = f.step_as_typed(now[0])
        return state, _raise_peak(now[1], state)

    start = f.enter(cell.start)
    state, peak = map(together, repeat(steps, step, (f.apart(start), f.apart(jnp.abs(start)))))
    bound = jnp.where(escape > 0, escape, _ESCAPE * jnp.maximum(peak.max(), 1))
    zero, flags = jnp.float64(0), jnp.int64(status.BOUNDED | status.MOVING | status.DOUBTFUL)
    cell = with_result(cell, period=zero, nudges=zero, slopeless=zero)
    return move(f, cell._replace(status=flags, time=zero, peak=peak, bound=bound), state, peak, steps)


def first_return(f: Map, start: Array, tolerance: Array, steps: Array) -> tuple[Array, Array, Array]:
    """The state after `steps` steps, the peak on the way, and the first step before the last that came back, or 0."""
    anchor, limits = f.apart(start), f.apart(tolerance)
    never = jnp.asarray(np.inf, f.dtype)

    def step(k: Array, now: tuple[State, State, Array]) -> tuple[State, State, Array]:
        state, peak, first = now
        back = lax.select(f.within(state, anchor, limits), jnp.where(k > 0, k.astype(f.dtype), never), never)
        return f.step(state), _raise_peak(peak, state), lax.select(back < first, back, first)

    state, peak, first = repeat(steps, step, (anchor, f.apart(jnp.abs(start)), never))
    return together(state), together(peak), jnp.where(first < never, first, 0).astype(np.float64)


@stage(wants=status.MOVING, long=True)
def search(f: Map, cell: Cell, *, steps: Count, tolerance: Real, max_period: Count, last: Switch) -> Cell:
    """One leg, perhaps the `last`. A return to within `tolerance` of its start, in units, is a guess at a cycle."""
    limits = jnp.where(has(cell, status.CIRCLING), _CIRCLE_RETURN, tolerance) * units_of(f, cell)
    state, peak, period = first_return(f, cell.state, limits, steps)
    cell = cell._replace(status=cell.status & ~flag(status.MOVING, last))
    return move(f, guess(cell, state, period, (period > 0) & (period <= max_period)), state, peak, steps)
