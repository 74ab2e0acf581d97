"""The compiled choice of the cells for a stage."""

from typing import Any, NamedTuple

import numpy as np
from scanner_kernels.native.cpu.selection import Selector, selection_code
from scanner_kernels.stages.stage import Stage
from scanner_kernels.stages.table import Schema, Table, integer_leaf, reals


class Record(NamedTuple):
    steps: Any
    status: Any


def call(**traits):
    return Stage(lambda f, record: record, **traits).call()


def test_each_call_gets_the_cells_that_need_it_by_then_in_the_order_of_their_effort():
    table = Table(Schema(Record(steps=reals(), status=integer_leaf())), 8)
    table.cells.steps[:] = 40, 3, 1e300, 3, 0, np.nan, -2, 41
    table.cells.status[:] = 1, 3, 1, 1, 5, 0, 1, 1
    rounds = [[call(wants=1, effort=lambda record: record.steps), call(wants=6), call(wants=8)], [call(wants=16)]]
    needed = Selector(selection_code()).needed(table, [*rounds, [call()]])
    assert next(needed)[1].tolist() == [4, 6, 1, 3, 0, 7, 2]
    table.cells.status[7] = 2  # as the first stage might
    assert [cells.tolist() for _, cells in needed] == [[1, 4, 7], list(range(8))]
