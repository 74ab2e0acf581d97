"""Open a cube. Nothing in it is ever run."""

from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from scanner.cube.durable import beside
from scanner.cube.format import FIELDS, FORMAT_VERSION
from scanner.errors import InputError

CubeSource = str | Path | xr.Dataset


def read_attributes(path: Path) -> dict[str, Any]:
    """The root attributes, once `path` is known to be a cube of a format that this version reads."""
    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            attributes, names = dict(file.attrs), set(file)
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"there is no cube at {path}. `scanner run JOB` makes one.") from None
    except OSError as error:
        reason = error.strerror if isinstance(error, PermissionError) else "it is not HDF5, or it is cut short"
        raise InputError(f"{path} cannot be read as a cube: {reason}. `scanner run JOB` makes one.") from None
    version = attributes.get("format_version")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has cube format version {version}, which is newer than this scanner's ({FORMAT_VERSION}). "
            "Upgrade map-scanner to read it."
        )
    if not isinstance(version, int | np.integer) or not names >= FIELDS.keys() or "job" not in attributes:
        raise InputError(f"{path} is an HDF5 file, but not a cube. `scanner run JOB` makes one.")
    return attributes


def load(path: str | Path) -> xr.Dataset:
    """Open a cube lazily. In an unfinished scan, the cells still to come have regime 0 (pending)."""
    path = Path(path).expanduser()
    if not path.exists() and path.name and beside(path, "partial").exists():
        path = beside(path, "partial")
    read_attributes(path)
    # Under its default lock, xarray reuses an open handle for the path, though the file may have been replaced since.
    # h5py has a lock of its own.
    cube = xr.open_dataset(path, engine="h5netcdf", cache=False, lock=False)
    cube.encoding["source"] = str(path)
    return cube


def as_cube(source: CubeSource) -> xr.Dataset:
    return source if isinstance(source, xr.Dataset) else load(source)


def axes_of(cube: xr.Dataset) -> list[str]:
    return [str(name) for name in cube["regime"].dims]


def states_of(cube: xr.Dataset) -> list[str]:
    return [str(name) for name in cube["state"].values]


def pieces(cube: xr.Dataset, most: int = 2**20) -> Iterator[xr.Dataset]:
    """The cube in row-major order, in parts of at most `most` cells that keep all its axes."""
    axes = axes_of(cube)
    sizes = [cube.sizes[axis] for axis in axes]
    if prod(sizes) <= most:
        yield cube
        return
    position = next(i for i, size in enumerate(sizes) if size > 1)
    rows = max(1, most // prod(sizes[position + 1 :]))
    for start in range(0, sizes[position], rows):
        yield from pieces(cube.isel({axes[position]: slice(start, start + rows)}), most)
