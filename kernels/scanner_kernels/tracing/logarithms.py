"""Trace a map in the logarithms of some of its states, so that a population can dip below the smallest float."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import jax.numpy as jnp
from jax import Array

from scanner_kernels.tracing.graph import Graph, Known, Output
from scanner_kernels.tracing.rewrite import Traced, trace_map

_ORDINARY = 1e-100  # a value above this has full precision, and so has its square
_POWERS = {"neg": 1, "copy": 1, "abs": 1, "sqrt": 0.5, "square": 2}  # the power to which each raises a magnitude


def _logarithms(graph: Graph, values: Known, state_logs: Known) -> Callable[[Output], Array]:
    """Return a function for log|v| that takes products, powers and exponentials apart, and so cannot underflow."""

    def log_expm1(value: Output) -> Array:
        return jnp.where(jnp.abs(values[value]) > _ORDINARY, jnp.log(jnp.abs(jnp.expm1(values[value]))), log(value))

    @cache
    def log(value: Output) -> Array:
        node = graph.nodes[value[0]]
        direct = jnp.log(jnp.abs(values[value]))
        is_scalar = not any(values[x].shape for x in (value, *node.inputs))
        if value in state_logs or not graph.depends_on_state(value) or not is_scalar:
            return state_logs.get(value, direct)
        match node.name, node.inputs:
            case name, [x] if name in _POWERS:
                return _POWERS[name] * log(x)
            case "integer_pow", [x]:
                return node.params["y"] * log(x)
            case "pow", [x, y]:
                return values[y] * log(x)
            case "mul", [x, y]:
                return log(x) + log(y)
            case "div", [x, y]:
                return log(x) - log(y)
            case "exp", [x]:
                return values[x]
            case "expm1", [x]:
                return log_expm1(x)
            case "sub", [x, y] if graph.equals(x, 1) and graph.nodes[y[0]].name == "exp":
                return log_expm1(graph.nodes[y[0]].inputs[0])
            case "select_n", [condition, no, yes]:
                return jnp.where(values[condition], log(yes), log(no))
            case "add" | "max" as name, [x, y]:
                from_logs = (jnp.logaddexp if name == "add" else jnp.maximum)(log(x), log(y))
                is_tiny = (jnp.abs(values[value]) < _ORDINARY) & (values[x] >= 0) & (values[y] >= 0)
                return jnp.where(is_tiny, from_logs, direct)
        return direct

    return log


def trace_logarithms(fast: Traced) -> Traced:
    """Return the same map with a further parameter for each state, in front: 1 if it is held as its logarithm."""
    graph = fast.graph
    size = len(fast.state)

    def step(state: Sequence[Array], parameters: Sequence[Array]) -> list[Array]:
        switches = [switch != 0 for switch in parameters[:size]]
        natural = [jnp.where(on, jnp.exp(u), u) for on, u in zip(switches, state, strict=False)]
        arguments = [*natural, *state[size:], *parameters[size:]]
        names = fast.state + fast.tick + fast.parameters
        values = graph.values(fast.original, dict(zip(names, arguments, strict=True)))
        logs = [jnp.where(on, u, jnp.log(jnp.abs(u))) for on, u in zip(switches, state, strict=False)]
        log = _logarithms(graph, values, dict(zip(fast.state, logs, strict=True)))

        def image(value: Output, on: Array) -> Array:
            if value in graph.remainders:  # kept as a remainder, so that its whole turns can be counted
                return jnp.remainder(*(values[part] for part in graph.remainders[value]))
            return jnp.where(on, jnp.where(values[value] < 0, jnp.nan, log(value)), values[value])

        return list(map(image, fast.original, switches))

    return replace(trace_map(step, size, size + len(fast.parameters), jnp.float64, fast.timing), logarithmic=True)
