"""A traced map bound to the parameters of a row of cells, and vectorised over them."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from scanner_kernels.elementary import REPLACEMENTS
from scanner_kernels.graph import Replacements, Value
from scanner_kernels.rewrite import Traced

State = tuple[Array, ...]  # one array per state: XLA keeps those apart far better than rows of one array
Jacobian = dict[tuple[int, int], Array]
Rows = Any  # a JAX array within a kernel, and a NumPy array once it has been launched


class Lanes:
    """`values` has a row for each parameter, then one for the circumference of each of the `wrapped` states."""

    def __init__(self, traced: Traced, wrapped: Sequence[int], values: Array) -> None:
        self.traced, self.size = traced, len(traced.state)
        count = len(traced.parameters)
        self._values = values
        self.circumference = {state: values[count + i] for i, state in enumerate(wrapped)}
        self._turns = {state: 1 / length for state, length in self.circumference.items()}
        self._reductions = {
            i: traced.graph.remainders[traced.image[i]] for i in wrapped if traced.image[i] in traced.graph.remainders
        }
        self._invariant = self._find_invariants()
        self._hoisted = jax.vmap(
            lambda given: traced.graph.evaluate(self._invariant, dict(zip(traced.parameters, given, strict=True))),
            axis_size=values.shape[-1],
        )(self._parameters())

    def _parameters(self) -> list[Array]:
        # Sliced where they are used, the rows cost nothing. Sliced up front, each is a loop to compile.
        return [self._values[i] for i in range(len(self.traced.parameters))]

    def _find_invariants(self) -> list[Value]:
        """The last values that depend on the parameters and not on the state."""
        nodes = self.traced.graph.nodes
        used = [value for node in nodes if "state" in node.sources for value in node.inputs]
        used += [*self.traced.as_typed, *self.traced.image, *self.traced.jacobian.values()]
        used += [value for pair in self._reductions.values() for value in pair]
        return sorted({value for value in used if nodes[value[0]].sources == {"parameter"} and nodes[value[0]].inputs})

    def _evaluate(self, outputs: Sequence[Value], state: State, instead: Replacements = REPLACEMENTS) -> list[Array]:
        def cell(own: State, hoisted: list[Array]) -> list[Array]:
            names = [*self.traced.state, *self.traced.parameters, *self._invariant]
            known = dict(zip(names, [*own, *hoisted], strict=True))
            return [
                jnp.asarray(value, self.traced.dtype) for value in self.traced.graph.evaluate(outputs, known, instead)
            ]

        return jax.vmap(cell)(state, self._parameters() + self._hoisted)

    def wrap(self, state: Sequence[Array]) -> State:
        wrapped = list(state)
        for i, length in self.circumference.items():
            rest = state[i] - length * jnp.floor(state[i] * self._turns[i])
            wrapped[i] = jnp.where((rest < 0) | (rest >= length), 0, rest)  # rounding can land on either end
        return tuple(wrapped)

    def difference(self, left: State, right: State) -> State:
        """`left - right`, the short way round for wrapped states."""
        gaps = [a - b for a, b in zip(left, right, strict=True)]
        for i, length in self.circumference.items():
            gaps[i] -= length * jnp.floor(gaps[i] * self._turns[i] + 0.5)
        return tuple(gaps)

    def within(self, left: State, right: State, tolerance: State) -> Array:
        gaps = self.difference(left, right)
        return reduce(jnp.logical_and, (jnp.abs(gap) <= limit for gap, limit in zip(gaps, tolerance, strict=True)))

    def step(self, state: State) -> State:
        return self.wrap(self._evaluate(self.traced.image, state))

    def step_as_typed(self, state: State) -> State:
        return self.wrap(self._evaluate(self.traced.as_typed, state, {}))

    def linearize(self, state: State) -> tuple[State, Jacobian]:
        values = self._evaluate([*self.traced.image, *self.traced.jacobian.values()], state)
        return self.wrap(values[: self.size]), dict(zip(self.traced.jacobian, values[self.size :], strict=True))

    def turn(self, state: State) -> Array:
        """How far the first wrapped state moves in this step, in turns, whole ones included."""
        i = min(self.circumference)
        (lifted,) = self._evaluate([self.traced.image[i]], state)
        if i in self._reductions:  # the user wrote the `mod` out, which hides the whole turns
            inner, modulus = self._evaluate(self._reductions[i], state)
            lifted = jnp.where(jnp.abs(modulus * self._turns[i] - 1) < 1e-6, inner, lifted)
        return (lifted - state[i]) * self._turns[i]


def multiply(jacobian: Jacobian, vector: Sequence[Array]) -> State:
    """The Jacobian times `vector`, whose components may have leading axes."""
    rows = [[entry * vector[j] for (i, j), entry in jacobian.items() if i == row] for row in range(len(vector))]
    return tuple(reduce(jnp.add, terms) if terms else jnp.zeros_like(vector[0]) for terms in rows)


def _minor(matrix: Jacobian, rows: Sequence[int], columns: Sequence[int]) -> Array | None:
    """By expansion along the first row; None where it is always zero."""
    if len(rows) == 1:
        return matrix.get((rows[0], columns[0]))
    terms = []
    for k, column in enumerate(columns):
        rest = _minor(matrix, rows[1:], [*columns[:k], *columns[k + 1 :]])
        if rest is not None and (rows[0], column) in matrix:
            term = matrix[rows[0], column] * rest
            terms.append(-term if k % 2 else term)
    return reduce(jnp.add, terms) if terms else None


def determinant(jacobian: Jacobian, size: int, like: Array) -> Array:
    value = _minor(jacobian, range(size), range(size))
    return jnp.zeros_like(like) if value is None else value


def cofactors(jacobian: Jacobian) -> Jacobian:
    """For three states: the matrix that carries the normal of an area."""
    others = [(1, 2), (2, 0), (0, 1)]
    minors = {(i, j): _minor(jacobian, others[i], others[j]) for i in range(3) for j in range(3)}
    return {key: minor for key, minor in minors.items() if minor is not None}
