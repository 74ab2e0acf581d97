"""Run PTX text on the CPU: each instruction becomes a line of C, and the threads of a grid take turns.

Our own kernels are held to the instructions of `strict`. Those of XLA and nvcc may use `lenient` too.
"""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from helpers.ptx_on_cpu.module import translate
from helpers.ptx_on_cpu.strict import Unknown, statement

__all__ = ["Unknown", "build", "load", "statement"]
_FLAGS = ["-ffp-contract=off", "-fwrapv", "-fno-strict-aliasing", "-Wno-overflow", "-shared", "-fPIC"]
# Our kernels run long loops. XLA's are many and run for a moment, so compiling them takes longer than running them.
_EFFORT = {True: ["-O1", "-march=native"], False: ["-O0"]}


def build(ptx, library, is_ours=True):
    """Write a shared library with `launch_NAME` and `arguments_NAME` for each kernel, and return the NAMEs."""
    names, source = translate(ptx, is_ours)
    command = ["cc", *_FLAGS, *_EFFORT[is_ours], "-I", Path(__file__).parent, "-xc", "-", "-o", library, "-lm"]
    subprocess.run(command, input=source.encode(), check=True)
    return names


@cache
def load(ptx, is_ours=True):
    """The last kernel's name, and a function of the grid and the arrays."""
    with tempfile.TemporaryDirectory() as folder:
        name = build(ptx, Path(folder, "kernel.so"), is_ours)[-1]
        library = ctypes.CDLL(str(Path(folder, "kernel.so")))

    def launch(blocks, threads, arrays):
        assert len(arrays) == ctypes.c_int.in_dll(library, f"arguments_{name}").value
        pointers = [ctypes.c_uint64(array.ctypes.data) for array in arrays]
        given = (ctypes.c_void_p * len(arrays))(*map(ctypes.addressof, pointers))
        stuck = library[f"launch_{name}"]((ctypes.c_uint64 * 6)(blocks, 1, 1, threads, 1, 1), given)
        assert not stuck, "the threads wait for each other for ever"

    return name, launch
