"""A file with two readings is refused with the line to add, and that line gives the reading that it names."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers.support import links_of

from scanner import InputError, limits
from scanner.job.reading.text import parse_toml

# Row i holds what node i takes from the others.
MATRIX = np.array([[0, 0, 0, 1.5], [2, 0, 0, 0], [1, 0.5, 0, 0], [0, 0, 3, 0]])


def links_in(text, **keys):
    Path("graph.csv").write_text(text, encoding="utf-8")
    return links_of({"file": "graph.csv", **keys})


def links(text):
    """Return "a>b:2 b>c" as a dictionary."""
    return {(a, b): float(weight or 1) for a, b, weight in re.findall(r"(\S+)>([^\s:]+):?(\S*)", text)}


@pytest.mark.parametrize(
    "text",
    [
        "0;0;0;1,5\n2;0;0;0\n1;0,5;0;0\n0;0;3;0\n",
        "0 0 0 1,5\n2 0 0 0\n1 0,5 0 0\n0 0 3 0\n",
        "  0 \t0 0  1.5\n  2 0 0  0\n  1 0.5 0  0\n  0 0 3  0\n",
        "0,0,0,1.5,\n2,0,0,0,\n1,0.5,0,0,\n0,0,3,0,\n",
        "NA,0,0,1.5\n2,NA,0,0\n1,0.5,NA,0\n0,0,3,NA\n",
        ",0,0,1.5\n2,0,0,0\n1,0.5,0,0\n0,0,3,0\n",
        ",0,1,2,3\n0,,0,0,1.5\n1,2,,0,0\n2,1,0.5,,0\n3,0,0,3,\n",
        "node,3,1,2,0\n0,1.5,0,0,-\n1,0,-,0,2\n2,0,0.5,-,1\n3,-,0,3,0\n",
        "Dispersal in 2020,,,\n,,,\n0,0,0,1.5\n2,0,0,0\n1,0.5,0,0\n0,0,3,0\n",
        "Dispersal, by pond\n0,0,0,1.5\n2,0,0,0\n1,0.5,0,0\n0,0,3,0\n",
        ",,,,\n,0,0,0,1.5\n,2,0,0,0\n,1,0.5,0,0\n,0,0,3,0\n",
        "Source,Target,Type,Id,Label,Weight\n0,1,D,0,,2\n0,2,D,1,,1\n1,2,D,2,,0.5\n2,3,D,3,,3\n3,0,D,4,,1.5\n",
        "0,1,2\n0,2,1\n1,2,0.5\n2,3,3\n3,0,1.5\n",
        "# weight\tto\tfrom\n2\t1\t0\n1\t2\t0\n0.5\t2\t1\n3\t3\t2\n1.5\t0\t3\n",
        "Exported,2020\nby,Ann\n\nTarget,Source,Weight\r\n1,0,2\r\n2,0,1\r\n2,1,0.5\r\n3,2,3\r\n0,3,1.5\r\n",
        "0 1 {'weight': np.int64(2), 'kind': 'road'}\n0 2 {}\n1 2 {'weight': 0.5}\n2 3 {'weight': 3}\n"
        "3 0 {'km': 9, 'weight': 1.5}\n",
        "# columns: target source weight\n# saved in 2020\n\n1,0,2\n2,0,1\n2,1,0.5\n3,2,3\n0,3,1.5\n",
        "%MatrixMarket matrix coordinate real general\n4 4 5\n2 1 2\n3 1 1\n3 2 0.5\n4 3 3\n1 4 1.5\n",
        "edge ID,source,target,weight\n0,0,1,1\n1,0,1,1\n2,0,2,1\n3,1,2,0.5\n4,2,3,3\n5,3,0,1.5\n",
    ],
)
def test_a_graph_with_one_reading_is_read_as_people_type_it(text):
    expected = {(str(j), str(i)): MATRIX[i, j] for i, j in zip(*MATRIX.nonzero(), strict=True)}
    assert links_in(text, rows="to") == expected


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("from,to,year\na,b,2001\nb,c,2002", ["a>b:2001 b>c:2002", "a>b b>c"]),
        ("pre\tpost\ttype\tcontacts\nA\tB\tgap\t9\nC\tB\tgap\t4", ["A>B:9 C>B:4", "A>B C>B"]),
        (",from_id,to_id\n0,0,1\n1,1,2\n2,2,3\n3,3,1", ["0>1 1>2 2>3 3>1"]),
        ("row,col,value\n1,2,3\n2,3,1\n3,4,1\n4,1,2", ["1>2:3 2>3 3>4 4>1:2", "2>3 3>1 4>1 1>2"]),
        (",,0\na,b,2\na,c,3\nc,a,1", ["a>b:2 a>c:3 c>a"]),
        ("pond,into,share\na,b,2\nb,c,3", ["a>b:2 b>c:3"]),
        ("1,2,3\n2,3,1\n3,1,2\n4,1,3\n5,2,1", ["2>3 3>1 1>2 1>3 2>1", "1>2:3 2>3 3>1:2 4>1:3 5>2"]),
        ("from\tto\tweight\na\tb\t800\nb\tc\t1,200", ["a>b:800 b>c:1.2", "a>b:800 b>c:1200"]),
        ("0,1,1\n1,0,1\n1,1,0", ["0>1 1>0 0>2 2>0 1>2 2>1", "0>1 1>0"]),
        ("from,to\n1,2\n2,4", ["1>2 2>4", "1>2 2>4"]),
        ("from,to\n1,2\n2,2", ["1>2 2>2", "1>2"]),
        ("0,0.5\n0,0", ["1>0:0.5", "0>1:0.5"]),
        ("Source,Target,Type\na,b,Undirected\nb,c,Undirected", ["a>b b>a b>c c>b"]),
        ("from,to\nEU,NA\nNA,AS", ["EU>NA NA>AS"]),
        ("from,to\nOslo,Bern\noslo,Nice", ["Oslo>Bern oslo>Nice"]),
        ("from,to\n1,2\n2,hub", ["1>2 2>hub"]),
        ("EndNodes_1,EndNodes_2\nn1,n2\nn2,n3", ["n1>n2 n2>n3", "EndNodes_1>EndNodes_2 n1>n2 n2>n3"]),
        ("0,1\n1,2\n2,3\n3,1", ["1>2 2>3 3>1", "0>1 1>2 2>3 3>1"]),
    ],
)
def test_each_line_that_a_refusal_offers_gives_its_reading(text, readings):
    with pytest.raises(InputError) as refusal:
        links_in(text)
    lines = re.findall(r'columns = \{.*?\}|\w+ = (?:"[^"]*"|\w+)', str(refusal.value))
    assert [links_in(text, **parse_toml(line)) for line in lines] == [links(one) for one in readings]


def test_a_matrix_that_is_symmetric_up_to_rounding_is_not_doubled():
    assert links_of({"matrix": [[0, 0.1 + 0.2], [0.3, 0]], "directed": False}) == pytest.approx(
        links("0>1:0.3 1>0:0.3")
    )


def test_links_in_a_job_may_name_their_nodes():
    assert links_of({"links": [["b", "a", 2], ["a", "c", 1]]}) == links("b>a:2 a>c")


def test_a_sign_in_some_names_is_no_separator():
    assert links_in("x;y u 2\nx;y j 3\nu j 4") == links("x;y>u:2 x;y>j:3 u>j:4")


def test_numbers_with_gaps_are_names_or_count_nodes_with_no_links():
    def read(**keys):
        Path("graph.csv").write_text("from,to\n1,2\n2,4")
        return links_of({"file": "graph.csv", **keys}, by_name=False)

    assert read(size=3) == read(nodes="names") == links("0>1 1>2")
    assert read(size=4) == read(size=9, nodes="from 1") == links("0>1 1>3")
    assert read(size=9, nodes="from 0") == links("1>2 2>4")
    with pytest.raises(InputError, match='nodes = "from 0" or nodes = "from 1"'):
        read(size=9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,O.5,0,1.5\n2,0,0,0\n1,0.5,0,0\n0,0,3,0\n", "line 1: 'O.5' is not a number"),
        ("about 0,0,0,1.5\n2,0,0,0\n1,0.5,0,0\n0,0,3,0\n", "line 1: 'about 0' is not a number"),
        ("0,0,0,1.5\n2,0,0,0\n1,0.5,0,0\n0,NA,3,0\n", "line 4: 'NA' is not a number"),
        ("0,0,1.5\n2,0,0,0\n1,0.5,0,0\n0,0,3,0\n", "line 1: a value is missing"),
        ("0,1,0,1\n1,0,1,0\n0,1,0,1\n", "no square matrix"),
        (
            ",snail,pike,heron\nalgae,1,0,0\nsnail,0,1,1\npike,0,0,1",
            "Only rows are called algae, and only columns heron",
        ),
        (",a,b,Total\na,0,1,1\nb,1,0,1\nTotal,1,1,2", "'Total' may be no node"),
        ("from,to,weight\na,b,1\nb,c,\n", "line 3: a value is missing"),
        ("a,b,1\nb,c\nc,d,2\nd,a,2", "line 2: a value is missing"),
        ("a,\nb,c\nc,a\nc,d", "line 1: a node is missing"),
        ("from,to\na,b\nb,c,2", "line 3: it has more cells"),
        ("a,b\nb,c\nfrom,to\nx,a", "line 1: it stands above the headings"),
        ("from,to\na,b\nfrom,to\nb,c", "line 3: it repeats the headings"),
        ("from,to\na,b\n#b,c", "'#b' may be no node"),
        ("0 1 {'flow': 2}\n1 2 {'flow': 3}", "line 1: its numbers are not called 'weight'"),
        (",a,b,Razem\na,0,2,2\nb,1,0,1\nRazem,1,2,3", "last row and column sum up"),
        (",Plant1,Plant2\nBee1,0,1\nBee2,1,0", "names of its rows and of its columns differ"),
        ("% sym unweighted\n1 2\n2 3\n3 4", "calls its graph undirected"),
        ("% bip unweighted\n1 2\n2 3\n3 4", "bipartite"),
        ("from,to\na,b\nb,c\nc,a\nSource: Eurostat, own work", "line 5: it may be no link"),
        ("4 5\n1 2\n2 3\n3 4\n4 1\n1 3", "line 1.*heading = true"),
        ("source target\n1 2 3\n2 3 1\n3 4 1\n4 1 2", "one more cell than it has headings"),
        ("3,0,1\n0,1,2\n4,2,3\n1,3,0\n2,0,2", "may be an index"),
        ("from,to,linked\na,b,TRUE\nb,c,FALSE", "may or may not be the weights"),
        ("(2,1) 1\n(1,2) 1\n(2,3) 1", "cut or joined"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 1,5", "line 3: ','"),
        ("%%MatrixMarket matrix coordinate integer general\n2 2 1\n1 2 1.5", "line 3: '.'"),
        ("a\nb", "one column"),
        ("from,to", "nothing below its headings"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1", "not sound Matrix Market"),
        ("%%MatrixMarket matrix coordinate complex general\n2 2 1\n1 2 1 1", "real numbers"),
        ("%%MatrixMarket matrix coordinate real general\n9 9 5000001\n1 2 1", "the limit is 5,000,000"),
        ("%%MatrixMarket matrix array real general\n900000 900000\n1", "too short"),
        ("from,to\n0,1\n1,2000000", "with gaps"),
    ],
)
def test_a_damaged_file_is_not_read_as_another_graph(text, words):
    with pytest.raises(InputError, match=words):
        links_in(text)


def test_a_symmetric_pattern_of_matrix_market_has_its_links_both_ways():
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n% a path\n3 3 2\n2 1\n3 2"
    assert links_in(text) == links("0>1 1>0 1>2 2>1")


def test_a_matrix_with_more_rows_than_are_looked_at_first_is_read_whole():
    random = np.random.default_rng(0)
    matrix = np.triu(random.random((230, 230)) < 0.02, 1) * random.integers(1, 9, (230, 230))
    order = random.permutation(230)
    rows = [",".join([f"n{i}", *map(str, row[order])]) for i, row in enumerate(matrix)]
    found = links_in("\n".join([",".join(["", *(f"n{j}" for j in order)]), *rows]), rows="from")
    assert found == {(f"n{i}", f"n{j}"): matrix[i, j] for i, j in zip(*matrix.nonzero(), strict=True)}


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_the_limits_count_links_and_nodes_but_no_titles_or_empty_rows(monkeypatch, ending):
    monkeypatch.setattr(limits, "LINKS", 5)
    monkeypatch.setattr(limits, "NODES", 5)
    text = "Routes\n# remark\nfrom,to\na,b\n,\n\nb,c\nc,d\nd,e\ne,a\n".replace("\n", ending)
    assert len(links_in(text)) == 5
    with pytest.raises(InputError, match="at least 6 links"):
        links_in(text + "a,c")
    with pytest.raises(InputError, match="2 to 5 nodes"):
        links_in(text.replace("e,a", "e,f"))


@pytest.mark.parametrize("label", ["{}", "a rather long name, of the site {}", "n{}", "Łódź {}"])
def test_a_list_at_the_limits_is_read_and_one_past_them_is_refused(monkeypatch, label):
    def ring(nodes, *steps):
        pairs = ((i, (i + step) % nodes) for i in range(nodes) for step in steps)
        return "from;to\n" + "".join(f"{label.format(a)}; {label.format(b)}\n" for a, b in pairs)

    monkeypatch.setattr(limits, "LINKS", 20)
    monkeypatch.setattr(limits, "NODES", 10)
    assert len(links_in(ring(10, 1), directed=False)) == len(links_in(ring(10, 1, -1), directed=False)) == 20
    with pytest.raises(InputError, match="2 to 10 nodes"):
        links_in(ring(11, 1))
    with pytest.raises(InputError, match="at least 24 links"):
        links_in(ring(6, 1, 2), directed=False)
