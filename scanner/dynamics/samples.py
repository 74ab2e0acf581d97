"""Recover the states that a cube keeps: the final one, those before it, and the first ones."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scanner_kernels.mathematics.linear import generic_basis
from scanner_kernels.stages.cellmap import Map, as_vector, multiply
from scanner_kernels.stages.stage import repeat, stage

from scanner.dynamics.cell import Cell, Flag, is_bounded, with_result
from scanner.dynamics.thresholds import MOST_NUDGES


def advance(f: Map, state: Array, steps: Array) -> Array:
    return as_vector(repeat(steps, lambda _, now: f.step(now), f.as_scalars(state)))


def with_nudges(cell: Cell, time: Array, state: Array) -> tuple[Array, Any]:
    """Return the state of a replayed orbit after any nudge that it had at this time, and whether it had one."""
    due = (np.arange(MOST_NUDGES) < cell.result.nudges) & (cell.nudged.times == time)
    for now, nudged in zip(due, cell.nudged.states, strict=True):
        state = jnp.where(now, nudged, state)
    return state, due.any()


def _end_at(f: Map, cell: Cell, state: Array) -> Cell:
    """Make `state` the final one. It is checked again, since a replay in another precision can escape."""
    status = jnp.where(is_bounded(f, cell, jnp.abs(state)), cell.status, 0)
    return with_result(cell, final=state)._replace(status=status)


@stage(wants=Flag.BEHIND, long=True, effort=lambda cell: cell.result.lead)
def replay(f: Map, cell: Cell) -> Cell:
    """Go from the mark to the state before the first sample. This puts a cycle in the phase of the last step."""
    return _end_at(f, cell, advance(f, cell.result.mark, cell.result.lead))


@stage(wants=Flag.BOUNDED, streams=True)
def sample(f: Map, cell: Cell) -> tuple[Cell, Array]:
    """Write down the last states of the orbit."""
    state = as_vector(f.step(f.as_scalars(cell.result.final)))
    return _end_at(f, cell, state), state


@stage(streams=True)
def trace(f: Map, cell: Cell) -> tuple[Cell, Array]:
    """Follow the orbit again from its start, with its nudges, and write down each state and a tangent's log growth."""
    time, units = cell.trace.time, cell.trace.units[: f.free]
    state, nudged = with_nudges(cell, time, jnp.where(time == 0, f.enter(cell.start), cell.trace.state))
    tangent = jnp.where((time == 0) | nudged, generic_basis(f.free)[:, 0], cell.trace.tangent)
    image, jacobian = f.linearize(f.as_scalars(state))
    moved = as_vector(multiply(jacobian, f.as_scalars(tangent * units))) / units
    top = jnp.abs(moved).max()
    length = jnp.where(top > 0, top * jnp.sqrt(jnp.square(moved / top).sum()), top)
    tangent = jnp.where((length > 0) & (length < np.inf), moved / length, generic_basis(f.free)[:, 0])
    after = cell.trace._replace(time=time + 1, state=as_vector(image), tangent=tangent)
    return cell._replace(trace=after), jnp.append(state, jnp.log(length))
