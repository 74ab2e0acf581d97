"""Define the `[network]` table of a job, and make the graph that it names."""

from collections.abc import Mapping
from math import isqrt, prod
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from scanner import limits
from scanner.errors import InputError, blame
from scanner.job.data_files.sheet_keys import path_of
from scanner.job.network.links.directions import connected
from scanner.job.network.links.keys import LinkKeys
from scanner.job.network.links.listed import Listed, array_of, of_matrix, of_named_rows, of_rows
from scanner.job.network.links.objects import is_frame, is_networkx, of_frame, of_networkx
from scanner.job.network.links.sheets import read_links
from scanner.keys import Integer, Number, Word, fixed_key, integer, validate
from scanner.models.networks.graphs import Connections, complete_graph, lattice, star

_SOURCES = ("graph", "file", "links", "matrix")
# For each key that only some graphs take, those graphs or their keys.
_APPLIES = {
    "reach": ("ring", "line", "grid"),
    "periodic": ("grid",),
    **dict.fromkeys(("directed", "self_links", "rows", "nodes", "layout"), _SOURCES[1:]),
    "columns": ("file", "links"),
    **dict.fromkeys(("heading", "decimal", "separator"), ("file",)),
}


def _sides(value: Any) -> tuple[int, ...]:
    sides = tuple(map(integer, value if isinstance(value, list | tuple) else [value]))
    if len(sides) not in (1, 2) or min(sides) < 1 or not 2 <= prod(sides) <= limits.NODES:
        raise InputError(f"a network has 2 to {limits.NODES:,} nodes. Give their number, or a grid's [rows, columns].")
    return sides


class NetworkTable(LinkKeys):
    size: Annotated[tuple[int, ...], BeforeValidator(_sides)] | None = Field(
        None, description="The number of nodes, or the rows and columns of a grid. A file or a matrix gives its own."
    )
    graph: Annotated[Literal["ring", "line", "grid", "star", "all"] | None, Word] = Field(
        None, description="How the nodes are linked."
    )
    file: Annotated[str, BeforeValidator(str)] | None = Field(
        None, description="A CSV file with a matrix or a list of links, or a file in Matrix Market's format."
    )
    links: Any = Field(None, description="A list of [from, to] or of [from, to, weight].")
    matrix: Any = Field(None, description="A square matrix of weights, as a list of its rows.")
    reach: Integer = Field(1, ge=1, description="The neighbours in each direction, on a ring, a line or a grid.")
    periodic: bool = Field(True, description="Whether a grid wraps round at its edges.")
    names: tuple[str, ...] | None = Field(None, description="The name of each node, in the place of those in a file.")
    spread: Number = Field(0.01, ge=0, description="The share by which each node's start may differ from [initial].")
    seed: Integer = Field(0, ge=0, description="The seed from which those starts are drawn.")

    @property
    def source(self) -> str | None:
        """Return the key that gives the graph, or None if there is none."""
        given = [key for key in _SOURCES if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(f"give the graph in one way, not as both `{given[0]}` and `{given[1]}`.")
        return given[0] if given else None


class NetworkGraph(NamedTuple):
    """This is a job's `[network]`, with the graph that it gives, if it gives one."""

    table: NetworkTable
    graph: Connections | None = None
    names: tuple[str, ...] = ()  # of all nodes, or none. One that only `size` has added is called "".
    file: Path | None = None


def read_network(entries: Any, folder: Path) -> NetworkGraph:
    table = validate(NetworkTable, _with_objects_as_links(entries), "network")
    with blame("network"):
        source = table.source
    for key in sorted(table.model_fields_set & _APPLIES.keys()):
        if (table.graph or source) not in _APPLIES[key]:
            with blame("network", key):
                raise InputError(f"it applies only to: {', '.join(_APPLIES[key])}.")
    if source is None:
        return NetworkGraph(table)
    with blame("network", source):
        listed = None if table.graph else _sized(table, _listed(table, folder))
        graph = connected(listed, table) if listed else _named(table)
    names = table.names or (listed.names if listed else ())
    if table.names and len(names) != graph.size:
        with blame("network", "names"):
            raise InputError(f"there are {graph.size:,} nodes, and {len(names):,} names.")
    file = path_of(table.file, folder).resolve() if table.file else None
    return NetworkGraph(table=table, graph=graph, names=names, file=file)


def _with_objects_as_links(entries: Any) -> Any:
    """Return the table with a DataFrame or a graph of NetworkX's as `links`, if it stands for the table or a graph."""
    if _is_object(entries):
        return {"links": entries}
    if not isinstance(entries, Mapping):
        return entries
    moved = [key for key, entry in entries.items() if fixed_key(key) in ("graph", "file") and _is_object(entry)]
    return {"links" if key in moved and "links" not in entries else key: entry for key, entry in entries.items()}


def _is_object(entry: Any) -> bool:
    return is_frame(entry) or is_networkx(entry)


def _named(table: NetworkTable) -> Connections:
    if not table.size:
        raise InputError("it needs the number of nodes, as in size = 100.")
    size = prod(table.size)
    if table.graph == "grid":
        if len(table.size) == 1 and isqrt(size) ** 2 != size:
            raise InputError(f"{size} nodes make no square. Give size = [rows, columns].")
        return lattice(table.size if table.size[1:] else (isqrt(size),) * 2, table.reach, table.periodic)
    if table.size[1:]:
        raise InputError("only a grid has rows and columns. Give `size` as one number.")
    if table.graph in ("ring", "line"):
        return lattice((size,), table.reach, periodic=table.graph == "ring")
    return star(size) if table.graph == "star" else complete_graph(size)


def _listed(table: NetworkTable, folder: Path) -> Listed:
    size = prod(table.size) if table.size else None
    if table.file is not None:
        return read_links(path_of(table.file, folder), table, size)
    given = table.links if table.matrix is None else table.matrix
    if is_networkx(given):
        return of_networkx(given, table)
    if is_frame(given):
        return of_frame(given, table if table.matrix is None else table.model_copy(update={"layout": "matrix"}), size)
    if table.matrix is not None:
        return of_matrix(given if hasattr(given, "tocsr") else array_of(given))
    if isinstance(given, str):
        raise InputError("these links are too many for a job file. Give the cube that holds them as the job.")
    if table.columns or table.layout == "matrix" or table.rows:
        raise InputError("it is a list of [from, to, weight], so it takes no `columns`, `rows` or other `layout`.")
    is_listed = isinstance(given, list | tuple) and all(isinstance(row, list | tuple) for row in given)
    if is_listed and any(isinstance(node, str) for row in given for node in row[:2]):
        return of_named_rows(given, size, table.nodes)
    return of_rows(rows if (rows := array_of(given)).size else np.zeros((0, 2)), size, table.nodes)


def _sized(table: NetworkTable, listed: Listed) -> Listed:
    size = prod(table.size or [listed.size])
    if listed.size > size or (listed.is_matrix and listed.size != size):
        raise InputError(f"it has {listed.size:,} nodes, and `size` says {size:,}.")
    _sides(size)
    return listed._replace(size=size, names=listed.names and listed.names + ("",) * (size - listed.size))
