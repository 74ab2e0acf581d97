"""Write the steps of a network as a program with loops over the nodes, so that its length depends on no size.

A cell lies in each lane, and all lanes read the same links. The last level of a step and the first of the next are one
pass over the nodes. The first level's messages therefore alternate between two buffers.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any, Literal, NamedTuple

import numpy as np

from scanner_kernels.native.ir.program import BOOL, DOUBLE, INT, Program, Scalar, fma, sqrt, where
from scanner_kernels.native.ir.verifier import verify
from scanner_kernels.native.rules.arithmetic import ELEMENTWISE, rounded
from scanner_kernels.native.rules.interpreter import interpret
from scanner_kernels.network.levels import columns_jaxpr, level_jaxpr, read_by
from scanner_kernels.network.runs import NodeMap
from scanner_kernels.settings import own_settings

Task = Literal["advance", "watch", "record", "measure"]
Numbers = Sequence[Scalar]
# A level that reads so few numbers takes fewer products by its Jacobian, much of which does not change along an orbit.
_FEW_COLUMNS = 2
_TINY = np.finfo(float).tiny


class Wiring(NamedTuple):
    """This is all of the links that the program depends on."""

    kind: Literal["all", "fixed", "varying"]  # whether each node has `width` links, or some multiple of that
    width: int
    even: bool  # all weights are equal
    tangents_only: bool


class Places(NamedTuple):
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


class _Writer:
    def __init__(self, node_map: NodeMap, wiring: Wiring, task: Task, tangents: int, values: int) -> None:
        self.program, self.map, self.wiring, self.task, self.rows = Program(), node_map, wiring, task, 1 + tangents
        settings = (self.program.value("setting", (), DOUBLE, i).to(INT) for i in range(len(Places._fields)))
        self.at, self.levels = Places(*settings), len(node_map.messages)
        self.values = self.read("group", self.integer(0), values)
        self.inverse_units = [1 / unit for unit in self.read("group", self.at.units, node_map.states)]
        self.circle = None if node_map.circle is None else self.values[node_map.circle]
        self.notes_each_step = task == "measure" and not node_map.glimpsed
        # The numbers of a node that a step must write down. The others are needed only at the end of a block.
        self.reads = [read_by(node_map, level, values) for level in range(self.levels + 1)]
        later = [own[: node_map.states] for own in self.reads[1:] or self.reads]
        self.kept = np.tile(np.any(later, axis=0), (self.rows, 1))
        self.jaxpr = cache(lambda level: level_jaxpr(node_map, level, tangents, values))
        self.by_columns = cache(
            lambda level: columns_jaxpr(node_map, level, np.flatnonzero(self.reads[level]).tolist(), values)
        )

    def integer(self, value: int) -> Scalar:
        return self.program.constant(value, INT)

    def real(self, value: float) -> Scalar:
        return self.program.constant(value, DOUBLE)

    def read(self, memory: str, row: Scalar, count: int) -> list[Scalar]:
        return [self.program.here("peek", (row, self.integer(0)), DOUBLE, (memory, i)) for i in range(count)]

    def write(self, memory: str, row: Scalar, numbers: Any) -> None:
        for i, number in enumerate(np.ravel(numbers)):
            self.program.effects.append(self.program.here("poke", (row, number), BOOL, (memory, i)))

    def shared(self, index: Scalar, dtype: np.dtype) -> Scalar:
        return self.program.value("shared", (index,), dtype)

    def count(self, end: Scalar, body: Callable[..., Numbers], first: Numbers = (), start: Any = 0) -> Numbers:
        """Apply `body(i, *carried)` for each i from `start` up to `end`."""
        begin = start if isinstance(start, Scalar) else self.integer(start)
        return self.program.loop(lambda now: now[0] < end, lambda now: [now[0] + 1, *body(*now)], [begin, *first])[1:]

    def state_row(self, node: Scalar, tangent: Any = 0) -> Scalar:
        return self.at.state + (node * self.rows + tangent) * self.map.states

    def state(self, node: Scalar) -> Any:
        return np.reshape(
            np.array(self.read("group", self.state_row(node), self.rows * self.map.states)), (self.rows, -1)
        )

    def message_row(self, level: int, node: Scalar, side: Scalar) -> Scalar:
        return (self.at.buffer * (level + 1) if level else side) + node * (self.rows * self.map.messages[level])

    def message(self, level: int, node: Scalar, side: Scalar) -> Any:
        """Read a node's messages. Their buffer is kept apart in the address, so that it is added once for all nodes."""
        buffer, count = self.message_row(level, self.integer(0), side), self.rows * self.map.messages[level]
        return np.array(
            [self.program.here("peek", (node * count, buffer), DOUBLE, ("scratch", i)) for i in range(count)]
        )

    def _linked(self, level: int, first: Scalar, side: Scalar, total: Numbers | None) -> Numbers:
        """Add to `total` the messages over the `width` links from `first` on."""
        for link in (first + j for j in range(self.wiring.width)):
            sent = self.message(level, self.shared(self.at.sources + link, INT), side)
            weight = self.shared(self.at.weights + link, DOUBLE)
            if total is None:
                total = list(sent if self.wiring.even else sent * weight)
            else:
                total = [x + y if self.wiring.even else fma(x, weight, y) for x, y in zip(sent, total, strict=True)]
        return total or []

    def received(self, level: int, node: Scalar, side: Scalar) -> Any:
        """Return the means of the neighbours' messages. Their tangents are still to be multiplied by `share`."""
        own, wiring = self.message(level, node, side), self.wiring
        if wiring.kind == "all":  # the sums over all nodes follow the last node's messages
            total = list((self.message(level, self.at.nodes, side) - own) * (1 / (self.at.nodes - 1).to(DOUBLE)))
        elif wiring.kind == "fixed":
            total = list(self._linked(level, node * wiring.width, side, None))
        else:
            start, end = self.shared(node, INT), self.shared(node + 1, INT)
            zeros = [self.real(0)] * len(own)
            total = list(
                self.count(end, lambda i, *now: self._linked(level, i * wiring.width, side, now), zeros, start)
            )
        sums = np.array(total).reshape(self.rows, -1)
        means = own[: sums.shape[1]] if wiring.tangents_only else sums[0] * self.share
        return np.vectorize(rounded, otypes=[object])(np.vstack([means, sums[1:]]))

    @property
    def share(self) -> Scalar:
        """Return the weight that all links have, if they have one."""
        return self.shared(self.at.weights, DOUBLE) if self.wiring.even else self.real(1)

    def level(self, level: int, node: Scalar, state: Any, time: Scalar, side: Scalar) -> Any:
        sent = [self.message(i, node, side).reshape(self.rows, -1) for i in range(level)]
        moving = np.hstack([state, *sent, *(self.received(i, node, side) for i in range(level))])
        received = sum(self.map.messages[:level])
        factors = np.array([self.real(1)] * (moving.shape[1] - received) + [self.share] * received)
        count = self.map.own.shape[1]
        own = [self.shared(node * count + i, DOUBLE) for i in range(count)]
        fixed = [np.array(own, object), np.array(self.values, object), np.array(time.to(DOUBLE))]
        if self.rows > 1 and (read := self.reads[level]).sum() <= _FEW_COLUMNS:
            ((image, *columns),) = interpret(self.program, self.by_columns(level), [moving[0], *fixed])
            result = np.array(
                [image, *(self._times(columns, factors[read], row[read], len(image)) for row in moving[1:])]
            )
        else:
            moving = np.vstack([moving[0], moving[1:] * factors])
            (result,) = interpret(self.program, self.jaxpr(level), [moving, *fixed])
        return np.vectorize(rounded, otypes=[object])(result)

    def _times(self, columns: Sequence[Numbers], factors: Numbers, tangent: Numbers, size: int) -> Numbers:
        """Return the sum of the columns, each times its factor and its entry of the tangent."""
        sums: list[Scalar | None] = [None] * size
        for column, factor, entry in zip(columns, factors, tangent, strict=True):
            for i, (slope, total) in enumerate(zip(column, sums, strict=True)):
                if slope.op != "constant" or slope.data != 0:
                    sums[i] = slope * factor * entry if total is None else fma(slope * factor, entry, total)
        return [self.real(0) if total is None else total for total in sums]

    def sweep(self, level: int | None, side: Scalar, body: Callable[..., Any], first: Numbers = ()) -> Numbers:
        """Pass over the nodes. `body(node, *carried)` gives its messages of this level, and what it carries on."""
        count = self.rows * self.map.messages[level] if level is not None else 0
        sums = [self.real(0)] * count * (self.wiring.kind == "all")

        def one(node: Scalar, *now: Scalar) -> Numbers:
            messages, carried = body(node, *now[len(sums) :])
            if level is not None:
                self.write("scratch", self.message_row(level, node, side), messages)
            return [*(total + x for total, x in zip(now[: len(sums)], np.ravel(messages), strict=False)), *carried]

        last = self.count(self.at.nodes, one, [*sums, *first])
        if level is not None:
            self.write("scratch", self.message_row(level, self.at.nodes, side), last[: len(sums)])
        return last[len(sums) :]

    def opening(self, node: Scalar, state: Any, time: Scalar, whole: bool = True) -> Any:
        """Keep a node's state, or unless it must be `whole` what the next step reads, and return its first messages."""
        for place in np.flatnonzero(self.kept | whole).tolist():
            self.write("group", self.state_row(node) + place, state.flat[place])
        return self.level(0, node, state, time, self.integer(0)) if self.levels else []

    def step(self, time: Scalar, side: Scalar, tally: Numbers, whole: bool) -> Numbers:
        for level in range(1, self.levels):
            self.sweep(level, side, lambda i, level=level: (self.level(level, i, self.state(i), time, side), []))
        size = self.map.states
        leading = self.rows * size * self.map.synchronous

        def last(node: Scalar, *now: Scalar) -> tuple[Any, Numbers]:
            after, first = self.level(self.levels, node, self.state(node), time, side), []
            if leading:
                first = [where(node.equals(0), x, y) for x, y in zip(after.ravel(), now, strict=False)]
                after = np.vstack([np.array(first[:size]), (after - np.reshape(np.array(first), after.shape))[1:]])
            seen = (self._noted if self.notes_each_step else self._seen)(node, after[0], now[leading:])
            return self.opening(node, after, time + 1, whole), [*first, *seen]

        count = {"watch": 1, "record": size}.get(self.task, 0)
        start = [*[self.real(0)] * leading, *(self._unnoted(tally) if self.notes_each_step else [self.real(0)] * count)]
        seen = self.sweep(0 if self.levels else None, self.at.buffer - side, last, start)[leading:]
        if self.task == "measure":
            return self._added(seen, tally, 1) if self.notes_each_step else []
        self.write("group", self.at.stream + (time - self.at.time) * count, seen)
        return []

    def _seen(self, node: Scalar, state: Numbers, now: Numbers) -> Numbers:
        """Add a node to the residual that is watched, or to the sums that are recorded."""
        if self.task in ("advance", "measure"):
            return []
        if self.task == "record":
            (weight,) = self.read("group", self.at.home + node, 1)
            return [fma(weight, x, total) for x, total in zip(state, now, strict=True)]
        home = self.read("group", self.at.home + node * len(state), len(state))
        distances = [abs(x - y) * z for x, y, z in zip(state, home, self.inverse_units, strict=True)]
        for i in self.map.wrapped:
            distances[i] = where(distances[i] > 0.5, 1 - distances[i], distances[i])
        return [reduce(_larger, distances, now[0])]

    def _unnoted(self, tally: Numbers) -> Numbers:
        """Return the range so far, the sums over no nodes, and room for the first node's first state."""
        return [*tally[: 2 * self.map.states], *[self.real(0)] * (self.map.states + 2 + (self.circle is not None))]

    def _noted(self, node: Scalar, state: Numbers, now: Numbers) -> Numbers:
        """Add a node to the ranges and sums. The first state's are about the first node, so synchrony gives zero."""
        size, shift = len(state), where(node.equals(0), state[0], now[-1])
        low, offset = [where(x < y, x, y) for x, y in zip(state, now, strict=False)], state[0] - shift
        terms = [offset, *state[1:]]
        if (circle := self.circle) is not None:
            half = circle * 0.5
            offset = where(offset >= half, offset - circle, where(offset < -half, offset + circle, offset))
            terms.append(offset)
        sums = (x + y for x, y in zip(terms, now[2 * size :], strict=False))
        return *low, *map(_larger, state, now[size:]), *sums, fma(offset, offset, now[-2]), shift

    def _added(self, seen: Numbers, tally: Numbers, steps: Any) -> Numbers:
        """Add what was noted of all the nodes to the tally, for so many steps."""
        (*seen, shift), size, share = seen, self.map.states, 1 / self.at.nodes.to(DOUBLE)
        means = [total * share for total in seen[2 * size :]]
        centre, square = means[0 if self.circle is None else -2], means[-1]
        parts = [means[0] + shift, *means[1:size], sqrt(_larger(square - centre * centre, self.real(0)))]
        return [*seen[: 2 * size], *(x * steps + y for x, y in zip(parts, tally[2 * size :], strict=True))]

    def _over_tangents(self, first: Scalar, second: Scalar, change: Callable[..., Scalar] | None = None) -> Scalar:
        """Return the inner product of two tangents, after the first has been changed with the second's help."""

        def one(node: Scalar, total: Scalar) -> Numbers:
            ours, theirs = (self.read("group", self.state_row(node, i), self.map.states) for i in (first, second))
            if change:
                self.write("group", self.state_row(node, first), list(map(change, ours, theirs)))
            return [total if change else reduce(lambda t, pair: fma(*pair, t), zip(ours, theirs, strict=True), total)]

        return self.count(self.at.nodes, one, [self.real(0)])[0]

    def orthonormalise(self, block: Scalar) -> None:
        """Apply Gram and Schmidt's modified method, and write down the logarithm of each length."""

        def one(i: Scalar) -> Numbers:
            def remove(j: Scalar) -> Numbers:
                share = -self._over_tangents(i, j)
                self._over_tangents(i, j, lambda ours, theirs: fma(share, theirs, ours))
                return []

            self.count(i, remove, start=1)
            length = sqrt(self._over_tangents(i, i))
            factor = where(length > 0, 1 / length, self.real(0))
            self._over_tangents(i, i, lambda ours, _: ours * factor)
            self.write("group", self.at.stream + block * (self.rows - 1) + (i - 1), [ELEMENTWISE["log"](length)])
            return []

        self.count(self.integer(self.rows), one, start=1)

    def block(self, number: Scalar, *tally: Scalar) -> Numbers:
        start, side = self.at.time + number * self.at.block, self.integer(0)

        end, notes = start + self.at.block, self.task == "measure"

        def flushed(node: Scalar, *now: Scalar) -> tuple[Any, Numbers]:
            state = np.array([[where(abs(x) < _TINY, self.real(0), x) for x in row] for row in self.state(node)])
            return self.opening(node, state, start), self._noted(node, state[0], now) if notes else []

        def steps(first: Scalar, last: Scalar, carried: Numbers, whole: bool) -> Numbers:
            def one(time: Scalar, side: Scalar, *now: Scalar) -> Numbers:
                after = self.step(time, side, now, whole) or now
                # The state after the last step is noted by the next block.
                return [self.at.buffer - side, *(where(time + 1 < end, x, y) for x, y in zip(after, now, strict=True))]

            return self.count(last, one, carried, first)

        seen = self.sweep(0 if self.levels else None, side, flushed, self._unnoted(tally) if notes else [])
        weight = self.at.block.to(DOUBLE) if self.map.glimpsed else 1
        carried: Numbers = [side, *(self._added(seen, tally, weight) if notes else ())]
        if not self.kept.all():
            final = where(self.at.block > 0, end - 1, end)
            start, carried = final, steps(start, final, carried, whole=False)
        last = steps(start, end, carried, whole=True)[1:]
        if self.task == "measure":
            self.orthonormalise(number)
        return last


def _larger(a: Scalar, b: Scalar) -> Scalar:
    return where(a > b, a, b)


def network_program(node_map: NodeMap, wiring: Wiring, task: Task, tangents: int, values: int) -> Program:
    """Return the program for one group of cells. It raises Unsupported for an operation that has no rule."""
    with own_settings(), np.errstate(all="ignore"):
        writer, size = _Writer(node_map, wiring, task, tangents, values), node_map.states
        first = [np.inf] * size + [-np.inf] * size + [0] * (size + 1) if task == "measure" else []
        writer.write(
            "group", writer.at.results, writer.count(writer.at.blocks, writer.block, list(map(writer.real, first)))
        )
    return verify(writer.program)
