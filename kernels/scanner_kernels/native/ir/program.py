"""Define the intermediate form: a program on the scalars of one cell, in static single assignment.

Loops and branches own nested regions. Equal operations are one value (value numbering), and a value lives in the
outermost region that its operands allow, so whatever a loop does not change is computed before it. `listing` prints a
program, and `verifier` checks it.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

BOOL, INT, DOUBLE = np.dtype(bool), np.dtype(np.int64), np.dtype(np.float64)
_COMPARISONS = {"lt": operator.lt, "le": operator.le, "eq": operator.eq, "ne": operator.ne}
# Computed at once on constants, so that constant indices are known as such.
_FOLDED: dict[str, Callable[..., Any]] = _COMPARISONS | {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "abs": abs,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
}
_DEEPEST_CHOICE = 3  # levels of choices between constants


class Unsupported(Exception):
    """The native back end cannot compile this. The message says what, as a noun."""


class CompilerError(RuntimeError):
    """The native back end has a bug. It is never hidden by a fall-back to XLA."""

    def __str__(self) -> str:
        return f"{super().__str__()}. This is a bug in scanner: please report it. Until then, use --backend xla."


def _method(op: str, swapped: bool = False) -> Callable[["Scalar", Any], "Scalar"]:
    if swapped:
        return lambda self, other: self.program.apply(op, other, self)
    return lambda self, other: self.program.apply(op, self, other)


class Scalar:
    """A scalar is the result of one operation. Python's operators round each result, and only `fma` fuses."""

    __slots__ = ("args", "data", "dtype", "op", "program", "region")

    def __init__(
        self, op: str, args: tuple["Scalar", ...], dtype: np.dtype, region: "Region", data: Any = None
    ) -> None:
        self.op, self.args, self.dtype, self.region, self.data = op, args, dtype, region, data
        self.program: Program = region.program

    __add__, __radd__, __sub__, __rsub__ = _method("add"), _method("add"), _method("sub"), _method("sub", True)
    __mul__, __rmul__, __truediv__, __rtruediv__ = _method("mul"), _method("mul"), _method("div"), _method("div", True)
    __lt__, __gt__, __le__, __ge__ = _method("lt"), _method("lt", True), _method("le"), _method("le", True)
    __and__, __or__, __xor__ = _method("and"), _method("or"), _method("xor")
    __lshift__, __rshift__, equals, differs = _method("shl"), _method("shr"), _method("eq"), _method("ne")

    def __neg__(self) -> "Scalar":
        return self.program.apply("neg", self)

    def __abs__(self) -> "Scalar":
        return self.program.apply("abs", self)

    def __invert__(self) -> "Scalar":
        return self ^ ~self.dtype.type(0)

    def to(self, dtype: Any) -> "Scalar":
        dtype = np.dtype(dtype)
        if dtype == self.dtype:
            return self
        if dtype == BOOL:
            return self.differs(0)
        if self.op == "constant" and (dtype.kind == "f" or self.dtype.kind != "f" or abs(self.data) < 100):
            return self.program.constant(self.data, dtype)
        if _is_choice(self):
            return _in_each_case(self, lambda case: case.to(dtype))
        return self.program.value("convert", (self,), dtype)

    def view(self, dtype: Any) -> "Scalar":
        return self.program.value("bitcast", (self,), np.dtype(dtype))


@dataclass(eq=False)
class Region:
    """A region is the body of a loop, of a branch or of the whole program."""

    program: "Program"
    depth: int = 0
    owner: "Loop | Branch | None" = None
    items: list["Scalar | Loop | Branch"] = field(default_factory=list)


@dataclass(eq=False)
class Loop:
    """While `condition` holds, `carried` is replaced by `following`. The first `tests` items give the condition."""

    outer: Region
    first: Sequence[Scalar]
    region: Region = field(init=False)
    carried: Sequence[Scalar] = field(init=False)
    condition: Scalar = field(init=False)
    tests: int = field(init=False)
    following: Sequence[Scalar] = field(init=False)
    results: Sequence[Scalar] = field(init=False)


@dataclass(eq=False)
class Branch:
    """A branch runs if any lane meets `condition`. Its results are then `taken`, and otherwise `skipped`."""

    outer: Region
    condition: Scalar
    skipped: Sequence[Scalar]
    region: Region = field(init=False)
    taken: Sequence[Scalar] = field(init=False)
    results: Sequence[Scalar] = field(init=False)


Item = Scalar | Loop | Branch


@dataclass(frozen=True, eq=False)
class Function:
    """A function is compiled once and called, because it is rarely run or often needed."""

    program: "Program"
    parameters: Sequence[Scalar]
    results: Sequence[Scalar]


