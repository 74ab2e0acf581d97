"""Hold all that is known of one orbit while it is followed. Each stage takes a `Cell` and returns it."""

from dataclasses import replace
from enum import IntEnum, IntFlag, auto
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scanner_kernels.stages.cellmap import Map
from scanner_kernels.stages.table import Schema, integer_leaf, reals

from scanner.cube.format import Reason, Regime
from scanner.dynamics.thresholds import AT_REST, MOST_NUDGES, NEGLIGIBLE, NEUTRAL
from scanner.job.tables.fields import RANGE
from scanner.job.tables.orbit import Orbit

_LARGEST_UNIT = {"float64": 1e140, "float32": 1e20}  # squares of states in units must be normal numbers


class Flag(IntFlag):
    """The flags of a cell say which stages it needs next."""

    BOUNDED = auto()  # without it, the orbit has escaped, and has no other flag
    MOVING = auto()  # it needs the next leg
    WAITING = auto()  # before that, `wait` steps are to pass
    SUSPECT = auto()  # it may be creeping towards a cycle, so it needs legs with looser returns
    GUESSED = auto()  # `cycle` holds a guess for Newton's method
    DISTANT = auto()  # `cycle` is stable, but too far away to be sure that the orbit gets there
    LANDED = auto()  # the orbit lies, within rounding, on a cycle or in a subspace that repels
    UNSURVEYED = auto()  # it has moved a long way since its subspace was found
    UNSETTLED = auto()  # it needs a window, or a further one
    BROAD = auto()  # in a scan that asks only for the largest exponent, one tangent will do for that window
    NARROW = auto()  # it will not, since the orbit keeps to a subspace or is sheared
    UNSAFE = auto()  # its window must be measured step by step
    BLURRED = auto()  # its weakest exponent is lost in rounding
    TURNING = auto()  # it may have a rotation number
    BEHIND = auto()  # steps lie between its mark and its final state


class Outcome(IntEnum):
    """The outcome says what became of a guess at a cycle."""

    NO_CYCLE = 0
    NO_DERIVATIVE = 1
    UNRESOLVED = 2
    REPELS = 3
    STABLE = 4
    REACHED = 5


class Statistics(NamedTuple):
    """These describe an attractor: its exponents, and the range and the mean of each state."""

    spectrum: Array
    low: Array
    high: Array
    mean: Array


class Glimpse(NamedTuple):
    """This is the range and the mean of the states at the ends of a window's blocks. The verdict needs no more."""

    low: Array
    high: Array
    late_mean: Array  # over the second half, in the map's own coordinates

    @property
    def extent(self) -> Array:
        return self.high - self.low


class Cycle(NamedTuple):
    """A cycle begins as a guess at a point and a period, which the stage `close` completes."""

    point: Array
    period: Array
    outcome: Array
    floor: Array  # of rounding, after one period
    attractor: Statistics
    blurred: Array  # its weakest multiplier is lost in rounding


class Subspace(NamedTuple):
    """This is the least invariant subspace that the orbit keeps to."""

    projector: Array
    rank: Array
    exact: Array  # the orbit lies in it within rounding, or a state is zero, so that only a nudge will take it out
    shifting: Array  # it is spanned by the states that are not zero, which take turns, as year classes do


class Nudges(NamedTuple):
    times: Array
    states: Array  # (nudge, state), just after each


class Trace(NamedTuple):
    time: Array
    state: Array
    tangent: Array
    units: Array  # those of the window that was kept, so that the growth adds up to its exponent


class Result(NamedTuple):
    """The result becomes the cell's fields. Only the part from `regime` on is read once the stages have run."""

    mark: Array  # the final state lies `lead` steps after it
    lead: Array
    inside: Array  # for each exponent, 1 if it belongs to the orbit's subspace
    glimpse: Glimpse
    regime: Array  # PENDING while nothing has been measured since the start or the last nudge
    reason: Array  # why the regime would be undecided
    period: Array
    attractor: Statistics
    error: Array  # of the largest exponent
    dimension: Array
    rotation: Array
    final: Array
    since: Array  # the steps that were measured
    until: Array
    nudges: Array
    lost: Array  # a bit for each state that rounding or underflow took to zero, though it would grow
    measures: tuple[Array, ...]  # one for each quantity of the map's observer


class Cell(NamedTuple):
    values: Array  # the rows of `Values`
    start: Array
    state: Array
    time: Array
    wait: Array  # steps that are to pass before the next leg
    leg: Array  # about the steps that the next leg will take
    peak: Array  # the largest magnitude of each state so far
    bound: Array  # beyond it, the orbit has escaped
    counter_period: Array  # the period of the states that only count, or 0
    pinned: Array  # 1 for each state that a locally constant branch has captured
    farthest: Array  # the same in any step of a window, where the peak is only sampled
    glimpse: Glimpse  # of the last window
    late_mean: Array  # over every step of its second half
    sheared: Array  # in it, the tangent grew in proportion to time
    subspace: Subspace
    cycle: Cycle
    nudged: Nudges
    trace: Trace
    result: Result
    status: Array


# The numbers of a cell that no verdict depends on, each with the fields that it serves.
_ONLY_FOR = {
    "result.attractor.low": RANGE,
    "result.attractor.high": RANGE,
    "result.attractor.mean": ("state_mean",),
    "late_mean": (*RANGE, "state_mean", "dimension"),  # it tells which states have died out
    **dict.fromkeys(("result.final", "result.mark", "result.lead"), ("state_final",)),
    "result.dimension": ("dimension",),
    "result.rotation": ("rotation",),
}


