"""Refuse a long list that is past a limit, in a fraction of the time that reading it with care takes.

NumPy's parser gives a hash of each node. Equal hashes can only lower a count, so no list within the limits is refused.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from scanner import limits
from scanner.files.decoding import text_stream
from scanner.files.numerals import is_number
from scanner.job.network.links.list_columns import ListColumns
from scanner.job.network.links.listed import check_nodes
from scanner.models.networks.graphs import check_links

_ROWS = 2**18  # that are parsed at once
_WORDS = 4  # of eight bytes each, from the start of a name, that make its hash
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with well-mixed bits


def check_size(columns: ListColumns, is_directed: bool) -> None:
    rows = columns.table.least_rows(limits.LINKS)
    check_links(rows)
    if 2 * rows <= limits.NODES:
        return
    parts = []
    nodes = np.zeros(0, np.uint64)
    for ends in _hashed_ends(columns):
        parts.append(ends)
        nodes = _distinct(np.append(nodes, ends))
        check_nodes(len(nodes))
    if not is_directed and 2 * rows > limits.LINKS and sum(map(len, parts)) == rows:
        sources, targets = np.concatenate(parts).T
        forth, back = _distinct(sources * _MIXER + targets), _distinct(targets * _MIXER + sources)
        if not np.array_equal(forth, back):  # then each link is added in reverse too
            check_links(2 * int(np.count_nonzero(sources != targets)))


def _distinct(hashes: np.ndarray) -> np.ndarray:
    """Return the distinct hashes by sorting, which for millions of them is many times as quick as np.unique."""
    ordered = np.sort(hashes)
    return np.delete(ordered, np.flatnonzero(ordered[1:] == ordered[:-1]))


def _hashed_ends(columns: ListColumns) -> Iterator[np.ndarray]:
    """Yield rows of the hashes of from and to, as far as the file is plain enough for NumPy."""
    table, sheet = columns.table, columns.table.sheet
    ends = columns.source, columns.target
    first = [cell for end in ends for cell in table.column(end)]
    kind = np.int64 if all(map(str.isdecimal, first)) else float if all(map(is_number, first)) else f"S{8 * _WORDS}"
    lines = islice(text_stream(sheet.data, sheet.encoding), table.rows[0].line - 1, None)
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # the careful reader says what is wrong
        while True:
            cells = np.loadtxt(
                islice(lines, _ROWS),
                kind,
                delimiter=None if sheet.separator == " " else sheet.separator,
                quotechar='"',
                usecols=ends,
                ndmin=2,
            )
            if not len(cells):
                return
            cells = _named_links(cells) if cells.dtype.kind == "S" else cells
            yield _hashes(cells.view(np.uint64).reshape(len(cells), 2, cells.itemsize // 8))


def _named_links(cells: np.ndarray) -> np.ndarray:
    """Return the rows that are neither empty nor remarks, with no spaces round their names."""
    names = np.strings.strip(cells)
    return names[~np.isin(names[:, 0].astype("S1"), [b"", b"%", b"`"])]


def _hashes(words: np.ndarray) -> np.ndarray:
    hashes = np.zeros(words.shape[:2], np.uint64)
    for word in np.moveaxis(words, -1, 0):
        hashes = (hashes ^ word ^ (word >> np.uint64(32))) * _MIXER
    return hashes
