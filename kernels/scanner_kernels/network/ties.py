"""Give max(0, u) the derivative of u where u is zero, as a small map's trace does.

JAX halves the derivative at a tie. An absent population stays on that tie, so its exponent would be ln 2 too low.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from scanner_kernels.tracing.graph import bound, equations_in, evaluated


def _extreme(operation: Callable[[Array, Array], Array]) -> Callable[..., Array]:
    def jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
        varying = [(x, dx) for x, dx in zip(primals, tangents, strict=True) if not isinstance(dx, SymbolicZero)]
        if len(varying) == 2:
            return jax.jvp(operation, primals, tangents)
        x, dx = varying[0]
        result = operation(*primals)
        return result, jnp.where(x == result, dx, 0)

    function = jax.custom_jvp(operation)
    function.defjvp(jvp, symbolic_zeros=True)
    return function


_EXTREMES = {lax.max_p: _extreme(lax.max), lax.min_p: _extreme(lax.min)}


def _apply(equation: Any, operands: list[Any]) -> list[Any]:
    if equation.primitive in _EXTREMES and jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating):
        return [_EXTREMES[equation.primitive](*operands)]
    if equation.primitive.name == "jit":
        return evaluated(equation.params["jaxpr"], operands, _apply, jnp.asarray)
    return bound(equation, operands)


def with_ties_to_the_state(function: Callable[..., Any], *arguments: Array) -> Callable[..., Any]:
    """Return the same function of such arguments, in which a constant bound of max or min loses every tie."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    if not any(equation.primitive in _EXTREMES for equation in equations_in(closed.jaxpr)):
        return function
    return lambda *x: jax.tree.unflatten(jax.tree.structure(shapes), evaluated(closed, x, _apply, jnp.asarray))
