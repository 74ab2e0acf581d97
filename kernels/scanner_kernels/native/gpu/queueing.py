"""Queue the cells that a round wants on a GPU, so that cells with similar work share a warp.

A warp takes as long as its slowest thread, and goes through each stage that any of its threads needs. So cells are
sorted into kinds, by their effort and their flags, with the costliest first. It is a counting sort.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.native.gpu import ptx
from scanner_kernels.native.gpu.launcher import LEAST_SENT, launch
from scanner_kernels.stages.stage import Round, wanted_by
from scanner_kernels.stages.table import Table

_OCTAVES = 40  # of effort, which is a number of steps; no orbit is as long as the last
_PATTERNS = 13  # the remainder by this prime tells apart any two flags that are fewer than 12 places apart
_MOST_EFFORTS = 4  # stages of a round that declare an effort
# The cells that a thread looks at. Neighbours of one kind share an atomic addition, and so stay together in a warp.
_RUN = 64

_SORT = """
define ptx_kernel void @queue(ptr %kinds, ptr %places.before, ptr %places, ptr %order) {{
entry:
{thread_index}
  %first = mul i64 %global, {run}
  %end = add i64 %first, {run}
  br label %run
run:
  %start = phi i64 [%first, %entry], [%stop, %next]
  %kind.at = getelementptr i64, ptr %kinds, i64 %start
  %kind = load i64, ptr %kind.at
  br label %longer
longer:
  %last = phi i64 [%start, %run], [%stop, %compare]
  %stop = add i64 %last, 1
  %inside = icmp slt i64 %stop, %end
  br i1 %inside, label %compare, label %found
compare:
  %other.at = getelementptr i64, ptr %kinds, i64 %stop
  %other = load i64, ptr %other.at
  %same = icmp eq i64 %other, %kind
  br i1 %same, label %longer, label %found
found:
  %wanted = icmp sge i64 %kind, 0
  br i1 %wanted, label %take, label %next
take:
  %length = sub i64 %stop, %start
  %place.at = getelementptr i64, ptr %places, i64 %kind
  %place = atomicrmw add ptr %place.at, i64 %length monotonic
  %shift = sub i64 %place, %start
  br label %write
write:
  %cell = phi i64 [%start, %take], [%cell.next, %write]
  %slot = add i64 %cell, %shift
  %slot.at = getelementptr i64, ptr %order, i64 %slot
  store i64 %cell, ptr %slot.at
  %cell.next = add i64 %cell, 1
  %more = icmp slt i64 %cell.next, %stop
  br i1 %more, label %write, label %next
next:
  br i1 %inside, label %run, label %done
done:
  ret void
}}
"""

Sorter = Callable[[np.ndarray, Array, np.ndarray], Sequence[Array]]


class Queue(NamedTuple):
    order: Array  # the cells' columns
    length: int
    effort: int  # no cell has more


def sorting_ptx() -> str:
    return ptx.assemble(_SORT.format(thread_index=ptx.THREAD_INDEX, run=_RUN) + ptx.DECLARATIONS)


def _kinds(request: Array, table: Array) -> Array:
    """Return the kind of each cell, or -1 if the round does not want it."""
    count, status_row, wanted = request[:3]
    status = lax.dynamic_index_in_dim(table, status_row, keepdims=False)
    octave = jnp.int64(0)
    for wants, row in request[3 : 3 + 2 * _MOST_EFFORTS].reshape(-1, 2):
        exponent = (lax.dynamic_index_in_dim(table, row, keepdims=False) >> 52) - 1023  # of the effort, a double
        octave = jnp.maximum(octave, jnp.where(status & wants != 0, exponent, 0))
    kinds = jnp.maximum(_OCTAVES - 1 - octave, 0) * _PATTERNS + (status & wanted) % _PATTERNS
    return jnp.where((jnp.arange(len(status)) < count) & ((status & wanted != 0) | (wanted == 0)), kinds, -1)


def sorter(text: str) -> Sorter:
    """Return the function (request, table, where each kind begins) -> (where each ends, order), from its PTX."""

    def sort(request: Array, table: Array, places: Array) -> Sequence[Array]:
        kinds = _kinds(request, table)
        kinds = jnp.pad(kinds, (0, -len(kinds) % (_RUN * ptx.BLOCK)), constant_values=-1)
        places, order = launch("queue", text, len(kinds) // _RUN, [kinds, places], kinds.shape)
        return places, order[: table.shape[1]]

    return jax.jit(sort)


def _request(table: Table, calls: Round) -> np.ndarray:
    """Return the numbers that tell which cells a round wants, and where their efforts are."""
    stages = dict.fromkeys(call.stage for call in calls if call.stage.effort)
    efforts = [(stage.wants or -1, stage.effort_row(table.schema)) for stage in stages]
    numbers = [table.count, table.schema.status_row, wanted_by(calls), *chain.from_iterable(efforts)]
    return np.pad(np.array(numbers, np.int64), (0, LEAST_SENT - len(numbers)))


def no_places() -> np.ndarray:
    return np.zeros(_OCTAVES * _PATTERNS, np.int64)


def queued(sort: Sorter, rows: Array, table: Table, calls: Round) -> Queue:
    """Return the queue of a round. A first pass counts each kind, and a second sorts the cells if there are several."""
    request = _request(table, calls)
    counted, order = sort(request, rows, no_places())
    counts = np.asarray(counted)
    if np.count_nonzero(counts) > 1:
        _, order = sort(request, rows, np.cumsum(counts) - counts)
    costliest = int(np.argmax(counts > 0))
    return Queue(order=order, length=int(counts.sum()), effort=2 ** (_OCTAVES - costliest // _PATTERNS))
