"""Which nodes water can reach."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.network import Network


def reached(network: Network, passes: Bools) -> Bools:
    """Return the nodes that are joined to a source by the links that pass water."""
    ends = network.start[passes], network.end[passes]
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(network.node_count, network.node_count))
    _, part = connected_components(graph, directed=False)
    return np.isin(part, part[network.is_source])
