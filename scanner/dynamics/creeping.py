"""Is an orbit that is still far from a stable cycle on its way there?"""

import numpy as np

from scanner.dynamics.cycles import Cycles
from scanner.dynamics.orbits import Orbits, pick, pick_all

_PROBES = np.array([1, 0.75, 0.5, 0.25, 0.1])  # shares of the way from the cycle to the orbit
_STEPS = 1024
_LEAST_LAPS = 8
LONGEST_PROBED = _STEPS // _LEAST_LAPS


def creeps_to(orbits: Orbits, cells: np.ndarray, cycles: Cycles, steps: int) -> np.ndarray:
    """True if the orbit, and probes between it and the cycle, all close in at half the linear rate or more.

    Another attractor in between would hold one of them back.
    """
    steps = min(steps, _STEPS)
    # A neutral cycle of a map that keeps volume attracts nothing, however a slow turn about it may look.
    attracts = (orbits.size == 1) | (cycles.spectrum[-1] < -1e-12) | (cycles.spectrum[0] < -1e-12)
    result = cycles.captured.copy()
    left = np.flatnonzero(cycles.stable & ~cycles.captured & attracts & (cycles.period * _LEAST_LAPS <= steps))
    for shares in (_PROBES[:1], _PROBES[1:]):  # most fail on the orbit itself
        if len(left):
            each = np.repeat(left, len(shares))
            passed = _closes_in(orbits, cells[each], pick_all(cycles, each), np.tile(shares, len(left)), steps)
            left = left[passed.reshape(-1, len(shares)).all(axis=1)]
    result[left] = True
    return result


def _closes_in(orbits: Orbits, cells: np.ndarray, cycles: Cycles, share: np.ndarray, steps: int) -> np.ndarray:
    units, offset = orbits.units(cells), pick(orbits.state, cells) - cycles.point
    offset -= np.where(orbits.wrapped, units * np.round(offset / units), 0)
    start = orbits.wrap(cells, cycles.point + share * offset)
    first = orbits.run("approach", cells, start, 0 * share, cycles.point, cycles.period, units, steps=steps)
    second = orbits.run("approach", cells, first.state, first.phase, cycles.point, cycles.period, units, steps=steps)
    # The distance is squared, so the linear rate would give twice this.
    wanted = np.minimum(cycles.spectrum[0] * steps, -1e-7)
    return (np.log(second.distance / first.distance) <= wanted) | (second.distance <= 1e-22)
