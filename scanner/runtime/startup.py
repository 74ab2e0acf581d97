"""Make the settings for a process that is ours alone."""

import atexit
import gc
import os
import sys

_COLLECT_AFTER = 50_000  # new objects; imports and tracing make millions, and few are garbage


def collect_rarely() -> None:
    gc.set_threshold(_COLLECT_AFTER)
    atexit.register(gc.freeze)  # or the last collection walks all of JAX


def _set_for_jax(name: str, value: str) -> None:
    """Make a setting of JAX: in the environment before JAX is imported, and in its configuration afterwards."""
    if jax := sys.modules.get("jax"):
        jax.config.update(name, value)
    else:
        os.environ[name.upper()] = value


def open_no_gpu() -> None:
    """Keep JAX away from every GPU. Call it before JAX starts."""
    _set_for_jax("jax_platforms", "cpu")


def open_one_gpu(index: int) -> None:
    """Restrict JAX to the visible GPU `index`. Call it before JAX starts."""
    _set_for_jax("jax_cuda_visible_devices", str(index))


def take_memory_as_needed() -> None:
    """Keep JAX from taking three quarters of a GPU's memory at once, unless the user asks for that."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
