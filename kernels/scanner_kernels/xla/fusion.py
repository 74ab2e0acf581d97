"""Have XLA's CPU compiler take a whole step in one vectorised loop over the lanes.

Left alone, it starts a loop for each result of a step, repeats the shared work in each, and then copies each result.
Only a reduction may have several results, so they all pass through a reduction that keeps the later of two copies. An
innermost loop then carries them as one array.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.tracing.graph import bound, equations_in, evaluated, while_operands

_MOST_RESULTS = 20  # with more, one loop has more rows to follow than the cache has room for


class _Packed(NamedTuple):
    rows: Array
    others: list[Any]  # with None in the places of the rows


def _packed(values: Sequence[Array], places: Collection[int]) -> _Packed:
    rows = [lax.bitcast_convert_type(values[i], np.float64) for i in places]
    copies = [jnp.broadcast_to(row, (2, *row.shape)) for row in rows]
    rows = lax.reduce(copies, [np.zeros((), row.dtype) for row in rows], lambda _, later: later, (0,))
    joined = lax.optimization_barrier(jnp.concatenate(lax.optimization_barrier(rows)))  # so that it is a plain copy
    return _Packed(rows=joined, others=[None if i in places else x for i, x in enumerate(values)])


def _unpacked(packed: _Packed, types: dict[int, np.dtype]) -> list[Array]:
    rows = dict(zip(types, jnp.split(packed.rows, len(types)), strict=True))
    return [lax.bitcast_convert_type(rows[i], types[i]) if i in rows else x for i, x in enumerate(packed.others)]


def _while(lanes: int, operands: list[Any], *, cond_jaxpr: Any, body_jaxpr: Any, **params: Any) -> list[Array]:
    test_constants, body_constants, initial = while_operands(operands, params)

    def active(carried: list[Array]) -> Array:
        return fused(cond_jaxpr, lanes, [*test_constants, *carried])[0]

    def body(carried: list[Array]) -> list[Array]:
        updated = [jnp.asarray(x) for x in fused(body_jaxpr, lanes, [*body_constants, *carried])]
        if not cond_jaxpr.out_avals[0].shape:
            return updated
        mask = active(carried)  # the lanes leave this loop at different times
        return [jnp.where(mask.reshape(-1, *[1] * (x.ndim - 1)), y, x) for x, y in zip(carried, updated, strict=True)]

    initial = [jnp.asarray(x) for x in initial]
    types = {i: x.dtype for i, x in enumerate(initial) if x.shape == (lanes,) and x.dtype.itemsize == 8}
    is_innermost = all(inner.primitive.name != "while" for inner in equations_in(body_jaxpr))
    if not (is_innermost and 1 < len(types) <= _MOST_RESULTS):
        return lax.while_loop(lambda carried: active(carried).any(), body, initial)
    final = lax.while_loop(
        lambda packed: active(_unpacked(packed, types)).any(),
        lambda packed: _packed(body(_unpacked(packed, types)), types),
        _packed(initial, types),
    )
    return _unpacked(final, types)


def fused(closed: Any, lanes: int, arguments: Sequence[Any]) -> list[Array]:
    """Evaluate the jaxpr of a function that `jax.vmap` has spread over so many lanes."""

    def apply(equation: Any, operands: list[Any]) -> list[Any]:
        if equation.primitive.name == "while":
            return _while(lanes, operands, **equation.params)
        return bound(equation, operands)

    return evaluated(closed, arguments, apply)
