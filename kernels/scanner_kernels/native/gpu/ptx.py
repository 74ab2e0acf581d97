"""Compile programs to PTX for NVIDIA GPUs, with one thread to a cell.

One kernel holds the stages of a round. A script, which is only numbers, says which of them a cell goes through.
"""

import re
from collections.abc import Sequence

import llvmlite.binding as llvm
import numpy as np

from scanner_kernels.native.gpu.thread import thread_text
from scanner_kernels.native.ir.program import Program
from scanner_kernels.native.llvm.emit import Lanes, Module

BLOCK = 128  # threads
_ARCHITECTURE = "sm_60"  # a GPU's driver compiles it for any later one
# Left alone, the assembler spends all the registers on early loads. With this many, 512 threads share a multiprocessor.
_REGISTERS = 128
_FEW_STATES = 2  # up to which that limit applies
_CALLS = 128  # a script has room for a multiple of these, so that XLA sees the same shape in all rounds
_CALL_SIZE = 10  # numbers: the stage's place in the kernel, the flags that it wants, and its settings
_HEAD = "first", "last", "stride", "status", "calls"

THREAD_INDEX = f"""
  %block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
  %thread = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
  %before = mul i32 %block, {BLOCK}
  %global.narrow = add i32 %before, %thread
  %global = zext i32 %global.narrow to i64
"""
DECLARATIONS = "declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()\ndeclare i32 @llvm.nvvm.read.ptx.sreg.tid.x()\n"

_ROUND = """
define ptx_kernel void @round(ptr %script, ptr %order, ptr %table.before, ptr %table, ptr %streams) {{
entry:
{opening}
  %index = add i64 %first, %global
  %status.offset = mul i64 %status, %stride
  %inside = icmp slt i64 %index, %last
  br i1 %inside, label %start, label %end
start:
  %cell.at = getelementptr i64, ptr %order, i64 %index
  %cell = load i64, ptr %cell.at
  %row = getelementptr i64, ptr %table, i64 %cell
  %stream = getelementptr i64, ptr %streams, i64 %cell
  br label %next
next:
  %i = phi i64 [0, %start], [%i.next, %done]
  %call.offset = mul i64 %i, {call}
  %call.index = add i64 %call.offset, {head}
  %call = getelementptr double, ptr %script, i64 %call.index
  %which = load double, ptr %call
  %settings = getelementptr double, ptr %call, i64 2
  %wants.at = getelementptr double, ptr %call, i64 1
  %wants.real = load double, ptr %wants.at
  %wants = fptosi double %wants.real to i64
  %flags.at = getelementptr i64, ptr %row, i64 %status.offset
  %flags = load i64, ptr %flags.at
  %common = and i64 %flags, %wants
  %has = icmp ne i64 %common, 0
  %all = icmp eq i64 %wants, 0
  %wanted = or i1 %has, %all
  br i1 %wanted, label %case0, label %done
{cases}
done:
  %i.next = add i64 %i, 1
  %more = icmp slt i64 %i.next, %calls
  br i1 %more, label %next, label %end
end:
  ret void
}}
"""

_CASE = """
case{k}:
  %is{k} = fcmp oeq double %which, {k}.0
  br i1 %is{k}, label %stage{k}, label %{otherwise}
stage{k}:
  call void @stage{k}(ptr %row, i64 %stride, ptr %settings, ptr %stream)
  br label %done
"""


def script(first: int, last: int, stride: int, status: int, calls: Sequence[Sequence[float]]) -> np.ndarray:
    """Return the script for the cells from `first` to before `last`. `status` is the row of their flags."""
    numbers = np.zeros(len(_HEAD) + (len(calls) // _CALLS + 1) * _CALLS * _CALL_SIZE)
    numbers[: len(_HEAD)] = first, last, stride, status, len(calls)
    places = numbers[len(_HEAD) :].reshape(-1, _CALL_SIZE)
    for i, call in enumerate(calls):
        places[i, : len(call)] = call
    return numbers


def _reading_the_head() -> str:
    return "\n".join(
        f"%{name}.at = getelementptr double, ptr %script, i64 {i}\n%{name}.real = load double, ptr %{name}.at\n"
        f"%{name} = fptosi double %{name}.real to i64"
        for i, name in enumerate(_HEAD)
    )


def round_source(programs: Sequence[Program]) -> str:
    module = Module(Lanes(width=1, copies=1))
    functions = cases = ""
    for k, program in enumerate(programs):
        head = f"define internal void @stage{k}(ptr %row, i64 %stride, ptr %settings, ptr %stream) alwaysinline"
        functions += f"{head} {{\n{thread_text(module, program)}\nret void\n}}\n"
        cases += _CASE.format(k=k, otherwise=f"case{k + 1}" if k + 1 < len(programs) else "done")
    opening = THREAD_INDEX + _reading_the_head()
    kernel = _ROUND.format(opening=opening, head=len(_HEAD), call=_CALL_SIZE, cases=cases)
    return kernel + functions + DECLARATIONS + module.text()


def assemble(text: str, states: int = 1) -> str:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple("nvptx64-nvidia-cuda").create_target_machine(cpu=_ARCHITECTURE, opt=1)
    # The layout must come first. Without it an integer is aligned to four bytes, and is read in two halves.
    module = llvm.parse_assembly(f'target datalayout = "{machine.target_data}"\n{text}', llvm.create_context())
    module.triple = "nvptx64-nvidia-cuda"
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1)))
    limit = f".maxnreg {_REGISTERS}\n" if states <= _FEW_STATES else ""
    return re.sub(r"\.entry [^{]*", lambda head: head[0] + limit, machine.emit_assembly(module))
