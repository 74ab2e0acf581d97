"""A graph that a library has really saved is read as itself, or is refused until the job's keys say how to read it."""

import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from helpers.support import ROOT, lattice_job, links_of

from scanner import InputError
from scanner.job.reading.reader import read_job

FILE = "graph.txt"
BY_R = ROOT / "tests" / "data" / "written_by_r"
WORDS = ["Oslo", "São Paulo", "Nice", "Lake 2", "Rome, IT", "a", "u", "v", "i", "j", "V7", "O'Hare", "Åre"]


def random_graph(random):
    """It is connected, and has 2 to 12 nodes, which are numbers from 0 or 1, other numbers, or names."""
    size = int(random.choice([2, 3, 3, 4, 4, 5, 6, 8, 12]))
    labels = [range(size), range(1, size + 1), random.permutation(900)[:size] + 100, random.permutation(WORDS)[:size]]
    nodes = np.array(labels[random.integers(4)]).tolist()
    order = random.permutation(size)
    pairs = {(order[random.integers(i)], order[i]) for i in range(1, size)}
    pairs |= {pair for pair in itertools.permutations(range(size), 2) if random.random() < 0.25}
    kinds = [lambda: 1, lambda: int(random.integers(1, 9)), lambda: round(random.uniform(0.01, 99), 2)]
    weight = kinds[random.integers(3)]
    graph = nx.DiGraph()
    graph.add_nodes_from(nodes)
    graph.add_weighted_edges_from((nodes[a], nodes[b], weight()) for a, b in random.permutation(sorted(pairs)))
    return graph


def frame_of_links(graph, headings):
    rows = list(graph.edges(data="weight"))
    return pd.DataFrame([row[: len(headings)] for row in rows], columns=headings)


def list_by_pandas(graph, random):
    weighted = any(weight != 1 for *_, weight in graph.edges(data="weight"))
    headings = [["from", "to", "weight"], ["Source", "Target", "flow"], ["prey", "eater", "share"]][random.integers(3)]
    frame = frame_of_links(graph, headings[: 2 + weighted])
    further, index, heading = random.random(3) < [0.2, 0.5, 0.7]
    if further and heading:
        frame["year"] = random.integers(1990, 2020, len(frame))
    separator, decimal = [",.", ";,", "\t.", "\t,", " .", "|."][random.integers(6)]
    frame.to_csv(
        FILE, sep=separator, decimal=decimal, index=index, header=heading, quoting=int(random.choice([0, 1, 2]))
    )
    chosen = headings[: 2 + weighted] if heading else range(1 + index, 3 + index + weighted)
    columns = dict(zip(("from", "to", "weight"), chosen, strict=False))
    is_plain = heading and headings[0] == "from" and not further
    return {"columns": columns, "heading": bool(heading), "separator": separator}, is_plain


def list_by_networkx(graph, random):
    separator = "\t" if any(" " in str(node) for node in graph) else " "
    if random.random() < 0.5:
        nx.write_edgelist(graph, FILE, delimiter=separator)
    else:
        nx.write_weighted_edgelist(graph, FILE, delimiter=separator)
    return {"columns": {"from": 1, "to": 2, "weight": 3}, "heading": False}, False


def list_by_numpy(graph, random):
    if isinstance(next(iter(graph)), str):
        return list_by_networkx(graph, random)
    header, form = random.choice(["", "from to weight"]), random.choice(["%.18e", "%g"])
    np.savetxt(FILE, list(graph.edges(data="weight")), fmt=form, header=header)
    return {"columns": {"from": 1, "to": 2, "weight": 3}, "heading": False}, bool(header)


def matrix_by_pandas(graph, random):
    frame = nx.to_pandas_adjacency(graph)
    frame = frame.astype(int) if not np.any(frame % 1) and random.random() < 0.5 else frame
    index, heading = random.random(2) < 0.7
    if index and heading:
        frame = frame.iloc[:, random.permutation(len(frame))]
    separator, decimal = [",.", ";,", "\t."][random.integers(3)]
    frame.to_csv(FILE, sep=separator, decimal=decimal, index=index, header=heading)
    return {"layout": "matrix", "heading": bool(heading), "separator": separator}, index and heading and len(graph) > 3


def matrix_by_numpy(graph, random):
    np.savetxt(FILE, nx.to_numpy_array(graph), fmt=random.choice(["%.18e", "%g"]), delimiter=random.choice([" ", ","]))
    return {"layout": "matrix", "heading": False}, len(graph) > 3


def matrix_by_scipy(graph, random):
    with open(FILE, "wb") as file:
        matrix = nx.to_numpy_array(graph)
        scipy.io.mmwrite(file, scipy.sparse.coo_array(matrix) if random.random() < 0.7 else matrix, comment="a graph")
    return {}, True


