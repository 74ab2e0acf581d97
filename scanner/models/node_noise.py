"""Give each node of a network noise of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from scanner_kernels.network.runs import NodeInputs, NodeMap
from scanner_kernels.threefry import drawn

from scanner.models.definition import Model


def with_draws(model: Model, noise: Mapping[str, str], values: Sequence[Any], time: Any, node: Any) -> list[Any]:
    """Return a cell's values with its noises drawn. The first noise's row has held the replicate.

    The seed comes after the map's own rows, and is dropped.
    """
    *rows, seed = values
    replicate = rows[model.parameters.index(min(noise))]
    for stream, name in enumerate(sorted(noise)):
        step, own = jnp.broadcast_arrays(time, node * len(noise) + stream)
        rows[model.parameters.index(name)] = drawn(noise[name], seed, replicate, step, own)
    return rows


def noisy_nodes(node_map: NodeMap, model: Model, noise: Mapping[str, str]) -> NodeMap:
    """Return the map whose nodes draw their noises independently. Each gets its number as a last parameter."""

    def level(number: int, given: NodeInputs) -> Sequence[Any]:
        values = with_draws(model, noise, given.values, given.time, given.own[-1])
        return node_map.level(number, given._replace(values=values, own=given.own[:-1]))

    return node_map._replace(level=level, own=np.column_stack([node_map.own, np.arange(len(node_map.own))]))
