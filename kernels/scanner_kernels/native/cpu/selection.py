"""List the cells that need a stage, grouped by their effort, in compiled code.

This is `Stage.cells_of` as a counting sort. A scan asks a hundred times for each tile, which takes NumPy as long as a
small map takes for five hundred steps.
"""

from collections.abc import Iterator, Sequence
from ctypes import CFUNCTYPE, c_int64, c_void_p
from functools import partial

import llvmlite.binding as llvm
import numpy as np

from scanner_kernels.native.cpu import machine_code
from scanner_kernels.stages.stage import Round, StageCall, wanted_by
from scanner_kernels.stages.table import Table

# An effort's class is its leading bits: 64 classes for each power of two, from 1/2 to 2**23.
_SHIFT = 46
_LEAST = 1022 * 64
_CLASSES = 24 * 64

_SOURCE = f"""
; Of the cells `among`, those with a wanted flag go to `found`, and by their `efforts`, if there are any, to `sorted`.
define i64 @select(ptr %status, i64 %wants, ptr %efforts, ptr %among, i64 %count, ptr %found, ptr %sorted,
    ptr %places) nounwind {{
entry:
  %all = icmp eq i64 %wants, 0
  br label %filter
filter:
  %i = phi i64 [0, %entry], [%i.next, %filter]
  %before = phi i64 [0, %entry], [%taken, %filter]
  %cell.at = getelementptr i64, ptr %among, i64 %i
  %cell = load i64, ptr %cell.at
  %flags.at = getelementptr i64, ptr %status, i64 %cell
  %flags = load i64, ptr %flags.at
  %place = getelementptr i64, ptr %found, i64 %before
  store i64 %cell, ptr %place
  %common = and i64 %flags, %wants
  %has = icmp ne i64 %common, 0
  %wanted = or i1 %has, %all
  %one = zext i1 %wanted to i64
  %taken = add i64 %before, %one
  %i.next = add i64 %i, 1
  %more = icmp slt i64 %i.next, %count
  br i1 %more, label %filter, label %filtered
filtered:
  %some = icmp ne i64 %taken, 0
  %graded = icmp ne ptr %efforts, null
  %sorting = and i1 %some, %graded
  br i1 %sorting, label %counting, label %end
counting:
  call void @place(ptr %efforts, ptr %found, i64 %taken, ptr %places, ptr %sorted)
  br label %sum
sum:
  %class = phi i64 [0, %counting], [%class.next, %sum]
  %first = phi i64 [0, %counting], [%first.next, %sum]
  %size.at = getelementptr i64, ptr %places, i64 %class
  %size = load i64, ptr %size.at
  store i64 %first, ptr %size.at
  %first.next = add i64 %first, %size
  %class.next = add i64 %class, 1
  %cells.left = icmp slt i64 %first.next, %taken
  br i1 %cells.left, label %sum, label %placing
placing:
  call void @place(ptr %efforts, ptr %found, i64 %taken, ptr %places, ptr %sorted)
  br label %end
end:
  ret i64 %taken
}}

; It puts each cell in the next place of its class. From places that are all zero, that counts the classes.
define internal void @place(ptr %efforts, ptr %cells, i64 %count, ptr %places, ptr %sorted) nounwind {{
entry:
  br label %next
next:
  %i = phi i64 [0, %entry], [%i.next, %next]
  %cell.at = getelementptr i64, ptr %cells, i64 %i
  %cell = load i64, ptr %cell.at
  %effort.at = getelementptr i64, ptr %efforts, i64 %cell
  %bits = load i64, ptr %effort.at
  %leading = ashr i64 %bits, {_SHIFT}
  %above = sub i64 %leading, {_LEAST}
  %positive = call i64 @llvm.smax.i64(i64 %above, i64 0)
  %class = call i64 @llvm.smin.i64(i64 %positive, i64 {_CLASSES - 1})
  %place.at = getelementptr i64, ptr %places, i64 %class
  %place = load i64, ptr %place.at
  %place.next = add i64 %place, 1
  store i64 %place.next, ptr %place.at
  %slot = getelementptr i64, ptr %sorted, i64 %place
  store i64 %cell, ptr %slot
  %i.next = add i64 %i, 1
  %more = icmp slt i64 %i.next, %count
  br i1 %more, label %next, label %end
end:
  ret void
}}

declare i64 @llvm.smax.i64(i64, i64)
declare i64 @llvm.smin.i64(i64, i64)
"""
_SELECT = CFUNCTYPE(c_int64, c_void_p, c_int64, c_void_p, c_void_p, c_int64, c_void_p, c_void_p, c_void_p)


def selection_code() -> bytes:
    return machine_code.assemble(_SOURCE, machine_code.this_processor(), True)


class Selector:
    def __init__(self, code: bytes) -> None:
        self._engine = machine_code.engine_with(llvm.ObjectFileRef.from_data(code))
        self._select = _SELECT(self._engine.get_function_address("select"))

    def needed(self, table: Table, rounds: Sequence[Round]) -> Iterator[tuple[StageCall, np.ndarray]]:
        """Yield each call with the cells that need it by then. The next call overwrites that list of cells."""
        lists = np.empty((4, table.count), np.int64)
        lists[0] = np.arange(table.count)
        everyone, candidates, selected, grouped = (cells.ctypes.data for cells in lists)
        places = np.empty(_CLASSES, np.int64)
        first_row = table.rows.ctypes.data
        row_bytes = 8 * table.stride
        select = partial(self._select, first_row + row_bytes * table.schema.status_row)
        for calls in rounds if table.count else ():
            # No other cell can come to need a stage of this round, so each call looks only at these.
            count = select(wanted_by(calls), None, everyone, table.count, candidates, None, None)
            for call in calls if count else ():
                row = call.stage.effort_row(table.schema)
                places.fill(0)
                efforts = None if row is None else first_row + row_bytes * row
                if taken := select(call.stage.wants, efforts, candidates, count, selected, grouped, places.ctypes.data):
                    yield call, lists[2 if row is None else 3, :taken]
