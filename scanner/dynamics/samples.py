"""The states that are kept: the final one, those before it, and the first ones."""

import jax.numpy as jnp
from jax import Array
from scanner_kernels.cellmap import Map, multiply, together
from scanner_kernels.linear import generic_basis
from scanner_kernels.stage import Switch, repeat, stage

from scanner.dynamics import cell as status
from scanner.dynamics.cell import Cell, has, is_bounded, units_of


def advance(f: Map, state: Array, steps: Array) -> Array:
    return together(repeat(steps, lambda _, now: f.step(now), f.apart(state)))


def _end_at(f: Map, cell: Cell, state: Array) -> Cell:
    """A replay in another precision can find the way out of a chaotic transient."""
    flags = jnp.where(is_bounded(f, cell, jnp.abs(state)), cell.status, 0)
    return cell._replace(status=flags, result=cell.result._replace(final=state))


@stage(wants=status.BEHIND, long=True, effort=lambda cells: cells.result.lead)
def replay(f: Map, cell: Cell) -> Cell:
    """From the mark to the state before the first sample. This puts a cycle in the phase of the last step."""
    return _end_at(f, cell, advance(f, cell.result.mark, cell.result.lead))


@stage(wants=status.BOUNDED, streams=True)
def sample(f: Map, cell: Cell) -> tuple[Cell, Array]:
    state = together(f.step(f.apart(cell.result.final)))
    return _end_at(f, cell, state), state


@stage()
def rewind(f: Map, cell: Cell, *, to_start: Switch) -> Cell:
    """Give the trace a fresh tangent, as each window has."""
    state = jnp.where(to_start, f.enter(cell.start), cell.traced)
    return cell._replace(traced=state, tangent=jnp.asarray(generic_basis(f.free)[:, 0]))


@stage(streams=True)
def trace(f: Map, cell: Cell, *, typed: Switch) -> tuple[Cell, Array]:
    """The state and the log growth of a tangent vector in one step. The opening steps are taken as `typed`."""
    state, units = f.apart(cell.traced), jnp.where(has(cell, status.BOUNDED), units_of(f, cell), 1)[: f.free]
    moved = together(multiply(f.linearize(state)[1], f.apart(cell.tangent * units))) / units
    top = jnp.abs(moved).max()
    length = jnp.where(top > 0, top * jnp.sqrt(jnp.square(moved / top).sum()), top)
    tangent = jnp.where((length > 0) & (length < jnp.inf), moved / length, cell.tangent)
    after = jnp.where(typed, together(f.step_as_typed(state)), together(f.step(state)))
    return cell._replace(traced=after, tangent=tangent), jnp.append(cell.traced, jnp.log(length))
