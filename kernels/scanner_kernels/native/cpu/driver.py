"""Write the LLVM function `run`, which takes some of a table's cells through a stage, one group of lanes at a time."""

from collections.abc import Collection

from scanner_kernels.native.cpu import stack
from scanner_kernels.native.ir.program import Program, Scalar
from scanner_kernels.native.llvm.emit import Body, Lanes, Module, read_setting
from scanner_kernels.native.llvm.instructions import type_of

# `move` copies rows of the table to the lanes of one group of cells, or back. The last group repeats its last cell.
_DRIVER = """
define internal void @move(ptr %table, i64 %stride, ptr %cells, ptr %rows, i64 %count, ptr %lanes, i1 %back)
    noinline nounwind {{
entry:
  br label %test
test:
  %i = phi i64 [0, %entry], [%i.next, %done]
  %i.next = add i64 %i, 1
  %more = icmp slt i64 %i, %count
  br i1 %more, label %row, label %end
row:
  %row.at = getelementptr i64, ptr %rows, i64 %i
  %number = load i64, ptr %row.at
  %offset = mul i64 %number, %stride
  %theirs = getelementptr i64, ptr %table, i64 %offset
  %ours = getelementptr [{count} x i64], ptr %lanes, i64 %i
  br i1 %back, label %out, label %in
in:
{gather}
  br label %done
out:
{scatter}
  br label %done
done:
  br label %test
end:
  ret void
}}

; The bytes that `run` keeps on the stack. It is writable so that the loader reserves a page of data, which it
; needs for the address of Windows's probe of the stack.
@buffers = global i64 {buffers}
@reads = internal constant {reads}
@writes = internal constant {writes}

define void @run(ptr %table, i64 %stride, ptr %cells, i64 %count, ptr %settings, ptr %stream, ptr %stop)
    nounwind "stackrealign" {attributes} {{
entry:
  %in = alloca [{read} x [{count} x i64]], align 64
  %out = alloca [{written} x [{count} x i64]], align 64
  %members = alloca [{count} x i64], align 64
  %last = sub i64 %count, 1
  br label %group
group:
  %first = phi i64 [0, %entry], [%next, %work]
  br label %lane
lane:
  %l = phi i64 [0, %group], [%l.next, %lane]
  %wanted = add i64 %first, %l
  %beyond = icmp sgt i64 %wanted, %last
  %index = select i1 %beyond, i64 %last, i64 %wanted
  %cell.at = getelementptr i64, ptr %cells, i64 %index
  %cell = load i64, ptr %cell.at
  %members.at = getelementptr i64, ptr %members, i64 %l
  store i64 %cell, ptr %members.at
  %l.next = add i64 %l, 1
  %lanes.left = icmp slt i64 %l.next, {count}
  br i1 %lanes.left, label %lane, label %work
work:
  call void @move(ptr %table, i64 %stride, ptr %members, ptr @reads, i64 {read}, ptr %in, i1 false)
  call void @stage(ptr %in, ptr %out, ptr %settings, ptr %stop, ptr %stream, i64 %stride, ptr %members)
  call void @move(ptr %table, i64 %stride, ptr %members, ptr @writes, i64 {written}, ptr %out, i1 true)
  %next = add i64 %first, {count}
  %cells.left = icmp slt i64 %next, %count
  br i1 %cells.left, label %group, label %end
end:
  ret void
}}

define internal void @stage(ptr noalias %in, ptr noalias %out, ptr %settings, ptr %stop, ptr %stream,
    i64 %stride, ptr %members) noinline nounwind "no-realign-stack" {attributes} {{
{body}
  ret void
stopped:
  ret void
}}
"""
# Spilled vectors must not straddle cache lines. Only `run` aligns the stack for that, since LLVM records no size for a
# frame that aligns itself.
_MODULE_FLAGS = '!llvm.module.flags = !{!2}\n!2 = !{i32 1, !"override-stack-alignment", i32 64}\n'
_STREAM_ROW = "call void @move(ptr %stream, i64 %stride, ptr %members, ptr %row, i64 1, ptr %written, i1 1)"
_WIDE_VECTORS = '"min-legal-vector-width"="512"'


