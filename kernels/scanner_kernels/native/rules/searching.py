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

_COMPARED = 16  # entries; comparing with all of them is quicker than halving, whose loads wait for each other


@cache
def _searches(size: int, dtype: np.dtype) -> dict[str, bool]:
    """Return the texts of JAX's loop, alone and under a derivative, and whether each places x after its equals."""

    def search(table: jax.Array, x: jax.Array, side: Any) -> object:
        return jnp.searchsorted(table, x, side), jax.jvp(partial(jnp.searchsorted, table, side=side), (x,), (x,))[0]

    shapes, texts = (jax.ShapeDtypeStruct((size,), dtype), jax.ShapeDtypeStruct((), dtype)), dict[str, bool]()
    for side in ("left", "right"):
        closed = jax.make_jaxpr(partial(search, side=side))(*shapes)
        texts |= {_text(one): side == "right" for one in equations_in(closed) if one.primitive.name == "scan"}
    return texts


def _text(scan: Any) -> str:
    return f"{scan.params['length']} {scan.params['jaxpr']}"


def _is_sorted_table(table: Array) -> bool:
    if table.ndim != 1 or not all(x.op == "constant" and x.dtype.kind == "f" for x in table):
        return False
    return len(table) > 1 and all(a.data <= b.data for a, b in pairwise(table))


def searched(scan: Any, operands: Sequence[Array]) -> list[Array] | None:
    """Return the results of a scan if it is JAX's own search of a whole constant table, and otherwise None."""
    if len(operands) < 4 or any(x.shape for x in operands[1:]) or not _is_sorted_table(table := operands[0]):
        return None
    x, *_, low, high = (operand.item() for operand in operands[1:])
    after_equals = _searches(len(table), table[0].dtype).get(_text(scan))
    if after_equals is None or [(end.op, end.data) for end in (low, high)] != [
        ("constant", 0),
        ("constant", len(table)),
    ]:
        return None
    place = _place_in(table, x, after_equals)
    return [np.asarray(end.to(high.dtype), object) for end in (where(place > 0, place - 1, 0), place)]


def _place_in(table: Sequence[Scalar], x: Scalar, after_equals: bool) -> Scalar:
    """Return the number of entries before `x`. NaN comes after them all."""

    def counted(entry: Scalar, count: int) -> Scalar:
        return where(x < entry if after_equals else x <= entry, zero, count)

    zero, stride = x.program.constant(0, INT), 1
    while len(table) > _COMPARED * stride:
        stride *= 2
    place = reduce(operator.add, (counted(entry, stride) for entry in table[stride - 1 :: stride]))
    while stride := stride // 2:  # past its end, the table repeats its last entry
        place += counted(lookup(place + (stride - 1), table), stride)
    return where(place < len(table), place, len(table))
