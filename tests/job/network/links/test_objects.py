"""Graphs of NetworkX's, and DataFrames."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.support import links_of

import scanner

ROUTES = pd.DataFrame({"origin": ["Oslo", "Nice", "Bern"], "end": ["Nice", "Bern", "Oslo"], "seats": [0.1, 2.0, 1 / 3]})
LINKS = {("Oslo", "Nice"): 0.1, ("Nice", "Bern"): 2, ("Bern", "Oslo"): 1 / 3}


def test_a_step_on_a_graph_of_networkx_is_the_weighted_mean_of_its_matrix():
    graph = nx.les_miserables_graph()
    start, matrix = np.random.default_rng(0).random(len(graph)), nx.to_numpy_array(graph)
    step = {"equations": {"x": "neighbours(x)"}}
    cube = scanner.scan(step, initial={"x": start}, network=graph, transient=0, steps=1, extra=0, snapshots=1)
    assert cube.node_name.values.tolist() == list(graph)
    np.testing.assert_allclose(cube.snapshots.values.ravel(), matrix @ start / matrix.sum(axis=1), rtol=1e-14)


def test_a_graph_keeps_its_directions_its_parallel_edges_and_its_lone_nodes():
    graph = nx.MultiDiGraph([(2, 0), (2, 0), (0, 1)])
    graph.add_node(3)
    assert links_of({"graph": graph}, by_name=False) == {("2", "0"): 2, ("0", "1"): 1}
    loop = nx.Graph([("a", "b"), ("b", "b")])
    assert links_of({"links": loop, "self_links": True}) == {("a", "b"): 1, ("b", "a"): 1, ("b", "b"): 1}


def test_a_number_on_an_edge_is_a_weight_only_if_it_is_called_so_or_is_named():
    graph = nx.from_pandas_edgelist(ROUTES, "origin", "end", "seats", create_using=nx.DiGraph)
    with pytest.raises(scanner.InputError, match="seats, which may or may not be weights"):
        links_of(graph)
    assert links_of({"graph": graph, "columns": {"weight": "seats"}}) == LINKS
    assert links_of({"graph": graph, "columns": {}}) == dict.fromkeys(LINKS, 1)
    graph.add_edge("Oslo", "Bern")
    with pytest.raises(scanner.InputError, match="not all of its edges"):
        links_of({"graph": graph, "columns": {"weight": "seats"}})


def test_a_frame_of_links_is_read_by_its_headings():
    known = ROUTES.set_axis(["source", "target", "weight"], axis=1)
    assert links_of(known) == links_of(known.iloc[::-1, ::-1]) == links_of(known.set_index("source")) == LINKS
    with pytest.raises(scanner.InputError, match='from = "origin", to = "end", weight = "seats"'):
        links_of(ROUTES)
    for columns in (["origin", "end", "seats"], [1, 2, 3]):
        assert (
            links_of({"links": ROUTES, "columns": dict(zip(("from", "to", "weight"), columns, strict=True))}) == LINKS
        )
    with pytest.raises(scanner.InputError, match="a value is missing"):
        links_of(known.assign(weight=[1, np.nan, 2]))


def test_the_rows_and_columns_of_a_frame_are_matched_by_name():
    matrix = ROUTES.pivot(index="origin", columns="end", values="seats").fillna(0).iloc[:, [2, 0, 1]]
    assert links_of({"matrix": matrix, "rows": "from"}) == links_of({"links": matrix, "rows": "from"}) == LINKS
    assert links_of({"matrix": pd.DataFrame([[0, 2], [1, 0]]), "rows": "to"}) == {("1", "0"): 2, ("0", "1"): 1}
