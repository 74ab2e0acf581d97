"""Check that a program is well formed, before LLVM turns it into machine code.

Every operation must have operands of the right number and types, and each operand must be computed before its use, in
the same region or in one around it. A failure is a bug in a rule, and never the user's mistake.
"""

from collections.abc import Sequence

from scanner_kernels.native.ir.listing import describe_operation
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
_COMPARISONS = ("lt", "le", "eq", "ne")
# For the others, the number of their operands.
_ANY_TYPES = dict.fromkeys(("load", "setting", "reload"), 0) | dict.fromkeys(("write", "peek", "poke"), 2)
_ANY_TYPES |= dict.fromkeys(("convert", "store", "spill", "shared"), 1)


def _types(values: Sequence[Scalar]) -> list[object]:
    return [value.dtype for value in values]


def _is_well_typed(value: Scalar) -> bool:
    op, types = value.op, _types(value.args)
    if op in _UNIFORM:
        (count, kinds), own = _UNIFORM[op], value.args[0].dtype
        return types == [own] * count and own.kind in kinds and value.dtype == (BOOL if op in _COMPARISONS else own)
    if op == "select":
        return types == [BOOL, value.dtype, value.dtype]
    if op == "bitcast":
        return [arg.dtype.itemsize for arg in value.args] == [value.dtype.itemsize]
    if op == "lookup":
        return types == [INT] and value.dtype != BOOL
    if op == "call":
        return types == _types(value.data.parameters)
    if op == "part":
        return value.args[0].op == "call" and value.args[0].data.results[value.data].dtype == value.dtype
    return _ANY_TYPES.get(op) == len(types)


class _Verifier:
    def __init__(self) -> None:
        self.functions: set[Function] = set()

    def require_known(self, values: Sequence[Scalar], known: set[Scalar], user: str) -> None:
        for value in values:
            if value not in known and value.op != "constant":
                raise CompilerError(f"{user} uses `{describe_operation(value)}`, which is not computed before it")

    def items(self, items: Sequence[Item], known: set[Scalar]) -> None:
        """Check some items in their order, and add what they compute to `known`."""
        for item in items:
            if isinstance(item, Scalar):
                self._operation(item, known)
                known.add(item)
            else:
                (self._loop if isinstance(item, Loop) else self._branch)(item, known)  # type: ignore[arg-type]
                known.difference_update(item.region.items)
                known.update(item.results)

    def _operation(self, value: Scalar, known: set[Scalar]) -> None:
        if not _is_well_typed(value):
            raise CompilerError(f"`{describe_operation(value)}` is not an operation of the intermediate form")
        self.require_known(value.args, known, f"'{value.op}'")
        if isinstance(function := value.data, Function) and function not in self.functions:
            self.functions.add(function)
            self.items(function.program.root.items, inner := set(function.parameters))
            self.require_known(function.results, inner, "a function's result")

    def _loop(self, loop: Loop, known: set[Scalar]) -> None:
        if loop.condition.dtype != BOOL or _types(loop.following) != _types(loop.first):
            raise CompilerError("a loop changes the types that it carries, or its condition is not a truth value")
        self.require_known(loop.first, known, "a loop's start")
        known.update(loop.carried)
        self.items(loop.region.items[: loop.tests], known)
        self.require_known([loop.condition], known, "a loop's condition")
        self.items(loop.region.items[loop.tests :], known)
        self.require_known(loop.following, known, "a loop's next pass")
        known.difference_update(loop.carried)
        self._forget_inner_results(loop, known)

    def _branch(self, branch: Branch, known: set[Scalar]) -> None:
        if branch.condition.dtype != BOOL or _types(branch.taken) != _types(branch.skipped):
            raise CompilerError("the sides of a branch differ in their types, or its condition is not a truth value")
        self.require_known([branch.condition, *branch.skipped], known, "a branch")
        self.items(branch.region.items, known)
        self.require_known(branch.taken, known, "a branch's result")
        self._forget_inner_results(branch, known)

    def _forget_inner_results(self, owner: Loop | Branch, known: set[Scalar]) -> None:
        for item in owner.region.items:
            if not isinstance(item, Scalar):
                known.difference_update(item.results)


def verify(program: Program) -> Program:
    """Return `program`, or raise a CompilerError that names its first fault."""
    _Verifier().items(program.root.items, set())
    return program
