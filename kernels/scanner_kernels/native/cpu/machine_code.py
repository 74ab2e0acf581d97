"""Compile a program for a processor, and call it. The call releases Python's global lock."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from scanner_kernels.native.cpu import stack
from scanner_kernels.native.cpu.spilling import spill
from scanner_kernels.native.ir.program import Program, Scalar
from scanner_kernels.native.llvm.emit import Body, Lanes, Module, read_setting
from scanner_kernels.native.llvm.instructions import type_of
from scanner_kernels.stages.stage import Stage
from scanner_kernels.stages.table import Table
from scanner_kernels.tracing.rewrite import Traced

# Operations of a map and its Jacobian. With more, LLVM's better passes take minutes and gain little.
_OPTIMISED = 2000
# By the bytes of a vector: for up to two states, for those in a light stage, and for up to four states.
_COPIES = {16: (4, 6, 2), 32: (3, 6, 2), 64: (2, 5, 1)}


@dataclass(frozen=True)
class Processor:
    triple: str
    name: str
    features: str

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def is_arm(self) -> bool:
        return self.triple.startswith(("aarch64", "arm64"))

    @property
    def jit_triple(self) -> str:
        """Return the target for code that is loaded here. LLVM's loader does not take Windows's own object files."""
        return f"{self.triple}-elf" if "windows" in self.triple else self.triple

    @property
    def suits(self) -> bool:
        """Tell whether the processor has vectors and a fused multiply-add, which would otherwise be a slow call."""
        return self.is_arm or (self.triple.startswith("x86_64") and self.has("fma") and self.has("avx2"))

    @property
    def vector_bytes(self) -> int:
        return 16 if self.is_arm else 64 if self.has("avx512f") else 32

    def module(self, text: str) -> llvm.ModuleRef:
        module = llvm.parse_assembly(text, llvm.create_context())
        module.triple = self.jit_triple
        return module

    def machine(self, level: int) -> llvm.TargetMachine:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        return llvm.Target.from_triple(self.jit_triple).create_target_machine(
            cpu=self.name, features=self.features, opt=level, reloc="pic", codemodel="small", jit=True
        )


@cache
def this_processor() -> Processor:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # as on Apple's chips, where the name says it all
        features = ""
    return Processor(triple=llvm.get_process_triple(), name=llvm.get_host_cpu_name(), features=features)


class Style(NamedTuple):
    """A style says how a stage is compiled. It changes the speed, and never a result."""

    lanes: Lanes
    optimise: bool


def style_for(processor: Processor, stage: Stage, traced: Traced) -> Style:
    """Choose how many vectors go through a stage together.

    A small map is one chain of operations that wait for each other, so more vectors fill the waits. A larger map keeps
    the processor busy by itself.
    """
    states, optimise = len(traced.state), len(traced.graph.nodes) <= _OPTIMISED
    planar, light, spatial = _COPIES[processor.vector_bytes]
    # A division or an elementary function is a long wait, which one more vector fills.
    planar = light if stage.light else planar + (processor.vector_bytes >= 32 and not traced.is_short)
    copies = 1 if states > 4 or not (stage.long and optimise) else planar if states <= 2 else spatial
    width, avx2 = processor.vector_bytes // np.dtype(traced.dtype).itemsize, processor.vector_bytes == 32
    return Style(Lanes(width=width, copies=copies, registers=16 if avx2 else 32, broadcasts=not avx2), optimise)


# `move` copies rows of the table to the lanes of one group of cells, or back. The last group repeats its last cell.
_DRIVER = """
define internal void @move(ptr %table, i64 %stride, ptr %cells, ptr %rows, i64 %count, ptr %lanes, i1 %back)
    noinline nounwind {{
entry:
  br label %test
test:
  %i = phi i64 [0, %entry], [%i.next, %done]
  %i.next = add i64 %i, 1
  %more = icmp slt i64 %i, %count
  br i1 %more, label %row, label %end
row:
  %row.at = getelementptr i64, ptr %rows, i64 %i
  %number = load i64, ptr %row.at
  %offset = mul i64 %number, %stride
  %theirs = getelementptr i64, ptr %table, i64 %offset
  %ours = getelementptr [{count} x i64], ptr %lanes, i64 %i
  br i1 %back, label %out, label %in
in:
{gather}
  br label %done
out:
{scatter}
  br label %done
done:
  br label %test
end:
  ret void
}}

; The bytes that `run` keeps on the stack. It is writable so that the loader reserves a page of data, which it
; needs for the address of Windows's probe of the stack.
@buffers = global i64 {buffers}
@reads = internal constant {reads}
@writes = internal constant {writes}

