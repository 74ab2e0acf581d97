"""Compute the exponents of a cycle, which are the logarithms of the moduli of its multipliers, per step.

Up to two states they follow from the trace and the determinant of the monodromy matrix. With more, the product of the
Jacobians is kept in factors (`scanner_kernels.mathematics.graded`).
"""

from math import log

import jax.numpy as jnp
from jax import Array
from scanner_kernels.mathematics.graded import Product, empty_product, extend, log_moduli, spread
from scanner_kernels.mathematics.linear import in_units
from scanner_kernels.stages.cellmap import Map, State, multiply
from scanner_kernels.stages.stage import repeat

from scanner.dynamics.periodic.monodromy import OnePeriod
from scanner.dynamics.thresholds import WIDEST_SPREAD


def cycle_spectrum(
    f: Map, one_period: OnePeriod, point: Array, period: Array, units: Array, wanted: Array
) -> tuple[Array, Array]:
    """Return the exponents in descending order, and whether the weakest is unreliable. Both need `wanted`."""
    log_det = jnp.log(jnp.abs(one_period.det)) + one_period.det_power * log(2)
    if f.free == 1:
        return log_det[None] / period, jnp.bool_(False)
    if f.free == 2:  # the determinant of a saturated map can underflow
        return _planar(one_period, log_det) / period, (log_det == -jnp.inf) & f.structure.saturates
    scales = f.as_scalars(units)

    def step(_: Array, now: tuple[State, Product, Array]) -> tuple[State, Product, Array]:
        image, jacobian = f.linearize_finitely(now[0])
        product = extend(now[1], jnp.stack(multiply(in_units(jacobian, scales), tuple(now[1].basis))))
        return image, product, now[2] | ~(spread(now[1], product) <= WIDEST_SPREAD)

    # The monodromy matrix itself has rounded the weak multipliers away.
    first = f.as_scalars(point), empty_product(f.free), jnp.bool_(False)
    _, product, blurred = repeat(jnp.where(wanted, period, 0), step, first)
    logs = log_moduli(product, wanted)
    return logs / period, blurred | (logs[-1] == -jnp.inf)


def _planar(one_period: OnePeriod, log_det: Array) -> Array:
    """Return both log moduli of a planar cycle. The weaker comes from the determinant, which keeps all its digits."""
    a, b, c, d = one_period.matrix[:2, :2].ravel()
    discriminant = ((a - d) / 2) ** 2 + b * c
    real = jnp.log(jnp.abs(a + d) / 2 + jnp.sqrt(jnp.abs(discriminant))) + one_period.power * log(2)
    first = jnp.maximum(jnp.where(discriminant < 0, -jnp.inf, real), log_det / 2)
    return jnp.stack([first, jnp.where(first > -jnp.inf, log_det - first, -jnp.inf)])
