"""Decide what becomes of an output path: reuse its cube, resume it, start it, or refuse."""

import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py

from scanner.cube.format import Layout, size_in_words
from scanner.cube.origin import Attributes, is_copy, is_same_scan
from scanner.cube.skeleton import create_pending
from scanner.cube.stores import FileStore, Store
from scanner.errors import NO_SPACE, InputError, OutputError
from scanner.files.durable import beside, followed, rename, replacing
from scanner.files.locks import exclusive, is_foreign_lock
from scanner.files.outputs import Guard, not_ours
from scanner.option_names import OUTPUT, OVERWRITE

if TYPE_CHECKING:  # it is slow to import, and a new scan does not wait for it
    import xarray as xr

Objection = Callable[["xr.Dataset"], str | None]  # says why a cube's job or map is not ours, as in "comes from …"

# To be resumed, a scan must agree in these too. Most change only the last bits, but a chaotic orbit magnifies those.
_UNFINISHED = {
    "method_version": "another version of scanner",
    "jax_version": "another version of JAX",
    "backend": "another back end",
    "domain": "a job with another domain",
}
_UNREADABLE = "cannot be read as a cube"


def _stored(path: Path) -> Attributes | None:
    from scanner.cube.reader import read_attributes  # a new scan does not wait for xarray

    with suppress(InputError):
        stored = read_attributes(path)
        return None if is_copy(stored) else stored
    return None


def unfinished_scan(path: Path, job_digest: str) -> Attributes | None:
    """Return the attributes of this job's unfinished scan for the output `path`, if there is one."""
    stored = _stored(beside(path, "partial")) if path.name and beside(path, "partial").is_file() else None
    return stored if stored and stored.get("job_digest") == job_digest else None


def _why_not_ours(path: Path) -> str | None:
    from scanner.cube.reader import read_attributes

    try:
        return "is not a cube that this version wrote" if is_copy(read_attributes(path)) else None
    except InputError:
        return _UNREADABLE


def _why_not_use(path: Path, ours: Attributes, reasons: Mapping[str, str], objection: Objection) -> str | None:
    """Return why the cube at `path` cannot serve, or None. `reasons` names what differs if an attribute does."""
    from scanner.cube.reader import inspect, read_attributes

    if difference := _why_not_ours(path):
        return difference
    try:
        cube, altered = inspect(path)
        stored = read_attributes(path)
    except InputError:
        return _UNREADABLE
    if difference := next((why for key, why in reasons.items() if stored.get(key) != ours.get(key)), None):
        return f"comes from {difference}"
    if altered:
        return f"is damaged or changed in its field '{altered[0]}'"
    return objection(cube)


def _why_not_resume(path: Path, layout: Layout, objection: Objection) -> str | None:
    on_device = {} if layout.attributes["backend"] == "native" else {"device": "another kind of device"}

    def to_resuming(cube: "xr.Dataset") -> str | None:
        lacks = (f"lacks the field '{name}'" for name in layout.fields if name not in cube)
        return objection(cube) or next(lacks, None)

    return _why_not_use(path, layout.attributes, _UNFINISHED | on_device, to_resuming)


def _exists(path: Path, difference: str) -> OutputError:
    return OutputError(f"{path} exists and {difference}. Pass {OVERWRITE}, or choose another output with {OUTPUT}.")


def _cannot_resume(partial: Path, difference: str) -> OutputError:
    fix = f"Pass {OVERWRITE} to start again, or choose another output with {OUTPUT}."
    return OutputError(f"the unfinished scan {partial} {difference}. {fix}")


def _check_kind(path: Path) -> None:
    if path.is_dir():
        raise OutputError(f"the output {path} is a folder. Name a file, such as {path / 'scan.h5'}.")
    if path.exists() and not path.is_file():
        raise OutputError(f"the output {path} is a device or a pipe, which cannot hold a cube. Name a file.")


def check_place(path: Path, guard: Guard) -> None:
    """Refuse if a scan into `path` would replace a file that is not ours, under any of the names that it uses."""
    with _explained(path := followed(path)):
        _check_kind(path)
        partial, lock = beside(path, "partial"), beside(path, "lock")
        guard.spare_inputs(path)
        guard.spare_inputs(lock)
        if guard.overwrite:
            return
        if os.path.lexists(path) and (difference := _why_not_ours(path)):
            raise _exists(path, difference)
        if not path.exists() and partial.exists() and (difference := _why_not_ours(partial)):
            raise _cannot_resume(partial, difference)
        if is_foreign_lock(lock):
            raise not_ours(lock)


def is_lone_orbit(path: Path) -> bool:
    """Tell whether a file is the cube of one traced orbit, as its scan left it."""
    from scanner.cube.reader import inspect

    with suppress(InputError):
        cube, altered = inspect(path)
        return "trace" in cube and not (cube["regime"].ndim or altered or _why_not_ours(path))
    return False


def _begin(path: Path, layout: Layout, overwrite: bool, objection: Objection) -> None:
    """Create the unfinished cube for `path`, unless there is one that can be resumed."""
    partial = beside(path, "partial")
    difference = _why_not_resume(partial, layout, objection) if partial.exists() else None
    if difference and not overwrite:
        raise _cannot_resume(partial, difference)
    if difference or not partial.exists():
        _require_space(path, layout.bytes)
        create_pending(partial, layout)


def write_cube(
    path: Path, layout: Layout, overwrite: bool, fill: Callable[[Store], None], objection: Objection
) -> bool:
    """Have `fill` complete the cube at `path`, unless it is there already. Return whether `fill` ran.

    Until it is complete the cube is called NAME.partial, so a file under the final name is always whole.
    """
    with _explained(path := followed(path)):
        _check_kind(path)
        partial = beside(path, "partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        with exclusive(path, overwrite) as confirm:
            if os.path.lexists(path) and not overwrite:
                if difference := _why_not_use(path, layout.attributes, {}, objection):
                    raise _exists(path, difference)
                return False
            _begin(path, layout, overwrite, objection)
            with closing(FileStore(partial, layout, confirm)) as store:
                fill(store)
                if not os.path.samestat(os.fstat(store.file.fileno()), partial.stat()):
                    raise OutputError(f"another run has started {path} afresh. Choose another output with {OUTPUT}.")
                store.seal()
            confirm()
            if path.exists() and not overwrite:
                raise OutputError(
                    f"{path} has appeared during the scan. Move it, and run the same command again: all cells are kept."
                )
            rename(partial, path)
    return True


def amend(path: Path, attributes: Mapping[str, Any], owner: Attributes) -> None:
    """Change root attributes of a finished cube, in a copy that then takes its place.

    Nothing is written unless the file still holds the scan that has the attributes `owner`.
    """
    path = followed(path)
    stored = _stored(path) or {}
    if not is_same_scan(stored, owner) or all(stored.get(key) == value for key, value in attributes.items()):
        return
    with _explained(path), exclusive(path) as confirm:
        if not is_same_scan(_stored(path) or {}, owner):
            return
        _require_space(path, path.stat().st_size + 2 * len(str(attributes)))
        with replacing(path) as copy:
            with path.open("rb") as original:
                shutil.copyfileobj(original, copy)
            with h5py.File(copy, "r+") as cube:
                cube.attrs.update(attributes)
            confirm()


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
            fix = f"Choose another output with {OUTPUT}."
        raise OutputError(f"cannot write {path}: {error.strerror or error}. {fix}") from error
