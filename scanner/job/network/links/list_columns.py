"""Find the columns of a list of links: by the job's keys, by their headings, or by their only possible order."""

import re
from typing import NamedTuple

from scanner.errors import InputError
from scanner.files.headings import (
    SheetTable,
    below_titles,
    first_row_in_doubt,
    headed_by,
    lacks_corner,
    places_of,
    table_with,
)
from scanner.files.numerals import counts, is_number, is_text
from scanner.files.sheets import Spreadsheet
from scanner.job.network.links.keys import LinkColumns, LinkKeys

_SOURCES = ("from", "source", "src", "origin", "sender", "pre", "node1", "i", "u")
_TARGETS = ("to", "target", "dst", "destination", "receiver", "post", "node2", "j", "v")
_COUNTS = re.compile(r"\W*\d|(false|no)$", re.I)  # a cell that may weigh a link, or deny it
_WEIGHTS = ("weight", "weights", "w", "strength", "value")


class ListColumns(NamedTuple):
    table: SheetTable
    source: int
    target: int
    weight: int | None


def _places(cells: list[str], words: tuple[str, ...]) -> list[int]:
    return [index for index, cell in enumerate(cells) if re.sub(r"[\W_]", "", cell.lower()) in words]


def known_table(sheet: Spreadsheet) -> SheetTable | None:
    """Return the table below headings such as `from` and `to`, unless those words are nodes."""

    def is_heading(cells: list[str]) -> bool:
        sources, targets = _places(cells, _SOURCES), _places(cells, _TARGETS)
        if len(sources) != 1 or len(targets) != 1:
            return False
        words = {cells[sources[0]], cells[targets[0]]}
        is_first = cells in [row.cells for row in below_titles(sheet)[:1]] or all(len(word) > 1 for word in words)
        others = (row.cells for row in sheet.head if row.cells != cells)
        return is_first and all(map(words.isdisjoint, others))

    return table_with(sheet, is_heading)


def list_columns(sheet: Spreadsheet, keys: LinkKeys) -> ListColumns:
    table = _table(sheet, keys)
    if keys.columns:
        return _as_given(table, keys.columns)
    sources, targets = _places(table.headings, _SOURCES), _places(table.headings, _TARGETS)
    if len(sources) == len(targets) == 1:
        _refuse_doubtful_row_names(table, sources[0], targets[0])
        return ListColumns(table, sources[0], targets[0], _weight(table, sources[0], targets[0]))
    filled = table.filled()[table.has_row_names() :]
    if len(filled) < 2:
        raise InputError(f"{sheet.name} has one column, and a link needs two: from and to.")
    if not table.headings and len(filled) <= 3:
        return ListColumns(table, filled[0], filled[1], filled[2] if filled[2:] else None)
    if len(filled) == 2 and (keys.heading or not keys.directed):
        return ListColumns(table, filled[0], filled[1], None)
    lines = [_likely_line(table, filled)]
    if len(filled) > 2 and may_be_index(table.column(filled[0])):
        is_less_likely = len(filled) == 3 and table.headings[filled[0] : filled[0] + 1] != [""]
        lines.insert(is_less_likely, _likely_line(table, filled[1:]))
    raise InputError(
        f"{sheet.name} is no square matrix with a number in each cell, and as a list it does not say which of its "
        f"columns are from and to. They are {table.described()}. Under [network], name them as in {' or '.join(lines)}."
    )


def may_be_index(cells: list[str]) -> bool:
    """Tell whether a column has distinct whole numbers, as a table's index does even after sorting or filtering."""
    return len(set(cells)) == len(cells) and all(map(str.isdecimal, cells))


def _likely_line(table: SheetTable, columns: list[int]) -> str:
    numeric = [index for index in columns[2:] if all(map(is_number, table.column(index)))]
    return columns_line(table, *columns[:2], *numeric[:1])


