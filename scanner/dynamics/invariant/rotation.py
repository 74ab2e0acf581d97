"""Compute rotation numbers: of the first wrapped state, or of an orbit about the fixed point that it encloses.

The rotation number is the mean turn in a step. On an invariant circle it is taken as a weighted Birkhoff average (Das,
Saiki, Sander and Yorke, "Quantitative quasiperiodicity"), and on a cycle over one period.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.mathematics.linear import in_units, orthonormal
from scanner_kernels.stages.cellmap import Map, State, as_vector, multiply
from scanner_kernels.stages.stage import Count, repeat, stage

from scanner.dynamics.cell import Cell, Flag, Result, units_of, with_result
from scanner.dynamics.lyapunov.averages import arch
from scanner.dynamics.lyapunov.spans import FEW_STEPS
from scanner.dynamics.periodic.newton import solve_cycle
from scanner.dynamics.thresholds import ANYWHERE, APPROACH_STEPS, NEGLIGIBLE

_UNSTEADY = 0.75  # turns: if single steps differ by this much, the orbit does not go round the centre in a steady way


class _Winding(NamedTuple):
    state: State
    bearing: Array
    total: Array
    weights: Array
    low: Array
    high: Array


def _count(period: Array, steps: Array, wanted: Array | bool = True) -> Array:
    """Return the steps to take: one period of a cycle, `steps` on a circle, and none unless they are `wanted`."""
    return jnp.where(wanted, jnp.where(period > 0, period, steps), 0)


def _weight(k: Array, period: Array, steps: Array) -> Array:
    """Return the weights of one plain period of a cycle, and of a weighted average elsewhere."""
    return jnp.where(period > 0, 1, arch((k + 0.5) * (1 / steps)))


def _on_circle(f: Map, result: Result, home: Array, steps: Array) -> Array:
    """Return the mean advance of the first wrapped state, in turns."""

    def step(k: Array, now: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        weight = _weight(k, result.period, steps)
        return f.step(now[0]), now[1] + weight * f.turn(now[0], f.as_scalars(home)), now[2] + weight

    first = f.as_scalars(result.final), jnp.float64(0), jnp.float64(0)
    _, total, weights = repeat(_count(result.period, steps), step, first)
    return total / weights


def _winding(f: Map, result: Result, centre: Array, axes: list[dict[int, Array]], steps: Array, wanted: Array) -> Array:
    """Return the mean turn about `centre`, in the plane whose two `axes` weigh the states, or NaN if it is unsteady."""

    def bearing(state: State) -> Array:
        """Return a stand-in for the angle, in turns. Any coordinate on the circle gives the same rotation number."""
        x, y = (jnp.stack([(state[i] - centre[i]) * weight for i, weight in axis.items()]).sum() for axis in axes)
        quarter = 0.25 - 0.25 * (x / (lax.abs(x) + lax.abs(y)))
        return lax.select(y < 0, -quarter, quarter)

    def step(k: Array, now: _Winding) -> _Winding:
        state, weight = f.step(now.state), _weight(k, result.period, steps)
        excess = (ahead := bearing(state)) - now.bearing - first_turn
        excess -= jnp.round(excess)
        low, high = lax.select(excess < now.low, excess, now.low), lax.select(excess > now.high, excess, now.high)
        total, weights = now.total + weight * excess, now.weights + weight
        return _Winding(state=state, bearing=ahead, total=total, weights=weights, low=low, high=high)

    start, zero = f.as_scalars(result.final), jnp.float64(0)
    first_turn = bearing(f.step(start)) - bearing(start)
    first = _Winding(state=start, bearing=bearing(start), total=zero, weights=zero, low=zero, high=zero)
    end = repeat(_count(result.period, steps, wanted), step, first)
    return jnp.where(end.high - end.low < _UNSTEADY, first_turn + end.total / end.weights, np.nan)


def _in_own_plane(f: Map, result: Result, centre: Array, states: list[int], steps: Array, wanted: Array) -> Array:
    """Return the mean turn in the plane in which the fixed point repels most, or else in that of the orbit."""
    extent = (result.attractor.high - result.attractor.low)[: f.free]
    moving = f.among(states)[: f.free] & (extent > NEGLIGIBLE * jnp.abs(centre[: f.free]))
    weights, jacobian = jnp.where(moving, 1 / extent, 0), f.linearize(f.as_scalars(centre))[1]
    transposed = {(j, i): x for (i, j), x in in_units(jacobian, tuple(jnp.where(moving, extent, 1))).items()}
    points = [result.final, as_vector(f.step(f.as_scalars(result.final)))]
    own = jnp.stack([(point - centre)[: f.free] * weights for point in points], axis=1)

    def turned(_: Array, basis: Array) -> Array:
        return orthonormal(jnp.where(moving[:, None], jnp.stack(multiply(transposed, tuple(basis))), 0))

    def attempt(now: tuple[Array, Array]) -> tuple[Array, Array]:
        basis = repeat(jnp.where(now[0] == 0, FEW_STEPS, 0), turned, orthonormal(own))
        axes = [{i: axis[i] * weights[i] for i in states} for axis in basis.T]
        turns = _winding(f, result, centre, axes, steps, wanted)
        return now[0] + 1, jnp.where(jnp.abs(turns - jnp.round(turns)) > NEGLIGIBLE, turns, np.nan)

    first = jnp.where(moving.sum() > 1, 0, 2), jnp.float64(np.nan)
    return lax.while_loop(lambda now: (now[0] < 2) & jnp.isnan(now[1]), attempt, first)[1]


def _about_the_centre(f: Map, result: Result, units: Array, steps: Array) -> Array:
    """Return the mean turn about the fixed point that Newton's method finds from the orbit's mean, or NaN."""
    seen, states = result.attractor, [i for i in range(f.free) if i not in f.structure.unread]
    centre, one_period, *_ = solve_cycle(f, f.coded(seen.mean), jnp.float64(1), units, ANYWHERE)
    found = (jnp.abs(one_period.residual) <= NEGLIGIBLE * units).all() & (f.forcing == 1)
    if len(states) > 2:
        return _in_own_plane(f, result, centre, states, steps, found)
    enclosed = (((seen.low < centre) & (centre < seen.high)) | ~f.among(states)).all()
    axes = [{i: 1 / (seen.high[i] - seen.low[i])} for i in states]
    return _winding(f, result, centre, axes, steps, found & enclosed)


@stage(wants=Flag.TURNING, long=True, effort=lambda cell: cell.result.period)
def rotate(f: Map, cell: Cell, *, steps: Count) -> Cell:
    """Compute the rotation number, as a weighted Birkhoff average or over one period."""
    result, period = cell.result, cell.result.period
    if f.circles:
        turns = _on_circle(f, result, cell.start, steps)
    else:
        turns = _about_the_centre(f, result, units_of(f, cell), jnp.minimum(steps, APPROACH_STEPS))
    turns = jnp.where(period > 0, jnp.round(turns * period) / period, turns)
    if not f.circles:  # the sense of the turn depends on the order of the states, so it is left out
        turns = jnp.abs(turns - jnp.round(turns))
    return with_result(cell, rotation=jnp.where(turns == 0, 0, turns))
