"""Notice that a cube is damaged inside. HDF5 keeps no checksums of its own in such a file."""

from __future__ import annotations

import io
import json
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import h5py
import numpy as np

from scanner.cube.format import BASIC_FIELDS, JSON_ATTRIBUTES, Regime
from scanner.errors import InputError

if TYPE_CHECKING:  # it is slow to import, and a scan does not wait for it
    import xarray as xr

CHECKSUM = "crc32"  # an attribute of each field
NO_CHECKSUM = -1  # its value until the scan is finished
_BLOCKS, _BLOCK = 16, 2**18  # the count and the bytes of the summed blocks; they cover a whole field up to 4 MB
_HEAP = b"GCOL\x01\0\0\0"
_HEADER = struct.Struct("<H6xQ")


def damaged(path: Path, reason: str = "it is damaged inside") -> InputError:
    return InputError(f"{path} cannot be read as a cube: {reason}. `scanner run JOB` makes one.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report any error in the block as damage.

    HDF5 and the libraries over it raise errors of nearly every type on a damaged file.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise damaged(path) from error


class CheckedFile(io.FileIO):
    """This file refuses a heap of strings that has been overwritten with zeros, on which HDF5 would loop for ever."""

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        if bytes(memoryview(buffer)[: len(_HEAP)]) == _HEAP:
            after = self.tell()
            self._check_heap(after - count)
            self.seek(after)
        return count

    def _check_heap(self, start: int) -> None:
        """Walk over the objects of a global heap collection, as HDF5's file format specification lays them out."""
        self.seek(start)
        end = start + _HEADER.unpack(self.read(_HEADER.size))[1]
        place = start + _HEADER.size
        while place + _HEADER.size <= end:
            self.seek(place)
            index, size = _HEADER.unpack(self.read(_HEADER.size))
            length = _HEADER.size + -(-size // 8) * 8 if index else size  # object 0 is the free space
            if not 0 < length <= end - place:
                raise damaged(Path(self.name))
            place += length


def checksum(raw: BinaryIO, field: h5py.Dataset) -> int:
    """Return the CRC-32 of evenly spaced blocks of a contiguous field, up to its last byte."""
    offset, size = field.id.get_offset(), field.nbytes
    starts = range(0, size, _BLOCK)
    if len(starts) > _BLOCKS:
        starts = range(size - _BLOCK, -1, -((size - _BLOCK) // (_BLOCKS - 1)))[:_BLOCKS][::-1]
    total = 0
    for start in starts:
        raw.seek(offset + start)
        total = zlib.crc32(raw.read(min(_BLOCK, size - start)), total)
    return total


def altered_fields(raw: BinaryIO) -> list[str]:
    """Return the names of the fields that are not as their scan left them."""
    with h5py.File(raw, "r") as file:
        fields = {name: file[name] for name in [*BASIC_FIELDS, *file] if name in file and CHECKSUM in file[name].attrs}
        sums = {name: field.attrs[CHECKSUM] for name, field in fields.items() if field.id.get_offset()}
        return [name for name, known in sums.items() if known != NO_CHECKSUM and known != checksum(raw, fields[name])]


def check_structure(path: Path, cube: xr.Dataset, in_memory: bool) -> None:
    """Refuse a cube whose parts do not fit together."""
    axes = cube["regime"].dims
    fits = all(axis in cube.coords for axis in cube.dims) and isinstance(cube.attrs["job"], str)
    fields = [cube[name] for name in BASIC_FIELDS if name in cube.data_vars]
    fits &= all(set(axes) <= set(field.dims) and field.dtype.kind in "fiu" for field in fields)
    if not fits or (in_memory and np.any((cube["regime"].values < 0) | (cube["regime"].values > max(Regime)))):
        raise damaged(path)
    for name in set(JSON_ATTRIBUTES) & cube.attrs.keys():
        json.loads(cube.attrs[name])
