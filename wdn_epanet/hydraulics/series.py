"""Which arcs are in series, and so share one free flow."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.model.arrays import Floats, Ints


def series_classes(circuit: Circuit) -> tuple[Ints, Floats, Floats]:
    """Return each arc's class, sign and base flow, such that flow = base + sign * (a flow common to the class).

    Arcs that lie on the same loops are in series. They are found by sending a random whole number round each loop.
    """
    ground = circuit.vertex_count
    merged = np.where(circuit.is_free, np.arange(ground), ground)
    start, end = merged[circuit.start], merged[circuit.end]
    graph = csr_array((np.ones(len(start)), (start, end)), shape=(ground + 1, ground + 1))
    order, parent = breadth_first_order(graph, ground, directed=False)
    arc_between = {pair: arc for arc, pair in enumerate(zip(start.tolist(), end.tolist(), strict=True))}
    children = zip(order[1:], parent[order[1:]], strict=True)
    tree = [(v, p, arc_between[(p, v) if (p, v) in arc_between else (v, p)]) for v, p in children]
    mark = np.random.default_rng(0).integers(1, 2**62, len(start))
    mark[[arc for *_, arc in tree]] = 0
    wanted_mark = np.zeros(ground + 1, dtype=np.int64)
    wanted = np.r_[circuit.demand, 0]
    base = np.zeros(len(start))
    np.add.at(wanted_mark, start, mark)
    np.subtract.at(wanted_mark, end, mark)
    with np.errstate(over="ignore"):  # the marks are meant to wrap around
        for vertex, above, arc in reversed(tree):
            direction = 1 if end[arc] == vertex else -1
            mark[arc] = direction * wanted_mark[vertex]
            base[arc] = direction * wanted[vertex]
            wanted_mark[above] += wanted_mark[vertex]
            wanted[above] += wanted[vertex]
    return np.unique(np.r_[0, np.abs(mark)], return_inverse=True)[1][1:], np.where(mark < 0, -1.0, 1.0), base
