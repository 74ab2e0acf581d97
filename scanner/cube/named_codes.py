"""Let a cube's fields of codes, such as `regime`, be compared with the names of those codes."""

from typing import Any

import numpy as np
import xarray as xr

from scanner.errors import InputError, suggest


class _Codes(xr.Variable):
    """These numbers can be compared with their names. NumPy would silently find each unequal to any name."""

    __slots__ = ()

    def __eq__(self, other: Any) -> Any:  # type: ignore[override]
        return self.to_base_variable() == self._as_codes(other)

    def __ne__(self, other: Any) -> Any:  # type: ignore[override]
        return self.to_base_variable() != self._as_codes(other)

    def _as_codes(self, other: Any) -> Any:
        if not isinstance(other, str):
            return other
        if "flag_meanings" not in self.attrs:
            raise InputError("these numbers are no longer those of a field with names. Compare the field itself.")
        codes = dict(zip(self.attrs["flag_meanings"].split(), np.ravel(self.attrs["flag_values"]), strict=False))
        if other.lower() not in codes:
            raise InputError(f"this field has no value '{other}'. {suggest(other, codes)}")
        return codes[other.lower()]


def with_named_codes(cube: xr.Dataset) -> xr.Dataset:
    """Return a cube whose fields of codes know their names. No field is read for that."""
    fields = {name: field for name, field in cube.variables.items() if "flag_meanings" in field.attrs}
    return cube.assign({name: _Codes(x.dims, x, x.attrs, x.encoding) for name, x in fields.items()})
