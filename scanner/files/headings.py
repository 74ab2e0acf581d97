"""Find where the table in a sheet begins, and which of its columns is meant."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import NamedTuple

from scanner.errors import InputError, shorten, suggest
from scanner.files.numerals import counts, holds_a_number, is_number, is_text
from scanner.files.sheets import SheetRow, Spreadsheet

# The labels under which spreadsheets sum up a table, in the languages of our users.
SUMMARY = re.compile(
    r"((grand|sub|row|col|column)[ _]?)?(tota+l[es]?( .*)?|all|sum|summe|somme|suma|mean|average|mittelwert|moyenne"
    r"|(ins)?gesamt\w*|ergebnis|итого|合計):?",
    re.I,
)


class SheetTable(NamedTuple):
    """This is a sheet with a choice of its headings."""

    sheet: Spreadsheet
    rows: list[SheetRow]  # the first ones below the headings
    headings: list[str]  # there may be none
    shifted: bool = False  # the file has no heading for its first column, not even an empty one

    @property
    def width(self) -> int:
        if self.headings:
            return len(self.headings)
        return max((index + 1 for row in self.rows for index, cell in enumerate(row.cells) if cell), default=1)

    def least_rows(self, most: int) -> int:
        """Return a quick lower bound of the table's rows. Counting stops above `most`."""
        above = len(self.sheet.head) - len(self.rows)
        return self.sheet.least_rows(most + above) - above

    def column(self, index: int) -> list[str]:
        return [row.cell(index) for row in self.rows]

    def filled(self) -> list[int]:
        """Return the columns that hold anything."""
        return [index for index in range(self.width) if any(self.column(index))]

    def has_row_names(self) -> bool:
        """Tell whether the first column has no heading, as pandas and R write the names of rows."""
        return len(self.headings) > 1 and not self.headings[0] and bool(self.headings[1]) and any(self.column(0))

    def key(self, index: int) -> str:
        """Return a column as a job names it."""
        heading = self.headings[index] if self.headings else ""
        is_plain = heading.isprintable() and not re.search(r'["\\]', heading) and self.headings.count(heading) == 1
        return f'"{heading}"' if heading and is_plain else str(index + 1)

    def described(self) -> str:
        return shorten(", ".join(map(self.key, self.filled())), 200)

    def indices(self, columns: Sequence[str | int]) -> list[int]:
        """Return the places of columns that are given by their headings, or by their numbers from 1."""
        numbers = [column for column in columns if isinstance(column, int)]
        if self.shifted and numbers and max(numbers) < self.width:
            raise InputError(
                f"the rows of {self.sheet.name} begin with a name that has no heading, so the columns can be counted "
                f"in two ways. Give a heading in place of a number: {shorten(', '.join(self.headings[1:]), 200)}."
            )
        return [self._index(column) for column in columns]

    def _index(self, column: str | int) -> int:
        name = self.sheet.name
        if isinstance(column, int):
            if not 1 <= column <= self.width:
                hint = f' For the heading {column}, write "{column}".' if str(column) in self.headings else ""
                raise InputError(f"{name} has no column {column}. Its columns count from 1 to {self.width}.{hint}")
            return column - 1
        found = places_of(column, self.headings)
        if len(found) > 1:
            raise InputError(f"{name} has two columns '{shorten(column)}'. Give the number of one.")
        if not found:
            raise InputError(
                f"{name} has no column '{shorten(column)}'. {suggest(column, filter(None, self.headings))}"
            )
        return found[0]


def places_of(heading: str, cells: Sequence[str]) -> list[int]:
    """Return the places of a heading. Letter case is ignored, unless a cell has exactly that spelling."""
    spell: Callable[[str], str] = str if heading.strip() in cells else str.casefold
    return [index for index, cell in enumerate(cells) if spell(cell) == spell(heading.strip())]


def below_titles(sheet: Spreadsheet) -> list[SheetRow]:
    """Return the first rows of the table, with any headings but without the titles above them."""
    rows = _without_gaps_above_headings(sheet.head)
    length = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    first = 0
    while first + 1 < len(rows) and _is_title(sheet, rows[first], rows[first + 1 :], length):
        first += 1
    return rows[first:]


