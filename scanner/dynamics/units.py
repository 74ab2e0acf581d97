"""Give each state a scale, its unit, so that no result depends on the units in which the map was written."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from scanner_kernels.stages.cellmap import Map

from scanner.dynamics.cell import Cell
from scanner.dynamics.thresholds import AT_REST, NEGLIGIBLE

_LARGEST_UNIT = {"float64": 1e140, "float32": 1e20}  # squares of states in units must be normal numbers


def where_circular(f: Map, yes: Any, no: Array) -> Array:
    """Return `yes` for the wrapped states and for a clock, and `no` for the others."""
    circular = f.wrapped | f.clock
    return jnp.where(circular, yes, no) if circular.any() else no


def units_of(f: Map, cell: Cell) -> Array:
    """Return the unit of each state: its peak so far, or its circumference."""
    limit = _LARGEST_UNIT[f.dtype.name]
    units = jnp.where((cell.peak > 0) & ~f.clock, jnp.clip(cell.peak, 1 / limit, limit), 1.0)
    return jnp.stack([f.circles.get(i, [unit])[0] for i, unit in enumerate(units)]) if f.circles else units


def least_units(f: Map, state: Array) -> Array:
    """Return the units beside which rounding is negligible. They matter for a state that has not yet left zero."""
    return AT_REST / NEGLIGIBLE * f.rounding(f.as_scalars(state))