def unwanted_by(settings: Orbit) -> frozenset[str]:
    """Return the numbers of a cell that a scan with these settings has no use for."""
    unwanted = {name for name, fields in _ONLY_FOR.items() if not settings.computes(*fields)}
    return frozenset(unwanted if settings.escape else {*unwanted, "farthest"})


@cache
def cell_schema(
    size: int, values: int, clocked: bool = False, measures: int = 0, unwanted: frozenset[str] = frozenset({"farthest"})
) -> Schema[Cell]:
    """Return the layout of the cells of a map with `size` states, a clock included."""
    vector, real, integer, free = reals(size), reals(), integer_leaf(), size - clocked
    attractor = Statistics(spectrum=reals(free), low=vector, high=vector, mean=vector)
    glimpse = Glimpse(low=vector, high=vector, late_mean=vector)
    result = Result(
        mark=vector,
        lead=real,
        inside=reals(free),
        glimpse=glimpse,
        regime=integer,
        reason=integer,
        period=real,
        attractor=attractor,
        error=real,
        dimension=real,
        rotation=real,
        final=vector,
        since=real,
        until=real,
        nudges=real,
        lost=integer,
        measures=(real,) * measures,
    )
    record = Cell(
        values=reals(values),
        start=vector,
        state=vector,
        time=real,
        wait=real,
        leg=real,
        peak=vector,
        bound=real,
        counter_period=real,
        pinned=reals(free),
        farthest=vector,
        glimpse=glimpse,
        late_mean=vector,
        sheared=real,
        subspace=Subspace(projector=reals(free, free), rank=real, exact=real, shifting=real),
        cycle=Cycle(point=vector, period=real, outcome=integer, floor=vector, attractor=attractor, blurred=real),
        nudged=Nudges(times=reals(MOST_NUDGES), states=reals(MOST_NUDGES, size)),
        trace=Trace(time=real, state=vector, tangent=reals(free), units=vector),
        result=result,
        status=integer,
    )
    read = result[Result._fields.index("regime") :], record.status
    schema = Schema(record, given=Cell._fields.index("state"), results=len(jax.tree.leaves(read)))
    return replace(schema, unwanted=frozenset(attrgetter(name)(schema.rows) for name in unwanted))


def has(cell: Cell, flags: int) -> Array:
    return cell.status & int(flags) != 0


def flag(flags: int, condition: Any = True) -> Array:
    """Return these flags where `condition` holds, and none elsewhere."""
    return jnp.where(condition, np.int64(flags), np.int64(0))


def without(cell: Cell, flags: int) -> Array:
    """Return the cell's status with these flags cleared."""
    return cell.status & ~int(flags)


def with_result(cell: Cell, **changes: Any) -> Cell:
    return cell._replace(result=cell.result._replace(**changes))


def undecided(cell: Cell, reason: Reason) -> Cell:
    return with_result(cell, regime=int(Regime.UNDECIDED), reason=int(reason))


def is_chaotic(cell: Cell) -> Array:
    return (cell.result.regime == int(Regime.CHAOTIC)) | (cell.result.regime == int(Regime.HYPERCHAOTIC))


def is_circle(cell: Cell) -> Array:
    """Tell whether the orbit is surely on an invariant circle, so that a short leg will do.

    A long cycle would have a largest exponent below zero, or zero to rounding.
    """
    rate = cell.result.attractor.spectrum[0]
    return (cell.result.regime == int(Regime.QUASIPERIODIC)) & (rate > -NEGLIGIBLE) & (abs(rate) > NEUTRAL)


def on_circles(f: Map, wrapped: Any, others: Array) -> Array:
    """Return `wrapped` for the wrapped states and for a clock, and `others` for the rest."""
    round_ones = f.wrapped | f.clock
    return jnp.where(round_ones, wrapped, others) if round_ones.any() else others


def units_of(f: Map, cell: Cell) -> Array:
    """Return the scale of each state: its peak so far, or its circumference."""
    limit = _LARGEST_UNIT[f.dtype.name]
    units = jnp.where((cell.peak > 0) & ~f.clock, jnp.clip(cell.peak, 1 / limit, limit), 1.0)
    return jnp.stack([f.circles.get(i, [unit])[0] for i, unit in enumerate(units)]) if f.circles else units


def least_units(f: Map, state: Array) -> Array:
    """Return the scales beside which rounding is negligible. They matter for a state that has not yet left zero."""
    return AT_REST / NEGLIGIBLE * f.rounding(f.as_scalars(state))


def is_bounded(f: Map, cell: Cell, size: Array) -> Array:
    return (jnp.isfinite(size) & on_circles(f, True, size <= cell.bound)).all()


def move(f: Map, cell: Cell, state: Array, peak: Array, steps: Any) -> Cell:
    """Record that the orbit has taken `steps` steps to `state`, and was no larger than `peak` on the way."""
    peak = jnp.maximum(jnp.maximum(cell.peak, peak), jnp.abs(state))
    status = jnp.where(is_bounded(f, cell, peak), cell.status, 0)
    return cell._replace(state=state, peak=peak, time=cell.time + steps, status=status)
