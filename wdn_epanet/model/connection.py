"""Which nodes water can reach."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from wdn_epanet.model.arrays import Bools, Ints
from wdn_epanet.model.network import Network


def parts(network: Network, passes: Bools) -> Ints:
    """Number the nodes so that those joined by links that pass water share a number."""
    ends = network.start[passes], network.end[passes]
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(network.node_count, network.node_count))
    return connected_components(graph, directed=False)[1]


def reached(network: Network, passes: Bools) -> Bools:
    """Return the nodes that are joined to a source by the links that pass water."""
    part = parts(network, passes)
    return np.isin(part, part[network.is_source])