class Program:
    """A program builds operations in its present region. Only what its `effects` need is compiled."""

    def __init__(self) -> None:
        self.root = self.region = Region(self)
        self.effects: list[Scalar] = []
        self.memory: dict[object, Any] = {}  # what has been built already

    def constant(self, number: Any, dtype: np.dtype) -> Scalar:
        if dtype.kind not in "biuf" or (dtype.kind == "f" and dtype.itemsize < 4):
            raise Unsupported(f"numbers of type {dtype}")
        number = np.asarray(number).astype(dtype)[()]
        key = dtype, number.tobytes()
        if key not in self.memory:
            self.memory[key] = Scalar("constant", (), dtype, self.root, number)
        return self.memory[key]

    def value(self, op: str, args: tuple[Scalar, ...], dtype: np.dtype, data: Any = None) -> Scalar:
        """Return the scalar for an operation, which is made in the outermost possible region if it is new."""
        key = op, args, dtype, data
        if (value := self.memory.get(key)) is None:
            region = self.root
            for arg in args:
                if arg.region.depth > region.depth:
                    region = arg.region
            value = self.memory[key] = Scalar(op, args, dtype, region, data)
            region.items.append(value)
        return value

    def here(self, op: str, args: tuple[Scalar, ...], dtype: np.dtype, data: Any = None) -> Scalar:
        """Return a new scalar that stays in the present region."""
        value = Scalar(op, args, dtype, self.region, data)
        self.region.items.append(value)
        return value

    def alike(self, operands: Sequence[Any]) -> tuple[Scalar, ...]:
        """Return the operands as scalars. Plain numbers take the type of the scalars beside them."""
        dtype = next(operand.dtype for operand in operands if type(operand) is Scalar)
        return tuple([x if type(x) is Scalar else self.constant(x, dtype) for x in operands])

    def apply(self, op: str, *operands: Any) -> Scalar:
        args = self.alike(operands)
        dtype = BOOL if op in _COMPARISONS else args[0].dtype
        if args[0].op == args[-1].op == "constant" and op in _FOLDED:
            return self.constant(_FOLDED[op](*(arg.data for arg in args)), dtype)
        if op in _FOLDED and args[-1].op == "constant" and _is_choice(args[0]):
            return _in_each_case(args[0], lambda case: self.apply(op, case, args[-1]))
        if op in _FOLDED and args[0].op == "constant" and _is_choice(args[-1]):
            return _in_each_case(args[-1], lambda case: self.apply(op, args[0], case))
        return self.value(op, args, dtype)

    @contextmanager
    def _within(self, owner: Loop | Branch) -> Iterator[Region]:
        self.region = owner.region = Region(self, owner.outer.depth + 1, owner)
        yield self.region
        self.region = owner.outer
        self.region.items.append(owner)

    def loop(
        self,
        condition: Callable[[Sequence[Scalar]], Scalar],
        body: Callable[[Sequence[Scalar]], Sequence[Scalar]],
        first: Sequence[Scalar],
    ) -> Sequence[Scalar]:
        loop = Loop(self.region, first)
        with self._within(loop) as region:
            loop.carried = [Scalar("carried", (), x.dtype, region, (loop, i)) for i, x in enumerate(first)]
            loop.condition = condition(loop.carried)
            loop.tests = len(region.items)
            loop.following = body(loop.carried)
        loop.results = [Scalar("left", (), x.dtype, self.region, (loop, i)) for i, x in enumerate(first)]
        return loop.results

    def when(
        self, condition: Scalar, compute: Callable[[], Sequence[Scalar]], otherwise: Sequence[Scalar]
    ) -> list[Scalar]:
        """Return `compute()` where `condition` holds. Its loops and pinned calls run only if some lane needs them."""
        branch = Branch(self.region, condition, otherwise)
        with self._within(branch) as region:
            branch.taken = [where(condition, new, old) for new, old in zip(compute(), otherwise, strict=True)]
        branch.results = [Scalar("joined", (), x.dtype, self.region, (branch, i)) for i, x in enumerate(otherwise)]
        return [result if x.region is region else x for x, result in zip(branch.taken, branch.results, strict=True)]

    def call(self, build: Callable[..., Sequence[Scalar]], *args: Scalar, pinned: bool = False) -> list[Scalar]:
        """Return the results of `build(*args)`, which becomes a function. A `pinned` call stays in its region."""
        key = build, tuple(arg.dtype for arg in args)
        if key not in self.memory:
            inner = Program()
            parameters = [Scalar("parameter", (), arg.dtype, inner.root) for arg in args]
            self.memory[key] = Function(inner, parameters, build(*parameters))
        function = self.memory[key]
        call = (self.here if pinned else self.value)("call", args, BOOL, function)
        return [self.value("part", (call,), result.dtype, i) for i, result in enumerate(function.results)]


def where(condition: Scalar, yes: Any, no: Any) -> Scalar:
    program = condition.program
    yes, no = program.alike((yes, no))
    if condition.op == "constant" or yes is no:
        return yes if yes is no or condition.data else no
    if yes.dtype == BOOL and yes.op == no.op == "constant":
        return condition if yes.data else ~condition
    return program.value("select", (condition, yes, no), yes.dtype)


def _is_choice(x: Scalar, depth: int = _DEEPEST_CHOICE) -> bool:
    """Tell whether an integer is one of a few constants, as the row of a pivot is. Arithmetic on it is done at once."""
    if x.op != "select" or x.dtype.kind not in "iu" or not depth:
        return False
    return all(case.op == "constant" or _is_choice(case, depth - 1) for case in x.args[1:])


def _in_each_case(x: Scalar, function: Callable[[Scalar], Scalar]) -> Scalar:
    if x.op == "constant":
        return function(x)
    return where(x.args[0], *(_in_each_case(case, function) for case in x.args[1:]))


def lookup(index: Scalar, table: Sequence[Scalar]) -> Scalar:
    """Return the constant `table[index]` from memory. The index is clamped to the table."""
    index, dtype = index.to(INT), table[0].dtype
    inside = where(index < 0, 0, where(index < len(table), index, len(table) - 1))
    return index.program.value("lookup", (inside,), dtype, np.array([x.data for x in table], dtype).tobytes())


def operation(op: str) -> Callable[..., Scalar]:
    return lambda *operands: next(x for x in operands if type(x) is Scalar).program.apply(op, *operands)


fma, sqrt, floor, trunc, rint, copysign = map(operation, ("fma", "sqrt", "floor", "trunc", "rint", "copysign"))
