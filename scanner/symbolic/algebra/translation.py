"""Translate our operations into SymPy's expressions, and those back, for our printer."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import chain
from typing import Any

import sympy

from scanner.formula.cursor import Operations
from scanner.formula.operations import COMPARISONS, ELEMENTARY, Call, Expression
from scanner.formula.printing import as_ratio, show
from scanner.formula.special import SPECIAL_FUNCTIONS
from scanner.runtime.process import GaveUpError


class Flat(sympy.Function):
    """This is a step function, which its first argument names."""

    def _eval_derivative(self, _: Any) -> Any:
        return sympy.S.Zero

    def _eval_is_real(self) -> bool:
        return True


class Choice(sympy.Function):
    @classmethod
    def eval(cls, test: Any, yes: Any, no: Any) -> Any:
        return yes if yes == no else (yes if test else no) if test.is_number else None

    def _eval_derivative(self, symbol: Any) -> Any:
        return Choice(self.args[0], *(part.diff(symbol) for part in self.args[1:]))


def _flat(name: str, *arguments: Any) -> Any:
    return Flat(sympy.Integer(_FLAT.index(name)), *arguments)


_FLAT = [*COMPARISONS, "floor", "sign", "ceil", "round"]
_OUR_NAMES = {"Abs": "abs", "Choice": "where", "loggamma": "lgamma"}
_RULES: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
    "where": Choice,
    "abs": lambda x: x if x.is_nonnegative else _flat("sign", x) * x,
    "mod": lambda a, b: a - b * _flat("floor", a / b),
    "minimum": lambda *parts: reduce(lambda a, b: Choice(_flat("<", a, b), a, b), parts),
    "maximum": lambda *parts: reduce(lambda a, b: Choice(_flat(">", a, b), a, b), parts),
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "log2": lambda x: sympy.log(x) / sympy.log(2),
    "cbrt": lambda x: sympy.cbrt(x) if x.is_nonnegative else _flat("sign", x) * sympy.cbrt(_flat("sign", x) * x),
    "lgamma": sympy.loggamma,
}


def to_sympy(formula: Expression, known: Mapping[str, Any]) -> Any:
    def leaf(item: float | str) -> Any:
        if isinstance(item, str):
            return known[item]
        ratio, with_pi = as_ratio(item)
        return sympy.Rational(ratio.numerator, ratio.denominator) * (sympy.pi if with_pi else 1)

    def call(function: str, parts: list[Any]) -> Any:
        if function in _FLAT:
            return _flat(function, *parts)
        return (_RULES.get(function) or getattr(sympy, function.replace("arc", "a")))(*parts)

    return formula.fold(leaf, call)


def _applied(function: str, *parts: Operations) -> Operations:
    return [*chain.from_iterable(parts), Call(function, len(parts))]


def _chained(sign: str, parts: list[Operations]) -> Operations:
    return reduce(lambda left, right: _applied(sign, left, right), parts or [[1.0]])


def _power(base: Any, exponent: Any) -> Operations:
    if exponent == 1:
        return _operations(base)
    if exponent is sympy.S.Half:
        return _applied("sqrt", _operations(base))
    return _applied("^", _operations(base), _operations(exponent))


def _product(expr: Any, signed: bool = True) -> Operations:
    """Write a product as one quotient, with its number first. Its sign is left out unless it is `signed`."""
    number, rest = expr.as_coeff_Mul()
    top, bottom = abs(number).as_numer_denom()
    over: list[Operations] = [] if top == 1 else [[float(top)]]
    under: list[Operations] = [] if bottom == 1 else [[float(bottom)]]
    for factor in rest.as_ordered_factors() if rest != 1 else ():
        if factor.is_Pow and factor.exp.as_coeff_Mul()[0] < 0:
            under.append(_power(factor.base, -factor.exp))
        else:
            over.append(_power(*factor.args) if factor.is_Pow else _operations(factor))
    if signed and number < 0:
        over[:1] = [_applied("negate", over[0] if over else [1.0])]
    return _applied("/", _chained("*", over), _chained("*", under)) if under else _chained("*", over)


def _sum(expr: Any) -> Operations:
    """Write numbers and positive terms first, as in 1 - r*x and r - 1."""
    first, *others = sorted(
        expr.as_ordered_terms(),
        key=lambda term: (term.could_extract_minus_sign(), term.is_number == term.could_extract_minus_sign()),
    )
    total = _operations(first)
    for term in others:
        total = _applied("-" if term.as_coeff_Mul()[0] < 0 else "+", total, _product(term, signed=False))
    return total


def _function(expr: Any) -> Operations:
    if isinstance(expr, Flat):
        return _applied(_FLAT[expr.args[0]], *map(_operations, expr.args[1:]))
    name = _OUR_NAMES.get(expr.func.__name__, expr.func.__name__)
    if name not in (*ELEMENTARY, *SPECIAL_FUNCTIONS):
        raise GaveUpError(f"it needs the function {name}, which a job file does not have")
    return _applied(name, *map(_operations, expr.args))


def _operations(expr: Any) -> Operations:
    if expr.is_Symbol:
        return [expr.name]
    if expr.is_NumberSymbol:
        return _applied("exp", [1.0]) if expr is sympy.E else [float(expr)]
    if expr.is_Add:
        return _sum(expr)
    return _product(expr) if expr.is_Number or expr.is_Mul or expr.is_Pow else _function(expr)


def to_expression(expr: Any) -> Expression:
    if expr.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise GaveUpError("it is not a finite, real number")
    return Expression("", tuple(_operations(expr)))


def to_text(expr: Any) -> str:
    return show(to_expression(expr))
