"""Write a program as the LLVM function of one GPU thread, by the plan of `allocation`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from scanner_kernels.native.gpu import statements as plan
from scanner_kernels.native.gpu.allocation import allocate
from scanner_kernels.native.gpu.rerolling import ROW_ACCESS, Fragment
from scanner_kernels.native.gpu.slots import sequentialise
from scanner_kernels.native.ir.program import BOOL, INT, Item, Program, Scalar
from scanner_kernels.native.llvm.emit import Body, Module, read_setting
from scanner_kernels.native.llvm.instructions import instruction, type_of

_ONE_FUNCTION = 3000  # operations in a stage, up to which splitting it into functions would save next to nothing
_PASS_LENGTH = 16  # operations and loads that a pass should have, so that it does not wait for each load alone
_COPIES_IN_A_PASS = 8  # for the same reason
_FEWEST_PASSES = 16  # with fewer, the passes would be as long as the code that they replace
_FEW_COPIES = 32  # up to which a loop would be no shorter
_BUSY_DEPTH = 3  # within so many loops, as in a window's blocks, code runs too often to call its divisions
_NO_UNROLLING = '!2 = distinct !{!2, !{!"llvm.loop.unroll.disable"}}'  # or the assembler would unroll the loop again
_FLAG = np.dtype(np.int32)
_Names = dict[Scalar, str]

_SPACES = {"slots": 5, "row": 1, "settings": 1, "stream": 1}  # LLVM's numbers for local and for global memory
_PARAMETERS = ", ".join(f"ptr addrspace({space}) %{name}.given" for name, space in _SPACES.items())
_CASTS = "".join(f"%{x} = addrspacecast ptr addrspace({space}) %{x}.given to ptr\n" for x, space in _SPACES.items())


def thread_text(module: Module, program: Program) -> str:
    """Return the body of a function of %row, %stride, %settings and %stream."""
    thread = _Thread(module, program)
    statements = thread.allocation.statements
    thread.write(plan.split_into_functions(statements) if thread.allocation.size > _ONE_FUNCTION else statements)
    return thread.text()


class _Columns:
    """A column has a number for each pass of a loop. It is read from a table, unless its numbers rise evenly."""

    def __init__(self, body: Body, counter: str) -> None:
        self.body = body
        self.counter = counter
        self.bases: dict[bytes, str] = {}

    def read(self, column: np.ndarray) -> str:
        kind = type_of(column.dtype, 1)
        address = self.body.element(kind, self.body.module.table(column.tobytes()), self.counter)
        return self.body.new(f"load {kind}, ptr {address}")

    def rise(self, column: np.ndarray) -> str:
        """Return how far a column of places or rows is above its first number."""
        rises = (column - column[0]).astype(np.int32)
        if (rises == rises[1] * np.arange(len(rises))).all():
            return self.body.new(f"mul i64 {self.counter}, {rises[1]}")
        return self.body.new(f"sext i32 {self.read(rises)} to i64")

    def address(self, places: np.ndarray) -> str:
        """Return the address of a slot. Columns that differ only by a constant share their base address."""
        key = (places - places[0]).tobytes()
        if key not in self.bases:
            self.bases[key] = self.body.element("i8", "%slots", self.rise(8 * places))
        return self.body.element("i64", self.bases[key], places[0])


class _Thread(Body):
    def __init__(self, module: Module, program: Program) -> None:
        super().__init__(module, module.lanes, program.effects, _ACCESS)
        self.varying = set()  # a thread has one lane, so nothing diverges
        self.allocation = allocate(program, self.live)
        self.names: _Names = {}  # a value has a new name each time that it is reloaded
        self.rows: _Names = {}  # of the loads and stores in a loop
        self.depth = 0  # the loops around the current statement
        self.stride = ""  # its name, once the current block has read it
        self.prologue["%memory"] = f"alloca [{self.allocation.places + 1} x i64]"
        # The offset is zero. If the assembler knew that, it would move the slots back into registers.
        self.prologue["%offset"] = "lshr i64 %stride, 62"
        self.prologue["%slots"] = "getelementptr i64, ptr %memory, i64 %offset"
        self.prologue["%stride.slot"] = f"getelementptr i64, ptr %slots, i64 {self.allocation.places}"
        self.lines.append("store volatile i64 %stride, ptr %stride.slot")

    def name(self, value: Scalar, copy: int) -> str:
        return self.names.get(value) or super().name(value, copy)

    def enter(self, label: str) -> None:
        super().enter(label)
        self.stride = ""

    def in_row(self, base: str, row: object) -> str:
        """Return the address of a row. The stride is read from memory, or each address would wait in a register."""
        self.stride = self.stride or self.new("load volatile i64, ptr %stride.slot")
        return self.element("i64", base, self.new(f"mul i64 {self.stride}, {row}"))

    def _place(self, value: Scalar) -> int:
        return self.allocation.slots[value].final().place

    def _address(self, place: int) -> str:
        return self.element("i64", "%slots", place)

    def _read(self, dtype: np.dtype, address: str) -> str:
        if dtype == BOOL:  # a single byte would take one instruction more
            return self.new(f"icmp ne i32 {self._read(_FLAG, address)}, 0")
        return self.new(f"load volatile {type_of(dtype, 1)}, ptr {address}")

    def _spill(self, dtype: np.dtype, name: str, address: str) -> None:
        if dtype == BOOL:
            return self._spill(_FLAG, self.new(f"zext i1 {name} to i32"), address)
        self.lines.append(f"store volatile {type_of(dtype, 1)} {name}, ptr {address}")

    def _reload(self, value: Scalar) -> None:
        self.names[value] = self._read(value.dtype, self._address(self._place(value)))

    def write(self, statements: Sequence[plan.Statement]) -> None:
        for statement in statements:
            self.stride = ""
            match statement:
                case plan.Straight(items):
                    for item in items:
                        self._reload(item.value) if isinstance(item, plan.Reload) else self._compute(item)
                case plan.Rolled(fragments):
                    self._rolled(fragments)
                case plan.Copies():
                    self._copies(statement)
                case plan.Guarded():
                    self._guarded(statement)
                case plan.Called(inner):
                    self._call(inner)

    def _call(self, statements: Sequence[plan.Statement]) -> None:
        """Write the statements as a function, and call it."""
        caller = self.lines, self.block
        self.lines = [f"%stride.slot = {self.prologue['%stride.slot']}"]
        self.block = "entry"
        self.write(statements)
        name = f"@share{len(self.module.definitions)}"
        head = f"define internal i32 {name}({_PARAMETERS}) noinline nounwind {{\nentry:\n{_CASTS}"
        self.module.definitions.append(head + "\n".join(self.lines) + "\nret i32 0\n}")
        self.lines, self.block = caller
        kinds = {pointer: f"ptr addrspace({space})" for pointer, space in _SPACES.items()}
        arguments = [f"{kind} {self.new(f'addrspacecast ptr %{pointer} to {kind}')}" for pointer, kind in kinds.items()]
        self.new(f"call i32 {name}({', '.join(arguments)})")

    def _compute(self, item: Item) -> None:
        if isinstance(item, Scalar) and self.depth < _BUSY_DEPTH and _is_long(item):
            self._call_operation(item)
        else:
            self.items([item], self.all_lanes)
        for value in [item] if isinstance(item, Scalar) else item.results:
            if value in self.allocation.slots:
                self._spill(value.dtype, self.name(value, 0), self._address(self._place(value)))

    def _call_operation(self, value: Scalar) -> None:
        """Compute a value by calling a function that holds the module's one copy of its operation."""
        kind = type_of(value.dtype, 1)
        names = ["%x", "%y"][: len(value.args)]
        head = f"{kind} @{value.op}_{kind}"
        parameters = ", ".join(f"{kind} {name}" for name in names)
        body = f"%z = {instruction(value, names, 1, self.declared)}\nret {kind} %z"
        self.declared.add(f"define internal {head}({parameters}) noinline nounwind {{\n{body}\n}}")
        self.names[value] = self.new(f"call {head}({', '.join(f'{kind} {self.name(x, 0)}' for x in value.args)})")

    def _guarded(self, guarded: plan.Guarded) -> None:
        header, body, end = (self.label() for _ in range(3))
        self.jump(header)
        self.depth += guarded.repeats
        self.write(guarded.header)
        self.branch(self.name(guarded.condition, 0), body, end, then=body)
        self.write(guarded.body)
        self.depth -= guarded.repeats
        self.jump(header if guarded.repeats else end, then=end)

    @contextmanager
    def _passes(self, number: int) -> Iterator[_Columns]:
        """Write a loop of so many passes around the code that the block writes."""
        head, end = self.label(), self.label()
        before = self.block
        self.jump(head)
        counter = self.new(f"phi i64 [0, %{before}], [%{head}.next, %{head}]")
        yield _Columns(self, counter)
        self.lines.append(f"%{head}.next = add i64 {counter}, 1")
        more = self.new(f"icmp ult i64 %{head}.next, {number}")
        self.branch(more, head, end, then=end, metadata="!llvm.loop !2")
        self.declared.add(_NO_UNROLLING)

    def _copies(self, copies: plan.Copies) -> None:
        targets = [(slot.final().place, source) for slot, source in copies.pairs]
        copying = sequentialise({place: self._place(x) for place, x in targets if x.op != "constant"})
        held = [(target, self._read(INT, self._address(source))) for target, source in copying.held]
        self._fill(
            copying.in_turn,
            lambda place: self._read(INT, self._address(place)),
            lambda columns, places: self._read(INT, columns.address(places)),
        )
        for target, name in held:
            self._spill(INT, name, self._address(target))
        constants = [(place, x.data.tobytes()) for place, x in targets if x.op == "constant"]
        self._fill([(place, int.from_bytes(x, "little", signed=True)) for place, x in constants], str, _Columns.read)

    def _fill(self, pairs: list[tuple[int, int]], read: Callable[[int], str], read_column: Callable[..., str]) -> None:
        """Write to the first of each pair what is read from the second. In a loop, that is by `read_column`."""
        size = _COPIES_IN_A_PASS
        passes = len(pairs) // size if len(pairs) > _FEW_COPIES else 0
        if passes:
            targets, sources = np.array(pairs[: passes * size]).reshape(passes, size, 2).T
            with self._passes(passes) as columns:
                for target, name in zip(targets, [read_column(columns, column) for column in sources], strict=True):
                    self._spill(INT, name, columns.address(target))
        for first in range(passes * size, len(pairs), size):
            for place, name in [(place, read(source)) for place, source in pairs[first : first + size]]:
                self._spill(INT, name, self._address(place))

    def _rolled(self, fragments: Sequence[Fragment]) -> None:
        """Write the first fragment as the body of a loop over them all. A short one is repeated in each pass."""
        model = fragments[0]
        abreast = _abreast(fragments)
        invariant = [x for k, x in enumerate(model.inputs) if all(fragment.inputs[k] is x for fragment in fragments)]
        for value in invariant:
            if value.op != "constant":
                self._reload(value)
        with self._passes(len(fragments) // abreast) as columns:
            groups = [fragments[k::abreast] for k in range(abreast)]
            inputs = [self._inputs(model, group, invariant, columns) for group in groups]
            for group, names in zip(groups, inputs, strict=True):
                self.names |= names
                self._fragment(model, group, columns)
                for value in names:
                    del self.names[value]

    def _inputs(self, model: Fragment, group: Sequence[Fragment], skip: list[Scalar], columns: _Columns) -> _Names:
        names = {}
        for k, value in enumerate(model.inputs):
            column = [fragment.inputs[k] for fragment in group]
            if value not in skip and value.op == "constant":
                names[value] = columns.read(np.array([x.data for x in column], value.dtype))
            elif value not in skip:
                names[value] = self._read(value.dtype, columns.address(np.array(list(map(self._place, column)))))
        return names

    def _fragment(self, model: Fragment, group: Sequence[Fragment], columns: _Columns) -> None:
        """Write the operations of `model` for the fragment of the `group` whose turn it is."""
        for k, item in enumerate(model.items):
            assert isinstance(item, Scalar)
            self.names[item] = "%" + self.label()
            if item.op in ROW_ACCESS:
                rows = np.array([fragment.items[k].data for fragment in group])  # type: ignore[union-attr]
                self.rows[item] = self.new(f"add i64 {columns.rise(rows)}, {rows[0]}")
        self.items(model.items, self.all_lanes)
        for k, value in enumerate(model.outputs):
            if value in self.allocation.slots:
                places = np.array([self._place(fragment.outputs[k]) for fragment in group])
                self._spill(value.dtype, self.names[value], columns.address(places))


def _is_long(value: Scalar) -> bool:
    """Tell whether the assembler makes an operation a long sequence with a branch, which is slow to assemble."""
    return value.op in ("div", "sqrt") and value.dtype.kind == "f" and value.args[-1].op != "constant"


def _abreast(fragments: Sequence[Fragment]) -> int:
    """Return how many fragments share a pass. It is one if any fragment reads what another gives."""
    outputs = {value for fragment in fragments for value in fragment.outputs}
    if any(value in outputs for fragment in fragments for value in fragment.inputs):
        return 1
    most = min(_PASS_LENGTH // fragments[0].length, len(fragments) // _FEWEST_PASSES)
    return max(k for k in range(1, max(most, 1) + 1) if len(fragments) % k == 0)


def _load(body: _Thread, value: Scalar, _: int) -> str:
    return f"load {type_of(value.dtype, 1)}, ptr {body.in_row('%row', body.rows.get(value, value.data))}"


def _store(body: _Thread, value: Scalar, base: str, row: object) -> None:
    body.store(type_of(value.dtype, 1), body.name(value, 0), body.in_row(base, row))


_ACCESS: dict[str, Callable[..., str | None]] = {
    "load": _load,
    "setting": read_setting,
    "store": lambda body, value, _: _store(body, value.args[0], "%row", body.rows.get(value, value.data)),
    "stream": lambda body, value, _: _store(body, value.args[1], "%stream", body.name(value.args[0], 0)),
}
