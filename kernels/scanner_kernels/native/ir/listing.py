"""Print a program as text, for whoever writes or mends a rule."""

from collections.abc import Iterable, Iterator, Sequence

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

    def names(self, values: Iterable[Scalar]) -> str:
        return ", ".join(map(self.name, values))

    def operation(self, value: Scalar) -> str:
        data = value.data
        if isinstance(data, Function):
            if data not in self.functions:
                self.functions.append(data)
            data = f"function{self.functions.index(data)}"
        if value.op == "lookup":
            data = f"{len(data) // value.dtype.itemsize} numbers"
        operands = self.names(value.args)
        label = "" if data is None else f"[{data}]"
        result = "" if value.op in ("store", "stream", "spill") else f"{self.name(value)}: {value.dtype} = "
        return f"{result}{value.op}{label} {operands}".rstrip()

    def lines(self, items: Sequence[Item], live: set[Item], indent: str = "") -> Iterator[str]:
        for item in filter(live.__contains__, items):
            if isinstance(item, Scalar):
                yield indent + self.operation(item)
            else:
                lines = self._loop(item, live) if isinstance(item, Loop) else self._branch(item, live)
                yield from (indent + line for line in lines)

    def _loop(self, loop: Loop, live: set[Item]) -> Iterator[str]:
        phis = loop.phis(live)
        yield "loop " + ", ".join(f"{self.name(phi.value)} = {self.name(phi.before)}" for phi in phis)
        yield from self.lines(loop.region.items[: loop.header], live, _INDENT)
        yield f"while {self.name(loop.condition)}"
        yield from self.lines(loop.region.items[loop.header :], live, _INDENT)
        yield f"{_INDENT}next {self.names(phi.after for phi in phis)}"
        yield "end " + ", ".join(f"{self.name(p.result)} = {self.name(p.value)}" for p in phis if p.result in live)

    def _branch(self, branch: Branch, live: set[Item]) -> Iterator[str]:
        yield f"if any {self.name(branch.condition)}"
        yield from self.lines(branch.region.items, live, _INDENT)
        names = [map(self.name, (phi.value, phi.after, phi.before)) for phi in branch.phis(live)]
        yield "end " + ", ".join(f"{value} = {after} else {before}" for value, after, before in names)


def listing(program: Program) -> str:
    """Return the operations that a program's effects need, one to a line, and then the functions that they call."""
    lister = _Lister()
    lines = list(lister.lines(program.root.items, analyse(program.effects).live))
    for number, function in enumerate(lister.functions):  # the list grows if a function calls another
        lines.append(f"function{number}({lister.names(function.parameters)})")
        lines += lister.lines(function.program.root.items, analyse(function.results).live, _INDENT)
        lines.append(f"{_INDENT}return {lister.names(function.results)}")
    return "\n".join(lines)
