"""Weighted Birkhoff averages along an orbit that need no tangent."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from scanner_kernels.fusion import together
from scanner_kernels.lanes import Lanes, State
from scanner_kernels.loops import Count, bump, repeat, repeat_at_least


class Winding(NamedTuple):
    turns: Array  # per step
    spread: Array  # of the turns of single steps: near 1, the orbit does not go round the centre in any steady way


def _bearing(state: State, centre: Array, scales: Array) -> Array:
    """A stand-in for the angle, in turns. Any coordinate on the circle gives the same rotation number."""
    x, y = ((state[i] - centre[i]) * scales[i] for i in range(2))
    quarter = (1 - x / (jnp.abs(x) + jnp.abs(y))) / 4
    return jnp.where(y < 0, -quarter, quarter)


def winding(
    lanes: Lanes, unroll: int, start: Array, period: Array, centre: Array, units: Array, *, steps: Count
) -> Winding:
    """The mean turn of the first wrapped state or, with none, of a planar orbit about `centre`.

    One plain lap where `period` is positive, and a weighted average over `steps` elsewhere.
    """
    count = jnp.where(period > 0, period, steps)

    def weight_of(k: Array) -> Array:
        return jnp.where(period > 0, k < period, bump((k + 0.5) / steps))

    def on_circle(k: Array, carry: Any) -> Any:
        state, total, weights = carry
        weight = weight_of(k)
        (state, total), weights = together((lanes.step(state), total + weight * lanes.turn(state)), weights + weight)
        return state, total, weights

    zero = jnp.zeros_like(period)
    if lanes.circumference:
        _, total, weights = repeat_at_least(count.max(), on_circle, (tuple(start), zero, zero), unroll)
        return Winding(total / weights, zero)

    second, scales = lanes.step(tuple(start)), 1 / units
    bearing = _bearing(tuple(start), centre, scales)
    first_turn = _bearing(second, centre, scales) - bearing

    def in_plane(k: Array, carry: Any) -> Any:
        state, previous, total, weights, low, high = carry
        bearing = _bearing(state, centre, scales)
        excess = bearing - previous - first_turn
        excess = jnp.where(k < count, excess - jnp.floor(excess + 0.5), 0)
        weight = weight_of(k)
        low, high = jnp.where(excess < low, excess, low), jnp.where(excess > high, excess, high)
        return together((lanes.step(state), bearing, total + weight * excess, weights + weight, low, high), ())[0]

    first: Any = second, bearing, zero, zero, zero, zero
    *_, total, weights, low, high = repeat_at_least(count.max(), in_plane, first, unroll)
    return Winding(first_turn + total / weights, high - low)


class Approach(NamedTuple):
    state: Array
    phase: Array
    distance: Array  # the mean square, in units


def approach(
    lanes: Lanes, unroll: int, start: Array, phase: Array, target: Array, period: Array, units: Array, *, steps: Count
) -> Approach:
    """How far the orbit stays from `target`, a point of a cycle, seen whenever `phase` comes round to zero."""
    scales = 1 / units

    def body(k: Array, carry: tuple) -> tuple:
        state, phase, total, weights = carry
        gaps = lanes.difference(state, tuple(target))
        square = sum((gap * scale) ** 2 for gap, scale in zip(gaps, scales, strict=True))
        weight = jnp.where(phase == 0, bump((k + 0.5) / steps), 0)
        sums = jnp.where(phase + 1 < period, phase + 1, 0), total + weight * square, weights + weight
        state, sums = together(lanes.step(state), sums)
        return state, *sums

    zero = jnp.zeros_like(period)
    state, phase, total, weights = repeat(steps, body, (tuple(start), phase, zero, zero), unroll)
    return Approach(jnp.stack(state), phase, total / weights)
