"""Trace one level of a node's equations, with its tangents or with the columns of its Jacobian."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scanner_kernels.network.runner import NodeInputs, NodeMap
from scanner_kernels.network.ties import with_ties_to_the_state
from scanner_kernels.stages.table import reals


def _primals(node_map: NodeMap, level: int) -> int:
    """Count a level's primals, the inputs that have tangents: the states, and what the node has sent and received."""
    return node_map.states + 2 * sum(node_map.messages[:level])


def _function(node_map: NodeMap, level: int, node_values: Any, values: Any, time: Any) -> Callable[..., list[Any]]:
    """Return a level as a function of its primals."""
    size = node_map.states
    sent = sum(node_map.messages[:level])

    def function(*x: Any) -> list[Any]:
        inputs = NodeInputs(x[:size], x[size : size + sent], x[size + sent :], list(node_values), list(values), time)
        return [jnp.asarray(y, float).reshape(()) for y in node_map.level(level, inputs)]

    return function


def _other_inputs(node_map: NodeMap, values: int) -> tuple[Any, ...]:
    return reals(node_map.per_node.shape[1]), reals(values), reals()


def level_jaxpr(node_map: NodeMap, level: int, tangents: int, values: int) -> Any:
    """Return the jaxpr of a level. Its first input and its result have a row of primals, and one for each tangent."""

    def flat(rows: Any, *others: Any) -> Any:
        function = _function(node_map, level, *others)
        if not tangents:
            return jnp.array([function(*rows[0])])
        image, linear = jax.linearize(with_ties_to_the_state(function, *rows[0]), *rows[0])
        return jnp.array([image, *(linear(*row) for row in rows[1:])])

    return jax.make_jaxpr(flat)(reals(1 + tangents, _primals(node_map, level)), *_other_inputs(node_map, values))


def columns_jaxpr(node_map: NodeMap, level: int, columns: Sequence[int], values: int) -> Any:
    """Return the jaxpr from a level's primals to its results, followed by these `columns` of its Jacobian."""

    def flat(primals: Any, *others: Any) -> Any:
        function = with_ties_to_the_state(_function(node_map, level, *others), *primals)

        def column(j: int) -> Any:
            return jax.jvp(lambda x: function(*primals[:j], x, *primals[j + 1 :]), (primals[j],), (1.0,))[1]

        return jnp.array([function(*primals), *map(column, columns)])

    return jax.make_jaxpr(flat)(reals(_primals(node_map, level)), *_other_inputs(node_map, values))


def read_by(node_map: NodeMap, level: int, values: int) -> np.ndarray:
    """Tell for each of a level's primals whether its results depend on it."""
    count = _primals(node_map, level)
    trace = jax.make_jaxpr(lambda primals, *others: _function(node_map, level, *others)(*primals))
    jaxpr = trace([reals()] * count, *_other_inputs(node_map, values)).jaxpr
    live = set(map(id, jaxpr.outvars))
    for equation in reversed(jaxpr.eqns):
        if live.intersection(map(id, equation.outvars)):
            live.update(map(id, equation.invars))
    return np.array([id(variable) in live for variable in jaxpr.invars[:count]])
