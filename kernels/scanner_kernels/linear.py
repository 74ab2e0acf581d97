"""Linear algebra on the small matrices of one cell, with no LAPACK."""

import random
from collections.abc import Sequence
from functools import cache, reduce
from math import fsum, sqrt

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.cellmap import Jacobian


@cache
def generic_basis(size: int) -> np.ndarray:
    """Orthonormal columns that no symmetry of a map is likely to leave invariant. Every machine gets the same."""
    draw, columns = random.Random(size).random, list[list[float]]()
    for j in range(size):
        column = [0.3 + draw() + (i == j) for i in range(size)]
        for other in columns * 2:
            overlap = fsum(a * b for a, b in zip(column, other, strict=True))
            column = [a - overlap * b for a, b in zip(column, other, strict=True)]
        length = sqrt(fsum(a * a for a in column))
        columns.append([a / length for a in column])
    return np.array(columns).T


def in_units(jacobian: Jacobian, units: Sequence[Array]) -> Jacobian:
    return {(i, j): entry if i == j else entry * (units[j] * (1 / units[i])) for (i, j), entry in jacobian.items()}


def dense(jacobian: Jacobian, units: Sequence[Array]) -> Array:
    """In units."""
    entries, size = in_units(jacobian, units), range(len(units))
    return jnp.array([[entries.get((i, j), 0.0) for j in size] for i in size], float)


def _minor(matrix: Jacobian, rows: Sequence[int], columns: Sequence[int]) -> Array | None:
    """By expansion along the first row; None where it is always zero."""
    if len(rows) == 1:
        return matrix.get((rows[0], columns[0]))
    terms = []
    for k, column in enumerate(columns):
        rest = _minor(matrix, rows[1:], [*columns[:k], *columns[k + 1 :]])
        if rest is not None and (rows[0], column) in matrix:
            term = matrix[rows[0], column] * rest
            terms.append(-term if k % 2 else term)
    return reduce(lax.add, terms) if terms else None


def determinant(jacobian: Jacobian, size: int) -> Array | float:
    value = _minor(jacobian, range(size), range(size))
    return 0.0 if value is None else value


def cofactors(jacobian: Jacobian) -> Jacobian:
    """For three states: the matrix that carries the normal of an area."""
    others = [(1, 2), (2, 0), (0, 1)]
    minors = {(i, j): _minor(jacobian, others[i], others[j]) for i in range(3) for j in range(3)}
    return {key: minor for key, minor in minors.items() if minor is not None}


def entry(array: Array, index: Array, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, keepdims=False, allow_negative_indices=False)


def inverse(matrix: Array) -> Array:
    """By Gauss-Jordan elimination with partial pivoting. It is not finite where there is none."""
    size, rows = len(matrix), np.arange(len(matrix))
    if size == 1:
        return 1 / matrix
    if size == 2:
        a, b, c, d = matrix.ravel()
        return jnp.stack([d, -b, -c, a]).reshape(2, 2) * (1 / (a * d - b * c))

    def eliminate(j: Array, work: Array) -> Array:
        best = jnp.argmax(jnp.where(rows >= j, jnp.abs(entry(work, j, 1)), -1))
        pivot_row = entry(work, best)
        pivot_row *= 1 / entry(pivot_row, j)
        work = jnp.where((rows == best)[:, None], entry(work, j), work)
        return jnp.where((rows == j)[:, None], pivot_row, work - entry(work, j, 1)[:, None] * pivot_row)

    return lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, np.eye(size)]))[:, size:]


def descending(keys: Array, *others: Array) -> tuple[Array, ...]:
    """`keys` sorted along the last axis with NaN last, and `others` in the same order."""
    negated, *rest = lax.sort((-keys, *others), num_keys=1)
    return -negated, *rest
