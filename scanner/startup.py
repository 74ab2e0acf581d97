"""Settings for a process that is ours alone."""

import sys
from importlib.metadata import version

_LAST_EAGER = (2026, 9)  # the last xarray on which this was found safe; by 2026.12 it is needless, and breaks xarray


def hide_dask() -> None:
    """Where Dask is installed, an older xarray spends a second on importing it, to find that no array is Dask's."""
    if "xarray" not in sys.modules and tuple(map(int, version("xarray").split(".")[:2])) <= _LAST_EAGER:
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
