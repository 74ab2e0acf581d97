"""Define the errors that the user can mend."""

import errno
import linecache
import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

from scanner.option_names import ON_CPU, Option

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NOT_THE_USERS = ("jax", "jaxlib", "numpy", "scipy", "numba", "scanner", "scanner_kernels")


class InputError(ValueError):
    """The input has a mistake that the user can mend. The command prints it without a traceback, and exits with 2.

    Parameters
    ----------
    message : str
        The cause and the fix.
    entry : tuple of str
        The table and the key of the job that are at fault, if there are any. It is kept as an attribute.
    fix : tuple
        Further text, with the options that it names. They are worded when the error is printed, which may be in
        another process.

    Returns
    -------
    InputError
        The exception, which is also a ValueError.

    Examples
    --------
    >>> import scanner
    >>> try:
    ...     scanner.scan("logistic", step=100)
    ... except scanner.InputError as error:
    ...     print(error.entry, error)
    ('orbit', 'step') orbit.step: unknown key. Did you mean 'steps'?
    """

    def __init__(self, message: str, entry: tuple[str, ...] = (), fix: tuple[str | Option, ...] = ()) -> None:
        super().__init__(message)
        self.entry = entry
        self.fix = fix

    def __str__(self) -> str:
        return f"{super().__str__()} {''.join(map(str, self.fix))}".rstrip(" ")


class OutputError(InputError):
    """A file cannot be written, or must not be replaced."""


class DeviceError(InputError):
    """A device cannot do the work, though another might."""

    def __init__(self, cause: str, *fix: str | Option) -> None:
        super().__init__(cause, fix=fix)
        self.cause = cause


class GpuFaultError(DeviceError):
    """XLA has reported an error from a GPU, for this `reason`."""

    def __init__(self, reason: str) -> None:
        again = "Run the same command again: finished cells are kept. A native scan can go on with "
        super().__init__(f"the GPU has failed ({reason}).", again, ON_CPU, " too.")
        self.reason = reason

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self), (self.reason,)


@contextmanager
def blame(*entry: str) -> Iterator[None]:
    """Name this entry of the job in any error that has none yet."""
    try:
        yield
    except InputError as error:
        if error.entry or not entry:
            raise
        raise InputError(f"{'.'.join(map(shorten, entry))}: {error}", entry) from None


def cannot_write(place: object, error: OSError) -> OutputError:
    if error.errno in NO_SPACE:
        fix = "Free some disk space, or choose another output."
    elif isinstance(error, PermissionError) and isinstance(place, Path) and os.path.isfile(place):
        fix = "Close it in any other program, or choose another output."  # on Windows, a spreadsheet or a PDF viewer
    else:
        fix = "Choose another output."
    return OutputError(f"cannot write {place}: {error.strerror or error}. {fix}")


def shorten(text: object, limit: int = 60) -> str:
    text = str(text)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def first_line(error: BaseException) -> str:
    return shorten(str(error).partition("\n")[0], 200)


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence with the likeliest of the `known` words, or with all of them."""
    names = list(known)
    lowered = {name.lower(): name for name in names}
    if close := get_close_matches(word.lower()[:100], lowered, n=1):
        return f"Did you mean '{lowered[close[0]]}'?"
    return f"Choose from: {shorten(', '.join(names), 300)}." if names else "There are none to choose from."


def line_at_fault(error: BaseException) -> str:
    """Return a sentence that names the innermost line of the user's own code."""
    for frame, line in reversed(getattr(error, "frames", None) or list(traceback.walk_tb(error.__traceback__))):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in _NOT_THE_USERS and package not in sys.stdlib_module_names:
            code = linecache.getline(frame.f_code.co_filename, line).strip()
            return f" See {frame.f_code.co_filename}, line {line}" + (f": {shorten(code, 100)}" if code else ".")
    return ""
