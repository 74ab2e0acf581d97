"""Compute Lyapunov and period maps, bifurcations and chaos control for discrete maps.

Start with `scan`, `load` and `plot`. The public names are listed in `__init__.pyi`. Each is imported on first use, so
that `scanner --help` does not wait for JAX.
"""

import lazy_loader

from scanner.runtime.interrupts import interruptible

_import, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = interruptible()(_import)
