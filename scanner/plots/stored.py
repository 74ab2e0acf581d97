"""What a cube holds beside its fields."""

import json
from collections.abc import Iterable
from typing import Any

import xarray as xr

from scanner.job.figures import FigureSpec, needs
from scanner.job.text import parse_toml

RESULTS = ("analysis", "control", "graph")  # root attributes that hold JSON


def job_tables(cube: xr.Dataset) -> dict[str, Any]:
    return parse_toml(cube.attrs["job"])


def result(cube: xr.Dataset, name: str) -> Any:
    return json.loads(cube.attrs[name])


def missing_results(cube: xr.Dataset, specs: Iterable[FigureSpec]) -> list[str]:
    wanted = needs(specs)
    return [name for name in RESULTS if name in wanted and name not in cube.attrs]
