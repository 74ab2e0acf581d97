"""Mistakes that the user can mend."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """Names the cause and the fix. The command prints it without a traceback and exits with 2."""

    def __init__(self, message: str, entry: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.entry = entry  # the table and key of the job that is at fault


@contextmanager
def blame(*entry: str) -> Iterator[None]:
    """Name this entry of the job in any error that has none yet."""
    try:
        yield
    except InputError as error:
        if error.entry:
            raise
        raise InputError(f"{'.'.join(map(shorten, entry))}: {error}", entry) from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make the folder of `path`, and explain any failure to write there."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        held = isinstance(error, PermissionError) and path.is_file()  # on Windows, by a spreadsheet or a PDF viewer
        fix = "Close it in any other program, or choose another output." if held else "Choose another output."
        raise InputError(f"cannot write {path}: {error.strerror}. {fix}") from None


def shorten(text: object, limit: int = 60) -> str:
    text = str(text)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence with the likeliest of the `known` words, or with all of them."""
    names = list(known)
    lowered = {name.lower(): name for name in names}
    if close := get_close_matches(word.lower()[:100], lowered, n=1):
        return f"Did you mean '{lowered[close[0]]}'?"
    return f"Choose from: {shorten(', '.join(names), 300)}." if names else "There are none to choose from."
