"""The hydraulic grade line from a source to the critical node."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import Network, NodeKind
from wdn_epanet.model.solution import Solution
from wdn_epanet.report.page import BLUE, EARTH, GREY, RED, Figure, chart, label, line, numbers
from wdn_epanet.results.states import least_margin_m, least_pressure

MOST_MARKED = 25
_NO_STREAM_M3S = 1e-9
TIE_M = 0.01  # margins this close count as equal


@dataclass(frozen=True, eq=False)
class Profile:
    """The way that water takes to the last of `nodes`."""

    state: Solution
    nodes: list[int]
    links: list[int]  # between them
    distance_m: Floats


class _Streams:
    """The main stream to each node in one state."""

    def __init__(self, network: Network, state: Solution) -> None:
        self._state = state
        graph = _stream_graph(network, state.flow_m3s[0])
        is_giving = network.is_source & (state.demand_m3s[0] <= 0)
        sources = np.flatnonzero(is_giving if is_giving.any() else network.is_source).tolist()
        graph.add_edges_from(((-1, source) for source in sources), effort=0, length=0, link=-1)
        feeders, nearest_first = nx.dijkstra_predecessor_and_distance(graph, -1, weight="effort")
        self._feeders = {node: (own[0], graph[own[0]][node]["link"]) for node, own in feeders.items() if own}
        self.distance_m = {-1: 0.0}
        self.valves = {-1: 0}  # that are new, on the way
        for node in list(nearest_first)[1:]:
            feeder, link = self._feeders[node]
            self.distance_m[node] = self.distance_m[feeder] + graph[feeder][node]["length"]
            self.valves[node] = self.valves[feeder] + (link >= 0 and not np.isnan(_inlet_head_m(state, link)))

    def profile(self, end: int) -> Profile:
        nodes = [end]
        links = []
        while (feeder := self._feeders.get(nodes[-1], (-1, -1)))[0] != -1:
            nodes.append(feeder[0])
            links.append(feeder[1])
        return Profile(
            self._state, nodes[::-1], links[::-1], np.array([self.distance_m.get(it, 0) for it in nodes[::-1]])
        )


def critical_profile(network: Network, states: list[Solution]) -> Profile:
    """Follow the main stream to the junction with the least margin. Of several at their limit, take the farthest."""
    state = min(states, key=least_margin_m)
    streams = _Streams(network, state)
    tied = np.flatnonzero(np.isclose(least_pressure(state).slack, least_margin_m(state), rtol=0, atol=TIE_M)).tolist()
    return streams.profile(max(tied, key=lambda node: (state.demand_m3s[0, node] > 0, streams.distance_m.get(node, 0))))


def stepped_profile(network: Network, states: list[Solution]) -> Profile:
    """Follow it, where most is drawn, through the most new valves and then as far as it goes."""
    streams = _Streams(network, max(states, key=lambda state: np.maximum(state.demand_m3s[0], 0).sum()))
    return streams.profile(max(streams.valves, key=lambda node: (streams.valves[node], streams.distance_m[node])))


def _inlet_head_m(state: Solution, link: int) -> float:
    return float(state.inlet_head_m[0, link]) if state.inlet_head_m.size else np.nan


def _stream_graph(network: Network, flow_m3s: Floats) -> nx.DiGraph:
    """Return a graph in which it is easy to go with a large flow, and a last resort to go against any."""
    graph = nx.DiGraph()
    start, end = np.r_[network.start, network.end], np.r_[network.end, network.start]
    length_m = np.tile(network.length_m, 2)
    effort = (length_m + 1) / np.maximum(np.r_[flow_m3s, -flow_m3s], _NO_STREAM_M3S)
    for arc in np.argsort(-effort).tolist():  # of parallel links the easiest comes last, and stays
        if not network.is_source[end[arc]]:
            graph.add_edge(
                int(start[arc]), int(end[arc]), effort=effort[arc], length=length_m[arc], link=arc % network.link_count
            )
    return graph


def grade_chart(network: Network, profile: Profile, at_rest: Solution | None = None) -> Figure:
    units = network.units
    nodes = profile.nodes
    state = profile.state
    x = numbers(profile.distance_m / units.length_m)
    ground = np.where(network.node_kind == NodeKind.RESERVOIR, np.nan, network.elevation_m)[nodes] / units.length_m
    distance_m, head_m, names = _with_steps(network, profile, state)
    head = line("Hydraulic grade", numbers(distance_m / units.length_m), head_m / units.length_m, BLUE, width=2.5)
    head |= {
        "mode": "lines+markers+text",
        "marker": {"size": 6 if len(nodes) <= MOST_MARKED else 3},
        "text": _spaced(names, distance_m),
        "textposition": "top center",
        "cliponaxis": False,
        "customdata": names,
        "hovertemplate": "%{y:,.2f} at %{customdata}",
    }
    # Junctions that need no pressure would drag the line down to the ground and up again.
    least_m = least_pressure(state).allowed
    needs = (least_m > 0) | (state.demand_m3s[0] > 0)
    least_head = np.where(needs, network.elevation_m + least_m, np.nan)[nodes] / units.length_m
    least = line("Least head allowed", x, least_head, RED, dash="dash", width=1.5)
    least |= {"mode": "lines+markers", "marker": {"size": 4}, "connectgaps": True}
    traces = [head, least, line("Ground", x, ground, EARTH)]
    if at_rest:
        distance_m, head_m, _ = _with_steps(network, profile, at_rest)
        traces.append(line("At rest", numbers(distance_m / units.length_m), head_m / units.length_m, GREY, dash="dot"))
    return chart(traces, f"Distance from the source ({units.length})", f"Head ({units.length})")


def _with_steps(network: Network, profile: Profile, state: Solution) -> tuple[Floats, Floats, list[str]]:
    """Return the distances, heads and names along a profile. The head falls straight down at each new valve."""
    points = []
    for link, node, distance_m in zip([-1, *profile.links], profile.nodes, profile.distance_m, strict=True):
        if link >= 0 and network.end[link] == node and not np.isnan(inlet_m := _inlet_head_m(state, link)):
            points.append((distance_m, inlet_m, ""))
        points.append((distance_m, state.real_head_m[0, node], label(network.node_ids[node])))
    distances_m, heads_m, names = zip(*points, strict=True)
    return np.array(distances_m), np.array(heads_m), list(names)


def _spaced(names: list[str], distance_m: Floats) -> list[str]:
    """Blank the names that would run into one another, working back from the critical node."""
    spaced = [""] * len(names)
    free_below = np.inf
    for index in reversed(range(len(names))):
        half = distance_m[-1] * (len(names[index]) + 2) / 220
        if distance_m[index] + half <= free_below:
            spaced[index] = names[index]
            free_below = distance_m[index] - half
    return spaced
