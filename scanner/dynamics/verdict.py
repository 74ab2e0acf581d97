"""The regime of an orbit that has reached no cycle, judged against the error of its exponents."""

from typing import NamedTuple

import numpy as np
from scanner_kernels.measure import BATCHES, Window

from scanner.cube.format import Regime
from scanner.dynamics.window import FEW_STEPS

_SIGNIFICANT = 3  # standard errors
_E_FOLDS = 12  # more growth over a window than shear or a passing transient can give


class Verdict(NamedTuple):
    regime: np.ndarray
    settled: np.ndarray  # more steps are unlikely to change it
    expanding: np.ndarray  # the largest exponent is positive beyond doubt
    growing: np.ndarray  # a state is steadily running away
    spectrum: np.ndarray
    error: np.ndarray
    noise: np.ndarray  # for each exponent, the size below which it counts as zero
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray


def judge(window: Window, wrapped: np.ndarray, warm: int, steps: int, precision: str, last: bool) -> Verdict:
    """`last` says that no more steps will follow."""
    order = np.argsort(-window.plain, axis=0, kind="stable")
    plain, errors = (np.take_along_axis(part, order, axis=0) for part in (window.plain, window.plain_error))
    weighted, early, late = -np.sort(-window.weighted, axis=1)
    rounding = 10 * np.finfo(precision).eps
    smooth_errors = np.maximum(np.abs(early - late) / 2, np.abs(weighted - (early + late) / 2)) + rounding
    low, high = window.low.min(axis=0), window.high.max(axis=0)

    extent = high - low
    drift = np.abs(window.low[0] - window.low[1]) + np.abs(window.high[0] - window.high[1])
    moving = extent > 100 * rounding * np.maximum(-low, high)
    size = np.maximum(-window.low, window.high)
    growing = ((window.records >= 0.75 * BATCHES) & (size[1] - size[0] > 0.1 * extent) & moving & ~wrapped).any(axis=0)

    def recurs(share: float) -> np.ndarray:
        return (moving & (drift <= share * extent)).any(axis=0) & ~growing

    positive = (plain > _SIGNIFICANT * errors) & (plain * steps > _E_FOLDS)
    throughout = np.minimum(early[0], late[0]) > plain[0] / 5
    chaotic = positive[0] & throughout & recurs(0.9)

    zero = (np.abs(weighted[0]) <= 2 * smooth_errors[0] + 1e-9) & (smooth_errors[0] * steps <= 0.4)
    # On a regular orbit of a map that keeps volume the tangent grows in proportion to time, so the rate is 1/age.
    rates = np.stack([early[0] * (warm + steps / 4), late[0] * (warm + 3 * steps / 4)])
    shear = (np.abs(sum(weighted)) * steps <= 0.05) & (rates >= 0).all(axis=0) & (rates <= 1.4).all(axis=0)
    faint = last & (steps >= FEW_STEPS) & (np.abs(weighted[0]) * steps <= 3)
    circling = (zero | shear | faint) & recurs(0.1) & ~chaotic

    hyper = (positive | last & (plain > 2 * errors) & (plain * steps > _E_FOLDS))[1:2].any(axis=0)
    perhaps_hyper = ~hyper & ((plain[1:2] > -errors[1:2]) & (np.abs(weighted[1:2]) * steps > 0.1)).any(axis=0)
    regime = np.select(
        [chaotic & hyper, chaotic, circling],
        [Regime.HYPERCHAOTIC, Regime.CHAOTIC, Regime.QUASIPERIODIC],
        Regime.UNDECIDED,
    )
    # Smooth weights help on regular orbits, and only add to the error on chaotic ones.
    rough = ~circling & (positive[0] | ~(smooth_errors[0] < errors[0]))
    return Verdict(
        regime,
        circling | (chaotic & ~perhaps_hyper),
        positive[0] & throughout,
        growing,
        np.where(rough, plain, weighted),
        np.where(
            rough,
            errors[0],
            np.where(circling, np.maximum(smooth_errors[0], np.abs(weighted[0]) / 2), smooth_errors[0]),
        ),
        np.where(circling, 3 / steps, np.zeros_like(plain)),
        low,
        high,
        window.mean,
    )


def kaplan_yorke(spectrum: np.ndarray) -> np.ndarray:
    """j + (λ1 + … + λj)/|λ(j+1)|, where j is the most exponents whose sum is not negative."""
    sums = np.cumsum(np.concatenate([0 * np.isfinite(spectrum[:1]), spectrum]), axis=0)
    count = (sums[1:] >= 0).sum(axis=0, keepdims=True)
    following = np.concatenate([spectrum, np.full_like(spectrum[:1], -np.inf)])
    dimension = count + np.take_along_axis(sums, count, axis=0) / np.abs(np.take_along_axis(following, count, axis=0))
    return np.where(np.isnan(spectrum).any(axis=0), np.nan, dimension[0])
