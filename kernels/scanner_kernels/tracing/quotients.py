"""Decide which divisions of a step may become products with a reciprocal.

Divisions dominate the cost of most maps, and one reciprocal can serve a step and all its derivatives. But 49·(1/49) is
less than 1 in floating point, so a division stays as it was written wherever an exact quotient could matter.
"""

from math import frexp
from typing import Any

from jax import lax

from scanner_kernels.tracing.graph import Graph, Output


def _terms(graph: Graph, value: Output) -> list[Output]:
    parts = graph.operands(value, lax.add_p, lax.sub_p)
    return [term for part in parts for term in _terms(graph, part)] if parts else [value]


def _is_saturating(graph: Graph, denominator: Output) -> bool:
    """Tell whether each factor has a constant term, as in (1 + ax)(1 + by). A numerator equals that only by chance."""
    if factors := graph.operands(denominator, lax.mul_p, lax.integer_pow_p):
        return all(_is_saturating(graph, factor) for factor in factors)
    return not all(map(graph.depends_on_state, _terms(graph, denominator)))


def _is_power_of_two(graph: Graph, value: Output) -> bool:
    constant = graph.nodes[value[0]].constant
    return constant is not None and abs(frexp(float(constant))[0]) == 0.5


def reciprocal(graph: Graph, value: Output, dtype: Any) -> Output:
    """Return 1/value for a derivative, without a new division in the loop if one of the step's can serve."""
    if graph.depends_on_state(value):
        # 1/(K/x) = x/K needs no division in the loop. It is the derivative of every log(K/x).
        parts = graph.operands(value, lax.div_p)
        if parts and not graph.depends_on_state(parts[0]):
            return graph.product(parts[1], reciprocal(graph, parts[0], dtype))
        # Nor does 1/x, where the step has K/x. At K = 0 it is NaN, and the careful trace takes over.
        for index, node in enumerate(graph.nodes):
            if node.primitive is lax.div_p and node.inputs[1] == value and not graph.depends_on_state(node.inputs[0]):
                return graph.product((index, 0), reciprocal(graph, node.inputs[0], dtype))
    return value if graph.equals(value, 1) else graph.apply(lax.div_p, graph.constant(1, dtype), value)


def quotient(graph: Graph, numerator: Output, denominator: Output, dtype: Any, exact_only: bool) -> Output | None:
    """Return the product that may replace a division, if there is one."""
    saturating = graph.depends_on_state(denominator) and _is_saturating(graph, denominator)
    harmless = saturating and numerator not in _terms(graph, denominator)
    if _is_power_of_two(graph, denominator) or (harmless and not exact_only):
        return graph.product(numerator, graph.apply(lax.div_p, graph.constant(1, dtype), denominator))
    return None


def logistic_factor(graph: Graph, left: Output, right: Output, dtype: Any) -> Output | None:
    """Return 1 - x/K as (K - x)·(1/K), which has the right sign and is zero at x = K. Other differences give None."""
    parts = graph.operands(right, lax.div_p)
    if not (graph.equals(left, 1) and parts) or graph.depends_on_state(parts[1]) or not graph.depends_on_state(right):
        return None
    x, capacity = parts
    return graph.product(graph.apply(lax.sub_p, capacity, x), reciprocal(graph, capacity, dtype))


def logistic_rate(graph: Graph, left: Output, right: Output) -> Output | None:
    """Return r·((K - x)·(1/K)) as (K - x)·(r/K), which saves a product in the loop. Other products give None."""
    rate, other = sorted((left, right), key=graph.depends_on_state)
    parts = graph.operands(other, lax.mul_p)
    if graph.depends_on_state(rate) or not parts:
        return None
    inverse, difference = sorted(parts, key=graph.depends_on_state)
    capacity = graph.operands(inverse, lax.div_p)[1:]
    if graph.depends_on_state(inverse) or not capacity or graph.operands(difference, lax.sub_p)[:1] != capacity:
        return None
    return graph.product(difference, graph.product(rate, inverse))
