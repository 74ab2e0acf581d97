"""Write single operations in LLVM's language. None has a fast-math flag, so each rounds as IEEE 754 says."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from scanner_kernels.native.ir.program import Scalar

# The instructions for floats, for signed integers and for unsigned ones.
_BINARY = {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "div": ("fdiv", "sdiv", "udiv"),
    "rem": ("", "srem", "urem"),
    "lt": ("fcmp olt", "icmp slt", "icmp ult"),
    "le": ("fcmp ole", "icmp sle", "icmp ule"),
    "eq": ("fcmp oeq", "icmp eq", "icmp eq"),
    "ne": ("fcmp une", "icmp ne", "icmp ne"),
    **{op: ("", op, op) for op in ("and", "or", "xor", "shl")},
    "shr": ("", "lshr", "lshr"),
    "sar": ("", "ashr", "ashr"),
}
_KINDS = {"f": 0, "i": 1, "u": 2, "b": 2}
_INTRINSICS = {"abs": "fabs"} | {op: op for op in ("sqrt", "floor", "ceil", "trunc", "rint", "fma", "copysign")}


def _bits(dtype: np.dtype) -> int:
    return 1 if dtype.kind == "b" else 8 * dtype.itemsize


@cache
def type_of(dtype: np.dtype, width: int) -> str:
    scalar = {32: "float", 64: "double"}[_bits(dtype)] if dtype.kind == "f" else f"i{_bits(dtype)}"
    return scalar if width == 1 else f"<{width} x {scalar}>"


def _suffix(dtype: np.dtype, width: int) -> str:
    scalar = f"{'f' if dtype.kind == 'f' else 'i'}{_bits(dtype)}"
    return scalar if width == 1 else f"v{width}{scalar}"


def literal(value: Scalar, width: int) -> str:
    is_float = value.dtype.kind == "f"
    number = f"0x{int(np.float64(value.data).view(np.uint64)):016X}" if is_float else str(int(value.data))
    return number if width == 1 else f"splat ({type_of(value.dtype, 1)} {number})"


def _intrinsic(name: str, result: str, types: Sequence[str], operands: Sequence[str], declared: set[str]) -> str:
    declared.add(f"declare {result} @llvm.{name}({', '.join(types)})")
    return f"call {result} @llvm.{name}({', '.join(f'{t} {x}' for t, x in zip(types, operands, strict=True))})"


def _conversion(old: np.dtype, new: np.dtype, operand: str, width: int, declared: set[str]) -> str:
    source, result = type_of(old, width), type_of(new, width)
    if old.kind == "f" and new.kind != "f":  # the plain instruction is undefined beyond the range
        name = f"fpto{'s' if new.kind == 'i' else 'u'}i.sat.{_suffix(new, width)}.{_suffix(old, width)}"
        return _intrinsic(name, result, [source], [operand], declared)
    if old.kind == "f":
        op = "fpext" if _bits(new) > _bits(old) else "fptrunc"
    elif new.kind == "f":
        op = "sitofp" if old.kind == "i" else "uitofp"
    elif _bits(new) > _bits(old):
        op = "sext" if old.kind == "i" else "zext"
    else:
        op = "trunc" if _bits(new) < _bits(old) else "bitcast"
    return f"{op} {source} {operand} to {result}"


def instruction(value: Scalar, operands: Sequence[str], width: int, declared: set[str]) -> str:
    """Return the right-hand side that computes `value`, and add the intrinsics that it calls to `declared`."""
    op = value.op
    dtype = value.args[0].dtype
    source, result = type_of(dtype, width), type_of(value.dtype, width)
    if op in _BINARY:
        return f"{_BINARY[op][_KINDS[dtype.kind]]} {source} {operands[0]}, {operands[1]}"
    if op == "select":
        return f"select {source} {operands[0]}, {result} {operands[1]}, {result} {operands[2]}"
    if op in ("bitcast", "copy"):
        return f"bitcast {source} {operands[0]} to {result}"
    if op == "convert":
        return _conversion(dtype, value.dtype, operands[0], width, declared)
    if op == "neg":
        return f"fneg {source} {operands[0]}" if dtype.kind == "f" else f"sub {source} zeroinitializer, {operands[0]}"
    if op == "abs" and dtype.kind != "f":
        return _intrinsic(f"abs.{_suffix(dtype, width)}", result, [source, "i1"], [operands[0], "false"], declared)
    name = f"{_INTRINSICS[op]}.{_suffix(dtype, width)}"
    return _intrinsic(name, result, [source] * len(operands), operands, declared)
