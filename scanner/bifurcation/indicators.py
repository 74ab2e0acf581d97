"""Functions of the multipliers that change sign at a bifurcation."""

import numpy as np


def _product(factors: np.ndarray) -> float:
    """Each factor is held below 1, so that many do not overflow."""
    return float(np.prod(factors / np.sqrt(1 + np.abs(factors) ** 2)).real)


def fold(values: np.ndarray) -> float:
    return _product(values - 1)


def flip(values: np.ndarray) -> float:
    return _product(values + 1)


def _pairs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.triu_indices(len(values), 1)
    return values[first], values[second]


def neimark_sacker(values: np.ndarray) -> float:
    """Zero when two multipliers have the product 1, so also at a neutral saddle."""
    first, second = _pairs(values)
    return _product(first * second - 1)


def cosine(values: np.ndarray) -> float:
    """cos θ of the pair whose product is 1. It is beyond ±1 at a neutral saddle."""
    first, second = _pairs(values)
    pair = np.argmin(np.abs(first * second - 1))
    return float((first[pair] + second[pair]).real / 2)


def double(values: np.ndarray, at: float) -> float:
    """With one multiplier `at` ±1, zero when a second is there too."""
    return float(sum(np.prod(np.delete(values, i) - at) for i in range(len(values))).real)


def others_inside(values: np.ndarray, kind: str) -> bool:
    """Whether the multipliers that are not critical are all stable, so that stability is lost here."""
    critical = 2 if kind == "neimark_sacker" else 1
    return bool((np.abs(values[np.argsort(np.abs(np.abs(values) - 1))[critical:]]) < 1 + 1e-6).all())


TESTS = {"flip": flip, "neimark_sacker": neimark_sacker, "fold": fold}
