"""States that only count steps."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scanner_kernels.cellmap import Map, State
from scanner_kernels.stage import Count, choose, stage

from scanner.cube.format import Regime
from scanner.dynamics import cell as status
from scanner.dynamics.cell import Cell, units_of, with_result
from scanner.dynamics.transient import first_return

_BACK = 1e-10  # in units: more than the rounding of a long lap


@stage(wants=status.MOVING, long=True)
def count(f: Map, cell: Cell, *, steps: Count) -> Cell:
    """The period of the counters alone, if it is less than `steps`."""
    tolerance = jnp.where(f.among(f.structure.counters), _BACK * units_of(f, cell), np.inf)
    return cell._replace(beat=first_return(f, cell.state, tolerance, steps)[2])


@stage(wants=status.DRIVEN)
def echo(f: Map, cell: Cell, *, max_period: Count, steps: Count) -> Cell:
    """The least period with which all the other states repeat for `steps` steps, while a counter runs on."""
    start = f.apart(cell.state)
    tolerance = f.apart(jnp.where(f.among(f.structure.counters), np.inf, _BACK * units_of(f, cell)))

    def agreeing(now: tuple[Array, State, State]) -> Array:
        return (now[0] < steps) & f.within(now[1], now[2], tolerance)

    def next_lag(now: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        ahead = f.step(now[1])
        both = lax.while_loop(agreeing, lambda x: (x[0] + 1, f.step(x[1]), f.step(x[2])), (jnp.int64(0), ahead, start))
        return now[0] + 1, ahead, both[0] == steps

    first = jnp.int64(0), start, jnp.bool_(False)
    period, _, found = lax.while_loop(lambda now: (now[0] < max_period) & ~now[2], next_lag, first)
    regime = jnp.where(period == 1, int(Regime.FIXED), int(Regime.PERIODIC))
    cell = cell._replace(status=cell.status & ~status.DRIVEN)
    return choose(found, with_result(cell, regime=regime, period=period.astype(float)), cell)
