"""Trace one step of a map and its Jacobian, once, and make both cheap to repeat.

Divisions dominate the cost of most maps. Each becomes a product with a reciprocal, so that one reciprocal serves the
step and all its derivatives, and whatever depends on the parameters alone is computed outside the loop.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from scanner_kernels.derivative import Algebra
from scanner_kernels.graph import Graph, Value

Step = Callable[[Sequence[Array], Sequence[Array]], Sequence[Array]]  # (state, parameters) -> next state


@dataclass(frozen=True)
class Traced:
    """A map as values of one graph."""

    graph: Graph
    dtype: Any
    state: list[Value]
    parameters: list[Value]
    as_typed: list[Value]  # the next state, with the user's own divisions
    image: list[Value]  # the next state
    jacobian: dict[tuple[int, int], Value]  # without the entries that are always zero

    def digest(self) -> str:
        return self._digest

    @cached_property
    def _digest(self) -> str:
        return self.graph.digest([*self.state, *self.parameters, *self.image, *self.jacobian.values()])


def trace(step: Step, states: int, parameters: int, dtype: Any) -> Traced:
    def image(state: Sequence[Array], values: Sequence[Array]) -> list[Array]:
        return [jnp.asarray(component, dtype).reshape(()) for component in step(state, values)]

    def columns(state: Sequence[Array], values: Sequence[Array]) -> list[list[Array]]:
        # One state at a time keeps the other tangents symbolic zeros: no 0 * inf, and no wasted products.
        def column(j: int) -> list[Array]:
            def along(x: Array) -> list[Array]:
                return image([*state[:j], x, *state[j + 1 :]], values)

            return jax.jvp(along, (state[j],), (jnp.ones((), dtype),))[1]

        return [column(j) for j in range(states)]

    scalar = jax.ShapeDtypeStruct((), dtype)
    shapes = [scalar] * states, [scalar] * parameters
    graph = Graph()
    state = [graph.argument("state", i) for i in range(states)]
    values = [graph.argument("parameter", i) for i in range(parameters)]
    plain = jax.make_jaxpr(image)(*shapes)
    as_typed = graph.inline(plain, state + values, lambda *_: None)
    rewritten = graph.inline(plain, state + values, _cheaper)
    shorter = partial(_cheaper_derivative, Algebra(graph, step_nodes=len(graph.nodes)))
    entries = graph.inline(jax.make_jaxpr(columns)(*shapes), state + values, shorter)
    jacobian = {(k % states, k // states): entry for k, entry in enumerate(entries) if not graph.equals(entry, 0)}
    return Traced(graph, dtype, state, values, as_typed, rewritten, jacobian)


def _is_scalar_arithmetic(equation: Any) -> bool:
    avals = [atom.aval for atom in (*equation.invars, *equation.outvars)]
    alike = len(equation.outvars) == 1 and all(aval.shape == () and aval.dtype == avals[-1].dtype for aval in avals)
    return alike and jnp.issubdtype(avals[-1].dtype, jnp.floating)


def _cheaper(graph: Graph, equation: Any, inputs: list[Value]) -> Value | None:
    if not _is_scalar_arithmetic(equation):
        return None
    primitive, dtype = equation.primitive, equation.outvars[0].aval.dtype
    if primitive in (lax.convert_element_type_p, lax.reshape_p, lax.broadcast_in_dim_p):
        return inputs[0]
    if primitive is lax.mul_p:
        return graph.product(*inputs)
    if primitive is lax.div_p:
        return graph.product(inputs[0], _reciprocal(graph, inputs[1], dtype))
    if primitive is lax.integer_pow_p and equation.params["y"] < 0:
        return graph.apply(primitive, _reciprocal(graph, inputs[0], dtype), y=-equation.params["y"])
    return None


def _cheaper_derivative(algebra: Algebra, graph: Graph, equation: Any, inputs: list[Value]) -> Value | None:
    name = equation.primitive.name
    if name not in ("mul", "div", "add", "add_any", "sub", "neg") or not _is_scalar_arithmetic(equation):
        return _cheaper(graph, equation, inputs)
    plain = _cheaper(graph, equation, inputs) or graph.apply(equation.primitive, *inputs, **equation.params)
    if plain[0] < algebra.step_nodes or plain in inputs:
        return plain
    if name in ("mul", "div"):
        return algebra.product(*graph.nodes[plain[0]].inputs) if graph.nodes[plain[0]].primitive is lax.mul_p else plain
    if name == "neg":
        return algebra.negative(inputs[0])
    return algebra.sum(inputs[0], algebra.negative(inputs[1]) if name == "sub" else inputs[1])


def _reciprocal(graph: Graph, value: Value, dtype: Any) -> Value:
    node = graph.nodes[value[0]]
    if node.primitive is lax.mul_p:
        # 1/(K/x) = x/K needs no division in the loop. It is the derivative of every log(K/x).
        for factor, other in (node.inputs, node.inputs[::-1]):
            inner = graph.nodes[other[0]]
            fixed = "state" not in graph.nodes[factor[0]].sources
            if fixed and inner.primitive is lax.div_p and graph.equals(inner.inputs[0], 1):
                return graph.product(inner.inputs[1], _reciprocal(graph, factor, dtype))
    return graph.apply(lax.div_p, graph.constant(1, dtype), value)
