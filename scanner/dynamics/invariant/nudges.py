"""Find why an orbit lies on a cycle or in a subspace that repels, and move it off unless it was captured."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scanner_kernels.cellmap import Map, State, together
from scanner_kernels.stage import Switch, choose, repeat, stage

from scanner.cube.format import Reason, Regime
from scanner.dynamics.cell import Cell, Flag, Nudges, flag, units_of, with_result, without
from scanner.dynamics.lyapunov.spans import FEW_STEPS
from scanner.dynamics.periodic.cycles import on_its_cycle
from scanner.dynamics.thresholds import MOST_NUDGES, NEAR, NUDGE, UNKNOWN_SCALES

_AFRESH = Flag.BOUNDED | Flag.DOUBTFUL | Flag.UNSURVEYED


def _causes(f: Map, cell: Cell) -> tuple[Array, Array]:
    """Follow the orbit again since its last nudge. Return the states that were captured, and those that underflowed.

    A state is captured if a locally constant branch has cut it off from the start for good: a whole open set goes
    there. It has underflowed if it became zero in a step whose rounding error is nothing, so not by cancellation.
    """
    last, nudged = np.arange(1, MOST_NUDGES + 1) == cell.result.nudges, cell.result.nudges > 0
    start = jnp.where(nudged, jnp.where(last[:, None], cell.nudged.states, 0).sum(axis=0), f.enter(cell.start))
    needed = ((cell.state == 0) & (cell.peak > 0)).any() | (not f.structure.smooth)
    steps = jnp.where(needed, cell.time - jnp.where(last, cell.nudged.times, 0).sum(), 0)

    def step(k: Array, now: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
        (state, varying, loose, underflowed), image = now, f.step(now[0])
        varying = varying if f.structure.smooth else f.varying(state, varying)
        lost = ((together(image) == 0) & (together(state) != 0))[: f.free] & varying
        silent = repeat(lost.any(), lambda *_: lost & (f.rounding(state)[: f.free] < np.finfo(float).tiny), lost)
        there = (k + 1 != steps) | (together(image) == cell.state)[: f.free]  # another precision may go elsewhere
        loose |= (varying & (k + 1 >= steps)) | ~there
        return image, varying, loose, jnp.where(together(image)[: f.free] == 0, underflowed | silent, False)

    none, total = jnp.zeros(f.free, bool), jnp.where(needed, steps + FEW_STEPS, 0)
    _, _, loose, underflowed = repeat(total, step, (f.apart(start), ~none, none | ~needed, none))
    return ~loose, underflowed


def _movable(f: Map, cell: Cell) -> Array:
    """Return the states that neither count steps nor take whole values. Moved, those would belong to another map."""
    whole = (cell.state == jnp.floor(cell.state)) & (cell.start == jnp.floor(cell.start)) & (units_of(f, cell) > 1)
    return ~(f.clock | f.among(f.structure.rounded) | (f.among(f.structure.modular) & whole))


def _moved(f: Map, cell: Cell, movable: Array, last: Array) -> Cell:
    """Move the orbit towards its start, which lies in the map's domain, or else towards zero."""
    state, units, count = cell.state, units_of(f, cell), cell.result.nudges
    # Each state moves by another amount, so that the orbit also leaves a subspace of symmetry.
    share = NUDGE * np.sqrt(2 + np.arange(f.size))
    unknown = jnp.select([count == 0, count == 1], list(UNKNOWN_SCALES[:2]), UNKNOWN_SCALES[2])
    inwards = jnp.where(state != 0, -state, jnp.where(cell.start == 0, jnp.maximum(cell.peak, unknown), units))
    state += jnp.where(
        movable, share * jnp.where(jnp.abs(cell.start - state) > NEAR * units, cell.start - state, inwards), 0
    )
    this, before = np.arange(MOST_NUDGES) == count, cell.nudged
    record = Nudges(
        times=jnp.where(this, cell.time, before.times), states=jnp.where(this[:, None], state, before.states)
    )
    cell = with_result(cell, regime=int(Regime.PENDING), nudges=count + 1)
    flags = flag(_AFRESH) | flag(Flag.MOVING, ~last)
    return cell._replace(state=state, nudged=record, pinned=jnp.zeros(f.free), status=flags)


@stage(wants=Flag.LANDED, sets=_AFRESH | Flag.MOVING | Flag.SUSPECT | Flag.BLURRED, long=True)
def nudge(f: Map, cell: Cell, *, allowed: Switch, last: Switch) -> Cell:
    """Pin the states that were captured, or else move the orbit off the repelling set.

    An orbit that may not be moved is on its cycle, if it is still there after the `last` leg of a window.
    """
    (captured, underflowed), result = _causes(f, cell), cell.result
    bits = jnp.where(underflowed, 1 << np.arange(f.free, dtype=np.int64), 0).sum()
    # Nudges do not help against a repeated underflow, and logarithms will.
    hopeless = (bits != 0) & ((result.underflowed != 0) | ~allowed) | (result.nudges >= MOST_NUDGES)
    reason = jnp.where(result.nudges > 0, int(Reason.ROUNDING), result.reason)
    reason = jnp.where(bits | result.underflowed != 0, int(Reason.UNDERFLOW), reason)
    cell = with_result(cell, underflowed=bits | result.underflowed, reason=reason)
    cell = cell._replace(status=without(cell, Flag.LANDED))
    again: dict[str, Any] = {
        "status": cell.status | flag(Flag.SUSPECT | Flag.DOUBTFUL),
        "cycle": cell.cycle._replace(period=0 * cell.time),
    }
    movable = _movable(f, cell) & ~jnp.concatenate([captured, f.clock[f.free :]])
    stuck = choose(last, with_result(cell, regime=int(Regime.UNDECIDED))._replace(status=flag(Flag.BOUNDED)), cell)
    free = choose(allowed & movable.any(), _moved(f, cell, movable, last), on_its_cycle(cell, last))
    return choose(
        (captured & (cell.pinned == 0)).any(), cell._replace(pinned=captured, **again), choose(hopeless, stuck, free)
    )
