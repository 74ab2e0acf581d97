"""Compile a program for a processor, and call it. The call releases Python's global lock."""

from collections.abc import Sequence
from ctypes import CFUNCTYPE, addressof, c_bool, c_int64, c_void_p
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from scanner_kernels.native.cpu import stack
from scanner_kernels.native.cpu.driver import with_driver
from scanner_kernels.native.cpu.spilling import spill
from scanner_kernels.native.ir.program import Program
from scanner_kernels.native.llvm.emit import Lanes
from scanner_kernels.stages.stage import Stage
from scanner_kernels.stages.table import Table
from scanner_kernels.tracing.rewrite import Traced

# Operations of a map and its Jacobian. With more, LLVM's better passes take minutes and gain little.
_MOST_OPTIMISED_NODES = 2000
# The copies, by the bytes of a vector: for up to two states, for those in a light stage, and for up to four states.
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
    except RuntimeError:  # as on Apple's chips, whose name implies their features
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
    optimise = len(traced.graph.nodes) <= _MOST_OPTIMISED_NODES
    planar, light, spatial = _COPIES[processor.vector_bytes]
    if len(traced.state) > 4 or not (stage.long and optimise):
        copies = 1
    elif len(traced.state) > 2:
        copies = spatial
    else:  # a division or an elementary function is a long wait, which one more vector fills
        copies = light if stage.light else planar + (processor.vector_bytes >= 32 and not traced.is_short)
    width = processor.vector_bytes // np.dtype(traced.dtype).itemsize
    avx2 = processor.vector_bytes == 32
    return Style(Lanes(width=width, copies=copies, registers=16 if avx2 else 32, broadcasts=not avx2), optimise)


def source(program: Program, lanes: Lanes) -> str:
    """Return a program in LLVM's language, with its driver. Spilling changes the program, so it cannot be reused."""
    if lanes.copies > 1:
        spill(program, lanes.registers // lanes.copies)
    return with_driver(program, lanes)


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
    # This module is in LLVM's global context, since the garbage collector might free any other before the engine.
    empty = llvm.parse_assembly(f'target triple = "{processor.jit_triple}"')
    # Code reaches its constants by 32-bit offsets, and only llvmlite's memory manager puts both into one block.
    engine = llvm.create_mcjit_compiler(empty, processor.machine(0), use_lmm=True)
    engine.add_object_file(code)
    engine.finalize_object()
    return engine


_RUN = CFUNCTYPE(None, c_void_p, c_int64, c_void_p, c_int64, c_void_p, c_void_p, c_void_p)


def _as_argument(value: np.ndarray | c_bool | int | None) -> int | None:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return addressof(value) if isinstance(value, c_bool) else value


class Loaded:
    """This is machine code that has been loaded into the process. `frame` is the stack that it needs, in bytes."""

    def __init__(self, code: bytes) -> None:
        parsed = llvm.ObjectFileRef.from_data(code)
        stage_frame = stack.frame_bytes(parsed)
        self._engine = engine_with(parsed)
        self.frame = stage_frame + c_int64.from_address(self._engine.get_global_value_address("buffers")).value
        self._entry = _RUN(self._engine.get_function_address("run"))

    def run(self, *arguments: np.ndarray | c_bool | int | None) -> None:
        """Call the driver with its seven arguments."""
        # The closure keeps the arrays alive, since another thread would run on after Ctrl-C.
        stack.call_within(self.frame, lambda: self._entry(*map(_as_argument, arguments)))

    def on_columns(self, table: np.ndarray) -> None:
        """Run a program that has no settings, with each column as a cell."""
        if count := table.shape[1]:
            self.run(table, count, np.arange(count, dtype=np.int64), count, None, None, c_bool(False))

    def __call__(
        self, table: Table, cells: np.ndarray, settings: Sequence[float], stream: np.ndarray | None, stop: c_bool
    ) -> int:
        """Run all of `cells`, and return their number. If another thread sets `stop`, the table is left in disorder."""
        numbers = np.array([*settings, 0 if stream is None else len(stream)], np.float64)
        if len(cells):
            self.run(table.rows, table.stride, np.ascontiguousarray(cells, np.int64), len(cells), numbers, stream, stop)
        return len(cells)
