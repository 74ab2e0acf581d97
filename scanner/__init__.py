"""Compute Lyapunov and period maps, bifurcations and chaos control for discrete maps.

Start with `scan`, `load` and `plot`. Names are imported on first use, so that `scanner --help` does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scanner.errors import InputError
from scanner.runtime.interrupts import interruptible
from scanner.version import __version__

if TYPE_CHECKING:
    from scanner.commands.orbit import orbit
    from scanner.commands.papers import reproduce
    from scanner.commands.redraw import compare, plot
    from scanner.commands.scan import run, scan
    from scanner.commands.theory import analyze, control
    from scanner.commands.writeup import report
    from scanner.cube.format import Regime
    from scanner.cube.reader import is_regime, load
    from scanner.models.functions import model

__all__ = [
    "InputError",
    "Regime",
    "__version__",
    "analyze",
    "compare",
    "control",
    "is_regime",
    "load",
    "model",
    "orbit",
    "plot",
    "report",
    "reproduce",
    "run",
    "scan",
]

_HOMES = {
    "Regime": "cube.format",
    "compare": "commands.redraw",
    "is_regime": "cube.reader",
    "analyze": "commands.theory",
    "control": "commands.theory",
    "load": "cube.reader",
    "model": "models.functions",
    "orbit": "commands.orbit",
    "plot": "commands.redraw",
    "report": "commands.writeup",
    "reproduce": "commands.papers",
    "run": "commands.scan",
    "scan": "commands.scan",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scanner' has no attribute {name!r}")
    with interruptible():
        return getattr(import_module(f"scanner.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
