"""Define the intermediate form: a program on the scalars of one cell, in static single assignment.

Loops and branches own nested regions. Equal operations are one value (value numbering), and a value lives in the
outermost region that its operands allow, which hoists loop-invariant code. `listing` prints a program, and `verifier`
checks it.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

BOOL, INT, DOUBLE = np.dtype(bool), np.dtype(np.int64), np.dtype(np.float64)
_COMPARISONS: dict[str, Callable[..., Any]] = {name: getattr(operator, name) for name in ("lt", "le", "eq", "ne")}
# Constant folding applies to these, so that a constant index is recognised as one.
_FOLDED = _COMPARISONS | {name: getattr(operator, f"__{name}__") for name in ("add", "sub", "mul", "and", "or", "xor")}
_FOLDED |= {"neg": operator.neg, "abs": abs}
_DEEPEST_CHOICE = 3  # levels of selects between constants, through which constants are folded
Scalars = Sequence["Scalar"]


class Unsupported(Exception):
    """The native back end cannot compile this. The message says what, as a noun."""


class CompilerError(RuntimeError):
    """The native back end has a bug. It is never hidden by a fall-back to XLA."""

    def __str__(self) -> str:
        return f"{super().__str__()}. This is a bug in scanner: please report it. Until then, use --backend xla."


def _method(op: str, swapped: bool = False) -> Callable[["Scalar", Any], "Scalar"]:
    if swapped:
        return lambda self, other: self.region.program.apply(op, other, self)
    return lambda self, other: self.region.program.apply(op, self, other)


@dataclass(eq=False, repr=False, slots=True)
class Scalar:
    """A scalar is the result of one operation. Python's operators round each result, and only `fma` fuses."""

    op: str
    args: tuple["Scalar", ...]
    dtype: np.dtype
    region: "Region"
    data: Any = None  # what else the operation needs, such as a constant's value or a load's row

    __add__ = __radd__ = _method("add")
    __sub__, __rsub__ = _method("sub"), _method("sub", swapped=True)
    __mul__ = __rmul__ = _method("mul")
    __truediv__, __rtruediv__ = _method("div"), _method("div", swapped=True)
    __lt__, __gt__ = _method("lt"), _method("lt", swapped=True)
    __le__, __ge__ = _method("le"), _method("le", swapped=True)
    equals, differs = _method("eq"), _method("ne")
    __and__, __or__, __xor__ = map(_method, ("and", "or", "xor"))
    __lshift__, __rshift__ = _method("shl"), _method("shr")

    @property
    def program(self) -> "Program":
        return self.region.program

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


class Phi(NamedTuple):
    """A phi is a `value` that is `before` if a loop's or a branch's region has not run, and `after` if it has."""

    value: Scalar
    before: Scalar
    after: Scalar
    result: Scalar  # the value as the code that follows the region sees it


@dataclass(eq=False)
class Loop:
    """The `carried` values start as `initial`, and are replaced by `updated` for as long as `condition` holds."""

    outer: Region
    initial: Scalars
    region: Region = field(init=False)
    carried: Scalars = field(init=False)
    condition: Scalar = field(init=False)
    header: int = field(init=False)  # so many of the region's items compute the condition, and the rest are the body
    updated: Scalars = field(init=False)
    results: Scalars = field(init=False)

    def phis(self, live: set["Item"]) -> list[Phi]:
        return [phi for phi in map(Phi, self.carried, self.initial, self.updated, self.results) if phi.value in live]


@dataclass(eq=False)
class Branch:
    """A branch runs if any lane meets `condition`. Its results are then `taken`, and otherwise `skipped`."""

    outer: Region
    condition: Scalar
    skipped: Scalars
    region: Region = field(init=False)
    taken: Scalars = field(init=False)
    results: Scalars = field(init=False)

    def phis(self, live: set["Item"]) -> list[Phi]:
        return [phi for phi in map(Phi, self.results, self.skipped, self.taken, self.results) if phi.value in live]


Item = Scalar | Loop | Branch


def operands_of(item: Item, live: set[Item]) -> Scalars:
    """Return what an item reads itself, apart from what the items in its region read."""
    if isinstance(item, Scalar):
        return item.args
    return [item.condition, *(source for phi in item.phis(live) for source in (phi.before, phi.after))]


@dataclass(frozen=True, eq=False)
class Function:
    """A function is compiled once and called, because it is rarely run or often needed."""

    program: "Program"
    parameters: Scalars
    results: Scalars


