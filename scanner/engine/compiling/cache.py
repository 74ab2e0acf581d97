"""Keep compiled code between runs. SCANNER_CACHE names another folder, or is `off`."""

import glob
import hashlib
import os
import platform
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import llvmlite
import llvmlite.binding as llvm
import numpy as np
import platformdirs
import scanner_kernels
from jax.experimental.compilation_cache import compilation_cache

import scanner
from scanner.files.durable import replacing
from scanner.files.locks import can_lock

_MOST_BYTES = 2**28  # for the stages, and again for what XLA compiles
_XLA_TROUBLE = "Error (reading|writing) persistent compilation cache entry for '([^']*)'"
_CHECKSUM = hashlib.sha256().digest_size
_elsewhere = [""]  # the last is the folder that stands in for the user's, if any


def _private_folder(name: str) -> Path | None:
    root = _elsewhere[-1] or os.environ.get("SCANNER_CACHE") or platformdirs.user_cache_dir("map-scanner")
    if root == "off":
        return None
    folder = Path(root) / name
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        # What is in the cache is run, so nobody else may write there.
        if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o077):
            return folder
    return None


@contextmanager
def empty_cache(folder: Path) -> Iterator[None]:
    """Keep the stages in this empty folder for a while, so that every map is compiled as a new one is."""
    _elsewhere.append(str(folder))
    try:
        yield
    finally:
        _elsewhere.pop()


@cache
def _compiler() -> str:
    """Return a hash of all that turns a map into code: our source, and the libraries under it."""
    versions = jax.__version__, jaxlib.__version__, np.__version__, llvmlite.__version__, llvm.llvm_version_info
    digest = hashlib.sha256(repr(versions).encode())
    for package in (scanner_kernels, scanner):
        for path in sorted(Path(str(package.__file__)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def cached(key: object, build: Callable[[], bytes]) -> bytes:
    """Return what `build` gave for a key with this `repr`.

    An entry that is damaged, or cannot be kept, is built again.
    """
    folder, name = _private_folder("stages"), hashlib.sha256(f"{_compiler()}{key!r}".encode()).hexdigest()
    if folder is None:
        return build()
    with suppress(OSError):
        stored = (folder / name).read_bytes()
        if stored[:_CHECKSUM] == _checksum(name, stored[_CHECKSUM:]):
            with suppress(OSError):
                (folder / name).touch()  # the longest unused go first
            return stored[_CHECKSUM:]
    content = build()
    with suppress(OSError):
        with replacing(folder / name, durably=False) as file:  # the checksum shows what a power cut has left
            file.write(_checksum(name, content) + content)
        _prune(folder)
    return content


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


@cache
def _prune(folder: Path) -> None:
    """Remove the entries that were used least recently, down to the limit. This is done once in a process."""
    entries, total = [(entry.stat(), entry.path) for entry in os.scandir(folder)], 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            os.unlink(path)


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
        if not (trouble := re.match(_XLA_TROUBLE, str(message))):
            return show(message, *rest, **options)
        for entry in folder.glob(f"{glob.escape(trouble[2])}-*-cache" if trouble[1] == "reading" else "*-cache"):
            if not _is_whole(entry):
                with suppress(OSError):
                    entry.unlink()

    warnings.filterwarnings("always", _XLA_TROUBLE)
    warnings.showwarning = heal


def keep_compiled_kernels() -> None:
    """Also keep what XLA compiles. That setting is global to JAX, so only the command makes it."""
    if os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return
    # JAX would load code built for another CPU, as found in a shared home directory, with only a warning.
    name = hashlib.sha256(f"{platform.machine()}{_processor()}{jax.__version__}".encode()).hexdigest()[:16]
    if (folder := _private_folder(name)) and _is_lockable(folder):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
        compilation_cache.reset_cache()  # a Python map may have compiled something already, as its file was read
        _heal_on_warning(folder)
