"""Write what a network's program computes over all its nodes: distances, statistics and orthonormal tangents."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from scanner_kernels.native.ir.program import DOUBLE, Scalar, Scalars, fma, sqrt, where
from scanner_kernels.native.rules.arithmetic import ELEMENTWISE
from scanner_kernels.network.memory import Memory


def _larger(a: Scalar, b: Scalar) -> Scalar:
    return where(a > b, a, b)


def farthest(memory: Memory, inverse_units: Scalars, node: Scalar, state: Scalars, so_far: Scalar) -> Scalar:
    """Return the largest distance of a state from home, in its units, after one more node."""
    home = memory.read(memory.at.home + node * len(state), len(state))
    distances = [abs(x - y) * inverse for x, y, inverse in zip(state, home, inverse_units, strict=True)]
    for i in memory.map.wrapped:
        distances[i] = where(distances[i] > 0.5, 1 - distances[i], distances[i])
    return reduce(_larger, distances, so_far)


class Statistics:
    """The `totals` of a call are each state's minimum, each maximum, the sum of each mean, and that of the spread.

    A loop over the nodes carries `partials`: those minima and maxima, each state's sum, on a circle the sum of the
    offsets the short way round, the sum of the squared offsets, and the origin of the offsets. An offset is a node's
    first state less that of the first node, so that synchrony gives a spread of exactly zero.
    """

    def __init__(self, memory: Memory, circumference: Scalar | None) -> None:
        self.memory = memory
        self.size = memory.map.states
        self.circumference = circumference

    def partials(self, totals: Scalars) -> Scalars:
        return [*totals[: 2 * self.size], *[self.memory.zero] * (self.size + 2 + (self.circumference is not None))]

    def add_node(self, node: Scalar, state: Scalars, partials: Scalars) -> Scalars:
        *_, squares, origin = partials
        origin = where(node.equals(0), state[0], origin)
        lows = [where(x < low, x, low) for x, low in zip(state, partials, strict=False)]
        offset = state[0] - origin
        terms = [offset, *state[1:]]
        if (length := self.circumference) is not None:
            half = length * 0.5
            offset = where(offset >= half, offset - length, where(offset < -half, offset + length, offset))
            terms.append(offset)
        highs = list(map(_larger, state, partials[self.size :]))
        sums = [x + total for x, total in zip(terms, partials[2 * self.size :], strict=False)]
        return *lows, *highs, *sums, fma(offset, offset, squares), origin

    def add_steps(self, partials: Scalars, totals: Scalars, steps: Any) -> Scalars:
        """Return the totals after so many steps, in each of which all the nodes gave these partials."""
        *sums, origin = partials[2 * self.size :]
        weight = 1 / self.memory.at.nodes.to(DOUBLE)
        means = [total * weight for total in sums]
        centre = means[0 if self.circumference is None else -2]
        terms = [means[0] + origin, *means[1 : self.size], sqrt(_larger(means[-1] - centre * centre, self.memory.zero))]
        added = [x * steps + total for x, total in zip(terms, totals[2 * self.size :], strict=True)]
        return [*partials[: 2 * self.size], *added]


def orthonormalise(memory: Memory, block: Scalar) -> None:
    """Apply modified Gram-Schmidt to the tangents, and write the logarithm of each length to the stream."""

    def read(node: Scalar, tangent: Scalar) -> Scalars:
        return memory.read(memory.state_row(node, tangent), memory.map.states)

    def inner_product(i: Scalar, j: Scalar) -> Scalar:
        def add(node: Scalar, total: Scalar) -> Scalars:
            for x, y in zip(read(node, i), read(node, j), strict=True):
                total = fma(x, y, total)
            return [total]

        return memory.loop(memory.at.nodes, add, [memory.zero])[0]

    def update(i: Scalar, j: Scalar, function: Callable[[Scalar, Scalar], Scalar]) -> Scalars:
        def write(node: Scalar) -> Scalars:
            memory.write(memory.state_row(node, i), list(map(function, read(node, i), read(node, j))))
            return []

        return memory.loop(memory.at.nodes, write)

    def project_out(i: Scalar, j: Scalar) -> Scalars:
        overlap = -inner_product(i, j)
        return update(i, j, lambda x, y: fma(overlap, y, x))

    def finish_tangent(i: Scalar) -> Scalars:
        memory.loop(i, lambda j: project_out(i, j), start=1)
        length = sqrt(inner_product(i, i))
        factor = where(length > 0, 1 / length, memory.zero)
        update(i, i, lambda x, _: x * factor)
        memory.write(memory.at.stream + block * (memory.rows - 1) + (i - 1), [ELEMENTWISE["log"](length)])
        return []

    memory.loop(memory.integer(memory.rows), finish_tangent, start=1)
