"""The weights of weighted Birkhoff averages, which on a regular orbit converge far faster than plain ones."""

import jax.numpy as jnp
from jax import Array


def bump(time: Array) -> Array:
    """exp(-1/(t(1-t))), and zero outside 0 < t < 1."""
    room = time * (1 - time)
    return jnp.where(room > 0, jnp.exp(-1 / room), 0)


def arch(time: Array) -> Array:
    """(t(1-t))⁸ for 0 < t < 1. Cheap enough for every step. The error still falls as the ninth power of the time."""
    return (time * (1 - time)) ** 8
