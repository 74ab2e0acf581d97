"""Read a sheet that holds a matrix. Its rows and columns are matched by their names."""

import io
import re
from collections import defaultdict
from itertools import count

import numpy as np

from scanner.errors import InputError, first_line, shorten
from scanner.files.decoding import encoding_of, text_stream
from scanner.files.numerals import counts, is_missing, is_text
from scanner.job.network.links.listed import AS_NAMES, Listed, check_names, check_nodes, of_matrix, spelled
from scanner.job.network.links.matrix_shapes import MatrixShape
from scanner.models.networks.graphs import check_links

_ZERO = re.compile(r"[-+]?0([.,]0*)?(e[-+]?0+)?|false", re.I)
_MADE_UP = re.compile(r"(.*?)([0-9]+)")
_BY_PROGRAMS = re.compile(r"|V|X|x|Var|Column ?|col_?|\.\.\.")  # as R's V1 and MATLAB's Var1
_MATRIX_MARKET = re.compile(rb"(\xef\xbb\xbf)?%%? ?MatrixMarket", re.I)


def read_matrix(shape: MatrixShape, any_names: bool) -> Listed:
    """Return the links of a matrix. With `any_names`, the names of its nodes are taken without a check."""
    names, rows, columns, weights = _entries(shape)
    if not any_names and any(map(is_text, names)):
        check_names([name for name in names if not name.isdigit()])
    if not any_names and _has_margins(shape.size, rows, columns, weights):
        raise InputError(f"its last row and column sum up the others. Remove them. {AS_NAMES}")
    named = () if names[:1] == ["0"] and counts(names) else tuple(names)
    return Listed(size=shape.size, sources=columns, targets=rows, weights=weights, names=named, is_matrix=True)


def _has_margins(size: int, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> bool:
    """Tell whether the last row holds the sums of the columns, and the last column those of the rows."""
    sides = (rows, columns), (columns, rows)
    rests = [np.bincount(other, np.where(one == size - 1, -weights, weights), size) for one, other in sides]
    return size > 2 and bool(weights.any()) and np.allclose(rests, 0, atol=1e-9 * np.abs(weights).max())


def _entries(shape: MatrixShape) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
    """Return the names of the nodes, and for each cell that is not zero its two nodes and its number."""
    table, sheet = shape.table, shape.table.sheet
    names, lines, found = list[str](), list[int](), list[np.ndarray]()
    places: dict[str, int] = defaultdict(count().__next__)
    for block in sheet.blocks(table.rows[0].line, table.width):
        cells = [cell for column in block.columns[shape.left :] for cell in column]
        zeros = {cell for cell in set(cells) if _ZERO.fullmatch(cell)}
        kept = np.flatnonzero(~np.fromiter(map(zeros.__contains__, cells), bool))
        columns, rows = np.divmod(kept, len(block.lines))
        found.append(np.array([rows + len(lines), columns, [places[cells[index]] for index in kept]], np.int32))
        names += block.columns[shape.left - 1] if shape.has_row_names else []
        lines += block.lines.tolist()
    rows, columns, chosen = np.concatenate(found, axis=1)
    names, order = _matched([spelled(name) for name in names], [spelled(name) for name in shape.column_names])
    columns = columns if order is None else order[columns]
    words = list(places)
    # A missing value on the diagonal means that a node has no link to itself.
    kept = ~((rows == columns) & np.array([is_missing(word) for word in words], bool)[chosen])
    rows, columns, chosen = rows[kept], columns[kept], chosen[kept]
    used, first, chosen = np.unique(chosen, return_index=True, return_inverse=True)
    weights = sheet.numbers([words[place] for place in used], np.array(lines)[rows[first]])
    return names, rows, columns, weights[chosen]


def _is_made_up(names: list[str]) -> bool:
    """Tell whether names only count, as those that a program gives to rows or columns that have none."""
    parts = [_MADE_UP.fullmatch(name) for name in names]
    return all(parts) and len({part[1] for part in parts if part}) == 1 and counts([part[2] for part in parts if part])


def _matched(down: list[str], across: list[str]) -> tuple[list[str], np.ndarray | None]:
    """Return the names of the nodes, and the node of each column if the columns have an order of their own."""
    for names in (down, across):
        if len(set(names)) < len(names):
            raise InputError(f"it names the node '{shorten(next(n for n in names if names.count(n) > 1))}' twice.")
    if not (down and across):
        return down or across, None
    if set(down) == set(across):
        places = {name: place for place, name in enumerate(down)}
        return down, np.array([places[name] for name in across])
    if _is_made_up(across) and (counts(down) or _BY_PROGRAMS.fullmatch(across[0].rstrip("0123456789"))):
        return down, None
    if counts(down):
        return across, None
    only_down = shorten(", ".join(sorted(set(down) - set(across))[:5]), 100)
    only_across = shorten(", ".join(sorted(set(across) - set(down))[:5]), 100)
    raise InputError(
        f"the names of its rows and of its columns differ. Only rows are called {only_down}, and only columns "
        f"{only_across}. Give each node a row and a column of the same name, or list the links as from, to and weight."
    )


def is_matrix_market(data: bytes) -> bool:
    return bool(_MATRIX_MARKET.match(data))


def read_matrix_market(name: str, data: bytes) -> Listed:
    from scipy.io import mminfo, mmread

    text = text_stream(data, encoding_of(data, name)).read().rstrip()
    plain = ("%%" + text.lstrip("% ") + "\n").encode()  # some collections begin with a single %
    try:
        rows, columns, entries, form, field, symmetry = mminfo(io.BytesIO(plain))
        check_nodes(max(rows, columns))
        if form == "coordinate":
            check_links(entries if symmetry == "general" else 2 * entries - rows)
        elif entries > len(plain):  # even the half that a symmetric one holds has a digit and a line end for each
            raise InputError(f"{name} is too short for a matrix of {rows:,} × {columns:,}.")
        # SciPy would stop in silence at a sign that it does not expect, and take 1,5 as 1.
        if odd := re.search(r"^[^%\n]*?[^-+0-9\s%" + (r"]" if field == "integer" else r".eE]"), text, re.M):
            line = text.count("\n", 0, odd.end()) + 1
            raise InputError(f"{name}, line {line}: '{odd[0][-1]}' cannot be part of a number of the kind '{field}'.")
        return of_matrix(mmread(io.BytesIO(plain)))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{name} is not sound Matrix Market: {first_line(error)}") from None
