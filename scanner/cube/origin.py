"""Keep track of which scan a cube's file holds. A file is open only while it is read, and is never locked for that."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from scanner.errors import InputError

Attributes = Mapping[str, Any]

# Cubes that agree in these have the same cells. `seconds` also tells apart two runs of a map that cannot be compared.
_IDENTITY = ("job_digest", "map_digest", "method_version", "jax_version", "backend", "device", "seconds")
_BY_NETCDF = "_NCProperties"


def root_attributes(file: h5py.File) -> dict[str, Any]:
    """Return the root attributes as Python's values. netCDF keeps a number as an array of one, and text as bytes."""
    attributes = {}
    for key, value in file.attrs.items():
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
            attributes[_BY_NETCDF] = ""
        attributes[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return attributes


def is_copy(stored: Attributes) -> bool:
    """Tell whether xarray wrote a cube, which may then be only a part of the scan that it names."""
    return _BY_NETCDF in stored


def is_same_scan(stored: Attributes, loaded: Attributes, finished: bool = True) -> bool:
    keys = _IDENTITY if finished else _IDENTITY[:-1]
    return not is_copy(stored) and all(stored.get(key) == loaded.get(key) for key in keys)


def stamp_of(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class Origin:
    """An origin identifies the file that a cube was loaded from, as it was at that time."""

    path: Path
    stamp: tuple[int, ...]
    attributes: Attributes

    @contextmanager
    def opened(self) -> Iterator[h5py.File]:
        """Open the file again, even after its scan has finished or it has been given another title or curves."""
        finished = self.path.suffix != ".partial"
        for path in [self.path] if finished else [self.path, self.path.with_suffix("")]:
            with ExitStack() as stack:
                file = None
                with suppress(OSError):
                    raw = stack.enter_context(path.open("rb"))
                    file = stack.enter_context(h5py.File(raw, "r"))
                if file and (stamp_of(os.fstat(raw.fileno())) == self.stamp or self._has_our_scan(file, finished)):
                    yield file
                    return
        raise InputError(
            f"{self.path} has been replaced or removed since this cube was loaded. Load it again. "
            "To keep a large cube beyond its file, call its .load() first."
        )

    def _has_our_scan(self, file: h5py.File, finished: bool) -> bool:
        return not is_copy(self.attributes) and is_same_scan(root_attributes(file), self.attributes, finished)
