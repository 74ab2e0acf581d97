"""Check that a program is well formed, before LLVM turns it into machine code.

Every operation must have operands of the right number and types, and each operand must be computed before its use, in
the same region or in one around it. A failure is a bug in a rule, and never the user's mistake.
"""

from collections.abc import Sequence
from typing import Any

from scanner_kernels.native.ir.program import BOOL, INT, Branch, CompilerError, Function, Item, Loop, Program, Scalar

# For the operations whose operands have one type: their number, and NumPy's letters for the kinds that it may be.
_UNIFORM = {
    **dict.fromkeys(("add", "sub", "mul", "div"), (2, "fiu")),
    **dict.fromkeys(("lt", "le", "eq", "ne"), (2, "fiub")),
    **dict.fromkeys(("and", "or", "xor"), (2, "iub")),
    **dict.fromkeys(("rem", "shl", "shr", "sar"), (2, "iu")),
    **dict.fromkeys(("neg", "abs", "copy"), (1, "fiu")),
    **dict.fromkeys(("sqrt", "floor", "ceil", "trunc", "rint"), (1, "f")),
    "copysign": (2, "f"),
    "fma": (3, "f"),
}
# For the others, the number of their operands.
_ANY_TYPES = dict.fromkeys(("load", "setting", "reload"), 0)
_ANY_TYPES |= dict.fromkeys(("convert", "store", "spill", "load_shared"), 1)
_ANY_TYPES |= dict.fromkeys(("stream", "load_vector", "store_vector"), 2)


def _types(values: Sequence[Scalar]) -> list[Any]:
    return [value.dtype for value in values]


def _describe(value: Scalar) -> str:
    return f"`{value.dtype} = {value.op}({', '.join(str(arg.dtype) for arg in value.args)})`"


def _is_well_typed(value: Scalar) -> bool:
    types = _types(value.args)
    if value.op in _UNIFORM:
        count, kinds = _UNIFORM[value.op]
        result = BOOL if value.op in ("lt", "le", "eq", "ne") else types[0]
        return types == [types[0]] * count and types[0].kind in kinds and value.dtype == result
    if value.op == "select":
        return types == [BOOL, value.dtype, value.dtype]
    if value.op == "bitcast":
        return [dtype.itemsize for dtype in types] == [value.dtype.itemsize]
    if value.op == "lookup":
        return types == [INT] and value.dtype != BOOL
    if value.op == "call":
        return types == _types(value.data.parameters)
    if value.op == "extract":
        return value.args[0].op == "call" and value.args[0].data.results[value.data].dtype == value.dtype
    return _ANY_TYPES.get(value.op) == len(types)


def _require_in_scope(values: Sequence[Scalar], scope: set[Scalar], user: str) -> None:
    for value in values:
        if value not in scope and value.op != "constant":
            raise CompilerError(f"{user} uses {_describe(value)}, which is not computed before it")


def _check_items(items: Sequence[Item], scope: set[Scalar]) -> None:
    """Check some items in their order, and add what they compute to the `scope`."""
    for item in items:
        if isinstance(item, Scalar):
            if not _is_well_typed(item):
                raise CompilerError(f"{_describe(item)} is not an operation of the intermediate form")
            _require_in_scope(item.args, scope, f"'{item.op}'")
            scope.add(item)
        else:
            _check_loop(item, scope.copy()) if isinstance(item, Loop) else _check_branch(item, scope.copy())
            scope.update(item.results)


def _check_loop(loop: Loop, scope: set[Scalar]) -> None:
    if loop.condition.dtype != BOOL or _types(loop.updated) != _types(loop.initial):
        raise CompilerError("a loop changes the types that it carries, or its condition is not a truth value")
    _require_in_scope(loop.initial, scope, "a loop's start")
    scope.update(loop.carried)
    _check_items(loop.region.items[: loop.header], scope)
    _require_in_scope([loop.condition], scope, "a loop's condition")
    _check_items(loop.region.items[loop.header :], scope)
    _require_in_scope(loop.updated, scope, "a loop's next pass")


def _check_branch(branch: Branch, scope: set[Scalar]) -> None:
    if branch.condition.dtype != BOOL or _types(branch.taken) != _types(branch.skipped):
        raise CompilerError("the sides of a branch differ in their types, or its condition is not a truth value")
    _require_in_scope([branch.condition, *branch.skipped], scope, "a branch")
    _check_items(branch.region.items, scope)
    _require_in_scope(branch.taken, scope, "a branch's result")


def verify(program: Program, parameters: Sequence[Scalar] = (), results: Sequence[Scalar] = ()) -> Program:
    """Return the program of a stage or of a function, or raise a CompilerError that names its first fault."""
    scope = set(parameters)
    _check_items(program.root.items, scope)
    _require_in_scope(results, scope, "a function's result")
    for function in (built for built in program.cache.values() if type(built) is Function):
        verify(function.program, function.parameters, function.results)
    return program
