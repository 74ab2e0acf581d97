"""Refuse, by its name, a file whose format is not a sheet's."""

import re
from pathlib import Path

from scanner.errors import InputError

_SAVE_AS_CSV = "Save its table as CSV."
_BY_NETWORKX = "In Python, read it with networkx.{} and give that graph as `network`. Or save its links as CSV."
# Each format has the start of its content, or else the endings of its files, and then what to do with it.
_FORMATS = {
    "a file of NumPy's": (rb"\x93NUMPY", ".npz", "In Python, give the array itself. Or save it with numpy.savetxt."),
    "a workbook or a ZIP archive": (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "", "Save its sheet as CSV."),
    "a file of R's": (None, ".rds .rda .rdata", "Save its table with write.csv."),
    "compressed": (rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ", "", "Unpack it."),
    "a file of MATLAB's": (rb"MATLAB \d\.\d MAT-file", "", "Save its table with writematrix."),
    "HDF5": (rb"\x89HDF", "", _SAVE_AS_CSV),
    "Parquet or Arrow": (rb"PAR1\x15|ARROW1\0", "", _SAVE_AS_CSV),
    "GraphML": (rb"\s*<.*<graphml|\s*<graphml", "", _BY_NETWORKX.format("read_graphml")),
    "GEXF": (rb"\s*<.*<gexf|\s*<gexf", "", _BY_NETWORKX.format("read_gexf")),
    "XML or HTML": (rb"\s*<(\?xml|!DOCTYPE|html|table)", "", _SAVE_AS_CSV),
    "GML": (rb"(\s*(Creator|Version|#)[^\n]*\n)*\s*graph\s*\[", "", _BY_NETWORKX.format("read_gml")),
    "in Pajek's format": (rb"(?i:(%[^\n]*\n)*\s*\*(vertices|network)\b)", "", _BY_NETWORKX.format("read_pajek")),
    "in Graphviz's DOT": (
        rb"(/\*.*?\*/)?\s*(strict )?(di)?graph\b[^\n,]*\{",
        "",
        _BY_NETWORKX.format("nx_pydot.read_dot"),
    ),
    "JSON": (rb'\s*(\{\s*"|\[\s*[\[{])', "", _SAVE_AS_CSV),
    "a list of each node's neighbours": (None, ".adjlist .lgl", _BY_NETWORKX.format("read_adjlist")),
    "in LEDA's format": (rb"(#[^\n]*\n)*LEDA\.GRAPH", "", _BY_NETWORKX.format("read_leda")),
    "in the format graph6 or sparse6": (rb">>(graph|sparse)6<<", ".g6 .s6", _BY_NETWORKX.format("read_graph6")),
    "in UCINET's DL format": (rb"(?i:\s*dl\b[\s,]*n\s*=)", "", _SAVE_AS_CSV),
    "in Cytoscape's SIF": (None, ".sif", _SAVE_AS_CSV),
    "in the Trivial Graph Format": (None, ".tgf", _SAVE_AS_CSV),
}
_START = 2000  # bytes, in which each format shows itself


def refuse_other_formats(path: Path, data: bytes) -> None:
    start = data[:_START].removeprefix(b"\xef\xbb\xbf")
    for name, (content, endings, fix) in _FORMATS.items():
        if path.suffix.lower() in endings.split() or (content and re.match(content, start, re.S)):
            raise InputError(f"{path.name} is {name}, which scanner does not read. {fix}")
