"""Rotation numbers: of the first wrapped state, or of a planar orbit about the fixed point that it encloses."""

import numpy as np

from scanner.cube.format import Regime
from scanner.dynamics.centres import find_centres
from scanner.dynamics.orbits import Orbits, pick
from scanner.dynamics.results import Results

_PLANAR_STEPS = 1024


def store_rotation(orbits: Orbits, results: Results, centre: np.ndarray, steps: int) -> None:
    """`centre` holds the enclosed fixed points that are known already, and NaN elsewhere."""
    planar = not orbits.wrapped.any()
    if planar and orbits.size != 2:
        return
    regular = [Regime.PERIODIC, Regime.QUASIPERIODIC] + ([] if planar else [Regime.FIXED])
    cells = np.flatnonzero(np.isin(results["regime"], regular))
    if planar:
        unknown = cells[np.isnan(centre[0, cells])]
        centre[:, unknown] = find_centres(orbits, unknown, pick(results["state_mean"], unknown))[0]
        cells = cells[pick((results["state_min"] < centre) & (centre < results["state_max"]), cells).all(axis=0)]
        steps = min(steps, _PLANAR_STEPS)
    if not len(cells):
        return
    cells = cells[np.argsort(results["period"][cells], kind="stable")]
    period, extent = results["period"][cells], pick(results["state_max"] - results["state_min"], cells)
    winding = orbits.run(
        "winding", cells, pick(results["state_final"], cells), period, pick(centre, cells), extent, steps=steps
    )
    turns = np.where(period > 0, np.round(winding.turns * period) / period, winding.turns)
    if planar:  # the sense of the turn depends on the order of the states, so it is left out
        turns = np.where(winding.spread < 0.75, np.abs(turns - np.round(turns)), np.nan)
    results.store(cells, rotation=turns + 0.0)
