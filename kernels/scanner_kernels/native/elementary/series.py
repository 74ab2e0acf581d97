"""Give the elementary functions their polynomials, and sums and products that keep their rounding error."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from scanner_kernels.native.ir.program import Scalar, fma

_TERMS = 26  # of a Taylor series before it is shortened: enough for the slowest, that of atan
_ONE = 2**200  # in the fixed-point arithmetic that shortens it


class Format(NamedTuple):
    digits: int  # of the fraction
    bias: int
    integer: np.dtype  # of the same size
    tiny: float

    @property
    def rounder(self) -> float:
        """Return the number whose addition rounds to an integer, and leaves that in the last bits of the sum."""
        return 1.5 * 2.0**self.digits


def float_format(x: Scalar) -> Format:
    if x.dtype.itemsize == 8:
        return Format(digits=52, bias=1023, integer=np.dtype(np.int64), tiny=2.0**-1022)
    return Format(digits=23, bias=127, integer=np.dtype(np.int32), tiny=2.0**-126)


@cache
def split(number: Fraction, dtype: np.dtype, parts: int) -> tuple[float, ...]:
    """Return floats whose sum is `number`, each holding what the ones before it leave over."""
    first = float(dtype.type(float(number)))
    return (first, *split(number - Fraction(first), dtype, parts - 1)) if parts > 1 else (first,)


class Series(NamedTuple):
    """A Taylor series is called as a function, which is accurate from `low` to `high`."""

    coefficient: Callable[[int], Fraction]
    low: Fraction
    high: Fraction
    double: int  # the number of terms for each format
    single: int

    def __call__(self, x: Scalar) -> Scalar:
        return polynomial(x, _economised(self, self.double if x.dtype.itemsize == 8 else self.single))


@cache
def _economised(series: Series, terms: int) -> list[float]:
    """Shorten a series by Chebyshev economisation: trade each top power for the rest of its Chebyshev polynomial.

    It is done in integers, so every machine gets the same coefficients.
    """
    count = min(_TERMS, terms + 12)
    a = int(2 / (series.high - series.low) * _ONE)  # ax - b takes the interval to [-1, 1]
    b = int((series.high + series.low) / (series.high - series.low) * _ONE)
    chebyshev = [[_ONE], [-b, a]]
    while len(chebyshev) < count:
        before, last = chebyshev[-2:]
        shifted = zip([0, *last], [*last, 0], [*before, 0, 0], strict=True)
        chebyshev.append([2 * (a * up - b * same) // _ONE - old for up, same, old in shifted])
    coefficients = [int(series.coefficient(n) * _ONE) for n in range(count)]
    while len(coefficients) > terms:
        top = coefficients.pop()
        *lower, leading = chebyshev[len(coefficients)]
        coefficients = [c - top * t // leading for c, t in zip(coefficients, lower, strict=True)]
    return [c / _ONE for c in coefficients]


def polynomial(x: Scalar, coefficients: Sequence[Any]) -> Scalar:
    """Evaluate the even and the odd terms apart by Horner's rule, which halves the chain of dependent operations."""

    def horner(z: Scalar, part: Sequence[Any]) -> Any:
        return fma(horner(z, part[1:]), z, part[0]) if len(part) > 1 else part[0]

    if len(coefficients) < 6:
        return horner(x, coefficients)
    return fma(horner(x * x, coefficients[1::2]), x, horner(x * x, coefficients[::2]))


def exact_sum(a: Scalar, b: Scalar) -> tuple[Scalar, Scalar]:
    """Return the rounded sum, and what rounding took from it (Knuth's two-sum)."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def exact_product(a: Scalar, b: Any) -> tuple[Scalar, Scalar]:
    """Return the rounded product, and what rounding took from it."""
    product = a * b
    return product, fma(a, b, -product)
