"""Lyapunov and period maps, bifurcations and chaos control for discrete maps.

Names are imported on first use, so that `scanner --help` does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import scanner_kernels  # noqa: F401  (sets an XLA flag, which must happen before JAX starts)
from scanner.errors import InputError
from scanner.version import __version__

if TYPE_CHECKING:
    from scanner.commands.planes import run, scan
    from scanner.commands.redraw import plot
    from scanner.cube.reader import load
    from scanner.models.functions import model

__all__ = ["InputError", "__version__", "load", "model", "plot", "run", "scan"]

_HOMES = {
    "load": "cube.reader",
    "model": "models.functions",
    "plot": "commands.redraw",
    "run": "commands.planes",
    "scan": "commands.planes",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scanner' has no attribute {name!r}")
    return getattr(import_module(f"scanner.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
