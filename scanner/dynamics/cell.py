"""All that is known of one orbit while it is followed. Each stage takes a `Cell` and returns it."""

from functools import cache
from typing import Any, NamedTuple

import jax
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
NEUTRAL = 1 << 15  # `cycle` has a multiplier on the unit circle, so it may be a shorter one that resonates
CONFINED = 1 << 16  # its last window kept to a plane, or some of its states only count
DRIVEN = 1 << 17  # it follows a counter that never returns, and its other states may yet repeat
BLURRED = 1 << 18  # its weakest exponent is lost in rounding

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
    blurred: Array  # its weakest multiplier is lost in rounding


class Result(NamedTuple):
    """From `regime` on, it is read when the stages have run."""

    mark: Array  # the final state lies `lead` steps after it
    lead: Array
    regime: Array
    period: Array
    attractor: Attractor
    error: Array  # of the largest exponent
    dimension: Array
    rotation: Array
    final: Array
    since: Array  # the steps that were measured
    until: Array
    nudges: Array
    slopeless: Array  # a derivative was not finite where the step was


class Cell(NamedTuple):
    values: Array
    start: Array
    state: Array
    time: Array
    peak: Array  # the largest magnitude of each state so far
    bound: Array  # beyond it, the orbit has escaped
    beat: Array  # the period of the states that only count, or 0
    outset: Array  # of the last window
    mean: Array
    extent: Array
    still: Array  # 1 for each state that was at rest in it, or dying out
    tried: Array  # the period of the last probe
    traced: Array  # the state and the tangent of a trace
    tangent: Array
    cycle: Cycle
    result: Result
    status: Array


@cache
def schema(size: int, values: int, clocked: bool = False) -> Schema[Cell]:
    """`size` counts a clock too."""
    vector, real, directions = reals(size), reals(), reals(size - clocked)
    attractor = Attractor(spectrum=directions, low=vector, high=vector, mean=vector)
    numbers = ("period", "error", "dimension", "rotation", "lead", "since", "until", "nudges", "slopeless")
    vectors = ("start", "state", "peak", "outset", "mean", "extent", "still", "traced")
    result = Result(regime=whole(), attractor=attractor, final=vector, mark=vector, **dict.fromkeys(numbers, real))
    record = Cell(
        values=reals(values),
        status=whole(),
        tangent=directions,
        cycle=Cycle(point=vector, period=real, attractor=attractor, blurred=real),
        result=result,
        **dict.fromkeys(vectors, vector),
        **dict.fromkeys(("time", "bound", "beat", "tried"), real),
    )
    read = result[Result._fields.index("regime") :], record.status
    return Schema(record, given=Cell._fields.index("state"), results=len(jax.tree.leaves(read)))


def has(cell: Cell, flags: int) -> Array:
    return cell.status & flags != 0


def flag(flags: int, condition: Any) -> Array:
    return jnp.where(condition, np.int64(flags), np.int64(0))


def on_circles(f: Map, wrapped: Any, others: Array) -> Array:
    """`wrapped` for the states that are and for a clock, and `others` for the rest."""
    round_ones = f.wrapped | f.clock
    return jnp.where(round_ones, wrapped, others) if round_ones.any() else others


def units_of(f: Map, cell: Cell) -> Array:
    """The scale of each state. Every tolerance is relative to it, so the user's own units play no part."""
    limit = _LARGEST_UNIT[f.dtype.name]
    units = jnp.where(cell.peak > 0, jnp.clip(cell.peak, 1 / limit, limit), 1.0)
    units = jnp.where(f.clock, 1.0, units) if f.clock.any() else units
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


def with_result(cell: Cell, **changes: Any) -> Cell:
    return cell._replace(result=cell.result._replace(**changes))


def guess(cell: Cell, point: Array, period: Any, worth_trying: Any) -> Cell:
    return cell._replace(
        cycle=cell.cycle._replace(point=point, period=period),
        status=cell.status | flag(GUESSED, worth_trying),
    )
