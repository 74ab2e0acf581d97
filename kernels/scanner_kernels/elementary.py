"""log, sin and cos in plain arithmetic. On a CPU, XLA calls the C library for these, one number at a time.

The logarithm is within one unit in the last place, and sin and cos are within four.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import factorial, sqrt

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# In parts whose products with a whole number are exact.
_LN_2 = float.fromhex("0x1.62e42fefa3800p-1"), float.fromhex("0x1.ef35793c76730p-45")
_HALF_PI = tuple(map(float.fromhex, ("0x1.921fb54400000p+0", "0x1.0b4611a600000p-34", "0x1.3198a2e037073p-69")))
_REDUCIBLE = 1e6  # beyond it, the products with _HALF_PI are no longer exact
_ROOT_HALF = int(np.float64(sqrt(0.5)).view(np.int64))


def _series(z: Array, coefficients: Sequence[float]) -> Array:
    """Even and odd terms apart, which halves the chain of operations that wait for each other."""
    square, sums = z * z, []
    for part in (coefficients[::2], coefficients[1::2]):
        total = part[-1] * square + part[-2]
        for coefficient in part[-3::-1]:
            total = total * square + coefficient
        sums.append(total)
    return sums[0] + z * sums[1]


def _log(x: Array) -> Array:
    """With x = 2^k (1 + f) and s = f/(2 + f), log(1 + f) is the odd series 2 atanh(s)."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    shifted = bits - _ROOT_HALF
    f = lax.bitcast_convert_type((shifted & (2**52 - 1)) + _ROOT_HALF, jnp.float64) - 1
    k = (lax.shift_right_logical(shifted, np.int64(32)).astype(jnp.int32) >> 20).astype(jnp.float64)
    s = f / (2 + f)
    tail = s * s * _series(s * s, [2 / (2 * n + 3) for n in range(10)])
    value = k * _LN_2[0] + (f - (s * (f - tail) - k * _LN_2[1]))
    return jnp.where(x > 0, jnp.where(x < jnp.inf, value, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


def _sine(quarters: int, x: Array) -> Array:
    """sin(x + quarters π/2), from Taylor series about the nearest multiple of π/2."""
    k = jnp.floor(x * (2 / np.pi) + 0.5)
    rest = x - k * _HALF_PI[0] - k * _HALF_PI[1] - k * _HALF_PI[2]
    z = rest * rest
    sin = rest + rest * z * _series(z, [(-1) ** (n + 1) / factorial(2 * n + 3) for n in range(8)])
    cos = 1 + z * _series(z, [(-1) ** (n + 1) / factorial(2 * n + 2) for n in range(8)])
    quadrant = k + quarters - 4 * jnp.floor((k + quarters) / 4)
    value = jnp.where((quadrant == 1) | (quadrant == 3), cos, sin) * jnp.where(quadrant >= 2, -1, 1)

    # Under `vmap` a `cond` would take both branches. This loop is entered only if some lane needs the C library.
    def exactly(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(carry[1], (jnp.cos if quarters else jnp.sin)(carry[0]), carry[0]), jnp.zeros_like(carry[1])

    far = (jnp.abs(x) > _REDUCIBLE) & (jnp.abs(x) < jnp.inf)
    return lax.while_loop(lambda carry: carry[1].any(), exactly, (jnp.where(far, x, value), far))[0]


def _on_cpu(own: Callable[[Array], Array], native: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: lax.platform_dependent(x, cpu=own, default=native) if x.dtype == jnp.float64 else native(x)


log = _on_cpu(_log, jnp.log)
sin = _on_cpu(partial(_sine, 0), jnp.sin)
cos = _on_cpu(partial(_sine, 1), jnp.cos)
REPLACEMENTS = {lax.log_p: log, lax.sin_p: sin, lax.cos_p: cos}
