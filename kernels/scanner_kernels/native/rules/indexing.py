"""Work out which element a gather reads, or a scatter writes, when the indices are known.

The rules are those of "gather" and "scatter" in the StableHLO specification. They are applied here in NumPy, since
asking JAX would start it, and that opens every GPU.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import lax

_Shape = tuple[int, ...]


class _Windows(NamedTuple):
    """Each vector of indices picks a window of the operand. The other array holds all those windows."""

    sizes: Sequence[int]  # along each axis of the operand
    axes: Sequence[int]  # of the other array that run within a window
    dropped: Sequence[int]  # axes of the operand that the other array does not have
    indexed: Sequence[int]  # the axis of the operand for each index of a vector
    batches: Mapping[int, int]  # from each batch axis of the operand to the matching axis of the indices
    clamped: bool  # a window that sticks out is moved inside; otherwise it is left out


def _places(operand: _Shape, indices: np.ndarray, other: _Shape, windows: _Windows) -> np.ndarray:
    """Return the flat place in the operand for each element of the other array, or -1 where there is none."""
    places = np.full(other, -1)
    kept = [axis for axis in range(len(operand)) if axis not in (*windows.dropped, *windows.batches)]
    for element in np.ndindex(other):
        which = tuple(index for axis, index in enumerate(element) if axis not in windows.axes)
        corner = np.zeros(len(operand), int)
        corner[list(windows.indexed)] = indices[which]
        corner[list(windows.batches)] = [which[axis] for axis in windows.batches.values()]
        inside = np.clip(corner, 0, np.subtract(operand, windows.sizes))
        if windows.clamped or (inside == corner).all():
            inside[kept] += np.array([element[axis] for axis in windows.axes], int)
            places[element] = np.ravel_multi_index(tuple(inside), operand)
    return places


def gathered_places(operand: _Shape, indices: np.ndarray, result: _Shape, params: Mapping[str, Any]) -> np.ndarray:
    numbers = params["dimension_numbers"]
    windows = _Windows(
        sizes=params["slice_sizes"],
        axes=numbers.offset_dims,
        dropped=numbers.collapsed_slice_dims,
        indexed=numbers.start_index_map,
        batches=dict(zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)),
        clamped=params["mode"] != lax.GatherScatterMode.FILL_OR_DROP,
    )
    return _places(operand, indices, result, windows)


def scattered_places(operand: _Shape, indices: np.ndarray, updates: _Shape, params: Mapping[str, Any]) -> np.ndarray:
    numbers = params["dimension_numbers"]
    single = {*numbers.inserted_window_dims, *numbers.operand_batching_dims}
    lengths = (updates[axis] for axis in numbers.update_window_dims)
    windows = _Windows(
        sizes=[1 if axis in single else next(lengths) for axis in range(len(operand))],
        axes=numbers.update_window_dims,
        dropped=numbers.inserted_window_dims,
        indexed=numbers.scatter_dims_to_operand_dims,
        batches=dict(zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)),
        clamped=params["mode"] == lax.GatherScatterMode.CLIP,
    )
    return _places(operand, indices, updates, windows)
