"""Start JAX in such a way that work on the CPU is always possible."""

from contextlib import suppress
from typing import Any

import jax


def cpu_device() -> Any:
    """None, for JAX's default, if JAX was already started without the CPU. Call it before anything else in JAX."""
    platforms = getattr(jax.config, "jax_platforms", None)
    if platforms and "cpu" not in platforms.split(","):
        jax.config.update("jax_platforms", f"{platforms},cpu")
    # A card that cannot start fails the first try. One that is not even there fails an assertion in JAX.
    for _ in range(2):
        with suppress(RuntimeError, AssertionError):
            return jax.local_devices(backend="cpu")[0]
        open_no_card()
    return None


def open_no_card() -> None:
    """For the whole process, unless JAX has started."""
    jax.config.update("jax_platforms", "cpu")


def open_one_card(index: int) -> None:
    """Of those that are visible; likewise."""
    jax.config.update("jax_cuda_visible_devices", str(index))
