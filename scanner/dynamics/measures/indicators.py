"""Compute the indicators of chaos that need a whole series. Each row of an array is the series of one cell."""

from math import factorial, log

import numpy as np
from scipy import fft

from scanner.dynamics.thresholds import LEVEL
from scanner.job.tables.measures import Measure

_FREQUENCIES = np.pi * (0.2 + 0.6 * (np.arange(100) + 2**-0.5) / 100)  # irrational, so that no cycle resonates exactly
_LONGEST_LAG = 400  # of the 0-1 test, which takes a tenth of a shorter series
_AT_ONCE = 2**20  # numbers: few enough for the cache, and enough to repay each call of NumPy's


def _entropy(shares: np.ndarray) -> np.ndarray:
    return -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=-1) + 0.0


def zero_one(series: np.ndarray) -> np.ndarray:
    """Return K of Gottwald and Melbourne, "On the implementation of the 0-1 test for chaos", by correlation.

    Their modified mean square displacement is the sum of (n - |k|)·ρ(k)·cos(kc) over |k| < n, where ρ is the
    autocovariance. So one Fourier transform serves all frequencies c, over which K is the median.
    """
    length = series.shape[1]
    lags, padded = np.arange(min(length // 10, _LONGEST_LAG)), fft.next_fast_len(length + _LONGEST_LAG, real=True)
    waves = fft.rfft(series - series.mean(axis=1, keepdims=True), padded)
    covariance = fft.irfft(waves.real**2 + waves.imag**2, padded)[:, : len(lags)] / (length - lags)
    weights, steps = np.cos(lags[:, None] * _FREQUENCIES) * np.where(lags, 2, 1)[:, None], lags - lags.mean()
    rate, displacement, total, square, trend = np.zeros((5, len(series), len(_FREQUENCIES)))
    for own, weight, step in zip(covariance.T, weights, steps, strict=True):
        rate += own[:, None] * weight
        displacement += rate
        total += displacement
        square += displacement * displacement
        trend += step * displacement
    return np.median(trend / np.sqrt((square - total * total / len(lags)) * np.square(steps).sum()), axis=1)


def permutation_entropy(series: np.ndarray, order: int, delay: int) -> np.ndarray:
    """Return that of Bandt and Pompe, "Permutation entropy", over its greatest value. Ties go by their order."""
    count, patterns = series.shape[1] - (order - 1) * delay, factorial(order)
    parts, codes = [series[:, i * delay :][:, :count] for i in range(order)], np.zeros((len(series), count), np.int64)
    for i, part in enumerate(parts[:-1]):  # Lehmer's code
        lower = part - LEVEL * np.abs(part)
        codes = codes * (order - i) + sum(later < lower for later in parts[i + 1 :])
    return np.array([_entropy(np.bincount(row, minlength=patterns) / count) for row in codes]) / log(patterns)


def spectral_entropy(series: np.ndarray) -> np.ndarray:
    """Return the entropy of the periodogram without its mean, over its greatest value.

    It is from Powell and Percival, "A spectral entropy method for distinguishing regular and irregular motion of
    Hamiltonian systems".
    """
    waves = fft.rfft(series - series.mean(axis=1, keepdims=True))[:, 1:]
    power = waves.real**2 + waves.imag**2
    return _entropy(power / power.sum(axis=1, keepdims=True)) / log(power.shape[1])


def _indicator(measure: Measure, series: np.ndarray) -> np.ndarray:
    if measure.kind == "permutation_entropy":
        return permutation_entropy(series, measure.order, measure.delay)
    scaled = series / np.abs(series).max(axis=1, keepdims=True)
    return zero_one(scaled) if measure.kind == "zero_one" else spectral_entropy(scaled)


def indicator_of(measure: Measure, series: np.ndarray) -> np.ndarray:
    """Return an indicator for each row: 0 for a series that stands still, and NaN for one that is not finite."""
    with np.errstate(all="ignore"):
        low, high = series.min(axis=1), series.max(axis=1)
        found = np.where(np.isfinite(low) & np.isfinite(high), 0, np.nan)
        moving, rows = np.flatnonzero(high - low > LEVEL * np.maximum(-low, high)), max(_AT_ONCE // series.shape[1], 1)
        for first in range(0, len(moving), rows):
            found[moving[first : first + rows]] = _indicator(
                measure, np.ascontiguousarray(series[moving[first : first + rows]])
            )
    return found
