"""Measure a window of steps, with care where the fast way would leave the floating-point range."""

import numpy as np

from scanner.dynamics.orbits import Orbits, pick
from scanner_kernels.measure import BATCHES, Window

_LONGEST_BLOCK = {"float64": 32, "float32": 8}
_SAFE_GROWTH = {"float64": 320, "float32": 35}  # log growth in a block whose square is still a normal number
_SAFE_SPREAD = {"float64": 18, "float32": 6}  # beyond it, a 3 × 3 determinant is mostly rounding error


def window_counts(warm: int, steps: int, longest: int) -> dict[str, int]:
    """Even blocks, as the smooth weights need. The warm-up is rounded down to whole ones."""
    blocks = max(-(-steps // (BATCHES * longest)), min(steps // BATCHES, 2))
    length = max(steps // (BATCHES * blocks), 1)
    blocks = steps // (BATCHES * length)
    return {"warm": warm // length, "rest": steps - BATCHES * blocks * length, "blocks": blocks, "length": length}


def whole_warm_up(warm: int, steps: int, precision: str) -> int:
    counts = window_counts(warm, steps, _LONGEST_BLOCK[precision])
    return counts["warm"] * counts["length"]


def measure(orbits: Orbits, cells: np.ndarray, warm: int, steps: int) -> Window:
    """Exponents are -inf along a direction that the Jacobian annihilates, and NaN if it is not finite."""
    precision = orbits.precision
    start, units = pick(orbits.state, cells), orbits.units(cells)
    kernel = "volumes" if orbits.size <= 3 else "basis"
    window: Window = orbits.run(kernel, cells, start, units, **window_counts(warm, steps, _LONGEST_BLOCK[precision]))
    unsafe = np.maximum(-window.least, window.most).max(axis=0) > _SAFE_GROWTH[precision]
    if orbits.size == 3:
        unsafe |= 2 * window.plain[0] - window.plain[1] - window.plain[2] > _SAFE_SPREAD[precision]
    again = np.flatnonzero(unsafe & np.isfinite(window.state).all(axis=0))
    if len(again):
        kernel = "volumes" if orbits.size <= 2 else "basis"
        careful = orbits.run(
            kernel, cells[again], pick(start, again), pick(units, again), **window_counts(warm, steps, 1)
        )
        limits = np.finfo(precision)
        lost, broken = careful.least < np.log(limits.tiny) + 1, careful.most > np.log(limits.max) - 1
        if kernel == "volumes":  # with the length goes the area
            lost, broken = np.logical_or.accumulate(lost), np.logical_or.accumulate(broken)
        for exponents in (careful.plain, careful.weighted):
            exponents[..., lost], exponents[..., broken] = -np.inf, np.nan
        for whole, part in zip(window, careful, strict=True):
            whole[..., again] = part
    return window