def _refuse_doubtful_row_names(table: SheetTable, source: int, target: int) -> None:
    """Refuse headings that are one too few, unless only the names of the rows can lack theirs."""
    is_index = counts(table.column(0)) and (is_text(table.rows[0].cell(1)) or table.rows[0].cell(0) == "0")
    if table.shifted and not (table.sheet.quotes_first_cells() or is_index):
        named = _places(table.headings, _WEIGHTS)[:1]
        raise InputError(
            f"the rows of {table.sheet.name} have one more cell than it has headings, as in "
            f"{table.sheet.shown(table.rows[0])}. If the first names the row, add "
            f"{columns_line(table, source, target, *named)} under [network]. Otherwise give each column a heading."
        )


def columns_line(table: SheetTable, *columns: int) -> str:
    """Return the line of a job that names these columns as from, to and perhaps the weight."""
    entries = (f"{key} = {table.key(index)}" for key, index in zip(("from", "to", "weight"), columns, strict=False))
    return f"columns = {{ {', '.join(entries)} }}"


def _as_given(table: SheetTable, columns: LinkColumns) -> ListColumns:
    if columns.source is None or columns.target is None:
        raise InputError(f"`columns` needs both `from` and `to`. The columns are {table.described()}.")
    given = [columns.source, columns.target, *([] if columns.weight is None else [columns.weight])]
    source, target, *weight = indices = table.indices(given)
    if len(set(indices)) < len(indices):
        raise InputError("`columns` names one column twice.")
    return ListColumns(table, source, target, weight[0] if weight else None)


def _weight(table: SheetTable, source: int, target: int) -> int | None:
    """Return the column that is headed as the weight. Any other column of numbers may or may not be meant as one."""
    named = _places(table.headings, _WEIGHTS[:1]) or _places(table.headings, _WEIGHTS)
    if len(named) == 1:
        return named[0]
    is_index = min(source, target) > 0 and (table.has_row_names() or counts(table.column(0)))
    further = [index for index in table.filled() if index not in (source, target) and not (is_index and index == 0)]
    numeric = [index for index in further if any(_COUNTS.match(cell) for cell in table.column(index))]
    if numeric:
        raise InputError(
            f"{table.sheet.name} has numbers in {', '.join(map(table.key, numeric[:8]))}, which may or may not be the "
            f"weights. Under [network], add {columns_line(table, source, target, numeric[0])}, or "
            f"{columns_line(table, source, target)} if each weight is 1."
        )
    return None


def _table(sheet: Spreadsheet, keys: LinkKeys) -> SheetTable:
    rows = below_titles(sheet)
    given = [keys.columns.source, keys.columns.target, keys.columns.weight] if keys.columns else []
    if headings := [column for column in given if isinstance(column, str)]:
        if keys.heading is False:
            raise InputError("with heading = false, `columns` are numbers from 1.")
        found = table_with(sheet, lambda cells: all(places_of(heading, cells) for heading in headings))
        return found or headed_by(sheet, rows[0])
    if keys.heading is not False and (known := known_table(sheet)):
        return known
    plain = SheetTable(sheet=sheet, rows=rows, headings=[])
    is_headed = _is_headed(plain) if keys.heading is None else keys.heading
    return headed_by(sheet, rows[0]) if is_headed else plain


def _is_headed(plain: SheetTable) -> bool:
    """Tell whether the first row is surely no link. If it may be one, that is judged once all nodes are known."""
    first, *below = plain.rows
    if not below:
        return False
    if lacks_corner(plain.sheet, first, below):
        return True
    columns = [plain.column(index) for index in plain.filled()]
    if len(columns) > 2 and not columns[0][0] and all(columns[0][1:]):
        return True
    above_numbers = [column[0] for column in columns if all(map(is_number, column[1:]))]
    if not any(map(is_text, above_numbers)):
        return False
    nodes = {cell for row in below for cell in row.cells}
    if any(map(is_number, first.cells)) or not nodes.isdisjoint(filter(None, first.cells)):
        raise first_row_in_doubt(plain.sheet, first, "a link with a mistake in it")
    return True
