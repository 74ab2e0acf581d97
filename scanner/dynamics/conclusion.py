"""From what is known of an orbit to its fields."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from scanner_kernels.cellmap import Map
from scanner_kernels.stage import Count, choose, stage

from scanner.cube.format import FIELDS, Fields, Regime
from scanner.dynamics import cell as status
from scanner.dynamics.cell import Cell, flag, has


@stage(wants=status.BOUNDED)
def conclude(f: Map, cell: Cell, *, transient: Count, steps: Count, samples: Count) -> Cell:
    """The orbit is to be replayed until `samples` steps before its last."""
    cycle, on_cycle, end = cell.cycle, has(cell, status.ON_CYCLE), transient + steps
    ahead = end - samples - cell.time
    # A cycle that is reached late gets as many steps, which end in the same phase.
    delay = cycle.period * jnp.ceil(jnp.maximum(cell.time - transient, 0) / cycle.period)
    as_cycle = cell.result._replace(
        regime=jnp.where(cycle.period == 1, int(Regime.FIXED), int(Regime.PERIODIC)),
        period=cycle.period,
        attractor=cycle.attractor,
        error=jnp.float64(0),
        dimension=jnp.float64(0),
        since=transient + delay,
        until=end + delay,
        final=cycle.point,
        mark=cycle.point,
        lead=ahead - cycle.period * jnp.floor(ahead / cycle.period),
    )
    measured = cell.result._replace(
        lead=jnp.maximum(cell.result.lead - samples, 0),
        period=jnp.where(cell.result.regime == int(Regime.FIXED), 1, cell.result.period),
    )
    result = choose(on_cycle, as_cycle, measured)
    turning = (result.regime == int(Regime.QUASIPERIODIC)) | (result.period > (0 if f.circles else 1))
    behind = (samples > 0) | (result.period > 1)
    flags = (
        flag(status.TURNING, turning)
        | flag(status.BEHIND, behind)
        | flag(status.BLURRED, on_cycle & (cycle.blurred != 0))
    )
    return cell._replace(status=status.BOUNDED | flags, result=result._replace(rotation=jnp.float64(np.nan)))


def fields_of(cells: Cell) -> Fields:
    """Of a whole table, with the cell axis first."""
    result, attractor = cells.result, cells.result.attractor
    rows = {
        "lyapunov": attractor.spectrum[0],
        "lyapunov_error": result.error,
        "spectrum": attractor.spectrum,
        "dimension": result.dimension,
        "period": result.period,
        "rotation": result.rotation,
        "regime": result.regime,
        "state_final": result.final,
        "state_min": attractor.low,
        "state_max": attractor.high,
        "state_mean": attractor.mean,
    }
    blanks, missing = (
        {name: field.blank for name, field in FIELDS.items()} | {"regime": Regime.DIVERGED},
        diverged(cells),
    )
    fields = {
        name: as_field(row, missing, blanks[name]).astype(FIELDS[name].dtype, copy=False) for name, row in rows.items()
    }
    return fields | {"nudged": np.asarray(result.nudges > 0).view(np.int8)}


def diverged(cells: Cell) -> np.ndarray:
    return np.flatnonzero(cells.status & status.BOUNDED == 0)


def as_field(rows: Any, missing: Any, blank: float) -> np.ndarray:
    """In place: with the cell axis first, the `missing` cells blank, and one bit pattern for NaN."""
    rows[..., missing] = blank
    if (unknown := rows != rows).any():
        np.putmask(rows, unknown, np.nan)
    return np.moveaxis(rows, -1, 0)