def as_edited(random):
    """Add a title and empty rows, and change the ends of the lines and the encoding."""
    lines = Path(FILE).read_text(encoding="utf-8").splitlines()
    if not lines[0].startswith(("%", "#")):
        lines.insert(random.integers(1, len(lines) + 1), "")
        lines = [["Routes", ""], [], []][random.integers(3)] + lines
        encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        Path(FILE).write_bytes(random.choice(["\n", "\r\n"]).join(lines).encode(encoding))


def is_the_graph(network, graph):
    found = links_of(network)
    if {name for link in found for name in link} != set(map(str, graph)):  # the file has no names
        graph = nx.convert_node_labels_to_integers(graph)
    return found == {(str(source), str(target)): weight for source, target, weight in graph.edges(data="weight")}


@pytest.mark.parametrize(
    "save", [list_by_pandas, list_by_networkx, list_by_numpy, matrix_by_pandas, matrix_by_numpy, matrix_by_scipy]
)
@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 1500), marks=pytest.mark.slow)], ids=len)
def test_a_random_graph_is_read_as_itself_or_refused(save, seeds):
    for seed in seeds:
        random = np.random.default_rng(seed)
        graph = random_graph(random)
        keys, is_plain = save(graph, random)
        as_edited(random)
        known = {"file": FILE, "rows": "from", "directed": True}
        counted = not isinstance(first := min(graph), int) or first < 2
        try:
            assert is_the_graph(known, graph), (seed, Path(FILE).read_bytes())
        except InputError as error:
            assert not (is_plain and counted), (seed, error, Path(FILE).read_bytes())
        assert is_the_graph(known | keys | {"size": len(graph)}, graph), (seed, Path(FILE).read_bytes())


R_LINKS = [(0, 1, 2), (0, 2, 1), (1, 2, 0.5), (2, 3, 3), (3, 4, 1.5), (4, 0, 4), (2, 0, 7)]
R_NAMES = ["Oslo", "New York", "Nice", "Rome", "Bern"]


@pytest.mark.parametrize("path", sorted(BY_R.glob("[lmu]*")), ids=lambda path: path.stem)
def test_what_r_has_written_is_read(path):
    keys = {"columns": {"from": 2, "to": 3, "weight": 4}} if path.stem == "links-table-no-headings" else {}
    network = read_job(lattice_job(network={"file": path, "rows": "from", **keys})).network
    graph = network.graph
    assert sorted(zip(graph.sources, graph.targets, graph.weights, strict=True)) == sorted(R_LINKS)
    assert path.stem.startswith("unnamed") or list(network.names) == R_NAMES


@pytest.mark.parametrize("path", sorted(BY_R.glob("numbered*")), ids=lambda path: path.stem)
def test_a_list_that_r_has_numbered_needs_its_columns(path):
    with pytest.raises(InputError, match="columns = "):
        links_of({"file": path})
    columns = {"from": 2, "to": 3} if "no-headings" in path.stem else {"from": "V1", "to": "V2"}
    assert links_of({"file": path, "columns": columns}) == {(str(a + 1), str(b + 1)): 1 for a, b, _ in R_LINKS}


@pytest.mark.parametrize(
    ("path", "name"),
    [("graphml", "GraphML"), ("pajek", "Pajek"), ("dot", "DOT"), ("leda", "LEDA")],
)
def test_the_other_formats_of_igraph_are_refused_by_their_names(path, name):
    with pytest.raises(InputError, match=f"{name}.*networkx"):
        links_of({"file": BY_R / f"other-{path}.txt"})


@pytest.mark.parametrize(
    ("write", "path", "name"),
    [
        (nx.write_gml, FILE, "GML"),
        (nx.write_graphml_xml, FILE, "GraphML"),
        (nx.write_gexf, FILE, "GEXF"),
        (nx.write_pajek, FILE, "Pajek"),
        (nx.write_graph6, FILE, "graph6"),
        (nx.write_adjlist, "graph.adjlist", "each node's neighbours"),
        (nx.write_adjlist, FILE, "columns = |is missing"),
        (nx.write_multiline_adjlist, FILE, "columns = |no whole number|is missing"),
        (nx.write_edgelist, "graph.gz", "compressed"),
        (lambda graph, path: np.save(path, nx.to_numpy_array(graph)), "graph.npy", "NumPy"),
        (lambda graph, path: scipy.io.savemat(path, {"A": nx.to_numpy_array(graph)}), "graph.mat", "MATLAB"),
    ],
)
def test_other_formats_are_refused(write, path, name):
    write(nx.petersen_graph(), path)
    with pytest.raises(InputError, match=name):
        links_of({"file": path})
