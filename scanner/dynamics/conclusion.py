"""From what is known of an orbit to its fields."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from scanner_kernels.cellmap import Map
from scanner_kernels.stage import Count, choose, stage

from scanner.cube.format import FIELDS, Fields, Regime
from scanner.dynamics import cell as status
from scanner.dynamics.cell import Cell, flag, has
from scanner.dynamics.verdict import kaplan_yorke

_CYCLE_NOISE = 1e-12  # the rounding error of a cycle's exponents


@stage(wants=status.BOUNDED)
def conclude(f: Map, cell: Cell, *, end: Count, samples: Count) -> Cell:
    """`end` is the time of the last step. The orbit is to be replayed until `samples` steps before it."""
    cycle, on_cycle = cell.cycle, has(cell, status.ON_CYCLE)
    ahead = end - samples - cell.time
    as_cycle = cell.result._replace(
        regime=jnp.where(cycle.period == 1, int(Regime.FIXED), int(Regime.PERIODIC)),
        period=cycle.period,
        attractor=cycle.attractor,
        error=jnp.float64(0),
        noise=jnp.float64(_CYCLE_NOISE),
        final=cycle.point,
        mark=cycle.point,
        lead=ahead - cycle.period * jnp.floor(ahead / cycle.period),
    )
    result = choose(on_cycle, as_cycle, cell.result._replace(lead=jnp.maximum(cell.result.lead - samples, 0)))
    spectrum = result.attractor.spectrum
    dimension = kaplan_yorke(jnp.where(jnp.abs(spectrum) <= result.noise, 0, spectrum))
    turning = (result.regime == int(Regime.QUASIPERIODIC)) | (result.period > (0 if f.circles else 1))
    behind = (samples > 0) | (result.period > 1)
    return cell._replace(
        status=status.BOUNDED | flag(status.TURNING, turning) | flag(status.BEHIND, behind),
        result=result._replace(dimension=dimension, rotation=jnp.float64(np.nan)),
    )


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
    return {
        name: as_field(row, missing, blanks[name]).astype(FIELDS[name].dtype, copy=False) for name, row in rows.items()
    }


def diverged(cells: Cell) -> np.ndarray:
    return np.flatnonzero(cells.status & status.BOUNDED == 0)


def as_field(rows: Any, missing: Any, blank: float) -> np.ndarray:
    """In place: with the cell axis first, the `missing` cells blank, and one bit pattern for NaN."""
    rows[..., missing] = blank
    if (unknown := rows != rows).any():
        np.putmask(rows, unknown, np.nan)
    return np.moveaxis(rows, -1, 0)
