"""Trace one level of a node's equations, with its tangents or with the columns of its Jacobian."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scanner_kernels.network.runs import NodeInputs, NodeMap
from scanner_kernels.network.ties import with_ties_to_the_state
from scanner_kernels.stages.table import reals


def _moving(node_map: NodeMap, level: int) -> int:
    """Return how many numbers move in a level: the states, what the node has sent, and what it has received."""
    return node_map.states + 2 * sum(node_map.messages[:level])


def _function(node_map: NodeMap, level: int, own: Any, cell: Any, time: Any) -> Callable[..., list[Any]]:
    size, sent = node_map.states, sum(node_map.messages[:level])

    def function(*x: Any) -> list[Any]:
        inputs = NodeInputs(x[:size], x[size : size + sent], x[size + sent :], list(own), list(cell), time)
        return [jnp.asarray(y, float).reshape(()) for y in node_map.level(level, inputs)]

    return function


def _fixed(node_map: NodeMap, values: int) -> tuple[Any, ...]:
    return reals(node_map.own.shape[1]), reals(values), reals()


def level_jaxpr(node_map: NodeMap, level: int, tangents: int, values: int) -> Any:
    """Return the jaxpr of a level. What moves in it has a row of values, and one for each tangent."""

    def flat(moving: Any, *fixed: Any) -> Any:
        function = _function(node_map, level, *fixed)
        if not tangents:
            return jnp.array([function(*moving[0])])
        image, linear = jax.linearize(with_ties_to_the_state(function, *moving[0]), *moving[0])
        return jnp.array([image, *(linear(*row) for row in moving[1:])])

    return jax.make_jaxpr(flat)(reals(1 + tangents, _moving(node_map, level)), *_fixed(node_map, values))


def columns_jaxpr(node_map: NodeMap, level: int, columns: Sequence[int], values: int) -> Any:
    """Return the jaxpr from the row of values to the level's own row, and to its derivative by each of `columns`."""

    def flat(moving: Any, *fixed: Any) -> Any:
        function = with_ties_to_the_state(_function(node_map, level, *fixed), *moving)

        def column(j: int) -> Any:
            return jax.jvp(lambda x: function(*moving[:j], x, *moving[j + 1 :]), (moving[j],), (1.0,))[1]

        return jnp.array([function(*moving), *map(column, columns)])

    return jax.make_jaxpr(flat)(reals(_moving(node_map, level)), *_fixed(node_map, values))


def read_by(node_map: NodeMap, level: int, values: int) -> np.ndarray:
    """Tell for each number that moves whether a level reads it."""
    count = _moving(node_map, level)
    traced = jax.make_jaxpr(lambda moving, *fixed: _function(node_map, level, *fixed)(*moving))
    jaxpr = traced([reals()] * count, *_fixed(node_map, values)).jaxpr
    needed = set(map(id, jaxpr.outvars))
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(map(id, equation.outvars)):
            needed.update(map(id, equation.invars))
    return np.array([id(variable) in needed for variable in jaxpr.invars[:count]])
