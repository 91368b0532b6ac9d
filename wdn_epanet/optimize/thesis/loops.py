"""Every flow that balances at the nodes, as `q = q0 + L'd` for loop flows `d`, and boxes of those."""

from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Load, Problem

GROUND = -1  # the one node that stands for all sources whose supply is free
LEAST_REACH = 0.05  # of the largest flow: how far a box reaches where no flow on the loop gives a measure


@dataclass(frozen=True, eq=False)
class Box:
    lower: Floats
    upper: Floats

    @property
    def centre(self) -> Floats:
        return (self.lower + self.upper) / 2

    @property
    def longest_side(self) -> float:
        return float(np.max(self.upper - self.lower, initial=0.0))

    def thirds(self) -> list["Box"]:
        """Cut the longest side in three."""
        side = np.arange(len(self.lower)) == np.argmax(self.upper - self.lower)
        cuts = np.linspace(self.lower[side][0], self.upper[side][0], 4)
        return [Box(np.where(side, low, self.lower), np.where(side, high, self.upper)) for low, high in pairwise(cuts)]


class LoopBasis:
    """The loops of all loads, and a path between each two sources whose supply is free.

    `d = 0` is the balanced flow of least length-weighted square, which shares water evenly round each loop.
    """

    def __init__(self, problem: Problem) -> None:
        parts = [_load_basis(problem.network, load) for load in problem.loads]
        self._base_m3s = np.array([base for base, _ in parts])
        self.loops = sparse.csr_array(sparse.block_diag([loops for _, loops in parts]))  # by loads times links
        self._through = self.loops.T.tocsr()
        self._touches = abs(self._through)

    @property
    def count(self) -> int:
        return self.loops.shape[0]

    def flows_m3s(self, loop_flows: Floats) -> Floats:
        """Return the flows, as loads by links."""
        return self._base_m3s + (self._through @ loop_flows).reshape(self._base_m3s.shape)

    def loop_flows(self, flow_m3s: Floats) -> Floats:
        """Return the loop flows that come nearest to these flows."""
        return _fit(self.loops, np.ones(flow_m3s.size), (flow_m3s - self._base_m3s).ravel())

    def intervals_m3s(self, box: Box) -> tuple[Floats, Floats]:
        """Return the least and the greatest flow that a box gives each link in each load."""
        middle = self.flows_m3s(box.centre)
        spread = (self._touches @ (box.upper - box.lower)).reshape(middle.shape) / 2
        return middle - spread, middle + spread

    def box_round(self, loop_flows: Floats, alpha: float) -> Box:
        """Return the box that, at an `alpha` of one, lets each loop cancel the largest flow along it or against it."""
        flow = self.flows_m3s(loop_flows).ravel()
        along = self.loops.data * flow[self.loops.indices]
        least = LEAST_REACH * np.abs(flow).max()
        back, forth = (np.maximum.reduceat(sign * along, self.loops.indptr[:-1]).clip(least) for sign in (1, -1))
        return Box(loop_flows - alpha * back, loop_flows + alpha * forth)


def carries(load: Load) -> Bools:
    """Return which links are in service in a load."""
    is_open = load.conditions.is_open.copy()
    is_open[list(load.scenario.closed)] = False
    return is_open


def _load_basis(network: Network, load: Load) -> tuple[Floats, sparse.csr_array]:
    demand = load.conditions.demand_m3s.copy()
    place = np.where(network.is_source, GROUND, np.arange(network.node_count))
    for source, (least, most) in load.supply_m3s.items():
        place[source], demand[source] = source, -(least + most) / 2
    start, end, links = place[network.start], place[network.end], np.flatnonzero(carries(load))
    tree = _spanning_forest(start, end, links)
    flow = np.zeros(network.link_count)
    drawn = np.append(demand, 0.0)  # the last entry is the ground's
    for parent, child, link in reversed(tree):
        flow[link] = drawn[child] if end[link] == child else -drawn[child]
        drawn[parent] += drawn[child]
    loops = _short_loops(start, end, links, tree)
    return flow + loops.T @ _fit(loops, np.maximum(network.length_m, 1.0), -flow), loops


def _spanning_forest(start: Ints, end: Ints, links: Ints) -> list[tuple[int, int, int]]:
    """Return (parent, child, link) in breadth-first order, from the ground where there is one."""
    graph = nx.Graph((int(start[link]), int(end[link]), {"link": int(link)}) for link in links)
    roots = [min(part) for part in nx.connected_components(graph)]
    return [
        (parent, child, graph[parent][child]["link"]) for root in roots for parent, child in nx.bfs_edges(graph, root)
    ]


def _short_loops(start: Ints, end: Ints, links: Ints, tree: list[tuple[int, int, int]]) -> sparse.csr_array:
    """Close each link outside the tree by the shortest way through the tree and the links closed before it.

    A pipe's flow interval adds up the sides of all its loops, so short loops give a tighter bound than the tree's own.
    """
    graph = nx.Graph((parent, child, {"link": link}) for parent, child, link in tree)
    graph.add_node(GROUND)
    rank = {child: position for position, (_, child, _) in enumerate(tree)}
    chords = np.setdiff1d(links, [link for _, _, link in tree]).tolist()
    chords.sort(key=lambda link: max(rank.get(start[link], -1), rank.get(end[link], -1)))
    loops = sparse.lil_array((len(chords), len(start)))
    for row, chord in enumerate(chords):
        loops[row, chord] = 1.0
        for here, there in pairwise(nx.shortest_path(graph, end[chord], start[chord])):
            link = graph[here][there]["link"]
            loops[row, link] = 1.0 if start[link] == here else -1.0
        graph.add_edge(start[chord], end[chord], link=chord)
    return loops.tocsr()


def _fit(loops: sparse.csr_array, weights: Floats, flow: Floats) -> Floats:
    """Return the loop flows nearest to `flow` by weighted least squares."""
    if not loops.shape[0]:
        return np.zeros(0)
    weighted = loops.multiply(weights).tocsr()
    return np.atleast_1d(spsolve((weighted @ loops.T).tocsc(), weighted @ flow))
