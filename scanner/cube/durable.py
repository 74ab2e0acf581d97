"""File operations that survive a kill."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock

from scanner.console import warn
from scanner.errors import InputError

# Seconds before each further try at a rename. On Windows a reader or a virus scanner blocks it, mostly for a moment.
_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5, 2)
_NO_LOCK = (OSError, NotImplementedError)  # filelock's Timeout is an OSError too


def beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{path.name}.{ending}")


def sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def _replace(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    try:
        os.replace(source, target)
    except PermissionError:
        raise InputError(
            f"cannot replace {target}, probably because another program has it or {source.name} open. "
            "Close it there, and run the same command again: finished cells are kept."
        ) from None


def rename(source: Path, target: Path) -> None:
    _replace(source, target)
    with suppress(OSError):  # Windows and some network file systems cannot sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the name `path` only once it is whole and on the disk."""
    scratch = beside(path, "new")
    try:
        with scratch.open("w+b") as file:
            yield file
            sync(file)
        rename(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def can_lock(folder: Path) -> bool:
    """Tried on a file of our own, since filelock can report a disk without locks as a lock that is held."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".scanner-", ignore_cleanup_errors=True) as scratch:
        try:
            with FileLock(Path(scratch, "probe"), timeout=0):
                return True
        except _NO_LOCK:
            return False


def _removed(path: str) -> bool:
    try:
        Path(path).unlink(missing_ok=True)
    except OSError:
        return False
    return True


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Be the one writer of `path`. The system lifts the lock when its process dies."""
    lock = FileLock(beside(path, "lock"), timeout=0)
    try:
        lock.acquire()
    except _NO_LOCK as error:
        if not can_lock(path.parent):
            warn(f"this disk has no working file locks, so nothing keeps a second run from writing {path} too.")
        elif isinstance(error, TimeoutError):
            raise InputError(
                f"another run is writing {path}. Wait for it, stop it, or choose another output."
            ) from None
        else:
            raise
    try:
        # Left by a run that was killed.
        for scratch in (beside(path, "new"), beside(path, "partial.new")):
            scratch.unlink(missing_ok=True)
        yield
    finally:
        removed = _removed(lock.lock_file)
        lock.release()
        if not removed:  # Windows removes no open file, so neither one that another run has locked since
            _removed(lock.lock_file)
