"""Compute the floor of rounding: how far apart two points must be for double precision to tell them apart.

The covariance of the rounding errors follows the discrete Lyapunov recursion P ← J P Jᵀ + diag(e²), where e is the
running error bound of one step (`scanner_kernels.tracing.sensitivity`). The floor of state i is √Pᵢᵢ. Each state
has a scale of its own in P, since the square of a population in a deep trough would underflow.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scanner_kernels.mathematics.linear import binary_exponent, generic_basis, power_of_two
from scanner_kernels.stages.cellmap import Jacobian, Map, State, multiply
from scanner_kernels.stages.stage import repeat


class Floors(NamedTuple):
    state: State
    scales: Array
    covariance: Array  # in those scales
    highest: Array  # floor on the way, within a factor of two
    tangent: Array
    shortest: Array  # that the tangent has been, as a share of its longest before

    @property
    def variances(self) -> Array:
        return jnp.stack([row[i] for i, row in enumerate(self.covariance)])

    @property
    def floor(self) -> Array:
        return self.scales * jnp.sqrt(jnp.abs(self.variances))

    @property
    def rough_floor(self) -> Array:
        return self.scales * power_of_two(binary_exponent(self.variances) >> 1)


def _propagated(jacobian: Jacobian, own: Array, now: Floors) -> Floors:
    inherited = multiply({key: jnp.abs(x) for key, x in jacobian.items()}, tuple(now.rough_floor))
    power = binary_exponent(own + np.finfo(float).tiny + jnp.stack(inherited))
    inverse = power_of_two(-power)
    scaled = {(i, j): x * now.scales[j] * inverse[i] for (i, j), x in jacobian.items()}
    carried = jnp.stack(multiply(scaled, tuple(jnp.stack(multiply(scaled, tuple(now.covariance))).T)))
    covariance = jnp.where(np.eye(len(own), dtype=bool), carried + jnp.square(own * inverse), carried)
    return now._replace(scales=power_of_two(power), covariance=covariance)


def floors_along(f: Map, start: Array, steps: Any, units: Array | None = None) -> Floors:
    """Carry the floors along `steps` steps. With `units`, leave out the growth that any change of the start has too."""

    def step(_: Array, now: Floors) -> Floors:
        image, jacobian = f.linearize_finitely(now.state)
        now = _propagated(jacobian, f.rounding(now.state), now)._replace(state=image)
        if units is not None:
            length = jnp.abs((tangent := jnp.stack(multiply(jacobian, tuple(now.tangent)))) * (1 / units)).max()
            discount, shortest = 1 / jnp.maximum(length, 1), jnp.minimum(now.shortest, length)
            now = now._replace(scales=discount * now.scales, tangent=discount * tangent, shortest=shortest)
        return now._replace(highest=jnp.where(now.rough_floor > now.highest, now.rough_floor, now.highest))

    zeros, tangent = jnp.zeros(f.size), jnp.asarray(generic_basis(f.size)[:, 0]) * (1 if units is None else units)
    first = Floors(
        state=f.as_scalars(start),
        scales=zeros,
        covariance=jnp.zeros((f.size, f.size)),
        highest=zeros,
        tangent=tangent,
        shortest=jnp.float64(1),
    )
    return repeat(steps, step, first)
