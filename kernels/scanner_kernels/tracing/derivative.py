"""Shorten the Jacobian by algebra. That changes the rounding of derivatives, and never that of the orbit."""

from dataclasses import dataclass
from typing import Any

from jax import lax
from jax.extend.core import Primitive

from scanner_kernels.tracing.graph import Graph, Output
from scanner_kernels.tracing.quotients import reciprocal


@dataclass(frozen=True)
class Algebra:
    """These rules add the products, sums and negations of a derivative to a graph, each in its cheapest form."""

    graph: Graph
    primal_nodes: int  # the nodes before this index belong to the step itself, and are computed in any case

    def _operands(self, value: Output, primitive: Primitive) -> tuple[Output, ...]:
        """Return the operands of `value` if this primitive computes it and only the derivative needs it."""
        return self.graph.operands(value, primitive) if value[0] >= self.primal_nodes else ()

    def _factors(self, value: Output) -> list[tuple[Output, ...]]:
        """Return both orders of the factors of `value`, if it is a product that depends on the state."""
        pair = self._operands(value, lax.mul_p)
        return [pair, pair[::-1]] if pair and self.graph.depends_on_state(value) else []

    def _squared(self, value: Output) -> Output | None:
        """Return x if `value` is x², and only the derivative needs it."""
        base = self._operands(value, lax.integer_pow_p)
        return base[0] if base and self.graph.nodes[value[0]].params["y"] == 2 else None

    def product(self, left: Output, right: Output) -> Output:
        graph = self.graph
        for nested, other in ((left, right), (right, left)):
            base = self._squared(other)
            for a, b in self._factors(nested):
                # The quotient rule, -(v'u)/v² = -(v'q)/v, reuses the quotient q that the step has computed.
                quotient = graph.product(b, base) if base else None
                if base and quotient and quotient[0] < self.primal_nodes:
                    return graph.product(graph.product(a, quotient), base)
                # Loop-invariant factors are multiplied first, so that their product leaves the loop.
                if not graph.depends_on_state(a) and not graph.depends_on_state(other):
                    return graph.product(graph.product(a, other), b)
        return graph.product(left, right)

    def over_a_quotient(self, tangent: Output, divisor: Output, dtype: Any) -> Output | None:
        """Return (a/x²)/(K/x) as (a/K)/x, which is the derivative of log(K/x). Other divisions give None."""
        graph = self.graph
        parts = graph.operands(divisor, lax.div_p)
        if not parts or graph.depends_on_state(parts[0]) or not graph.depends_on_state(divisor):
            return None
        over_top, over_bottom = (reciprocal(graph, part, dtype) for part in parts)
        for a, square in self._factors(tangent):
            if self._squared(square) == over_bottom:
                return self.product(graph.product(a, over_top), over_bottom)
        return None

    def sum(self, left: Output, right: Output) -> Output:
        """Add two terms, with a common factor taken out and loop-invariant terms gathered."""
        graph = self.graph
        for a, common in self._factors(left):
            for b, other in self._factors(right):
                if common == other:
                    return graph.product(self.sum(a, b), common)
        for term, other in ((left, right), (right, left)):
            terms = self._operands(other, lax.add_p)
            copied = self._operands(terms[0], lax.copy_p) if terms else ()
            if copied and not graph.depends_on_state(term):
                return graph.apply(lax.add_p, graph.apply(lax.add_p, term, copied[0]), terms[1])
        # A sum of two products is never fused. A copy hides one of them, so that the other can be.
        both_products = graph.operands(left, lax.mul_p) and graph.operands(right, lax.mul_p)
        return graph.apply(lax.add_p, graph.apply(lax.copy_p, left) if both_products else left, right)

    def negative(self, value: Output) -> Output:
        """Negate a value. The sign goes to a factor where it costs nothing: a loop-invariant one, or else a sum."""
        graph = self.graph
        if not (orders := self._factors(value)):
            return graph.apply(lax.neg_p, value)
        a, b = min(orders, key=lambda pair: (graph.depends_on_state(pair[0]), not self._operands(pair[0], lax.add_p)))
        return graph.product(graph.apply(lax.neg_p, a), b)
