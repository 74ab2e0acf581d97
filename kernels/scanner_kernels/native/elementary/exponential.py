"""Compute exp, log, powers and the hyperbolic functions in plain arithmetic, with no branch.

The reductions are the classical ones, as in Sun's fdlibm: x = k ln 2 + r for exp, and x = 2ᵏ(1 + f) for log. A
polynomial from `series` approximates what is left. As in XLA, log treats a subnormal argument as zero, and exp returns
zero in place of a subnormal result.
"""

from fractions import Fraction
from math import factorial, inf, nan

from scanner_kernels.native.elementary.series import Series, exact_product, exact_sum, float_format, split
from scanner_kernels.native.ir.program import DOUBLE, Scalar, copysign, floor, fma, sqrt, where

_LN_2 = Fraction("0.69314718055994530941723212145817656807550013436026")
# The first and the last argument at which exp is a normal number, by the size of the format.
_EXP_RANGE = {8: (-708.3964185322641, 709.782712893384), 4: (-87.33654022216797, 88.72283172607422)}
_HALF_LN_2 = Fraction(347, 1000)
_LARGEST_S2 = Fraction(295, 10_000)  # ((√2 - 1)/(√2 + 1))², rounded up
_EXP = Series(lambda n: Fraction(1, factorial(n + 2)), -_HALF_LN_2, _HALF_LN_2, double=11, single=5)
_ATANH = Series(lambda n: Fraction(2, 2 * n + 3), Fraction(0), _LARGEST_S2, double=7, single=3)
_ATANH_TAIL = Series(lambda n: Fraction(2, 2 * n + 5), Fraction(0), _LARGEST_S2, double=9, single=4)
_FLAT = 40  # beyond this, exp(-x) is lost beside 1
_HUGE = 2.0**28  # beyond this, 1 is lost beside x²


