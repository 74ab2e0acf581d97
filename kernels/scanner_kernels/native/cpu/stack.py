"""Find how much stack compiled code needs, and call it on a thread that has enough."""

import struct
import threading
from collections.abc import Callable

import llvmlite.binding as llvm

# In a function, this has LLVM list the size of its frame in the object file. It emits no instruction.
RECORD_FRAME = "call void (i64, i32, ...) @llvm.experimental.stackmap(i64 0, i32 0)"
DECLARATION = "declare void @llvm.experimental.stackmap(i64, i32, ...)"

_SECTIONS = (b".llvm_stackmaps", b"__llvm_stackmaps")  # in ELF and in Mach-O
_ON_ANY_THREAD = 2**17  # bytes: a quarter of what macOS gives a thread, which is the least of any system
_MEBIBYTE = 2**20
_sizing = threading.Lock()


def frame_bytes(code: llvm.ObjectFileRef) -> int:
    """Return the sum of the frames that were recorded, from a stack map of LLVM's version 3."""
    table = next(part.data() for part in code.sections() if (part.name() or b"").startswith(_SECTIONS))
    (functions,) = struct.unpack_from("<4xI", table)
    return sum(size for _, size, _ in struct.iter_unpack("<3Q", table[16 : 16 + 24 * functions]))


def call_within(frame: int, function: Callable[[], None]) -> None:
    """Call `function`, whose code needs `frame` bytes of stack, on this thread if that surely fits."""
    if frame <= _ON_ANY_THREAD:
        return function()
    thread = threading.Thread(target=function, name="scanner-stage", daemon=True)
    with _sizing:
        usual = threading.stack_size((frame // _MEBIBYTE + 2) * _MEBIBYTE)  # with room for Python's own frames
        try:
            thread.start()
        finally:
            threading.stack_size(usual)
    thread.join()
