"""Let a map's `pure_callback` take and give 64-bit numbers.

XLA calls back from a thread of its own, in which JAX has the user's settings and may round every number to 32 bits.
So each number crosses as 32-bit words, and the callback runs under our settings.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner_kernels.settings import XLA_OPTIONS, own_settings
from scanner_kernels.tracing.graph import bound, called, equations_in, evaluated

_WORD = np.dtype(np.uint32)


def _is_wide(dtype: np.dtype) -> bool:
    return dtype.itemsize > _WORD.itemsize


def _crossing(aval: Any) -> jax.ShapeDtypeStruct:
    """Return the shape in which an array crosses. The words of a wide number lie along a last axis."""
    if not _is_wide(aval.dtype):
        return jax.ShapeDtypeStruct(aval.shape, aval.dtype)
    return jax.ShapeDtypeStruct((*aval.shape, aval.dtype.itemsize // _WORD.itemsize), _WORD)


def _as_words(x: Any) -> Any:
    """Return a wide array of JAX's or of NumPy's as words."""
    return x[..., None].view(_WORD) if _is_wide(x.dtype) else x


def _from_words(words: Any, dtype: np.dtype) -> Any:
    return words.view(dtype)[..., 0] if _is_wide(dtype) else words


def _callback(equation: Any, operands: Sequence[Any]) -> list[Array]:
    given, wanted = ([atom.aval for atom in atoms] for atoms in (equation.invars, equation.outvars))

    def on_words(*words: Array) -> list[np.ndarray]:
        with own_settings():
            arguments = [_from_words(np.array(x), aval.dtype) for x, aval in zip(words, given, strict=True)]
            results = equation.params["callback"](*map(jnp.asarray, arguments))
            typed = [np.array(x, aval.dtype, order="C") for x, aval in zip(results, wanted, strict=True)]
        return list(map(_as_words, typed))

    words = [_as_words(jnp.asarray(x, aval.dtype)) for x, aval in zip(operands, given, strict=True)]
    results = jax.pure_callback(on_words, list(map(_crossing, wanted)), *words)
    return [_from_words(x, aval.dtype) for x, aval in zip(results, wanted, strict=True)]


def _calls_back(holder: Any) -> bool:
    return any(equation.primitive.name == "pure_callback" for equation in equations_in(holder))


def _apply(equation: Any, operands: list[Any]) -> list[Any]:
    if equation.primitive.name == "pure_callback":
        return _callback(equation, operands)
    bodies = {name: value for name, value in equation.params.items() if _calls_back(value)}
    if bodies and (inner := called(equation)):
        return evaluated(inner, operands, _apply)
    return bound(equation, operands, **jax.tree.map(with_wide_callbacks, bodies))


def with_wide_callbacks(closed: Any) -> Any:
    """Return a closed jaxpr in which the callbacks get all the bits. It must not be differentiated or vectorised."""
    if not _calls_back(closed):
        return closed
    return jax.make_jaxpr(lambda *given: evaluated(closed, given, _apply))(*closed.in_avals)


def calling_back_widely(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the same function of arrays, as it must be given to `jax.jit` if it may call back."""

    def widened(*arguments: Any) -> Any:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = evaluated(closed, jax.tree.leaves(arguments), _apply)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return widened


def jitted(function: Callable[..., Any]) -> Any:
    """Return `jax.jit` of a function that evaluates a user's map."""
    return jax.jit(calling_back_widely(function), compiler_options=XLA_OPTIONS)
