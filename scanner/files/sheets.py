"""Read the rows of a sheet, which is a table in a text file, as spreadsheets and programs save it.

The rows come from the module `csv`, since it tells the line and the length of each, and can stop at a limit.
"""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, takewhile, zip_longest
from typing import NamedTuple, TextIO

import numpy as np

from scanner.errors import InputError, shorten
from scanner.files.decoding import encoding_of, text_stream
from scanner.files.numerals import AS_NOTE, CellError, DecimalSign, KnownSign, numbers_in, sign_seen
from scanner.files.separators import ONE_COLUMN, separator_of

_LONGEST_LINE = 2**20  # characters: five times a row of the widest matrix that a file can hold, with all its digits
_HEAD_ROWS, _HEAD_CHARACTERS = 200, 2**18  # the start of a sheet, by which its shape is judged
# So many rows and cells are held as text at once. With more, Python's garbage collector would double the time.
_BLOCK_ROWS, _BLOCK_CELLS = 160, 2**18
_PIECE = 2**18  # characters or bytes that are looked at together
# #N/A is a value, and so is a short run of #, which a spreadsheet shows in a narrow column. #cats may be a name.
_REMARK = re.compile(r"(?!#{3,15}$)[#%]+(\s|$)|```")
_NAMED_SEPARATOR = re.compile(r'"?sep=(.)"?$')  # as Excel takes it
_BRACES = re.compile(r'(?<!")\{[^{"\n]*\}$', re.M)  # NetworkX writes the attributes of a link in them, with no quotes


