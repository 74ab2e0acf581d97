"""Decide what becomes of an output path: reuse its cube, resume it, start it, or refuse."""

import errno
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import h5py

from scanner.cube.durable import beside, exclusive, rename, replacing
from scanner.cube.format import Layout, size_in_words
from scanner.cube.reader import read_attributes
from scanner.cube.skeleton import create_pending
from scanner.cube.stores import FileStore, Store
from scanner.errors import InputError

_FINISHED = {"job_digest": "another job", "map_digest": "another map", "method_version": "another version of scanner"}
# These change the last bits of a cell, and with them a chaotic orbit.
_UNFINISHED = _FINISHED | {"jax_version": "another version of JAX", "device": "another kind of device"}


def _difference(path: Path, layout: Layout, reasons: Mapping[str, str]) -> str | None:
    try:
        stored = read_attributes(path)
    except InputError:
        return "is not a cube that this version wrote"
    return next(
        (f"comes from {why}" for key, why in reasons.items() if stored.get(key) != layout.attributes[key]), None
    )


def write_cube(path: Path, layout: Layout, overwrite: bool, fill: Callable[[Store], None]) -> bool:
    """Have `fill` complete the cube at `path`, unless it is there already. Returns whether `fill` ran.

    Until it is complete the cube is called NAME.partial, so whatever has the name stays whole.
    """
    if path.is_dir():
        raise InputError(f"the output {path} is a folder. Name a file, such as {path / 'scan.h5'}.")
    partial = beside(path, "partial")
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with exclusive(path):
            if path.exists() and not overwrite:
                if difference := _difference(path, layout, _FINISHED):
                    raise InputError(
                        f"{path} exists and {difference}. Pass --overwrite, or choose another output with -o."
                    )
                return False
            difference = _difference(partial, layout, _UNFINISHED) if partial.exists() else None
            if difference and not overwrite:
                raise InputError(
                    f"the unfinished scan {partial} {difference}. Pass --overwrite to start again, or choose another "
                    "output with -o."
                )
            if difference or not partial.exists():
                _require_space(path, layout.bytes)
                create_pending(partial, layout)
            with closing(FileStore(partial, layout)) as store:
                fill(store)
            rename(partial, path)
    return True


def amend(path: Path, attributes: Mapping[str, Any]) -> None:
    """Change root attributes of a finished cube, in a copy that then takes its place."""
    stored = read_attributes(path)
    if all(stored.get(key) == value for key, value in attributes.items()):
        return
    with _explained(path), exclusive(path):
        _require_space(path, path.stat().st_size + 2 * len(str(attributes)))
        with replacing(path) as copy:
            with path.open("rb") as original:
                shutil.copyfileobj(original, copy)
            with h5py.File(copy, "r+") as cube:
                cube.attrs.update(attributes)


def _require_space(path: Path, size: int) -> None:
    free = shutil.disk_usage(path.parent).free
    if size > free:
        raise InputError(
            f"the cube needs {size_in_words(size)}, and the disk of {path} has {size_in_words(free)} of free space. "
            "Use fewer cells or samples, or another disk."
        )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            fix = "Free some disk space and run the same command again: finished cells are kept."
        else:
            fix = "Choose another output with -o."
        raise InputError(f"cannot write {path}: {error.strerror or error}. {fix}") from error
