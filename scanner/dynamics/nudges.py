"""An orbit that rests exactly on a repelling cycle, or in a plane that repels, is moved off it."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scanner_kernels.cellmap import Map
from scanner_kernels.stage import Switch, choose, stage

from scanner.cube.format import Regime
from scanner.dynamics import cell as status
from scanner.dynamics.cell import Cell, units_of, with_result

_NUDGE = 1e-6  # of the way to the start
_APART = 1e-3  # in units: a nearer start gives a nudge no direction
# A state that has only ever been zero has no known scale. It gets very little at first. If that is lost, as it is in
# 1 - exp(-y), it gets more.
_UNKNOWN_SCALES = (1e-24, 1e-6, 1.0)


def _is_held(f: Map, cell: Cell) -> Array:
    """For each state, whether it counts steps or takes whole values. Moved, it would belong to another map."""
    structure = f.structure
    whole = (cell.state == jnp.floor(cell.state)) & (cell.start == jnp.floor(cell.start)) & (units_of(f, cell) > 1)
    return f.clock | f.among(structure.rounded) | (f.among(structure.modular) & whole)


def _moved(f: Map, cell: Cell) -> Array:
    """Towards the start, which lies in the map's domain, or else towards zero."""
    state, units, count = cell.state, units_of(f, cell), cell.result.nudges
    # Each state moves by another amount, so that the orbit also leaves a plane of symmetry.
    share = _NUDGE * np.sqrt(2 + np.arange(f.size))
    unknown = jnp.select([count == 0, count == 1], list(_UNKNOWN_SCALES[:2]), _UNKNOWN_SCALES[2])
    inwards = jnp.where(state != 0, -state, jnp.where(cell.start == 0, jnp.maximum(cell.peak, unknown), units))
    return state + share * jnp.where(jnp.abs(cell.start - state) > _APART * units, cell.start - state, inwards)


@stage(wants=status.LANDED)
def nudge(f: Map, cell: Cell, *, allowed: Switch, last: Switch) -> Cell:
    """An orbit that may not be moved is on its cycle, if it is still there when its steps have been taken."""
    held = _is_held(f, cell)
    state = jnp.where(held, cell.state, _moved(f, cell))
    flags = cell.status & status.MOVING | status.BOUNDED | status.DOUBTFUL | status.NUDGED
    # What was measured so far proves nothing.
    moved = with_result(cell, regime=jnp.int64(Regime.UNDECIDED.value), nudges=cell.result.nudges + 1)
    moved = moved._replace(state=state, traced=state, status=flags)
    left = cell._replace(status=jnp.where(last, status.BOUNDED | status.ON_CYCLE, cell.status & ~status.LANDED))
    return choose(allowed & (~held).any(), moved, left)
