"""All that is known of one orbit while it is followed. Each stage takes a `Cell` and returns it."""

from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scanner_kernels.cellmap import Map
from scanner_kernels.table import Schema, reals, whole

# The flags of a cell's status. They say which stages it needs.
BOUNDED = 1 << 0  # without it, the orbit has escaped, and has no other flag
MOVING = 1 << 1  # it needs the next leg
DOUBTFUL = 1 << 2  # it needs a window, or a further one
UNSAFE = 1 << 3  # its window left the floating-point range
CIRCLING = 1 << 4  # its last window was quasiperiodic
CALM = 1 << 5  # its last window was not clearly expanding, so it may be spiralling in
SUSPECT = 1 << 6  # calm and in doubt: it may be creeping towards a cycle
NUDGED = 1 << 7  # since its result was stored
GUESSED = 1 << 8  # `cycle` holds a guess for Newton's method
LANDED = 1 << 9  # exactly on a repelling cycle
DISTANT = 1 << 10  # `cycle` is stable, but too far away to be sure that the orbit gets there
REPEATED = 1 << 11  # `cycle` may be several laps of a shorter one
ON_CYCLE = 1 << 12
TURNING = 1 << 13  # it may have a rotation number
BEHIND = 1 << 14  # steps lie between its mark and its final state

# Squares of states in units, and their inverses, must be normal numbers.
_LARGEST_UNIT = {"float64": 1e140, "float32": 1e20}


class Attractor(NamedTuple):
    spectrum: Array
    low: Array
    high: Array
    mean: Array


class Cycle(NamedTuple):
    """At first only a guess at the point and the period."""

    point: Array
    period: Array
    attractor: Attractor


class Result(NamedTuple):
    mark: Array  # the final state lies `lead` steps after it
    lead: Array
    noise: Array  # the size below which an exponent counts as zero
    regime: Array
    period: Array
    attractor: Attractor
    error: Array  # of the largest exponent
    dimension: Array
    rotation: Array
    final: Array


class Cell(NamedTuple):
    values: Array
    start: Array
    state: Array
    time: Array
    peak: Array  # the largest magnitude of each state so far
    bound: Array  # beyond it, the orbit has escaped
    nudges: Array
    mean: Array  # over the last window
    extent: Array
    tried: Array  # the period of the last probe
    tangent: Array  # for a trace
    cycle: Cycle
    result: Result
    status: Array


@cache
def schema(size: int, values: int) -> Schema[Cell]:
    vector, real = reals(size), reals()
    attractor = Attractor(spectrum=vector, low=vector, high=vector, mean=vector)
    numbers = dict.fromkeys(("period", "error", "noise", "dimension", "rotation", "lead"), real)
    return Schema(
        Cell(
            values=reals(values),
            status=whole(),
            cycle=Cycle(point=vector, period=real, attractor=attractor),
            result=Result(regime=whole(), attractor=attractor, final=vector, mark=vector, **numbers),
            **dict.fromkeys(("start", "state", "peak", "mean", "extent", "tangent"), vector),
            **dict.fromkeys(("time", "bound", "nudges", "tried"), real),
        ),
        given=2,  # the values and the start
        results=11,  # from the regime on
    )


def has(cell: Cell, flags: int) -> Array:
    return cell.status & flags != 0


def flag(flags: int, condition: Any) -> Array:
    return jnp.where(condition, np.int64(flags), np.int64(0))


def on_circles(f: Map, wrapped: Any, others: Array) -> Array:
    """`wrapped` for the states that are, and `others` for the rest."""
    return jnp.where(f.wrapped, wrapped, others) if f.circles else others


def units_of(f: Map, cell: Cell) -> Array:
    """The scale of each state. Every tolerance is relative to it, so the user's own units play no part."""
    limit = _LARGEST_UNIT[f.dtype.name]
    units = jnp.where(cell.peak > 0, jnp.clip(cell.peak, 1 / limit, limit), 1.0)
    return (
        jnp.stack([f.circles[i][0] if i in f.circles else unit for i, unit in enumerate(units)]) if f.circles else units
    )


def is_bounded(f: Map, cell: Cell, size: Array) -> Array:
    return (jnp.isfinite(size) & on_circles(f, True, size <= cell.bound)).all()


def move(f: Map, cell: Cell, state: Array, peak: Array, steps: Array) -> Cell:
    """Take note of a stretch of steps, in which the states were no larger than `peak`."""
    peak = jnp.maximum(jnp.maximum(cell.peak, peak), jnp.abs(state))
    status = jnp.where(is_bounded(f, cell, peak), cell.status, 0)
    return cell._replace(state=state, peak=peak, time=cell.time + steps, status=status)


def guess(cell: Cell, point: Array, period: Any, worth_trying: Any) -> Cell:
    return cell._replace(
        cycle=cell.cycle._replace(point=point, period=period),
        status=cell.status | flag(GUESSED, worth_trying),
    )