def _reduced(x: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """Write x as k ln 2 + r, and return k as the bits of an exponent, and r as a main part and a small product."""
    form = float_format(x)
    high, low = split(_LN_2, x.dtype, 2)
    rounded = fma(x, float(1 / _LN_2), form.rounder)
    k = rounded - form.rounder
    return rounded.view(form.integer) << form.digits, fma(k, -high, x), k * -low


def _scaled(x: Scalar, mantissa: Scalar, exponent: Scalar) -> Scalar:
    lowest, highest = _EXP_RANGE[x.dtype.itemsize]
    value = (mantissa.view(exponent.dtype) + exponent).view(x.dtype)
    return where(x < lowest, 0, where(x <= highest, value, x + inf))


def exp(x: Scalar) -> Scalar:
    exponent, r, correction = _reduced(x)
    r = fma(*correction.args, r)
    return _scaled(x, fma(r * r, _EXP(r), r) + 1, exponent)


def expm1(x: Scalar) -> Scalar:
    form = float_format(x)
    exponent, r, correction = _reduced(x)
    r = fma(*correction.args, r)
    half = (exponent + ((form.bias - 1) << form.digits)).view(x.dtype)  # of 2^k, which itself may overflow
    value = fma(half, fma(r * r, _EXP(r), r), half - 0.5) * 2
    value = where(x < -_FLAT, -1, where(x <= _EXP_RANGE[x.dtype.itemsize][1], value, x + inf))
    return where(abs(x) < 2.0**-60, x, value)


def _mantissa(x: Scalar) -> tuple[Scalar, Scalar]:
    """Return k and f, where x = 2ᵏ(1 + f) and 1 + f lies between √½ and √2."""
    form = float_format(x)
    root_half = int(x.dtype.type(0.7071067811865476).view(form.integer))
    rounder = int(x.dtype.type(form.rounder).view(form.integer))
    shifted = x.view(form.integer) + ((form.bias << form.digits) - root_half)
    k = ((shifted >> form.digits) | rounder).view(x.dtype) - (form.rounder + form.bias)
    return k, ((shifted & (2**form.digits - 1)) + root_half).view(x.dtype) - 1


def _bounds(x: Scalar) -> tuple[float, float]:
    """Return the least and the greatest that `x` can be, as far as constants clip it. NaN counts as unbounded."""
    if x.op != "select" or x.args[0].op != "lt" or x.args[2].op != "constant":
        return -inf, inf
    test, inner, limit = x.args
    low, high = _bounds(inner)
    if test.args == (inner, limit):
        return min(low, limit.data), limit.data
    return (limit.data, max(high, limit.data)) if test.args == (limit, inner) else (-inf, inf)


def _log_special_cases(x: Scalar, value: Scalar) -> Scalar:
    tiny = float_format(x).tiny
    low, high = _bounds(x)
    if tiny <= low and high < inf:
        return value
    return where(x < tiny, where(x > -tiny, x.program.constant(-inf, x.dtype), nan), where(x < inf, value, x))


def log(x: Scalar) -> Scalar:
    """Return the natural logarithm. With s = f/(2 + f), log(1 + f) is the odd series 2 atanh(s)."""
    k, f = _mantissa(x)
    high, low = split(_LN_2, x.dtype, 2)
    s = f / (f + 2)
    excess = fma(s, fma(-(s * s), _ATANH(s * s), f), k * -low)
    return _log_special_cases(x, fma(k, high, f - excess))


def log_2(x: Scalar) -> Scalar:
    """Return the binary logarithm, which is exact at the powers of two."""
    k, f = _mantissa(x)
    return _log_special_cases(x, fma(log(f + 1), float(1 / _LN_2), k))


def log1p(x: Scalar) -> Scalar:
    rounded = x + 1
    value = log(rounded)
    return where(rounded.equals(1), x, where(abs(value) < inf, value + (x - (rounded - 1)) / rounded, value))


def _extended_log(x: Scalar) -> tuple[Scalar, Scalar]:
    """Return the logarithm to about 64 bits, as a sum of two floats, since a large power magnifies its error."""
    k, f = _mantissa(x)
    ln_2 = split(_LN_2, x.dtype, 2)
    two_thirds = split(Fraction(2, 3), x.dtype, 2)
    divisor = f + 2
    inverse = 1 / divisor
    s = f * inverse
    s_low = fma(-s, f - (divisor - 2), fma(-s, divisor, f)) * inverse
    square, square_low = exact_product(s, s)
    cube, cube_low = exact_product(square, s)
    third, third_low = exact_product(cube, two_thirds[0])
    small = fma(fma(square_low, s, cube_low), two_thirds[0], fma(cube, two_thirds[1], third_low))
    small = fma(cube * square, _ATANH_TAIL(square), fma(s_low * 2, fma(square, square, square) + 1, small))
    whole, whole_low = exact_product(k, ln_2[0])
    series = s * 2 + third
    total, total_low = exact_sum(whole, series)
    small += (third - (series - s * 2)) + (total_low + fma(k, ln_2[1], whole_low))
    rounded = total + small
    return rounded, small - (rounded - total)


def _extended_power(size: Scalar, y: Scalar) -> Scalar:
    high, low = _extended_log(size)
    high = _log_special_cases(size, high)
    x, x_low = exact_product(high, y)
    exponent, r, correction = _reduced(x)
    correction += fma(low, y, x_low)
    whole = r + correction
    near_one = r + 1
    rest = fma(whole * whole, _EXP(whole), correction + (r - (near_one - 1)))
    return _scaled(x, near_one + rest, exponent)


def power(x: Scalar, y: Scalar) -> Scalar:
    size = abs(x)
    single = x.dtype != DOUBLE
    value = exp(log(size.to(DOUBLE)) * y.to(DOUBLE)).to(x.dtype) if single else _extended_power(size, y)
    whole = floor(y).equals(y)
    odd = whole & floor(y * 0.5).differs(y * 0.5)
    value = where(size.equals(1) & y.equals(y), 1, value)
    value = where((x < 0) & (x > -inf) & ~whole, nan, where(odd, copysign(value, x), value))
    return where(y.equals(0) | x.equals(1), 1, value)


def exp2(x: Scalar) -> Scalar:
    return power(x.program.constant(2, x.dtype), x)


def cube_root(size: Scalar) -> Scalar:
    """Return the cube root as exp(log/3), with one step of Newton's method to restore its last digits."""
    rough = exp(log(size) * (1 / 3))
    return where((rough > 0) & (rough < inf), fma(size / (rough * rough) - rough, 1 / 3, rough), rough)


def logistic(x: Scalar) -> Scalar:
    return 1 / (exp(-x) + 1)


def _half_exp(size: Scalar) -> Scalar:
    """Return exp(size)/2, which stays finite a little beyond the point where exp overflows."""
    root = exp(size * 0.5)
    return root * 0.5 * root


def sinh(x: Scalar) -> Scalar:
    grown = expm1(abs(x))
    return copysign(where(grown < inf, (grown + grown / (grown + 1)) * 0.5, _half_exp(abs(x))), x)


def cosh(x: Scalar) -> Scalar:
    grown = exp(abs(x))
    return where(grown < inf, fma(grown, 0.5, 0.5 / grown), _half_exp(abs(x)))


def tanh(x: Scalar) -> Scalar:
    grown = expm1(abs(x) * 2)
    return copysign(where(abs(x) > _FLAT / 2, 1, grown / (grown + 2)), x)


def asinh(x: Scalar) -> Scalar:
    size = abs(x)
    huge = size > _HUGE
    value = log1p(where(huge, size - 1, size + size * size / (sqrt(fma(size, size, 1)) + 1)))
    return copysign(where(huge, value + float(_LN_2), value), x)


def acosh(x: Scalar) -> Scalar:
    above = x - 1
    huge = x > _HUGE
    value = log1p(where(huge, above, above + sqrt(fma(above, above, above * 2))))
    return where(x < 1, nan, where(huge, value + float(_LN_2), value))


def atanh(x: Scalar) -> Scalar:
    return copysign(log1p(abs(x) * 2 / (1 - abs(x))) * 0.5, x)
