"""Give each node the value that stands beside its name."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, NoReturn

import numpy as np

from scanner.errors import InputError, shorten
from scanner.files.numerals import counts, is_text
from scanner.job.data_files.value_files import GivenValues
from scanner.job.network.links.listed import spelled

_IN_ORDER = "names = false (or give a list) if the rows are in the order of the nodes"
# Under these headings, numbers are those of nodes. Under any other they may be data, such as ranks.
# "id" counts only as a word of its own, as in plot_id or PlotID, since a column of aphids is data.
_ID = r"(node|vertex|site|patch)?id|.*[ _.-]id|id[ _.-].*|.*(?-i:[a-z]I[Dd])"
_OF_NODES = re.compile(rf'the index|"(node|vertex|site|patch|name|index|number|no|nr|i)\.?"|"({_ID})"', re.I)
Columns = dict[str, list[str]]


class KnownNodes(NamedTuple):
    size: int
    names: Sequence[str]  # there may be none
    are_lent: bool  # the names come from a table of values, and not from the graph
    is_grid: bool


def names_in(given: GivenValues, size: int) -> tuple[str, ...]:
    """Return the names of a table's rows, if they can serve as those of the nodes of a graph that has none."""
    labels = given.labels.get(given.naming or "", [])
    return tuple(labels) if len(labels) == len(set(labels)) == size and all(map(is_text, labels)) else ()


def in_node_order(given: GivenValues, known: KnownNodes) -> np.ndarray:
    """Return the values in the order of the nodes, or refuse if their rows may be meant in another."""
    nodes = [spelled(name) for name in known.names]
    columns = {key: [spelled(label) for label in labels] for key, labels in given.labels.items()}
    has_names = bool(nodes) and not counts(nodes)
    order = _by_name(columns, nodes, given.is_certain, known.are_lent) if has_names else None
    if order is None:
        order = _by_number(columns, known.size, given, may_count=not has_names or given.is_certain)
    if order is None and known.is_grid:
        _refuse_unsorted_coordinates(columns, known.size)
    return given.numbers if order is None else given.numbers[order]


def _by_name(columns: Columns, nodes: list[str], is_certain: bool, are_lent: bool) -> np.ndarray | None:
    """Return the row of each node by the column of its names, or None if no column is meant as that."""
    orders = {key: order for key, labels in columns.items() if (order := _rows_of(labels, nodes)) is not None}
    near = [key for key, labels in columns.items() if key not in orders and _is_near(labels, nodes)]
    if orders:
        first, *others = orders.values()
        if any(not np.array_equal(first, other) for other in others) or any(_is_distinct(columns[x]) for x in near):
            _ask_for_names([*orders, *near])
        return first
    worded = [key for key, labels in columns.items() if _is_distinct(labels) and any(map(is_text, labels))]
    if unmatched := near + (worded if is_certain or (any(map(is_text, nodes)) and not are_lent) else []):
        _refuse_unmatched(unmatched[0], columns[unmatched[0]], nodes)
    return None


def _rows_of(labels: list[str], nodes: list[str]) -> np.ndarray | None:
    """Return the row of each node, or None if these labels do not name each node once."""
    rows = {label: row for row, label in enumerate(labels)}
    if not len(rows) == len(labels) == len(nodes) or not rows.keys() >= set(filter(None, nodes)):
        return None
    unlinked = sorted(rows.keys() - set(nodes), reverse=True)  # nodes that only `size` has added
    return np.array([rows[node or unlinked.pop()] for node in nodes])


def _by_number(columns: Columns, size: int, given: GivenValues, may_count: bool) -> np.ndarray | None:
    """Return the row of each node by a column that counts them from 0 or 1, or None if the rows are in order."""
    numbers = {key: labels for key, labels in columns.items() if all(map(str.isdecimal, labels))}
    orders = {key: np.argsort([int(label) for label in labels]) for key, labels in numbers.items()}
    counting = [key for key, order in orders.items() if counts([numbers[key][row] for row in order])]
    meant = [key for key in numbers if given.is_certain or _OF_NODES.fullmatch(key)]
    for key in (key for key in meant if key not in counting and may_count):
        nodes = [str(node + ("0" not in numbers[key])) for node in range(size)]
        if given.is_certain or _is_near(numbers[key], nodes):
            _refuse_unmatched(key, numbers[key], nodes)
    shuffled = [key for key in counting if not counts(numbers[key])]
    chosen = [key for key in meant if key in counting]
    if len(chosen) == 1 and (may_count or chosen[0] not in shuffled):
        return orders[chosen[0]] if len(given.numbers) == size else None
    if shuffled and (may_count or chosen):
        _ask_for_names(shuffled)
    return None


def _refuse_unsorted_coordinates(columns: Columns, size: int) -> None:
    whole = {key: [int(x) for x in labels] for key, labels in columns.items() if all(map(str.isdecimal, labels))}
    for (first, rows), (second, places) in combinations(whole.items(), 2):
        pairs = list(zip(rows, places, strict=True))
        sides = (len(set(rows)), len(set(places)))
        if min(sides) > 1 and sides[0] * sides[1] == len(set(pairs)) == size and pairs != sorted(pairs):
            raise InputError(
                f"{first} and {second} look like the places in the grid, whose nodes go row by row. Sort the rows "
                f"by those two, or add {_IN_ORDER}."
            )


def _is_distinct(labels: list[str]) -> bool:
    """Tell whether the labels of a column are all different, apart from one possible mistake."""
    return len(set(labels)) >= len(labels) - 1


def _is_near(labels: list[str], nodes: list[str]) -> bool:
    return 2 * len(set(labels) & set(nodes)) >= min(len(nodes), len(labels))


def _ask_for_names(keys: list[str]) -> NoReturn:
    raise InputError(
        f"its column {' or '.join(keys)} may name the nodes. Beside `file`, add names = {keys[0]}, or {_IN_ORDER}."
    )


def _refuse_unmatched(key: str, labels: list[str], nodes: list[str]) -> NoReturn:
    rows, named = set(labels), set(filter(None, nodes))
    faults = {"no row is called": sorted(named - rows)[:5], "no node is called": sorted(rows - named)[:5]}
    found = ", and ".join(f"{fault} {shorten(', '.join(names), 100)}" for fault, names in faults.items() if names)
    raise InputError(
        f"the names in {key if key.startswith('the') else f'its column {key}'} are not those of the nodes: "
        f"{found or 'one is there twice'}. Give each node one row, or add {_IN_ORDER}."
    )
