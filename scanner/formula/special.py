"""Compute gamma, lgamma and erf. For JAX the first two are made of elementary functions, which compile natively."""

import math
from functools import reduce
from typing import Any

import numpy as np

SPECIAL_FUNCTIONS = ("gamma", "lgamma", "erf")

_SHIFT = 10  # from here on, seven terms of Stirling's series are good to the last digit
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_STIRLING = [number / (2 * k * (2 * k - 1)) for k, number in enumerate(_BERNOULLI, 1)]


def special_value(name: str, x: Any, xp: Any) -> Any:
    if xp is np:
        from scipy import special

        return getattr(special, "gammaln" if name == "lgamma" else name)(x)
    if name == "erf":
        from jax import lax

        return lax.erf(1.0 * xp.asarray(x))
    x = xp.asarray(x)
    log, product = _shifted(xp.where(x > 0, x, 1 - x), xp)  # below zero, Euler's reflection gives the value from this
    if name == "gamma":
        value = xp.exp(log) / product
        return xp.where(x > 0, value, math.pi / (_sine(x, xp) * value))
    value = log - xp.log(product)
    return xp.where(x > 0, value, xp.log(math.pi / xp.abs(_sine(x, xp))) - value)


def _shifted(x: Any, xp: Any) -> tuple[Any, Any]:
    """Return a and b with gamma(x) = exp(a)/b, for positive x, by Stirling's series."""
    z, product = x + _SHIFT, x / (x + _SHIFT)
    for k in range(1, _SHIFT):
        product = product * ((x + k) / z)
    leading = (x - 0.5) * xp.log(z) - z + math.log(2 * math.pi) / 2
    small = 1 / (z * z)
    return leading + reduce(lambda total, term: total * small + term, reversed(_STIRLING)) / z, product


def _sine(x: Any, xp: Any) -> Any:
    """Return sin(pi*x), which is exactly zero at the poles."""
    whole = xp.floor(x + 0.5)
    return (1 - 2 * (whole - 2 * xp.floor(whole / 2))) * xp.sin(math.pi * (x - whole))
