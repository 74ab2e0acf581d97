"""Values go to the nodes by name, the cube keeps the names, and a node may count itself."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.support import assert_same_bytes

import scanner
from scanner.cube.export import write_csv
from scanner.job.network import network as networks
from scanner.job.reading.reader import read_job

STAR = "from,to\nOslo,Bern\nOslo,Nice\nOslo,Rome\n"
NUMBERED = "from,to\n1,2\n1,3\n1,4\n"
ONE_STEP = {"transient": 0, "steps": 1, "extra": 0, "snapshots": 1}


def job_with(links, sites, equation="K + 0*neighbours(x)", **keys):
    Path("links.csv").write_text(links, encoding="utf-8")
    Path("sites.csv").write_text(sites, encoding="utf-8")
    return {
        "equations": {"x": equation},
        "initial": {"x": 1},
        "network": {"file": "links.csv", "directed": False} if links else {"graph": "ring", "size": 4},
        "parameters": {"K": {"file": "sites.csv", "column": "K", **keys}},
        "orbit": ONE_STEP,
    }


@pytest.mark.parametrize(
    ("links", "sites", "keys"),
    [
        (STAR, "site,K\nBern,2\nNice,3\nOslo,1\nRome,4", {}),
        (STAR, "kind,K,site\nwet,2,Bern\nwet,3,Nice\ndry,1,Oslo\ndry,4,Rome", {}),
        (STAR, '"K"\n"Bern" 2\n"Nice" 3\n"Oslo" 1\n"Rome" 4', {}),
        (STAR, "K\n1\n2\n3\n4", {}),
        (STAR, "site,K\nA,1\nB,2\nC,3\nD,4", {"names": False}),
        (STAR, "site,near,K\nBern,Oslo,2\nNice,Rome,3\nOslo,Bern,1\nRome,Nice,4", {"names": "site"}),
        (NUMBERED, "site,K\n4,4\n1,1\n3,3\n2,2", {}),
        (NUMBERED, "plot_id,K\n4,4\n1,1\n3,3\n2,2", {}),
        (NUMBERED, "PlotID,K\n4,4\n1,1\n3,3\n2,2", {}),
        (NUMBERED, ",site,K\n0,4,4\n1,1,1\n2,3,3\n3,2,2", {}),
        (NUMBERED, "K,rank\n1,4\n2,1\n3,3\n4,2", {"names": False}),
        (STAR, "node,K\n3,4\n0,1\n2,3\n1,2", {"names": "node"}),
        ("", "node,K\n3,4\n0,1\n2,3\n1,2", {}),
    ],
)
def test_each_node_gets_the_value_beside_its_name(links, sites, keys):
    assert read_job(job_with(links, sites, **keys)).network.per_node["K"].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("links", "sites", "words"),
    [
        (STAR, "site,K\nBern,2\nNice,3\nOSLO,1\nRome,4", "no row is called Oslo, and no node is called OSLO"),
        (STAR, "site,K\nBern,2\nNice,3\nOslo,1", "no row is called Rome"),
        (STAR, "site,K\nBern,2\nNice,3\nOslo,1\nOslo,4", "no row is called Rome"),
        (STAR, "site,near,K\nBern,Oslo,2\nNice,Rome,3\nOslo,Bern,1\nRome,Nice,4", 'names = "site"'),
        (NUMBERED, "K,rank\n1,4\n2,1\n3,3\n4,2", 'names = "rank", or names = false'),
        (NUMBERED, "area,K\n3,1\n1,2\n4,3\n2,4", 'names = "area", or names = false'),
        (NUMBERED, "aphid,K\n3,1\n1,2\n4,3\n2,4", 'names = "aphid", or names = false'),
        (NUMBERED, "idle,K\n3,1\n1,2\n4,3\n2,4", 'names = "idle", or names = false'),
        (NUMBERED, "id,K\n3,3\n1,1\n5,4\n2,2", "no row is called 4, and no node is called 5"),
        (STAR, "node,K\n3,3\n1,1\n0,4\n2,2", 'names = "node"'),
        (STAR, "near,site,K\nOslo,Bern,2\nRome,Nice,3\nBern,Olso,1\nNice,Rome,4", '"near" or "site" may name'),
    ],
)
def test_names_that_do_not_match_are_refused(links, sites, words):
    with pytest.raises(scanner.InputError, match=words):
        read_job(job_with(links, sites))


def test_the_places_of_a_grid_must_go_row_by_row():
    grid = {"network": {"graph": "grid", "size": [2, 2]}}
    assert read_job(job_with("", "row,col,K\n0,0,1\n0,1,2\n1,0,3\n1,1,4") | grid).network.per_node["K"].tolist() == [
        1,
        2,
        3,
        4,
    ]
    with pytest.raises(scanner.InputError, match="row by row"):
        read_job(job_with("", "row,col,K\n0,0,1\n1,0,3\n0,1,2\n1,1,4") | grid)


def test_starts_a_series_and_a_table_by_node_are_matched_too():
    job = job_with(STAR, "site,K\nBern,2\nNice,3\nOslo,1\nRome,4", "K[node] + x + 0*neighbours(x)")
    start = pd.Series({"Rome": 40, "Oslo": 10, "Nice": 30, "Bern": 20})
    assert scanner.scan(job, initial={"x": start}).snapshots.values.ravel().tolist() == [11, 22, 33, 44]


def test_a_graph_with_no_names_takes_those_of_its_first_table():
    job = job_with("", "site,K\nBern,1\nNice,2\nOslo,3\nRome,4")
    network = read_job(job | {"initial": {"x": pd.Series({"Rome": 4, "Oslo": 3, "Nice": 2, "Bern": 1})}}).network
    assert network.names == ("Bern", "Nice", "Oslo", "Rome")
    assert network.starts["x"].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("written", [0, 100])
def test_the_cube_keeps_the_names_and_hands_them_on(written, monkeypatch):
    monkeypatch.setattr(networks, "_MOST_WRITTEN", written)
    job = job_with(STAR.replace("Nice", "Łódź") + "Rome,Rome", "K\n1\n2\n3\n4", "K*neighbours(x)")
    job["network"]["self_links"] = True
    first = scanner.run(job, "first.h5", figures=False)
    assert first.node_name.values.tolist() == ["Oslo", "Bern", "Łódź", "Rome"]
    Path("links.csv").unlink()
    write_csv(first, table := io.StringIO())
    assert "node_name" not in table.getvalue() and table.getvalue().count("\n") == 2
    again = scanner.run("first.h5", "again.h5", figures=False)
    assert_same_bytes(again.drop_vars("node_name"), first.drop_vars("node_name"))
    assert again.node_name.equals(first.node_name)


def test_a_cube_is_not_reused_for_nodes_with_other_names():
    scanner.run(job_with(STAR, "K\n1\n2\n3\n4"), "cube.h5", figures=False)
    with pytest.raises(scanner.InputError, match="other names for its nodes"):
        scanner.run(job_with(STAR.replace("Nice", "Pisa"), "K\n1\n2\n3\n4"), "cube.h5", figures=False)


@pytest.mark.parametrize("backend", ["native", pytest.param("xla", marks=pytest.mark.slow)])
def test_a_node_that_links_to_itself_counts_in_its_own_mean(backend):
    matrix, start = np.array([[0.9, 0.1, 0], [0.2, 0.5, 0.3], [0, 0, 1]]), np.array([0.3, 0.6, 0.2])
    step, network = {"equations": {"x": "neighbours(3.9*x*(1 - x))"}}, {"matrix": matrix, "rows": "to"}
    cube = scanner.scan(step, initial={"x": start}, network=network | {"self_links": True}, backend=backend, **ONE_STEP)
    np.testing.assert_allclose(cube.snapshots.values.ravel(), matrix @ (3.9 * start * (1 - start)), rtol=1e-14)


def test_the_modes_of_a_graph_count_its_self_links():
    network = {"matrix": [[0.9, 0.1], [0.1, 0.9]], "self_links": True}
    graph = read_job({"equations": {"x": "neighbours(x)"}, "initial": {"x": 1}, "network": network}).network.graph
    assert graph.modes().eigenvalues == pytest.approx([0.8])
    assert graph.laplacian_modes().eigenvalues == pytest.approx([1 - 2 * 0.1])
