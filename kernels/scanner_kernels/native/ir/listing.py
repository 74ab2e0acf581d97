"""Print a program as text, for whoever writes or mends a rule."""

from collections.abc import Iterator, Sequence

from scanner_kernels.native.ir.analysis import analyse
from scanner_kernels.native.ir.program import Branch, Function, Item, Loop, Program, Scalar

_INDENT = "    "


class _Lister:
    """Scalars and functions are numbered in the order in which they are printed."""

    def __init__(self) -> None:
        self.numbers: dict[Scalar, int] = {}
        self.functions: list[Function] = []

    def name(self, value: Scalar) -> str:
        if value.op == "constant":
            return str(value.data)
        return f"%{self.numbers.setdefault(value, len(self.numbers))}"

    def names(self, values: Sequence[Scalar]) -> str:
        return ", ".join(map(self.name, values))

    def operation(self, value: Scalar) -> str:
        data = value.data
        if isinstance(data, Function):
            if data not in self.functions:
                self.functions.append(data)
            data = f"function{self.functions.index(data)}"
        if value.op == "lookup":
            data = f"{len(data) // value.dtype.itemsize} numbers"
        operands, label = self.names(value.args), "" if data is None else f"[{data}]"
        result = "" if value.op in ("store", "write", "spill") else f"{self.name(value)}: {value.dtype} = "
        return f"{result}{value.op}{label} {operands}".rstrip()

    def lines(self, items: Sequence[Item], needed: set[Item]) -> Iterator[str]:
        for item in filter(needed.__contains__, items):
            if isinstance(item, Scalar):
                yield self.operation(item)
            else:
                yield from self._loop(item, needed) if isinstance(item, Loop) else self._branch(item, needed)

    def _inner(self, items: Sequence[Item], needed: set[Item]) -> Iterator[str]:
        return (_INDENT + line for line in self.lines(items, needed))

    def _loop(self, loop: Loop, needed: set[Item]) -> Iterator[str]:
        kept = [i for i, value in enumerate(loop.carried) if value in needed]
        yield "loop " + ", ".join(f"{self.name(loop.carried[i])} = {self.name(loop.first[i])}" for i in kept)
        yield from self._inner(loop.region.items[: loop.tests], needed)
        yield f"while {self.name(loop.condition)}"
        yield from self._inner(loop.region.items[loop.tests :], needed)
        yield f"{_INDENT}next {self.names([loop.following[i] for i in kept])}"
        left = [(loop.results[i], loop.carried[i]) for i in kept if loop.results[i] in needed]
        yield "end " + ", ".join(f"{self.name(result)} = {self.name(last)}" for result, last in left)

    def _branch(self, branch: Branch, needed: set[Item]) -> Iterator[str]:
        yield f"if any {self.name(branch.condition)}"
        yield from self._inner(branch.region.items, needed)
        joined = [
            parts for parts in zip(branch.results, branch.taken, branch.skipped, strict=True) if parts[0] in needed
        ]
        yield "end " + ", ".join("{} = {} else {}".format(*map(self.name, parts)) for parts in joined)


def listing(program: Program) -> str:
    """Return the operations that a program's effects need, one to a line, and then the functions that they call."""
    lister = _Lister()
    lines = list(lister.lines(program.root.items, analyse(program.effects).needed))
    for number, function in enumerate(lister.functions):  # the list grows if a function calls another
        lines.append(f"function{number}({lister.names(function.parameters)})")
        body = lister.lines(function.program.root.items, analyse(function.results).needed)
        lines += [*(_INDENT + line for line in body), f"{_INDENT}return {lister.names(function.results)}"]
    return "\n".join(lines)


def describe_operation(value: Scalar) -> str:
    """Return one operation with the types of its operands."""
    return f"{value.dtype} = {value.op}({', '.join(str(arg.dtype) for arg in value.args)})"
