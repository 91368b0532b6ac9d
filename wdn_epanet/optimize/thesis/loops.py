"""Every flow that balances at the nodes, as `q = q0 + L'd` for loop flows `d`, and boxes of those."""

from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.optimize.iterate import LimitedCircuit

GROUND = -1  # the one vertex that stands for all whose head is fixed
LEAST_REACH = 0.05  # of the circuit's flow scale: how far a box reaches where no flow on the loop gives a measure


@dataclass(frozen=True, eq=False)
class LoopBox:
    lower: Floats
    upper: Floats

    @property
    def centre(self) -> Floats:
        return (self.lower + self.upper) / 2

    @property
    def longest_side(self) -> float:
        return float(np.max(self.upper - self.lower, initial=0.0))

    def holds(self, point: Floats) -> bool:
        """Tell whether a point is inside, or no further out than rounding a design may put it."""
        return bool((np.abs(point - self.centre) <= 0.501 * (self.upper - self.lower)).all())

    def thirds(self) -> list["LoopBox"]:
        """Cut the longest side in three."""
        side = np.arange(len(self.lower)) == np.argmax(self.upper - self.lower)
        cuts = np.linspace(self.lower[side][0], self.upper[side][0], 4)
        return [LoopBox(np.where(side, a, self.lower), np.where(side, b, self.upper)) for a, b in pairwise(cuts)]


class LoopBasis:
    """The loops of all loads, and a path between each two sources whose supply is free.

    `d = 0` is the balanced flow of least length-weighted square, which shares water evenly round each loop.
    """

    def __init__(self, circuit: LimitedCircuit) -> None:
        place = np.where(circuit.is_free, np.arange(circuit.vertex_count), GROUND)
        start, end = place[circuit.start], place[circuit.end]
        is_fixed = np.isfinite(circuit.supply)
        flow = np.nan_to_num(circuit.supply)
        arcs = np.flatnonzero(~circuit.is_closed & ~is_fixed)
        tree = _spanning_forest(start, end, arcs)
        drawn = np.append(circuit.demand + circuit.nodal.leaving(flow), 0.0)  # the last entry is the ground's
        for parent, child, arc in reversed(tree):
            flow[arc] = drawn[child] if end[arc] == child else -drawn[child]
            drawn[parent] += drawn[child]
        self.loops = _short_loops(start, end, arcs, tree)  # loops by arcs
        self._through = self.loops.T.tocsr()
        self._touches = abs(self._through)
        self._least_reach = LEAST_REACH * circuit.flow_scale
        self._base = flow + self._through @ _fit(self.loops, circuit.pipes.length_m[circuit.link], -flow)

    @property
    def count(self) -> int:
        return self.loops.shape[0]

    def flows(self, loop_flows: Floats) -> Floats:
        return self._base + self._through @ loop_flows

    def loop_flows(self, flow: Floats) -> Floats:
        """Return the loop flows that come nearest to these flows."""
        return _fit(self.loops, np.ones(len(flow)), flow - self._base)

    def intervals(self, box: LoopBox) -> tuple[Floats, Floats]:
        """Return the least and the greatest flow that a box gives each arc."""
        middle = self.flows(box.centre)
        spread = self._touches @ (box.upper - box.lower) / 2
        return middle - spread, middle + spread

    def box_round(self, loop_flows: Floats, alpha: float) -> LoopBox:
        """Return the box that, at an `alpha` of one, lets each loop cancel the largest flow along it or against it."""
        along = self.loops.data * self.flows(loop_flows)[self.loops.indices]
        firsts = self.loops.indptr[:-1]
        back, forth = (np.maximum.reduceat(sign * along, firsts).clip(self._least_reach) for sign in (1, -1))
        return LoopBox(loop_flows - alpha * back, loop_flows + alpha * forth)


def _spanning_forest(start: Ints, end: Ints, arcs: Ints) -> list[tuple[int, int, int]]:
    """Return (parent, child, arc) in breadth-first order, from the ground where there is one."""
    graph = nx.Graph((int(start[arc]), int(end[arc]), {"arc": int(arc)}) for arc in arcs)
    roots = [min(part) for part in nx.connected_components(graph)]
    edges = (edge for root in roots for edge in nx.bfs_edges(graph, root))
    return [(parent, child, graph[parent][child]["arc"]) for parent, child in edges]


def _short_loops(start: Ints, end: Ints, arcs: Ints, tree: list[tuple[int, int, int]]) -> sparse.csr_array:
    """Close each arc outside the tree by the shortest way through the tree and the arcs closed before it.

    An arc's flow interval adds up the sides of all its loops, so short loops give a tighter bound than the tree's own.
    """
    graph = nx.Graph((parent, child, {"arc": arc}) for parent, child, arc in tree)
    graph.add_node(GROUND)
    rank = {child: position for position, (_, child, _) in enumerate(tree)}
    chords = np.setdiff1d(arcs, [arc for _, _, arc in tree]).tolist()
    chords.sort(key=lambda arc: max(rank.get(int(at[arc]), -1) for at in (start, end)))
    loops = sparse.lil_array((len(chords), len(start)))
    for row, chord in enumerate(chords):
        loops[row, chord] = 1.0
        for here, there in pairwise(nx.shortest_path(graph, end[chord], start[chord])):
            arc = graph[here][there]["arc"]
            loops[row, arc] = 1.0 if start[arc] == here else -1.0
        graph.add_edge(start[chord], end[chord], arc=chord)
    return loops.tocsr()


def _fit(loops: sparse.csr_array, weights: Floats, flow: Floats) -> Floats:
    """Return the loop flows nearest to `flow` by weighted least squares."""
    if not loops.shape[0]:
        return np.zeros(0)
    weighted = loops.multiply(weights).tocsr()
    return np.atleast_1d(spsolve((weighted @ loops.T).tocsc(), weighted @ flow))
