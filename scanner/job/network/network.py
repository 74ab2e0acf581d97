"""Hold the network of a job: its graph, and what differs from node to node."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from scanner.formula.operations import Expression
from scanner.job.network.table import NetworkTable
from scanner.models.definition import Model
from scanner.models.networks.graphs import Connections

NODE_NAMES = ("node", "degree")  # that the equations of a network may use
LINK_FIELDS = ("link_from", "link_to", "link_weight")  # under which a cube keeps a graph that has no name
NAME_FIELD = "node_name"
_MOST_WRITTEN = 10_000  # links or names in the text of a job
_GIVEN_APART = {"links", "matrix", "names"}


def keys_for_stored(links: np.ndarray) -> dict[str, Any]:
    """Return the keys under which these rows of from, to and weight, with nodes from 0, have only one reading."""
    keys: dict[str, Any] = {"directed": True}
    if len(links) and links[:, :2].min() > 0:
        keys["nodes"] = "from 0"
    if np.any(links[:, 0] == links[:, 1]):
        keys["self_links"] = True
    return keys


@dataclass(frozen=True, eq=False)
class Network:
    """A job's `parameters` and `initial` hold only the means of the values that `own` and `starts` give each node."""

    table: NetworkTable
    shape: tuple[int, ...]
    graph: Connections | None  # None where a Python function takes arrays, and couples them itself
    per_node: Mapping[str, np.ndarray]  # the parameters that have a value for each node
    starts: Mapping[str, np.ndarray]  # likewise
    derived: tuple[str, ...] = ()  # those of `NODE_NAMES` that are in `per_node`
    arrays: tuple[str, ...] = ()  # the states that such a function takes as arrays
    file: Path | None = None
    names: tuple[str, ...] = ()  # of its nodes, if they have any

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def connections(self) -> Connections:
        """Return the graph of a network that has one."""
        assert self.graph
        return self.graph

    @property
    def listed(self) -> np.ndarray | None:
        """Return rows of from, to and weight, or None if the graph has a name or there is none."""
        graph = None if self.table.graph else self.graph
        return None if graph is None else np.column_stack([graph.sources, graph.targets, graph.weights])

    @property
    def nodes_are_alike(self) -> bool:
        return self.graph is not None and not any(map(np.ptp, self.per_node.values()))

    def describe(self) -> str:
        kinds = {"all": "a complete graph", None: "a graph" if self.graph else "a network"}
        sides = " × ".join(f"{side:,}" for side in self.shape)
        return f"{kinds.get(self.table.graph, f'a {self.table.graph}')} of {sides} nodes"

    def after(self, word: str) -> str:
        """Return the description after a word such as " on ", and nothing for a lone map."""
        return self.describe() and word + self.describe()

    def tables(self, as_text: bool = True) -> dict[str, dict[str, Any]]:
        """Return its entries in the tables of a job. Only `as_text` may leave out a long list of links."""
        given = self.table.model_dump(by_alias=True, exclude_unset=True, exclude_none=True, exclude=_GIVEN_APART)
        size = list(self.shape) if self.shape[1:] else self.size
        entries = given | ({"size": size} if self.graph or self.table.size else {})
        if (links := self.listed) is not None:
            entries = {key: entries[key] for key in ("size", "spread", "seed") if key in entries}
            if not as_text or len(links) <= _MOST_WRITTEN:
                rows = [[int(a), int(b), weight] for a, b, weight in links.tolist()] if as_text else links
                entries |= {"links": rows, **keys_for_stored(links)}
            elif self.file:
                entries |= given | {"size": self.size, "file": self.file.as_posix()}
            else:
                entries["links"] = "in the cube"
        if self.names and (not as_text or self.size <= _MOST_WRITTEN):
            entries["names"] = list(self.names)
        return {
            "network": entries if self.graph or given else {"spread": self.table.spread},
            "parameters": {name: values.tolist() for name, values in self.per_node.items() if name not in self.derived},
            "initial": {name: values.reshape(self.shape).tolist() for name, values in self.starts.items()},
        }

    def digest(self) -> str:
        digest = hashlib.sha256(repr((self.shape, self.arrays, self.table.spread, self.table.seed)).encode())
        graph = self.graph
        links = [graph.is_complete, graph.sources, graph.targets, graph.weights] if graph else []
        for name, values in (*enumerate(links), *sorted(self.per_node.items()), *sorted(self.starts.items())):
            digest.update(str(name).encode() + np.asarray(values, "<f8").tobytes())
        return digest.hexdigest()

    def first_states(
        self, model: Model, initial: Mapping[str, Expression], values: np.ndarray, start: np.ndarray
    ) -> np.ndarray:
        """Return the starts as (node, state, cell), from the cells' values and the start of a lone node.

        `initial` holds the formulas of those states whose start is no axis.
        """
        known = dict(zip(model.parameters, values, strict=False)) | {
            name: x[:, None] for name, x in self.per_node.items()
        }
        shares = 2 * np.random.default_rng(self.table.seed).random((len(model.states), self.size, 1)) - 1
        states = np.empty((self.size, len(model.states), start.shape[1]))
        for i, name in enumerate(model.states):
            formula = initial.get(name)
            leader = model.states.index(model.lags[name]) if name in model.lags else None
            if name in self.starts:
                states[:, i] = self.starts[name][:, None]
            elif formula and "node" in self.derived and "node" in formula.names:
                states[:, i] = formula.evaluate(known)
            elif not formula and leader is not None and np.array_equal(start[i], start[leader]):
                states[:, i] = states[:, leader]
            else:
                spread = self.table.spread * (bool(self.graph) or name in self.arrays)
                states[:, i] = (formula.evaluate(known) if formula else start[i]) * (1 + spread * shares[i])
        return states


class _NoNetwork(Network):
    """A lone map is its own only node. This has nothing to describe or to store."""

    def describe(self) -> str:
        return ""

    def tables(self, as_text: bool = True) -> dict[str, dict[str, Any]]:
        return {}

    def first_states(
        self, model: Model, initial: Mapping[str, Expression], values: np.ndarray, start: np.ndarray
    ) -> np.ndarray:
        return start[None]


NO_NETWORK = _NoNetwork(table=NetworkTable(), shape=(), graph=None, per_node={}, starts={})
