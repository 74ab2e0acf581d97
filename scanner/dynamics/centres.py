"""The fixed point that an orbit goes round, if Newton's method finds one from the orbit's mean."""

import numpy as np
from scanner_kernels.lap import Lap

from scanner.dynamics.cycles import Cycles, find_cycles, newton_step
from scanner.dynamics.orbits import Orbits, pick

_QUICK_STEPS = 3


def find_centres(orbits: Orbits, cells: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray, Cycles]:
    """The centres, NaN where there is none; which of them may attract; and those as cycles."""
    centres = _sources(orbits, cells, mean)
    rest = np.flatnonzero(np.isnan(centres[0]))
    start = np.where(orbits.wrapped, pick(orbits.state, cells[rest]), pick(mean, rest))
    fixed = find_cycles(orbits, cells[rest], start, np.ones(len(rest)), 4)
    centres[:, rest] = np.where(fixed.found, fixed.point, np.nan)
    # The mean is near the point, which says nothing of the orbit.
    return centres, rest, fixed._replace(captured=np.zeros_like(fixed.found))


def _sources(orbits: Orbits, cells: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Most centres in a plane expand areas. They cannot attract, so a few digits of them are enough."""
    if orbits.size != 2 or orbits.wrapped.any() or not len(cells):
        return np.full_like(point, np.nan)
    units, mean = orbits.units(cells), point
    for _ in range(_QUICK_STEPS):
        lap: Lap = orbits.run("lap", cells, point, np.ones(len(cells)), units, units)
        step = newton_step(lap, units)[0]
        point = point + step * units
    sure = (np.abs(step) < 1e-3 * np.minimum(lap.log_det - 1e-6, 1)) & (np.abs(point - mean) < units)
    return np.where(sure.all(axis=0), point, np.nan)
