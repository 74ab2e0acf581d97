"""The states that are kept: the final one, those before it, and the first ones."""

import jax.numpy as jnp
from jax import Array
from scanner_kernels.cellmap import Map, together
from scanner_kernels.linear import generic_basis, multiply
from scanner_kernels.stage import repeat, stage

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
def rewind(f: Map, cell: Cell) -> Cell:
    return cell._replace(state=f.wrap(cell.start), tangent=jnp.asarray(generic_basis(f.size)[:, 0]))


@stage(streams=True)
def trace(f: Map, cell: Cell) -> tuple[Cell, Array]:
    """The state and the log growth of a tangent vector in one step, just as the map was typed and never nudged."""
    state, units = f.apart(cell.state), jnp.where(has(cell, status.BOUNDED), units_of(f, cell), 1)
    moved = together(multiply(f.linearize(state)[1], f.apart(cell.tangent * units))) / units
    length = jnp.sqrt(jnp.square(moved).sum())
    tangent = jnp.where((length > 0) & (length < jnp.inf), moved / length, cell.tangent)
    after = cell._replace(state=together(f.step_as_typed(state)), tangent=tangent)
    return after, jnp.append(cell.state, jnp.log(length))
