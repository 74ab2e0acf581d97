"""Read a file of the user's, and turn its bytes into text."""

import io
from pathlib import Path
from typing import TextIO

import charset_normalizer

from scanner.errors import InputError

WINDOWS = "cp1252"
_ENCODINGS = ["utf_8", "utf_16", WINDOWS]
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # only these have zeros among their first bytes
_SAMPLE = 2**23  # bytes: judging a whole file at the limit would take five times its size in memory
_ANY_MESS = float("inf")  # the library is made for prose, and would reject formulas and tables as noise


def bytes_of(path: Path, most: int) -> bytes:
    """Return the content of a file, which may have `most` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if len(data) > most:
        raise InputError(f"{path} is larger than the limit of {most:,} bytes.")
    return data


def encoding_of(data: bytes, name: object) -> str:
    """Return the encoding of the file called `name`."""
    candidates = _WIDE_ENCODINGS if b"\0" in data[:4] else _ENCODINGS
    fitting = charset_normalizer.from_bytes(_sample(data), cp_isolation=candidates, threshold=_ANY_MESS)
    names = [encoding for match in fitting for encoding in match.could_be_from_charset]
    encoding = min(names, key=WINDOWS.__eq__, default=None)  # nearly any bytes fit Windows-1252, so it comes last
    if encoding is None or (encoding not in _WIDE_ENCODINGS and b"\0" in data):
        raise InputError(f"{name} is not text in a known encoding. Save it as UTF-8.")
    return encoding


def _sample(data: bytes) -> bytes:
    """Return the start of a file, cut where no encoding can be in the middle of a character."""
    ends = (end for end in range(_SAMPLE, len(data), 4) if data[end - 2 : end].isascii())
    return data[: next(ends, len(data))]


def text_stream(data: bytes, encoding: str) -> TextIO:
    """Return the text with no byte order mark, and with one kind of line end."""
    return io.TextIOWrapper(io.BytesIO(data), "utf_8_sig" if encoding == "utf_8" else encoding)
