"""Write the steps of a network as loops over the nodes, so that the program's length does not depend on their number.

A cell lies in each lane, and all lanes read the same links. The last level of a step and the first of the next are one
pass over the nodes. The first level's messages therefore alternate between two buffers.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Literal

import numpy as np

from scanner_kernels.native.ir.program import DOUBLE, Program, Scalar, Scalars, fma, where
from scanner_kernels.native.ir.verifier import verify
from scanner_kernels.native.rules.arithmetic import rounded
from scanner_kernels.native.rules.arrays import Array, each
from scanner_kernels.native.rules.interpreter import interpret
from scanner_kernels.network.levels import columns_jaxpr, level_jaxpr, read_by
from scanner_kernels.network.memory import Memory, Wiring
from scanner_kernels.network.reductions import Statistics, farthest, orthonormalise
from scanner_kernels.network.runner import NodeMap
from scanner_kernels.settings import own_settings

Task = Literal["advance", "watch", "record", "estimate"]
# If a level reads so few primals, its tangents are multiplied by its Jacobian, much of which is loop-invariant.
_FEW_COLUMNS = 2
_TINY = np.finfo(float).tiny


class _Writer(Memory):
    def __init__(self, node_map: NodeMap, wiring: Wiring, task: Task, tangents: int, values: int) -> None:
        super().__init__(node_map, wiring, rows=1 + tangents)
        self.task = task
        self.last_level = len(node_map.messages)
        self.values = self.read(self.integer(0), values)
        self.inverse_units = [1 / unit for unit in self.read(self.at.units, node_map.states)]
        self.statistics = Statistics(self, None if node_map.circle is None else self.values[node_map.circle])
        self.samples_each_step = task == "estimate" and not node_map.sampled_by_block
        self.reads = [read_by(node_map, level, values) for level in range(self.last_level + 1)]
        # The numbers of a node that a step must store. The others are needed only at the end of a block.
        later = [reads[: node_map.states] for reads in self.reads[1:] or self.reads]
        self.stored = np.tile(np.any(later, axis=0), (self.rows, 1))
        self.jaxpr = cache(partial(level_jaxpr, node_map, tangents=tangents, values=values))
        self.columns_jaxpr = cache(partial(columns_jaxpr, node_map, values=values))

    def level(self, level: int, node: Scalar, state: Array, time: Scalar, side: Scalar) -> Array:
        """Return what a node computes at a level, in a row of primals and a row for each tangent."""
        sent = [self.sent(i, node, side).reshape(self.rows, -1) for i in range(level)]
        inputs = np.hstack([state, *sent, *(self.received(i, node, side) for i in range(level))])
        received = sum(self.map.messages[:level])
        factors = np.array([self.one] * (inputs.shape[1] - received) + [self.common_weight] * received)
        count = self.map.per_node.shape[1]
        node_values = [self.shared(node * count + i, DOUBLE) for i in range(count)]
        others = [np.array(node_values, object), np.array(self.values, object), np.array(time.to(DOUBLE))]
        read = np.flatnonzero(self.reads[level])
        if self.rows > 1 and len(read) <= _FEW_COLUMNS:
            jaxpr = self.columns_jaxpr(level, tuple(read.tolist()))
            ((image, *columns),) = interpret(self.program, jaxpr, [inputs[0], *others])
            tangents = [self._times(columns, factors[read], row[read], len(image)) for row in inputs[1:]]
            return each(rounded, np.array([image, *tangents]))
        inputs = np.vstack([inputs[0], inputs[1:] * factors])
        return each(rounded, *interpret(self.program, self.jaxpr(level), [inputs, *others]))

    def _times(self, columns: Sequence[Scalars], factors: Array, tangent: Array, size: int) -> Scalars:
        """Return the sum of the columns, each times its factor and its entry of the tangent."""
        sums: dict[int, Scalar] = {}
        for column, factor, entry in zip(columns, factors, tangent, strict=True):
            for i, slope in enumerate(column):
                if slope.op != "constant" or slope.data != 0:
                    sums[i] = fma(slope * factor, entry, sums[i]) if i in sums else slope * factor * entry
        return [sums.get(i, self.zero) for i in range(size)]

    def begin_step(self, node: Scalar, state: Array, time: Scalar, store_all: bool = True) -> Array:
        """Store a node's state, or only what the coming step reads of it, and return its first messages."""
        for place in np.flatnonzero(self.stored | store_all).tolist():
            self.write(self.state_row(node) + place, state.flat[place])
        return self.level(0, node, state, time, self.integer(0)) if self.last_level else []

    def step(self, time: Scalar, side: Scalar, totals: Scalars, store_all: bool) -> Scalars:
        """Finish one step, begin the next, and return the new totals of the statistics."""
        for level in range(1, self.last_level):
            self.over_nodes(level, side, lambda i, level=level: (self.level(level, i, self.state(i), time, side), []))
        size = self.map.states
        leading = self.rows * size if self.map.synchronous else 0  # the loop then carries the first node's rows

        def finish_node(node: Scalar, *carried: Scalar) -> tuple[Array, Scalars]:
            after = self.level(self.last_level, node, self.state(node), time, side)
            first = [where(node.equals(0), x, y) for x, y in zip(after.flat, carried[:leading], strict=False)]
            if leading:
                after = np.vstack([np.array(first[:size]), (after - np.array(first).reshape(after.shape))[1:]])
            reduced = self._reduce(node, after[0], carried[leading:])
            return self.begin_step(node, after, time + 1, store_all), [*first, *reduced]

        streamed = {"watch": 1, "record": size}.get(self.task, 0)
        initial = self.statistics.partials(totals) if self.samples_each_step else [self.zero] * streamed
        reduced = self.over_nodes(0, self.at.buffer - side, finish_node, [*[self.zero] * leading, *initial])[leading:]
        if self.samples_each_step:
            return self.statistics.add_steps(reduced, totals, 1)
        self.write(self.at.stream + (time - self.at.time) * streamed, reduced)
        return totals

    def _reduce(self, node: Scalar, state: Scalars, so_far: Scalars) -> Scalars:
        """Add a node to what the task computes over all nodes in each step."""
        if self.task == "watch":
            return [farthest(self, self.inverse_units, node, state, so_far[0])]
        if self.task == "record":
            (weight,) = self.read(self.at.home + node, 1)
            return [fma(weight, x, total) for x, total in zip(state, so_far, strict=True)]
        return self.statistics.add_node(node, state, so_far) if self.samples_each_step else []

    def block(self, number: Scalar, *totals: Scalar) -> Scalars:
        """Write a block of steps, which begins by flushing subnormal numbers, and return the new totals."""
        start = self.at.time + number * self.at.block
        end = start + self.at.block
        estimates = self.task == "estimate"

        def flush_node(node: Scalar, *partials: Scalar) -> tuple[Array, Scalars]:
            state = each(lambda x: where(abs(x) < _TINY, self.zero, x), self.state(node))
            messages = self.begin_step(node, state, start)
            return messages, self.statistics.add_node(node, state[0], partials) if estimates else []

        def step(store_all: bool, time: Scalar, side: Scalar, *before: Scalar) -> Scalars:
            after = self.step(time, side, before, store_all)
            # The state after the last step is left out, since the next block samples it.
            return [self.at.buffer - side, *(where(time + 1 < end, x, y) for x, y in zip(after, before, strict=True))]

        side = self.integer(0)
        partials = self.over_nodes(0, side, flush_node, self.statistics.partials(totals) if estimates else [])
        weight = self.at.block.to(DOUBLE) if self.map.sampled_by_block else 1
        carried: Scalars = [side, *(self.statistics.add_steps(partials, totals, weight) if estimates else ())]
        if not self.stored.all():
            last = where(self.at.block > 0, end - 1, end)
            carried = self.loop(last, partial(step, False), carried, start)
            start = last
        carried = self.loop(end, partial(step, True), carried, start)
        if estimates:
            orthonormalise(self, number)
        return carried[1:]


def network_program(node_map: NodeMap, wiring: Wiring, task: Task, tangents: int, values: int) -> Program:
    """Return the program for one group of cells. It raises Unsupported for an operation that has no rule."""
    size = node_map.states
    initial = [np.inf] * size + [-np.inf] * size + [0] * (size + 1) if task == "estimate" else []
    with own_settings(), np.errstate(all="ignore"):
        writer = _Writer(node_map, wiring, task, tangents, values)
        totals = writer.loop(writer.at.blocks, writer.block, [writer.program.constant(x, DOUBLE) for x in initial])
        writer.write(writer.at.results, totals)
    return verify(writer.program)
