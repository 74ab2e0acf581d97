"""Refuse a list of links in which a row may be no link, or a column may be an index."""

import re
from collections import deque

import numpy as np

from scanner.errors import InputError
from scanner.files.headings import first_row_in_doubt
from scanner.files.numerals import AS_NOTE, is_number, is_text, whole_number
from scanner.job.network.links.keys import LinkKeys
from scanner.job.network.links.list_columns import ListColumns, columns_line, may_be_index
from scanner.job.network.links.listed import AS_NAMES

_UNDIRECTED = re.compile(r"\bundirected\b|^%\s*sym\b", re.I)


def refuse_doubtful_rows(
    columns: ListColumns, keys: LinkKeys, labels: list[str], ends: np.ndarray, weights: np.ndarray
) -> None:
    """Judge a list once it has been read. `ends` has the places in `labels` of the two nodes of each link."""
    if not columns.table.headings and keys.heading is None:
        _refuse_doubtful_first_row(columns, ends)
    if not columns.table.headings and not keys.columns:
        _refuse_doubtful_index(columns, labels, ends, weights)
    if keys.nodes is None:
        _refuse_footer(columns, ends)


def refuse_undirected(columns: ListColumns, keys: LinkKeys) -> None:
    """Refuse a file that calls its links undirected, as Gephi, SNAP and KONECT do, unless the job decides."""
    sheet = columns.table.sheet
    fix = "Add directed = false under [network], or true to pass over that."
    if any(re.match(r"%\s*bip\b", remark) for remark in sheet.remarks()):
        raise InputError(f"{sheet.name} is bipartite, so its two columns count other nodes. Give each its own names.")
    if "directed" in keys.model_fields_set:
        return
    if any(_UNDIRECTED.search(remark) for remark in sheet.remarks()):
        raise InputError(f"{sheet.name} calls its graph undirected. {fix}")
    for row in sheet.head:
        if any(map(_UNDIRECTED.search, row.cells)):
            raise sheet.error(row.line, f"it calls the links undirected. {fix}")


def _refuse_footer(columns: ListColumns, ends: np.ndarray) -> None:
    """Refuse a last row that shares no node with the others, and stands apart or begins as a note does."""
    sheet = columns.table.sheet
    if len(ends) < 3 or np.isin(ends[-1], ends[:-1]).any():
        return
    *above, last = deque(sheet.rows_from(columns.table.rows[0].line), 3)
    is_apart = last[0] - above[1][0] > above[1][0] - above[0][0]
    if is_text(last[1][0].strip()) and (is_apart or re.search(r":( |$)", last[1][0])):
        raise sheet.error(last[0], f"it may be no link. {AS_NOTE} {AS_NAMES}")


def _refuse_doubtful_first_row(columns: ListColumns, ends: np.ndarray) -> None:
    """Refuse a first row that may be headings: words that are no other link's nodes, or the numbers of the columns."""
    table, first = columns.table, columns.table.rows[0]
    if len(ends) == 1:
        return
    recurs = np.isin(ends[0], ends[1:])
    weight = "" if columns.weight is None else first.cell(columns.weight)
    if not is_number(first.cell(columns.source)):
        is_doubtful = not recurs.any() and (not weight or whole_number(weight) is not None)
    else:  # pandas heads columns with 0, 1, 2, and seldom sets them apart with spaces
        numbered = table.sheet.separator != " " and first.cells == [str(index) for index in range(len(first.cells))]
        others = [] if columns.weight is None else table.column(columns.weight)[1:]
        is_odd = not recurs[0] or (ends[1:] == ends[0]).all(axis=1).any()
        is_doubtful = numbered and (is_odd or (bool(others) and not any(map(str.isdigit, others))))
        counted = [whole_number(cell) for cell in first.cells]  # some formats begin with these counts
        is_doubtful |= counted[-1] == len(ends) - 1 and set(counted[:-1]) == {len(np.unique(ends[1:]))}
    if is_doubtful:
        raise first_row_in_doubt(table.sheet, first, "a link")


def _refuse_doubtful_index(columns: ListColumns, labels: list[str], ends: np.ndarray, weights: np.ndarray) -> None:
    """Refuse three columns of which the first may be an index, if the last could be nodes as well as weights."""
    table, source, target, weight = columns
    if weight is None or np.any(weights % 1) or np.all(weights == 1):
        return
    if not may_be_index(table.column(source)) or len(np.unique(ends[:, 0])) < len(ends):
        return
    second, third = {whole_number(labels[place]) for place in ends[:, 1]}, set(weights.astype(int).tolist())
    nodes = second | third
    if second.isdisjoint(third) and nodes not in (set(range(len(nodes))), set(range(1, len(nodes) + 1))):
        return
    raise InputError(
        f"the first column of {table.sheet.name} has no number twice, so it may be an index. Under [network], "
        f"add {columns_line(table, target, weight)} if it is, or else {columns_line(table, source, target, weight)}."
    )
