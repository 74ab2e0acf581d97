"""Trace a map in the logarithms of some of its states, so that a population can dip below the least float."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import jax.numpy as jnp
from jax import Array

from scanner_kernels.tracing.graph import Graph, Output
from scanner_kernels.tracing.rewrite import Traced, trace_map

_ORDINARY = 1e-100  # a value above this has its digits, and so has its square


def _logarithms(graph: Graph, values: dict[Output, Any], given: dict[Output, Array]) -> Callable[[Output], Array]:
    """Return a function for log|v| that takes products, powers and exponentials apart, and so cannot underflow."""

    def expm1_of(value: Output) -> Array:
        return jnp.where(jnp.abs(values[value]) > _ORDINARY, jnp.log(jnp.abs(jnp.expm1(values[value]))), log(value))

    @cache
    def log(value: Output) -> Array:
        node, plain = graph.nodes[value[0]], jnp.log(jnp.abs(values[value]))
        if value in given or not graph.moves(value) or any(values[x].shape for x in (value, *node.inputs)):
            return given.get(value, plain)
        name, (first, *others) = str(node.primitive), node.inputs or [value]
        powers: dict[str, Any] = {
            "neg": 1,
            "copy": 1,
            "abs": 1,
            "sqrt": 0.5,
            "square": 2,
            "integer_pow": node.params.get("y"),
        }
        if name in powers or name == "pow":
            return powers.get(name, values[node.inputs[-1]]) * log(first)
        if name in ("mul", "div"):
            return log(first) + log(others[0]) if name == "mul" else log(first) - log(others[0])
        if name in ("exp", "expm1"):
            return values[first] if name == "exp" else expm1_of(first)
        if name == "sub" and graph.equals(first, 1) and str((inner := graph.nodes[others[0][0]]).primitive) == "exp":
            return expm1_of(inner.inputs[0])
        if name == "select_n" and len(others) == 2:
            return jnp.where(values[first], log(others[1]), log(others[0]))
        if name in ("add", "max"):
            small = (jnp.logaddexp if name == "add" else jnp.maximum)(log(first), log(others[0]))
            rare = (jnp.abs(values[value]) < _ORDINARY) & (values[first] >= 0) & (values[others[0]] >= 0)
            return jnp.where(rare, small, plain)
        return plain

    return log


def trace_logarithms(fast: Traced) -> Traced:
    """Return the same map with a further parameter for each state, in front: 1 if it is held as its logarithm."""
    graph, size = fast.graph, len(fast.state)

    def step(state: Sequence[Array], parameters: Sequence[Array]) -> list[Array]:
        switches = [switch != 0 for switch in parameters[:size]]
        natural = [jnp.where(on, jnp.exp(u), u) for on, u in zip(switches, state, strict=False)]
        names, arguments = [*fast.state, *fast.tick, *fast.parameters], [*natural, *state[size:], *parameters[size:]]
        values = graph.values(fast.as_typed, dict(zip(names, arguments, strict=True)))
        logs = [jnp.where(on, u, jnp.log(jnp.abs(u))) for on, u in zip(switches, state, strict=False)]
        log = _logarithms(graph, values, dict(zip(fast.state, logs, strict=True)))

        def image(value: Output, on: Array) -> Array:
            if value in graph.remainders:  # written out again, so that its whole turns can be counted
                return jnp.remainder(*(values[part] for part in graph.remainders[value]))
            return jnp.where(on, jnp.where(values[value] < 0, jnp.nan, log(value)), values[value])

        return list(map(image, fast.as_typed, switches))

    return replace(trace_map(step, size, size + len(fast.parameters), jnp.float64, fast.timing), logarithmic=True)