define void @run(ptr %table, i64 %stride, ptr %cells, i64 %count, ptr %settings, ptr %stream, ptr %stop)
    nounwind "stackrealign" {attributes} {{
entry:
  %in = alloca [{read} x [{count} x i64]], align 64
  %out = alloca [{written} x [{count} x i64]], align 64
  %own = alloca [{count} x i64], align 64
  %last = sub i64 %count, 1
  br label %group
group:
  %first = phi i64 [0, %entry], [%next, %work]
  br label %lane
lane:
  %l = phi i64 [0, %group], [%l.next, %lane]
  %wanted = add i64 %first, %l
  %beyond = icmp sgt i64 %wanted, %last
  %index = select i1 %beyond, i64 %last, i64 %wanted
  %cell.at = getelementptr i64, ptr %cells, i64 %index
  %cell = load i64, ptr %cell.at
  %own.at = getelementptr i64, ptr %own, i64 %l
  store i64 %cell, ptr %own.at
  %l.next = add i64 %l, 1
  %lanes.left = icmp slt i64 %l.next, {count}
  br i1 %lanes.left, label %lane, label %work
work:
  call void @move(ptr %table, i64 %stride, ptr %own, ptr @reads, i64 {read}, ptr %in, i1 false)
  call void @stage(ptr %in, ptr %out, ptr %settings, ptr %stop, ptr %stream, i64 %stride, ptr %own)
  call void @move(ptr %table, i64 %stride, ptr %own, ptr @writes, i64 {written}, ptr %out, i1 true)
  %next = add i64 %first, {count}
  %cells.left = icmp slt i64 %next, %count
  br i1 %cells.left, label %group, label %end
end:
  ret void
}}

define internal void @stage(ptr noalias %in, ptr noalias %out, ptr %settings, ptr %stop, ptr %stream,
    i64 %stride, ptr %own) noinline nounwind "no-realign-stack" {attributes} {{
{body}
  ret void
stopped:
  ret void
}}

