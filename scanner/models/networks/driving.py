"""Wrap the step of a large system: with its noise and its season, and with the quantities that it is to show."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scanner_kernels.mathematics.threefry import drawn
from scanner_kernels.network.arrays import ArrayMap
from scanner_kernels.network.runner import Links, NodeInputs, NodeMap

from scanner.formula.operations import Expression
from scanner.models.definition import Model
from scanner.models.networks.coupling import cell_values, in_season, node_map_of
from scanner.models.observers import observing

DRIVING_ROWS = 2  # after a cell's own values: the seed, and the steps that its clock had counted at the start


class Drive(NamedTuple):
    """A drive is all that acts on a map from outside: its noise and its clock."""

    model: Model
    rows: int  # of a cell's own values
    noise: Mapping[str, str]  # the kind of each
    shared: Collection[str]  # the noises of which all nodes get the first node's number

    def at(self, values: Sequence[Any], time: Any, node: Any) -> tuple[list[Any], Any]:
        """Return a cell's own values with its noises drawn, and the time of its clock.

        In `values`, the row of the first noise holds the number of the replicate.
        """
        rows = list(values[: self.rows])
        places = [self.model.parameters.index(name) for name in sorted(self.noise)]
        for stream, name in enumerate(sorted(self.noise)):
            step, counter = jnp.broadcast_arrays(time, (0 if name in self.shared else node) * len(places) + stream)
            rows[places[stream]] = drawn(self.noise[name], values[self.rows], values[places[0]], step, counter)
        return rows, time + values[-1] if self.model.clock else time

    @property
    def _circle(self) -> int | None:
        """Return the row of the first state's circumference, if it has one."""
        rows = cell_values(self.model, range(self.rows)).circumferences
        return dict(zip(self.model.wrapped, rows, strict=True)).get(0)

    def on_nodes(self, node_map: NodeMap) -> NodeMap:
        """Return the driven map, in which each node has its number as a last parameter."""

        def level(number: int, given: NodeInputs) -> Sequence[Any]:
            values, time = self.at(given.values, given.time, given.per_node[-1])
            return node_map.level(number, given._replace(values=values, time=time, per_node=given.per_node[:-1]))

        numbered = np.column_stack([node_map.per_node, np.arange(len(node_map.per_node))])
        return node_map._replace(level=level, per_node=numbered, circle=self._circle)

    def on_arrays(self, array_map: ArrayMap, shape: tuple[int, ...]) -> ArrayMap:
        """Return the driven map, which gets each noise that is not shared as an array of this shape."""

        def step(state: Any, values: Any, time: Any, shared: Any) -> Any:
            return array_map.step(state, *self.at(list(values), time, jnp.arange(len(state)).reshape(shape)), shared)

        return array_map._replace(step=step, circle=self._circle)


# An observed system has a further state for each formula, which is its value one step before.


def _quantities(model: Model, formulas: Sequence[Expression], state: Sequence[Any], rows: Any, time: Any) -> list[Any]:
    values = cell_values(model, rows)
    return observing(model, formulas)([*state, *in_season(values, time)], values.parameters)


def observed_lone_node(node_map: NodeMap, model: Model, formulas: Sequence[Expression]) -> NodeMap:
    def level(number: int, given: NodeInputs) -> Sequence[Any]:
        given = given._replace(state=given.state[: node_map.states])
        return [*node_map.level(number, given), *_quantities(model, formulas, given.state, given.values, given.time)]

    return node_map._replace(states=node_map.states + len(formulas), level=level)


def observed_arrays(array_map: ArrayMap, model: Model, formulas: Sequence[Expression]) -> ArrayMap:
    def step(state: Any, rows: Any, time: Any, shared: Any) -> Any:
        plain = state[:, : len(model.states)]
        found = _quantities(model, formulas, list(plain.T), [x.ravel() if x.ndim else x for x in rows], time)
        return jnp.column_stack([array_map.step(plain, rows, time, shared), *(x * jnp.ones(len(plain)) for x in found)])

    return array_map._replace(step=step)


def observed_nodes(
    model: Model, links: Links, of_nodes: Mapping[str, np.ndarray], formulas: Sequence[Expression]
) -> NodeMap:
    """Return typed equations with formulas that may use `neighbours` too.

    No equation reads the further states, so they count against no limit of the model's.
    """
    assert model.formulas
    further = {f"quantity {number}": formula for number, formula in enumerate(formulas)}
    equations = {**model.formulas.equations, **further}
    inner = node_map_of(replace(model, formulas=model.formulas._replace(equations=equations)), links, of_nodes)

    def level(number: int, given: NodeInputs) -> Sequence[Any]:
        return inner.level(number, given._replace(state=given.state[: inner.states]))

    return inner._replace(states=inner.states + len(formulas), level=level)
