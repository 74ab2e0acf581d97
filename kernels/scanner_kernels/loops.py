"""Loops over steps, shaped for the device.

A count that is a Python `int` is compiled in, which a GPU needs in order to launch passes without waiting on the
host. A traced count lets a CPU compile each kernel once for every length.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Carry = TypeVar("Carry")
Count = int | Array


def _in_pairs(count: Array, body: Callable[[Array, Carry], Carry], carry: Carry) -> tuple[Carry, Carry]:
    """The results of the last odd and the last even step. Each overwrites the other's input, so nothing is copied."""

    def pair(index: Array, last: tuple[Carry, Carry]) -> tuple[Carry, Carry]:
        odd = body(2 * index, last[1])
        return odd, body(2 * index + 1, odd)

    return lax.fori_loop(0, (count + 1) // 2, pair, (carry, carry))


def repeat(count: Count, body: Callable[[Array, Carry], Carry], carry: Carry, unroll: int) -> Carry:
    """`body(k, carry)` for k = 0 ... count - 1, with up to `unroll` steps to a pass, or two if the count is traced."""
    if not isinstance(count, int):
        if unroll == 1:
            return lax.fori_loop(0, count, body, carry)
        odd, even = _in_pairs(count, body, carry)
        return lax.fori_loop(0, count % 2, lambda *_: odd, even)  # a `where` here is not vectorised
    if not count:
        return carry
    passes = -(-count // unroll)
    length = -(-count // passes)

    # The last pass drops the steps that it has too many. Steps after the loop would cost launches of their own.
    def one_pass(index: Array, carry: Carry) -> Carry:
        for offset in range(length):
            k = index * length + offset
            moved = body(k, carry)
            always = (passes - 1) * length + offset < count
            carry = moved if always else jax.tree.map(partial(jnp.where, k < count), moved, carry)
        return carry

    return lax.fori_loop(0, passes, one_pass, carry)


def repeat_at_least(count: Array, body: Callable[[Array, Carry], Carry], carry: Carry, unroll: int) -> Carry:
    """For a count that depends on the cells: whole passes only, so `body` must ignore the steps beyond it."""

    def one_pass(index: Array, carry: Carry) -> Carry:
        for offset in range(unroll):
            carry = body(index * unroll + offset, carry)
        return carry

    return lax.fori_loop(0, (count.astype(int) + unroll - 1) // unroll, one_pass, carry)


def bump(time: Array) -> Array:
    """The weight exp(-1/(t(1-t))) of a weighted Birkhoff average; zero outside 0 < t < 1."""
    inside = (time > 0) & (time < 1)
    return jnp.where(inside, jnp.exp(-1 / jnp.where(inside, time * (1 - time), 1)), 0)