def _copy_lanes(count: int, back: bool) -> str:
    lines = []
    for lane in range(count):
        name = f"%{'out' if back else 'in'}{lane}"
        source, target = ("ours", "theirs") if back else ("theirs", "ours")
        lines += [
            f"{name}.at = getelementptr i64, ptr %cells, i64 {lane}",
            f"{name}.cell = load i64, ptr {name}.at",
            f"{name}.theirs = getelementptr i64, ptr %theirs, i64 {name}.cell",
            f"{name}.ours = getelementptr i64, ptr %ours, i64 {lane}",
            f"{name} = load i64, ptr {name}.{source}",
            f"store i64 {name}, ptr {name}.{target}",
        ]
    return "\n".join(lines)


class _Rows:
    """This gives a stage access to its group of cells, and notes where in the buffers each row of the table lies."""

    def __init__(self, lanes: Lanes) -> None:
        self.lanes = lanes
        self.read: dict[int, int] = {}
        self.written: dict[int, int] = {}

    def _address(self, body: Body, buffer: str, place: int, copy: int) -> str:
        return body.element("i64", buffer, place * self.lanes.cells + copy * self.lanes.width)

    def _put(self, body: Body, value: Scalar, buffer: str, place: int, copy: int) -> None:
        address = self._address(body, buffer, place, copy)
        kind = type_of(value.dtype, body.width)
        body.lines.append(f"store {kind} {body.vector(value, copy)}, ptr {address}, align 8")

    def load(self, body: Body, value: Scalar, copy: int) -> str:
        address = self._address(body, "%in", self.read.setdefault(value.data, len(self.read)), copy)
        return f"load {type_of(value.dtype, body.width)}, ptr {address}, align 8"

    def store(self, body: Body, value: Scalar, copy: int) -> None:
        self._put(body, value.args[0], "%out", self.written.setdefault(value.data, len(self.written)), copy)

    def stream(self, body: Body, value: Scalar, copy: int) -> None:
        if copy == self.lanes.copies - 1:  # by then all the copies have been computed
            row, number = value.args
            for each in body.copies:
                self._put(body, number, "%written", 0, each)
            body.lines.append(f"store i64 {body.name(row, 0)}, ptr %row")
            body.lines.append(_STREAM_ROW)


def _slot(body: Body, number: int, copy: int, kind: str) -> str:
    """Return the address of a spill slot, which is reserved on its first use."""
    name = f"%slot{number}.{copy}"
    body.prologue[name] = f"alloca {kind}"
    return name


def _reload(body: Body, value: Scalar, copy: int) -> str:
    kind = type_of(value.dtype, body.width)
    return f"load {kind}, ptr {_slot(body, value.data, copy, kind)}"


def _spill(body: Body, value: Scalar, copy: int) -> None:
    kind = type_of(value.args[0].dtype, body.width)
    body.store(kind, body.vector(value.args[0], copy), _slot(body, value.data, copy, kind))


def _array(rows: Collection[int]) -> str:
    return f"[{len(rows)} x i64] [{', '.join(f'i64 {row}' for row in rows)}]"


def write_stage(body: Body, program: Program) -> None:
    """Write a program as the body of the function `stage`, and have LLVM record the size of its frame."""
    body.lines.append(stack.RECORD_FRAME)
    body.declared.add(stack.DECLARATION)
    body.items(program.root.items, body.all_lanes)


def module_text(driver: str, body: Body, **fields: object) -> str:
    """Fill in the template of a driver around a stage's body, and add all that the stage refers to."""
    return driver.format(attributes=_WIDE_VECTORS, body=body.text(), **fields) + _MODULE_FLAGS + body.module.text()


def with_driver(program: Program, lanes: Lanes) -> str:
    rows = _Rows(lanes)
    access = {"load": rows.load, "store": rows.store, "stream": rows.stream, "setting": read_setting}
    body = Body(Module(lanes), lanes, program.effects, access | {"reload": _reload, "spill": _spill})

    def return_if_stopped() -> None:
        stop = body.new(f"icmp ne i8 {body.new('load volatile i8, ptr %stop')}, 0")
        carry_on = body.label()
        body.branch(stop, "stopped", carry_on, then=carry_on, metadata="!prof !0")

    body.at_each_pass = return_if_stopped
    body.prologue |= {"%written": f"alloca [{lanes.cells} x i64]", "%row": "alloca i64"}
    write_stage(body, program)
    return module_text(
        _DRIVER,
        body,
        count=lanes.cells,
        gather=_copy_lanes(lanes.cells, back=False),
        scatter=_copy_lanes(lanes.cells, back=True),
        read=len(rows.read),
        reads=_array(rows.read),
        written=len(rows.written),
        writes=_array(rows.written),
        buffers=8 * lanes.cells * (len(rows.read) + len(rows.written) + 1),
    )
