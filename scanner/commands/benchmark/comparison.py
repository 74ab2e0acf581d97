"""Hold a device's cube against the CPU's."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from scanner.cube.format import other_bits

_ERRORS, _SAME_EXPONENT = 4, 1e-9  # by which largest exponents may differ: so many standard errors, and so much more
_ON_A_CYCLE = 1e-6  # by which any other number of a cycle may differ; Newton's method leaves far less
_AGREEING = 0.985  # of the cells, since rounding sends a few chaotic transients elsewhere


class Likeness(NamedTuple):
    same_bits: bool
    differing: list[str]  # the fields that differ by more than their back end explains


def _alike(cube: xr.Dataset, expected: xr.Dataset, name: str) -> xr.DataArray:
    """Tell for each cell whether a field agrees, as far as two runs that round otherwise can."""
    ours, theirs = cube[name], expected[name]
    same = (ours == theirs) | (ours.isnull() & theirs.isnull())
    if name == "lyapunov":
        errors = np.hypot(cube["lyapunov_error"], expected["lyapunov_error"])
        same |= abs(ours - theirs) <= _SAME_EXPONENT + _ERRORS * errors
    elif theirs.dtype.kind == "f":  # off a cycle, the last bits decide where an orbit ends
        same |= (expected["period"] == 0) | (abs(ours - theirs) <= _ON_A_CYCLE * (1 + abs(theirs)))
    return same.all(set(theirs.dims) - set(expected["regime"].dims))


def held_against(cube: xr.Dataset, expected: xr.Dataset) -> Likeness:
    """Compare two cubes. Native code must give the same bits on every device."""
    names = other_bits(cube, expected)
    if cube.attrs["backend"] == expected.attrs["backend"] == "native":
        return Likeness(same_bits=not names, differing=names)
    with np.errstate(all="ignore"):
        return Likeness(not names, [name for name in names if _alike(cube, expected, name).mean() < _AGREEING])
