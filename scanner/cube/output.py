"""Decide what becomes of an output path: reuse its cube, resume it, start it, or refuse."""

import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import h5py

from scanner.cube.format import Layout, size_in_words
from scanner.cube.origin import Attributes, is_copy, is_same_scan
from scanner.cube.skeleton import create_pending
from scanner.cube.stores import FileStore, Store
from scanner.errors import NO_SPACE, InputError, OutputError
from scanner.files.durable import beside, exclusive, rename, replacing

Objection = Callable[[Path, Attributes], str | None]  # to the cells of a cube whose job is the same, as "comes from …"

# All but the job change only the last bits of a cell, and with them a chaotic orbit.
_UNFINISHED = {
    "job_digest": "another job",
    "method_version": "another version of scanner",
    "jax_version": "another version of JAX",
    "backend": "another back end",
}


def _stored(path: Path) -> Attributes | None:
    from scanner.cube.reader import read_attributes  # a new scan does not wait for xarray

    try:
        stored = read_attributes(path)
    except InputError:
        return None
    return None if is_copy(stored) else stored


def unfinished_scan(path: Path, job_digest: str) -> Attributes | None:
    """Return the attributes of this job's unfinished scan for the output `path`, if there is one."""
    stored = _stored(beside(path, "partial")) if path.name and beside(path, "partial").is_file() else None
    return stored if stored and stored.get("job_digest") == job_digest else None


def _why_not_use(path: Path, ours: Attributes, reasons: Mapping[str, str], objection: Objection) -> str | None:
    """Return why the cube at `path` cannot serve, or None. `reasons` names what differs if an attribute does."""
    from scanner.cube.reader import inspect, read_attributes

    try:
        altered, stored = inspect(path)[1], read_attributes(path)
    except InputError:
        return "cannot be read as a cube"
    if is_copy(stored):
        return "is not a cube that this version wrote"
    if difference := next((why for key, why in reasons.items() if stored.get(key) != ours[key]), None):
        return f"comes from {difference}"
    if altered:
        return f"is damaged or changed in its field '{altered[0]}'"
    return objection(path, stored)


def _why_not_reuse(path: Path, layout: Layout, objection: Objection) -> str | None:
    return _why_not_use(path, layout.attributes, {"job_digest": "another job"}, objection)


def _why_not_resume(path: Path, layout: Layout, objection: Objection) -> str | None:
    on_device = {} if layout.attributes["backend"] == "native" else {"device": "another kind of device"}
    return _why_not_use(path, layout.attributes, _UNFINISHED | on_device, objection)


def write_cube(
    path: Path, layout: Layout, overwrite: bool, fill: Callable[[Store], None], objection: Objection
) -> bool:
    """Have `fill` complete the cube at `path`, unless it is there already. Returns whether `fill` ran.

    Until it is complete the cube is called NAME.partial, so whatever has the name stays whole.
    """
    if path.is_dir():
        raise OutputError(f"the output {path} is a folder. Name a file, such as {path / 'scan.h5'}.")
    partial = beside(path, "partial")
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with exclusive(path):
            if path.exists() and not overwrite:
                if difference := _why_not_reuse(path, layout, objection):
                    raise OutputError(
                        f"{path} exists and {difference}. Pass --overwrite, or choose another output with -o."
                    )
                return False
            difference = _why_not_resume(partial, layout, objection) if partial.exists() else None
            if difference and not overwrite:
                raise OutputError(
                    f"the unfinished scan {partial} {difference}. Pass --overwrite to start again, or choose another "
                    "output with -o."
                )
            if difference or not partial.exists():
                _require_space(path, layout.bytes)
                create_pending(partial, layout)
            with closing(FileStore(partial, layout)) as store:
                fill(store)
                if not os.path.samestat(os.fstat(store.file.fileno()), partial.stat()):  # only without locks
                    raise OutputError(f"another run has started {path} afresh. Choose another output with -o.")
                store.seal()
            rename(partial, path)
    return True


def amend(path: Path, attributes: Mapping[str, Any], owner: Attributes) -> None:
    """Change root attributes of a finished cube, in a copy that then takes its place.

    Nothing is written unless the file still holds the scan that has the attributes `owner`.
    """
    stored = _stored(path) or {}
    if not is_same_scan(stored, owner) or all(stored.get(key) == value for key, value in attributes.items()):
        return
    with _explained(path), exclusive(path):
        if not is_same_scan(_stored(path) or {}, owner):
            return
        _require_space(path, path.stat().st_size + 2 * len(str(attributes)))
        with replacing(path) as copy:
            with path.open("rb") as original:
                shutil.copyfileobj(original, copy)
            with h5py.File(copy, "r+") as cube:
                cube.attrs.update(attributes)


def _require_space(path: Path, size: int) -> None:
    free = shutil.disk_usage(path.parent).free
    if size > free:
        raise OutputError(
            f"the cube needs {size_in_words(size)}, and the disk of {path} has {size_in_words(free)} of free space. "
            "Use fewer cells or samples, or another disk."
        )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in NO_SPACE:
            fix = "Free some disk space and run the same command again: finished cells are kept."
        else:
            fix = "Choose another output with -o."
        raise OutputError(f"cannot write {path}: {error.strerror or error}. {fix}") from error
