"""Tell a job's new text from the text that a cube keeps.

New text with two readings is refused. A cube may have been made from such text, so a refusal also holds the formula
with the cube's reading spelled out.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from scanner.errors import InputError

_STORED: ContextVar[Collection[str]] = ContextVar("stored", default=())


class TwoReadingsError(InputError):
    def __init__(self, message: str, as_stored: str) -> None:
        super().__init__(message)
        self.as_stored = as_stored  # the whole formula, with the reading that a cube's cells have


@contextmanager
def reading_stored(texts: Collection[str]) -> Iterator[None]:
    """Read these texts of a cube's job as they were read when the cube was made."""
    token = _STORED.set(texts)
    try:
        yield
    finally:
        _STORED.reset(token)


def is_stored_text(text: str) -> bool:
    return text in _STORED.get()
