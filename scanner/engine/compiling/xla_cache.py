"""Keep what XLA compiles between runs, in JAX's own persistent cache."""

import glob
import hashlib
import os
import platform
import re
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from scanner.engine.compiling.cache import private_folder
from scanner.files.locks import can_lock

_MOST_BYTES = 2**28
_XLA_TROUBLE = "Error (reading|writing) persistent compilation cache entry for '([^']*)'"


def _processor() -> str:
    with suppress(OSError):
        return "".join(re.findall(r"^(?:flags|Features|model name).*", Path("/proc/cpuinfo").read_text(), re.M)[:2])
    return platform.node() + platform.processor()


def _is_lockable(folder: Path) -> bool:
    """Tell whether locks work here. JAX waits for a lock before it reads or writes any entry."""
    with suppress(OSError):
        return can_lock(folder.parent)
    return False


def _is_whole(entry: Path) -> bool:
    """Tell whether one of JAX's entries is undamaged.

    JAX keeps a time of use beside each entry. One that it has compressed by another method counts as damaged.
    """
    try:
        return bool(zlib.decompress(entry.read_bytes())) and entry.with_name(entry.name[:-5] + "atime").exists()
    except (OSError, zlib.error):
        return False


def _heal_on_warning(folder: Path) -> None:
    """Remove a damaged entry when JAX warns of it, since JAX never writes over one."""
    show = warnings.showwarning

    def heal(message: Any, *rest: Any, **options: Any) -> None:
        trouble = re.match(_XLA_TROUBLE, str(message))
        if not trouble:
            return show(message, *rest, **options)
        for entry in folder.glob(f"{glob.escape(trouble[2])}-*-cache" if trouble[1] == "reading" else "*-cache"):
            if not _is_whole(entry):
                with suppress(OSError):
                    entry.unlink()

    warnings.filterwarnings("always", _XLA_TROUBLE)
    warnings.showwarning = heal


def keep_compiled_kernels() -> None:
    """Turn the cache on. That setting is global to JAX, so only the command makes it."""
    if os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return
    # JAX would load code built for another CPU, as found in a shared home directory, with only a warning.
    name = hashlib.sha256(f"{platform.machine()}{_processor()}{jax.__version__}".encode()).hexdigest()[:16]
    folder = private_folder(name)
    if folder and _is_lockable(folder):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
        compilation_cache.reset_cache()  # a Python map may have compiled something already, as its file was read
        _heal_on_warning(folder)
