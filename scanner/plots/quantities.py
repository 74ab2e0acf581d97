"""The numbers that a figure can show for each cell."""

import xarray as xr

from scanner.cube.reader import states_of
from scanner.job.figures import FigureSpec
from scanner.plots.labels import label
from scanner.plots.view import Quantity

_FIELDS = {
    "lyapunov": ("lyapunov", "largest Lyapunov exponent"),
    "error": ("lyapunov_error", "standard error of the exponent"),
    "dimension": ("dimension", "Kaplan–Yorke dimension"),
    "rotation": ("rotation", "rotation number"),
}
_OF_A_STATE = {"mean": "mean", "min": "minimum", "max": "maximum", "range": "range"}
NUMERIC_KINDS = (*_FIELDS, *_OF_A_STATE)


def state_of(cube: xr.Dataset, spec: FigureSpec) -> str:
    return spec.state or states_of(cube)[0]


def quantity_of(cube: xr.Dataset, spec: FigureSpec) -> tuple[Quantity, str]:
    """How to read it, and what to call it."""
    if spec.kind in _FIELDS:
        field, name = _FIELDS[spec.kind]
        return lambda part: part[field], name
    state = state_of(cube, spec)

    def read(part: xr.Dataset) -> xr.DataArray:
        part = part.sel(state=state)
        return part["state_max"] - part["state_min"] if spec.kind == "range" else part[f"state_{spec.kind}"]

    return read, f"{_OF_A_STATE[spec.kind]} of {label(state)}"
