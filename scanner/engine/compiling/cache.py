"""Keep compiled code between runs. SCANNER_CACHE names another folder, or is `off`."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import jax
import jaxlib
import llvmlite
import llvmlite.binding as llvm
import numpy as np
import platformdirs
import scanner_kernels

import scanner
from scanner.files.durable import replacing

_MOST_BYTES = 2**28
_CHECKSUM = hashlib.sha256().digest_size
_stand_ins = [""]  # the last is the folder that stands in for the user's, if any


def private_folder(name: str) -> Path | None:
    root = _stand_ins[-1] or os.environ.get("SCANNER_CACHE") or platformdirs.user_cache_dir("map-scanner")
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
    _stand_ins.append(str(folder))
    try:
        yield
    finally:
        _stand_ins.pop()


@cache
def _compiler_hash() -> str:
    """Return a hash of all that turns a map into code: our source, and the libraries under it."""
    versions = jax.__version__, jaxlib.__version__, np.__version__, llvmlite.__version__, llvm.llvm_version_info
    digest = hashlib.sha256(repr(versions).encode())
    for package in (scanner_kernels, scanner):
        for path in sorted(Path(str(package.__file__)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def cached(key: object, build: Callable[[], bytes]) -> bytes:
    """Return what `build` gave for a key with this `repr`. An entry that is damaged or missing is built again."""
    folder = private_folder("stages")
    if folder is None:
        return build()
    name = hashlib.sha256(f"{_compiler_hash()}{key!r}".encode()).hexdigest()
    with suppress(OSError):
        stored = (folder / name).read_bytes()
        if stored[:_CHECKSUM] == _checksum(name, stored[_CHECKSUM:]):
            with suppress(OSError):
                (folder / name).touch()  # pruning removes the entries with the oldest times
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
    entries = [(entry.stat(), entry.path) for entry in os.scandir(folder)]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            os.unlink(path)
