"""Hold links as they were given, and give their nodes numbers from 0."""

import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scanner import limits
from scanner.errors import InputError, shorten
from scanner.files.headings import SUMMARY
from scanner.files.numerals import AS_NOTE, is_missing, is_number, whole_number
from scanner.models.networks.graphs import check_links

_LARGEST_NUMBER = 2**53  # above it, a label is a code and no count
AS_NAMES = 'If each is a name, add nodes = "names" under [network].'


class Listed(NamedTuple):
    size: int
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    names: tuple[str, ...] = ()  # of the first nodes; there are none where the nodes are numbers from 0
    is_matrix: bool = False  # then the targets are its rows

    def both_ways(self) -> "Listed":
        """Return the links with each also in reverse, apart from those of a node to itself."""
        back = self.sources != self.targets
        return self._replace(
            sources=np.append(self.sources, self.targets[back]),
            targets=np.append(self.targets, self.sources[back]),
            weights=np.append(self.weights, self.weights[back]),
        )


class Numbering(NamedTuple):
    numbers: np.ndarray  # of the nodes, for each of some distinct labels
    size: int
    names: tuple[str, ...] = ()


def spelled(label: str) -> str:
    """Return the one spelling of a node's label, in which 7, 07 and 7.0 are alike."""
    number = whole_number(label)
    return label if number is None else str(number)


def check_nodes(count: int) -> None:
    if count > limits.NODES:
        raise InputError(f"a network has 2 to {limits.NODES:,} nodes, and this has more.")


def of_matrix(matrix: Any) -> Listed:
    """Return the links of an array, or of a sparse matrix of SciPy's."""
    from scipy import sparse

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the matrix must be square, and is {' × '.join(map(str, matrix.shape))}.")
    if np.iscomplexobj(matrix):
        raise InputError("the weights must be real numbers.")
    check_nodes(matrix.shape[0])
    check_links(matrix.nnz if sparse.issparse(matrix) else int(np.count_nonzero(matrix)))
    entries = sparse.coo_array(matrix)
    return Listed(matrix.shape[0], entries.col, entries.row, entries.data.astype(float), is_matrix=True)


def of_rows(rows: np.ndarray, size: int | None, nodes: str | None) -> Listed:
    """Return the links of rows of from, to and perhaps a weight."""
    if rows.ndim != 2 or rows.shape[1] not in (2, 3):
        raise InputError("each link is [from, to] or [from, to, weight].")
    check_links(len(rows))
    ends = rows[:, :2]
    if not np.all((ends >= 0) & (ends % 1 == 0) & (ends < _LARGEST_NUMBER)):
        raise InputError("the nodes of a link must be whole numbers from 0 or 1, or else names.")
    labels, places = np.unique(ends.astype(np.int64).ravel(), return_inverse=True)
    numbering = of_numbers(labels, size, nodes) if len(rows) else Numbering(labels, size or 0)
    sources, targets = numbering.numbers[places].reshape(-1, 2).T
    weights = rows[:, 2] if rows.shape[1] == 3 else np.ones(len(rows))
    return Listed(size=numbering.size, sources=sources, targets=targets, weights=weights, names=numbering.names)


def of_named_rows(rows: Sequence[Sequence[Any]], size: int | None, nodes: str | None) -> Listed:
    """Return the links of rows whose nodes are names."""
    labels = list(dict.fromkeys(str(label) for row in rows for label in row[:2]))
    numbering = of_labels(labels, size, nodes)
    numbers = dict(zip(labels, numbering.numbers.tolist(), strict=True))
    plain = [[*(numbers[str(label)] for label in row[:2]), *row[2:]] for row in rows]
    return of_rows(array_of(plain), numbering.size, "from 0")._replace(names=numbering.names)


