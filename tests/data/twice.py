"""The map of the cubes `printed_*.h5`, which fe5fa22 wrote in a terminal and through a pipe."""

from jax import lax

CAPACITY = 1.0


def twice(x, *, r):
    return lax.fori_loop(0, 2, lambda _, u: r * u * (CAPACITY - u), x)
