"""Start JAX in such a way that work on the CPU is always possible, and keep the reason if a GPU fails to start."""

import logging
import threading
from typing import Any

import jax

_failures: list[str] = []  # JAX tells of each only once
_starting = threading.Lock()


class _Listener(logging.Handler):
    """This notes a plugin that cannot start, which JAX only logs."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info:
            _failures.append(str(record.exc_info[1]))


def _start(platforms: str | None) -> Any:
    """Start JAX on these platforms, and return its CPU or None. The user's own choice is back afterwards."""
    chosen = getattr(jax.config, "jax_platforms", None)
    jax.config.update("jax_platforms", platforms)
    listener = _Listener()
    logging.getLogger("jax").addHandler(listener)
    try:
        return jax.local_devices(backend="cpu")[0]
    except (RuntimeError, AssertionError) as error:  # the latter for a platform that is asked for and is not there
        _failures.append(str(error))
        return None
    finally:
        logging.getLogger("jax").removeHandler(listener)
        jax.config.update("jax_platforms", chosen)


def cpu_device() -> Any:
    """Start JAX, and return its CPU. That is None, for JAX's default, if JAX was already started without it."""
    with _starting:
        platforms = getattr(jax.config, "jax_platforms", None)
        if platforms and "cpu" not in platforms.split(","):
            platforms = f"{platforms},cpu"
        return _start(platforms) or _start("cpu")


def start_failure() -> str | None:
    """Return JAX's own reason, if one of its platforms failed to start."""
    return next(filter(None, _failures), None)
