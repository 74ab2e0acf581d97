"""Carry two things through the graph of a step: how far rounding can move a value, and whether anything can.

The first is a running error bound, to first order (Higham, "Accuracy and Stability of Numerical Algorithms", 3.3): each
operation passes on the errors of its operands, times its derivatives, and adds one rounding of its own.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import count, takewhile
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.tracing.graph import Graph, Node, Output
from scanner_kernels.tracing.structure import COMPARISON_PRIMITIVES, STAIRCASE_PRIMITIVES

Marks = dict[int, Array]  # by the position of the operand; those that depend on no state have none
Rule = Callable[[Node, list[Any], Marks, list[Any]], list[Array | None]]  # (node, operands, marks, results)

EPS = float(np.finfo(float).eps)
_HIDDEN_OPERATIONS = 16  # assumed for a loop or a branch, whose inside is not followed
_EXACT = {"neg", "abs", "copy", "stop_gradient", "select_n", "rem"}


def _carry(
    graph: Graph, outputs: Sequence[Output], known: dict[Output, Any], marks: dict[Output, Array], rule: Rule
) -> list[Array | None]:
    """Carry a mark from the states through every operation."""
    values, marks = graph.values(outputs, known), dict(marks)
    for index in graph.needed(outputs, known):
        node = graph.nodes[index]
        if own := {k: marks[value] for k, value in enumerate(node.inputs) if value in marks}:
            keys = list(takewhile(values.__contains__, ((index, k) for k in count())))
            found = rule(node, [values[value] for value in node.inputs], own, [values[key] for key in keys])
            marks |= {key: mark for key, mark in zip(keys, found, strict=True) if mark is not None}
    return [marks.get(value) for value in outputs]


def _is_real(value: Any) -> bool:
    return jnp.issubdtype(value.dtype, jnp.floating)


def _pushed(node: Node, operands: list[Any], tangents: Marks) -> list[Array]:
    """Return the derivatives of a node's results along `tangents`."""

    def apply(*own: Array) -> list[Array]:
        assert node.primitive
        varied = dict(zip(tangents, own, strict=True))
        result = node.primitive.bind(*(varied.get(k, x) for k, x in enumerate(operands)), **node.params)
        # An integer result, such as a pivot, has no derivative, and JAX's stand-in for one is no number.
        return [
            x if _is_real(x) else jnp.zeros(x.shape) for x in (result if node.primitive.multiple_results else [result])
        ]

    along = [jnp.broadcast_to(tangent, operands[k].shape).astype(operands[k].dtype) for k, tangent in tangents.items()]
    return jax.jvp(apply, [operands[k] for k in tangents], along)[1]


def _inherited(node: Node, operands: list[Any], errors: Marks) -> list[Array]:
    """Return the terms of the error that the operands pass on to a node with one result."""
    name = str(node.primitive)
    if name == "select_n":
        return [lax.select_n(operands[0], *(errors.get(k, jnp.zeros_like(x)) for k, x in enumerate(operands) if k))]
    if name in ("add", "sub", *_EXACT):
        return list(errors.values())
    if name == "mul":
        return [error * jnp.abs(operands[1 - k]) for k, error in errors.items()]
    if name in ("dot_general", "reduce_sum"):  # whose terms may cancel
        operands = [jnp.abs(x) for x in operands]
    return [jnp.abs(_pushed(node, operands, {k: error})[0]) for k, error in errors.items()]


def _error_rule(node: Node, operands: list[Any], errors: Marks, results: list[Any]) -> list[Array | None]:
    name = str(node.primitive)
    if name in STAIRCASE_PRIMITIVES or not any(map(_is_real, results)):
        return [None] * len(results)
    operations = _HIDDEN_OPERATIONS if node.primitive and node.primitive.multiple_results else int(name not in _EXACT)
    try:
        terms = (
            [[x] for x in _pushed(node, operands, errors)] if operations > 1 else [_inherited(node, operands, errors)]
        )
    except (NotImplementedError, ValueError):  # it had a derivative only by the user's own rule
        terms, operations = [[] for _ in results], _HIDDEN_OPERATIONS

    def total(result: Array, parts: list[Array]) -> Array:
        own = [operations * EPS * jnp.abs(result)] if operations else []
        error = reduce(jnp.add, [*own, *(map(jnp.abs, parts) if operations > 1 else parts)])
        # An overflow on the way, as in 1/(1 + exp(x)), leaves no error in what comes of it.
        return error if name in ("add", "sub", "mul", *_EXACT) else jnp.where(error < np.inf, error, 0)

    return [total(x, parts) if _is_real(x) else None for x, parts in zip(results, terms, strict=True)]


def rounding_errors(
    graph: Graph, outputs: Sequence[Output], known: dict[Output, Any], state: Sequence[Output]
) -> list[Array]:
    """Bound, to first order, the error of each output from rounding the state and every operation on it."""
    errors = _carry(graph, outputs, known, {x: EPS * jnp.abs(known[x]) for x in state}, _error_rule)
    return [jnp.float64(0) if error is None else jnp.where(error < np.inf, error, 0) for error in errors]


def _varying_rule(node: Node, operands: list[Any], varying: Marks, results: list[Any]) -> list[Array | None]:
    name, own = str(node.primitive), [varying.get(k, np.False_) for k in range(len(operands))]
    if name in STAIRCASE_PRIMITIVES:
        return [None]
    if name in COMPARISON_PRIMITIVES:
        return [(own[0] | own[1]) & (operands[0] == operands[1])]
    if name in ("max", "min"):
        return [own[0] & (operands[0] == results[0]) | own[1] & (operands[1] == results[0])]
    if name in ("mul", "div"):  # a constant zero wins over anything
        zeros = [~own[k] & (operands[k] == 0) for k in range(2 if name == "mul" else 1)]
        return [(own[0] | own[1]) & ~reduce(jnp.logical_or, zeros)]
    # Elsewhere a NaN is sent along as a derivative: it follows choices and indices, and survives a zero derivative.
    real = {k: jnp.where(mark, np.nan, 0) for k, mark in varying.items() if _is_real(operands[k])}
    routes = name in ("select_n", "clamp", "cond") or any(x.shape for x in (*operands, *results))
    rest = jnp.array([False, *(jnp.any(x) for k, x in varying.items() if k not in real)]).any()
    if not (routes and real and all(map(_is_real, results))):
        return [jnp.broadcast_to(reduce(jnp.logical_or, map(jnp.any, varying.values())), x.shape) for x in results]
    return [rest | jnp.isnan(x) for x in _pushed(node, operands, real)]


def still_varying(
    graph: Graph, outputs: Sequence[Output], known: dict[Output, Any], varying: dict[Output, Array]
) -> list[Array]:
    """Return, for each output, whether a small change in the `varying` states could change it.

    It cannot where a branch is locally constant, as in max(0, u) at u < 0. A zero derivative is no such proof.
    """
    return [jnp.bool_(False) if x is None else x for x in _carry(graph, outputs, known, varying, _varying_rule)]
