"""The exponents of a cycle: the logarithms of the sizes of its multipliers, per step."""

import jax.numpy as jnp
from jax import Array
from scanner_kernels.cellmap import Map, State
from scanner_kernels.graded import Product, empty_product, extend, log_moduli
from scanner_kernels.linear import in_units, multiply
from scanner_kernels.stage import repeat

from scanner.dynamics.lap import LN_2, Lap, finite


def cycle_spectrum(f: Map, lap: Lap, point: Array, period: Array, units: Array, wanted: Array) -> Array:
    """In descending order. It means nothing unless it is `wanted`."""
    if f.size == 1:
        return lap.log_det[None] / period
    if f.size == 2:
        return _planar(lap) / period
    scales = f.apart(units)

    def step(_: Array, now: tuple[State, Product]) -> tuple[State, Product]:
        image, jacobian = f.linearize(now[0])
        return image, extend(now[1], jnp.stack(multiply(in_units(finite(jacobian), scales), tuple(now[1].basis))))

    # The monodromy matrix itself has rounded the weak multipliers away.
    _, product = repeat(jnp.where(wanted, period, 0), step, (f.apart(point), empty_product(f.size)))
    return log_moduli(product, wanted) / period


def _planar(lap: Lap) -> Array:
    """The weaker multiplier comes from the determinant, which keeps all its digits."""
    a, b, c, d = lap.matrix.ravel()
    discriminant = ((a - d) / 2) ** 2 + b * c
    real = jnp.log(jnp.abs(a + d) / 2 + jnp.sqrt(jnp.abs(discriminant))) + lap.power * LN_2
    first = jnp.maximum(jnp.where(discriminant < 0, -jnp.inf, real), lap.log_det / 2)
    return jnp.stack([first, jnp.where(first > -jnp.inf, lap.log_det - first, -jnp.inf)])