class Program:
    """A program builds operations in its current region. Only what its `effects` need is compiled."""

    def __init__(self) -> None:
        self.root = self.region = Region(self)
        self.effects: list[Scalar] = []
        self.cache: dict[object, Any] = {}  # what has been built already

    def constant(self, number: Any, dtype: np.dtype) -> Scalar:
        if dtype.kind not in "biuf" or (dtype.kind == "f" and dtype.itemsize < 4):
            raise Unsupported(f"numbers of type {dtype}")
        number = np.asarray(number).astype(dtype)[()]
        key = dtype, number.tobytes()
        if key not in self.cache:
            self.cache[key] = Scalar("constant", (), dtype, self.root, number)
        return self.cache[key]

    def value(self, op: str, args: tuple[Scalar, ...], dtype: np.dtype, data: Any = None) -> Scalar:
        """Return the scalar for an operation, which is made in the outermost possible region if it is new."""
        key = op, args, dtype, data
        if (value := self.cache.get(key)) is None:
            region = self.root
            for arg in args:
                if arg.region.depth > region.depth:
                    region = arg.region
            value = self.cache[key] = Scalar(op, args, dtype, region, data)
            region.items.append(value)
        return value

    def here(self, op: str, args: tuple[Scalar, ...], dtype: np.dtype, data: Any = None) -> Scalar:
        """Return a new scalar in the current region. It is neither hoisted nor merged with an equal one."""
        value = Scalar(op, args, dtype, self.region, data)
        self.region.items.append(value)
        return value

    def effect(self, op: str, args: tuple[Scalar, ...], data: Any = None) -> None:
        """Add an operation that writes to memory."""
        self.effects.append(self.here(op, args, BOOL, data))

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

    def loop(self, condition: Callable[..., Scalar], body: Callable[..., Scalars], initial: Scalars) -> Scalars:
        loop = Loop(self.region, initial)
        with self._within(loop) as region:
            loop.carried = [Scalar("carried", (), x.dtype, region, (loop, i)) for i, x in enumerate(initial)]
            loop.condition = condition(loop.carried)
            loop.header = len(region.items)
            loop.updated = body(loop.carried)
        loop.results = [Scalar("result", (), x.dtype, self.region, (loop, i)) for i, x in enumerate(initial)]
        return loop.results

    def when(self, condition: Scalar, compute: Callable[[], Scalars], otherwise: Scalars) -> list[Scalar]:
        """Return `compute()` where `condition` holds. What cannot be hoisted runs only if some lane needs it."""
        branch = Branch(self.region, condition, otherwise)
        with self._within(branch) as region:
            branch.taken = [where(condition, new, old) for new, old in zip(compute(), otherwise, strict=True)]
        branch.results = [Scalar("result", (), x.dtype, self.region, (branch, i)) for i, x in enumerate(otherwise)]
        return [result if x.region is region else x for x, result in zip(branch.taken, branch.results, strict=True)]

    def call(self, build: Callable[..., Scalars], *args: Scalar, hoist: bool = True) -> list[Scalar]:
        """Return the results of `build(*args)`, which becomes a function."""
        key = build, tuple(arg.dtype for arg in args)
        if key not in self.cache:
            inner = Program()
            parameters = [Scalar("parameter", (), arg.dtype, inner.root) for arg in args]
            self.cache[key] = Function(inner, parameters, build(*parameters))
        function = self.cache[key]
        call = (self.value if hoist else self.here)("call", args, BOOL, function)
        return [self.value("extract", (call,), result.dtype, i) for i, result in enumerate(function.results)]


def where(condition: Scalar, yes: Any, no: Any) -> Scalar:
    yes, no = condition.program.alike((yes, no))
    if condition.op == "constant" or yes is no:
        return yes if yes is no or condition.data else no
    if yes.dtype == BOOL and yes.op == no.op == "constant":
        return condition if yes.data else ~condition
    return condition.program.value("select", (condition, yes, no), yes.dtype)


def _is_choice(x: Scalar, depth: int = _DEEPEST_CHOICE) -> bool:
    """Tell whether an integer is one of a few constants, as the row of a pivot is. Arithmetic on it is folded."""
    if x.op != "select" or x.dtype.kind not in "iu" or not depth:
        return False
    return all(case.op == "constant" or _is_choice(case, depth - 1) for case in x.args[1:])


def _in_each_case(x: Scalar, function: Callable[[Scalar], Scalar]) -> Scalar:
    if x.op == "constant":
        return function(x)
    return where(x.args[0], *(_in_each_case(case, function) for case in x.args[1:]))


def lookup(index: Scalar, table: Scalars) -> Scalar:
    """Return the constant `table[index]` from memory. The index is clamped to the table."""
    index = index.to(INT)
    dtype = table[0].dtype
    inside = where(index < 0, 0, where(index < len(table), index, len(table) - 1))
    return index.program.value("lookup", (inside,), dtype, np.array([x.data for x in table], dtype).tobytes())


def operation(op: str) -> Callable[..., Scalar]:
    return lambda *operands: next(x for x in operands if type(x) is Scalar).program.apply(op, *operands)


fma, sqrt, floor, trunc, rint, copysign = map(operation, ("fma", "sqrt", "floor", "trunc", "rint", "copysign"))
