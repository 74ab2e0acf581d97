"""Give the rules for the primitives that move or combine the elements of small arrays.

An array is a NumPy array of the program's scalars, so moving elements costs nothing at run time.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from scanner_kernels.native.ir.program import BOOL, INT, Program, Scalar, Unsupported, lookup, where
from scanner_kernels.native.rules.arithmetic import ELEMENTWISE, add, maximum, minimum, rounded
from scanner_kernels.native.rules.indexing import gathered_places, scattered_places

Array = Any  # NumPy's, of objects
_LEAST_TABLE = 6  # constants; fewer are quicker to choose between than to load


class Site(NamedTuple):
    """A site is one application of a primitive."""

    program: Program
    equation: Any

    @property
    def result(self) -> Any:
        return self.equation.outvars[0].aval


def each(function: Callable[..., Scalar], *arrays: Any) -> Array:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def constants(program: Program, numbers: Any, dtype: Any) -> Array:
    numbers = np.asarray(numbers)
    return np.array([program.constant(x, dtype) for x in numbers.flat], object).reshape(numbers.shape)


def _broadcast(site: Site, x: Array, *, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: Any) -> Array:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _reshape(site: Site, x: Array, *, dimensions: Sequence[int] | None, **_: Any) -> Array:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(site.result.shape)


def _slice(site: Site, x: Array, *, start_indices: Any, limit_indices: Any, strides: Any) -> Array:
    return x[(*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)]


def _pad(site: Site, x: Array, filler: Array, *, padding_config: Any) -> Array:
    for axis, (before, _, between) in enumerate(padding_config):
        source, rest = np.divmod(np.arange(site.result.shape[axis]) - before, between + 1)
        inside = (rest == 0) & (source >= 0) & (source < x.shape[axis])
        margin = np.broadcast_to(filler, (*x.shape[:axis], 1, *x.shape[axis + 1 :]))
        x = np.concatenate([x, margin], axis).take(np.where(inside, source, -1), axis)
    return x


def _picked(index: Scalar, cases: Sequence[Scalar]) -> Scalar:
    """Return `cases[index]`, with the index clamped."""
    if index.op == "constant":
        return cases[min(max(int(index.data), 0), len(cases) - 1)]
    if len(cases) >= _LEAST_TABLE and cases[0].dtype != BOOL and all(case.op == "constant" for case in cases):
        return lookup(index, cases)
    result = cases[0]
    for i in range(1, len(cases)):
        result = where(index >= i if i == len(cases) - 1 else index.equals(i), cases[i], result)
    return result


def _at(index: Scalar, count: int, case: Callable[[int], Array]) -> Array:
    """Return `case(index)`, with the index clamped to `range(count)`."""
    if index.op == "constant":
        return case(min(max(int(index.data), 0), count - 1))
    return _along([0], np.stack([case(i) for i in range(count)]), partial(_picked, index))


def _dynamic_slice(site: Site, x: Array, *starts: Array, slice_sizes: Sequence[int]) -> Array:
    for axis, (start, size) in enumerate(zip(starts, slice_sizes, strict=True)):
        windows = np.lib.stride_tricks.sliding_window_view(x, size, axis)
        x = np.moveaxis(_along([axis], windows, partial(_picked, start.item())), -1, axis)
    return x


def _dynamic_update(site: Site, x: Array, update: Array, *starts: Array) -> Array:
    def placed(*corner: int) -> Array:
        """Return the updated array, given where the update starts along the leading axes."""
        axis = len(corner)
        if axis < x.ndim:
            return _at(starts[axis].item(), x.shape[axis] - update.shape[axis] + 1, partial(placed, *corner))
        result = x.copy()
        result[tuple(slice(a, a + size) for a, size in zip(corner, update.shape, strict=True))] = update
        return result

    return placed() if starts else update


def _known_indices(indices: Array, trial: int = 0) -> np.ndarray:
    """Return the indices as numbers, with `trial` for those that are known only at run time."""
    return np.array([x.data if x.op == "constant" else trial for x in indices.flat], np.int64).reshape(indices.shape)


def _trial_of(indices: Sequence[Scalar], reach: int) -> Scalar:
    """Return where the one unknown index lies among the trial values -1, …, `reach`. With none, any place serves."""
    index, *others = [x for x in indices if x.op != "constant"] or indices[:1]
    if others:
        raise Unsupported("an array of computed indices")
    beyond = index > min(reach, np.iinfo(index.dtype).max)  # where adding 1 could wrap round
    return where(beyond, reach, index.to(INT)) + 1


def _are_known(indices: Array) -> bool:
    return all(x.op == "constant" for x in indices.flat)


def _gather(site: Site, x: Array, indices: Array, *, fill_value: Any, dimension_numbers: Any, **_: Any) -> Array:
    filler = constants(site.program, [0 if fill_value is None else fill_value], site.result.dtype)
    choices = np.concatenate([x.ravel(), filler])  # so the place -1 holds the filler
    shape = site.result.shape

    def taken(trial: int) -> Array:
        places = gathered_places(x.shape, _known_indices(indices, trial), shape, site.equation.params)
        return np.asarray(choices[places], object)

    if _are_known(indices):
        return taken(0)
    trials = np.stack([taken(i) for i in range(-1, max(x.shape) + 1)], axis=-1)
    result = np.empty(shape, object)
    for place in np.ndindex(shape):
        vector = indices[tuple(i for axis, i in enumerate(place) if axis not in dimension_numbers.offset_dims)]
        result[place] = _picked(_trial_of(list(vector), max(x.shape)), list(trials[place]))
    return result


def _scatter(combine: Callable, site: Site, x: Array, indices: Array, updates: Array, **params: Any) -> Array:
    def updated(place_of_trial: int) -> Array:
        places = scattered_places(x.shape, _known_indices(indices, place_of_trial - 1), updates.shape, params)
        result = x.flatten()
        for place, update in zip(places.flat, updates.flat, strict=True):
            if place >= 0:
                result[place] = combine(result[place], update)
        return result.reshape(x.shape)

    reach = max(x.shape, default=0)
    return updated(0) if _are_known(indices) else _at(_trial_of(list(indices.flat), reach), reach + 2, updated)


def _along(axes: Sequence[int], x: Array, function: Callable[[Sequence[Scalar]], Any]) -> Array:
    """Apply `function` to the elements along `axes`, for each place on the other axes."""
    moved = np.moveaxis(x, list(axes), range(-len(axes), 0))
    result = np.empty(moved.shape[: x.ndim - len(axes)], object)
    for place in np.ndindex(result.shape):
        result[place] = function(list(moved[(*place, ...)].flat))
    return result


def _total(terms: Sequence[Scalar]) -> Scalar:
    """Add the terms in their order, with each product but the first fused."""
    return reduce(add, terms[1:], rounded(terms[0]))


def _reduction(combine: Callable[[Sequence[Scalar]], Scalar], empty: float) -> Callable[..., Array]:
    def rule(site: Site, x: Array, *, axes: Sequence[int], **_: Any) -> Array:
        return _along(axes, x, lambda row: combine(row) if row else site.program.constant(empty, site.result.dtype))

    return rule


def _arg_extreme(beats: Callable[[Scalar, Scalar], Scalar]) -> Callable[..., Array]:
    def rule(site: Site, x: Array, *, axes: Sequence[int], index_dtype: Any) -> Array:
        def first_best(row: Sequence[Scalar]) -> Scalar:
            best = row[0]
            index = site.program.constant(0, np.dtype(index_dtype))
            for i, other in enumerate(row[1:], 1):
                better = beats(other, best) | (other.differs(other) & best.equals(best))
                best = where(better, other, best)
                index = where(better, i, index)
            return index

        return _along(axes, x, first_best)

    return rule


def _cumulative(combine: Callable[[Scalar, Scalar], Scalar]) -> Callable[..., Array]:
    def rule(site: Site, x: Array, *, axis: int, reverse: bool) -> Array:
        sums = np.frompyfunc(combine, 2, 1).accumulate(np.flip(x, axis) if reverse else x, axis)
        return np.flip(sums, axis) if reverse else sums

    return rule


def _dot(site: Site, x: Array, y: Array, *, dimension_numbers: Any, **_: Any) -> Array:
    (x_summed, y_summed), (x_batch, y_batch) = dimension_numbers

    def arranged(array: Array, batch: Sequence[int], summed: Sequence[int]) -> Array:
        free = [axis for axis in range(array.ndim) if axis not in (*batch, *summed)]
        sizes = [int(np.prod([array.shape[axis] for axis in part])) for part in (batch, free, summed)]
        return each(lambda value: value.to(site.result.dtype), array.transpose([*batch, *free, *summed]).reshape(sizes))

    left, right = arranged(x, x_batch, x_summed), arranged(y, y_batch, y_summed)
    products = each(ELEMENTWISE["mul"], left[:, :, None], right[:, None])
    return _reduction(_total, 0)(site, products, axes=[3]).reshape(site.result.shape)


def _sort(site: Site, *arrays: Array, dimension: int, num_keys: int, **_: Any) -> list[Array]:
    """Sort by insertion, which is stable. NaN comes last."""
    if num_keys != 1:
        raise Unsupported("a sort by several keys")
    rows = [np.moveaxis(array, dimension, 0).copy() for array in arrays]
    for end in range(1, len(rows[0])):
        for i in range(end, 0, -1):
            swap = each(lambda a, b: (b < a) | (a.differs(a) & b.equals(b)), rows[0][i - 1 : i], rows[0][i : i + 1])
            for row in rows:
                row[i - 1 : i + 1] = each(where, swap, row[i - 1 : i + 1][::-1], row[i - 1 : i + 1])
    return [np.moveaxis(row, 0, dimension) for row in rows]


def _iota(site: Site, *, dimension: int, **_: Any) -> Array:
    return constants(site.program, np.indices(site.result.shape)[dimension], site.result.dtype)


def _platform(site: Site, *, platforms: Any) -> Array:
    """Choose the branch for any platform, or else the CPU's, since the bits must not depend on the device."""
    index = platforms.index(None) if None in platforms else ["cpu" in names for names in platforms].index(True)
    return constants(site.program, index, site.result.dtype)


