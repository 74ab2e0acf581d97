"""Give the rules for JAX's elementwise primitives, as functions of scalars."""

import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
from jax import lax

from scanner_kernels.native.elementary import angular, error_function, exponential
from scanner_kernels.native.ir.program import BOOL, Scalar, Unsupported, copysign, fma, operation, rint, sqrt, where

_INLINED = 48  # elementary functions in a stage; the rest are calls, so that long maps compile in time
_MULTIPLIED_OUT = 4  # the largest constant power that is a product


def _factors(x: Scalar) -> tuple[Scalar, Scalar] | None:
    if x.op == "neg" and (inner := _factors(x.args[0])):
        return -inner[0], inner[1]
    return (x.args[0], x.args[1]) if x.op == "mul" and x.dtype.kind == "f" else None


def add(x: Scalar, y: Scalar) -> Scalar:
    """Add two scalars, and fuse a product into the sum unless both terms are products.

    So ab - ab is exactly zero, and ab + cd equals cd + ab.
    """
    left, right = _factors(x), _factors(y)
    if left and not right:
        return fma(*left, y)
    if right and not left:
        return fma(*right, x)
    return x | y if x.dtype == BOOL else x + y


def subtract(x: Scalar, y: Scalar) -> Scalar:
    return add(x, -y) if _factors(x) or _factors(y) else x - y


def rounded(x: Scalar) -> Scalar:
    """Return the same number, but hide that it is a product, so that it is rounded before any sum."""
    return x.program.value("copy", (x,), x.dtype) if _factors(x) else x


def _extreme(x: Scalar, y: Scalar, x_wins: Scalar, merge_signs: Callable[[Scalar, Scalar], Scalar]) -> Scalar:
    """Return x where it wins, and else y. NaN wins over any number, and -0 counts as less than 0."""
    value = where(x_wins, x, y)
    if x.dtype.kind == "f" and not any(side.op == "constant" and side.data for side in (x, y)):
        integer = np.dtype(f"i{x.dtype.itemsize}")
        value = where(x.equals(y), merge_signs(x.view(integer), y.view(integer)).view(x.dtype), value)
    return where(x.differs(x), x, value)


def maximum(x: Scalar, y: Scalar) -> Scalar:
    return _extreme(x, y, x > y, operator.and_)


def minimum(x: Scalar, y: Scalar) -> Scalar:
    return _extreme(x, y, x < y, operator.or_)


def _polynomial(x: Scalar, *coefficients: Scalar) -> Scalar:
    """Evaluate a polynomial by Horner's rule. The constant term comes first."""
    return reduce(lambda rest, coefficient: add(rest * x, rounded(coefficient)), coefficients[::-1])


