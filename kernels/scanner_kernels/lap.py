"""Kernels that go once round a candidate cycle, each cell with its own period. They work in float64."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from scanner_kernels.fusion import stack, stored
from scanner_kernels.lanes import Jacobian, Lanes, Rows, State, determinant, multiply
from scanner_kernels.loops import Count, repeat_at_least
from scanner_kernels.tangent import generic_basis, in_units


class Lap(NamedTuple):
    gap: Rows  # end - start
    monodromy: Rows  # (state, state, cell), in units, to be multiplied by 2**power
    power: Rows
    log_det: Rows  # for one or two states only
    low: Rows
    high: Rows
    mean: Rows
    least_period: Rows  # the first divisor of the period after which the orbit was back within the tolerance


def _split(size: Array) -> tuple[Array, Array]:
    """The power of two that brings `size` into [1, 2), and the exponent taken out. Exact, and with no logarithm."""
    biased = jnp.minimum((lax.bitcast_convert_type(size, jnp.int64) >> 52) & 0x7FF, 2045)
    return lax.bitcast_convert_type((2046 - biased) << 52, jnp.float64), (biased - 1023).astype(jnp.float64)


def _finite(jacobian: Jacobian) -> Jacobian:
    """An infinite slope (a root at zero) still repels, and the 0 * inf of y*sqrt(y) is 0."""
    return {key: jnp.where(entry == entry, jnp.clip(entry, -1e150, 1e150), 0) for key, entry in jacobian.items()}


def lap(lanes: Lanes, unroll: int, start: Array, period: Array, units: Array, tolerance: Array) -> Lap:
    size, anchor = lanes.size, tuple(start)
    ones = jnp.ones_like(period)

    def body(k: Array, old: tuple) -> tuple:
        state, matrix, area, powers, low, high, total, least = old
        image, jacobian = lanes.linearize(state)
        jacobian = _finite(jacobian)
        # Scaled by the size before the step, so that the product is computed once.
        shrink, power = _split(reduce(jnp.maximum, stored(reduce(jnp.maximum, jnp.abs(matrix)))))
        area_shrink, area_power = _split(area)
        here = stack(state)
        divides = jnp.floor(period * (1 / jnp.maximum(k, 1)) + 0.5) * k == period
        back = divides & lanes.within(state, tuple(start), tuple(tolerance)) & (least == period)
        new = (
            image,
            stack(multiply(in_units(jacobian, units), tuple(matrix * stored(shrink)))),
            area * area_shrink * determinant(jacobian, size, area) if size <= 2 else area,
            powers + stack([power, area_power]),
            jnp.where(here < low, here, low),
            jnp.where(here > high, here, high),
            total + here,
            jnp.where(back, k, least),
        )
        return jax.tree.map(lambda after, before: jnp.where(k < period, after, before), new, old)

    identity = jnp.eye(size)[..., None] * ones
    first = anchor, identity, ones, jnp.stack([0 * ones] * 2), start, start, jnp.zeros_like(start), period
    end, matrix, area, powers, low, high, total, least = repeat_at_least(period.max(), body, first, 1)
    log_det = jnp.log(jnp.abs(area)) + powers[1] * jnp.log(2.0)
    return Lap(jnp.stack(lanes.difference(end, anchor)), matrix, powers[0], log_det, low, high, total / period, least)


class Factors(NamedTuple):
    """The monodromy matrix in a basis that it nearly preserves, as overlap @ diag(exp(logs)) @ triangle."""

    overlap: Rows
    logs: Rows
    triangle: Rows


def factor(lanes: Lanes, unroll: int, start: Array, period: Array, units: Array, *, laps: Count) -> Factors:
    """Orthogonal iteration round the cycle. It keeps the weak multipliers that a product of Jacobians rounds away."""
    size, cells = start.shape
    identity = jnp.broadcast_to(jnp.eye(size), (cells, size, size))

    def body(k: Array, old: tuple) -> tuple:
        state, basis, logs, triangle = old
        image, jacobian = lanes.linearize(state)
        moved = multiply(in_units(_finite(jacobian), units), tuple(jnp.moveaxis(basis, 0, -1)))
        basis, upper = jnp.linalg.qr(jnp.moveaxis(jnp.stack(moved), -1, 0))
        pivots = jnp.maximum(jnp.abs(jnp.diagonal(upper, axis1=1, axis2=2)), 1e-300)
        grown = logs + jnp.log(pivots)
        # The bounds act only beside a zero pivot, where they keep 0 * inf out of the other rows.
        upper = jnp.clip(upper / pivots[:, :, None], -1e30, 1e30)
        upper *= jnp.exp(jnp.minimum(logs[:, None, :] - logs[:, :, None], 40))
        triangle = jnp.clip(upper @ triangle, -1e100, 1e100)
        running = k < period
        state = tuple(jnp.where(running, after, before) for after, before in zip(image, state, strict=True))
        return (
            state,
            jnp.where(running[:, None, None], basis, old[1]),
            jnp.where(running[:, None], grown, logs),
            jnp.where(running[:, None, None], triangle, old[3]),
        )

    def one_lap(_: Array, carry: tuple) -> tuple:
        first: tuple[State, Array, Array, Array] = tuple(start), carry[1], jnp.zeros((cells, size)), identity
        return carry[1], *repeat_at_least(period.max(), body, first, 1)[1:]

    basis = identity @ generic_basis(size)
    before, after, logs, triangle = lax.fori_loop(0, laps, one_lap, (basis, basis, jnp.zeros((cells, size)), identity))
    return Factors(*(jnp.moveaxis(part, 0, -1) for part in (jnp.swapaxes(before, 1, 2) @ after, logs, triangle)))
