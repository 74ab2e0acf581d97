"""Draw random numbers as a pure function of a key and a counter.

The generator is Threefry-2x64 with 20 rounds (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as
1, 2, 3"). A normal number comes from its two words by Box and Muller's method.
"""

from fractions import Fraction
from functools import reduce
from math import factorial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROTATIONS = (16, 42, 12, 31, 16, 32, 24, 21)
_PARITY = np.uint64(0x1BD11BDAA9FC1A22)
_ROUNDS = 20
_SINE = [float((-1) ** n * Fraction(2 * np.pi) ** (2 * n + 1) / factorial(2 * n + 1)) for n in range(11)]
_ONE = np.float64(1).view(np.uint64)


def threefry(key: tuple[Any, Any], counter: tuple[Any, Any]) -> tuple[Array, Array]:
    """Return two words of 64 bits from two words of key and two of counter."""
    keys = [*key, _PARITY ^ key[0] ^ key[1]]
    left, right = lax.add(counter[0], keys[0]), lax.add(counter[1], keys[1])
    for number in range(_ROUNDS):
        bits = np.uint64(_ROTATIONS[number % 8])
        left = lax.add(left, right)
        # In this order LLVM sees no rotation, so the PTX needs only the shifts that it has elsewhere.
        right = (lax.shift_left(right, bits) ^ left) ^ lax.shift_right_logical(right, np.uint64(64) - bits)
        if number % 4 == 3:
            count = number // 4 + 1
            left = lax.add(left, keys[count % 3])
            right = lax.add(right, lax.add(keys[(count + 1) % 3], np.uint64(count)))
    return left, right


def _from_1_to_2(word: Array) -> Array:
    """Return the number in [1, 2) whose fraction is the word's leading 52 bits."""
    return lax.bitcast_convert_type(lax.shift_right_logical(word, np.uint64(12)) | _ONE, np.float64)


def _cosine(turns: Array) -> Array:
    """Return cos(2π·turns) on [0, 1] as a sine's Taylor series, which has no branch, so that all lanes can share it."""
    rest = jnp.abs(turns - 0.5) - 0.25
    return rest * reduce(lambda total, term: total * (rest * rest) + term, _SINE[-2::-1], jnp.asarray(_SINE[-1]))


def drawn(kind: str, seed: Any, replicate: Any, step: Any, stream: Any) -> Array:
    """Return a "normal" number, or a "uniform" one on [0, 1), from four whole numbers or arrays of them."""
    words = [jnp.asarray(x).astype(np.int64).astype(np.uint64) for x in (seed, replicate, step, stream)]
    first, second = map(_from_1_to_2, threefry((words[0], words[1]), (words[2], words[3])))
    if kind == "uniform":
        return first - 1
    return jnp.sqrt(-2 * jnp.log(2 - first)) * _cosine(second - 1)
