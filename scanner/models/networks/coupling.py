"""Cut the equations of a node into levels, at each of which it sends some numbers to its neighbours."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scanner_kernels.network.runner import Links, NodeInputs, NodeMap
from scanner_kernels.tracing.values import Values

from scanner.formula.operations import NEIGHBOURS, Call, Expression, Operation
from scanner.models.definition import Formulas, Model


class _Message(NamedTuple):
    level: int
    name: str  # of the definition that is sent


def is_coupled(formulas: Formulas) -> bool:
    return any(Call(NEIGHBOURS, 1) in formula.operations for formula in formulas.expressions)


def _mean_of(name: str) -> str:
    return f"{NEIGHBOURS}({name})"


def _in_levels(formulas: Formulas) -> tuple[Formulas, list[_Message]]:
    """Return the formulas with a name in the place of each `neighbours`, and what is sent, level by level."""
    definitions: dict[str, Expression] = {}
    depths: dict[str, int] = {}
    messages: dict[tuple[Operation, ...], _Message] = {}

    def depth(operations: Sequence[Operation]) -> int:
        return max((depths.get(item, 0) for item in operations if isinstance(item, str)), default=0)

    def call(function: str, parts: list[tuple[Operation, ...]]) -> tuple[Operation, ...]:
        if function != NEIGHBOURS:
            return *(item for part in parts for item in part), Call(function, len(parts))
        (sent,) = parts
        if sent not in messages:
            name = str(sent[0]) if len(sent) == 1 and sent[0] in definitions else f"message {len(messages)}"
            definitions.setdefault(name, Expression("", sent))
            messages[sent] = _Message(level=depth(sent), name=name)
            depths[_mean_of(name)] = messages[sent].level + 1
        return (_mean_of(messages[sent].name),)

    def renamed(formula: Expression) -> Expression:
        return Expression(formula.text, formula.fold(lambda item: (item,), call))

    for name, formula in formulas.definitions.items():
        definitions[name] = renamed(formula)
        depths[name] = depth(definitions[name].operations)
    equations = {state: renamed(formula) for state, formula in formulas.equations.items()}
    return Formulas(definitions, equations, formulas.tables), sorted(messages.values())


def cell_values(model: Model, rows: Any) -> Values:
    return Values.of_rows(rows, substeps=bool(model.substep), wrapped=len(model.wrapped), clocked=bool(model.clock))


def in_season(values: Values, time: Any) -> list[Any]:
    """Return the count of steps as the map's clock has it, in a list that is empty if there is no clock."""
    import jax.numpy as jnp

    if values.forcing is None:
        return []
    return [jnp.where(values.forcing < np.inf, time - values.forcing * jnp.floor(time / values.forcing), time)]


def on_their_circles(model: Model, image: Sequence[Any], values: Values) -> list[Any]:
    import jax.numpy as jnp
    from scanner_kernels.stages.circles import circle_of, wrap_state

    circles = dict(zip(model.wrapped, map(circle_of, values.circumferences), strict=True))
    return list(wrap_state([jnp.asarray(x, float) for x in image], circles))


def lone_node(model: Model) -> NodeMap:
    """Return any map as a network of one node."""

    def level(_: int, given: NodeInputs) -> list[Any]:
        values = cell_values(model, given.values)
        image = model.step([*given.state, *in_season(values, given.time)], values.parameters)
        return on_their_circles(model, image, values)

    links = Links(size=1, starts=np.arange(2), sources=np.zeros(1, int), weights=np.ones(1))
    return NodeMap(
        states=len(model.states),
        messages=(),
        level=level,
        links=links,
        per_node=np.zeros((1, 0)),
        wrapped=model.wrapped,
    )


def node_map_of(model: Model, links: Links, of_nodes: Mapping[str, np.ndarray]) -> NodeMap:
    """Return typed equations on these links. `of_nodes` holds the parameters that have a value for each node."""
    assert model.formulas
    formulas, messages = _in_levels(model.formulas)
    levels = np.bincount([message.level for message in messages]).tolist() if messages else []

    def level(number: int, given: NodeInputs) -> list[Any]:
        import jax.numpy as jnp

        values = cell_values(model, given.values)
        names = [message.name for message in messages]
        pairs = [
            *zip(model.parameters, values.parameters, strict=True),
            *zip([model.clock.name] if model.clock else [], in_season(values, given.time), strict=True),
            *zip(of_nodes, given.per_node, strict=True),
            *zip(model.states, given.state, strict=True),
            *zip(names, given.sent, strict=False),
            *zip(map(_mean_of, names), given.received, strict=False),
        ]
        known: dict[str, Any] = formulas.arrays() | dict(pairs)
        for name, formula in formulas.definitions.items():
            if name not in known and all(needed in known for needed in formula.names):
                known[name] = formula.evaluate(known, jnp)
        if number < len(levels):
            return [known[message.name] for message in messages if message.level == number]
        image = [formula.evaluate(known, jnp) for formula in formulas.equations.values()]
        return on_their_circles(model, image, values)

    return NodeMap(
        states=len(model.states),
        messages=tuple(levels),
        level=level,
        links=links,
        per_node=np.array(list(of_nodes.values())).reshape(len(of_nodes), links.size).T,
        wrapped=model.wrapped,
    )