class SheetRow(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class RowBlock(NamedTuple):
    lines: np.ndarray
    columns: list[list[str]]  # the cells of those lines


def _pieces(stream: TextIO, name: str) -> Iterator[str]:
    """Yield a text in pieces of whole lines, without the end of the last."""
    try:
        while piece := stream.read(_PIECE):
            rest = stream.readline(_LONGEST_LINE)
            if len(rest) == _LONGEST_LINE:
                raise InputError(f"{name} has a line of more than {_LONGEST_LINE:,} characters, which is the limit.")
            yield unicodedata.normalize("NFC", piece + rest).removesuffix("\n")
    except UnicodeDecodeError:
        raise InputError(f"{name} does not end in the encoding that it begins in. Save it as UTF-8.") from None


def _first_lines(lines: Iterable[str]) -> list[str]:
    first: list[str] = []
    characters = 0
    for line in islice(filter(str.strip, lines), _HEAD_ROWS):
        if characters > _HEAD_CHARACTERS and len(first) > 8:  # a few rows are always needed below the titles
            break
        first.append(line)
        characters += len(line)
    return first


@dataclass(frozen=True, eq=False)
class Spreadsheet:
    name: str  # of its file
    data: bytes
    encoding: str
    separator: str
    decimal: DecimalSign | None  # as the job gives it
    start: list[str]  # its first lines, without the blank ones

    @cached_property
    def head(self) -> list[SheetRow]:
        """Return the first rows, without the empty ones and the remarks."""
        rows = islice(self._rows(), len(self.start))
        return [SheetRow(line, [cell.strip() for cell in cells]) for line, cells in rows]

    def remarks(self) -> list[str]:
        """Return the remarks above the first row."""
        return list(takewhile(_REMARK.match, self.start))

    def remarks_as_rows(self) -> Iterator[SheetRow]:
        """Yield each way to read the remarks as cells, the last remark first. NumPy writes its headings in one."""
        for remark in reversed(self.remarks()):
            for text in (remark.lstrip("#%"), remark.partition(":")[2], remark):
                for cells in (text.split(self.separator), text.replace(",", " ").split()):
                    yield SheetRow(0, [cell.strip().strip('"') for cell in cells])

    def quotes_first_cells(self) -> bool:
        return self.start[-1].lstrip().startswith('"')

    @cached_property
    def known_sign(self) -> KnownSign:
        seen = sign_seen(cell for row in self.head for cell in row.cells)
        if seen == "." and self.separator != ",":  # a date such as 01.2020 has a point beside decimal commas too
            seen = None
        return KnownSign(given=self.decimal, seen=seen, usual="," if self.separator == ";" else ".")

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}")

    def shown(self, row: SheetRow) -> str:
        sign = self.separator if self.separator in ",;|" else " "
        return f"`{shorten(sign.join(row.cells))}`"

    def numbers(self, cells: Sequence[str], lines: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return the numbers in these cells, or raise an error that names the line of one."""
        try:
            return numbers_in(cells, self.known_sign)
        except CellError as error:
            raise self.error(lines[error.index], str(error)) from None

    def blocks(self, first_line: int, width: int) -> Iterator[RowBlock]:
        """Yield the rows from a line on. None may have more than `width` cells, and a shorter one gets empty ones."""
        rows = self.rows_from(first_line)
        while some := list(islice(rows, min(_BLOCK_ROWS, _BLOCK_CELLS // width + 1))):
            lines, cells = zip(*some, strict=True)
            columns = [list(map(str.strip, column)) for column in zip_longest(*cells, fillvalue="")]
            if any(map(any, columns[width:])):
                line = next(line for line, row in some if "".join(row[width:]).strip())
                fix = " If its commas are decimal, set the columns apart with semicolons." * (self.separator == ",")
                raise self.error(line, f"it has more cells than the first row of the table.{fix}")
            if self.separator == " " and min(map(len, cells)) < width:  # then nothing shows which cell is empty
                raise self.error(next(line for line, row in some if len(row) < width), f"a value is missing. {AS_NOTE}")
            yield RowBlock(lines=np.array(lines), columns=(columns + [[""] * len(lines)] * width)[:width])

    def count_rows(self, first_line: int, most: int) -> int:
        """Count the rows from a line on, up to `most`."""
        return sum(1 for _ in islice(self.rows_from(first_line), most))

    def rows_from(self, first_line: int) -> Iterator[tuple[int, list[str]]]:
        return islice(self._rows(), sum(row.line < first_line for row in self.head), None)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        pieces = _pieces(text_stream(self.data, self.encoding), self.name)
        lines = chain.from_iterable(map(self._plain_lines, pieces))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
        try:
            # A lone "" is no empty row: it is how pandas writes a missing value in a single column.
            yield from ((reader.line_num, cells) for cells in reader if any(cells) or len(cells) == 1)
        except csv.Error as error:
            raise self.error(reader.line_num, f"a quote is out of place here, or above ({error}).") from None

    def _plain_lines(self, piece: str) -> list[str]:
        """Return the lines as `csv` takes them. A remark becomes blank, so that the lines keep their numbers."""
        if self.separator == " ":
            piece = piece.replace("\t", " ")
        if "}" in piece:
            piece = _BRACES.sub(r'"\g<0>"', piece)
        lines = piece.split("\n")
        if any(mark in piece for mark in ("#", "%", "`", "sep=")):
            lines = ["" if _REMARK.match(line) or _NAMED_SEPARATOR.match(line) else line for line in lines]
        return [line.strip(" \u00a0\x1a") + "\n" for line in lines]

    def least_rows(self, most: int) -> int:
        """Return a quick lower bound of the rows that are neither empty nor remarks. Counting stops above `most`."""
        return self._runs(most, ends=b"\r\n", stops=b"#%`", counted=bytes(set(range(33, 256)) - set(b',;|"')))

    def least_cells_with_a_weight(self, most: int) -> int:
        """Count the cells that have a digit other than 0, without parsing them. Counting stops above `most`."""
        return self._runs(most, ends=b"\r\n" + self.separator.encode(), stops=b"", counted=b"123456789")

    def _runs(self, most: int, ends: bytes, stops: bytes, counted: bytes) -> int:
        """Count the runs between `ends` in which one of the `counted` bytes comes before any of the `stops`."""
        table = bytes.maketrans(counted + stops + ends, b"x" * len(counted) + b"#" * len(stops) + b"\n" * len(ends))
        others = bytes(set(range(256)) - set(counted + stops + ends))
        marks = b"\n"
        count = 0
        for start in range(0, len(self.data), _PIECE):
            marks = marks[-1:] + self.data[start : start + _PIECE].translate(table, others)
            count += marks.count(b"\nx")
            if count > most:
                break
        return count


def sheet_of(
    name: str, data: bytes, separator: str | None, decimal: DecimalSign | None, may_be_one_column: bool = False
) -> Spreadsheet:
    """Return the sheet in the bytes of a file. Its separator is found unless it is given, as "" for one column."""
    encoding = encoding_of(data, name)
    start = _first_lines(line for piece in _pieces(text_stream(data, encoding), name) for line in piece.split("\n"))
    if separator is None and start and (named := _NAMED_SEPARATOR.match(start[0])):
        separator = named[1]
    if separator is None:
        try:
            lines = [line for line in start if not _REMARK.match(line)]
            separator = separator_of(lines, decimal, may_be_one_column)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    sheet = Spreadsheet(name, data, encoding, separator or ONE_COLUMN, decimal, start)
    if not sheet.head:
        raise InputError(f"{name} is empty.")
    return sheet
