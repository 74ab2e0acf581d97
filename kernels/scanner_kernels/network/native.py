"""Compile the program of a network for the processor, and run it on groups of cells."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from math import prod

import numpy as np

from scanner_kernels.native.cpu import machine_code, stack
from scanner_kernels.native.ir.program import DOUBLE, INT, Program, Scalar
from scanner_kernels.native.llvm.emit import Body, Lanes, Module, read_setting
from scanner_kernels.native.llvm.instructions import type_of
from scanner_kernels.network.program import Places, Task, Wiring
from scanner_kernels.network.runs import FLUSHED_AFTER, Links, Measured, NodeMap, Position

_UNROLLED = 8  # links of a node, up to which they are written out
_CHUNK = 2  # links in a pass of the loop that serves other graphs
_ALIGNMENT = 64  # bytes
_APART = 5  # rows between two buffers, so that they do not push each other out of the cache
_DRIVER = """
@buffers = global i64 0

define void @run(ptr %memory, i64 %rows, ptr %scratch, i64 %groups, ptr %settings, ptr %integers, ptr %numbers)
    nounwind "stackrealign" {attributes} {{
entry:
  br label %next
next:
  %i = phi i64 [0, %entry], [%i.next, %next]
  %row = mul i64 %i, %rows
  %group = getelementptr {vector}, ptr %memory, i64 %row
  call void @stage(ptr %group, ptr %scratch, ptr %settings, ptr %integers, ptr %numbers)
  %i.next = add i64 %i, 1
  %more = icmp slt i64 %i.next, %groups
  br i1 %more, label %next, label %end
end:
  ret void
}}

define internal void @stage(ptr noalias %group, ptr noalias %scratch, ptr noalias %settings, ptr noalias %integers,
    ptr noalias %numbers) noinline nounwind "no-realign-stack" {attributes} {{
{body}
  ret void
}}

!llvm.module.flags = !{{!2}}
!2 = !{{i32 1, !"override-stack-alignment", i32 64}}
"""


def _address(body: Body, value: Scalar, rows: Sequence[Scalar]) -> str:
    """Return the address of a row, which is the sum of `rows` and of the operation's offset."""
    (memory, offset), vector = value.data, type_of(DOUBLE, body.width)
    place = f"%{memory}"
    for row in (*(body.name(row, 0) for row in reversed(rows)), offset):
        place = body.new(f"getelementptr {vector}, ptr {place}, i64 {row}")
    return place


def _peek(body: Body, value: Scalar, _: int) -> str:
    return f"load {type_of(DOUBLE, body.width)}, ptr {_address(body, value, value.args)}"


def _poke(body: Body, value: Scalar, _: int) -> None:
    place = _address(body, value, value.args[:1])
    body.lines.append(f"store {type_of(DOUBLE, body.width)} {body.vector(value.args[1], 0)}, ptr {place}")


def _shared(body: Body, value: Scalar, _: int) -> str:
    """Load a number that all cells share. Those of nodes and links take 32 bits, since large graphs wait for memory."""
    kind, memory = ("i32", "%integers") if value.dtype == INT else ("double", "%numbers")
    load = f"load {kind}, ptr {body.new(f'getelementptr {kind}, ptr {memory}, i64 {body.name(value.args[0], 0)}')}"
    return f"zext i32 {body.new(load)} to i64" if value.dtype == INT else load


def network_source(program: Program, width: int) -> str:
    """Return a network's program in LLVM's language, for vectors of `width` cells."""
    module = Module(lanes := Lanes(width=width, copies=1, broadcasts=width > 4))
    body = Body(
        module, lanes, program.effects, {"peek": _peek, "poke": _poke, "shared": _shared, "setting": read_setting}
    )
    body.lines.append(stack.RECORD_FRAME)
    module.declared.add(stack.DECLARATION)
    body.items(program.root.items, body.everywhere)
    return (
        _DRIVER.format(vector=type_of(DOUBLE, width), attributes=machine_code.WIDE_VECTORS, body=body.text())
        + module.text()
    )


def wiring_of(links: Links) -> tuple[Wiring, Links]:
    """Return how the program reads these links, and the links as it needs them."""
    if links.starts is None:
        return Wiring(kind="all", width=0, even=False, tangents_only=False), links
    most = int(np.diff(links.starts).max())
    width = most if most <= _UNROLLED and links.size * most <= 2 * links.starts[-1] else 0
    padded = links.padded(width or _CHUNK)
    even = len(np.unique(np.asarray(padded.weights))) == 1
    return Wiring("fixed" if width else "varying", width or _CHUNK, even, links.tangents_only), padded


