"""Read a sheet that lists links."""

import re
from collections import defaultdict
from itertools import count

import numpy as np

from scanner.files.numerals import AS_NOTE, is_number, is_text
from scanner.files.sheets import RowBlock, Spreadsheet
from scanner.job.network.links.keys import LinkKeys
from scanner.job.network.links.list_columns import ListColumns, columns_line, list_columns
from scanner.job.network.links.list_doubts import refuse_doubtful_rows, refuse_undirected
from scanner.job.network.links.listed import Listed, check_nodes, of_labels
from scanner.job.network.links.long_lists import check_size

_WEIGHT_ATTRIBUTE = re.compile(r"'weight': (?:np\.\w+\()?([^,})]+)")  # as NetworkX writes it, in braces
_SPELLINGS = 2  # that one node may have, as 7 in one column and 7.0 in the other


def read_list(sheet: Spreadsheet, keys: LinkKeys, size: int | None) -> Listed:
    columns = list_columns(sheet, keys)
    check_size(columns, keys.directed)
    refuse_undirected(columns, keys)
    labels, ends, weights = _read(columns)
    refuse_doubtful_rows(columns, keys, labels, ends, weights)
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
    numeric = (line for cell, line in zip(cells, lines, strict=True) if re.search(r"': (np\.\w+\()?-?\d", cell))
    if not any(found) and (line := next(numeric, None)) is not None:
        raise columns.table.sheet.error(
            line,
            "its numbers are not called 'weight'. Save the links with data=[NAME] for a weight, or add "
            f"{columns_line(columns.table, columns.source, columns.target)} under [network] if each is 1.",
        )
    return [match[1] if match else "1" for match in found]