def integer_power(x: Scalar, y: int) -> Scalar:
    if y < 0:
        return 1 / integer_power(x, -y)
    if y < 2:
        return x if y else x.program.constant(1, x.dtype)
    root = integer_power(x, y // 2)
    return root * root * x if y % 2 else root * root


@cache
def _with_listed_result(function: Callable[..., Scalar]) -> Callable[..., list[Scalar]]:
    return lambda *args: [function(*args)]


def _elementary(function: Callable[..., Scalar]) -> Callable[..., Scalar]:
    def rule(*args: Scalar, **_: Any) -> Scalar:
        program = args[0].program
        inlined = program.cache.setdefault(_elementary, set())
        if len(inlined) < _INLINED:
            inlined.add((function, args))
        if (function, args) in inlined:
            return rounded(function(*args))
        return program.call(_with_listed_result(function), *args)[0]

    return rule


def _power(x: Scalar, y: Scalar) -> Scalar:
    if y.op == "constant" and y.data in range(-_MULTIPLIED_OUT, _MULTIPLIED_OUT + 1):
        return integer_power(x, int(y.data))
    return _elementary(exponential.power)(x, y.to(x.dtype))


def _integer_division(op: str, x: Scalar, y: Scalar, by_zero: Any) -> Scalar:
    """Divide as XLA does. A processor would trap on a zero divisor, or on the least integer over -1."""
    if x.op == y.op == "constant" and y.data:
        rest = np.fmod(x.data, y.data)
        return x.program.constant(rest if op == "rem" else (x.data - rest) // y.data, x.dtype)
    if y.op == "constant" and y.data > 0:
        return x.program.apply(op, x, y)
    minus_one = y.equals(-1) & (x.dtype.kind == "i")
    value = x.program.apply(op, x, where(y.equals(0) | minus_one, 1, y))
    return where(y.equals(0), by_zero, where(minus_one, -value, value))


def _divide(x: Scalar, y: Scalar) -> Scalar:
    return x / y if x.dtype.kind == "f" else _integer_division("div", x, y, -1)


def _remainder(x: Scalar, y: Scalar) -> Scalar:
    return _elementary(angular.remainder)(x, y) if x.dtype.kind == "f" else _integer_division("rem", x, y, x)


def _rank(x: Scalar) -> Scalar:
    """Return an integer that puts numbers in IEEE 754's total order, in which -0 and NaN have places of their own."""
    if x.dtype.kind != "f":
        return x
    bits = x.view(f"i{x.dtype.itemsize}")
    return where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def _shift(op: str) -> Callable[[Scalar, Scalar], Scalar]:
    def rule(x: Scalar, count: Scalar) -> Scalar:
        bits = 8 * x.dtype.itemsize
        valid = (count >= 0) & (count < bits)
        shifted = x.program.apply(op, x, where(valid, count, bits - 1))
        return shifted if op == "sar" else where(valid, shifted, 0)

    return rule


def _select(which: Scalar, *cases: Scalar) -> Scalar:
    if which.dtype == BOOL:
        return where(which, cases[-1], cases[0])
    return reduce(lambda rest, i: where(which.equals(i), cases[i], rest), range(1, len(cases)), cases[0])


def _round(x: Scalar, rounding_method: int) -> Scalar:
    return rint(x) if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN else angular.round_half_away(x)


def _bitcast(x: Scalar, new_dtype: Any) -> Scalar:
    if np.dtype(new_dtype).itemsize != x.dtype.itemsize:
        raise Unsupported("a view of another size")
    return x.view(new_dtype)


def _ignoring_settings(function: Callable[..., Scalar]) -> Callable[..., Scalar]:
    return lambda *args, **_: function(*args)


_PLAIN: dict[str, Callable[..., Scalar]] = {
    "add": add,
    "add_any": add,
    "sub": subtract,
    "mul": lambda x, y: x & y if x.dtype == BOOL else x * y,
    "div": _divide,
    "rem": _remainder,
    "pow": _power,
    "square": lambda x: x * x,
    "one_minus_square": lambda x: fma(-x, x, 1),
    "polynomial": _polynomial,
    "log2": _elementary(exponential.log_2),
    "rsqrt": lambda x: 1 / sqrt(x),
    "max": maximum,
    "min": minimum,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, x)),
    "is_finite": lambda x: abs(x) < np.inf,
    "select_n": _select,
    "gt": operator.gt,
    "ge": operator.ge,
    "lt_to": lambda x, y: _rank(x) < _rank(y),
    "le_to": lambda x, y: _rank(x) <= _rank(y),
    "not": operator.invert,
    "copy": rounded,
    "stop_gradient": lambda x: x,
    "shift_left": _shift("shl"),
    "shift_right_logical": _shift("shr"),
    "shift_right_arithmetic": _shift("sar"),
    "cbrt": lambda x: copysign(_elementary(exponential.cube_root)(abs(x)), x),
}
_INSTRUCTIONS = ("neg", "abs", "sqrt", "floor", "ceil", "lt", "le", "eq", "ne", "and", "or", "xor")
_EXPONENTIAL = ("exp", "exp2", "expm1", "log", "log1p", "logistic", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
_ANGULAR = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")

# By the primitive's name. Each takes its operands, and the primitive's settings by keyword.
ELEMENTWISE: dict[str, Callable[..., Scalar]] = {
    **{name: _ignoring_settings(function) for name, function in _PLAIN.items()},
    **{name: _ignoring_settings(operation(name)) for name in _INSTRUCTIONS},
    **{name: _elementary(getattr(exponential, name)) for name in _EXPONENTIAL},
    **{name: _elementary(getattr(angular, name)) for name in _ANGULAR},
    **{name: _elementary(getattr(error_function, name)) for name in ("erf", "erfc")},
    "integer_pow": integer_power,
    "round": _round,
    "convert_element_type": lambda x, new_dtype, **_: x.to(new_dtype),
    "bitcast_convert_type": _bitcast,
}
