"""Compute the circular functions and the remainder, accurately for arguments of any size.

An argument is reduced by multiples of π/2, and a short polynomial serves what is left. Small arguments subtract π/2 in
three parts. Large ones take the method of Payne and Hanek, "Radian reduction for trigonometric functions".
"""

from collections.abc import Sequence
from fractions import Fraction
from math import factorial, inf, pi

from scanner_kernels.native.elementary.series import Series, exact_product, exact_sum, float_format, split
from scanner_kernels.native.ir.program import DOUBLE, INT, Scalar, copysign, floor, fma, rint, sqrt, trunc, where

_BITS = 1400  # of π: the exponent range, and three fractions more


def _half_pi() -> Fraction:
    """Return π/2 as a fraction, by Machin's formula."""

    def arccot(n: int) -> int:
        return sum((-1) ** k * (2**_BITS // ((2 * k + 1) * n ** (2 * k + 1))) for k in range(_BITS // 4))

    return Fraction(8 * arccot(5) - 2 * arccot(239), 2**_BITS)


_HALF_PI = _half_pi()
_EIGHTH_SQUARED = Fraction(62, 100)  # (π/4)², rounded up
_TAN_SQUARED = Fraction(172, 1000)  # tan²(π/8), rounded up
_SIN = Series(lambda n: Fraction((-1) ** (n + 1), factorial(2 * n + 3)), Fraction(0), _EIGHTH_SQUARED, 6, 3)
_COS = Series(lambda n: Fraction((-1) ** n, factorial(2 * n + 4)), Fraction(0), _EIGHTH_SQUARED, 6, 3)
_ATAN = Series(lambda n: Fraction((-1) ** (n + 1), 2 * n + 3), Fraction(0), _TAN_SQUARED, 11, 5)
# Up to this argument, subtracting π/2 in three parts leaves a fully accurate rest. By the bytes of the format:
_NEAR = {8: 2.0**40, 4: 2.0**14}
_CHUNKS = 23  # pieces of 53 bits into which 2/π is cut
_LIFT = 400  # each piece is multiplied by 2 to this power, so that the last ones do not underflow


def _far_quadrant(x: Scalar) -> list[Scalar]:
    """Reduce a large argument. Its product with each piece of 2/π is exact, and only the fraction is kept."""
    program = x.program
    lowered = x.to(DOUBLE) * 2.0**-_LIFT
    digits = int(2 ** (53 * _CHUNKS) / _HALF_PI)
    chunks = [(digits >> 53 * j) % 2**53 for j in reversed(range(_CHUNKS))]
    pieces = [float(Fraction(chunk << _LIFT, 2 ** (53 * j))) for j, chunk in enumerate(chunks, 1)]

    def add_piece(carried: Sequence[Scalar]) -> list[Scalar]:
        quadrant, high, low, piece, *later = carried
        for part in exact_product(lowered, piece):
            high, error = exact_sum(high, fma(rint(part * 0.25), -4, part))
            quadrant += rint(high)
            high, low = exact_sum(high - rint(high), low + error)
        return [quadrant, high, low, *later, program.constant(0, DOUBLE)]

    initial = [program.constant(number, DOUBLE) for number in (0, 0, 0, *pieces)]
    quadrant, high, low, *_ = program.loop(lambda carried: carried[3] > 0, add_piece, initial)
    half_pi = split(_HALF_PI, DOUBLE, 2)
    rest = fma(high, half_pi[0], fma(high, half_pi[1], low * half_pi[0]))
    return [quadrant.to(x.dtype) + float_format(x).rounder, rest.to(x.dtype)]


def _reduced(x: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """Write x as kπ/2 + r, and return the last bits of k, sin r and cos r."""
    program = x.program
    form = float_format(x)
    key = _reduced, x, program.region
    if key not in program.cache:
        rounded = fma(x, 2 / pi, form.rounder)
        k = rounded - form.rounder
        rest = x
        for part in split(_HALF_PI, x.dtype, 3):
            rest = fma(k, -part, rest)
        far = abs(x) > _NEAR[x.dtype.itemsize]
        rounded, rest = program.when(far, lambda: program.call(_far_quadrant, x, hoist=False), [rounded, rest])
        z = rest * rest
        sine, cosine = fma(rest * z, _SIN(z), rest), fma(z, fma(z, _COS(z), -0.5), 1)
        program.cache[key] = rounded.view(form.integer), sine, cosine
    return program.cache[key]


def _in_quadrant(quadrant: Scalar, sine: Scalar, cosine: Scalar) -> Scalar:
    top = 8 * quadrant.dtype.itemsize - 1
    value = where((quadrant << top) < 0, cosine, sine)
    return (value.view(quadrant.dtype) ^ (quadrant >> 1 << top)).view(sine.dtype)


def sin(x: Scalar) -> Scalar:
    return where(x.equals(0), x, _in_quadrant(*_reduced(x)))  # the series loses the sign of -0


def cos(x: Scalar) -> Scalar:
    quadrant, sine, cosine = _reduced(x)
    return _in_quadrant(quadrant + 1, sine, cosine)


def tan(x: Scalar) -> Scalar:
    quadrant, sine, cosine = _reduced(x)
    odd = (quadrant & 1).differs(0)
    return where(x.equals(0), x, where(odd, -cosine, sine) / where(odd, sine, cosine))


def atan2(y: Scalar, x: Scalar) -> Scalar:
    """Return the angle of (x, y). Reflections bring it within π/8 of zero, and count the eighths of a turn."""
    steep = abs(y) > abs(x)
    ratio = where(steep, abs(x), abs(y)) / where(steep, abs(y), abs(x))
    ratio = where(abs(x).equals(abs(y)), x.differs(0).to(x.dtype), ratio)  # also 0/0 and inf/inf
    upper = ratio > 0.4142135623730951
    t = where(upper, (ratio - 1) / (ratio + 1), ratio)
    eighths = upper.to(x.dtype)
    angle = fma(t * (t * t), _ATAN(t * t), t)
    for mirrored, axis in ((steep, 2), (x.view(float_format(x).integer) < 0, 4)):
        eighths = where(mirrored, axis - eighths, eighths)
        angle = where(mirrored, -angle, angle)
    high, low = split(_HALF_PI / 2, x.dtype, 2)
    return copysign(fma(eighths, high, fma(eighths, low, angle)), y)


def atan(x: Scalar) -> Scalar:
    return atan2(x, x.program.constant(1, x.dtype))


def asin(x: Scalar) -> Scalar:
    return atan2(x, sqrt(fma(-x, x, 1)))


def acos(x: Scalar) -> Scalar:
    return atan2(sqrt(fma(-x, x, 1)), x)


def _near_remainder(size: Scalar, modulus: Scalar) -> Scalar:
    """Return the remainder, which is exact while the quotient fits into the digits of the format."""
    rest = fma(-trunc(size / modulus), modulus, size)
    return where(rest < 0, rest + modulus, rest)


def _far_remainder(size: Scalar, modulus: Scalar) -> list[Scalar]:
    """Return the remainder of a large quotient, by taking away the modulus times ever smaller powers of two."""
    wide = modulus.to(DOUBLE)

    def reduce(carried: Sequence[Scalar]) -> list[Scalar]:
        (rest,) = carried
        steps = (rest.view(INT) >> 52) - (wide.view(INT) >> 52) - 48
        return [_near_remainder(rest, (wide.view(INT) + (where(steps > 0, steps, 0) << 52)).view(DOUBLE))]

    def unfinished(carried: Sequence[Scalar]) -> Scalar:
        return (carried[0] >= wide) & (carried[0] < inf) & (wide >= float_format(wide).tiny)

    (rest,) = size.program.loop(unfinished, reduce, [size.to(DOUBLE)])
    return [where(rest < wide, rest, float("nan")).to(size.dtype)]


def remainder(x: Scalar, y: Scalar) -> Scalar:
    """Return the remainder with the sign of x, as C's fmod does."""
    size, modulus = abs(x), abs(y)
    far = size > modulus * 2.0 ** float_format(x).digits
    near = where(size < modulus, size, _near_remainder(size, modulus))
    (rest,) = x.program.when(far, lambda: x.program.call(_far_remainder, size, modulus, hoist=False), [near])
    return copysign(rest, x)


def round_half_away(x: Scalar) -> Scalar:
    whole = floor(abs(x))
    return copysign(where(abs(x) - whole >= 0.5, whole + 1, whole), x)
