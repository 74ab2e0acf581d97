"""Write the tasks of one cell of a network on arrays, for XLA. The tangents are advanced by `jax.jvp`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.network.runner import MOST_ROWS, Estimates, Links, NodeInputs, NodeMap
from scanner_kernels.network.ties import with_ties_to_the_state
from scanner_kernels.stages.circles import circle_of, short_way

_WIDEST = 8  # terms in one sum over links; a node with more gets a sum of such sums


class ArrayMap(NamedTuple):
    """`step(state, values, time, shared)` takes the state of one cell as (node, state)."""

    step: Callable[..., Array]
    shared: Any = ()  # arrays that are the same for all cells, and too large to be compiled in
    wrapped: tuple[int, ...] = ()
    circle: int | None = None  # as in `NodeMap`
    sampled_by_block: bool = False  # as in `NodeMap`


def _gather_tables(links: Links) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return tables of sources and weights, to be applied in turn. A scatter would not add in one order on a GPU."""
    tables = []
    while links.starts is not None:
        width = min(int(np.diff(links.starts).max()), _WIDEST)
        starts, sources, weights = map(np.asarray, links.padded(width)[1:4])
        tables.append((sources.reshape(-1, width), weights.reshape(-1, width)))
        rows = len(sources) // width
        links = Links(links.size, starts // width, np.arange(rows), np.ones(rows)) if rows > links.size else Links(0)
    return tables


def _received(sent: Array, tables: list[tuple[Array, Array]], tangents_only: bool) -> Array:
    if not tables:
        return (sent.sum() - sent) / (len(sent) - 1)
    mean: Any = sent - lax.stop_gradient(sent) if tangents_only else sent
    for sources, weights in tables:
        columns = range(weights.shape[1])
        mean = sum(weights[:, j] * mean.at[sources[:, j]].get(mode="promise_in_bounds") for j in columns)
    return lax.stop_gradient(sent) + mean if tangents_only else mean


def on_arrays(node_map: NodeMap) -> ArrayMap:
    def step(state: Array, values: Array, time: Array, shared: Any) -> Array:
        tables, node_values = shared
        inputs = NodeInputs(list(state.T), [], [], [], list(values), time)
        for level in range(len(node_map.messages) + 1):
            results = node_map.level(level, inputs._replace(per_node=list(node_values.T)))
            parts = [jnp.broadcast_to(x, len(state)) for x in results]
            if level < len(node_map.messages):
                means = [_received(1.0 * x, tables, node_map.links.tangents_only) for x in parts]
                inputs = inputs._replace(sent=[*inputs.sent, *parts], received=[*inputs.received, *means])
        return jnp.stack(parts, axis=1).astype(float)

    shared = _gather_tables(node_map.links), node_map.per_node
    whole = ArrayMap(
        step, shared, wrapped=node_map.wrapped, circle=node_map.circle, sampled_by_block=node_map.sampled_by_block
    )
    return across_synchrony(whole) if node_map.synchronous else whole


def across_synchrony(array_map: ArrayMap) -> ArrayMap:
    """Return the map in which every node follows the first, and a tangent holds only its differences from that."""

    def step(*arguments: Any) -> Array:
        image = array_map.step(*arguments)
        # XLA may fuse a product into the difference, which would leave its rounding error in the first node.
        apart = jnp.where(np.arange(len(image))[:, None] > 0, image - image[:1], 0)
        return lax.stop_gradient(image[:1]) + (apart - lax.stop_gradient(apart))

    return array_map._replace(step=step)


def _flushed(state: Array) -> Array:
    return jnp.where(jnp.abs(state) < np.finfo(float).tiny, 0, state)


def _advance(f: ArrayMap, values: Array, state: Array, shared: Any, time: Array, steps: Array) -> Array:
    return _flushed(lax.fori_loop(0, steps, lambda k, x: f.step(x, values, time + k, shared), state))


def _watch(f: ArrayMap, values: Array, state: Array, home: Array, units: Array, shared: Any, *counts: Array) -> Any:
    time, steps = counts

    def step(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        image = f.step(carry[0], values, time + k, shared)
        distances = jnp.abs(image - home) / units
        is_wrapped = np.isin(np.arange(state.shape[1]), f.wrapped)
        return image, carry[1].at[k].set(jnp.where(is_wrapped & (distances > 0.5), 1 - distances, distances).max())

    return lax.fori_loop(0, steps, step, (state, jnp.zeros(MOST_ROWS)))


def _record(f: ArrayMap, values: Array, state: Array, weights: Array, shared: Any, time: Array, steps: Array) -> Any:
    def step(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        image = f.step(carry[0], values, time + k, shared)
        return image, carry[1].at[k].set((weights[:, None] * image).sum(axis=0))

    return lax.fori_loop(0, steps, step, (state, jnp.zeros((MOST_ROWS, state.shape[1]))))


def _orthonormal(tangents: Array) -> tuple[Array, Array]:
    """Apply modified Gram-Schmidt to (node, tangent, state), and return the logarithms of the lengths too."""
    order = np.arange(tangents.shape[1])

    def project_out(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        basis, logs = carry
        tangent = basis[:, i]
        length = jnp.sqrt(jnp.square(tangent).sum())
        unit = jnp.where(length > 0, tangent / length, 0)[:, None]
        overlaps = jnp.where(order > i, (basis * unit).sum(axis=(0, 2)), 0)
        basis = jnp.where((order == i)[:, None], unit, basis - overlaps[:, None] * unit)
        return basis, logs.at[i].set(jnp.log(length))

    return lax.fori_loop(0, len(order), project_out, (tangents, jnp.zeros(len(order))))


def _estimate(f: ArrayMap, values: Array, state: Array, tangents: Array, shared: Any, *counts: Array) -> Estimates:
    time, blocks, block = counts

    def with_statistics(carry: Any, steps: Any) -> Estimates:
        offset = carry.state[:, 0] - carry.state[0, 0]
        if f.circle is not None:
            offset = short_way(offset, circle_of(values[f.circle]))
        return carry._replace(
            low=jnp.minimum(carry.low, carry.state.min(axis=0)),
            high=jnp.maximum(carry.high, carry.state.max(axis=0)),
            total=carry.total + steps * carry.state.mean(axis=0),
            spread=carry.spread + steps * jnp.sqrt(jnp.maximum(jnp.square(offset).mean() - offset.mean() ** 2, 0)),
        )

    def one_step(k: Array, carry: Any) -> Estimates:
        step = with_ties_to_the_state(lambda x: f.step(x, values, time + k, shared), carry.state)
        image, moved = jax.vmap(lambda tangent: jax.jvp(step, (carry.state,), (tangent,)), 1, (None, 1))(carry.tangents)
        return (carry if f.sampled_by_block else with_statistics(carry, 1))._replace(state=image, tangents=moved)

    def one_block(number: Array, before: Any) -> Any:
        start: Any = with_statistics(before, block) if f.sampled_by_block else before
        carry = lax.fori_loop(number * block, (number + 1) * block, one_step, start._replace(logs=()))
        moved, logs = _orthonormal(carry.tangents)
        return carry._replace(state=_flushed(carry.state), tangents=moved, logs=before.logs.at[number].set(logs))

    zeros = jnp.zeros(state.shape[1])
    start: Any = state, tangents, jnp.zeros((MOST_ROWS, tangents.shape[1])), zeros + np.inf, zeros - np.inf, zeros, 0.0
    return lax.fori_loop(0, blocks, one_block, Estimates(*start))


# For each task: its function, the number of its arrays, and the number of its counts after the time.
TASKS: dict[str, tuple[Callable[..., Any], int, int]] = {
    "advance": (_advance, 2, 1),
    "watch": (_watch, 4, 1),
    "record": (_record, 3, 1),
    "estimate": (_estimate, 3, 2),
}
