"""Tell the text of a new job from the text that a cube has stored.

New text with two readings is refused. An old cube may have been made from such text, so the refusal also carries the
formula rewritten to mean what it meant for that cube.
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
