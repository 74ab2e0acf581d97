"""Give the test functions, which are functions of the multipliers μ that change sign at a bifurcation.

They are Π(μᵢ - 1) for a fold, Π(μᵢ + 1) for a flip, and Π(μᵢμⱼ - 1) over all pairs for a Neimark-Sacker point. The last
is the determinant of a bialternate product, as in the manual of MatCont. Leading axes are separate points.
"""

from functools import cache
from typing import Any

import numpy as np

_ON_CIRCLE = 1e-6
NOISE = 1e-11  # a test that stays below this is zero all along a branch or a curve


@cache
def _pairs(size: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(size, 1)


def _factors(values: np.ndarray, kind: str) -> np.ndarray:
    if kind != "neimark_sacker":
        return values + 1 if kind == "flip" else values - 1
    first, second = _pairs(values.shape[-1])
    return values[..., first] * values[..., second] - 1


def value(values: np.ndarray, kind: str) -> Any:
    """Return the test function of one of the `KINDS`. That of a Neimark-Sacker point is zero at a neutral saddle too.

    Each factor is scaled to below 1, so that many cannot overflow.
    """
    factors = _factors(values, kind)
    return (factors / np.hypot(1, np.abs(factors))).prod(axis=-1).real


def distance(values: np.ndarray, kind: str) -> Any:
    """Return how far the nearest multiplier, or pair of multipliers, is from making this bifurcation."""
    return np.abs(_factors(values, kind)).min(axis=-1, initial=np.inf)


def critical(values: np.ndarray, kind: str) -> list[int]:
    """Return the indices of the multipliers that make a bifurcation of codimension one."""
    nearest = int(np.abs(_factors(values, kind)).argmin())
    return [side[nearest] for side in _pairs(len(values))] if kind == "neimark_sacker" else [nearest]


def others(values: np.ndarray, kind: str) -> np.ndarray:
    return np.delete(values, critical(values, kind))


def cosine(values: np.ndarray) -> float:
    """Return cos θ for the pair of multipliers whose product is 1. It lies beyond ±1 at a neutral saddle."""
    return float(values[critical(values, "neimark_sacker")].sum().real / 2)


def double(values: np.ndarray, at: float) -> float:
    """Return a value that is zero where a second multiplier joins the one that is `at` ±1."""
    return float(np.where(np.eye(len(values), dtype=bool), 1, values - at).prod(axis=1).sum().real)


def others_inside(values: np.ndarray, critical_count: int) -> bool:
    """Tell whether all the multipliers that are not critical are stable, so that stability is lost here."""
    return bool((np.abs(values[np.argsort(np.abs(np.abs(values) - 1))[critical_count:]]) < 1 + _ON_CIRCLE).all())


KINDS = ("flip", "neimark_sacker", "fold")
CRITICAL = (
    dict.fromkeys(("flip", "fold", "branch_point", "cusp", "generalised_flip"), 1)
    | dict.fromkeys(("neimark_sacker", "chenciner", "fold_flip", "branch_point_flip"), 2)
    | {f"resonance_1_{order}": 2 for order in (1, 2, 3, 4)}
    | dict.fromkeys(("fold_neimark_sacker", "flip_neimark_sacker", "branch_point_neimark_sacker"), 3)
    | {"double_neimark_sacker": 4}
)
