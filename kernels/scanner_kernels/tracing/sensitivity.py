"""Propagate two things through the graph of a step: the rounding error of a value, and whether it can vary at all.

The first is a running error bound, to first order (Higham, "Accuracy and Stability of Numerical Algorithms", 3.3): each
operation passes on the errors of its operands, times its derivatives, and adds one rounding of its own.
"""

from collections.abc import Callable
from functools import reduce
from itertools import count, takewhile
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.tracing.graph import Graph, Known, Node, Output
from scanner_kernels.tracing.structure import COMPARISON_PRIMITIVES, STAIRCASE_PRIMITIVES

# A mark is what is propagated: a bound on the error, or a flag. Operands that depend on no state have none.
Marks = dict[int, Array]  # by the position of the operand
Rule = Callable[[Node, list[Any], Marks, list[Any]], list[Array | None]]  # (node, operands, marks, results)

EPS = float(np.finfo(float).eps)
_HIDDEN_OPERATIONS = 16  # assumed for a loop or a branch, whose inside is not followed
_EXACT = {"neg", "abs", "copy", "stop_gradient", "select_n", "rem"}


def _propagate(graph: Graph, outputs: list[Output], known: Known, marks: Known, rule: Rule) -> list[Array | None]:
    """Propagate the marks of the states through every operation, and return those of the outputs."""
    values = graph.values(outputs, known)
    for index in graph.needed(outputs, known):
        node = graph.nodes[index]
        if incoming := {k: marks[value] for k, value in enumerate(node.inputs) if value in marks}:
            results = list(takewhile(values.__contains__, ((index, k) for k in count())))
            outgoing = rule(node, [values[x] for x in node.inputs], incoming, [values[x] for x in results])
            marks |= {x: mark for x, mark in zip(results, outgoing, strict=True) if mark is not None}
    return [marks.get(value) for value in outputs]


def _is_real(value: Any) -> bool:
    return jnp.issubdtype(value.dtype, jnp.floating)


def _jvp(node: Node, operands: list[Any], tangents: Marks) -> list[Array]:
    """Return the derivatives of a node's results along `tangents`."""

    def apply(*primals: Array) -> list[Array]:
        varied = dict(zip(tangents, primals, strict=True))
        results = node.bind(varied.get(k, x) for k, x in enumerate(operands))
        # An integer result, such as a pivot, has no derivative, and JAX's placeholder for one is not a number.
        return [x if _is_real(x) else jnp.zeros(x.shape) for x in results]

    along = [jnp.broadcast_to(tangent, operands[k].shape).astype(operands[k].dtype) for k, tangent in tangents.items()]
    return jax.jvp(apply, [operands[k] for k in tangents], along)[1]


def _inherited(node: Node, operands: list[Any], errors: Marks) -> list[Array]:
    """Return the terms of the error that the operands pass on to a node with one result."""
    if node.name == "select_n":
        return [lax.select_n(operands[0], *(errors.get(k, jnp.zeros_like(x)) for k, x in enumerate(operands) if k))]
    if node.name in ("add", "sub", *_EXACT):
        return list(errors.values())
    if node.name == "mul":
        return [error * jnp.abs(operands[1 - k]) for k, error in errors.items()]
    if node.name in ("dot_general", "reduce_sum"):  # their terms may cancel, but their errors do not
        operands = [jnp.abs(x) for x in operands]
    return [jnp.abs(_jvp(node, operands, {k: error})[0]) for k, error in errors.items()]


def _error_rule(node: Node, operands: list[Any], errors: Marks, results: list[Any]) -> list[Array | None]:
    if node.name in STAIRCASE_PRIMITIVES or not any(map(_is_real, results)):
        return [None] * len(results)
    is_compound = node.primitive and node.primitive.multiple_results
    roundings = _HIDDEN_OPERATIONS if is_compound else int(node.name not in _EXACT)
    try:
        terms = [[x] for x in _jvp(node, operands, errors)] if is_compound else [_inherited(node, operands, errors)]
    except (NotImplementedError, ValueError):  # only the user's custom rule gave it a derivative
        terms = [[] for _ in results]
        roundings = _HIDDEN_OPERATIONS

    def total(result: Array, inherited: list[Array]) -> Array:
        added = [roundings * EPS * jnp.abs(result)] if roundings else []
        error = reduce(jnp.add, [*added, *(map(jnp.abs, inherited) if is_compound else inherited)])
        # An intermediate overflow, as in 1/(1 + exp(x)), leaves no error in the result.
        return error if node.name in ("add", "sub", "mul", *_EXACT) else jnp.where(error < np.inf, error, 0)

    return [total(x, inherited) if _is_real(x) else None for x, inherited in zip(results, terms, strict=True)]


def rounding_errors(graph: Graph, outputs: list[Output], known: Known, state: list[Output]) -> list[Array]:
    """Bound, to first order, the error of each output from rounding the state and every operation on it."""
    errors = _propagate(graph, outputs, known, {x: EPS * jnp.abs(known[x]) for x in state}, _error_rule)
    return [jnp.float64(0) if error is None else jnp.where(error < np.inf, error, 0) for error in errors]


def _varying_rule(node: Node, operands: list[Any], varying: Marks, results: list[Any]) -> list[Array | None]:
    varies = [varying.get(k, np.False_) for k in range(len(operands))]
    if node.name in STAIRCASE_PRIMITIVES:
        return [None]
    if node.name in COMPARISON_PRIMITIVES:
        return [(varies[0] | varies[1]) & (operands[0] == operands[1])]
    if node.name in ("max", "min"):
        return [varies[0] & (operands[0] == results[0]) | varies[1] & (operands[1] == results[0])]
    if node.name in ("mul", "div"):  # a factor or a numerator that is a constant zero makes the result constant
        zeros = [~varies[k] & (operands[k] == 0) for k in range(2 if node.name == "mul" else 1)]
        return [(varies[0] | varies[1]) & ~reduce(jnp.logical_or, zeros)]
    # Elsewhere a NaN is sent along as a tangent: it follows choices and indices, and survives a zero derivative.
    tangents = {k: jnp.where(mark, np.nan, 0) for k, mark in varying.items() if _is_real(operands[k])}
    selects = node.name in ("select_n", "clamp", "cond") or any(x.shape for x in (*operands, *results))
    index_varies = jnp.array([False, *(jnp.any(x) for k, x in varying.items() if k not in tangents)]).any()
    if not (selects and tangents and all(map(_is_real, results))):
        return [jnp.broadcast_to(reduce(jnp.logical_or, map(jnp.any, varying.values())), x.shape) for x in results]
    return [index_varies | jnp.isnan(x) for x in _jvp(node, operands, tangents)]


def still_varying(graph: Graph, outputs: list[Output], known: Known, varying: Known) -> list[Array]:
    """Return, for each output, whether a small change in the `varying` states could change it.

    It cannot where a branch is locally constant, as in max(0, u) at u < 0. A zero derivative is no such proof.
    """
    marks = _propagate(graph, outputs, known, dict(varying), _varying_rule)
    return [jnp.bool_(False) if x is None else x for x in marks]
