"""Formulas as they were understood, in the syntax of a job file. Reading them again gives the same values."""

import math
from fractions import Fraction
from typing import NamedTuple

from scanner.models.definition import Model
from scanner.models.operations import COMPARISONS, Expression

_TEST, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(6)
_LEVELS = dict.fromkeys(COMPARISONS, _TEST) | {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_SHORT = {"minimum": "min", "maximum": "max"}
_LONGEST_DECIMAL, _LARGEST_DENOMINATOR = 14, 10_000


class _Part(NamedTuple):
    text: str
    level: int

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


def as_ratio(value: float) -> tuple[Fraction, bool]:
    """The number that was probably typed, and whether it is to be multiplied by pi."""
    if len(repr(value)) > _LONGEST_DECIMAL and abs(value) < _LARGEST_DENOMINATOR:
        for unit in (1, math.pi):
            ratio = Fraction(value / unit).limit_denominator(_LARGEST_DENOMINATOR)
            if ratio.numerator * unit / ratio.denominator == value:
                return ratio, unit != 1
    return Fraction(repr(value)), False


def _leaf(item: float | str) -> _Part:
    if isinstance(item, str):
        return _Part(item, _ATOM)
    ratio, with_pi = as_ratio(item)
    if not with_pi and ratio == Fraction(repr(item)):
        return _Part(repr(item).removesuffix(".0"), _SIGNED if repr(item).startswith("-") else _ATOM)
    over = {1: "pi", -1: "-pi"}.get(ratio.numerator, f"{ratio.numerator}*pi") if with_pi else str(ratio.numerator)
    text = over + f"/{ratio.denominator}" * (ratio.denominator > 1)
    return _Part(text, _ATOM if text == "pi" else _PRODUCT)


def _call(function: str, parts: list[_Part]) -> _Part:
    if function == "negate":
        return _Part(f"-{parts[0].within(_POWER)}", _SIGNED)
    if function == "^":
        return _Part(f"{parts[0].within(_ATOM)}^{parts[1].within(_ATOM)}", _POWER)
    if function in _LEVELS:
        level = _LEVELS[function]
        sign = function if level == _PRODUCT else f" {function} "
        right = f"({parts[1].text})" if parts[1].level == _SIGNED else parts[1].within(level + 1)
        return _Part(parts[0].within(max(level, _SUM)) + sign + right, level)
    return _Part(f"{_SHORT.get(function, function)}({', '.join(part.text for part in parts)})", _ATOM)


def show(expression: Expression) -> str:
    return expression.fold(_leaf, _call).text


def understood(model: Model) -> str:
    """Empty for a Python function."""
    if not (formulas := model.formulas):
        return ""
    lines = [f"{name} = {show(formula)}" for name, formula in formulas.definitions.items()]
    for state, formula in formulas.equations.items():
        circle = f"  (mod {show(model.wrap[state])})" if state in model.wrap else ""
        lines.append((f"d{state}/dt" if model.scheme else f"{state}'") + f" = {show(formula)}{circle}")
    return "\n".join(lines + model.timing_lines())
