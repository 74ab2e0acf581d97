"""Follow a candidate cycle for one period, and multiply its Jacobians into the monodromy matrix.

The product is scaled by a power of two in each step, which is exact and keeps it from overflowing.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from scanner_kernels.mathematics.linear import binary_exponent, determinant, in_units, power_of_two
from scanner_kernels.stages.cellmap import Map, State, as_vector, multiply
from scanner_kernels.stages.stage import repeat


class OnePeriod(NamedTuple):
    """This is what one period gives. The matrix and the determinant are each to be multiplied by 2 to their power."""

    residual: Array  # end - start
    matrix: Array  # the monodromy matrix, in units
    power: Array
    det: Array  # for one or two states only
    det_power: Array
    low: Array
    high: Array
    mean: Array  # in the user's coordinates

    @property
    def monodromy(self) -> Array:
        """Return the monodromy matrix. Its scale is clipped where all that matters is that it contracts or repels."""
        return self.matrix * power_of_two(jnp.clip(self.power, -1000, 100))


def no_steps(start: Array) -> OnePeriod:
    zero, zeros = jnp.int64(0), jnp.zeros_like(start)
    return OnePeriod(
        residual=zeros,
        low=start,
        high=start,
        mean=zeros,
        matrix=jnp.eye(len(start)),
        power=zero,
        det=jnp.float64(1),
        det_power=zero,
    )


def follow_period(f: Map, start: Array, period: Array, units: Array) -> OnePeriod:
    """Take `period` steps from `start`, and return the residual, the monodromy matrix, the range and the mean."""
    anchor, scales = f.as_scalars(start), f.as_scalars(units)

    def step(_: Array, now: tuple[State, OnePeriod]) -> tuple[State, OnePeriod]:
        (image, jacobian), here, one_period = f.linearize_finitely(now[0]), as_vector(now[0]), now[1]
        power, det_power = binary_exponent(jnp.abs(one_period.matrix).max()), binary_exponent(one_period.det)
        return image, one_period._replace(
            matrix=jnp.stack(multiply(in_units(jacobian, scales), tuple(one_period.matrix * power_of_two(-power)))),
            power=one_period.power + power,
            det=one_period.det * power_of_two(-det_power) * determinant(jacobian, f.free)
            if f.free <= 2
            else one_period.det,
            det_power=one_period.det_power + det_power,
            low=lax.select(here < one_period.low, here, one_period.low),
            high=lax.select(here > one_period.high, here, one_period.high),
            mean=one_period.mean + as_vector(f.natural(now[0])),
        )

    end, one_period = repeat(period, step, (anchor, no_steps(start)))
    return one_period._replace(residual=as_vector(f.difference(end, anchor)), mean=one_period.mean / period)
