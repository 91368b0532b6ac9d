"""A network as trees that hang from its sources, and what some loads ask of each of their pipes and nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdn_epanet.constraints.constraint import AT_LEAST, AT_MOST, Variable
from wdn_epanet.constraints.thresholds import tightest_threshold
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.connection import only_feeds
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.problem import Load, Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import STILL_M3S

ROOT = -1  # in place of a feeder


class PipeTrees:
    """Each node hangs from the way that brings it most water. The outlet of a pump or a valve is a root too."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.problem = problem
        network = problem.network
        is_open = solution.is_open.any(axis=0)
        passes = is_open & network.is_pipe
        is_root = network.is_source.copy()
        is_root[network.end[is_open & ~network.is_pipe]] = True
        effort = 1 / (np.abs(solution.flow_m3s).max(axis=0) + STILL_M3S)
        easiest = {}
        for link in sorted(np.flatnonzero(passes).tolist(), key=lambda link: -effort[link]):
            easiest[tuple(sorted((int(network.start[link]), int(network.end[link]))))] = link
        links = np.array(list(easiest.values()), dtype=int)
        graph = csr_array((effort[links], (network.start[links], network.end[links])), (network.node_count,) * 2)
        distance, before, _ = dijkstra(graph, False, np.flatnonzero(is_root), return_predecessors=True, min_only=True)
        self.order: list[int] = np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()].tolist()
        self.parent: Ints = np.maximum(before, ROOT)
        self.feeder: Ints = np.full(network.node_count, ROOT)
        for node in np.flatnonzero(before >= 0).tolist():
            self.feeder[node] = easiest[tuple(sorted((node, int(before[node]))))]
        # By link: a valve at its end would have all that lies behind it to itself.
        self.may_break: Bools = only_feeds(network, passes, is_root) == network.end

    def flows_m3s(self, load: Load) -> Floats:
        """Return by link the demand that lies behind it, which is its flow where the trees are whole."""
        behind_m3s = load.conditions.demand_m3s.copy()
        flow_m3s = np.zeros(self.problem.network.link_count)
        for node in (node for node in reversed(self.order) if self.feeder[node] != ROOT):
            flow_m3s[self.feeder[node]] = behind_m3s[node]
            behind_m3s[self.parent[node]] += behind_m3s[node]
        return flow_m3s

    def is_whole_in(self, load: Load) -> bool:
        """Tell whether every design has the same flows in a load, and at rest no other heads than its valves give."""
        problem = self.problem
        network = problem.network
        is_tree = np.count_nonzero(self.feeder != ROOT) == network.link_count
        is_plain = not (problem.period or problem.unmodelled or problem.tanks or network.emitter.any())
        at_rest = problem.loads[problem.static] if problem.static is not None else load
        is_open = load.conditions.is_open.all() and at_rest.conditions.is_open.all() and not load.scenario.closed
        is_steady = not (load.duration_s or load.follows_period or load.supply_m3s)
        is_inner = ~(network.is_source[network.start] | network.is_source[network.end])
        is_open = is_open and not at_rest.conditions.direction[is_inner].any()  # a check valve may hold head back
        return bool(is_tree and is_plain and is_open and is_steady and load.conditions.demand_m3s.min() >= 0)


@dataclass(frozen=True, eq=False)
class Needs:
    """One steady state to size the trees for. Heads are in metres."""

    flow_m3s: Floats  # by link
    is_allowed: Bools  # links by options
    least_head_m: Floats  # by node
    most_level_m: Floats  # by node: the highest head at rest
    root_head_m: Floats  # by node
    root_level_m: Floats

    def between(self, other: "Needs") -> "Needs":
        return replace(self, flow_m3s=(self.flow_m3s + other.flow_m3s) / 2)


def needs_of(solutions: Sequence[Solution], limited: Sequence[Solution]) -> Needs:
    """Return the most that any step of the `solutions` asks.

    The head at rest keeps under the highest pressures that the `limited` ones allow. In a gravity scheme no head is
    above it, so that meets them in any sizes.
    """
    problem = solutions[0].case.problem
    network = problem.network
    flow_m3s = np.max([np.abs(each.flow_m3s).max(axis=0) for each in solutions], axis=0)
    is_allowed = problem.options.exists.copy()
    least_m = np.full(network.node_count, -np.inf)
    valves = np.flatnonzero(network.link_kind > LinkKind.PUMP)
    for solution in solutions:
        own_m3s = np.abs(solution.flow_m3s).max(axis=0)[:, None]
        is_allowed &= own_m3s <= tightest_threshold(solution.case, Variable.FLOW, AT_MOST)[0]
        least_m = np.maximum(least_m, tightest_threshold(solution.case, Variable.HEAD, AT_LEAST)[0])
        np.fmax.at(least_m, network.start[valves], np.fmax.reduce(solution.real_head_m[:, network.end[valves]]))
    most_m = np.full(network.node_count, np.inf)
    for solution in limited:
        most_m = np.minimum(most_m, tightest_threshold(solution.case, Variable.HEAD, AT_MOST)[0])
    lowest_m = np.fmin.reduce(np.vstack([each.real_head_m for each in solutions]))
    highest_m = np.fmax.reduce(np.vstack([each.real_head_m for each in limited or solutions]))
    return Needs(flow_m3s, is_allowed, least_m, most_m, lowest_m, highest_m)
