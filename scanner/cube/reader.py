"""Open a cube. Nothing in it is ever run."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import xarray as xr

from scanner.console import warn
from scanner.cube.damage import CHECKSUM, NO_CHECKSUM, CheckedFile, altered_fields, check_structure, damaged, reading
from scanner.cube.format import BASIC_FIELDS, BY_NAME, FIELDS, FORMAT_VERSION, WITH_ALL_FIELDS, Regime
from scanner.cube.lazy import StoredField, blanked
from scanner.cube.migrate import known_fault
from scanner.cube.named_codes import with_named_codes
from scanner.cube.origin import Origin, is_copy, root_attributes, stamp_of
from scanner.errors import InputError, suggest
from scanner.files.durable import beside
from scanner.option_names import OVERWRITE

CubeSource = str | Path | xr.Dataset

_MOST_READ_AT_ONCE = 2**26  # bytes: a plane of 512 × 512 cells and more, in a few hundredths of a second
_OWN_AXES = {axis for field in FIELDS.values() for axis in field.extra}


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, dict[str, Any]]]:
    """Open a cube as a plain file, on which HDF5 takes no lock."""
    with reading(path), ExitStack() as stack:
        try:
            raw = stack.enter_context(CheckedFile(path))
            file = h5py.File(raw, "r")
        except OSError as error:
            if not path.is_file():
                raise InputError(f"there is no cube at {path}. `scanner run JOB` makes one.") from None
            denied = isinstance(error, PermissionError)
            raise damaged(path, str(error.strerror) if denied else "it is not HDF5, or it is cut short") from None
        with file:
            attributes, names = root_attributes(file), set(file)
        _check_format(path, attributes, names)
        yield raw, attributes


def _check_format(path: Path, attributes: dict[str, Any], names: set[str]) -> None:
    version = attributes.get("format_version")
    if not isinstance(version, int | np.integer) or (version <= FORMAT_VERSION and "job" not in attributes):
        raise InputError(f"{path} is an HDF5 file, but not a cube. `scanner run JOB` makes one.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has cube format version {version}, which is newer than this scanner's ({FORMAT_VERSION}). "
            "Upgrade map-scanner to read it."
        )
    if missing := [name for name in (BASIC_FIELDS if version <= WITH_ALL_FIELDS else ["regime"]) if name not in names]:
        raise InputError(f"{path} is not a cube, since it lacks the field '{missing[0]}'. Save a cube with all fields.")


def read_attributes(path: Path) -> dict[str, Any]:
    """Return the root attributes, once `path` is known to be a cube of a format that this version reads."""
    with _opened(path) as (_, attributes):
        return attributes


def load(path: str | Path) -> xr.Dataset:
    """Open a cube.

    Up to 64 MB are read at once. A larger cube is read as it is used, and refuses once its file holds another scan. The
    file is not kept open, and nothing in it is ever run.

    Parameters
    ----------
    path : str or Path
        The cube's file. An unfinished scan opens under its final name, with regime 0 in the cells still to come.

    Returns
    -------
    xarray.Dataset
        The cube. Its ``regime`` holds numbers, which can be compared with names: ``cube.regime == "chaotic"``.

    Examples
    --------
    >>> import scanner
    >>> _ = scanner.scan("logistic", {"r": [2.8, 3.2, 3.5]}, output="logistic.h5")
    >>> scanner.load("logistic.h5").period.sel(r=3.5).item()
    4
    """
    path = Path(path).expanduser()
    if not path.exists() and path.name and beside(path, "partial").exists():
        try:
            return _load(beside(path, "partial"))
        except InputError:
            if not path.exists():  # or the scan has finished just now
                raise
    return _load(path)


def _load(path: Path) -> xr.Dataset:
    cube, altered = inspect(path)
    if altered:
        warn(f"{path} is damaged, unless you changed it: {', '.join(altered)} is not as its scan left it.")
    if fault := known_fault(cube.attrs, lambda: [str(cube.attrs.get("source")), str(cube.attrs["job"])]):
        warn(f"{path} {fault}. Run its job again with {OVERWRITE}.")
    return cube


def inspect(path: Path) -> tuple[xr.Dataset, list[str]]:
    """Return the cube, and the names of the fields that do not match their checksums."""
    with _opened(path) as (raw, attributes):
        status = os.fstat(raw.fileno())
        origin = Origin(path=path.resolve(), stamp=stamp_of(status), attributes=attributes)
        in_memory = status.st_size <= _MOST_READ_AT_ONCE
        raw.seek(0)
        with xr.open_dataset(raw, engine="h5netcdf", decode_cf=False, cache=False, lock=False) as stored:
            unfinished = path.suffix == ".partial" or stored["regime"].attrs.get(CHECKSUM) == NO_CHECKSUM
            cube = _detached(stored, None if in_memory else origin, unfinished)
        check_structure(path, cube, in_memory)
        altered = [] if is_copy(attributes) or path.suffix == ".partial" else altered_fields(raw)
    cube["regime"].attrs.setdefault("comment", BY_NAME)
    cube.encoding["source"] = str(origin.path)
    return cube, altered


def _detached(stored: xr.Dataset, origin: Origin | None, unfinished: bool) -> xr.Dataset:
    """Return the cube with the fields in memory, or else to be read from `origin`."""
    axes = stored["regime"].dims
    # A running scan writes a cell's regime after its other fields, so the regime is read before them.
    regimes = stored["regime"].values if unfinished and not origin else None

    def variable(name: Any) -> xr.Variable:
        field = stored.variables[name]
        of_cells = name not in stored.dims and (name in FIELDS or field.dims == axes)
        if origin and of_cells:
            data = StoredField(origin, name, field.shape, field.dtype, unfinished).lazily()
        else:
            data = blanked(field.values, regimes) if of_cells and regimes is not None else field.values
        return xr.Variable(field.dims, data, {key: value for key, value in field.attrs.items() if key != CHECKSUM})

    decoded = xr.decode_cf(xr.Dataset({name: variable(name) for name in stored.variables}, attrs=stored.attrs))
    return with_named_codes(decoded)


def as_cube(source: CubeSource) -> xr.Dataset:
    """Return the cube of a file or a dataset.

    A selection of one state, exponent or sample drops that axis, so it is put back here with a length of 1.
    """
    cube = source if isinstance(source, xr.Dataset) else load(source)
    fields = {name: field for name, field in FIELDS.items() if name in cube.data_vars}
    for axis in sorted(name for name in _OWN_AXES if name in cube.coords and not cube[name].ndim):
        whole = {
            name: cube[name].expand_dims(axis).transpose(..., *field.extra, missing_dims="ignore")
            for name, field in fields.items()
            if axis in field.extra
        }
        cube = cube.drop_vars([axis, *whole]).assign(whole)
    return cube


def is_regime(cube: CubeSource | xr.DataArray, *names: str) -> xr.DataArray:
    """Tell for each cell whether it has one of the named regimes.

    Parameters
    ----------
    cube : xarray.Dataset, xarray.DataArray, str or Path
        A cube, its file, or a field of regimes such as ``cube.start_regime``.
    *names : str
        Any of "pending", "fixed", "periodic", "quasiperiodic", "chaotic", "hyperchaotic", "diverged", "undecided"
        and "contracting".

    Returns
    -------
    xarray.DataArray
        A mask over the cube's axes, as ``cube.where`` takes it.

    Examples
    --------
    >>> import scanner
    >>> cube = scanner.scan("logistic", {"r": [2.8, 3.2, 3.9]})
    >>> scanner.is_regime(cube, "fixed", "periodic").values.tolist()
    [True, True, False]
    """
    known = {regime.name.lower(): int(regime) for regime in Regime}
    for name in names or [""]:
        if str(name).lower() not in known:
            raise InputError(f"there is no regime '{name}'. {suggest(str(name), known)}")
    codes = cube if isinstance(cube, xr.DataArray) else as_cube(cube)["regime"]
    return codes.isin([known[name.lower()] for name in names]).drop_attrs(deep=False).rename("_or_".join(names))


def axes_of(cube: xr.Dataset) -> list[str]:
    return [str(name) for name in cube["regime"].dims]


def states_of(cube: xr.Dataset) -> list[str]:
    return [str(name) for name in np.atleast_1d(cube["state"].values)]


def pieces(cube: xr.Dataset, most: int = 2**20) -> Iterator[xr.Dataset]:
    """Yield the cube in row-major order, in parts of at most `most` cells that keep all its axes."""
    axes = axes_of(cube)
    sizes = [cube.sizes[axis] for axis in axes]
    if prod(sizes) <= most:
        yield cube
        return
    position = next(i for i, size in enumerate(sizes) if size > 1)
    rows = max(1, most // prod(sizes[position + 1 :]))
    for start in range(0, sizes[position], rows):
        yield from pieces(cube.isel({axes[position]: slice(start, start + rows)}), most)


def files_of(cube: xr.Dataset) -> tuple[Path, ...]:
    """Return the file that a cube was loaded from, if there is one."""
    return (Path(cube.encoding["source"]),) if "source" in cube.encoding else ()


def nearest(cube: xr.Dataset, axes: list[str], name: str, value: float) -> int:
    """Return the index of the cell at this value of one of the `axes`."""
    if name not in axes:
        raise InputError(f"the cube has no axis '{name}'. {suggest(name, axes)}")
    values = cube[name].values
    margin = np.ptp(values) / len(values) / 2 + 1e-9 * abs(value)
    if not values.min() - margin <= value <= values.max() + margin:
        raise InputError(
            f"{name} = {value:g} is outside the axis, which runs from {values.min():g} to {values.max():g}."
        )
    return int(np.abs(values - value).argmin())


def cut_at(cube: xr.Dataset, at: Mapping[str, Sequence[float]]) -> xr.Dataset:
    """Return the cells that are nearest to these values, with every axis kept."""
    axes = axes_of(cube)
    return cube.isel({name: sorted({nearest(cube, axes, name, x) for x in values}) for name, values in at.items()})
