"""Write a program as an LLVM function that works on several cells at once, each in its own vector lane."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

from scanner_kernels.native.ir.program import Branch, Function, Item, Loop, Scalar
from scanner_kernels.native.llvm.builder import Builder, Mask
from scanner_kernels.native.llvm.divergent import DivergentLoop
from scanner_kernels.native.llvm.instructions import instruction, literal, type_of
from scanner_kernels.native.llvm.scheduling import interleaved

# LLVM's weights for a branch that is all but never taken, and for one that mostly is.
_BRANCH_WEIGHTS = '!0 = !{!"branch_weights", i32 1, i32 2000}', '!1 = !{!"branch_weights", i32 50, i32 1}'


class Lanes(NamedTuple):
    width: int  # of a vector
    copies: int  # vectors that go through the code together, so that one works while another waits
    registers: int = 32  # for vectors
    broadcasts: bool = True  # an instruction can broadcast a number from memory over the lanes, at no cost

    @property
    def cells(self) -> int:
        return self.width * self.copies


@dataclass
class Module:
    """A module collects the functions that a stage calls."""

    lanes: Lanes
    declared: set[str] = field(default_factory=set)
    functions: dict[Function, str] = field(default_factory=dict)  # the name of each
    tables: dict[bytes, str] = field(default_factory=dict)  # the name of each table of constants
    definitions: list[str] = field(default_factory=list)

    def result_type(self, function: Function) -> str:
        return "{" + ", ".join(type_of(result.dtype, self.lanes.width) for result in function.results) + "}"

    def name(self, function: Function) -> str:
        if function not in self.functions:
            self.functions[function] = name = f"@function{len(self.functions)}"
            width = self.lanes.width
            result = self.result_type(function)
            body = Body(self, Lanes(width, 1), function.results, {})
            taken = ", ".join(f"{type_of(x.dtype, width)} {body.name(x, 0)}" for x in function.parameters)
            body.items(function.program.root.items, body.all_lanes)
            packed = "poison"
            for i, x in enumerate(function.results):
                packed = body.new(f"insertvalue {result} {packed}, {type_of(x.dtype, width)} {body.vector(x, 0)}, {i}")
            body.lines.append(f"ret {result} {packed}")
            self.definitions.append(f"define internal {result} {name}({taken}) noinline nounwind {{\n{body.text()}\n}}")
        return self.functions[function]

    def table(self, content: bytes) -> str:
        if content not in self.tables:
            self.tables[content] = name = f"@table{len(self.tables)}"
            escaped = "\\" + content.hex("\\")
            self.definitions.append(f'{name} = internal constant [{len(content)} x i8] c"{escaped}", align 8')
        return self.tables[content]

    def text(self) -> str:
        return "\n".join([*self.definitions, *sorted(self.declared), *_BRANCH_WEIGHTS])


# A device's rules for the operations on memory. Each writes one copy, and returns its right-hand side if it has one.
Access = Mapping[str, Callable[["Body", Scalar, int], str | None]]


class Body(Builder):
    """A body writes the operations, loops and branches of one function."""

    def __init__(self, module: Module, lanes: Lanes, roots: Sequence[Scalar], access: Access) -> None:
        super().__init__(lanes.width, lanes.copies, roots, module.declared)
        self.module = module
        self.access = access
        self.at_each_pass: Callable[[], None] = lambda: None

    def _name_for(self, user: Scalar, operand: Scalar, copy: int) -> str:
        return self.vector(operand, copy) if user in self.varying else self.name(operand, copy)

    def _type(self, value: Scalar) -> str:
        return type_of(value.dtype, self.width if value in self.varying else 1)

    def _copies_of(self, value: Scalar) -> range:
        return self.copies if value in self.varying else range(1)

    def _broadcast(self, value: Scalar) -> None:
        """Define the vector of a value that all lanes share."""
        if value not in self.varying and self.width > 1:
            vector = type_of(value.dtype, self.width)
            first = self.new(f"insertelement {vector} poison, {self._type(value)} {self.name(value, 0)}, i32 0")
            shuffle = f"shufflevector {vector} {first}, {vector} poison, <{self.width} x i32> zeroinitializer"
            self.lines.append(f"{self.vector(value, 0)} = {shuffle}")

    def items(self, items: Sequence[Item], mask: Mask) -> None:
        for kind, group in groupby(filter(self.live.__contains__, items), type):
            alike: list[Any] = list(group)
            if kind is Scalar:
                self._operations(alike)
            else:
                for item in alike:
                    (self._loop if kind is Loop else self._branch)(item, mask)

    def _operations(self, values: Sequence[Scalar]) -> None:
        order = interleaved(values, self.varying, len(self.copies)) if self.copies[1:] else [(x, 0) for x in values]
        for value, copy in order:
            if right_side := self._right_side(value, copy):
                self.lines.append(f"{self.name(value, copy)} = {right_side}")
                self._broadcast(value)

    def _right_side(self, value: Scalar, copy: int) -> str | None:
        if value.op in self.access:
            return self.access[value.op](self, value, copy)
        if value.op == "extract":
            call = value.args[0]
            return f"extractvalue {self.module.result_type(call.data)} {self.name(call, copy)}, {value.data}"
        operands = [self._operand(arg, value, copy) for arg in value.args]
        if value.op == "lookup":
            return self._lookup(value, *operands)
        if value.op == "call":
            typed = (f"{type_of(arg.dtype, self.width)} {x}" for arg, x in zip(value.args, operands, strict=True))
            return f"call {self.module.result_type(value.data)} {self.module.name(value.data)}({', '.join(typed)})"
        return instruction(value, operands, self.width if value in self.varying else 1, self.declared)

    def _lookup(self, value: Scalar, indices: str) -> str:
        """Load from a table lane by lane, which on many processors is quicker than a gather instruction."""
        table = self.module.table(value.data)
        kind = type_of(value.dtype, 1)
        if value not in self.varying or self.width == 1:
            return f"load {kind}, ptr {self.element(kind, table, indices)}"
        vector = "poison"
        for lane in range(self.width):
            index = self.new(f"extractelement <{self.width} x i64> {indices}, i32 {lane}")
            number = self.new(f"load {kind}, ptr {self.element(kind, table, index)}")
            vector = self.new(f"insertelement {self._type(value)} {vector}, {kind} {number}, i32 {lane}")
        return f"bitcast {self._type(value)} {vector} to {self._type(value)}"

    def _operand(self, arg: Scalar, user: Scalar, copy: int) -> str:
        """Return an operand's name. A constant is loaded as a whole vector where a broadcast costs a register."""
        name = self._name_for(user, arg, copy)
        if self.module.lanes.broadcasts or arg.op != "constant" or arg.dtype.kind != "f" or user not in self.varying:
            return name
        is_trivial = user.op == "mul" and abs(arg.data) in (1, 2)  # LLVM needs no product for these
        if is_trivial or user.op not in ("fma", "mul", "add", "sub"):
            return name
        vector = f"@{arg.dtype}.{literal(arg, 1)}"
        self.declared.add(f"{vector} = internal constant {self._type(user)} {name}")
        return self.new(f"load {self._type(user)}, ptr {vector}, !invariant.load !{{}}")

    def _phis(self, phis: Sequence[tuple[Scalar, Scalar, Scalar]], *blocks: str) -> None:
        """Define each value as the first or the second of its sources, by which of two blocks came before."""
        for value, *sources in phis:
            for copy in self._copies_of(value):
                pairs = zip(sources, blocks, strict=True)
                incoming = ", ".join(f"[{self._name_for(value, x, copy)}, %{block}]" for x, block in pairs)
                self.lines.append(f"{self.name(value, copy)} = phi {self._type(value)} {incoming}")
        for value, *_ in phis:
            self._broadcast(value)

    def _branch(self, branch: Branch, mask: Mask) -> None:
        active = self.combine("and", mask, self.vectors(branch.condition))
        before = self.block
        taken, joined = self.label(), self.label()
        self.branch(self.in_any_lane(active), taken, joined, then=taken, metadata="!prof !0")
        self.items(branch.region.items, active)
        after = self.block
        self.jump(joined)
        self._phis([(phi.value, phi.after, phi.before) for phi in branch.phis(self.live)], after, before)

    def _loop(self, loop: Loop, mask: Mask) -> None:
        header, body, latch, end = (self.label() for _ in range(4))
        phis = loop.phis(self.live)
        exits = [phi for phi in phis if phi.result in self.live]
        divergent = DivergentLoop(self, loop, exits, body=body, end=end) if loop.condition in self.varying else None
        before = self.block
        self.jump(header)
        if divergent:
            mask = divergent.arriving(mask, before, latch)
        self._phis([phi[:3] for phi in phis], before, latch)
        if divergent:
            mask = divergent.test(mask, lambda lanes: self.items(loop.region.items[: loop.header], lanes))
        else:
            self.items(loop.region.items[: loop.header], mask)
            self.branch(self.name(loop.condition, 0), body, end, then=body)
        self.items(loop.region.items[loop.header :], mask)
        self.at_each_pass()
        self.jump(latch)
        self.jump(header, then=end)
        for phi in exits:
            kind = self._type(phi.result)
            for copy in self._copies_of(phi.result):
                final = f"bitcast {kind} {self.name(phi.value, copy)} to {kind}"
                source = f"load {kind}, ptr {divergent.slots[phi, copy]}" if divergent else final
                self.lines.append(f"{self.name(phi.result, copy)} = {source}")
            self._broadcast(phi.result)


def read_setting(body: Body, value: Scalar, _: int) -> str:
    """Return the instruction that loads one of a stage's settings, which every device passes alike."""
    return f"load double, ptr {body.element('double', '%settings', value.data)}"
