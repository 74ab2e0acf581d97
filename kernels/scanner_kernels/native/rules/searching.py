"""Find a number's place in a constant table, as `searchsorted` does for `interp` and `digitize`.

JAX's own search is general, and takes three times the operations.
"""

import operator
from collections.abc import Sequence
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scanner_kernels.native.ir.program import INT, Scalar, lookup, where
from scanner_kernels.native.rules.arrays import Array
from scanner_kernels.tracing.graph import equations_in

_COMPARED = 16  # entries; comparing with all of them is quicker than bisection, whose loads wait for each other


@cache
def _searches(size: int, dtype: np.dtype) -> dict[str, bool]:
    """Return the texts of JAX's loop, alone and under a derivative, and whether each places x after its equals."""

    def search(table: jax.Array, x: jax.Array, side: Any) -> object:
        return jnp.searchsorted(table, x, side), jax.jvp(partial(jnp.searchsorted, table, side=side), (x,), (x,))[0]

    shapes = jax.ShapeDtypeStruct((size,), dtype), jax.ShapeDtypeStruct((), dtype)
    texts: dict[str, bool] = {}
    for side in ("left", "right"):
        equations = equations_in(jax.make_jaxpr(partial(search, side=side))(*shapes))
        texts |= {_text(equation): side == "right" for equation in equations if equation.primitive.name == "scan"}
    return texts


def _text(scan: Any) -> str:
    return f"{scan.params['length']} {scan.params['jaxpr']}"


def _is_sorted_table(table: Array) -> bool:
    if table.ndim != 1 or not all(x.op == "constant" and x.dtype.kind == "f" for x in table):
        return False
    return len(table) > 1 and all(a.data <= b.data for a, b in pairwise(table))


def as_table_search(scan: Any, operands: Sequence[Array]) -> list[Array] | None:
    """Return the results of a scan if it is JAX's own search of a whole constant table, and otherwise None."""
    if len(operands) < 4 or any(x.shape for x in operands[1:]) or not _is_sorted_table(operands[0]):
        return None
    table = operands[0]
    x, *_, low, high = (operand.item() for operand in operands[1:])
    after_equals = _searches(len(table), table[0].dtype).get(_text(scan))
    is_whole_table = low.op == high.op == "constant" and (low.data, high.data) == (0, len(table))
    if after_equals is None or not is_whole_table:
        return None
    place = _place_in(table, x, after_equals)
    return [np.asarray(end.to(high.dtype), object) for end in (where(place > 0, place - 1, 0), place)]


def _place_in(table: Sequence[Scalar], x: Scalar, after_equals: bool) -> Scalar:
    """Return the number of entries before `x`. NaN comes after them all."""

    def counted(entry: Scalar, count: int) -> Scalar:
        return where(x < entry if after_equals else x <= entry, zero, count)

    zero = x.program.constant(0, INT)
    stride = 1
    while len(table) > _COMPARED * stride:
        stride *= 2
    place = reduce(operator.add, (counted(entry, stride) for entry in table[stride - 1 :: stride]))
    while stride > 1:  # past its end, the table repeats its last entry
        stride //= 2
        place += counted(lookup(place + (stride - 1), table), stride)
    return where(place < len(table), place, len(table))
