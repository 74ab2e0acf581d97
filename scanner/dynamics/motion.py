"""Advance an orbit, and note when it escapes."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from scanner_kernels.stages.cellmap import Map, as_vector
from scanner_kernels.stages.stage import repeat

from scanner.dynamics.cell import Cell
from scanner.dynamics.units import where_circular


def advance(f: Map, state: Array, steps: Array) -> Array:
    return as_vector(repeat(steps, lambda _, x: f.step(x), f.as_scalars(state)))


def is_bounded(f: Map, cell: Cell, magnitudes: Array) -> Array:
    return (jnp.isfinite(magnitudes) & where_circular(f, True, magnitudes <= cell.bound)).all()


def moved_to(f: Map, cell: Cell, state: Array, peak: Array, steps: Any) -> Cell:
    """Record that the orbit has taken `steps` steps to `state`, and was no larger than `peak` on the way."""
    peak = jnp.maximum(jnp.maximum(cell.peak, peak), jnp.abs(state))
    status = jnp.where(is_bounded(f, cell, peak), cell.status, 0)
    return cell._replace(state=state, peak=peak, time=cell.time + steps, status=status)
