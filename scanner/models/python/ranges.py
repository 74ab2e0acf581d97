"""Work out between which ends the value of a term lies, so that no test is written for what cannot happen."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from scanner.formula.operations import COMPARISONS


class ValueRange(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    def lie_within(self, low: float, high: float) -> bool:
        return low <= self.low and self.high <= high


_POSITIVE, _UNIT = ValueRange(0.0), ValueRange(-1.0, 1.0)
# Outside these ends, a function of its first operand is NaN.
DOMAINS = {
    **dict.fromkeys(("sqrt", "log", "log2", "log10", "^"), _POSITIVE),
    **dict.fromkeys(("arcsin", "arccos", "arctanh"), _UNIT),
    "log1p": ValueRange(-1.0),
    "arccosh": ValueRange(1.0),
}


def _product(a: ValueRange, b: ValueRange) -> ValueRange:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return ValueRange(min(corners), max(corners))


def _quotient(a: ValueRange, b: ValueRange) -> ValueRange:
    if b.low == b.high and 0 < b.low < math.inf:
        return ValueRange(a.low / b.low, a.high / b.low)
    return _POSITIVE if a.low >= 0 and b.low >= 0 else ValueRange()


def _power(base: ValueRange, power: ValueRange) -> ValueRange:
    is_even = power.low == power.high and power.low % 2 == 0
    return _POSITIVE if base.low >= 0 or is_even else ValueRange()


def _rounded(rounding: Callable[[float], int]) -> Callable[[ValueRange], ValueRange]:
    return lambda a: ValueRange(*(float(rounding(end)) if math.isfinite(end) else end for end in a))


_RULES: dict[str, Callable[..., ValueRange]] = {
    "+": lambda a, b: ValueRange(a.low + b.low, a.high + b.high),
    "-": lambda a, b: ValueRange(a.low - b.high, a.high - b.low),
    "*": _product,
    "/": _quotient,
    "^": _power,
    "negate": lambda a: ValueRange(-a.high, -a.low),
    "abs": lambda a: ValueRange(0.0, max(-a.low, a.high)),
    "mod": lambda _, b: ValueRange(0.0, b.high) if b.low > 0 else ValueRange(),
    "minimum": lambda a, b: ValueRange(min(a.low, b.low), min(a.high, b.high)),
    "maximum": lambda a, b: ValueRange(max(a.low, b.low), max(a.high, b.high)),
    "where": lambda _, a, b: ValueRange(min(a.low, b.low), max(a.high, b.high)),
    "floor": _rounded(math.floor),
    "ceil": _rounded(math.ceil),
    "round": _rounded(round),
    **dict.fromkeys(("exp", "sqrt", "cosh"), lambda _: _POSITIVE),
    **dict.fromkeys(("sin", "cos", "tanh", "sign"), lambda _: _UNIT),
    **dict.fromkeys(COMPARISONS, lambda *_: ValueRange(0.0, 1.0)),
}


def ends_after(function: str, operands: Sequence[ValueRange]) -> ValueRange:
    """Return the ends of a function's values, other than NaN, from those of its operands."""
    ends = _RULES[function](*operands) if function in _RULES else ValueRange()
    return ends if ends.low <= ends.high else ValueRange()
