"""Kernels that move the state, or write it down."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from scanner_kernels.fusion import together
from scanner_kernels.lanes import Lanes, State, multiply
from scanner_kernels.loops import Count, repeat


class Leg(NamedTuple):
    state: Array
    peak: Array  # the largest magnitude of each state on the way
    first_return: Array  # the first step before the last that came back to the start; 0 if none did


def _raise_peak(peak: State, state: State) -> State:
    return tuple(jnp.where(jnp.abs(x) > top, jnp.abs(x), top) for x, top in zip(state, peak, strict=True))


def opening(lanes: Lanes, unroll: int, start: Array, *, steps: Count) -> Leg:
    """The first steps, with true divisions.

    People start on special points. From K/2 the logistic map must reach K and then 0, not a rounding error beyond it.
    """

    def body(_: Array, carry: tuple[State, State]) -> tuple[State, State]:
        return lanes.step_as_typed(carry[0]), _raise_peak(carry[1], carry[0])

    state, peak = repeat(steps, body, (lanes.wrap(tuple(start)), tuple(jnp.zeros_like(start))), 1)
    return Leg(jnp.stack(state), jnp.stack(_raise_peak(peak, state)), jnp.zeros_like(start[0]))


def search(lanes: Lanes, unroll: int, start: Array, tolerance: Array, *, steps: Count) -> Leg:
    """Iterate, and note the first return to within `tolerance` of the start."""

    def body(k: Array, carry: tuple[State, State, Array]) -> tuple[State, State, Array]:
        state, peak, first = carry
        first = jnp.where(
            lanes.within(state, tuple(start), tuple(tolerance)) & (first == 0), k.astype(first.dtype), first
        )
        (state, first), peak = together((lanes.step(state), first), _raise_peak(peak, state))
        return state, peak, first

    zeros = jnp.zeros_like(start)
    state, peak, first = repeat(steps, body, (tuple(start), tuple(zeros), zeros[0]), unroll)
    return Leg(jnp.stack(state), jnp.stack(peak), first)


def advance(lanes: Lanes, unroll: int, start: Array, steps: Array) -> Array:
    """Move each cell by its own number of steps."""

    def body(k: Array, state: State) -> State:
        return tuple(jnp.where(k < steps, new, old) for new, old in zip(lanes.step(state), state, strict=True))

    return jnp.stack(lax.fori_loop(0, steps.max().astype(int), body, tuple(start)))


def record(lanes: Lanes, unroll: int, start: Array, *, steps: int) -> Array:
    """The `steps` states that follow `start`, as (step, state, cell)."""

    def body(state: State, _: None) -> tuple[State, Array]:
        state = lanes.step(state)
        return state, jnp.stack(state)

    return lax.scan(body, tuple(start), length=steps)[1]


class Trace(NamedTuple):
    states: Array  # (step, state, cell), beginning with the start
    growth: Array  # (step, cell): the log growth of a tangent vector in the step from each state
    state: Array
    vector: Array


def trace(lanes: Lanes, unroll: int, start: Array, vector: Array, units: Array, *, steps: int) -> Trace:
    """The orbit just as it was typed, step by step."""

    def body(carry: tuple[State, Array], _: None) -> tuple[tuple[State, Array], tuple[Array, Array]]:
        state, old = carry
        new = jnp.stack(multiply(lanes.linearize(state)[1], tuple(old * units))) / units
        length = jnp.sqrt(sum(new * new))
        new = jnp.where((length > 0) & (length < jnp.inf), new / length, old)
        return (lanes.step_as_typed(state), new), (jnp.stack(state), jnp.log(length))

    (state, vector), (states, growth) = lax.scan(body, (lanes.wrap(tuple(start)), vector), length=steps)
    return Trace(states, growth, jnp.stack(state), vector)


def visits(lanes: Lanes, unroll: int, start: Array, places: Array, tolerance: Array, *, steps: Count) -> Array:
    """Whether the orbit comes within `tolerance` of any of `places` (place, state, cell) in about `steps` steps."""

    def body(_: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        state, seen = carry
        for place in places:
            seen |= lanes.within(state, tuple(place), tuple(tolerance))
        return lanes.step(state), seen

    def stretch(carry: tuple) -> tuple:
        return carry[0] + 32, *repeat(32, body, carry[1:], unroll)

    first = 0, tuple(start), jnp.zeros(start.shape[-1], bool)
    return lax.while_loop(lambda carry: (carry[0] < steps) & ~carry[2].all(), stretch, first)[2]
