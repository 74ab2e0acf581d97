"""Say what each function of NumPy, `math` and SciPy does to a single stand-in."""

import math
import operator
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from scanner.formula.operations import ELEMENTARY
from scanner.models.plain.standins.numbers import StandIn, bitwise, computed, to_decimals, truncated, truth
from scanner.models.plain.standins.tape import leaves_domain

_TAIL, _FRACTIONS = 3.5, 12  # with these, both forms of erfc are good to ten digits where they meet
_SIGNS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "negative": "negate",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
    **dict.fromkeys(("power", "float_power", "pow"), "^"),
    **dict.fromkeys(("absolute", "fabs"), "abs"),
    **dict.fromkeys(("lgamma", "gammaln"), "lgamma"),
    **{name: name for name in ("minimum", "maximum", "ceil", "log2", "gamma", "erf")},
    **{name: function for name, (function, _) in ELEMENTARY.items() if name not in ("min", "max")},
    "remainder": "mod",
    "rint": "round",
}


_exp, _log, _abs, _where = (partial(computed, function) for function in ("exp", "log", "abs", "where"))


def _clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    x = x if low is None else computed("maximum", x, low)
    return x if high is None else computed("minimum", x, high)


def _past_nan(function: str) -> Callable[[Any, Any], Any]:
    """Return the least or the greatest of two numbers, of which one that is NaN does not count."""
    return lambda a, b: _where(a != a, b, _where(b != b, a, computed(function, a, b)))


def _finite(x: Any, nan: Any = 0.0, posinf: Any = sys.float_info.max, neginf: Any = -sys.float_info.max) -> Any:
    return _where(x != x, nan, _where(_is_finite(x), x, _where(x > 0, posinf, neginf)))


def _raising(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the version of a function that raises an error outside its domain, where NumPy's gives NaN."""

    def checked(*operands: Any) -> Any:
        value = function(*operands)
        is_new = isinstance(value, StandIn) and value is not operands[0]
        if is_new and leaves_domain(value.term.function, value.term.operands):
            test = operands[0] <= 0 if value.term.function in ("log", "log2", "log10") else value != value
            value.tape.raises_where(test.term, [value.term])
        return value

    return checked


def _is_finite(x: Any) -> Any:
    return computed("<=", _abs(x), sys.float_info.max)


def _erfc(x: Any) -> Any:
    """Return 1 - erf(x), and in its tail, where that difference has lost its digits, Laplace's continued fraction."""
    far = fraction = computed("maximum", x, _TAIL)
    for k in range(_FRACTIONS, 0, -1):
        fraction = far + k / 2 / fraction
    return _where(x > _TAIL, _exp(-(far**2)) / math.sqrt(math.pi) / fraction, 1 - computed("erf", x))


def _log_of_sum(a: Any, b: Any) -> Any:
    return _where(a > b, a + computed("log1p", _exp(b - a)), b + computed("log1p", _exp(a - b)))


# By the function's own name in any of those libraries.
ELEMENTWISE: dict[str, Callable[..., Any]] = {name: partial(computed, sign) for name, sign in _SIGNS.items()} | {
    "positive": operator.pos,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2**x,
    "cbrt": lambda x: computed("sign", x) * _abs(x) ** (1 / 3),
    "hypot": lambda *parts: computed("sqrt", sum(part**2 for part in parts)),
    "floor_divide": operator.floordiv,
    "fmod": lambda a, b: _where(a < 0, -(-a % _abs(b)), a % _abs(b)),
    "heaviside": lambda x, at_zero: _where(x > 0, 1, _where(x < 0, 0, at_zero)),
    "copysign": lambda a, b: _where(b < 0, -_abs(a), _abs(a)),
    "logical_and": lambda a, b: truth(a) * truth(b),
    "logical_or": lambda a, b: computed("maximum", truth(a), truth(b)),
    "logical_xor": lambda a, b: computed("!=", truth(a), truth(b)),
    "isnan": lambda x: computed("!=", x, x),
    "isinf": lambda x: computed(">", _abs(x), sys.float_info.max),
    "isfinite": _is_finite,
    "isclose": lambda a, b, rtol=1e-5, atol=1e-8: computed("<=", _abs(a - b), atol + rtol * _abs(b)),
    "nan_to_num": _finite,
    "fmin": _past_nan("minimum"),
    "fmax": _past_nan("maximum"),
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "logaddexp": _log_of_sum,
    "softplus": lambda x: _log_of_sum(x, 0.0),
    "relu": lambda x: computed("maximum", x, 0),
    "erfc": _erfc,
    "logit": lambda x: _log(x / (1 - x)),
    "sinc": lambda x: _where(x == 0, 1, computed("sin", math.pi * x) / (math.pi * x)),
    "clip": _clip,
    "bitwise_and": bitwise("*"),
    "bitwise_or": bitwise("maximum"),
    "bitwise_xor": bitwise("!="),
    "invert": lambda x: bitwise("==")(x, 0),
    "logical_not": lambda x: computed("==", x, 0),
    **dict.fromkeys(("conjugate", "conj"), lambda z: z.conjugate()),
    **dict.fromkeys(("angle", "phase"), lambda z: computed("arctan2", z.imag, z.real)),
    **dict.fromkeys(("trunc", "fix"), truncated),
    **dict.fromkeys(("round", "around"), to_decimals),
    **dict.fromkeys(("expit", "sigmoid", "logistic"), lambda x: 1 / (1 + _exp(-x))),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
}
# Where `math` means something else by the same name.
IN_MATH: dict[str, Callable[..., Any]] = ELEMENTWISE | {
    **{name: _raising(ELEMENTWISE[name]) for name in ("sqrt", "log2", "log10", "log1p", "pow")},
    **{name: _raising(ELEMENTWISE[name]) for name in ("asin", "acos", "acosh", "atanh")},
    "log": lambda x, base=None: _raising(_log)(x) / (1 if base is None else _raising(_log)(base)),
    "remainder": lambda a, b: a - b * computed("round", a / b),
    "modf": lambda x: (x - truncated(x), truncated(x)),
    "isclose": lambda a, b, rel_tol=1e-9, abs_tol=0.0: computed(
        "<=", _abs(a - b), computed("maximum", rel_tol * computed("maximum", _abs(a), _abs(b)), abs_tol)
    ),
    "fsum": sum,
    "prod": math.prod,
}
