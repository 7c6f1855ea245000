"""Finds the recurrences: the sets of nodes that feed back into themselves through a carry."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .expression import Node


def recurrences(nodes: list[Node]) -> list[list[Node]]:
    """The strongly connected components that hold a carry. `nodes` must be closed under sources."""
    position = {node: index for index, node in enumerate(nodes)}
    edges = [(position[node], position[source]) for node in nodes for source in node.sources]
    rows, columns = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    graph = coo_array((np.ones(len(edges)), (rows, columns)), shape=(len(nodes), len(nodes)))
    components = defaultdict(list)
    for node, label in zip(nodes, connected_components(graph, connection="strong")[1], strict=True):
        components[label].append(node)
    return [part for part in components.values() if any(node.op == "carry" for node in part)]
