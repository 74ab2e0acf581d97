"""Find whether an orbit passes through given places."""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from scanner_kernels.stages.cellmap import Map, State, as_vector
from scanner_kernels.stages.stage import Count, Stage, stage
from scanner_kernels.stages.table import Schema, integer_leaf, reals

from scanner.dynamics.noise.dice import Dice

# An orbit must visit all places but one. That may lie where it seldom goes, and two attractors may all but touch.
PLACES, _ENOUGH = 4, 3
_STRETCH = 32  # steps between two looks at whether the search is over


class Visitor(NamedTuple):
    values: Array
    state: Array
    stride: Array
    places: Array  # (place, state)
    tolerance: Array
    seen: Array


@cache
def visitor_schema(size: int, values: int) -> Schema[Visitor]:
    visitor = Visitor(
        values=reals(values),
        state=reals(size),
        stride=reals(),
        places=reals(PLACES, size),
        tolerance=reals(size),
        seen=integer_leaf(),
    )
    return Schema(visitor)


@cache
def visit_under(dice: Dice) -> Stage:
    @stage(long=True, variant=repr(dice))
    def visit(f: Map, visitor: Visitor, *, seed: Count, replicate: Count, steps: Count) -> Visitor:
        """Take a stride, and find whether the orbit then comes near most of the places in about `steps` steps."""
        at = dice.rolled(f, visitor, seed, replicate)
        start = at.repeat(0, visitor.stride, Map.step, f.as_scalars(visitor.state))
        places, tolerance = [f.as_scalars(place) for place in visitor.places], f.as_scalars(visitor.tolerance)

        def step(g: Map, now: tuple[State, Array]) -> tuple[State, Array]:
            return g.step(now[0]), now[1] | jnp.stack([f.within(now[0], place, tolerance) for place in places])

        def stretch(now: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
            return now[0] + _STRETCH, *at.repeat(now[0], _STRETCH, step, now[1:])

        outset = jnp.int64(0), start, jnp.zeros(PLACES, bool)
        visited = lax.while_loop(lambda now: (now[0] < steps) & (now[2].sum() < _ENOUGH), stretch, outset)[2]
        return visitor._replace(state=as_vector(start), seen=visited.sum() >= _ENOUGH)

    return visit
