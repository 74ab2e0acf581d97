"""Make a graph of given links, once the job has said which way they act, and what a node's link to itself means."""

import numpy as np

from scanner.console import warn
from scanner.errors import InputError, shorten
from scanner.job.network.links.keys import LinkKeys
from scanner.job.network.links.listed import Listed
from scanner.models.networks.graphs import Connections, connections_of


def connected(listed: Listed, keys: LinkKeys) -> Connections:
    listed = _with_chosen_self_links(listed, keys)
    if not np.all(np.isfinite(listed.weights) & (listed.weights >= 0)):
        raise InputError("`neighbours` is a weighted mean, so each weight must be a number that is not negative.")
    if listed.is_matrix and keys.rows == "from":
        listed = listed._replace(sources=listed.targets, targets=listed.sources)
    graph = _graph_of(listed)
    is_symmetric = graph.is_symmetric()
    if not (keys.directed or is_symmetric):
        return _graph_of(listed.both_ways())
    if listed.is_matrix and not is_symmetric and keys.rows is None:
        raise InputError(
            'the matrix is not symmetric. Under [network], add rows = "to" if row i holds the links to node i, as in '
            'A·x, or rows = "from" if it holds those from node i, as in an adjacency matrix of NetworkX or igraph.'
        )
    if (alone := int((graph.degrees == 0).sum())) and "directed" not in keys.model_fields_set:
        fix = "" if is_symmetric else " If each link acts both ways, add directed = false under [network]."
        warn(f"no link reaches {alone:,} of the {graph.size:,} nodes, so `neighbours` gives each its own value.{fix}")
    return graph


def _graph_of(listed: Listed) -> Connections:
    return connections_of(listed.size, listed.sources, listed.targets, listed.weights)


def _with_chosen_self_links(listed: Listed, keys: LinkKeys) -> Listed:
    is_own = (listed.sources == listed.targets) & ~np.isnan(listed.weights) & (listed.weights != 0)
    if is_own.any() and keys.self_links is None:
        node = int(listed.sources[is_own.argmax()])
        name = f"'{shorten(listed.names[node])}'" if node < len(listed.names) else node
        others = f", as have {is_own.sum() - 1:,} more" if is_own.sum() > 1 else ""
        raise InputError(
            f"the node {name} has a link to itself{others}. Under [network], add "
            "self_links = true if `neighbours` is to count a node with that weight, or self_links = false to drop them."
        )
    kept = (listed.sources != listed.targets) | (is_own & bool(keys.self_links))
    return listed._replace(sources=listed.sources[kept], targets=listed.targets[kept], weights=listed.weights[kept])
