"""Two ways to carry tangent vectors: as a length, an area and a volume, or as a basis with QR steps (Benettin et al.).

Lengths are measured in `units`, one per state, so that no state's scale hides another's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scanner_kernels.cellmap import Jacobian, State, flushed, multiply
from scanner_kernels.linear import cofactors, determinant, generic_basis, in_units, orthogonal


class Method(NamedTuple):
    start: Callable[[State], Any]
    step: Callable[[Any, Jacobian, State], Any]
    renormalize: Callable[[Any, State], tuple[Any, Array]]  # -> (tangent, growth factors since the last time)
    exponents: Callable[[Array], Array]  # logs of those factors -> growth along each direction
    confine: Callable[[Any, Array, Array, State], tuple[Any, Array]]  # keeps the first `rank` directions in a subspace
    orthogonalize: Callable[[Any], Any] | None = None


class _Volumes(NamedTuple):
    vectors: tuple[State, ...]  # one, and for three states the normal of an area
    volume: Array


def _normalized(vector: Array, length: Array, seed: Any) -> Array:
    """A vector that is lost starts afresh."""
    inverse = 1 / length
    return jnp.where((inverse > 0) & (inverse < jnp.inf), flushed(vector * inverse), seed)


def _leak(before: Array, after: Array, counted: Any) -> Array:
    """Return the largest share that a projection took from any column."""
    return (jnp.where(counted, jnp.abs(before - after), 0).max(axis=0) / jnp.abs(before).max(axis=0)).max()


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


def _volumes_confine(tangent: _Volumes, projector: Array, rank: Array, units: State) -> tuple[_Volumes, Array]:
    """The vector lies in the subspace, and the normal of the area is at right angles to it."""
    matrices, rulers = [projector, jnp.eye(len(units), dtype=projector.dtype) - projector.T], _rulers(units)
    before = [jnp.stack(vector) for vector in tangent.vectors]
    after = [jnp.where(rank < len(units), matrix @ v, v) for matrix, v in zip(matrices, before, strict=False)]
    own = projector.any(axis=0)
    leaks = [_leak(a / ruler, b / ruler, own) for a, b, ruler in zip(before, after, rulers, strict=True)]
    return tangent._replace(vectors=tuple(map(tuple, after))), jnp.stack(leaks).max()


# Up to three states, a length, an area and a volume give all exponents with no orthogonalisation.
VOLUMES = Method(
    start=_volumes_start,
    step=_volumes_step,
    renormalize=_volumes_renormalize,
    confine=_volumes_confine,
    exponents=lambda logs: jnp.concatenate([logs[..., :1], logs[..., 1:] - logs[..., :-1]], axis=-1),
)


def _basis_start(units: State) -> Array:
    """Its columns are the vectors."""
    return jnp.asarray(generic_basis(len(units)), units[0].dtype)


def _basis_step(basis: Array, jacobian: Jacobian, units: State) -> Array:
    return jnp.stack(multiply(in_units(jacobian, units), tuple(basis)))


def _basis_renormalize(basis: Array, units: State) -> tuple[Array, Array]:
    lengths = jnp.sqrt(jnp.square(basis).sum(axis=0))
    return _normalized(basis, lengths, _basis_start(units)), lengths


def _basis_confine(basis: Array, projector: Array, rank: Array, units: State) -> tuple[Array, Array]:
    ruler, inside = jnp.stack(units), np.arange(len(units)) < rank
    within = (projector * (ruler / ruler[:, None])) @ basis
    return jnp.where(inside, within, basis - within), _leak(basis, within, projector.any(axis=0)[:, None] & inside)


def _with_rank(result: tuple[Array, Array], rank: Array) -> tuple[Any, Array]:
    return (result[0], rank), result[1]


BASIS = Method(
    start=_basis_start,
    step=_basis_step,
    renormalize=_basis_renormalize,
    exponents=lambda logs: logs,
    confine=_basis_confine,
    orthogonalize=orthogonal,
)

# One step to a block. It carries the rank, and keeps the vectors in the subspace apart from those across it, since one
# that is lost in rounding points anywhere.
STEPWISE = Method(
    start=lambda units: (_basis_start(units), jnp.float64(len(units))),
    step=lambda tangent, jacobian, units: (_basis_step(tangent[0], jacobian, units), tangent[1]),
    renormalize=lambda tangent, units: _with_rank(_basis_renormalize(orthogonal(*tangent), units), tangent[1]),
    exponents=lambda logs: logs,
    confine=lambda tangent, projector, rank, units: _with_rank(
        _basis_confine(tangent[0], projector, rank, units), rank
    ),
)