; Spilled vectors must not straddle cache lines. Only `run` aligns the stack for that, since LLVM records no size for a
; frame that aligns itself.
!llvm.module.flags = !{{!2}}
!2 = !{{i32 1, !"override-stack-alignment", i32 64}}
"""
WIDE_VECTORS = '"min-legal-vector-width"="512"'


def _copy_lanes(count: int, back: bool) -> str:
    lines = []
    for lane in range(count):
        name = f"%{'out' if back else 'in'}{lane}"
        source, target = (f"{name}.ours", f"{name}.theirs")[:: 1 if back else -1]
        lines += [
            f"{name}.at = getelementptr i64, ptr %cells, i64 {lane}",
            f"{name}.cell = load i64, ptr {name}.at",
            f"{name}.theirs = getelementptr i64, ptr %theirs, i64 {name}.cell",
            f"{name}.ours = getelementptr i64, ptr %ours, i64 {lane}",
            f"{name} = load i64, ptr {source}",
            f"store i64 {name}, ptr {target}",
        ]
    return "\n".join(lines)


class _Rows:
    """This gives a stage access to its group of cells, and notes the rows that it uses."""

    def __init__(self, lanes: Lanes) -> None:
        self.lanes, self.read, self.written = lanes, dict[int, int](), dict[int, int]()

    def _place(self, body: Body, buffer: str, slot: int, copy: int) -> str:
        return body.new(f"getelementptr i64, ptr {buffer}, i64 {slot * self.lanes.cells + copy * self.lanes.width}")

    def _put(self, body: Body, value: Scalar, buffer: str, slot: int, copy: int) -> None:
        place = self._place(body, buffer, slot, copy)
        body.lines.append(f"store {type_of(value.dtype, body.width)} {body.vector(value, copy)}, ptr {place}, align 8")

    def load(self, body: Body, value: Scalar, copy: int) -> str:
        place = self._place(body, "%in", self.read.setdefault(value.data, len(self.read)), copy)
        return f"load {type_of(value.dtype, body.width)}, ptr {place}, align 8"

    def store(self, body: Body, value: Scalar, copy: int) -> None:
        self._put(body, value.args[0], "%out", self.written.setdefault(value.data, len(self.written)), copy)

    def write(self, body: Body, value: Scalar, copy: int) -> None:
        if copy == self.lanes.copies - 1:  # by now all the copies have been computed
            row, number = value.args
            for each in body.copies:
                self._put(body, number, "%written", 0, each)
            body.lines.append(f"store i64 {body.name(row, 0)}, ptr %row")
            body.lines.append(
                "call void @move(ptr %stream, i64 %stride, ptr %own, ptr %row, i64 1, ptr %written, i1 1)"
            )


def _slot(body: Body, number: int, copy: int, dtype: np.dtype) -> str:
    """Return the address of a slot of memory, which is reserved on its first use."""
    name, kind = f"%slot{number}.{copy}", type_of(dtype, body.width)
    body.slots[name] = f"alloca {kind}"
    return name


def _reload(body: Body, value: Scalar, copy: int) -> str:
    return f"load {type_of(value.dtype, body.width)}, ptr {_slot(body, value.data, copy, value.dtype)}"


def _spill(body: Body, value: Scalar, copy: int) -> None:
    (kept,) = value.args
    body.store(type_of(kept.dtype, body.width), body.vector(kept, copy), _slot(body, value.data, copy, kept.dtype))


def _numbers(rows: Sequence[int]) -> str:
    return f"[{len(rows)} x i64] [{', '.join(f'i64 {row}' for row in rows)}]"


def source(program: Program, lanes: Lanes) -> str:
    """Return a program in LLVM's language, with a driver `run` for a list of cells. It uses the program up."""
    module, rows = Module(lanes), _Rows(lanes)
    access = {"load": rows.load, "store": rows.store, "setting": read_setting, "write": rows.write}
    if lanes.copies > 1:
        spill(program, lanes.registers // lanes.copies)
    body = Body(module, lanes, program.effects, access | {"reload": _reload, "spill": _spill})

    def heed_stop() -> None:
        stop, carry_on = body.new(f"icmp ne i8 {body.new('load volatile i8, ptr %stop')}, 0"), body.label()
        body.lines.append(f"br i1 {stop}, label %stopped, label %{carry_on}, !prof !0")
        body.enter(carry_on)

    body.at_each_pass = heed_stop
    body.slots |= {"%written": f"alloca [{lanes.cells} x i64]", "%row": "alloca i64"}
    body.lines.append(stack.RECORD_FRAME)
    module.declared.add(stack.DECLARATION)
    body.items(program.root.items, body.everywhere)
    driver = _DRIVER.format(
        count=lanes.cells,
        gather=_copy_lanes(lanes.cells, back=False),
        scatter=_copy_lanes(lanes.cells, back=True),
        read=len(rows.read),
        reads=_numbers(list(rows.read)),
        written=len(rows.written),
        writes=_numbers(list(rows.written)),
        attributes=WIDE_VECTORS,
        buffers=8 * lanes.cells * (len(rows.read) + len(rows.written) + 1),
        body=body.text(),
    )
    return driver + module.text()


@cache
def _kept_machine(processor: Processor, level: int) -> llvm.TargetMachine:
    """Return one machine for all stages, since each builds its tables anew. llvmlite's lock guards its use."""
    return processor.machine(level)


def assemble(text: str, processor: Processor, optimise: bool) -> bytes:
    """Return an object file. The program has no common or dead code, so LLVM only selects instructions."""
    return _kept_machine(processor, int(optimise)).emit_object(processor.module(text))


def engine_with(code: llvm.ObjectFileRef) -> llvm.ExecutionEngine:
    """Load an object file into the process. Its functions can be called for as long as the engine is kept."""
    processor = this_processor()
    # This is in LLVM's global context. The garbage collector might free one of its own before the engine.
    empty = llvm.parse_assembly(f'target triple = "{processor.jit_triple}"')
    # Code reaches its constants by 32-bit offsets, and only llvmlite's memory manager puts both into one block.
    engine = llvm.create_mcjit_compiler(empty, processor.machine(0), use_lmm=True)
    engine.add_object_file(code)
    engine.finalize_object()
    return engine


_POINTER, _LONG = ctypes.c_void_p, ctypes.c_int64
_RUN = ctypes.CFUNCTYPE(None, _POINTER, _LONG, _POINTER, _LONG, _POINTER, _POINTER, _POINTER)


def _as_argument(value: np.ndarray | ctypes.c_bool | int | None) -> int | None:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return ctypes.addressof(value) if isinstance(value, ctypes.c_bool) else value


class Loaded:
    """This is machine code that has been loaded into the process. `frame` is the stack that it needs, in bytes."""

    def __init__(self, code: bytes) -> None:
        parsed = llvm.ObjectFileRef.from_data(code)
        stage_frame, self._engine = stack.frame_bytes(parsed), engine_with(parsed)
        self.frame = stage_frame + _LONG.from_address(self._engine.get_global_value_address("buffers")).value
        self._entry = _RUN(self._engine.get_function_address("run"))
        self._never = ctypes.c_bool(False)

    def _run(
        self,
        rows: np.ndarray,
        stride: int,
        cells: np.ndarray,
        settings: np.ndarray | None,
        stream: np.ndarray | None,
        stop: ctypes.c_bool,
    ) -> None:
        if len(cells):
            self.enter(rows, stride, cells, len(cells), settings, stream, stop)

    def enter(self, *arguments: np.ndarray | ctypes.c_bool | int | None) -> None:
        """Call `run` with its seven arguments."""

        def call() -> None:  # it holds the arrays, since another thread would run on after Ctrl-C
            self._entry(*map(_as_argument, arguments))

        stack.call_within(self.frame, call)

    def on_columns(self, table: np.ndarray) -> None:
        """Run a program that has no settings, with each column as a cell."""
        count = table.shape[1]
        self._run(table, count, np.arange(count, dtype=np.int64), None, None, self._never)

    def __call__(
        self, table: Table, cells: np.ndarray, settings: Sequence[float], stream: np.ndarray | None, stop: ctypes.c_bool
    ) -> int:
        """Run all of `cells`, and return their number. If another thread sets `stop`, the table is left in disorder."""
        numbers = np.array([*settings, 0 if stream is None else len(stream)], np.float64)
        self._run(table.rows, table.stride, np.ascontiguousarray(cells, np.int64), numbers, stream, stop)
        return len(cells)
