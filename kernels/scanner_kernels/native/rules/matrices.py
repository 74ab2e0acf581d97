"""Give the rules for the factorisations and solves of small matrices, written out entry by entry.

They follow LAPACK's conventions, as JAX does. Leading axes are a batch.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from scanner_kernels.native.ir.program import Scalar, sqrt, where
from scanner_kernels.native.rules.arithmetic import rounded, subtract
from scanner_kernels.native.rules.arrays import Array, Site, constants, each

_INDEX = np.dtype(np.int32)


def _for_each_matrix(rule: Callable[..., list[Array]]) -> Callable[..., Any]:
    def batched(site: Site, *operands: Array, **params: Any) -> Any:
        results = [np.empty(variable.aval.shape, object) for variable in site.equation.outvars]
        for place in np.ndindex(operands[0].shape[:-2]):
            for result, part in zip(results, rule(site, *(x[place] for x in operands), **params), strict=True):
                result[place] = part
        return results if site.equation.primitive.multiple_results else results[0]

    return batched


def _minus_multiple(row: Array, factor: Scalar, other: Array) -> Array:
    return each(lambda x, y: subtract(rounded(x), factor * y), row, other)


def _lu(site: Site, matrix: Array, **_: Any) -> list[Array]:
    """Factorise by Gaussian elimination with partial pivoting. Return the factors, the pivots and the permutation."""
    work = matrix.copy()
    order = constants(site.program, np.arange(len(matrix)), _INDEX)
    pivots = constants(site.program, np.arange(min(matrix.shape)), _INDEX)
    for k in range(len(pivots)):
        largest = work[k, k]
        wins: list[Scalar] = []  # for each later row, whether it has the largest entry so far
        for i in range(k + 1, len(work)):
            better = abs(work[i, k]) > abs(largest)
            largest = where(better, work[i, k], largest)
            pivots[k] = where(better, i, pivots[k])
            wins = [*(earlier & ~better for earlier in wins), better]
        for i, swap in enumerate(wins, k + 1):
            for rows in (work, order):
                rows[[k, i]] = each(partial(where, swap), rows[[i, k]], rows[[k, i]])
        inverse = where(work[k, k].equals(0), 1, 1 / work[k, k])  # a column of zeros stays as it is
        for i in range(k + 1, len(work)):
            work[i, k] = rounded(work[i, k] * inverse)
            work[i, k + 1 :] = _minus_multiple(work[i, k + 1 :], work[i, k], work[k, k + 1 :])
    return [work, pivots, order]


def _triangular_solve(
    site: Site, a: Array, b: Array, *, left_side: bool, lower: bool, transpose_a: bool, unit_diagonal: bool, **_: Any
) -> list[Array]:
    """Solve by substitution. One reciprocal of each diagonal entry serves all right sides, and so the derivatives."""
    if transpose_a == left_side:
        a = a.T
        lower = not lower
    x = (b if left_side else b.T).copy()
    order = range(len(a))[:: 1 if lower else -1]
    for done, i in enumerate(order):
        for j in order[:done]:
            x[i] = _minus_multiple(x[i], a[i, j], x[j])
        if not unit_diagonal:
            x[i] = [rounded(entry * (1 / a[i, i])) for entry in x[i]]
    return [x if left_side else x.T]


def _cholesky(site: Site, matrix: Array, **_: Any) -> list[Array]:
    """Return the lower factor, which is NaN unless the matrix is positive definite."""
    work = matrix.copy()
    zero = site.program.constant(0, site.result.dtype)
    definite = zero.equals(0)
    for k in range(len(work)):
        for j in range(k):
            work[k:, k] = _minus_multiple(work[k:, k], work[k, j], work[k:, j])
        definite &= work[k, k] > 0
        root = sqrt(work[k, k])
        work[k:, k] = [root, *(rounded(entry * (1 / root)) for entry in work[k + 1 :, k])]
    return [each(lambda x, below: where(definite, x, np.nan) if below else zero, work, np.tri(len(work)))]


ON_MATRICES: dict[str, Callable[..., Any]] = {
    "lu": _for_each_matrix(_lu),
    "triangular_solve": _for_each_matrix(_triangular_solve),
    "cholesky": _for_each_matrix(_cholesky),
}
