"""Define the keys by which a job names a sheet, and says how it is read where it has two readings."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from scanner import limits
from scanner.errors import InputError, shorten
from scanner.files.decoding import bytes_of
from scanner.files.formats import refuse_other_formats
from scanner.keys import JobTable, integer


def _separator(value: Any) -> str:
    if not isinstance(value, str) or len(value) > 1 or value.isalnum() or value in ('"', "\n", "\r"):
        raise InputError(f'it is one sign, such as ";" or "\\t", and not {shorten(repr(value))}.')
    return value


# A column is given by its heading, or by its number from 1.
Column = Annotated[str | int, BeforeValidator(lambda value: value if isinstance(value, str) else integer(value))]


class SheetKeys(JobTable):
    heading: bool | None = Field(None, description="Whether the first row of the file's table names its columns.")
    decimal: Literal[".", ","] | None = Field(None, description="The file's decimal sign.")
    separator: Annotated[str, BeforeValidator(_separator)] | None = Field(
        None, description='The sign between the columns of the file, or "" if it has one column.'
    )


def path_of(file: str, folder: Path) -> Path:
    return folder / Path(file.replace("\\", "/")).expanduser()


def sheet_bytes(path: Path) -> bytes:
    if not path.exists():
        raise InputError(f"cannot read {path}: there is no such file. The path is taken from the job's folder.")
    data = bytes_of(path, limits.SHEET_BYTES)
    refuse_other_formats(path, data)
    return data
