"""Write a file for the user. It gets its name only once it is whole, and never replaces a file of the user's own."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from scanner.errors import OutputError, cannot_write
from scanner.files.durable import followed, replacing
from scanner.files.ledger import add_record, is_recorded
from scanner.files.stamps import has_true_stamp, stamped
from scanner.option_names import OVERWRITE

ByteSource = Callable[[Any], object]  # it gives a file's bytes to the method `write` of its argument


def not_ours(path: Path) -> OutputError:
    return OutputError(
        f"{path} has been edited, or scanner did not write it. Move it, choose another output, or pass {OVERWRITE}."
    )


@dataclass(frozen=True)
class Guard:
    """A guard decides what a command may replace: its own unedited files, and with `overwrite` all but its inputs."""

    overwrite: bool = False
    inputs: tuple[Path, ...] = ()

    def spare_inputs(self, path: Path) -> None:
        for given in self.inputs:
            with suppress(OSError):
                if path.samefile(given):
                    raise OutputError(f"{path} is an input, which is never replaced. Choose another output.")

    def protects(self, path: Path) -> bool:
        """Tell whether `path` holds something of the user's that must not be lost."""
        with _explained(path):
            if self.overwrite or not path.is_file() or not path.stat().st_size:
                return False
            return not (has_true_stamp(path) or is_recorded(path))

    def check(self, path: Path, write: ByteSource | None = None) -> None:
        """Refuse if `path` must not be replaced. It may be if it already holds exactly the bytes that `write` gives."""
        self.spare_inputs(path)
        with _explained(path):
            if path.is_dir():
                raise OutputError(f"cannot write {path}: it is a folder. Choose another output.")
            if self.protects(path) and not (write and holds(path, write)):
                raise not_ours(path)
            if path.is_file() and not os.access(path, os.W_OK):  # a rename would get past that
                raise OutputError(f"cannot write {path}: it is read-only. Choose another output.")

    def check_beginning(self, path: Path, beginning: bytes) -> None:
        """Refuse early if a protected file does not start with `beginning`, the only new bytes that are known yet."""
        if self.protects(path):
            with _explained(path), path.open("rb") as file:
                if file.read(len(beginning)) != beginning:
                    raise not_ours(path)


class _DiffersError(Exception):
    """The bytes of a writer are not those of the file."""


class _Comparison:
    """This stands in for an output file, and stops the writer at the first bytes that differ from those of `file`."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def write(self, data: bytes) -> None:
        if self._file.read(len(data)) != data:
            raise _DiffersError


def holds(path: Path, write: ByteSource) -> bool:
    """Tell whether a file has just the bytes that `write` gives."""
    with path.open("rb") as file, suppress(_DiffersError):
        write(_Comparison(file))
        return not file.read(1)
    return False


def writer_of(content: bytes) -> ByteSource:
    return lambda file: file.write(content)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error) from None


@contextmanager
def _writing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that replaces `path` if the block ends well. Its folder is made, and any failure is explained."""
    with _explained(path):
        if path.exists() and not path.is_file():  # a pipe or a device has nothing to lose, and must stay what it is
            with path.open("wb") as stream:
                yield stream
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(followed(path)) as file:
            yield file


def write_stamped(path: Path, content: bytes, guard: Guard) -> Path:
    """Write a figure or a page, with the stamp by which any later command knows it."""
    guard.check(path, writer_of(content))
    with _writing(path) as file:
        file.write(stamped(content, path))
    return path


def write_recorded(path: Path, write: ByteSource, guard: Guard) -> None:
    """Write a file of any length that has no room for a stamp, and keep its checksum in the ledger."""
    guard.check(path, write)
    with _writing(path) as file:
        write(file)
        file.flush()
        guard.check(path, write)  # the user may have saved a file there meanwhile
        if Path(file.name).is_file():
            add_record(path, Path(file.name))


def write_text(path: Path, text: str, guard: Guard) -> Path:
    """Write a text with no stamp and no record, so that it counts as the user's from then on."""
    guard.check(path, writer_of(text.encode()))
    with _writing(path) as file:
        file.write(text.encode())
    return path
