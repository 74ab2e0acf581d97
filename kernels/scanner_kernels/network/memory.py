"""Lay out the memory of a network's program, and write the operations that read it, write it and loop over it."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from scanner_kernels.native.ir.program import DOUBLE, INT, Program, Scalar, Scalars, fma
from scanner_kernels.native.rules.arithmetic import rounded
from scanner_kernels.native.rules.arrays import Array, each
from scanner_kernels.network.runner import NodeMap


class Wiring(NamedTuple):
    """This is all that the compiled program knows about the links."""

    kind: Literal["all", "fixed", "varying"]  # each node is linked to all others, to `width`, or to a multiple of it
    width: int
    even: bool  # all weights are equal
    tangents_only: bool


class Layout(NamedTuple):
    """These are the settings of a call: counts, and the first row of each array."""

    nodes: Any
    blocks: Any
    block: Any
    time: Any
    # In the memory of a group of cells, after its values:
    units: Any
    results: Any
    state: Any
    home: Any  # or the nodes' weights
    stream: Any
    # In the scratch memory, where each level's buffer has this many rows:
    buffer: Any
    # Among the shared integers and numbers:
    sources: Any
    weights: Any


class Memory:
    """A node's state and messages have `rows`: one of primals, and one for each tangent."""

    def __init__(self, node_map: NodeMap, wiring: Wiring, rows: int) -> None:
        self.program = Program()
        self.map = node_map
        self.wiring = wiring
        self.rows = rows
        self.at = Layout._make(self.program.value("setting", (), DOUBLE, i).to(INT) for i in range(len(Layout._fields)))
        self.zero = self.program.constant(0, DOUBLE)
        self.one = self.program.constant(1, DOUBLE)

    def integer(self, value: int) -> Scalar:
        return self.program.constant(value, INT)

    def read(self, row: Scalar, count: int) -> list[Scalar]:
        """Read some rows of the group's memory."""
        return [self.program.here("load_vector", (row, self.integer(0)), DOUBLE, ("group", i)) for i in range(count)]

    def write(self, row: Scalar, numbers: Any, memory: str = "group") -> None:
        for i, number in enumerate(np.ravel(numbers)):
            self.program.effect("store_vector", (row, number), (memory, i))

    def shared(self, index: Scalar, dtype: np.dtype) -> Scalar:
        return self.program.value("load_shared", (index,), dtype)

    def loop(self, end: Scalar, body: Callable[..., Scalars], initial: Scalars = (), start: Any = 0) -> Scalars:
        """Apply `body(i, *carried)` for each i from `start` up to `end`."""
        initial = [start if isinstance(start, Scalar) else self.integer(start), *initial]
        return self.program.loop(lambda x: x[0] < end, lambda x: [x[0] + 1, *body(*x)], initial)[1:]

    def state_row(self, node: Scalar, tangent: Any = 0) -> Scalar:
        return self.at.state + (node * self.rows + tangent) * self.map.states

    def state(self, node: Scalar) -> Array:
        return np.array(self.read(self.state_row(node), self.rows * self.map.states)).reshape(self.rows, -1)

    def _message_row(self, level: int, node: Scalar, side: Scalar) -> Scalar:
        """Return where a node's messages lie. `side` is the first row of the first level's current buffer."""
        return (self.at.buffer * (level + 1) if level else side) + node * (self.rows * self.map.messages[level])

    def sent(self, level: int, node: Scalar, side: Scalar) -> Array:
        """Read a node's messages. Their buffer is kept apart in the address, so that it is added once for all nodes."""
        buffer = self._message_row(level, self.integer(0), side)
        count = self.rows * self.map.messages[level]
        address = node * count, buffer
        return np.array([self.program.here("load_vector", address, DOUBLE, ("scratch", i)) for i in range(count)])

    def _add_links(self, level: int, first: Scalar, side: Scalar, totals: Scalars) -> Scalars:
        """Add the messages over the `width` links from `first` on to the `totals`, if there are any yet."""
        for link in (first + j for j in range(self.wiring.width)):
            sent = self.sent(level, self.shared(self.at.sources + link, INT), side)
            weight = self.shared(self.at.weights + link, DOUBLE)
            if totals:
                totals = [x + y if self.wiring.even else fma(x, weight, y) for x, y in zip(sent, totals, strict=True)]
            else:
                totals = list(sent if self.wiring.even else sent * weight)
        return totals

    def received(self, level: int, node: Scalar, side: Scalar) -> Array:
        """Return the means of the neighbours' messages. Their tangents still lack the factor `common_weight`."""
        sent = self.sent(level, node, side)
        width = self.wiring.width
        if self.wiring.kind == "all":  # the sums over all nodes follow the last node's messages
            totals = (self.sent(level, self.at.nodes, side) - sent) * (1 / (self.at.nodes - 1).to(DOUBLE))
        elif self.wiring.kind == "fixed":
            totals = self._add_links(level, node * width, side, [])
        else:
            start, end = self.shared(node, INT), self.shared(node + 1, INT)
            zeros = [self.zero] * len(sent)
            totals = self.loop(end, lambda i, *sums: self._add_links(level, i * width, side, sums), zeros, start)
        sums = np.array(totals).reshape(self.rows, -1)
        means = sent[: sums.shape[1]] if self.wiring.tangents_only else sums[0] * self.common_weight
        return each(rounded, np.vstack([means, sums[1:]]))

    @property
    def common_weight(self) -> Scalar:
        """Return the weight of every link if all have the same, and otherwise 1."""
        return self.shared(self.at.weights, DOUBLE) if self.wiring.even else self.one

    def over_nodes(self, level: int, side: Scalar, body: Callable[..., Any], initial: Scalars = ()) -> Scalars:
        """Loop over the nodes. `body(node, *carried)` gives its messages at this level, and what it carries on."""
        sends = level < len(self.map.messages)
        count = self.rows * self.map.messages[level] if sends and self.wiring.kind == "all" else 0  # of sums to keep

        def visit(node: Scalar, *carried: Scalar) -> Scalars:
            messages, updated = body(node, *carried[count:])
            if sends:
                self.write(self._message_row(level, node, side), messages, "scratch")
            return [*(total + x for total, x in zip(carried[:count], np.ravel(messages), strict=False)), *updated]

        final = self.loop(self.at.nodes, visit, [*[self.zero] * count, *initial])
        if sends:
            self.write(self._message_row(level, self.at.nodes, side), final[:count], "scratch")
        return final[count:]
