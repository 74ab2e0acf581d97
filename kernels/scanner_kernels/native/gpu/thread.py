"""Write a program as the LLVM function of one GPU thread, by the plan of `parking`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from scanner_kernels.native.gpu.parking import park
from scanner_kernels.native.gpu.rolling import ROW_ACCESS, Fragment
from scanner_kernels.native.gpu.slots import one_by_one
from scanner_kernels.native.gpu.steps import Called, Copies, Fetch, Guarded, Rolled, Straight, ThreadStep
from scanner_kernels.native.ir.program import BOOL, INT, Item, Program, Scalar
from scanner_kernels.native.llvm.emit import Body, Module, read_setting
from scanner_kernels.native.llvm.instructions import instruction, type_of

_PASS = 16  # operations and loads that a pass should have, so that it does not wait for each load alone
_PASSES = 16  # that a loop keeps at least, or its passes would be as long as what they replace
_COPIED = 8  # numbers in a pass, likewise
_FEW_COPIES = 32  # up to which a loop would be no shorter
_BUSY_DEPTH = 3  # loops, within which code runs too often to call its divisions. A window's blocks are at this depth.
_NO_UNROLLING = '!2 = distinct !{!2, !{!"llvm.loop.unroll.disable"}}'  # or the assembler would write the loop out again
_FLAG = np.dtype(np.int32)

_SPACES = {"slots": 5, "row": 1, "settings": 1, "stream": 1}  # LLVM's numbers for local and for global memory
_FUNCTION = (
    "define internal i32 {name}("
    + ", ".join(f"ptr addrspace({space}) %{name}.given" for name, space in _SPACES.items())
    + ") noinline nounwind {{\nentry:\n"
    + "".join(
        f"%{name} = addrspacecast ptr addrspace({space}) %{name}.given to ptr\n" for name, space in _SPACES.items()
    )
    + "%stride.slot = getelementptr i64, ptr %slots, i64 {places}\n{code}\nret i32 0\n}}"
)


def thread_text(module: Module, program: Program) -> str:
    """Return the body of a function of %row, %stride, %settings and %stream."""
    thread = _Thread(module, program)
    thread.steps(thread.parked.steps)
    return thread.text()


class _Columns:
    """The numbers that differ from pass to pass of a loop. They come from tables, unless they rise evenly."""

    def __init__(self, body: Body, counter: str) -> None:
        self.body, self.counter = body, counter
        self.known: dict[bytes, str] = {}

    def read(self, column: np.ndarray) -> str:
        body, kind = self.body, type_of(column.dtype, 1)
        place = body.new(f"getelementptr {kind}, ptr {body.module.table(column.tobytes())}, i64 {self.counter}")
        return body.new(f"load {kind}, ptr {place}")

    def rise(self, column: np.ndarray) -> str:
        """Return how far a column of places or rows is above its first."""
        rises = (column - column[0]).astype(np.int32)
        if (rises == rises[1] * np.arange(len(rises))).all():
            return self.body.new(f"mul i64 {self.counter}, {rises[1]}")
        return self.body.new(f"sext i32 {self.read(rises)} to i64")

    def address(self, places: np.ndarray) -> str:
        """Return the address of a slot. Columns that run in parallel share the work."""
        key = (places - places[0]).tobytes()
        if key not in self.known:
            self.known[key] = self.body.new(f"getelementptr i8, ptr %slots, i64 {self.rise(8 * places)}")
        return self.body.new(f"getelementptr i64, ptr {self.known[key]}, i64 {places[0]}")


class _Thread(Body):
    def __init__(self, module: Module, program: Program) -> None:
        super().__init__(module, module.lanes, program.effects, _ACCESS)
        self.varying = set()  # a thread has one lane, which leaves a loop when it likes
        self.parked = park(program, self.needed)
        self.names: dict[Scalar, str] = {}  # a value has a new name each time that it is fetched
        self.rows: dict[Scalar, str] = {}  # of the loads and stores in a loop
        self.depth = 0  # the loops around the present step
        self.stride = ""  # its name, once the present block has read it
        # The offset is zero. If the assembler knew that, it would move the slots back into registers.
        self.slots |= {"%memory": f"alloca [{self.parked.places + 1} x i64]", "%offset": "lshr i64 %stride, 62"}
        self.slots["%slots"] = "getelementptr i64, ptr %memory, i64 %offset"
        self.slots["%stride.slot"] = f"getelementptr i64, ptr %slots, i64 {self.parked.places}"
        self.lines.append("store volatile i64 %stride, ptr %stride.slot")

    def name(self, value: Scalar, copy: int) -> str:
        return self.names.get(value) or super().name(value, copy)

    def enter(self, label: str) -> None:
        super().enter(label)
        self.stride = ""

    def in_row(self, base: str, row: object) -> str:
        """Return the address of a row. The stride is read from memory, or each address would wait in a register."""
        self.stride = self.stride or self.new("load volatile i64, ptr %stride.slot")
        return self.new(f"getelementptr i64, ptr {base}, i64 {self.new(f'mul i64 {self.stride}, {row}')}")

    def _place(self, value: Scalar) -> int:
        return self.parked.slots[value].final().place

    def _address(self, place: int) -> str:
        return self.new(f"getelementptr i64, ptr %slots, i64 {place}")

    def _fetch(self, dtype: np.dtype, address: str) -> str:
        if dtype == BOOL:  # a single byte would take one instruction more
            return self.new(f"icmp ne i32 {self._fetch(_FLAG, address)}, 0")
        return self.new(f"load volatile {type_of(dtype, 1)}, ptr {address}")

    def _keep(self, dtype: np.dtype, name: object, address: str) -> None:
        if dtype == BOOL:
            dtype, name = _FLAG, self.new(f"zext i1 {name} to i32")
        self.lines.append(f"store volatile {type_of(dtype, 1)} {name}, ptr {address}")

    def steps(self, steps: Sequence[ThreadStep]) -> None:
        for step in steps:
            self.stride = ""
            if isinstance(step, Straight):
                for item in step.items:
                    self._recall(item.value) if isinstance(item, Fetch) else self._compute(item)
            elif isinstance(step, Rolled):
                self._rolled(step.fragments)
            elif isinstance(step, Copies):
                self._copies(step)
            elif isinstance(step, Guarded):
                self._guarded(step)
            else:
                self._called(step)

    def _recall(self, value: Scalar) -> None:
        self.names[value] = self._fetch(value.dtype, self._address(self._place(value)))

    def _called(self, step: Called) -> None:
        caller, self.lines, self.block = (self.lines, self.block), [], "entry"
        self.steps(step.steps)
        name, code = f"@share{len(self.module.definitions)}", "\n".join(self.lines)
        self.module.definitions.append(_FUNCTION.format(name=name, places=self.parked.places, code=code))
        self.lines, self.block = caller
        given = [
            f"ptr addrspace({space}) {self.new(f'addrspacecast ptr %{pointer} to ptr addrspace({space})')}"
            for pointer, space in _SPACES.items()
        ]
        self.new(f"call i32 {name}({', '.join(given)})")

    def _compute(self, item: Item) -> None:
        if isinstance(item, Scalar) and self.depth < _BUSY_DEPTH and _is_long(item):
            self._shared(item)
        else:
            self.items([item], self.everywhere)
        for value in [item] if isinstance(item, Scalar) else item.results:
            if value in self.parked.slots:
                self._keep(value.dtype, self.name(value, 0), self._address(self._place(value)))

    def _shared(self, value: Scalar) -> None:
        """Call the one copy of an operation."""
        kind, parameters = type_of(value.dtype, 1), ["%x", "%y"][: len(value.args)]
        head, code = f"{kind} @{value.op}_{kind}", instruction(value, parameters, 1, self.module.declared)
        taken = ", ".join(f"{kind} {name}" for name in parameters)
        self.module.declared.add(
            f"define internal {head}({taken}) noinline nounwind {{\n%z = {code}\nret {kind} %z\n}}"
        )
        self.names[value] = self.new(f"call {head}({', '.join(f'{kind} {self.name(x, 0)}' for x in value.args)})")

    def _guarded(self, step: Guarded) -> None:
        head, body, end = (self.label() for _ in range(3))
        self.jump(head)
        self.enter(head)
        self.depth += step.repeats
        self.steps(step.tests)
        self.lines.append(f"br i1 {self.name(step.condition, 0)}, label %{body}, label %{end}")
        self.enter(body)
        self.steps(step.body)
        self.depth -= step.repeats
        self.jump(head if step.repeats else end)
        self.enter(end)

    @contextmanager
    def _passes(self, number: int) -> Iterator[_Columns]:
        head, end, before = self.label(), self.label(), self.block
        self.jump(head)
        self.enter(head)
        yield _Columns(self, counter := self.new(f"phi i64 [0, %{before}], [%{head}.next, %{head}]"))
        self.lines.append(f"%{head}.next = add i64 {counter}, 1")
        more = self.new(f"icmp ult i64 %{head}.next, {number}")
        self.lines.append(f"br i1 {more}, label %{head}, label %{end}, !llvm.loop !2")
        self.module.declared.add(_NO_UNROLLING)
        self.enter(end)

    def _copies(self, step: Copies) -> None:
        targets = [(slot.final().place, source) for slot, source in step.pairs]
        copying = one_by_one({place: self._place(x) for place, x in targets if x.op != "constant"})
        held = [(target, self._fetch(INT, self._address(source))) for target, source in copying.held]
        self._fill(copying.in_turn, lambda x: self._fetch(INT, self._address(x)), self._fetch_column)
        for target, name in held:
            self._keep(INT, name, self._address(target))
        constants = [(place, x.data.tobytes()) for place, x in targets if x.op == "constant"]
        self._fill([(place, int.from_bytes(x, "little", signed=True)) for place, x in constants], str, _Columns.read)

    def _fetch_column(self, columns: _Columns, places: np.ndarray) -> str:
        return self._fetch(INT, columns.address(places))

    def _fill(
        self,
        pairs: Sequence[tuple[int, int]],
        read_one: Callable[[int], str],
        read_column: Callable[[_Columns, np.ndarray], str],
    ) -> None:
        """Write to the first of each pair what is read from the second."""
        passes = len(pairs) // _COPIED if len(pairs) > _FEW_COPIES else 0
        if passes:
            targets, sources = np.array(pairs[: passes * _COPIED]).reshape(passes, _COPIED, 2).T
            with self._passes(passes) as columns:
                for target, name in zip(targets, [read_column(columns, one) for one in sources], strict=True):
                    self._keep(INT, name, columns.address(target))
        for first in range(passes * _COPIED, len(pairs), _COPIED):
            for place, name in [(place, read_one(source)) for place, source in pairs[first : first + _COPIED]]:
                self._keep(INT, name, self._address(place))

    def _rolled(self, fragments: Sequence[Fragment]) -> None:
        model, abreast = fragments[0], _abreast(fragments)
        fixed = {x for k, x in enumerate(model.inputs) if all(fragment.inputs[k] is x for fragment in fragments)}
        for value in model.inputs:
            if value in fixed and value.op != "constant":
                self._recall(value)
        with self._passes(len(fragments) // abreast) as columns:
            shares = [fragments[k::abreast] for k in range(abreast)]
            inputs = [self._inputs(model, share, fixed, columns) for share in shares]
            for share, names in zip(shares, inputs, strict=True):
                self._fragment(model, share, names, columns)

    def _inputs(
        self, model: Fragment, fragments: Sequence[Fragment], fixed: set[Scalar], columns: _Columns
    ) -> dict[Scalar, str]:
        names = {}
        for x, column in zip(model.inputs, zip(*(fragment.inputs for fragment in fragments), strict=True), strict=True):
            if x not in fixed and x.op == "constant":
                names[x] = columns.read(np.array([one.data for one in column], x.dtype))
            elif x not in fixed:
                names[x] = self._fetch(x.dtype, columns.address(np.array(list(map(self._place, column)))))
        return names

    def _fragment(
        self, model: Fragment, fragments: Sequence[Fragment], inputs: dict[Scalar, str], columns: _Columns
    ) -> None:
        """Write the operations of `model` for the one of the `fragments` whose turn it is."""
        self.names |= inputs
        for k, item in enumerate(model.items):
            assert isinstance(item, Scalar)
            self.names[item] = "%" + self.label()
            if item.op in ROW_ACCESS:
                rows = np.array([fragment.items[k].data for fragment in fragments])  # type: ignore[union-attr]
                self.rows[item] = self.new(f"add i64 {columns.rise(rows)}, {rows[0]}")
        self.items(model.items, self.everywhere)
        for k, value in enumerate(model.outputs):
            if value in self.parked.slots:
                places = np.array([self._place(fragment.outputs[k]) for fragment in fragments])
                self._keep(value.dtype, self.names[value], columns.address(places))
        for value in inputs:
            del self.names[value]


def _is_long(value: Scalar) -> bool:
    """Tell whether the assembler makes an operation a long sequence with a branch, which is slow to assemble."""
    return value.op in ("div", "sqrt") and value.dtype.kind == "f" and value.args[-1].op != "constant"


def _abreast(fragments: Sequence[Fragment]) -> int:
    """Return how many fragments share a pass. It is one if any fragment reads what another gives."""
    outputs = {value for fragment in fragments for value in fragment.outputs}
    if any(value in outputs for fragment in fragments for value in fragment.inputs):
        return 1
    most = min(_PASS // (len(fragments[0].items) + len(fragments[0].inputs)), len(fragments) // _PASSES)
    return max(k for k in range(1, max(most, 1) + 1) if len(fragments) % k == 0)


def _load(body: _Thread, value: Scalar, _: int) -> str:
    return f"load {type_of(value.dtype, 1)}, ptr {body.in_row('%row', body.rows.get(value, value.data))}"


def _put(body: _Thread, value: Scalar, base: str, row: object) -> None:
    body.lines.append(f"store {type_of(value.dtype, 1)} {body.name(value, 0)}, ptr {body.in_row(base, row)}")


_ACCESS: dict[str, Callable[..., str | None]] = {
    "load": _load,
    "setting": read_setting,
    "store": lambda body, value, _: _put(body, value.args[0], "%row", body.rows.get(value, value.data)),
    "write": lambda body, value, _: _put(body, value.args[1], "%stream", body.name(value.args[0], 0)),
}