# By the primitive's name. Each takes the site, its operands, and the primitive's settings by keyword.
ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": lambda site, x, **_: x.reshape(site.result.shape),
    "transpose": lambda site, x, permutation: x.transpose(permutation),
    "rev": lambda site, x, dimensions: np.flip(x, dimensions),
    "tile": lambda site, x, reps: np.tile(x, reps),
    "slice": _slice,
    "pad": _pad,
    "concatenate": lambda site, *parts, dimension: np.concatenate(parts, dimension),
    "stack": lambda site, *parts, axis: np.stack(parts, axis),
    "unstack": lambda site, x, axis: [np.asarray(part, object) for part in np.moveaxis(x, axis, 0)],
    "split": lambda site, x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "optimization_barrier": lambda site, *arrays: [each(rounded, x) for x in arrays],
    "iota": _iota,
    "platform_index": _platform,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "scatter": partial(_scatter, lambda _, new: new),
    "scatter-add": partial(_scatter, add),
    "reduce_sum": _reduction(_total, 0),
    "reduce_prod": _reduction(partial(reduce, ELEMENTWISE["mul"]), 1),
    "reduce_max": _reduction(partial(reduce, maximum), -np.inf),
    "reduce_min": _reduction(partial(reduce, minimum), np.inf),
    "reduce_and": _reduction(partial(reduce, ELEMENTWISE["and"]), -1),
    "reduce_or": _reduction(partial(reduce, ELEMENTWISE["or"]), 0),
    "argmax": _arg_extreme(ELEMENTWISE["gt"]),
    "argmin": _arg_extreme(ELEMENTWISE["lt"]),
    "cumsum": _cumulative(add),
    "cumprod": _cumulative(ELEMENTWISE["mul"]),
    "cummax": _cumulative(maximum),
    "cummin": _cumulative(minimum),
    "dot_general": _dot,
    "sort": _sort,
}
