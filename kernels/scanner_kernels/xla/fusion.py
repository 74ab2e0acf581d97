"""Have XLA's CPU compiler take a whole step in one vectorised loop over the lanes.

Left alone, it starts a loop for each result of a step, repeats in each the work that they share, and then copies each.
Only a reduction may have several results, so they pass through one that keeps the later of two copies. An innermost
loop then carries them as one array.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.tracing.graph import bound, equations_in, evaluated

_MOST_RESULTS = 20  # with more, one loop has more rows to follow than the cache has room for


class _Packed(NamedTuple):
    rows: Array
    others: list[Any]  # with None in the places of the rows


def _from_one_loop(rows: Sequence[Array]) -> list[Array]:
    copies = [jnp.broadcast_to(row, (2, *row.shape)) for row in rows]
    return lax.reduce(copies, [np.zeros((), row.dtype) for row in rows], lambda _, later: later, (0,))


def _packed(values: Sequence[Array], places: Sequence[int]) -> _Packed:
    rows = _from_one_loop([lax.bitcast_convert_type(values[i], np.float64) for i in places])
    joined = lax.optimization_barrier(jnp.concatenate(lax.optimization_barrier(rows)))  # so that it is a plain copy
    return _Packed(rows=joined, others=[None if i in places else x for i, x in enumerate(values)])


def _unpacked(packed: _Packed, types: dict[int, np.dtype]) -> list[Array]:
    rows = dict(zip(types, jnp.split(packed.rows, len(types)), strict=True))
    return [lax.bitcast_convert_type(rows[i], types[i]) if i in rows else x for i, x in enumerate(packed.others)]


def _while(lanes: int, operands: list[Any], *, cond_nconsts: int, body_nconsts: int, **jaxprs: Any) -> list[Array]:
    fixed, test, step = cond_nconsts + body_nconsts, jaxprs["cond_jaxpr"], jaxprs["body_jaxpr"]

    def going(now: list[Array]) -> Array:
        return fused(test, lanes, [*operands[:cond_nconsts], *now])[0]

    def body(now: list[Array]) -> list[Array]:
        later = [jnp.asarray(x) for x in fused(step, lanes, [*operands[cond_nconsts:fixed], *now])]
        if not test.out_avals[0].shape:
            return later
        on = going(now)  # lanes leave this loop apart
        return [jnp.where(on.reshape(-1, *[1] * (x.ndim - 1)), y, x) for x, y in zip(now, later, strict=True)]

    first = [jnp.asarray(x) for x in operands[fixed:]]
    types = {i: x.dtype for i, x in enumerate(first) if x.shape == (lanes,) and x.dtype.itemsize == 8}
    if not 1 < len(types) <= _MOST_RESULTS or any(one.primitive.name == "while" for one in equations_in(step)):
        return lax.while_loop(lambda now: going(now).any(), body, first)
    last = lax.while_loop(
        lambda packed: going(_unpacked(packed, types)).any(),
        lambda packed: _packed(body(_unpacked(packed, types)), list(types)),
        _packed(first, list(types)),
    )
    return _unpacked(last, types)


def fused(closed: Any, lanes: int, arguments: Sequence[Any]) -> list[Array]:
    """Evaluate the jaxpr of a function that `jax.vmap` has spread over so many lanes."""

    def apply(equation: Any, operands: list[Any]) -> list[Any]:
        return (
            _while(lanes, operands, **equation.params)
            if equation.primitive.name == "while"
            else bound(equation, operands)
        )

    return evaluated(closed, arguments, apply)
