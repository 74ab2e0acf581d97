"""The exponents of a cycle, from its monodromy matrix."""

import numpy as np
from scanner_kernels.lap import Factors, Lap

from scanner.dynamics.orbits import Orbits, pick

_LAPS = 6
_WEAKEST = 1e-5  # below this share of the matrix, rounding spoils a multiplier's ninth digit


def cycle_spectrum(orbits: Orbits, cells: np.ndarray, point: np.ndarray, period: np.ndarray, lap: Lap) -> np.ndarray:
    """Per step, in descending order."""
    shift = lap.power * np.log(2)
    if orbits.size == 1:
        return lap.log_det[None] / period
    if orbits.size == 2:
        (a, b), (c, d) = lap.monodromy
        discriminant = ((a - d) / 2) ** 2 + b * c
        real = np.log(np.abs(a + d) / 2 + np.sqrt(np.abs(discriminant))) + shift
        first = np.maximum(np.where(discriminant < 0, -np.inf, real), lap.log_det / 2)
        return np.stack([first, np.where(first > -np.inf, lap.log_det - first, -np.inf)]) / period
    matrices = np.nan_to_num(np.moveaxis(lap.monodromy, -1, 0))
    moduli = -np.sort(-np.abs(np.linalg.eigvals(matrices)), axis=1).T
    logs = np.log(moduli) + shift
    weak = np.flatnonzero((moduli[-1] < _WEAKEST * np.abs(matrices).max(axis=(1, 2))) & (logs[0] < 1))
    if len(weak):
        factors = orbits.run(
            "factor", cells[weak], pick(point, weak), period[weak], orbits.units(cells[weak]), laps=_LAPS
        )
        logs[:, weak] = _from_factors(factors)
    return logs / period


def _from_factors(factors: Factors) -> np.ndarray:
    """Where the overlap is block triangular, each block holds multipliers of like size, which can be found alone."""
    overlap, logs, triangle = (np.nan_to_num(np.moveaxis(part, -1, 0)) for part in factors)
    size = logs.shape[1]
    cuts = np.stack([np.abs(overlap[:, i:, :i]).max(axis=(1, 2)) < 1e-11 for i in range(1, size)], axis=1)
    result = np.empty_like(logs)
    for pattern in np.unique(cuts, axis=0):
        alike = (cuts == pattern).all(axis=1)
        edges = [0, *(np.flatnonzero(pattern) + 1), size]
        for block in map(slice, edges, edges[1:]):
            top = logs[alike, block].max(axis=1, keepdims=True)
            graded = np.exp(logs[alike, block] - top)[:, :, None] * triangle[alike, block, block]
            result[alike, block] = np.log(np.abs(np.linalg.eigvals(overlap[alike, block, block] @ graded))) + top
    return -np.sort(-result, axis=1).T
