"""Shorten the Jacobian by algebra. That changes the rounding of derivatives, and never that of the orbit."""

from dataclasses import dataclass
from typing import Any

from jax import lax

from scanner_kernels.tracing.graph import Graph, Output
from scanner_kernels.tracing.quotients import reciprocal


@dataclass(frozen=True)
class Algebra:
    """These rules add the products, sums and negatives of a derivative to a graph, each in its cheapest form."""

    graph: Graph
    step_nodes: int  # the nodes before this one are the step's, which are computed in any case

    def _operands(self, value: Output, primitive: object) -> tuple[Output, ...]:
        """Return the operands of `value` if it applies this primitive and only the derivative needs it."""
        node = self.graph.nodes[value[0]]
        return node.inputs if value[0] >= self.step_nodes and node.primitive is primitive else ()

    def _factors(self, value: Output) -> list[tuple[Output, Output]]:
        """Return both orders of the factors of `value`, if it is a product that depends on the state."""
        pair = self._operands(value, lax.mul_p)
        return [(pair[0], pair[1]), (pair[1], pair[0])] if pair and self.graph.moves(value) else []

    def product(self, left: Output, right: Output) -> Output:
        graph = self.graph
        for one, other in ((left, right), (right, left)):
            squared = self._operands(other, lax.integer_pow_p) if graph.nodes[other[0]].params.get("y") == 2 else ()
            for a, b in self._factors(one):
                # The quotient rule, -(v'u)/v² = -(v'q)/v, with the quotient q that the step has found.
                if squared and (quotient := graph.product(b, squared[0]))[0] < self.step_nodes:
                    return graph.product(graph.product(a, quotient), squared[0])
                if not self.graph.moves(a) and not self.graph.moves(other):  # fixed factors meet outside the loop
                    return graph.product(graph.product(a, other), b)
        return graph.product(left, right)

    def over_a_quotient(self, change: Output, divisor: Output, dtype: Any) -> Output | None:
        """Return (a/x²)/(K/x) as (a/K)/x, which is the derivative of log(K/x). Other divisions give None."""
        graph, node = self.graph, self.graph.nodes[divisor[0]]
        if node.primitive is not lax.div_p or graph.moves(node.inputs[0]) or not graph.moves(divisor):
            return None
        over_top, over_bottom = (reciprocal(graph, value, dtype) for value in node.inputs)
        for a, square in self._factors(change):
            if self._operands(square, lax.integer_pow_p) == (over_bottom,) and graph.nodes[square[0]].params["y"] == 2:
                return self.product(graph.product(a, over_top), over_bottom)
        return None

    def sum(self, left: Output, right: Output) -> Output:
        """Add two terms, with a shared factor taken out and fixed terms gathered."""
        graph = self.graph
        for a, shared in self._factors(left):
            for b, other in self._factors(right):
                if shared == other:
                    return graph.product(self.sum(a, b), shared)
        for plain, other in ((left, right), (right, left)):
            terms = self._operands(other, lax.add_p)
            if terms and not self.graph.moves(plain) and (first := self._operands(terms[0], lax.copy_p)):
                return graph.apply(lax.add_p, graph.apply(lax.add_p, plain, first[0]), terms[1])
        # Beside a copy, the other product can be fused into the sum.
        both = all(graph.nodes[value[0]].primitive is lax.mul_p for value in (left, right))
        return graph.apply(lax.add_p, graph.apply(lax.copy_p, left) if both else left, right)

    def negative(self, value: Output) -> Output:
        """Negate a value. The sign goes to a factor where it costs nothing: a fixed one, or else a sum."""
        graph = self.graph
        for a, b in sorted(
            self._factors(value), key=lambda pair: (self.graph.moves(pair[0]), not self._operands(pair[0], lax.add_p))
        ):
            return graph.product(graph.apply(lax.neg_p, a), b)
        return graph.apply(lax.neg_p, value)
