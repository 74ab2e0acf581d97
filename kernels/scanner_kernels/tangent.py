"""Two ways to carry tangent vectors. Each supplies a start, a step and a renormalisation.

Lengths are measured in `units`, one per state, so that no state's scale hides another's.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.fusion import stack, stored
from scanner_kernels.lanes import Jacobian, cofactors, determinant, multiply


class Method(NamedTuple):
    start: Callable[[Array], Any]
    step: Callable[[Any, Jacobian, Array], Any]
    renormalize: Callable[[Any, Array], tuple[Any, Array]]  # -> (tangent, growth factors since the last time)
    exponents: Callable[[Array], Array]  # logs of those factors -> growth along each direction


def generic_basis(size: int) -> np.ndarray:
    """Orthonormal columns that no symmetry of a map is likely to leave invariant."""
    index = np.arange(1, size + 1)
    return np.linalg.qr(np.sin(np.outer(index, index + np.sqrt(2)) ** 1.5) + np.eye(size) / 3)[0]


def _rulers(units: Array) -> list[list[Array]]:
    """The unit of each component of a vector and, for three states, of an area's normal."""
    return [list(units), [1 / unit for unit in units]][: len(units) - 1]


def _volumes_start(units: Array) -> Any:
    basis = generic_basis(len(units))
    vectors = tuple(
        tuple(float(weight) * unit for weight, unit in zip(basis[:, -k], ruler, strict=True))
        for k, ruler in enumerate(_rulers(units))
    )
    return vectors, jnp.ones_like(units[0])


def _volumes_step(tangent: Any, jacobian: Jacobian, units: Array) -> Any:
    vectors, volume = tangent
    size = len(units)
    matrices = [jacobian, cofactors(jacobian)] if size == 3 else [jacobian]
    moved = tuple(multiply(matrix, vector) for matrix, vector in zip(matrices, vectors, strict=False))
    return moved, volume * determinant(jacobian, size, volume)


def _volumes_renormalize(tangent: Any, units: Array) -> tuple[Any, Array]:
    seeds, ones = _volumes_start(units)
    vectors, factors = [], []
    for vector, seed, ruler in zip(tangent[0], seeds, _rulers(units), strict=True):
        length = jnp.sqrt(reduce(jnp.add, ((part * (1 / unit)) ** 2 for part, unit in zip(vector, ruler, strict=True))))
        inverse = 1 / length
        alive = (inverse > 0) & (inverse < jnp.inf)
        vectors.append(tuple(jnp.where(alive, part * inverse, fresh) for part, fresh in zip(vector, seed, strict=True)))
        factors.append(length)
    # A constant one would be copied in by a launch of its own on a GPU.
    return (tuple(vectors), jnp.where(tangent[1] < 0, -ones, ones)), stack([*factors, jnp.abs(tangent[1])])


def _differences(logs: Array) -> Array:
    return jnp.concatenate([logs[..., :1, :], logs[..., 1:, :] - logs[..., :-1, :]], axis=-2)


# Up to three states, a length, an area and a volume give all exponents with no orthogonalisation.
VOLUMES = Method(_volumes_start, _volumes_step, _volumes_renormalize, _differences)


def _basis_start(units: Array) -> Array:
    """As (state, vector, cell)."""
    size, cells = units.shape
    return jnp.broadcast_to(jnp.asarray(generic_basis(size), units.dtype)[..., None], (size, size, cells))


def _basis_step(basis: Array, jacobian: Jacobian, units: Array) -> Array:
    return stack(multiply(stored(in_units(jacobian, units)), tuple(basis)))


def _basis_renormalize(basis: Array, units: Array) -> tuple[Array, Array]:
    """Modified Gram-Schmidt."""
    size = len(units)

    def project_out(j: Array, vectors: Array) -> Array:
        pivot = lax.dynamic_slice_in_dim(vectors, j, 1, axis=1)
        square = reduce(jnp.add, pivot * pivot)
        inverse = stored(1 / jnp.where(square > 0, square, 1))
        later = (jnp.arange(size) > j)[:, None]
        return vectors - pivot * stored(jnp.where(later, reduce(jnp.add, pivot * vectors), 0) * inverse)

    vectors = lax.fori_loop(0, size - 1, project_out, basis)
    lengths = jnp.sqrt(reduce(jnp.add, vectors * vectors))
    alive = (lengths > 0) & (lengths < jnp.inf)
    return jnp.where(alive, vectors * stored(1 / lengths), _basis_start(units)), lengths


# Its blocks must be short, or the weak directions drown in the strong ones.
BASIS = Method(_basis_start, _basis_step, _basis_renormalize, lambda logs: logs)


def in_units(jacobian: Jacobian, units: Array) -> Jacobian:
    return {(i, j): entry if i == j else entry * (units[j] * (1 / units[i])) for (i, j), entry in jacobian.items()}
