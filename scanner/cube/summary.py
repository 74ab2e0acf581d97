"""Where a cube came from, and the share of each regime."""

from typing import Any

import numpy as np
import xarray as xr

from scanner.cube.format import Regime
from scanner.cube.reader import axes_of, pieces, states_of

_PROVENANCE = ("format_version", "title", "model", "scanner_version", "jax_version", "device", "precision", "seconds")


def regime_counts(cube: xr.Dataset) -> dict[str, int]:
    counts = sum(np.bincount(piece["regime"].values.ravel(), minlength=len(Regime)) for piece in pieces(cube))
    return {regime.name.lower(): int(np.asarray(counts)[regime]) for regime in Regime}


def slopeless_cells(cube: xr.Dataset) -> int:
    undecided = ((piece, piece["regime"].values == Regime.UNDECIDED) for piece in pieces(cube))
    return sum(int(np.isnan(piece["lyapunov"].values[cells]).sum()) for piece, cells in undecided if cells.any())


def nudged_cells(cube: xr.Dataset) -> int | None:
    """None for a cube that does not record them."""
    return sum(int(piece["nudged"].sum()) for piece in pieces(cube)) if "nudged" in cube.data_vars else None


def summarize(cube: xr.Dataset) -> dict[str, Any]:
    counts = regime_counts(cube)
    cells = sum(counts.values())
    return {
        **{key: np.asarray(cube.attrs.get(key, "")).item() for key in _PROVENANCE},
        "states": states_of(cube),
        "axes": {
            axis: {"from": float(cube[axis][0]), "to": float(cube[axis][-1]), "n": cube.sizes[axis]}
            for axis in axes_of(cube)
        },
        "cells": cells,
        "complete": not counts["pending"],
        "counts": counts,
        "shares": {name: count / cells for name, count in counts.items()},
        "nudged": nudged_cells(cube),
        "source": cube.attrs.get("source", ""),
        "equations": str(cube.attrs.get("equations", "")),
        "job": cube.attrs["job"],
    }
