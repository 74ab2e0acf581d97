"""Two ways to carry tangent vectors. Each supplies a start, a step and a renormalisation.

Lengths are measured in `units`, one per state, so that no state's scale hides another's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from scanner_kernels.cellmap import Jacobian, State, flushed, multiply
from scanner_kernels.compound import (
    MOST_STATES,
    compounds,
    differences,
    log_determinant,
    normalized,
    subsets,
    with_total,
)
from scanner_kernels.linear import cofactors, dense, determinant, generic_basis, in_units

# The most steps between two orthogonalisations. With more, the weak directions drown in the strong ones.
STRETCH = {"float64": 5, "float32": 1}


class Method(NamedTuple):
    start: Callable[[State], Any]
    step: Callable[[Any, Jacobian, State], Any]
    renormalize: Callable[[Any, State], tuple[Any, Array]]  # -> (tangent, growth factors since the last time)
    exponents: Callable[[Array], Array]  # logs of those factors -> growth along each direction
    orthogonalize: Callable[[Any], Any] | None = None


class _Volumes(NamedTuple):
    vectors: tuple[State, ...]  # one, and for three states the normal of an area
    volume: Array


def _normalized(vector: Array, length: Array, seed: Any) -> Array:
    """A vector that is lost starts afresh."""
    inverse = 1 / length
    return jnp.where((inverse > 0) & (inverse < jnp.inf), flushed(vector * inverse), seed)


def _rulers(units: State) -> list[Array]:
    """The unit of each component of a vector and of an area's normal."""
    return [jnp.stack(units), 1 / jnp.stack(units)][: len(units) - 1]


def _seeds(units: State) -> list[Array]:
    basis = generic_basis(len(units)).astype(units[0].dtype)
    return [basis[:, -k] * ruler for k, ruler in enumerate(_rulers(units))]


def _volumes_start(units: State) -> _Volumes:
    return _Volumes(vectors=tuple(map(tuple, _seeds(units))), volume=jnp.ones_like(units[0]))


def _volumes_step(tangent: _Volumes, jacobian: Jacobian, units: State) -> _Volumes:
    matrices = [jacobian, cofactors(jacobian)] if len(units) == 3 else [jacobian]
    vectors = tuple(multiply(matrix, vector) for matrix, vector in zip(matrices, tangent.vectors, strict=False))
    return _Volumes(vectors=vectors, volume=tangent.volume * determinant(jacobian, len(units)))


def _volumes_renormalize(tangent: _Volumes, units: State) -> tuple[_Volumes, Array]:
    vectors = [jnp.stack(vector) for vector in tangent.vectors]
    lengths = [jnp.sqrt(jnp.square(v * (1 / ruler)).sum()) for v, ruler in zip(vectors, _rulers(units), strict=True)]
    fresh = tuple(map(tuple, map(_normalized, vectors, lengths, _seeds(units))))
    return _Volumes(vectors=fresh, volume=jnp.ones_like(units[0])), jnp.stack([*lengths, jnp.abs(tangent.volume)])


# Up to three states, a length, an area and a volume give all exponents with no orthogonalisation.
VOLUMES = Method(
    start=_volumes_start,
    step=_volumes_step,
    renormalize=_volumes_renormalize,
    exponents=lambda logs: jnp.concatenate([logs[..., :1], logs[..., 1:] - logs[..., :-1]], axis=-1),
)


def _basis_start(units: State) -> Array:
    """Its columns are the vectors."""
    return jnp.asarray(generic_basis(len(units)), units[0].dtype)


def _basis_step(basis: Array, jacobian: Jacobian, units: State) -> Array:
    return jnp.stack(multiply(in_units(jacobian, units), tuple(basis)))


def _orthogonalize(basis: Array) -> Array:
    """Modified Gram-Schmidt. The lengths are left as they are."""
    columns = []
    for _ in range(len(basis)):
        pivot, basis = jnp.split(basis, [1], axis=1)
        square = jnp.square(pivot).sum()
        basis -= pivot * ((pivot * basis).sum(axis=0) * (1 / jnp.where(square > 0, square, 1)))
        columns.append(pivot)
    return jnp.hstack(columns)


def _basis_renormalize(basis: Array, units: State) -> tuple[Array, Array]:
    lengths = jnp.sqrt(jnp.square(basis).sum(axis=0))
    return _normalized(basis, lengths, _basis_start(units)), lengths


BASIS = Method(
    start=_basis_start,
    step=_basis_step,
    renormalize=_basis_renormalize,
    exponents=lambda logs: logs,
    orthogonalize=_orthogonalize,
)


def within(projector: Array) -> Method:
    """`BASIS`, for the tangents that lie in a plane."""
    return BASIS._replace(step=lambda basis, jacobian, units: projector @ _basis_step(basis, jacobian, units))


def _minors_start(units: State) -> tuple[list[Array], Array]:
    size = len(units)
    return [jnp.asarray(generic_basis(len(subsets(size, k + 1)))[:, 0]) for k in range(size)], jnp.ones(size)


def _minors_step(tangent: tuple[list[Array], Array], jacobian: Jacobian, units: State) -> tuple[list[Array], Array]:
    vectors, logs, matrices = [], [], compounds(in_units(jacobian, units), len(units))
    for vector, seed, matrix in zip(tangent[0], _minors_start(units)[0], matrices, strict=True):
        moved, log = normalized(jnp.stack(multiply(matrix.entries, tuple(vector))))
        vectors.append(jnp.where(log > -jnp.inf, moved, seed))
        logs.append(log + matrix.log_scale)
    return vectors, jnp.exp(differences(logs))


def _totalled_step(tangent: tuple[Array, Array], jacobian: Jacobian, units: State) -> tuple[Array, Array]:
    basis, lengths = _basis_renormalize(_orthogonalize(_basis_step(tangent[0], jacobian, units)), units)
    return basis, jnp.exp(with_total(jnp.log(lengths), log_determinant(dense(jacobian, units))))


def fine(size: int) -> Method:
    """For a Jacobian with a direction too weak to survive in a basis. One step to a block."""
    few = size <= MOST_STATES
    return Method(
        start=_minors_start if few else lambda units: (_basis_start(units), jnp.ones(size)),
        step=_minors_step if few else _totalled_step,
        renormalize=lambda tangent, units: (tangent, tangent[1]),
        exponents=lambda logs: logs,
    )