def array_of(entry: Any) -> np.ndarray:
    if np.ma.isMaskedArray(entry) and np.ma.is_masked(entry):
        raise InputError("some of its numbers are masked. Fill them in, with 0 where there is no link.")
    try:
        return np.asarray(entry) if np.iscomplexobj(entry) else np.asarray(entry, float)
    except (TypeError, ValueError):
        raise InputError("it must be a list of equally long lists of numbers.") from None


def of_labels(labels: Sequence[str], size: int | None, nodes: str | None) -> Numbering:
    """Give numbers to the labels of a file. Names are numbered as they appear, and numbers keep their order."""
    numbers = [whole_number(label) for label in labels]
    if all(number is not None and number < _LARGEST_NUMBER for number in numbers):
        return of_numbers(np.array(numbers, np.int64), size, nodes)
    if nodes not in (None, "names"):
        raise InputError(f"'{shorten(labels[numbers.index(None) if None in numbers else 0])}' is no number {nodes}.")
    if nodes is None and None in numbers:
        check_names(labels)
    return Numbering(numbers=np.arange(len(labels)), size=len(labels), names=tuple(labels))


def of_numbers(labels: np.ndarray, size: int | None, nodes: str | None) -> Numbering:
    """Give numbers from 0 to nodes that have whole numbers, which may count them or only name them."""
    distinct, ranks = np.unique(labels, return_inverse=True)
    firsts = [first for first in (0, 1) if distinct[0] >= first and (not size or distinct[-1] < size + first)]
    if nodes == "names" or (nodes is None and size == len(distinct) and not firsts):
        return Numbering(numbers=ranks, size=len(distinct), names=tuple(map(str, distinct.tolist())))
    first = int(nodes[-1]) if nodes else _first_number(distinct, size, firsts)
    if distinct[0] < first:
        raise InputError("it has a node 0, so its nodes do not count from 1.")
    count = max(int(distinct[-1]) + 1 - first, size or 0)
    check_nodes(count)
    return Numbering(numbers=labels - first, size=count, names=tuple(map(str, range(1, count + 1))) if first else ())


def _first_number(distinct: np.ndarray, size: int | None, fitting: list[int]) -> int:
    least, greatest = int(distinct[0]), int(distinct[-1])
    count = len(distinct)
    if size and len(fitting) > 1:
        raise InputError(
            f"its nodes run from {least} to {greatest}, so {size:,} nodes may count from 0 or from 1. "
            'Add nodes = "from 0" or nodes = "from 1" under [network].'
        )
    if size:
        return fitting[0] if fitting else min(least, 1)
    if least > 1 or greatest - least >= count:
        raise InputError(
            f"its {count:,} nodes have numbers from {least} to {greatest}, with gaps. If those only name them, add "
            f"size = {count} under [network]. If the other numbers are nodes with no links, add "
            f"size = {greatest + (least == 0)}."
        )
    return least


def check_names(names: Sequence[str]) -> None:
    """Refuse names that are more likely a slip, or a part of the file that is no link."""
    if any(map(is_number, names)):
        odd = next(name for name in names if whole_number(name) is None)
        raise InputError(
            f"some of its nodes are numbers, and '{shorten(odd)}' is no whole number. {AS_NOTE} {AS_NAMES}"
        )
    seen: dict[str, str] = {}
    for name in names:
        if is_missing(name) or SUMMARY.fullmatch(name) or name[0] in "#%":
            raise InputError(f"'{shorten(name)}' may be no node, but a missing value, a sum or a remark. {AS_NAMES}")
        if "\n" in name or any(name.count(opening) != name.count(closing) for opening, closing in ("()", "[]")):
            raise InputError(f"{shorten(repr(name))} seems to be cut or joined at a wrong place. {AS_NAMES}")
        # Single letters are told apart by their case, as in a and A.
        folded = unicodedata.normalize("NFKC", name).casefold().rstrip(".") if len(name) > 2 else name
        if (other := seen.setdefault(folded, name)) != name:
            raise InputError(f"'{shorten(other)}' and '{shorten(name)}' may be one node. Spell them alike. {AS_NAMES}")
