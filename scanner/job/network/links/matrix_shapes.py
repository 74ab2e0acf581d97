"""Find whether a sheet holds a square matrix, and whether its rows and columns have names."""

from typing import NamedTuple

from scanner.files.headings import SheetTable, below_titles, headed_by, lacks_corner
from scanner.files.numerals import counts, is_missing, is_number, is_text, whole_number
from scanner.files.sheets import Spreadsheet


class MatrixShape(NamedTuple):
    """This is one way to read a sheet as a matrix."""

    table: SheetTable
    left: int  # the column of its first weights
    has_row_names: bool

    @property
    def size(self) -> int:
        return self.table.width - self.left

    @property
    def column_names(self) -> list[str]:
        return self.table.headings[self.left :]

    @property
    def row_names(self) -> list[str]:
        """Return the names of the rows at the start of the sheet."""
        return self.table.column(self.left - 1) if self.has_row_names else []

    def diagonal(self) -> list[str]:
        return [row.cell(self.left + index) for index, row in enumerate(self.table.rows)]

    def is_numeric(self) -> bool:
        """Tell whether its columns hold numbers. In a large matrix, a stray word is a mistake with its own error."""
        enough = any if self.size > 3 else all
        columns = (self.table.column(self.left + index) for index in range(self.size))
        return all(enough(map(is_number, cells[:i] + cells[i + 1 :])) for i, cells in enumerate(columns))


def matrix_shapes(sheet: Spreadsheet, heading: bool | None) -> list[MatrixShape]:
    """Return each way in which the sheet is a square matrix. There are two if its first row may be names."""
    rows = below_titles(sheet)
    if len(rows) < 2:
        return []
    plain = SheetTable(sheet=sheet, rows=rows, headings=[])
    headed = headed_by(sheet, rows[0])
    headed = headed._replace(headings=(headed.headings + [""] * plain.width)[: plain.width])
    left = min(plain.filled(), default=0)
    count = sheet.count_rows(rows[0].line, plain.width + 2)
    shapes = [
        shape
        for table, length in ((plain, count), (headed, count - 1))
        for shape in (MatrixShape(table, left, False), MatrixShape(table, left + 1, True))
        if shape.size == length > 1 and heading in (None, table is headed) and _has_sound_names(shape, heading)
    ]
    shapes = [shape for shape in shapes if shape.is_numeric() or len(sheet.head) < count]
    if len(shapes) == 2 and (is_headed := _is_first_row_names(*shapes)) is not None:
        return [shapes[is_headed]]
    return shapes


def _has_sound_names(shape: MatrixShape, heading: bool | None) -> bool:
    sheet, rows, headings, _ = shape.table
    if not headings and lacks_corner(sheet, rows[0], rows[1:]) and not counts(rows[0].cells[:1]):
        return any(map(is_number, rows[0].cells)) and not shape.has_row_names
    for names in filter(None, [shape.column_names, shape.row_names]):
        if len(set(names)) < len(names) or not all(names):
            return False
        if not all(whole_number(name) is not None or not is_number(name) for name in names):
            return False
    if heading is None and shape.has_row_names != bool(headings):
        names = shape.column_names or shape.row_names  # on one side only, so nothing bears out numbers as names
        return counts(names) or any(map(is_text, names)) or shape.size <= 3
    return True


def _is_first_row_names(plain: MatrixShape, headed: MatrixShape) -> bool | None:
    """Tell whether a square of cells has names in its first row and column, or return None if it may have."""
    corner = plain.diagonal()[0]
    across, down = headed.column_names, headed.row_names
    if headed.table.shifted or is_text(corner):
        return True
    if any(map(is_text, across + down)):
        return not is_number(corner) or all(map(is_text, across + down))
    if not is_number(corner) and (counts(across) or counts(down) or not all(map(is_missing, plain.diagonal()))):
        return True
    return None if set(down) <= set(across) else False
