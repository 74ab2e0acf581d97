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
        "source": cube.attrs.get("source", ""),
        "job": cube.attrs["job"],
    }
