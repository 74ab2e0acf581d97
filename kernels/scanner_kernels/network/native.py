"""Compile the program of a network for the processor, and run it on groups of cells."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from math import prod

import numpy as np

from scanner_kernels.native.cpu.driver import module_text, write_stage
from scanner_kernels.native.cpu.machine_code import Loaded
from scanner_kernels.native.ir.program import DOUBLE, INT, Program, Scalar
from scanner_kernels.native.llvm.emit import Body, Lanes, Module, read_setting
from scanner_kernels.native.llvm.instructions import type_of
from scanner_kernels.network.memory import Layout, Wiring
from scanner_kernels.network.program import Task
from scanner_kernels.network.runner import FLUSHED_AFTER, Estimates, Links, NodeMap, Position

_UNROLLED = 8  # links of a node, up to which their sum is unrolled
_CHUNK = 2  # links in a pass of the loop that serves other networks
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
"""


def _address(body: Body, value: Scalar, rows: Sequence[Scalar]) -> str:
    """Return the address of a row, which is the sum of `rows` and of the operation's offset."""
    memory, offset = value.data
    address = f"%{memory}"
    for row in (*(body.name(row, 0) for row in reversed(rows)), offset):
        address = body.element(type_of(DOUBLE, body.width), address, row)
    return address


def _load_vector(body: Body, value: Scalar, _: int) -> str:
    return f"load {type_of(DOUBLE, body.width)}, ptr {_address(body, value, value.args)}"


def _store_vector(body: Body, value: Scalar, _: int) -> None:
    address = _address(body, value, value.args[:1])
    body.lines.append(f"store {type_of(DOUBLE, body.width)} {body.vector(value.args[1], 0)}, ptr {address}")


def _load_shared(body: Body, value: Scalar, _: int) -> str:
    """Load a number that all cells share. An index takes 32 bits, since memory bounds the speed of a large network."""
    kind, memory = ("i32", "%integers") if value.dtype == INT else ("double", "%numbers")
    load = f"load {kind}, ptr {body.element(kind, memory, body.name(value.args[0], 0))}"
    return f"zext i32 {body.new(load)} to i64" if value.dtype == INT else load


def network_source(program: Program, width: int) -> str:
    """Return a network's program in LLVM's language, for vectors of `width` cells."""
    lanes = Lanes(width=width, copies=1, broadcasts=width > 4)
    access = {"load_vector": _load_vector, "store_vector": _store_vector, "load_shared": _load_shared}
    body = Body(Module(lanes), lanes, program.effects, access | {"setting": read_setting})
    write_stage(body, program)
    return module_text(_DRIVER, body, vector=type_of(DOUBLE, width))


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
    raw = np.zeros(prod(shape) + _ALIGNMENT // 8)
    return raw[-raw.ctypes.data % _ALIGNMENT // 8 :][: prod(shape)].reshape(shape)


class NativeRunner:
    """This runs a network in machine code. `compiled` gives the code for a task and a number of tangents."""

    def __init__(self, node_map: NodeMap, width: int, compiled: Callable[[Wiring, Task, int], Loaded]) -> None:
        self.map = node_map
        self.width = width
        self.compiled = compiled
        self.wiring, self.links = wiring_of(node_map.links)

    @cached_property
    def _shared(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the integers and the real numbers that all cells share."""
        links = self.links
        if links.starts is None or links.sources is None or links.weights is None:
            return np.zeros(1, np.int32), np.append(self.map.per_node, 0.0)
        integers = np.append(links.starts // self.wiring.width, links.sources).astype(np.int32)
        return integers, np.append(self.map.per_node, links.weights)

    def _put(self, target: np.ndarray, part: np.ndarray) -> None:
        """Write (…, cell) straight into memory of (group, …, lane). The last group repeats its last cell."""
        whole, rest = divmod(part.shape[-1], self.width)
        if whole:
            groups = part[..., : whole * self.width].reshape(*part.shape[:-1], whole, self.width)
            target[:whole] = groups.transpose(part.ndim - 1, *range(part.ndim - 1), part.ndim)
        if rest:
            target[whole, ..., :rest] = part[..., -rest:]
            target[whole, ..., rest:] = part[..., -1:]

    def _run(
        self, task: Task, at: Position, tangents: np.ndarray | None, blocks: int, block: int, *extras: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the last state with its tangents, the results, and the stream. `extras` are the units and a home."""
        nodes, size, cells = at.state.shape
        rows = 1 if tangents is None else 1 + tangents.shape[1]
        home_rows = extras[1].size // cells if extras else 0
        streamed = {"advance": 0, "watch": block, "record": block * size, "estimate": blocks * (rows - 1)}[task]
        *starts, end = accumulate([len(at.values), size, 3 * size + 1, nodes * rows * size, home_rows, streamed])
        buffer = (nodes + 1) * rows * max(self.map.messages, default=0) + _APART
        layout = Layout._make([nodes, blocks, block, at.time, *starts, buffer, nodes + 1, self.map.per_node.size])
        memory = _aligned(-(-cells // self.width), end, self.width)

        def view(first: int, *shape: int) -> np.ndarray:
            return memory[:, first : first + prod(shape)].reshape(len(memory), *shape, self.width)

        def fetch(first: int, last: int) -> np.ndarray:
            return memory[:, first:last].swapaxes(0, 1).reshape(last - first, len(memory) * self.width)[:, :cells]

        for first, array in zip((0, layout.units, layout.home), (at.values, *extras), strict=False):
            self._put(view(first, *array.shape[:-1]), array)
        self._put(view(layout.state, nodes, rows, size)[:, :, 0], at.state)
        if tangents is not None:
            self._put(view(layout.state, nodes, rows, size)[:, :, 1:], tangents)
        scratch = _aligned(buffer * (len(self.map.messages) + 1), self.width)
        code = self.compiled(self.wiring, task, rows - 1)
        code.run(memory, end, scratch, len(memory), np.array(layout, float), *self._shared)
        del scratch  # a large network needs its memory for the copies below
        last = fetch(layout.state, layout.home).reshape(nodes, rows, size, cells)
        return last, fetch(layout.results, layout.state), fetch(layout.stream, end)

    def hold(self, array: np.ndarray) -> np.ndarray:
        return array

    def advance(self, at: Position, steps: int) -> np.ndarray:
        for blocks, block in ((steps // FLUSHED_AFTER, FLUSHED_AFTER), (1, steps % FLUSHED_AFTER)):
            if blocks * block:
                at = at.moved(self._run("advance", at, None, blocks, block)[0][:, 0], blocks * block)
        return at.state

    def watch(self, at: Position, steps: int, home: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        last, _, residuals = self._run("watch", at, None, 1, steps, units, home)
        return last[:, 0], residuals

    def record(self, at: Position, steps: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        last, _, sums = self._run("record", at, None, 1, steps, at.state[0], weights)
        return last[:, 0], sums.reshape(steps, *at.state.shape[1:])

    def estimate(self, at: Position, tangents: np.ndarray, blocks: int, block: int) -> Estimates:
        last, results, logs = self._run("estimate", at, tangents, blocks, block)
        low, high, total = np.split(results[:-1], 3)
        logs = logs.reshape(blocks, tangents.shape[1], -1)
        return Estimates(last[:, 0], last[:, 1:], logs, low, high, total, spread=results[-1])
