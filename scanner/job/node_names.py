"""Give each node the value that stands beside its name."""

from collections.abc import Sequence

import numpy as np

from scanner.errors import InputError, shorten
from scanner.files.numerals import counts, is_text, whole_number
from scanner.job.links.listed import spelled
from scanner.job.value_files import GivenValues

_IN_ORDER = "names = false if the rows are in the order of the nodes"


def names_in(given: GivenValues, size: int) -> tuple[str, ...]:
    """Return the names that a table can lend to a graph that has none."""
    labels = given.labels.get(given.naming or "", [])
    return tuple(labels) if len(labels) == len(set(labels)) == size and all(map(is_text, labels)) else ()


def in_node_order(given: GivenValues, names: Sequence[str], size: int, are_lent: bool) -> np.ndarray:
    """Return the values in the order of the nodes. The nodes' `names` may have been lent by another table."""
    nodes = [spelled(name) for name in names] or [str(node) for node in range(size)]
    columns = {key: [spelled(label) for label in labels] for key, labels in given.labels.items()}
    orders = {key: order for key, labels in columns.items() if (order := _order(labels, nodes, size)) is not None}
    if not orders and are_lent:
        return in_node_order(given, (), size, False) if not _overlaps(columns, nodes) else _unmatched(columns, nodes)
    if not orders:
        is_named = any(map(is_text, nodes)) and any(_could_name(labels) for labels in columns.values())
        must_match = given.is_certain or is_named or (not counts(nodes) and _overlaps(columns, nodes))
        return _unmatched(columns, nodes) if must_match else given.numbers
    first, *others = orders.values()
    are_numbers = not any(map(is_text, nodes))
    if are_numbers and given.naming in orders and all(counts(columns[key]) for key in orders if key != given.naming):
        return given.numbers[orders[str(given.naming)]]
    # Numbers in some other column may be the nodes' own only by chance, as ranks or as the index of a sorted table.
    if any(not np.array_equal(first, other) for other in others) or (are_numbers and np.any(np.diff(first) < 0)):
        raise InputError(
            f"its column {' or '.join(orders)} may name the nodes. Beside `file`, add names = {next(iter(orders))}, or "
            f"{_IN_ORDER}."
        )
    return given.numbers[first]


def _order(labels: list[str], nodes: list[str], size: int) -> np.ndarray | None:
    """Return the row of each node, or None if these labels do not name each node once."""
    rows = {label: row for row, label in enumerate(labels)}
    if len(rows) != size or len(labels) != size:
        return None
    if counts(nodes) and all(label.isdigit() for label in labels):  # each may count from 0 or from 1
        order = np.argsort([whole_number(label) or 0 for label in labels])
        return order if counts([labels[row] for row in order]) else None
    if not rows.keys() >= set(filter(None, nodes)):
        return None
    unlinked = sorted(rows.keys() - set(nodes), reverse=True)  # nodes that only `size` has added
    return np.array([rows[node or unlinked.pop()] for node in nodes])


def _could_name(labels: list[str]) -> bool:
    """Tell whether a column holds words that are mostly distinct, and so are no kinds of nodes."""
    return any(map(is_text, labels)) and len(set(labels)) >= len(labels) - 1


def _overlaps(columns: dict[str, list[str]], nodes: list[str]) -> bool:
    return any(2 * len(set(labels) & set(nodes)) >= min(len(nodes), len(labels)) for labels in columns.values())


def _unmatched(columns: dict[str, list[str]], nodes: list[str]) -> np.ndarray:
    key = max(columns, key=lambda key: (len(set(columns[key]) & set(nodes)), _could_name(columns[key])))
    labels, named = set(columns[key]), set(filter(None, nodes))
    faults = {"no row is called": sorted(named - labels)[:5], "no node is called": sorted(labels - named)[:5]}
    found = ", and ".join(f"{fault} {shorten(', '.join(names), 100)}" for fault, names in faults.items() if names)
    raise InputError(
        f"the names in its column {key} are not those of the nodes: {found or 'one is there twice'}. "
        f"Give each node one row, or add {_IN_ORDER}."
    )
