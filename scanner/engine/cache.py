"""Keep compiled kernels between runs of the command."""

import hashlib
import os
import platform
import re
from contextlib import suppress
from pathlib import Path

import jax
import platformdirs


def _processor() -> str:
    with suppress(OSError):
        return "".join(re.findall(r"^(?:flags|Features|model name).*", Path("/proc/cpuinfo").read_text(), re.M)[:2])
    return platform.node() + platform.processor()


def keep_compiled_kernels() -> None:
    """The setting is global to JAX, so only the command makes it. SCANNER_CACHE names another folder, or `off`."""
    root = os.environ.get("SCANNER_CACHE") or platformdirs.user_cache_dir("map-scanner")
    if root == "off" or os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return
    # JAX would load code built for another CPU, as found in a shared home directory, with only a warning.
    folder = (
        Path(root) / hashlib.sha256(f"{platform.machine()}{_processor()}{jax.__version__}".encode()).hexdigest()[:16]
    )
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        # What is in the cache is run, so nobody else may write there.
        if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o077):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
            jax.config.update("jax_compilation_cache_max_size", 2**28)
