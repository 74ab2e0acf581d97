"""Write a program as an LLVM function that works on several cells at once, each in its own vector lane."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, groupby
from typing import NamedTuple

from scanner_kernels.native.ir.analysis import analyse
from scanner_kernels.native.ir.program import BOOL, Branch, Function, Item, Loop, Scalar
from scanner_kernels.native.llvm.instructions import instruction, literal, type_of
from scanner_kernels.native.llvm.scheduling import interleaved
from scanner_kernels.native.llvm.uneven import UnevenLoop

Mask = Sequence[str]  # the lanes that matter, for each copy


# LLVM's weights for a branch that is all but never taken, and for one that mostly is.
_BRANCH_WEIGHTS = '!0 = !{!"branch_weights", i32 1, i32 2000}', '!1 = !{!"branch_weights", i32 50, i32 1}'


class Lanes(NamedTuple):
    width: int  # of a vector
    copies: int  # vectors that go through the code together, so that one works while another waits
    registers: int = 32  # for vectors
    broadcasts: bool = True  # an instruction can spread a number from memory over the lanes, at no cost

    @property
    def cells(self) -> int:
        return self.width * self.copies


@dataclass
class Module:
    """A module collects the functions that a stage calls."""

    lanes: Lanes
    declared: set[str] = field(default_factory=set)
    functions: dict[Function, str] = field(default_factory=dict)  # their names
    tables: dict[bytes, str] = field(default_factory=dict)  # likewise
    definitions: list[str] = field(default_factory=list)

    def result_type(self, function: Function) -> str:
        return "{" + ", ".join(type_of(result.dtype, self.lanes.width) for result in function.results) + "}"

    def name(self, function: Function) -> str:
        if function not in self.functions:
            self.functions[function] = name = f"@function{len(self.functions)}"
            width, result = self.lanes.width, self.result_type(function)
            body = Body(self, Lanes(width, 1), function.results, {})
            given = ", ".join(f"{type_of(x.dtype, width)} {body.name(x, 0)}" for x in function.parameters)
            body.items(function.program.root.items, body.everywhere)
            packed = "poison"
            for i, x in enumerate(function.results):
                packed = body.new(f"insertvalue {result} {packed}, {type_of(x.dtype, width)} {body.vector(x, 0)}, {i}")
            body.lines.append(f"ret {result} {packed}")
            self.definitions.append(f"define internal {result} {name}({given}) noinline nounwind {{\n{body.text()}\n}}")
        return self.functions[function]

    def table(self, content: bytes) -> str:
        if content not in self.tables:
            self.tables[content] = name = f"@table{len(self.tables)}"
            escaped = "\\" + content.hex("\\")
            self.definitions.append(f'{name} = internal constant [{len(content)} x i8] c"{escaped}", align 8')
        return self.tables[content]

    def text(self) -> str:
        return "\n".join([*self.definitions, *sorted(self.declared), *_BRANCH_WEIGHTS])


# How a device reads and writes a cell: from the operation's name to a function that writes it for one copy.
Access = Mapping[str, Callable[["Body", Scalar, int], str | None]]


class Body:
    """A body collects the instructions of one function."""

    def __init__(self, module: Module, lanes: Lanes, roots: Sequence[Scalar], access: Access) -> None:
        self.module, self.width, self.copies, self.access = module, lanes.width, range(lanes.copies), access
        self.needed, self.varying = analyse(roots)
        self.everywhere: Mask = ["true" if self.width == 1 else "splat (i1 true)"] * lanes.copies
        self.lines: list[str] = []
        self.slots: dict[str, str] = {}  # the instructions that reserve memory, by the names of their results
        self.block = "entry"
        self.at_each_pass: Callable[[], None] = lambda: None
        self._numbers: dict[Scalar, int] = {}
        self._fresh = count()

    def text(self) -> str:
        return "\n".join(["entry:", *(f"{name} = {slot}" for name, slot in self.slots.items()), *self.lines])

    def label(self) -> str:
        return f"t{next(self._fresh)}"

    def new(self, right_side: str) -> str:
        name = "%" + self.label()
        self.lines.append(f"{name} = {right_side}")
        return name

    def store(self, kind: str, value: str, address: str) -> None:
        """Store a value. Unless it is volatile, LLVM may make it a masked store, which is very slow on AMD's chips."""
        self.lines.append(f"store {'volatile ' if self.width > 1 else ''}{kind} {value}, ptr {address}")

    def enter(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    def jump(self, label: str) -> None:
        self.lines.append(f"br label %{label}")

    def name(self, value: Scalar, copy: int) -> str:
        """Return LLVM's name for a value, which is a vector if it differs between lanes and else a scalar."""
        if value.op == "constant":
            return literal(value, 1)
        number = self._numbers.setdefault(value, len(self._numbers))
        return f"%v{number}.{copy}" if value in self.varying else f"%v{number}"

    def vector(self, value: Scalar, copy: int) -> str:
        if value.op == "constant":
            return literal(value, self.width)
        return self.name(value, copy) + ("" if value in self.varying or self.width == 1 else ".all")

    def _like(self, value: Scalar, model: Scalar, copy: int) -> str:
        return self.vector(value, copy) if model in self.varying else self.name(value, copy)

    def _type(self, value: Scalar) -> str:
        return type_of(value.dtype, self.width if value in self.varying else 1)

    def _each(self, value: Scalar) -> range:
        return self.copies if value in self.varying else range(1)

    def _spread(self, value: Scalar) -> None:
        if value not in self.varying and self.width > 1:
            name, vector = self.name(value, 0), type_of(value.dtype, self.width)
            first = self.new(f"insertelement {vector} poison, {self._type(value)} {name}, i32 0")
            spread = f"shufflevector {vector} {first}, {vector} poison, <{self.width} x i32> zeroinitializer"
            self.lines.append(f"{name}.all = {spread}")

    def items(self, items: Sequence[Item], mask: Mask) -> None:
        for kind, run in groupby((item for item in items if item in self.needed), type):
            if kind is Scalar:
                self._values(list(run))  # type: ignore[arg-type]
            else:
                for item in run:
                    self._loop(item, mask) if isinstance(item, Loop) else self._branch(item, mask)  # type: ignore[arg-type]

    def _values(self, values: Sequence[Scalar]) -> None:
        order = interleaved(values, self.varying, len(self.copies)) if self.copies[1:] else [(x, 0) for x in values]
        for value, copy in order:
            if right_side := self._right_side(value, copy):
                self.lines.append(f"{self.name(value, copy)} = {right_side}")
                self._spread(value)

    def _right_side(self, value: Scalar, copy: int) -> str | None:
        if value.op in self.access:
            return self.access[value.op](self, value, copy)
        if value.op == "part":
            call = value.args[0]
            return f"extractvalue {self.module.result_type(call.data)} {self.name(call, copy)}, {value.data}"
        operands = [self._operand(arg, value, copy) for arg in value.args]
        if value.op == "lookup":
            return self._lookup(value, *operands)
        if value.op == "call":
            given = ", ".join(
                f"{type_of(arg.dtype, self.width)} {x}" for arg, x in zip(value.args, operands, strict=True)
            )
            return f"call {self.module.result_type(value.data)} {self.module.name(value.data)}({given})"
        return instruction(value, operands, self.width if value in self.varying else 1, self.module.declared)

    def _lookup(self, value: Scalar, index: str) -> str:
        """Load from a table lane by lane, which is quicker than the instruction for it on many processors."""
        table, kind = self.module.table(value.data), type_of(value.dtype, 1)
        if value not in self.varying or self.width == 1:
            return f"load {kind}, ptr {self.new(f'getelementptr {kind}, ptr {table}, i64 {index}')}"
        vector = "poison"
        for lane in range(self.width):
            own = self.new(f"extractelement <{self.width} x i64> {index}, i32 {lane}")
            number = self.new(f"load {kind}, ptr {self.new(f'getelementptr {kind}, ptr {table}, i64 {own}')}")
            vector = self.new(f"insertelement {self._type(value)} {vector}, {kind} {number}, i32 {lane}")
        return f"bitcast {self._type(value)} {vector} to {self._type(value)}"

    def _operand(self, arg: Scalar, user: Scalar, copy: int) -> str:
        """Return the name of an operand. LLVM would spend an instruction and a register on spreading a constant."""
        name, in_arithmetic = (
            self._like(arg, user, copy),
            user.op in ("fma", "mul", "add", "sub") and user in self.varying,
        )
        if self.module.lanes.broadcasts or not in_arithmetic or arg.op != "constant" or arg.dtype.kind != "f":
            return name
        if user.op == "mul" and abs(arg.data) in (1, 2):  # LLVM needs no product for these
            return name
        vector, kind = f"@{arg.dtype}.{literal(arg, 1)}", self._type(user)
        self.module.declared.add(f"{vector} = internal constant {kind} {name}")
        return self.new(f"load {kind}, ptr {vector}, !invariant.load !{{}}")

    def combine(self, op: str, left: Mask, right: Mask) -> list[str]:
        return [self.new(f"{op} {type_of(BOOL, self.width)} {a}, {b}") for a, b in zip(left, right, strict=True)]

    def in_any_lane(self, mask: Mask) -> str:
        union = mask[0]
        for other in mask[1:]:
            (union,) = self.combine("or", [union], [other])
        if self.width == 1:
            return union
        bits = self.new(f"bitcast {type_of(BOOL, self.width)} {union} to i{self.width}")
        return self.new(f"icmp ne i{self.width} {bits}, 0")

    def vectors(self, value: Scalar) -> list[str]:
        return [self.vector(value, copy) for copy in self.copies]

    def _branch(self, branch: Branch, mask: Mask) -> None:
        inner, before = self.combine("and", mask, self.vectors(branch.condition)), self.block
        taken, joined = self.label(), self.label()
        self.lines.append(f"br i1 {self.in_any_lane(inner)}, label %{taken}, label %{joined}, !prof !0")
        self.enter(taken)
        self.items(branch.region.items, inner)
        self.jump(joined)
        after = self.block
        self.enter(joined)
        results = [result for result in branch.results if result in self.needed]
        for result in results:
            for copy in self._each(result):
                new, old = (self._like(side[result.data[1]], result, copy) for side in (branch.taken, branch.skipped))
                self.lines.append(
                    f"{self.name(result, copy)} = phi {self._type(result)} [{new}, %{after}], [{old}, %{before}]"
                )
        for result in results:
            self._spread(result)

    def _loop(self, loop: Loop, mask: Mask) -> None:
        head, body, back, end = (self.label() for _ in range(4))
        results = [result for result in loop.results if result in self.needed]
        uneven = UnevenLoop(self, loop, results, body=body, end=end) if loop.condition in self.varying else None
        before = self.block
        self.jump(head)
        self.enter(head)
        present = uneven.present(mask, before, back) if uneven else mask
        self._carry(loop, before, back)
        going = uneven.test(present) if uneven else self._test(loop, mask, body, end)
        self.items(loop.region.items[loop.tests :], going)
        self.at_each_pass()
        self.jump(back)
        self.enter(back)
        self.jump(head)
        self.enter(end)
        for result in results:
            kind = self._type(result)
            for copy in self._each(result):
                last = f"bitcast {kind} {self.name(loop.carried[result.data[1]], copy)} to {kind}"
                source = f"load {kind}, ptr {uneven.slots[result, copy]}" if uneven else last
                self.lines.append(f"{self.name(result, copy)} = {source}")
            self._spread(result)

    def _test(self, loop: Loop, mask: Mask, body: str, end: str) -> Mask:
        """Write the test of a loop that all lanes leave together, and enter its body."""
        self.items(loop.region.items[: loop.tests], mask)
        self.lines.append(f"br i1 {self.name(loop.condition, 0)}, label %{body}, label %{end}")
        self.enter(body)
        return mask

    def _carry(self, loop: Loop, before: str, back: str) -> None:
        kept = [
            parts for parts in zip(loop.carried, loop.first, loop.following, strict=True) if parts[0] in self.needed
        ]
        for value, first, following in kept:
            for copy in self._each(value):
                sources = (
                    f"[{self._like(first, value, copy)}, %{before}], [{self._like(following, value, copy)}, %{back}]"
                )
                self.lines.append(f"{self.name(value, copy)} = phi {self._type(value)} {sources}")
        for value, *_ in kept:
            self._spread(value)


def read_setting(body: Body, value: Scalar, _: int) -> str:
    """Return the instruction that loads one of a stage's settings, which every device passes alike."""
    return f"load double, ptr {body.new(f'getelementptr double, ptr %settings, i64 {value.data}')}"
