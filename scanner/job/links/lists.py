"""Read a sheet that lists links."""

import re
from collections import defaultdict, deque
from itertools import count

import numpy as np

from scanner import limits
from scanner.errors import InputError
from scanner.files.headings import first_row_in_doubt
from scanner.files.numerals import AS_NOTE, is_number, is_text, whole_number
from scanner.files.sheets import RowBlock, Spreadsheet
from scanner.job.links.keys import LinkKeys
from scanner.job.links.list_columns import ListColumns, columns_line, list_columns, may_be_index
from scanner.job.links.listed import AS_NAMES, Listed, check_nodes, of_labels
from scanner.models.graphs import check_links

_WEIGHT_ATTRIBUTE = re.compile(r"'weight': (?:np\.\w+\()?([^,})]+)")  # as NetworkX writes it, in braces
_UNDIRECTED = re.compile(r"\bundirected\b|^%\s*sym\b", re.I)
_SPELLINGS = 2  # that one node may have, as 7 in one column and 7.0 in the other


def read_list(sheet: Spreadsheet, keys: LinkKeys, size: int | None) -> Listed:
    columns = list_columns(sheet, keys)
    check_links(columns.table.least_rows(limits.LINKS))
    _refuse_undirected(columns, keys)
    labels, ends, weights = _read(columns)
    if not columns.table.headings and keys.heading is None:
        _refuse_doubtful_first_row(columns, ends)
    if not columns.table.headings and not keys.columns:
        _refuse_doubtful_index(columns, labels, ends, weights)
    if keys.nodes is None:
        _refuse_footer(columns, ends)
    numbering = of_labels(labels, size, keys.nodes)
    sources, targets = numbering.numbers[ends].T
    return Listed(size=numbering.size, sources=sources, targets=targets, weights=weights, names=numbering.names)


def _read(columns: ListColumns) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the distinct labels as they appear, the places in them of the two ends of each link, and the weights."""
    table, sheet = columns.table, columns.table.sheet
    places: dict[str, int] = defaultdict(count().__next__)
    weight_places: dict[str, int] = defaultdict(count().__next__)
    ends, weights, lines = list[np.ndarray](), list[np.ndarray](), list[np.ndarray]()
    for block in sheet.blocks(table.rows[0].line, table.width):
        cells = [""] * (2 * len(block.lines))
        cells[::2], cells[1::2] = block.columns[columns.source], block.columns[columns.target]
        if "" in cells:
            raise sheet.error(block.lines[cells.index("") // 2], f"a node is missing. {AS_NOTE}")
        if table.headings and (heading := table.headings[columns.source]) in cells[::2] and is_text(heading):
            _refuse_repeated_headings(columns, block)
        ends.append(np.fromiter(map(places.__getitem__, cells), np.int32))
        check_nodes(len(places) // (_SPELLINGS if is_number(cells[0]) and "." in cells[0] + cells[1] else 1))
        if columns.weight is not None:
            weights.append(np.fromiter(map(weight_places.__getitem__, block.columns[columns.weight]), np.int32))
            lines.append(block.lines)
    pairs = np.concatenate(ends).reshape(-1, 2)
    if columns.weight is None:
        return list(places), pairs, np.ones(len(pairs))
    chosen = np.concatenate(weights)
    first_lines = np.concatenate(lines)[np.unique(chosen, return_index=True)[1]]
    cells = _without_braces(columns, list(weight_places), first_lines)
    return list(places), pairs, sheet.numbers(cells, first_lines)[chosen]


def _refuse_repeated_headings(columns: ListColumns, block: RowBlock) -> None:
    """Refuse the headings among the links, as where two files were joined."""
    ends = columns.source, columns.target
    for line, *cells in zip(block.lines, *(block.columns[end] for end in ends), strict=True):
        if cells == [columns.table.headings[end] for end in ends]:
            raise columns.table.sheet.error(line, "it repeats the headings. Remove it.")


def _without_braces(columns: ListColumns, cells: list[str], lines: np.ndarray) -> list[str]:
    """Return the weights among the attributes that NetworkX writes. It takes a link with none to weigh 1."""
    if not all(cell.startswith("{") for cell in cells):
        return cells
    found = [_WEIGHT_ATTRIBUTE.search(cell) for cell in cells]
    for cell, line in zip(cells, lines, strict=True) if not any(found) else ():
        if re.search(r"': (np\.\w+\()?-?\d", cell):
            raise columns.table.sheet.error(
                line,
                "its numbers are not called 'weight'. Save the links with data=[NAME] for a weight, or add "
                f"{columns_line(columns.table, columns.source, columns.target)} under [network] if each is 1.",
            )
    return [match[1] if match else "1" for match in found]


def _refuse_undirected(columns: ListColumns, keys: LinkKeys) -> None:
    """Refuse a file that calls its links undirected, as Gephi, SNAP and KONECT do, unless the job decides."""
    sheet, fix = columns.table.sheet, "Add directed = false under [network], or true to pass over that."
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
    if columns.weight is None or np.any(weights % 1) or np.all(weights == 1):
        return
    if not may_be_index(columns.table.column(columns.source)) or len(np.unique(ends[:, 0])) < len(ends):
        return
    second, third = {whole_number(labels[place]) for place in ends[:, 1]}, set(weights.astype(int).tolist())
    nodes = second | third
    if second.isdisjoint(third) and nodes not in (set(range(len(nodes))), set(range(1, len(nodes) + 1))):
        return
    table, source, target, weight = columns.table, columns.source, columns.target, columns.weight
    raise InputError(
        f"the first column of {table.sheet.name} has no number twice, so it may be an index. Under [network], "
        f"add {columns_line(table, target, weight)} if it is, or else {columns_line(table, source, target, weight)}."
    )
