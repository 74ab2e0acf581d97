"""Provide file operations that survive a kill."""

import glob
import os
import secrets
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from scanner.errors import NO_SPACE, OutputError

# Seconds before each further try at a rename. On Windows a reader or a virus scanner blocks it, mostly for a moment.
_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5, 2)
_ABANDONED = 600  # seconds without a write, after which no living run owns a scratch file
_NAME_KEPT = 50  # characters of a name in that of its scratch file, which must fit into 255 bytes
_ZEROS = 2**22  # bytes in one write


def followed(path: Path) -> Path:
    """Return the file that a symbolic link stands for, so that the link stays when that file is replaced."""
    return path.resolve() if path.is_symlink() else path


def beside(path: Path, ending: str) -> Path:
    path = followed(path)
    return path.with_name(f"{path.name}.{ending}")


def is_stored(path: Path) -> bool:
    """Tell whether there is a file at `path`, or an unfinished scan that will get that name."""
    return path.is_file() or (bool(path.name) and beside(path, "partial").is_file())


def stem_of(path: Path) -> str:
    """Return the name of a cube's file without its suffix, whether its scan is finished or not."""
    return Path(path.name.removesuffix(".partial")).stem


def sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def reserve(file: BinaryIO, size: int) -> None:
    """Fill an empty file with so many zeros, and take their space on the disk now."""
    try:
        os.posix_fallocate(file.fileno(), 0, size)  # it writes nothing
    except (AttributeError, OSError) as error:  # only some systems and disks can do that
        if getattr(error, "errno", None) in NO_SPACE:
            raise
        for start in range(0, size, _ZEROS):
            file.write(bytes(min(_ZEROS, size - start)))


def _replace(source: Path, target: Path) -> None:
    for pause in (*_PAUSES, 0):
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    raise OutputError(
        f"cannot replace {target}, probably because another program has it or {source.name} open. "
        "Close it there, and run the same command again: finished cells are kept."
    )


def rename(source: Path, target: Path) -> None:
    _replace(source, target)
    with suppress(OSError):  # Windows and some network file systems cannot sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _scratch_name(path: Path, mark: str) -> str:
    return f"{path.name[:_NAME_KEPT]}.{zlib.crc32(os.fsencode(path.name)):08x}{mark}.scanner-new"


def remove_leftovers(path: Path, seconds: float) -> None:
    """Remove what killed runs began to write for `path`, and have not touched for so long."""
    with suppress(OSError):
        for scratch in path.parent.glob(glob.escape(_scratch_name(path, "\n")).replace("\n", "[0-9a-f]" * 8)):
            if not seconds or scratch.stat().st_mtime < time.time() - seconds:
                scratch.unlink()


@contextmanager
def replacing(path: Path, durably: bool = True) -> Iterator[BinaryIO]:
    """Yield a new file that takes the name `path` once it is whole, and if `durably` once it is on the disk."""
    scratch = path.with_name(_scratch_name(path, secrets.token_hex(4)))
    if durably:
        remove_leftovers(path, _ABANDONED)
    try:
        with scratch.open("x+b") as file:
            with suppress(OSError):
                shutil.copymode(path, scratch)
            yield file
            if durably:
                sync(file)
        (rename if durably else os.replace)(scratch, path)
    finally:
        with suppress(OSError):
            scratch.unlink()