def _without_gaps_above_headings(rows: list[SheetRow]) -> list[SheetRow]:
    """Drop the rows that hold only "" above the headings. Below them, such a row is a missing value.

    The headings are taken to be the last row of text before the first number.
    """
    above = takewhile(lambda row: not any(map(is_number, row.cells)), rows)
    last = max((index for index, row in enumerate(above) if is_text(row.cells[0])), default=0)
    return [row for index, row in enumerate(rows) if index >= last or any(row.cells)]


def _is_title(sheet: Spreadsheet, row: SheetRow, below: list[SheetRow], length: int) -> bool:
    """Tell whether a row can be neither the headings nor a part of the table, whose rows have `length` cells."""
    if not is_text(row.cells[0]) or _names_recur(row, below[1:]) or lacks_corner(sheet, row, below):
        return False
    apart = below[0].line > row.line + 1
    if len(row.cells) != length:
        return apart or len(row.cells) == 1 or len(below[0].cells) != length or len(row.cells) != length - 1
    if length == 1:
        return is_text(below[0].cells[0]) and not holds_a_number(below[0].cells[0])
    # Just above a number, a lone word may be the label of a missing value.
    return not any(row.cells[1:]) and (apart or not any(map(is_number, below[0].cells)))


def _names_recur(row: SheetRow, below: list[SheetRow]) -> bool:
    return not set(filter(is_text, row.cells[:2])).isdisjoint(cell for other in below for cell in other.cells)


def lacks_corner(sheet: Spreadsheet, row: SheetRow, below: list[SheetRow]) -> bool:
    """Tell whether a row holds headings as R writes them: one fewer than the cells below, which begin with a name."""
    names = [other.cells[0] for other in below]
    if {len(other.cells) for other in below} != {len(row.cells) + 1} or len(set(names)) < len(names):
        return False
    if not all(names) or not any(other.cells[-1] for other in below):
        return False
    if set(names) <= set(row.cells):
        return True
    quoted = sheet.quotes_first_cells()
    if len(row.cells) == 1:  # which may as well be a title
        return quoted and below[0].line == row.line + 1 and is_number(below[0].cells[1])
    # Between commas, the further cell may also come from a decimal one.
    return quoted or sheet.separator != "," or (counts(names) and not any(map(is_number, below[0].cells[1:3])))


def _heads_numbered_rows(sheet: Spreadsheet, row: SheetRow) -> bool:
    below = [other.cells for other in sheet.head if other.line > row.line]
    is_one_short = set(map(len, below)) == {len(row.cells) + 1}
    return is_one_short and sheet.separator != "," and counts([cells[0] for cells in below])


def with_headings(sheet: Spreadsheet) -> SheetTable:
    """Return the table of a sheet that is known to have headings, of which a lone one may look like a title."""
    first = below_titles(sheet)[0]
    above = [row for row in sheet.head if row.line == first.line - 1 and _heads_numbered_rows(sheet, row)]
    return headed_by(sheet, above[0] if above else first)


def headed_by(sheet: Spreadsheet, row: SheetRow) -> SheetTable:
    """Return the table that has this row as its headings."""
    below = [other for other in sheet.head if other.line > row.line]
    if not below:
        raise InputError(f"{sheet.name} holds nothing below its headings.")
    shifted = lacks_corner(sheet, row, below) or _heads_numbered_rows(sheet, row)
    return SheetTable(sheet=sheet, rows=below, headings=[""] * shifted + row.cells, shifted=shifted)


def table_with(sheet: Spreadsheet, is_heading: Callable[[list[str]], bool]) -> SheetTable | None:
    """Return the table below the first row that `is_heading` accepts. Refuse if data stand above that row."""
    for index, row in enumerate(sheet.head):
        if is_heading(row.cells):
            for above in sheet.head[:index]:
                if is_number(above.cells[0]) or _names_recur(above, sheet.head[index + 1 :]):
                    raise sheet.error(above.line, f"it stands above the headings in line {row.line}. Put those first.")
            return headed_by(sheet, row)
    for remark in sheet.remarks_as_rows():
        if len(remark.cells) == len(sheet.head[0].cells) and is_heading(remark.cells):
            return headed_by(sheet, remark)
    return None


def first_row_in_doubt(sheet: Spreadsheet, row: SheetRow, otherwise: str) -> InputError:
    fix = "Beside `file`, add heading = true or heading = false."
    return sheet.error(row.line, f"{sheet.shown(row)} may name the columns, or be {otherwise}. {fix}")
