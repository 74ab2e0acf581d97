"""Reduce the replicates of a noisy scan to what a panel shows."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from scanner.job.tables.noise import REPLICATE

_REDUCERS: dict[str, Any] = {"mean": np.nanmean, "median": np.nanmedian, "min": np.nanmin, "max": np.nanmax}


def has_replicates(cube: xr.Dataset) -> bool:
    return REPLICATE in cube["regime"].dims and "noise" in cube.attrs


def _commonest(codes: np.ndarray) -> np.ndarray:
    present = np.unique(codes)
    return present[np.argmax([(codes == code).sum(axis=-1) for code in present], axis=0)]


def over_replicates(field: xr.DataArray, statistic: str | None) -> np.ndarray:
    """Return a statistic of numbers that passes over NaN, the commonest of codes, or the samples of all together."""
    if "sample" in field.dims:
        values, place = (
            field.transpose(..., REPLICATE, "sample", "state", missing_dims="ignore").values,
            field.dims.index(REPLICATE),
        )
        return values.reshape(*values.shape[:place], -1, *values.shape[place + 2 :])
    values = field.transpose(..., REPLICATE).values
    if values.dtype.kind != "f":
        return _commonest(values)
    with warnings.catch_warnings(action="ignore"):  # NumPy warns of a cell that has no value
        if statistic not in ("std", "error", "chance-error"):
            return _REDUCERS.get(statistic or "", np.nanmean)(values, axis=-1)
        deviation = np.nanstd(values, axis=-1, ddof=1)
        return deviation if statistic == "std" else deviation / np.sqrt(np.isfinite(values).sum(axis=-1))
