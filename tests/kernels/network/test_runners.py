"""Both back ends, against NumPy with a dense matrix and a hand-written Jacobian."""

from functools import cache

import numpy as np
import pytest
from scanner_kernels.native.cpu import machine_code
from scanner_kernels.network.arrays import on_arrays
from scanner_kernels.network.batched import BatchedRunner
from scanner_kernels.network.native import NativeRunner, network_source, wiring_of
from scanner_kernels.network.program import network_program
from scanner_kernels.network.runner import NodeMap, Position

from scanner.models.networks.graphs import complete_graph, connections_of, lattice, star
from scanner.runtime.platforms import cpu_device

NODES, CELLS = 23, 5
CHANCE = np.random.default_rng(0)
OWN = CHANCE.uniform(0.1, 0.3, (NODES, 1))
GRAPHS = {
    "ring": lattice((NODES,), 1, True),
    "line": lattice((NODES,), 2, False),
    "star": star(NODES),
    "all": complete_graph(NODES),
    "random": connections_of(NODES, *CHANCE.integers(NODES, size=(2, 40)), CHANCE.random(40)),
}


def level(number, given):
    """With m for the mean: x' = 1 - a·x² + y + c·m(x·m(x²)) + t/100, and y' = b·x, where c is the node's own."""
    (x, y), (a, b) = given.state, given.values
    if number < 2:
        return [x * given.received[0]] if number else [x * x]
    return [1 - a * given.sent[0] + y + given.per_node[0] * given.received[1] + given.time / 100, b * x]


def mean_matrix(graph):
    matrix = np.ones((NODES, NODES)) - np.eye(NODES) if graph.is_complete else np.zeros((NODES, NODES))
    matrix[graph.targets, graph.sources] = graph.weights
    matrix += np.diag(matrix.sum(axis=1) == 0)
    return matrix / matrix.sum(axis=1, keepdims=True)


def by_hand(m, state, tangents, a, b, time):
    (x, y), (u, v), c = state.T, np.moveaxis(tangents, -1, 0), OWN
    inner, column = m @ x**2, x[:, None]
    moved = -2 * a * column * u + v + c * (m @ (u * inner[:, None] + column * (m @ (2 * column * u))))
    image = 1 - a * x**2 + y + c[:, 0] * (m @ (x * inner)) + time / 100, b * x
    return np.stack(image, axis=-1), np.stack([moved, b * u], axis=-1)


def native(node_map, width):
    def compiled(*key):
        source = network_source(network_program(node_map, *key, 2), width)
        return machine_code.Loaded(machine_code.assemble(source, machine_code.this_processor(), True))

    return NativeRunner(node_map, width, cache(compiled))


def start():
    chance = np.random.default_rng(1)
    at = Position(values=chance.uniform(0.2, 0.4, (2, CELLS)), state=chance.uniform(0, 0.5, (NODES, 2, CELLS)), time=3)
    return at, chance.normal(size=(NODES, 3, 2, CELLS))


@pytest.mark.parametrize(
    ("name", "backend"),
    [
        pytest.param(n, b, marks=[pytest.mark.slow] * (b == "xla" and n != "star"))
        for n in GRAPHS
        for b in ("native", "xla")
    ],
)
def test_every_task_agrees_with_numpy(name, backend):
    node_map, (at, tangents) = NodeMap(2, (1, 1), level, GRAPHS[name].links, OWN), start()
    runner = native(node_map, 4) if backend == "native" else BatchedRunner(on_arrays(node_map), 3, *[cpu_device()] * 2)
    found, units, weights = runner.estimate(at, tangents, 2, 3), np.full((2, CELLS), 2.0), OWN[:, 0]
    for cell in range(CELLS):
        states, moved = [at.state[..., cell]], tangents[..., cell]
        for time in range(3, 9):
            image, moved = by_hand(mean_matrix(GRAPHS[name]), states[-1], moved, *at.values[:, cell], time)
            states.append(image)
        states, lengths = np.array(states), np.linalg.qr(moved.swapaxes(1, 2).reshape(-1, 3))[1].diagonal()
        pairs = [
            (found.state, states[-1]),
            (runner.advance(at, 6), states[-1]),
            (found.logs.sum(axis=0), np.log(np.abs(lengths))),
            (found.low, states[:-1].min(axis=(0, 1))),
            (found.high, states[:-1].max(axis=(0, 1))),
            (found.total, states[:-1].mean(axis=1).sum(axis=0)),
            (found.spread, states[:-1, :, 0].std(axis=1).sum()),
            (runner.watch(at, 6, at.state, units)[1], np.abs(states[1:] - states[0]).max(axis=(1, 2)) / 2),
            (runner.record(at, 6, OWN.repeat(CELLS, axis=1))[1], np.einsum("n,tns->ts", weights, states[1:])),
        ]
        for ours, theirs in pairs:
            np.testing.assert_allclose(np.asarray(ours)[..., cell], theirs, rtol=1e-11)


def test_the_width_of_a_vector_changes_no_bit():
    node_map, (at, tangents) = NodeMap(2, (1, 1), level, GRAPHS["random"].links, OWN), start()
    narrow, wide = (native(node_map, width).estimate(at, tangents, 2, 3) for width in (2, 8))
    assert all(np.array_equal(one, other) for one, other in zip(narrow, wide, strict=True))


def test_the_program_is_the_same_for_any_number_of_nodes():
    def source(nodes):
        links = lattice((nodes,), 1, True).links
        node_map = NodeMap(2, (1, 1), level, links, np.zeros((nodes, 1)))
        return network_source(network_program(node_map, wiring_of(links)[0], "estimate", 1, 2), 4)

    assert source(5) == source(50_000)
