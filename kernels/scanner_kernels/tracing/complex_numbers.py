"""Write the complex arithmetic of a step in real numbers, which the graph's analyses and both back ends support.

An operation with no rule here stays complex, and so sends its map to XLA.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.tracing.graph import bound, equations_in, evaluated, run_scan, scan_operands, while_operands
from scanner_kernels.tracing.values import Step

_LARGEST_INTEGER_POWER = 64  # up to which a constant power is multiplied out, so that it has a derivative at zero


class Pair(NamedTuple):
    """A pair stands for a complex array. A part that is known to be zero is a NumPy array, and costs nothing."""

    real: Any
    imag: Any


def _is_zero(x: Any) -> bool:
    return isinstance(x, np.ndarray | np.generic) and not x.any()


def _zero(like: Any) -> np.ndarray:
    return np.zeros(np.shape(like), like.dtype)


def _pair(x: Any) -> Pair:
    return x if isinstance(x, Pair) else Pair(x, _zero(x))


def _plus(a: Any, b: Any) -> Any:
    if _is_zero(a):
        return b
    return a if _is_zero(b) else a + b


def _times(a: Any, b: Any) -> Any:
    if _is_zero(a):
        return a
    return b if _is_zero(b) else a * b


def _add(z: Pair, w: Pair) -> Pair:
    return Pair(_plus(z.real, w.real), _plus(z.imag, w.imag))


def _negative(z: Pair) -> Pair:
    return Pair(-z.real, -z.imag)


def _conjugate(z: Pair, **_: Any) -> Pair:
    return Pair(z.real, -z.imag)


def _multiply(z: Pair, w: Pair, **_: Any) -> Pair:
    real = _plus(_times(z.real, w.real), -_times(z.imag, w.imag))
    return Pair(real, _plus(_times(z.real, w.imag), _times(z.imag, w.real)))


def _squared_modulus(z: Pair) -> Array:
    """Return |z|². It overflows beyond 1e154, where an orbit has long escaped."""
    return _plus(_times(z.real, z.real), _times(z.imag, z.imag))


def _divide(z: Pair, w: Pair) -> Pair:
    numerator, divisor = (z, w.real) if _is_zero(w.imag) else (_multiply(z, _conjugate(w)), _squared_modulus(w))
    return Pair(*(part if _is_zero(part) else part / divisor for part in numerator))


@jax.custom_jvp
def _modulus(x: Array, y: Array) -> Array:
    return jnp.sqrt(x * x + y * y)


@_modulus.defjvp
def _modulus_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """Give the modulus a derivative of zero at zero, as JAX does, so that the derivative of its square is right."""
    size = _modulus(*primals)
    return size, (primals[0] * tangents[0] + primals[1] * tangents[1]) / jnp.where(size > 0, size, 1)


def _polar(size: Any, angle: Any) -> Pair:
    return Pair(size, angle) if _is_zero(angle) else Pair(size * jnp.cos(angle), size * jnp.sin(angle))


def _exp(z: Pair, **_: Any) -> Pair:
    return _polar(_zero(z.real) + 1 if _is_zero(z.real) else jnp.exp(z.real), z.imag)


def _log(z: Pair, **_: Any) -> Pair:
    return Pair(jnp.log(_squared_modulus(z)) / 2, jnp.arctan2(z.imag, z.real))


def _sqrt(z: Pair, **_: Any) -> Pair:
    """Return the principal root. Its smaller part comes from the larger by a division, which avoids cancellation."""
    negative = z.real < 0
    larger = jnp.sqrt((_modulus(*z) + jnp.abs(z.real)) / 2)
    smaller = z.imag / jnp.where(larger > 0, 2 * larger, 1)
    sign = jnp.where(jnp.signbit(z.imag), -1, 1)
    return Pair(jnp.where(negative, sign * smaller, larger), jnp.where(negative, sign * larger, smaller))


def _integer_power(z: Pair, y: int) -> Pair:
    unit = _pair(_zero(z.real) + 1)
    if y < 0:
        return _divide(unit, _integer_power(z, -y))
    if y < 2:
        return z if y else unit
    root = _integer_power(z, y // 2)
    return reduce(_multiply, [root, root, z] if y % 2 else [root, root])


def _power(z: Pair, w: Pair) -> Pair:
    constant = isinstance(w.real, np.ndarray | np.generic) and not w.real.shape and _is_zero(w.imag)
    if constant and w.real % 1 == 0 and abs(w.real) <= _LARGEST_INTEGER_POWER:
        return _integer_power(z, int(w.real))
    vanishes = (z.real == 0) & (z.imag == 0) & (w.real > 0)
    return Pair(*(jnp.where(vanishes, 0, part) for part in _exp(_multiply(w, _log(z)))))


def _sinh(z: Pair, **_: Any) -> Pair:
    return Pair(jnp.sinh(z.real) * jnp.cos(z.imag), jnp.cosh(z.real) * jnp.sin(z.imag))


def _cosh(z: Pair, **_: Any) -> Pair:
    return Pair(jnp.cosh(z.real) * jnp.cos(z.imag), jnp.sinh(z.real) * jnp.sin(z.imag))


def _tanh(z: Pair, **_: Any) -> Pair:
    """Return tanh by its addition theorem, which cannot overflow as sinh/cosh does."""
    a, b = jnp.tanh(z.real), jnp.tan(z.imag)
    return _divide(Pair(a, b), Pair(_zero(a) + 1, a * b))


def _times_i(z: Pair) -> Pair:
    return Pair(-z.imag, z.real)


def _converted(z: Pair, new_dtype: Any, **_: Any) -> Any:
    if np.dtype(new_dtype).kind == "c":
        return Pair(*(part.astype(np.finfo(new_dtype).dtype) for part in z))
    return (z.real != 0) | (z.imag != 0) if new_dtype == np.bool_ else z.real.astype(new_dtype)


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "complex": lambda x, y: Pair(x.real, y.real),
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "conj": _conjugate,
    "convert_element_type": _converted,
    "neg": _negative,
    "add": _add,
    "add_any": _add,
    "sub": lambda z, w: _add(z, _negative(w)),
    "mul": _multiply,
    "div": _divide,
    "square": lambda z: _multiply(z, z),
    "integer_pow": _integer_power,
    "pow": _power,
    "abs": lambda z: _modulus(*z),
    "exp": _exp,
    "log": _log,
    "sqrt": _sqrt,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": lambda z, **_: _negative(_times_i(_sinh(_times_i(z)))),
    "cos": lambda z, **_: _cosh(_times_i(z)),
    "tan": lambda z, **_: _negative(_times_i(_tanh(_times_i(z)))),
    "eq": lambda z, w: (z.real == w.real) & (z.imag == w.imag),
    "ne": lambda z, w: (z.real != w.real) | (z.imag != w.imag),
}
# These act on the real and on the imaginary parts alike.
_LINEAR = {"broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "tile", "slice", "pad", "concatenate", "stack"}
_LINEAR |= {"unstack", "split", "dynamic_slice", "dynamic_update_slice", "gather", "scatter", "scatter-add", "copy"}
_LINEAR |= {"select_n", "reduce_sum", "cumsum", "stop_gradient"}


def _is_complex(atom: Any) -> bool:
    return getattr(getattr(atom.aval, "dtype", None), "kind", "") == "c"


def _dot(equation: Any, z: Pair, w: Pair) -> Pair:
    def dot(x: Any, y: Any) -> Array:
        return lax.dot_general(x, y, equation.params["dimension_numbers"])

    return Pair(dot(z.real, w.real) - dot(z.imag, w.imag), dot(z.real, w.imag) + dot(z.imag, w.real))


def _scan(operands: list[Any], *, jaxpr: Any, length: int, reverse: bool, **params: Any) -> list[Any]:
    return run_scan(partial(_interpret, jaxpr), *scan_operands(operands, params), length, reverse)


def _while(operands: list[Any], *, cond_jaxpr: Any, body_jaxpr: Any, **params: Any) -> list[Any]:
    test_constants, body_constants, initial = while_operands(operands, params)
    return lax.while_loop(
        lambda carried: _interpret(cond_jaxpr, [*test_constants, *carried])[0],
        lambda carried: _interpret(body_jaxpr, [*body_constants, *carried]),
        initial,
    )


def _cond(operands: list[Any], *, branches: Sequence[Any], **_: Any) -> list[Any]:
    return lax.switch(operands[0], [partial(_interpret, branch) for branch in branches], operands[1:])


_CONTROL: dict[str, Callable[..., list[Any]]] = {"scan": _scan, "while": _while, "cond": _cond}
_CONTROL["jit"] = lambda operands, *, jaxpr, **_: _interpret(jaxpr, operands)


def _has_complex(equation: Any) -> bool:
    equations = [equation, *equations_in(list(equation.params.values()))]
    return any(_is_complex(atom) for inner in equations for atom in (*inner.invars, *inner.outvars))


def _apply(equation: Any, operands: list[Any]) -> list[Any]:
    name = equation.primitive.name
    if not _has_complex(equation):
        return bound(equation, operands)
    if name in _CONTROL:
        return _CONTROL[name](operands, **equation.params)
    if name in _ELEMENTWISE:
        shape = equation.outvars[0].aval.shape
        result = _ELEMENTWISE[name](*map(_pair, operands), **equation.params)
        return [jax.tree.map(lambda x: x if x.shape == shape else jnp.broadcast_to(x, shape), result)]
    if name == "dot_general":
        return [_dot(equation, *map(_pair, operands))]
    if name in _LINEAR:
        filled = {"fill_value": np.nan} if equation.params.get("fill_value") is not None else {}
        parts = (bound(equation, [x[k] if isinstance(x, Pair) else x for x in operands], **filled) for k in range(2))
        return list(map(Pair, *parts))
    results = bound(equation, [lax.complex(*x) if isinstance(x, Pair) else x for x in operands])
    return list(map(_split_if_complex, results))


def _split_if_complex(x: Any) -> Any:
    return Pair(x.real, x.imag) if jnp.iscomplexobj(x) else x


def _constant(value: Any, dtype: Any) -> Any:
    """Convert a constant. A plain number becomes a NumPy array, so that `_is_zero` can recognise its parts."""
    return _split_if_complex(value if isinstance(value, jax.Array) else np.asarray(value, dtype))


def _interpret(closed: Any, arguments: Sequence[Any]) -> list[Any]:
    return evaluated(closed, arguments, _apply, _constant)


def in_real_numbers(step: Step) -> Step:
    """Return the same step with a pair of real numbers for each complex one. Its results must be real."""

    def real_step(state: Sequence[Any], values: Sequence[Any]) -> Sequence[Any]:
        closed = jax.make_jaxpr(lambda *arguments: list(step(*arguments)))(list(state), list(values))
        return _interpret(closed, [*state, *values]) if any(map(_has_complex, closed.eqns)) else step(state, values)

    return real_step
