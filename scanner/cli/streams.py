"""Give the command's standard output a clear end when its disk is full or its pipe is closed."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

from scanner.errors import OutputError, cannot_write


class ClosedPipeError(Exception):
    """Whoever read the output has left, as `head` does. That needs no message."""


def _discard(stream: TextIO) -> None:
    """Send all that a broken stream still holds to nowhere, or Python's own exit would fail on it."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _Explained:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _explain(self, error: OSError) -> OutputError | ClosedPipeError:
        closed = isinstance(error, BrokenPipeError) or (os.name == "nt" and error.errno == errno.EINVAL)
        return ClosedPipeError() if closed else cannot_write("standard output", error)

    def write(self, text: str) -> int:
        try:
            return self._stream.write(text)
        except OSError as error:
            raise self._explain(error) from None

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            raise self._explain(error) from None

    def finish(self) -> None:
        try:
            self.flush()
        except (OutputError, ClosedPipeError):
            _discard(self._stream)
            raise


@contextmanager
def explained_output() -> Iterator[None]:
    """All that was printed in the block is written by its end, or else an error says why not."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Greek letters must not crash a console that lacks them
            stream.reconfigure(errors="backslashreplace")
    with open(os.devnull, "w", encoding="utf-8") as nowhere:
        explained: Any = _Explained(sys.stdout or nowhere)
        with redirect_stdout(explained):
            try:
                yield
            finally:
                explained.finish()


def settle_errors() -> None:
    """Flush standard error. If notes were lost there, that is no reason for another exit code."""
    try:
        if sys.stderr:
            sys.stderr.flush()
    except OSError:
        _discard(sys.stderr)
