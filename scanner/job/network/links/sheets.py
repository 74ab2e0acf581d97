"""Read the graph in a sheet as a list or as a matrix, and refuse a sheet that may be either."""

from math import isqrt
from pathlib import Path

from scanner import limits
from scanner.errors import InputError
from scanner.files.headings import first_row_in_doubt
from scanner.files.numerals import counts, is_number, is_text, whole_number
from scanner.files.sheets import Spreadsheet, sheet_of
from scanner.job.data_files.sheet_keys import sheet_bytes
from scanner.job.network.links.keys import LinkKeys
from scanner.job.network.links.list_columns import known_table
from scanner.job.network.links.listed import Listed
from scanner.job.network.links.lists import read_list
from scanner.job.network.links.matrices import is_matrix_market, read_matrix, read_matrix_market
from scanner.job.network.links.matrix_shapes import MatrixShape, matrix_shapes
from scanner.models.networks.graphs import check_links

_WIDEST_LIST = 3  # from, to and a weight. A wider list needs headings or `columns`.


def read_links(path: Path, keys: LinkKeys, size: int | None) -> Listed:
    """Read the graph in a file. `size` is the number of nodes, if the job gives it."""
    data = sheet_bytes(path)
    if is_matrix_market(data):
        return read_matrix_market(path.name, data)
    return links_in(sheet_of(path.name, data, keys.separator, keys.decimal), keys, size)


def links_in(sheet: Spreadsheet, keys: LinkKeys, size: int | None) -> Listed:
    if keys.columns and keys.layout == "matrix":
        raise InputError('`columns` are those of a list. Remove them, or layout = "matrix".')
    if keys.columns or keys.layout == "list":
        return read_list(sheet, keys, size)
    _check_cells(sheet)
    shapes = matrix_shapes(sheet, keys.heading)
    if not keys.layout:
        shapes = [shape for shape in shapes if not _is_surely_a_list(shape, keys, size)]
        if not shapes:
            return read_list(sheet, keys, size)
        _refuse_if_also_a_list(sheet, shapes[0])
    if not shapes:
        raise InputError(f"{sheet.name} is no square matrix of numbers, with or without names for rows and columns.")
    if len(shapes) > 1:
        raise first_row_in_doubt(sheet, shapes[0].table.rows[0], "the first row of weights")
    return read_matrix(shapes[0], any_names=keys.nodes == "names")


def _check_cells(sheet: Spreadsheet) -> None:
    """Refuse at once a matrix with too many links. Its names, its diagonal and its titles may have digits too."""
    width = max(len(row.cells) for row in sheet.head)
    if width > isqrt(limits.LINKS):
        check_links(sheet.least_cells_with_a_weight(limits.LINKS + 4 * width) - 4 * width)


def _is_surely_a_list(shape: MatrixShape, keys: LinkKeys, size: int | None) -> bool:
    """Tell whether a sheet that has the shape of a matrix has it only by chance."""
    headings = shape.column_names
    if set(filter(is_text, headings)).isdisjoint(shape.row_names):
        known = known_table(shape.table.sheet)
        if known and not all(len(heading) < 2 for heading in known.headings):  # u, v and w may be nodes
            return True
    if shape.size > _WIDEST_LIST:
        return False
    if size not in (None, shape.size):
        return True
    if headings and not shape.has_row_names and not any(map(is_text, headings)) and keys.heading is None:
        # Any few links of whole numbers have this shape. As a matrix they would have self-links, which need a key.
        has_self_links = any(is_number(cell) and whole_number(cell) != 0 for cell in shape.diagonal())
        return has_self_links and keys.self_links is None and headings != ["0", "1", "2"]
    return False


def _refuse_if_also_a_list(sheet: Spreadsheet, shape: MatrixShape) -> None:
    if shape.size > _WIDEST_LIST:
        return
    names, headings = shape.row_names, shape.column_names
    if names and headings and (set(names) == set(headings) or not counts(names)):
        return
    ends = [shape.table.column(shape.left + index) for index in range(1 if names and not headings else 2)]
    if all(whole_number(cell) is not None for column in ends for cell in column):
        raise InputError(
            f"{sheet.name} may be a matrix of {shape.size} nodes, or a list of links, of which one is "
            f'{sheet.shown(shape.table.rows[-1])}. Add layout = "matrix" or layout = "list" under [network].'
        )
