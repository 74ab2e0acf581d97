"""Rotation numbers: of the first wrapped state, or of a planar orbit about the fixed point that it encloses."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.cellmap import Map, State, multiply, together
from scanner_kernels.linear import in_units, inverse
from scanner_kernels.stage import Count, repeat, stage

from scanner.dynamics.averages import arch
from scanner.dynamics.cell import TURNING, Cell, Result, units_of
from scanner.dynamics.creeping import CENTRE_REACH

_PLANAR_STEPS = 1024
_ITERATIONS = 40
_CENTRED = 1e-4  # of the orbit's extent: any point inside the orbit gives the same rotation number
_UNSTEADY = 0.75  # turns: if single steps differ by this much, the orbit does not go round the centre in a steady way


class _Winding(NamedTuple):
    state: State
    bearing: Array
    total: Array
    weights: Array
    low: Array
    high: Array


def _centre(f: Map, mean: Array, extent: Array, units: Array) -> Array:
    """The fixed point that Newton's method finds from the orbit's mean, or NaN."""
    scales = f.apart(units)

    def improve(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        image, jacobian = f.linearize(f.apart(now[1]))
        matrix = jnp.stack(multiply(in_units(jacobian, scales), tuple(jnp.eye(2))))
        step = inverse(jnp.eye(2) - matrix) @ ((together(image) - now[1]) / units)[:2] * units[:2]
        return now[0] + 1, now[1] + jnp.concatenate([step, jnp.zeros(f.size - 2)]), jnp.abs(step / extent[:2]).max()

    def unfinished(now: tuple[Array, Array, Array]) -> Array:
        return (now[0] < _ITERATIONS) & (now[2] > _CENTRED) & (jnp.abs(now[1] - mean) <= CENTRE_REACH * units).all()

    _, point, step = lax.while_loop(unfinished, improve, (jnp.int64(0), mean, jnp.float64(np.inf)))
    return jnp.where(step <= _CENTRED, point, jnp.nan)


def _weight(k: Array, period: Array, steps: Array) -> Array:
    """One plain lap of a cycle, and a weighted average elsewhere."""
    return jnp.where(period > 0, 1, arch((k + 0.5) * (1 / steps)))


def _on_circle(f: Map, result: Result, steps: Array) -> Array:
    def step(k: Array, now: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        weight = _weight(k, result.period, steps)
        return f.step(now[0]), now[1] + weight * f.turn(now[0]), now[2] + weight

    first = f.apart(result.final), jnp.float64(0), jnp.float64(0)
    _, total, weights = repeat(jnp.where(result.period > 0, result.period, steps), step, first)
    return total / weights


def _in_plane(f: Map, result: Result, units: Array, steps: Array) -> Array:
    seen, zero = result.attractor, jnp.float64(0)
    centre = _centre(f, seen.mean, seen.high - seen.low, units)
    enclosed = ((seen.low < centre) & (centre < seen.high))[:2].all() & (f.forcing == 1)
    middle, scales = f.apart(centre), f.apart(1 / (seen.high - seen.low))

    def bearing(state: State) -> Array:
        """A stand-in for the angle, in turns. Any coordinate on the circle gives the same rotation number."""
        x, y = ((state[i] - middle[i]) * scales[i] for i in range(2))
        quarter = 0.25 - 0.25 * (x / (lax.abs(x) + lax.abs(y)))
        return lax.select(y < 0, -quarter, quarter)

    def step(k: Array, now: _Winding) -> _Winding:
        state, weight = f.step(now.state), _weight(k, result.period, steps)
        ahead = bearing(state)
        excess = ahead - now.bearing - first_turn
        excess -= jnp.round(excess)
        return _Winding(
            state=state,
            bearing=ahead,
            total=now.total + weight * excess,
            weights=now.weights + weight,
            low=lax.select(excess < now.low, excess, now.low),
            high=lax.select(excess > now.high, excess, now.high),
        )

    start = f.apart(result.final)
    outset = bearing(start)
    first_turn = bearing(f.step(start)) - outset
    count = jnp.where(enclosed, jnp.where(result.period > 0, result.period, steps), 0)
    end = repeat(count, step, _Winding(state=start, bearing=outset, total=zero, weights=zero, low=zero, high=zero))
    return jnp.where(enclosed & (end.high - end.low < _UNSTEADY), first_turn + end.total / end.weights, jnp.nan)


@stage(wants=TURNING, long=True, effort=lambda cells: cells.result.period)
def rotate(f: Map, cell: Cell, *, steps: Count) -> Cell:
    result, period = cell.result, cell.result.period
    if f.circles:
        turns = _on_circle(f, result, steps)
    else:
        turns = _in_plane(f, result, units_of(f, cell), jnp.minimum(steps, _PLANAR_STEPS))
    turns = jnp.where(period > 0, jnp.round(turns * period) / period, turns)
    if not f.circles:  # the sense of the turn depends on the order of the states, so it is left out
        turns = jnp.abs(turns - jnp.round(turns))
    return cell._replace(result=result._replace(rotation=jnp.where(turns == 0, 0, turns)))
