"""Handle the states that only count steps, which drive an orbit but add no dimension to it."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.stages.cellmap import Map, State

from scanner.dynamics.cell import Cell, units_of
from scanner.dynamics.thresholds import POLISHED


def counting(f: Map, cell: Cell) -> Any:
    """Return the states that add no dimension. A counter that goes round a circle and never closes does add one."""
    counters, others = f.among(f.structure.counters), f.clock | f.tallies
    return others | (counters & ((cell.counter_period > 0) | ~f.wrapped)) if counters.any() else others


def is_forced(f: Map, cell: Cell) -> Any:
    """Return whether a clock or a counter that never starts again drives the orbit, so that no cycle can close."""
    endless = (f.among(f.structure.counters) & ~f.wrapped & ~f.tallies).any()
    return (f.forcing == np.inf) | (endless and cell.counter_period == 0)


def driven_period(f: Map, cell: Cell, longest: Array, steps: Array) -> Array:
    """Return the least period up to `longest` with which all but the counters repeat for `steps` steps, or 0."""
    start = f.as_scalars(cell.state)
    tolerance = f.as_scalars(jnp.where(f.among(f.structure.counters), np.inf, POLISHED * units_of(f, cell)))

    def agreeing(now: tuple[Array, State, State]) -> Array:
        return (now[0] < steps) & f.within(now[1], now[2], tolerance)

    def next_lag(now: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        ahead = f.step(now[1])
        both = lax.while_loop(agreeing, lambda x: (x[0] + 1, f.step(x[1]), f.step(x[2])), (jnp.int64(0), ahead, start))
        return now[0] + 1, ahead, both[0] == steps

    first = jnp.int64(0), start, jnp.bool_(False)
    period, _, found = lax.while_loop(lambda now: (now[0] < longest) & ~now[2], next_lag, first)
    return jnp.where(found, period, 0).astype(float)
