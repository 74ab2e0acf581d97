"""Keep a wrapped state on its circle, and take differences the short way round.

Scans, analyses and control all use these functions, so they agree on where a wrapped orbit is.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Circle(NamedTuple):
    """A wrapped state lies in [0, length). The inverse is kept so that a loop needs no division."""

    length: Any
    inverse: Any


Circles = dict[int, Circle]  # by the index of the wrapped state


def circle_of(length: Any) -> Circle:
    return Circle(length=length, inverse=1 / length)


@jax.custom_jvp
def on_circle(x: Array, circle: Circle) -> Array:
    """Return `x` less its whole turns. The derivative by `x` is 1, even at the ends of the interval."""
    rest = jnp.copy(x) - circle.length * jnp.floor(x * circle.inverse)
    return jnp.where((rest < 0) | (rest >= circle.length), 0, rest)  # rounding can land on either end


on_circle.defjvp(lambda primals, tangents: (on_circle(*primals), tangents[0]))


def wrap_state(state: Sequence[Array], circles: Circles) -> tuple[Array, ...]:
    return tuple(on_circle(x, circles[i]) if i in circles else x for i, x in enumerate(state))


def short_way(difference: Any, circle: Circle, xp: Any = jnp) -> Any:
    """Return a difference of two points of the circle as at most half a turn. `xp` is NumPy or jax.numpy."""
    return difference - circle.length * xp.floor(difference * circle.inverse + 0.5)
