"""Compute the indicators of chaos that need a whole series. Each row of an array is the series of one cell."""

from math import factorial, log

import numpy as np
from scipy import fft

from scanner.dynamics.thresholds import TIE
from scanner.job.tables.measures import Measure

_FREQUENCIES = np.pi * (0.2 + 0.6 * (np.arange(100) + 2**-0.5) / 100)  # irrational, so that no cycle resonates exactly
_LONGEST_LAG = 400  # of the 0-1 test; the lags of a shorter series reach a tenth of its length
_AT_ONCE = 2**20  # numbers: few enough for the cache, and enough to repay each call of NumPy's


def _entropy(shares: np.ndarray) -> np.ndarray:
    return -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=-1) + 0.0  # adding 0 turns -0 into 0


def zero_one(series: np.ndarray) -> np.ndarray:
    """Return K of Gottwald and Melbourne, "On the implementation of the 0-1 test for chaos", by correlation.

    Their modified mean square displacement is the sum of (n - |k|)·ρ(k)·cos(kc) over |k| < n, where ρ is the
    autocovariance. So one Fourier transform serves all frequencies c, over which K is the median.
    """
    length = series.shape[1]
    lags = np.arange(min(length // 10, _LONGEST_LAG))
    padded = fft.next_fast_len(length + _LONGEST_LAG, real=True)
    waves = fft.rfft(series - series.mean(axis=1, keepdims=True), padded)
    covariances = fft.irfft(waves.real**2 + waves.imag**2, padded)[:, : len(lags)] / (length - lags)
    weights = np.cos(lags[:, None] * _FREQUENCIES) * np.where(lags, 2, 1)[:, None]
    centred = lags - lags.mean()
    rate, displacement, total, square, trend = np.zeros((5, len(series), len(_FREQUENCIES)))
    for covariance, weight, lag in zip(covariances.T, weights, centred, strict=True):
        rate += covariance[:, None] * weight
        displacement += rate
        total += displacement
        square += displacement * displacement
        trend += lag * displacement
    return np.median(trend / np.sqrt((square - total * total / len(lags)) * np.square(centred).sum()), axis=1)


def permutation_entropy(series: np.ndarray, order: int, delay: int) -> np.ndarray:
    """Return the entropy of Bandt and Pompe, "Permutation entropy", scaled to at most 1. Ties go by their order."""
    count = series.shape[1] - (order - 1) * delay
    patterns = factorial(order)
    parts = [series[:, i * delay :][:, :count] for i in range(order)]
    codes = np.zeros((len(series), count), np.int64)
    for i, part in enumerate(parts[:-1]):  # Lehmer's code
        lower = part - TIE * np.abs(part)
        codes = codes * (order - i) + sum(later < lower for later in parts[i + 1 :])
    return np.array([_entropy(np.bincount(row, minlength=patterns) / count) for row in codes]) / log(patterns)


def spectral_entropy(series: np.ndarray) -> np.ndarray:
    """Return the entropy of the periodogram without its mean, scaled to at most 1.

    It is from Powell and Percival, "A spectral entropy method for distinguishing regular and irregular motion of
    Hamiltonian systems".
    """
    waves = fft.rfft(series - series.mean(axis=1, keepdims=True))[:, 1:]
    power = waves.real**2 + waves.imag**2
    return _entropy(power / power.sum(axis=1, keepdims=True)) / log(power.shape[1])


def _of_moving_series(measure: Measure, series: np.ndarray) -> np.ndarray:
    if measure.kind == "permutation_entropy":
        return permutation_entropy(series, measure.order, measure.delay)
    scaled = series / np.abs(series).max(axis=1, keepdims=True)
    return zero_one(scaled) if measure.kind == "zero_one" else spectral_entropy(scaled)


@np.errstate(all="ignore")
def indicator_of(measure: Measure, series: np.ndarray) -> np.ndarray:
    """Return an indicator for each row: 0 for a series that stands still, and NaN for one that is not finite."""
    low, high = series.min(axis=1), series.max(axis=1)
    indicators = np.where(np.isfinite(low) & np.isfinite(high), 0, np.nan)
    moving = np.flatnonzero(high - low > TIE * np.maximum(-low, high))
    at_once = max(_AT_ONCE // series.shape[1], 1)
    for first in range(0, len(moving), at_once):
        rows = moving[first : first + at_once]
        indicators[rows] = _of_moving_series(measure, np.ascontiguousarray(series[rows]))
    return indicators
