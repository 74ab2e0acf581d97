"""Print a formula, with the brackets that its meaning needs.

`Printer` writes the syntax of a job file, and that text reads back as the same operations. Its subclasses for LaTeX
and HTML, in `scanner.typesetting.mathematics`, change how the parts look.
"""

import math
from collections.abc import Collection
from enum import IntEnum, auto
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from scanner.formula.operations import COMPARISONS, ENTRY, Expression

_LONGEST_DECIMAL, _LARGEST_DENOMINATOR = 14, 10_000  # a longer decimal is tried as a ratio, such as 8/3


class Binding(IntEnum):
    """A part of a formula holds together this tightly, from the loosest."""

    COMPARISON = auto()
    SUM = auto()
    SIGNED = auto()
    PRODUCT = auto()
    POWER = auto()
    ATOM = auto()


_INFIX = {
    **dict.fromkeys(COMPARISONS, Binding.COMPARISON),
    **dict.fromkeys("+-", Binding.SUM),
    **dict.fromkeys("*/", Binding.PRODUCT),
}
_SHORT_NAMES = {"minimum": "min", "maximum": "max"}


class Printed(NamedTuple):
    """This is a printed part of a formula, with what a printer needs to know to place it."""

    text: str
    binding: Binding = Binding.ATOM
    width: float = 1  # roughly, in letters
    tall: bool = False  # it holds a stacked fraction
    numeric: bool = False  # it starts with a digit


def as_ratio(value: float) -> tuple[Fraction, bool]:
    """Return the number that was probably typed, and whether it is to be multiplied by pi."""
    if len(repr(value)) > _LONGEST_DECIMAL and abs(value) < _LARGEST_DENOMINATOR:
        for unit in (1, math.pi):
            ratio = Fraction(value / unit).limit_denominator(_LARGEST_DENOMINATOR)
            if ratio.numerator * unit / ratio.denominator == value:
                return ratio, unit != 1
    return Fraction(repr(value)), False


class Printer:
    """A printer folds the operations of a formula into text. A subclass overrides what it prints in another way."""

    valued: Collection[str] = ()  # a function with one of these names is written as math.NAME

    def print(self, expression: Expression) -> str:
        return expression.fold(self._leaf, self._call).text

    def _leaf(self, item: float | str) -> Printed:
        return self.name(item) if isinstance(item, str) else self.number(item)

    def _call(self, function: str, parts: list[Printed]) -> Printed:
        if function == "negate":
            return self.negative(*parts)
        if function == "^":
            return self.power(*parts)
        if function == ENTRY:
            return Printed(text=f"{parts[0].text}[{parts[1].text}]", width=parts[0].width + parts[1].width + 1)
        if function in _INFIX:
            return self.infix(function, *parts)
        name = _SHORT_NAMES.get(function, function)
        return self.function(f"math.{name}" if name in self.valued else name, parts)

    def name(self, name: str) -> Printed:
        return Printed(name)

    def number(self, value: float) -> Printed:
        """Print a number as it was probably typed: as a decimal, as a ratio, or as a ratio times pi."""
        ratio, with_pi = as_ratio(value)
        if not with_pi and ratio == Fraction(repr(value)):
            return self.decimal(repr(value).removesuffix(".0"))
        factors = [self.name("pi")] if with_pi else []
        if abs(ratio.numerator) > 1 or not with_pi:
            factors.insert(0, self.decimal(str(abs(ratio.numerator))))
        if value < 0:
            factors[0] = self.negative(factors[0])._replace(binding=Binding.PRODUCT)
        top = reduce(lambda left, right: self.infix("*", left, right), factors)
        return self.infix("/", top, self.decimal(str(ratio.denominator))) if ratio.denominator > 1 else top

    def decimal(self, digits: str) -> Printed:
        return Printed(digits, Binding.SIGNED if digits.startswith("-") else Binding.ATOM)

    def negative(self, part: Printed) -> Printed:
        return Printed("-" + self.within(part, Binding.POWER).text, Binding.SIGNED)

    def power(self, base: Printed, exponent: Printed) -> Printed:
        # Bare, these could be read as a power of the number e, or with a divisor after them as a root.
        if base.text == "e" or (base.text == "E" and not exponent.text.replace(".", "").isdigit()):
            base = self.bracketed(base)
        if exponent.text == "1":
            exponent = self.bracketed(exponent)
        return Printed("^".join(self.within(part, Binding.ATOM).text for part in (base, exponent)), Binding.POWER)

    def function(self, name: str, arguments: list[Printed]) -> Printed:
        inside = Printed(
            text=", ".join(part.text for part in arguments),
            width=sum(part.width for part in arguments),
            tall=any(part.tall for part in arguments),
        )
        return inside._replace(text=name + self.bracketed(inside).text, width=inside.width + 3)

    def infix(self, sign: str, left: Printed, right: Printed) -> Printed:
        binding = _INFIX[sign]
        left = self.within(left, Binding.SIGNED if binding == Binding.PRODUCT else Binding.SUM)
        right = self.bracketed(right) if self.needs_brackets(sign, right) else right
        return Printed(
            text=left.text + self.sign(sign, right) + right.text,
            binding=binding,
            width=left.width + right.width + (0 if binding == Binding.PRODUCT else 2),
            tall=left.tall or right.tall,
            numeric=left.numeric,
        )

    def needs_brackets(self, sign: str, right: Printed) -> bool:
        """Tell whether the part after `sign` is bracketed. Operations group to the left, and two signs never meet."""
        return right.binding <= _INFIX[sign] or right.binding == Binding.SIGNED

    def sign(self, sign: str, right: Printed) -> str:
        return sign if _INFIX[sign] == Binding.PRODUCT else f" {sign} "

    def brackets(self, part: Printed) -> str:
        return f"({part.text})"

    def bracketed(self, part: Printed) -> Printed:
        return Printed(text=self.brackets(part), width=part.width + 1, tall=part.tall)

    def within(self, part: Printed, least: Binding) -> Printed:
        """Return `part`, in brackets unless it binds at least as tightly as `least`."""
        return part if part.binding >= least else self.bracketed(part)


def show(expression: Expression, valued: Collection[str] = ()) -> str:
    """Return a formula in the syntax of a job file, in which its own names and those in `valued` have values."""
    printer = Printer()
    printer.valued = {*valued, *expression.names}
    return printer.print(expression)
