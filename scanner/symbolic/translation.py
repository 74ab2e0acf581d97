"""From our operations to SymPy's expressions, and from those to the syntax of a job file."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from scanner.models.operations import COMPARISONS, FUNCTIONS, Expression
from scanner.models.printing import as_ratio
from scanner.process import GaveUpError


class Flat(sympy.Function):
    """A step function. Its first argument names it."""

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


_FLAT = [*COMPARISONS, "floor", "sign"]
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


class _Printer(StrPrinter):
    def _print_Add(self, expr: Any, order: Any = None) -> str:
        """Numbers and positive terms come first, as in 1 - r*x and r - 1."""
        terms = sorted(
            expr.as_ordered_terms(),
            key=lambda term: (term.could_extract_minus_sign(), term.is_number == term.could_extract_minus_sign()),
        )
        texts = [self.parenthesize(term, PRECEDENCE["Add"] - 1) for term in terms]
        return texts[0] + "".join(f" - {text[1:]}" if text.startswith("-") else f" + {text}" for text in texts[1:])

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_Choice(self, expr: Any) -> str:
        return f"where({self.stringify(expr.args, ', ')})"

    def _print_Flat(self, expr: Any) -> str:
        name, parts = _FLAT[expr.args[0]], list(map(self._print, expr.args[1:]))
        return f"({parts[0]} {name} {parts[1]})" if name in COMPARISONS else f"{name}({parts[0]})"

    def _print_Abs(self, expr: Any) -> str:
        return f"abs({self._print(expr.args[0])})"

    def _print_Function(self, expr: Any) -> str:
        name = expr.func.__name__.replace("loggamma", "lgamma")
        if name not in (*FUNCTIONS, "gamma", "lgamma", "erf"):
            raise GaveUpError(f"it needs the function {name}, which a job file does not have")
        return f"{name}({self.stringify(expr.args, ', ')})"


def to_text(expr: Any) -> str:
    if expr.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise GaveUpError("it is not a finite, real number")
    return _Printer().doprint(expr).replace("**", "^")
