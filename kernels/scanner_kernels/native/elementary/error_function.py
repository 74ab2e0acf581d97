"""Compute the error function and its complement in plain arithmetic, with no branch.

Near zero, erf is its Taylor series. Elsewhere, erfc(x) is exp(-x²)/(1 + 2x) times a function that stays between 1 and
1.3, which one polynomial in (x - 4)/(x + 4) approximates for all x.
"""

from fractions import Fraction
from math import factorial

from scanner_kernels.native.elementary.exponential import exp
from scanner_kernels.native.elementary.series import Series, polynomial
from scanner_kernels.native.ir.program import Scalar, copysign, fma, where

_TWO_OVER_ROOT_PI = Fraction("1.12837916709551257389615890312154517168810125865800")
_NEAR = Fraction(3, 4)  # beyond this, 1 - erfc loses no digit
_ERF = Series(
    lambda n: _TWO_OVER_ROOT_PI * (-1) ** n / (factorial(n) * (2 * n + 1)) - (n == 0), Fraction(0), _NEAR**2, 11, 6
)
_UNDERFLOW = 27.5  # beyond this, erfc is zero in double precision
# Chebyshev's interpolation of that function from 0 to _UNDERFLOW, by mpmath's chebyfit. Its error is 1.5e-17.
_SCALED_TAIL = (
    *(1.2329951186255526, -0.13962111684056286, 0.015379652102620996, 0.06809705425473468, -0.10103906603636773),
    *(0.0937328349968727, -0.06633036581115447, 0.03716751556148306, -0.016197734063710445, 0.005031969762284736),
    *(-0.0007577733091379332, -0.00019925552619520982, 0.00015062210715057866, -2.440316536962711e-05),
    *(-1.1224436722701745e-05, 5.718019430428633e-06, 3.00822697160671e-07, -8.355403600708081e-07),
    *(6.309931892048124e-08, 1.1579545491817747e-07, -7.770852409868655e-09, -1.387063343675277e-08),
    -1.8822551750393533e-09,
)


def _near_zero(x: Scalar) -> Scalar:
    return fma(x, _ERF(x * x), x)


def _tail(x: Scalar) -> Scalar:
    """Return erfc(|x|). The derivative has the same exponential, so that is computed only once."""
    size = where(abs(x) > _UNDERFLOW, _UNDERFLOW, abs(x))
    square = x * x
    shifted = size + 4
    divisor = fma(size, 2, 1)
    inverse = 1 / (shifted * divisor)
    scaled = polynomial((size - 4) * divisor * inverse, _SCALED_TAIL) * shifted * inverse
    # The rounding of x² would cost exp(-x²) up to 700 units in the last place.
    return fma(scaled, fma(-size, size, size * size), scaled) * exp(-square)


def erf(x: Scalar) -> Scalar:
    return copysign(where(abs(x) < float(_NEAR), _near_zero(x), 1 - _tail(x)), x)


def erfc(x: Scalar) -> Scalar:
    tail = _tail(x)
    return where(abs(x) < float(_NEAR), 1 - _near_zero(x), where(x < 0, 2 - tail, tail))
