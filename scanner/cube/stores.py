"""Store a scan's cells in a file or in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from scanner.cube.damage import CHECKSUM, checksum
from scanner.cube.format import Fields, Layout, Regime
from scanner.files.durable import sync
from scanner.runtime.process import cores

if TYPE_CHECKING:  # it is slow to import, and a scan does not wait for it
    import xarray as xr

_ONE_BLOCK = 2**26  # bytes; the fields of a smaller cube share one block of memory
_ALIGNMENT = 64  # bytes
_LONG_RUN = 64  # cells; from here on, copying a stretch at a time is quicker than copying by index
_WORTH_THREADS = 2**19  # cells; only a GPU gives so many at once, and it leaves the cores free to copy them


class FileStore:
    """This store is a pending cube.

    `regime` is its journal: a cell's regime is written once its other fields are on the disk.

    `confirm` is called before each write, and raises if this run is no longer the cube's one writer.
    """

    def __init__(self, path: Path, layout: Layout, confirm: Callable[[], None]) -> None:
        self.layout = layout
        self._confirm = confirm
        self.file = path.open("r+b")
        with h5py.File(self.file, "r") as cube:
            self.offsets = {name: cube[name].id.get_offset() for name in layout.fields}

    def _seek(self, name: str, cell: int) -> tuple[tuple[int, ...], np.dtype]:
        extra, dtype = self.layout.shape(name)[len(self.layout.axes) :], np.dtype(self.layout.fields[name].dtype)
        self.file.seek(self.offsets[name] + cell * prod(extra) * dtype.itemsize)
        return extra, dtype

    def read(self, name: str, cells: np.ndarray | slice) -> np.ndarray:
        parts = []
        for stretch in [cells] if isinstance(cells, slice) else (_stretch(cells, run) for run in _runs(cells)):
            extra, dtype = self._seek(name, stretch.start)
            parts.append(self.file.read((stretch.stop - stretch.start) * prod(extra) * dtype.itemsize))
        return np.frombuffer(b"".join(parts), dtype).reshape(-1, *extra)

    def write(self, cells: np.ndarray, fields: Fields) -> None:
        """Write some cells. Their regimes survive a kill at once, and reach the disk with the next sync."""
        self._confirm()
        order = slice(None) if (cells[1:] > cells[:-1]).all() else np.argsort(cells)
        cells = cells[order]
        runs = list(_runs(cells))

        def put(name: str) -> None:
            values = np.ascontiguousarray(fields[name][order], self.layout.fields[name].dtype)
            for run in runs:
                self._seek(name, int(cells[run.start]))
                self.file.write(values[run].data)

        for name in self.offsets:
            if name in fields and name != "regime":
                put(name)
        sync(self.file)
        if "regime" in fields:
            put("regime")
            self.file.flush()

    def add_seconds(self, seconds: float) -> None:
        self._confirm()
        # Eight bytes change, in place.
        with h5py.File(self.file, "r+") as cube:
            cube.attrs.modify("seconds", cube.attrs["seconds"] + seconds)
        self.file.flush()

    def seal(self) -> None:
        """Give each field its checksum, in place."""
        self._confirm()
        with h5py.File(self.file, "r+") as cube:
            for name in self.offsets:
                cube[name].attrs.modify(CHECKSUM, checksum(self.file, cube[name]))
        sync(self.file)

    def close(self) -> None:
        self.file.close()


def _runs(cells: np.ndarray) -> Iterator[slice]:
    """Return the stretches of consecutive numbers."""
    edges = [0, *(np.flatnonzero(np.diff(cells) != 1) + 1), len(cells)]
    return map(slice, edges, edges[1:])


def _stretch(cells: np.ndarray, run: slice) -> slice:
    """Return the range of cells that one of the `_runs` covers."""
    return slice(int(cells[run.start]), int(cells[run.stop - 1]) + 1)


class MemoryStore:
    """This store sets only the regimes at first, since nothing reads the rest before all cells are written."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.seconds = 0.0
        self.arrays: Fields = {}
        # NumPy asks for huge pages only for a large array, and small ones take ten times as long to touch first.
        free = np.empty(layout.bytes + _ALIGNMENT * len(layout.fields) if layout.bytes < _ONE_BLOCK else 0, np.uint8)
        for name, field in layout.fields.items():
            shape = (layout.cells, *layout.shape(name)[len(layout.axes) :])
            self.arrays[name] = array = np.ndarray(shape, field.dtype, free.data if len(free) else None)
            free = free[-(-array.nbytes // _ALIGNMENT) * _ALIGNMENT :]
        self.arrays["regime"].fill(Regime.PENDING)

    def read(self, name: str, cells: np.ndarray | slice) -> np.ndarray:
        return self.arrays[name][cells]

    def write(self, cells: np.ndarray, fields: Fields) -> None:
        runs = list(_runs(cells))
        if len(cells) < _LONG_RUN * len(runs):
            places: list[tuple[Any, slice]] = [(cells, slice(None))]
        else:
            places = [(_stretch(cells, run), run) for run in runs]

        def put(name: str) -> None:
            array, values = self.arrays[name], fields[name]
            # NumPy is slow to copy rows of a few numbers each.
            by_state = values.ndim == 2 and not values.flags.c_contiguous
            for ours, theirs in zip(array.T, values.T, strict=True) if by_state else [(array, values)]:
                for target, run in places:
                    ours[target] = theirs[run]

        with ThreadPoolExecutor(cores()) as pool:
            list((pool.map if len(cells) >= _WORTH_THREADS else map)(put, fields))

    def add_seconds(self, seconds: float) -> None:
        self.seconds += seconds

    def dataset(self) -> xr.Dataset:
        import xarray as xr

        from scanner.cube.named_codes import with_named_codes

        layout = self.layout
        variables = {
            name: (layout.dimensions(name), values.reshape(layout.shape(name)), layout.field_attributes(name))
            for name, values in self.arrays.items()
        }
        for name, constant in layout.constants.items():
            variables[name] = (constant.dimensions, constant.values, {"long_name": constant.meaning})
        coordinates = {
            name: (name, values, {"scale": layout.scales[name]} if name in layout.scales else {})
            for name, values in layout.coordinates.items()
        }
        return with_named_codes(xr.Dataset(variables, coordinates, {**layout.attributes, "seconds": self.seconds}))


Store = FileStore | MemoryStore
