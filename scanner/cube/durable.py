"""File operations that survive a kill."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from scanner.errors import InputError


def beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{path.name}.{ending}")


def sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def rename(source: Path, target: Path) -> None:
    os.replace(source, target)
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


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Be the one writer of `path`. The system lifts the lock when its process dies."""
    lock = FileLock(beside(path, "lock"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another run is writing {path}. Wait for it, stop it, or choose another output.") from None
    try:
        # Left by a run that was killed.
        for scratch in (beside(path, "new"), beside(path, "partial.new")):
            scratch.unlink(missing_ok=True)
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and there the release removes the file
            os.unlink(lock.lock_file)
        lock.release()
