"""Let a map's `pure_callback` take and give 64-bit numbers.

XLA calls back from a thread of its own, in which JAX has the user's settings and may round every number to 32 bits.
So each number is passed as 32-bit words, and the callback runs under our settings.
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


def _as_words(x: Any) -> Any:
    """Return a wide array of JAX's or of NumPy's as words, which lie along a new last axis."""
    return x[..., None].view(_WORD) if _is_wide(x.dtype) else x


def _from_words(words: Any, dtype: np.dtype) -> Any:
    return words.view(dtype)[..., 0] if _is_wide(dtype) else words


def _callback(equation: Any, operands: Sequence[Any]) -> list[Array]:
    inputs = [atom.aval for atom in equation.invars]
    outputs = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in equation.outvars]

    def on_words(*words: Array) -> list[np.ndarray]:
        with own_settings():
            arguments = [_from_words(np.array(x), aval.dtype) for x, aval in zip(words, inputs, strict=True)]
            results = equation.params["callback"](*map(jnp.asarray, arguments))
            return [_as_words(np.array(x, aval.dtype, order="C")) for x, aval in zip(results, outputs, strict=True)]

    words = [_as_words(jnp.asarray(x, aval.dtype)) for x, aval in zip(operands, inputs, strict=True)]
    results = jax.pure_callback(on_words, [jax.eval_shape(_as_words, aval) for aval in outputs], *words)
    return [_from_words(x, aval.dtype) for x, aval in zip(results, outputs, strict=True)]


def _calls_back(holder: Any) -> bool:
    return any(equation.primitive.name == "pure_callback" for equation in equations_in(holder))


def _apply(equation: Any, operands: list[Any]) -> list[Any]:
    if equation.primitive.name == "pure_callback":
        return _callback(equation, operands)
    bodies = {name: value for name, value in equation.params.items() if _calls_back(value)}
    if bodies and called(equation):
        return evaluated(called(equation), operands, _apply)
    return bound(equation, operands, **jax.tree.map(widened_jaxpr, bodies))


def widened_jaxpr(closed: Any) -> Any:
    """Return a closed jaxpr whose callbacks get all 64 bits. It must not be differentiated or vectorised."""
    if not _calls_back(closed):
        return closed
    return jax.make_jaxpr(lambda *arguments: evaluated(closed, arguments, _apply))(*closed.in_avals)


def widened_function(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the same function of arrays with callbacks that get all 64 bits, ready for `jax.jit`."""

    def widened(*arguments: Any) -> Any:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = evaluated(closed, jax.tree.leaves(arguments), _apply)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return widened


def jitted(function: Callable[..., Any]) -> Any:
    """Return `jax.jit` of a function that evaluates a user's map."""
    return jax.jit(widened_function(function), compiler_options=XLA_OPTIONS)
