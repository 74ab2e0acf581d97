"""Advise a user whose GPU JAX cannot use."""

import ctypes
import platform
import re
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points

from scanner.errors import shorten

_ON_OTHER_SYSTEMS = {
    "Windows": "JAX has no CUDA build for Windows itself. To use the GPU, install scanner inside WSL 2.",
    "Darwin": "JAX cannot use a GPU on a Mac.",
}
_CUDA_13_CAPABILITY = (7, 5)  # the least that it supports
_CUDA_13_DRIVER = (580,)
_EITHER_EXTRA = (
    'With an NVIDIA GPU, pip install ".[cuda13]", or ".[cuda12]" for a driver before 580 or a compute capability '
    "below 7.5 (V100, P100, GTX 10xx)."
)
_HIDDEN = "Check that JAX_PLATFORMS and CUDA_VISIBLE_DEVICES do not hide the GPU."


def _oldest(versions: Sequence[str]) -> tuple[int, ...]:
    return min(filter(None, (tuple(map(int, re.findall(r"\d+", text))) for text in versions)), default=())


def _needed_cuda(capabilities: Sequence[str], drivers: Sequence[str]) -> int | None:
    capability = _oldest(capabilities)
    driver = _oldest(drivers)
    if (capability and capability < _CUDA_13_CAPABILITY) or (driver and driver < _CUDA_13_DRIVER):
        return 12
    return 13 if capability and driver else None


def installed_cuda() -> set[int]:
    """Return the versions of CUDA for which JAX has a plugin here."""
    plugins = " ".join(point.value for point in entry_points(group="jax_plugins"))
    return set(map(int, re.findall(r"xla_cuda(\d+)", plugins)))


def driver_error() -> str:
    """Return a sentence with the error of a driver that does not start, which JAX does not pass on."""
    try:
        driver = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return ""
    code = driver.cuInit(0)
    if not code:
        return ""
    name = ctypes.c_char_p()
    driver.cuGetErrorName(code, ctypes.byref(name))
    return f"The driver says: {name.value.decode() if name.value else code}. "


def gpu_advice(failure: str | None, capabilities: Sequence[str], drivers: Sequence[str]) -> str:
    """Give JAX's own reason and the remedy, from the compute capabilities and drivers that nvidia-smi lists."""
    if advice := _ON_OTHER_SYSTEMS.get("Windows" if sys.platform == "win32" else platform.system()):
        return advice
    needed = _needed_cuda(capabilities, drivers)
    installed = installed_cuda()
    words = shorten(" ".join((failure or "").split()), 600)
    reason = words and f'JAX says: "{words}"'
    if not installed:
        remedy = f'Install the extra for this GPU: pip install ".[cuda{needed}]".' if needed else _EITHER_EXTRA
    elif needed == 12 and 13 in installed:
        remedy = (
            "This GPU or its driver is too old for CUDA 13: "
            'pip uninstall jax-cuda13-plugin jax-cuda13-pjrt, and pip install ".[cuda12]".'
        )
    else:
        remedy = "" if reason else _HIDDEN
    return " ".join(filter(None, (reason, remedy)))
