"""Steer what XLA's CPU compiler computes in one loop over the lanes. Other devices get the values as they are.

Left alone, it makes a loop for each result and repeats the shared work in each. Only a reduction may have several
results, so values that belong in one loop pass through a reduction that keeps the later of two copies.
"""

from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.flags import CHECKS_OVERLAP

Tree = TypeVar("Tree")
Other = TypeVar("Other")

# Where every pair of arrays is checked for overlap, a loop with more results is not vectorised.
_MOST_ROWS = 12 if CHECKS_OVERLAP else 32


def _one_loop(arrays: list[Array]) -> list[Array]:
    def later_copy(arrays: list[Array]) -> list[Array]:
        copies = [jnp.broadcast_to(array, (2, *array.shape)) for array in arrays]
        return lax.reduce(copies, [np.zeros((), array.dtype) for array in arrays], lambda _, later: later, (0,))

    return lax.platform_dependent(arrays, cpu=later_copy, default=lambda same: same) if arrays else []


def together(sharing: Tree, cheap: Other) -> tuple[Tree, Other]:
    """The rows of `sharing` from one loop. Those of `cheap` share little work, and join them if that is free."""
    leaves, structure = jax.tree.flatten((sharing, cheap))
    joining = len(jax.tree.leaves(sharing)) if CHECKS_OVERLAP or len(leaves) > _MOST_ROWS else len(leaves)
    rows = [i for i in range(joining) if leaves[i].ndim == 1]
    if 1 < len(rows) <= _MOST_ROWS:
        for i, row in zip(rows, _one_loop([leaves[i] for i in rows]), strict=True):
            leaves[i] = row
    return jax.tree.unflatten(structure, leaves)


def stored(values: Tree) -> Tree:
    """Computed once and kept, not again for each use."""
    if CHECKS_OVERLAP:  # these versions also drop a barrier before they fuse
        return jax.tree.map(lambda array: _one_loop([array])[0], values)
    return lax.platform_dependent(values, cpu=lax.optimization_barrier, default=lambda same: same)


def stack(rows: Sequence[Array]) -> Array:
    """A plain copy. Fused with its neighbours, a stack becomes a branch for every element."""
    return stored(jnp.stack(stored(list(rows))))
