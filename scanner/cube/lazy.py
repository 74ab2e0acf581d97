"""Read the fields of a large cube from its file as they are used."""

from dataclasses import dataclass
from math import prod
from typing import Any

import h5py
import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from scanner.cube.damage import reading
from scanner.cube.format import Regime
from scanner.cube.origin import Origin

_WORTH_A_CALL = 2**12  # so many bytes take as long to read as a call takes to make
_SLAB = 2**25  # bytes that are read at once


def _selected(field: h5py.Dataset, key: tuple) -> np.ndarray:
    """Read a part of a field.

    HDF5 makes a call for each run of bytes, so short last axes are read whole, in slabs, and are cut in memory.
    """
    short = next(n for n in range(1, field.ndim + 2) if prod(field.shape[n:]) * field.dtype.itemsize <= _WORTH_A_CALL)
    if short >= field.ndim or not isinstance(key[0], slice):
        return np.asarray(field[key])
    rows = range(field.shape[0])[key[0]]
    count = max(_SLAB // (field.nbytes // field.shape[0]), 1)
    slabs = []
    for part in (rows[first : first + count] for first in range(0, max(len(rows), 1), count)):
        slab = field[(slice(part.start, part.stop, part.step), *key[1:short])]
        for axis, index in enumerate(key[short:], short):
            slab = slab[(..., index, *[slice(None)] * (field.ndim - 1 - axis))]
        slabs.append(slab.copy())
    return np.concatenate(slabs)


def blanked(values: np.ndarray, regimes: np.ndarray) -> np.ndarray:
    """Return a field of an unfinished scan with NaN or 0 in its pending cells, whatever the file has there."""
    pending = np.reshape(regimes == Regime.PENDING, (*regimes.shape, *[1] * (values.ndim - regimes.ndim)))
    return np.where(pending, np.nan if values.dtype.kind == "f" else 0, values)


@dataclass(frozen=True)
class StoredField(BackendArray):
    origin: Origin
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    unfinished: bool

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        with reading(self.origin.path), self.origin.opened() as file:
            if not self.unfinished:
                return _selected(file[self.name], key)
            regimes = _selected(file["regime"], key[: file["regime"].ndim])  # first, since a scan writes them last
            return blanked(_selected(file[self.name], key), regimes)

    def lazily(self) -> Any:
        lazy: Any = indexing.LazilyIndexedArray(self)
        return indexing.CopyOnWriteArray(lazy)