def _aligned(*shape: int) -> np.ndarray:
    size = int(np.prod(shape))
    raw = np.zeros(size + _ALIGNMENT // 8)
    return raw[-raw.ctypes.data % _ALIGNMENT // 8 :][:size].reshape(shape)


class NativeRunner:
    """`compiled` gives the machine code for a task and a number of tangents."""

    def __init__(
        self, node_map: NodeMap, width: int, compiled: Callable[[Wiring, Task, int], machine_code.Loaded]
    ) -> None:
        self.map, self.width, self.compiled = node_map, width, compiled
        self.wiring, self.links = wiring_of(node_map.links)

    @cached_property
    def _shared(self) -> tuple[np.ndarray, np.ndarray]:
        links, own = self.links, self.map.own.ravel()
        if links.starts is None or links.sources is None or links.weights is None:
            return np.zeros(1, np.int32), np.append(own, 0.0)
        integers = np.append(links.starts // self.wiring.width, links.sources).astype(np.int32)
        return integers, np.append(own, links.weights)

    def _put(self, target: np.ndarray, part: np.ndarray) -> None:
        """Write (…, cell) straight into memory of (group, …, lane). The last group repeats its last cell."""
        whole, rest = divmod(part.shape[-1], self.width)
        if whole:
            groups = part[..., : whole * self.width].reshape(*part.shape[:-1], whole, self.width)
            target[:whole] = groups.transpose(part.ndim - 1, *range(part.ndim - 1), part.ndim)
        if rest:
            target[whole, ..., :rest] = part[..., -rest:]
            target[whole, ..., rest:] = part[..., -1:]

    def _enter(self, task: Task, at: Position, memory: np.ndarray, edges: list[int], counts: tuple[int, ...]) -> None:
        """Run a task in its groups' memory. `counts` are those of the tangents, the blocks and a block's steps."""
        nodes = len(at.state)
        tangents, blocks, block = counts
        buffer = (nodes + 1) * (1 + tangents) * max(self.map.messages, default=0) + _APART
        places = Places._make([nodes, blocks, block, at.time, *edges[:-1], buffer, nodes + 1, self.map.own.size])
        scratch = _aligned(buffer * (len(self.map.messages) + 1), self.width)
        arguments = memory, edges[-1], scratch, len(memory), np.array(places, float), *self._shared
        self.compiled(self.wiring, task, tangents).enter(*arguments)

    def _run(
        self, task: Task, at: Position, tangents: np.ndarray | None, blocks: int, block: int, *given: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the last state with its tangents, the results, and the stream. Units and a home may be `given`."""
        nodes, size, cells = at.state.shape
        rows = 1 if tangents is None else 1 + tangents.shape[1]
        home = given[1].size // cells if given else 0
        streamed = {"advance": 0, "watch": block, "record": block * size, "measure": blocks * (rows - 1)}[task]
        edges = list(accumulate([len(at.values), size, 3 * size + 1, nodes * rows * size, home, streamed]))
        memory = _aligned(-(-cells // self.width), edges[-1], self.width)

        def room(first: int, shape: tuple[int, ...]) -> np.ndarray:
            return memory[:, first : first + prod(shape)].reshape(len(memory), *shape, self.width)

        for first, array in zip((0, edges[0], edges[3]), (at.values, *given), strict=False):
            self._put(room(first, array.shape[:-1]), array)
        moving = room(edges[2], (nodes, rows, size))
        self._put(moving[:, :, 0], at.state)
        if tangents is not None:
            self._put(moving[:, :, 1:], tangents)
        self._enter(task, at, memory, edges, (rows - 1, blocks, block))

        def part(index: int) -> np.ndarray:
            own = memory[:, edges[index] : edges[index + 1]].swapaxes(0, 1)
            return own.reshape(len(own), len(memory) * self.width)[:, :cells]

        return part(2).reshape(nodes, rows, size, cells), part(1), part(4)

    def hold(self, array: np.ndarray) -> np.ndarray:
        return array

    def advance(self, at: Position, steps: int) -> np.ndarray:
        for blocks, block in ((steps // FLUSHED_AFTER, FLUSHED_AFTER), (1, steps % FLUSHED_AFTER)):
            if blocks * block:
                state = self._run("advance", at, None, blocks, block)[0][:, 0]
                at = at._replace(state=state, time=at.time + blocks * block)
        return at.state

    def watch(self, at: Position, steps: int, home: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moving, _, residuals = self._run("watch", at, None, 1, steps, units, home)
        return moving[:, 0], residuals

    def record(self, at: Position, steps: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moving, _, sums = self._run("record", at, None, 1, steps, at.state[0], weights)
        return moving[:, 0], sums.reshape(steps, *at.state.shape[1:])

    def measure(self, at: Position, tangents: np.ndarray, blocks: int, block: int) -> Measured:
        moving, results, logs = self._run("measure", at, tangents, blocks, block)
        low, high, total = np.split(results[:-1], 3)
        return Measured(
            state=moving[:, 0],
            tangents=moving[:, 1:],
            logs=logs.reshape(blocks, tangents.shape[1], -1),
            low=low,
            high=high,
            total=total,
            spread=results[-1],
        )
