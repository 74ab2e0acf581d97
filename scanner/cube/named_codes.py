"""Let a cube's fields of codes, such as `regime`, be compared with the names of those codes."""

from typing import Any

import numpy as np
import xarray as xr

from scanner.errors import InputError, suggest


class Codes(xr.DataArray):
    """This field holds numbers that have names. NumPy would find every number unequal to a name, and say nothing."""

    __slots__ = ()

    def _as_codes(self, other: Any) -> Any:
        given = np.asarray(list(other) if isinstance(other, set) else other) if _may_be_names(other) else None
        if given is None or given.dtype.kind not in "UO":
            return other
        meanings = self.attrs.get("flag_meanings", "").split()
        codes = dict(zip(meanings, np.atleast_1d(self.attrs.get("flag_values", [])), strict=False))
        if not codes:
            raise InputError(f"these numbers no longer have the names of '{self.name}'. Compare the field itself.")
        return np.vectorize(lambda name: _code(str(name).lower(), codes), otypes=[int])(given)

    def __eq__(self, other: Any) -> Any:  # type: ignore[override]
        return _plain(self) == self._as_codes(other)

    def __ne__(self, other: Any) -> Any:  # type: ignore[override]
        return _plain(self) != self._as_codes(other)

    def isin(self, test_elements: Any) -> Any:
        return _plain(self).isin(self._as_codes(test_elements))


def _may_be_names(other: Any) -> bool:
    if isinstance(other, list | tuple | set):
        return any(isinstance(item, str) for item in other)
    return isinstance(other, str) or (isinstance(other, np.ndarray) and other.dtype.kind == "U")


def _code(name: str, codes: dict[str, int]) -> int:
    if name not in codes:
        raise InputError(f"this field has no value '{name}'. {suggest(name, codes)}")
    return codes[name]


def _plain(field: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(field)


class CubeDataset(xr.Dataset):
    """This is a dataset whose fields of codes know their names."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return Codes(found) if isinstance(found, xr.DataArray) and "flag_meanings" in found.attrs else found
