"""Which nodes water can reach."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from wdn_epanet.model.arrays import Bools, Ints
from wdn_epanet.model.network import Network

_MOST_REMEMBERED_VALUES = 20_000_000


def _components(start: Ints, end: Ints, count: int) -> Ints:
    return connected_components(coo_array((np.ones(len(start)), (start, end)), shape=(count, count)), directed=False)[1]


def parts(network: Network, passes: Bools) -> Ints:
    """Number the nodes so that those joined by links that pass water share a number."""
    return _components(network.start[passes], network.end[passes], network.node_count)


def reached(network: Network, passes: Bools) -> Bools:
    """Return the nodes that are joined to a source by the links that pass water."""
    part = parts(network, passes)
    return np.isin(part, part[network.is_source])


def reached_downstream(network: Network, forward: Bools, backward: Bools, origins: Ints) -> Bools:
    """Return the nodes to which water can run from `origins`, where links let it pass `forward` or `backward`."""
    tails = np.r_[network.start[forward], network.end[backward]]
    heads = np.r_[network.end[forward], network.start[backward]]
    graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=(network.node_count,) * 2)
    return np.isfinite(dijkstra(graph, indices=origins, min_only=True))


def only_feeds(network: Network, passes: Bools, is_origin: Bools) -> Ints:
    """Return by link the end that only this link joins to the origins, of those that pass water; or else -1."""
    import networkx as nx  # few studies need it, and every worker would wait for it

    merged = np.where(is_origin, -1, np.arange(network.node_count))
    links = np.flatnonzero(passes).tolist()
    ends = list(zip(merged[network.start[links]].tolist(), merged[network.end[links]].tolist(), strict=True))
    graph = nx.MultiGraph(ends)
    graph.add_node(-1)
    depth = nx.single_source_shortest_path_length(graph, -1)
    bridges = set(map(frozenset, nx.bridges(graph, root=-1)))
    fed = np.full(network.link_count, -1)
    for link, pair in zip(links, ends, strict=True):
        if frozenset(pair) in bridges:
            fed[link] = max(pair, key=depth.__getitem__)
    return fed


class Connections:
    """Tells which nodes of a graph are cut off from its origins. It remembers, as few patterns of shut links occur."""

    def __init__(self, start: Ints, end: Ints, is_origin: Bools) -> None:
        self._start = start
        self._end = end
        self._is_origin = is_origin
        self._known: dict[bytes, Bools] = {}

    def cut_off(self, passes: Bools) -> Bools:
        pattern = np.packbits(passes).tobytes()
        if pattern not in self._known:
            if len(self._known) * len(self._is_origin) > _MOST_REMEMBERED_VALUES:
                self._known.clear()
            part = _components(self._start[passes], self._end[passes], len(self._is_origin))
            self._known[pattern] = ~np.isin(part, part[self._is_origin])
        return self._known[pattern]
