"""Graphs as people save them, values for each node, and what a network refuses."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from helpers.support import assert_same_bytes, lattice, lattice_job

import scanner
from scanner.job.network import network as networks
from scanner.job.reading.reader import read_job
from scanner.job.reading.text import parse_toml

# Row i holds what node i takes from the others.
MATRIX = np.array([[0, 0, 0, 1.5], [2, 0, 0, 0], [1, 0.5, 0, 0], [0, 0, 3, 0]])
SHORT = {"transient": 10, "steps": 20, "exponents": 1}


def matrix_of(network):
    graph = read_job(lattice_job(network=network)).network.graph
    matrix = np.zeros((graph.size, graph.size))
    matrix[graph.targets, graph.sources] = graph.weights
    return matrix


def test_the_direction_of_links_can_be_chosen_and_is_never_guessed_for_a_matrix(capsys):
    np.testing.assert_array_equal(matrix_of({"matrix": scipy.sparse.coo_matrix(MATRIX), "rows": "from"}), MATRIX.T)
    np.testing.assert_array_equal(matrix_of({"matrix": MATRIX, "directed": False}), MATRIX + MATRIX.T)
    assert not capsys.readouterr().err
    with pytest.raises(scanner.InputError, match=r'not symmetric.*rows = "to"'):
        matrix_of({"matrix": MATRIX.tolist()})
    matrix_of({"links": [[0, 1], [1, 2]]})
    assert "directed = false" in capsys.readouterr().err


def test_named_graphs_have_their_degrees():
    def degrees(**network):
        return matrix_of(network).sum(axis=1).tolist()

    assert degrees(size=7, graph="ring", reach=2) == [4] * 7
    assert degrees(size=2, graph="ring") == [1, 1]
    assert degrees(size=4, graph="line") == [1, 2, 2, 1]
    assert degrees(size=9, graph="grid") == [4] * 9
    assert degrees(size=[2, 3], graph="grid", periodic=False) == [2, 3, 2, 2, 3, 2]
    assert degrees(size=4, graph="star") == [3, 1, 1, 1]


@pytest.mark.parametrize("written", [0, 100])
def test_the_cube_keeps_its_graph_and_notices_another(written, monkeypatch, scanner):
    from scanner import load, run

    monkeypatch.setattr(networks, "_MOST_WRITTEN", written)
    np.savetxt("graph.csv", MATRIX)
    Path("rates.csv").write_text("r\n3.7\n3.8\n3.9\n4\n")
    job = lattice_job(
        network={"file": "graph.csv", "rows": "to"},
        parameters={"r": {"file": "rates.csv"}},
        axes={"e": [0.1, 0.5]},
        orbit=SHORT,
    )
    first = run(job, "first.h5", figures=False)
    assert MATRIX[first.link_to, first.link_from].tolist() == first.link_weight.values.tolist() == [1.5, 2, 1, 0.5, 3]
    np.savetxt("graph.csv", MATRIX.T)
    with pytest.raises(ValueError, match="overwrite"):
        run(job, "first.h5", figures=False)
    Path("graph.csv").unlink()
    Path("rates.csv").unlink()
    assert scanner("run", "first.h5", "-o", "again.h5", "--no-figures")[0] == 0
    assert_same_bytes(load("again.h5"), first)
    assert len(scanner("export", "again.h5")[1].splitlines()) == 3


def test_a_cube_never_makes_us_read_a_file_of_links():
    cube = lattice(4, **SHORT)
    for line in ('file = "graph.csv"', 'FILE = "graph.csv"'):
        with pytest.raises(scanner.InputError, match=r"lost the links|names a file"):
            read_job(cube.assign_attrs(job=cube.job.replace('graph = "ring"', line)))


def test_a_value_for_each_node_is_a_list_or_a_table_with_the_node_as_its_index():
    rates, job = [3.7, 3.8, 3.9, 4, 3.6, 3.5], lattice_job(orbit=SHORT)
    listed = scanner.scan(job, parameters={"r": rates, "e": 0.2})
    indexed = scanner.scan(job | {"definitions": {"f": "r[node]*x*(1 - x)"}}, parameters={"r": rates, "e": 0.2})
    assert_same_bytes(listed, indexed)
    assert_same_bytes(listed, scanner.scan(parse_toml(listed.job)))
    assert not read_job(parse_toml(listed.job), ["r=3.5"]).network.per_node


def test_starts_lie_within_the_spread_and_follow_the_seed():
    def starts(start=0.5, **network):
        job = lattice_job(network={"size": 500, "graph": "ring", **network}, initial={"x": start})
        job |= {"equations": {"x": "x + 0*neighbours(f)"}, "parameters": {"r": 1}}
        return scanner.scan(job, transient=0, steps=1, snapshots=1).snapshots.values.ravel()

    assert 0.0049 < np.abs(starts() - 0.5).max() <= 0.005
    assert not np.array_equal(starts(), starts(seed=1))
    np.testing.assert_array_equal(starts("node/2"), np.arange(500) / 2)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"network": {"size": 10**6 + 1, "graph": "ring"}}, "2 to 1,000,000 nodes"),
        ({"network": {"size": 10**6, "graph": "ring", "reach": 10}}, "the limit is 5,000,000"),
        ({"network": {"size": 10**6, "graph": "all"}, "orbit": {"exponents": 64}}, "the limit is 20,000,000"),
        ({"network": {"size": 10, "graph": "grid"}}, "no square"),
        ({"network": {"size": 10}}, "needs a graph"),
        ({"network": {"graph": "ring"}}, "number of nodes"),
        ({"network": {"size": 4, "graph": "star", "reach": 2}}, "applies only"),
        ({"network": {"size": 4, "graph": "ring", "links": [[0, 1]]}}, "in one way"),
        ({"network": {"size": 3, "links": [[0, 7]]}}, "has 8 nodes"),
        ({"network": {"links": [[0, 1, -1]]}}, "not negative"),
        ({"network": {"links": [[0, 1], [2]]}}, "equally long"),
        ({"network": {"matrix": [[0, 1, 1], [1, 0, 1]]}}, "square"),
        ({"network": {"file": "none.csv"}}, "cannot read"),
        ({"initial": {"x": [0.1, 0.2]}}, "each of the 6 nodes"),
        ({"parameters": {"r": [1, 2], "e": 0}}, "each of the 6 nodes"),
        (
            {"starts": {"box": {"x": [0, 1]}, "count": 1000}, "network": {"size": 10**5, "graph": "all"}},
            "the starts of",
        ),
        ({"control": {"method": "hybrid"}}, "under control"),
        ({"figure": [{"kind": "series", "node": 6}]}, "no node 6"),
        ({"figure": [{"kind": "cobweb"}]}, "a network has no"),
    ],
)
def test_mistakes_and_limits_are_refused_at_once(tables, words):
    with pytest.raises(scanner.InputError, match=words):
        read_job(lattice_job(**tables))


def test_neighbours_needs_a_network_and_gives_way_to_a_parameter():
    job = lattice_job()
    del job["network"]
    with pytest.raises(scanner.InputError, match="there is no network"):
        read_job(job)
    own = read_job(
        {"equations": {"x": "neighbours (x + node)"}, "parameters": {"neighbours": 2, "node": 1}, "initial": {"x": 1}}
    )
    assert own.model.parameters == ("neighbours", "node")
