"""Copy a function so that JAX can trace it. If it is written with NumPy, the copy gets JAX in the place of NumPy."""

import builtins
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scanner.models.arrays.mutable import VIEWS, Mutable, assigned, bare, holds_mutable, lifted
from scanner.models.plain.copying.convolutions import ArrayKit, convolution
from scanner.models.plain.copying.copies import RANDOM_MODULES, Copier
from scanner.models.plain.refusals import Untraceable

_MAKERS = ("zeros", "ones", "empty", "full", "zeros_like", "ones_like", "empty_like", "full_like")
_ALIASES = ("asarray", "asanyarray", "ascontiguousarray")  # which give an array back as it is
_RENAMED = dict.fromkeys((*_ALIASES, "float64"), "array")


class BareCopier(Copier):
    """This copies a function with its libraries unchanged, so that what it keeps between calls can be watched."""

    built_ins = vars(builtins) | {"print": lambda *_, **__: None}

    def _array(self, value: Any) -> Any:
        return value.copy() if isinstance(value, np.ndarray) else value

    def _sequence(self, value: list[Any] | tuple[Any, ...]) -> Any:
        return type(value)(map(self, value))

    def _vectorized(self, value: Any, function: Callable[..., Any]) -> Any:
        return value

    def _of_decorator(self, value: Any, failure: Untraceable) -> Any:
        return value

    def _of_library(self, value: Any, origin: str, name: str) -> Any:
        return range if name == "prange" else value

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        return function(*arguments, **options)


class WideningCopier(BareCopier):
    """This copies a function with its constants of JAX's in float64."""

    def _array(self, value: Any) -> Any:
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jnp.floating):
            return jnp.asarray(np.asarray(value, np.float64))
        return value


def _in_jax(function: Callable[..., Any], twin: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that calls the `twin` where it is given a traced array."""
    return lambda *given, **options: (twin if holds_mutable((given, options)) else function)(*given, **options)


def _extreme(builtin: Callable[..., Any], pairwise: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return _in_jax(builtin, lifted(lambda *given: functools.reduce(pairwise, given if given[1:] else given[0])))


def _as_numpy_does(real: Any, twin: Callable[..., Any], name: str) -> Callable[..., Any]:
    """Return JAX's `twin` of a function, with the views and the changes in place that the `real` one has."""

    def call(*given: Any, **options: Any) -> Any:
        first = given[0] if given and isinstance(given[0], Mutable) else None
        if first is not None and name in VIEWS:
            return first.taken(lambda x: (real if isinstance(x, np.ndarray) else twin)(x, *given[1:], **options))
        if isinstance(real, np.ufunc) and "where" in options:
            out, mask = options.pop("out", None), options.pop("where")
            return assigned(out, lifted(twin)(*given, **options), mask)
        result = lifted(twin)(*given, **options)
        if first is not None and name in _ALIASES and result.dtype == first.dtype:
            return first
        return assigned(first, result) if name == "nan_to_num" and not options.get("copy", True) else result

    return call


def _as_array(value: Any) -> Any:
    """Return constants as NumPy's array, in which zeros can be seen, and anything else as JAX's."""
    is_traced = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value))
    return (jnp if is_traced else np).asarray(value, float)


def _correlation(array: Any, kernel: Any) -> Any:
    return jax.scipy.signal.correlate(array, kernel, mode="valid")


_TRACED = ArrayKit(of=_as_array, pad=jnp.pad, exp=jnp.exp, correlate=_correlation)


def _convolving(convolve: Callable[..., Any]) -> Callable[..., Any]:
    on_mutables = lifted(functools.partial(convolve, _TRACED))
    return lambda *given, output=None, **options: on_mutables(*given, out=output, **options)


class _Table(np.ndarray):
    """This is an array of constants, which a traced value such as the time can index."""

    def __getitem__(self, index: Any) -> Any:
        return Mutable(jnp.asarray(self))[index] if holds_mutable(index) else super().__getitem__(index)


class ArrayCopier(BareCopier):
    """This copies a function with JAX in the place of NumPy and of `math`."""

    built_ins = BareCopier.built_ins | {"min": _extreme(min, jnp.minimum), "max": _extreme(max, jnp.maximum)}

    def _copy(self, value: Any) -> Any:
        if hasattr(value, "tocsr") and not isinstance(value, type):  # a sparse matrix of SciPy's
            return _Sparse(value.tocoo())
        return super()._copy(value)

    def _array(self, value: Any) -> Any:
        return value.copy().view(_Table) if type(value) is np.ndarray else super()._array(value)

    def _of_decorator(self, value: Any, failure: Untraceable) -> Any:
        return Copier._of_decorator(self, value, failure)

    def _of_library(self, value: Any, origin: str, name: str) -> Any:
        if origin.startswith(RANDOM_MODULES) or name == "prange":
            return Copier._of_library(self, value, origin, name)
        if origin.startswith("jax") and not isinstance(value, type):
            return lifted(value)
        if convolve := convolution(origin, name):
            return _in_jax(value, _convolving(convolve))
        places = (jnp.fft, jnp, jnp.linalg, jax.scipy.special)
        word = _RENAMED.get(name, name)
        twin = next((getattr(place, word) for place in places if hasattr(place, word)), None)
        if isinstance(value, type) or twin is None or not origin.startswith(("numpy", "math", "scipy.special")):
            return value
        return lifted(twin) if name in _MAKERS else _in_jax(value, _as_numpy_does(value, twin, name))


class _Sparse:
    """This is a sparse matrix, whose product with a vector costs as much as it has entries."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.matrix, name)
        return _Sparse(found.tocoo()) if hasattr(found, "tocoo") else found

    def __matmul__(self, vector: Any) -> Any:
        if not isinstance(vector, Mutable):
            return self.matrix @ vector
        terms = self.matrix.data * bare(vector)[self.matrix.col]
        return Mutable(jax.ops.segment_sum(terms, self.matrix.row, self.matrix.shape[0]))

    dot = __matmul__
