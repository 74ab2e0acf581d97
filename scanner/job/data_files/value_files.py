"""Read a column of values from a sheet."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from scanner.console import warn
from scanner.errors import InputError, shorten
from scanner.files.headings import (
    SUMMARY,
    SheetTable,
    below_titles,
    first_row_in_doubt,
    headed_by,
    places_of,
    table_with,
    with_headings,
)
from scanner.files.numerals import AS_NOTE, holds_a_number, is_missing, is_number, is_text, whole_number
from scanner.files.sheets import SheetRow, Spreadsheet, sheet_of
from scanner.job.data_files.sheet_keys import Column, SheetKeys, path_of, sheet_bytes

_YEARS = range(1700, 2200)
_MOST_LABELS = 16  # the first columns, in which the names of the rows are sought


class ColumnTable(SheetKeys):
    file: Annotated[str, BeforeValidator(str)] = Field(description="A CSV file, taken from the job file's folder.")
    column: Column | None = Field(
        None, description="The column's heading, or its number from 1. A file with one column needs none."
    )
    names: Literal[False] | Column | None = Field(
        None, description="The column that names the nodes, or false to give them the values in the file's order."
    )
    totals: Literal[False] | None = Field(None, description="False, if a row only looks like one of totals.")


class GivenValues(NamedTuple):
    """These are the values of one entry of a job, with what may name their rows."""

    numbers: np.ndarray
    labels: Mapping[str, list[str]] = {}  # the other columns, each under the key by which a job would name it
    naming: str | None = None  # the key of the column that names the rows: the job's choice, or else the first
    is_certain: bool = False  # the job has named that column
    file: Path | None = None


def read_column(keys: ColumnTable, folder: Path, most: int) -> GivenValues:
    """Return the values in a column of a file, which may have `most` of them."""
    path = path_of(keys.file, folder)
    may_be_one_column = not isinstance(keys.column, int) or keys.column == 1
    sheet = sheet_of(path.name, sheet_bytes(path), keys.separator, keys.decimal, may_be_one_column)
    table = _table(sheet, keys)
    index = _chosen(table, keys.column)
    if not table.headings and keys.heading is None:
        _refuse_doubtful_rows(table, keys)
    _check_count(sheet, table.least_rows(most), most)
    others = _label_columns(table, index, keys.names)
    lines: list[int] = []
    columns = {column: list[str]() for column in {*range(min(index, _MOST_LABELS)), index, *others}}
    for block in sheet.blocks(table.rows[0].line, table.width):
        lines += block.lines.tolist()
        _check_count(sheet, len(lines), most)
        for column, cells in columns.items():
            cells += block.columns[column]
    numbers = sheet.numbers(columns[index], lines)
    if keys.totals is None:
        _refuse_summary(sheet, numbers, lines, [cells for column, cells in columns.items() if column < index])
    _warn_of_gaps(table, lines)
    is_certain = bool(keys.names)
    first = next((column for column in others if is_certain or not (column == 0 and table.has_row_names())), None)
    return GivenValues(
        numbers=numbers,
        labels={table.key(column): columns[column] for column in others},
        naming=table.key(first) if first is not None and (is_certain or first < index) else None,
        is_certain=is_certain,
        file=path.resolve(),
    )


def _check_count(sheet: Spreadsheet, count: int, most: int) -> None:
    if count > most:
        raise InputError(f"a table has 1 to {most:,} values, and {sheet.name} has more.")


def _label_columns(table: SheetTable, values: int, names: str | int | None) -> list[int]:
    if names is None:
        return [column for column in table.filled()[:_MOST_LABELS] if column != values]
    return [] if names is False else table.indices([names])


def _table(sheet: Spreadsheet, keys: ColumnTable) -> SheetTable:
    """Return the table in a sheet, or refuse if its first row may hold either headings or values."""
    rows, column = below_titles(sheet), keys.column
    if isinstance(column, str):
        if keys.heading is False:
            raise InputError("with heading = false, `column` is a number from 1.")
        return table_with(sheet, lambda cells: bool(places_of(column, cells))) or with_headings(sheet)
    plain = SheetTable(sheet=sheet, rows=rows, headings=[])
    if keys.heading is not None:
        return with_headings(sheet) if keys.heading else plain
    cells = [cell for cell in rows[0].cells if cell]
    if len(rows) > 1 and _may_be_numbered_headings(rows[0], rows[1:]):
        raise first_row_in_doubt(sheet, rows[0], "the first values")
    if not cells or is_missing(cell := rows[0].cell(column - 1) if column else cells[-1]) or is_number(cell):
        is_heading = bool(cells) and all(map(is_text, cells)) and len(rows[0].cells) < plain.width
        return headed_by(sheet, rows[0]) if is_heading else plain
    if holds_a_number(cell) or not all(map(is_text, cells)):
        raise first_row_in_doubt(sheet, rows[0], "values, of which one is no number")
    return headed_by(sheet, rows[0])


def _may_be_numbered_headings(first: SheetRow, below: list[SheetRow]) -> bool:
    """Tell whether the numbers in a first row may be headings: years, or the numbers of the columns."""
    numbers = [whole_number(cell) for cell in first.cells if is_number(cell)]
    if not numbers or numbers[0] is None:
        return False
    if any(is_number(y) and not is_number(x) for x, y in zip(first.cells, below[0].cells, strict=False)):
        return True
    if all(number in _YEARS for number in numbers if number is not None) and None not in numbers:
        return not all(whole_number(cell) in _YEARS for row in below for cell in row.cells if is_number(cell))
    # Two values often differ by one. Three seldom count up, unless they are headings.
    count_up = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return count_up and (numbers[0] == 0 or min(len(numbers) + 1, len(first.cells)) > 2)


def _refuse_doubtful_rows(table: SheetTable, keys: ColumnTable) -> None:
    """Refuse a table with no headings if its first rows may be notes, or if its commas may be decimal."""
    sheet, first = table.sheet, table.rows[0]
    if table.width > 1 and is_text(first.cells[0]) and is_number(table.rows[-1].cells[0]):
        raise sheet.error(first.line, f"it begins with a word, and the last rows with a number. {AS_NOTE}")
    is_split = sheet.separator == "," and all(is_number(",".join(row.cells)) for row in table.rows)
    if keys.column == 1 and is_split and keys.separator is None and keys.decimal is None:
        fix = 'Beside `file`, add decimal = "," for the first, or separator = "," for the second.'
        raise sheet.error(first.line, f"{sheet.shown(first)} may be one number or two. {fix}")


def _chosen(table: SheetTable, column: str | int | None) -> int:
    if column is not None:
        return table.indices([column])[0]
    filled = table.filled()[table.has_row_names() :]
    if len(filled) > 1:
        may_be_decimal = table.sheet.separator == "," and not table.headings
        decimal = ' If its commas are decimal, add decimal = ",".' if may_be_decimal else ""
        raise InputError(
            f"{table.sheet.name} has {len(filled)} columns: {table.described()}. "
            f"Beside `file`, add the one that is meant, as in column = {table.key(filled[-1])}.{decimal}"
        )
    return filled[0] if filled else table.width - 1


def _warn_of_gaps(table: SheetTable, lines: list[int]) -> None:
    """Warn of an empty row among the values, since a spreadsheet may write one for a value that is missing."""
    above = [row.line for row in table.sheet.head if table.headings and row.line < lines[0]][-1:]
    numbers = np.array(above + lines)
    if len(gaps := numbers[:-1][np.diff(numbers) > 1]):
        warn(f"{table.sheet.name}, line {gaps[0] + 1} is empty or a remark, and is not counted as a value.")


def _refuse_summary(sheet: Spreadsheet, numbers: np.ndarray, lines: list[int], labels: list[list[str]]) -> None:
    """Refuse a row that sums up the others, and so is no value. `labels` are the columns before the values."""
    found = [index for column in labels for index, label in enumerate(column) if SUMMARY.fullmatch(label)]
    if _last_sums_up(numbers, lines, labels):
        found.append(len(numbers) - 1)
    if found:
        index = found[0]
        what = next((f"'{shorten(column[index])}'" for column in labels if column[index]), f"{numbers[index]:g}")
        fix = "Remove that row, or add totals = false beside `file` if it is a value."
        raise sheet.error(lines[index], f"{what} seems to sum up the other rows. {fix}")


def _last_sums_up(numbers: np.ndarray, lines: list[int], labels: list[list[str]]) -> bool:
    """Tell whether the last value is the sum or the mean of the others, and its row also looks unlike theirs."""
    if len(numbers) < 3 or not np.ptp(numbers):
        return False
    is_sum, is_mean = np.isclose(numbers[-1], [numbers[:-1].sum(), numbers[:-1].mean()], 1e-9, 0)
    steps = np.diff(lines)
    is_unlike = any(all(map(kind, rest)) and not kind(last) for *rest, last in labels for kind in (bool, is_number))
    is_worded = len(numbers) > 3 and any(is_text(cells[-1]) for cells in labels)
    return bool(((is_sum or is_mean) and (is_unlike or steps[-1] > steps[:-1].max())) or (is_sum and is_worded))
