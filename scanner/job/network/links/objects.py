"""Read the graph in a DataFrame or in a graph of NetworkX's. Neither library is imported for that."""

import csv
from numbers import Integral, Real
from typing import Any

import numpy as np

from scanner.errors import InputError, shorten, suggest
from scanner.files.sheets import sheet_of
from scanner.job.network.links.keys import LinkKeys
from scanner.job.network.links.listed import Listed, check_nodes
from scanner.job.network.links.sheets import links_in
from scanner.models.networks.graphs import check_links


def is_frame(entry: Any) -> bool:
    return hasattr(entry, "iloc") and hasattr(entry, "columns")


def is_networkx(entry: Any) -> bool:
    return hasattr(entry, "is_multigraph") and hasattr(entry, "edges")


def of_frame(frame: Any, keys: LinkKeys, size: int | None) -> Listed:
    """Return the links of a DataFrame, which is read as its CSV file would be."""
    check_links(len(frame))
    sheet = sheet_of("the DataFrame", frame.to_csv(quoting=csv.QUOTE_NONNUMERIC).encode(), ",", ".")
    return links_in(sheet, keys.model_copy(update={"heading": True, "columns": _past_index(frame, keys)}), size)


def _past_index(frame: Any, keys: LinkKeys) -> Any:
    """Return the job's columns as the file has them, in which the index comes first."""
    if not keys.columns:
        return None
    numbers = {key: column for key, column in keys.columns if isinstance(column, int)}
    if numbers and (min(numbers.values()) < 1 or any(isinstance(label, Integral) for label in frame.columns)):
        raise InputError("here a number in `columns` may be a heading, or count from 1. Give each heading as text.")
    return keys.columns.model_copy(update={key: column + frame.index.nlevels for key, column in numbers.items()})


def of_networkx(graph: Any, keys: LinkKeys) -> Listed:
    """Return the links of a graph. Its nodes keep their order, unless they are whole numbers, which are sorted."""
    check_nodes(len(graph))
    check_links(graph.number_of_edges())
    nodes = sorted(graph) if all(isinstance(node, Integral) for node in graph) else list(graph)
    names = tuple(map(str, nodes))
    if len(set(names)) < len(names):
        raise InputError("two of its nodes have the same name as text, such as 1 and '1'. Rename one.")
    numbers = {node: number for number, node in enumerate(nodes)}
    edges = list(graph.edges(data=True))
    ends = np.array([(numbers[source], numbers[target]) for source, target, _ in edges], int).reshape(-1, 2)
    weights = _weights([attributes for *_, attributes in edges], keys)
    listed = Listed(size=len(nodes), sources=ends[:, 0], targets=ends[:, 1], weights=weights, names=names)
    return listed if graph.is_directed() else listed.both_ways()


def _weights(attributes: list[dict[Any, Any]], keys: LinkKeys) -> np.ndarray:
    numeric = {str(key) for edge in attributes for key, value in edge.items() if isinstance(value, Real)}
    if keys.columns is None and numeric and "weight" not in numeric:
        raise InputError(
            f"its edges have numbers called {shorten(', '.join(sorted(numeric)))}, which may or may not be weights. "
            f'Add "columns": {{"weight": "{shorten(min(numeric))}"}} to the network, or "columns": {{}} if each is 1.'
        )
    if keys.columns is None:  # to NetworkX, an edge with no weight weighs 1
        weights = [edge.get("weight", 1) for edge in attributes]
    elif (name := keys.columns.weight) is None:
        weights = [1] * len(attributes)
    elif all(name in edge for edge in attributes):
        weights = [edge[name] for edge in attributes]
    else:
        hint = "" if name in numeric else f" {suggest(str(name), numeric)}"
        raise InputError(f"not all of its edges have the attribute '{shorten(name)}'.{hint}")
    for weight in weights:
        if not isinstance(weight, Real):
            raise InputError(f"the weight {shorten(repr(weight))} is not a number.")
    return np.array(weights, float)
