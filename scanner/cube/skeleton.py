"""Make a cube in which every cell is pending.

All its space is taken at once and its fields are contiguous. From then on HDF5's own structures never change, and a
cell is written with plain file operations, which no kill can turn into a damaged file. Its fields start as zeros,
which costs no writing.
"""

import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from scanner.cube.damage import CHECKSUM, NO_CHECKSUM
from scanner.cube.format import Layout
from scanner.files.durable import replacing, reserve


class _Recording(io.RawIOBase):
    """This records HDF5's writes in memory, to be replayed on the disk.

    HDF5 can crash if a write of its own fails for lack of space.
    """

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.position = self.size = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def write(self, data: Any) -> int:
        self.writes.append((self.position, bytes(data)))
        self.position += len(data)
        self.size = max(self.size, self.position)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        result = bytearray(len(buffer))
        for offset, data in self.writes:
            start, stop = max(offset, self.position), min(offset + len(data), self.position + len(result))
            if start < stop:
                result[start - self.position : stop - self.position] = data[start - offset : stop - offset]
        memoryview(buffer)[:] = result
        self.position += len(result)
        return len(result)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size


def _attach_axes(dataset: h5py.Dataset, axes: tuple[str, ...]) -> None:
    for position, name in enumerate(axes):
        dataset.dims[position].attach_scale(dataset.parent[name])


def _storable(values: np.ndarray) -> np.ndarray:
    return values.astype(h5py.string_dtype()) if values.dtype.kind == "U" else values


def _describe(file: h5py.File, layout: Layout) -> None:
    """Write all but the cells."""
    file.attrs.update(layout.attributes)
    for name, values in layout.coordinates.items():
        axis = file.create_dataset(name, data=_storable(values))
        axis.make_scale(name)
        if name in layout.scales:
            axis.attrs["scale"] = layout.scales[name]
    for name, constant in layout.constants.items():
        dataset = file.create_dataset(name, data=_storable(constant.values))
        dataset.attrs["long_name"] = constant.meaning
        _attach_axes(dataset, constant.dimensions)
    for name, field in layout.fields.items():
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        properties.set_obj_track_times(False)
        space, kind = h5py.h5s.create_simple(layout.shape(name)), h5py.h5t.py_create(np.dtype(field.dtype))
        dataset = h5py.Dataset(h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=properties))
        dataset.attrs.update(layout.field_attributes(name) | {CHECKSUM: np.int64(NO_CHECKSUM)})
        _attach_axes(dataset, layout.dimensions(name))


def create_pending(path: Path, layout: Layout) -> None:
    recording = _Recording()
    with h5py.File(recording, "w") as described:
        _describe(described, layout)
    with replacing(path) as file:
        reserve(file, recording.size)
        for offset, data in recording.writes:
            file.seek(offset)
            file.write(data)
