"""The hydraulic grade line from a source to the critical node."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import Network, NodeKind
from wdn_epanet.model.solution import Solution
from wdn_epanet.report.page import BLUE, EARTH, RED, Figure, chart, label, line, numbers
from wdn_epanet.results.states import least_margin_m, least_pressure

MOST_MARKED = 25
_NO_STREAM_M3S = 1e-9
TIE_M = 0.01  # margins this close count as equal


@dataclass(frozen=True, eq=False)
class Profile:
    """The way that water takes to the critical node, which is the last of `nodes`."""

    state: Solution
    nodes: list[int]
    distance_m: Floats


def critical_profile(network: Network, states: list[Solution]) -> Profile:
    """Follow the main stream to the junction with the least margin. Of several at their limit, take the farthest."""
    state = min(states, key=least_margin_m)
    graph = _streams(network, state.flow_m3s[0])
    demand_m3s = state.demand_m3s[0]
    is_giving = network.is_source & (demand_m3s <= 0)
    sources = np.flatnonzero(is_giving if is_giving.any() else network.is_source).tolist()
    graph.add_edges_from(((-1, source) for source in sources), effort=0, length=0)
    feeders, nearest_first = nx.dijkstra_predecessor_and_distance(graph, -1, weight="effort")
    distance_m = {-1: 0.0}
    for node in list(nearest_first)[1:]:
        feeder = feeders[node][0]
        distance_m[node] = distance_m[feeder] + graph[feeder][node]["length"]

    tied = np.flatnonzero(np.isclose(least_pressure(state).slack, least_margin_m(state), rtol=0, atol=TIE_M)).tolist()
    nodes = [max(tied, key=lambda node: (demand_m3s[node] > 0, distance_m.get(node, 0)))]
    while (feeder := feeders.get(nodes[-1], [-1])[0]) != -1:
        nodes.append(feeder)
    return Profile(state, nodes[::-1], np.array([distance_m.get(node, 0) for node in nodes[::-1]]))


def _streams(network: Network, flow_m3s: Floats) -> nx.DiGraph:
    """Return a graph in which it is easy to go with a large flow, and a last resort to go against any."""
    graph = nx.DiGraph()
    start, end = np.r_[network.start, network.end], np.r_[network.end, network.start]
    length_m = np.tile(network.length_m, 2)
    effort = (length_m + 1) / np.maximum(np.r_[flow_m3s, -flow_m3s], _NO_STREAM_M3S)
    for arc in np.argsort(-effort).tolist():  # of parallel links the easiest comes last, and stays
        if not network.is_source[end[arc]]:
            graph.add_edge(int(start[arc]), int(end[arc]), effort=effort[arc], length=length_m[arc])
    return graph


def grade_chart(network: Network, profile: Profile) -> Figure:
    units = network.units
    nodes = profile.nodes
    state = profile.state
    x = numbers(profile.distance_m / units.length_m)
    ground = np.where(network.node_kind == NodeKind.RESERVOIR, np.nan, network.elevation_m)[nodes] / units.length_m
    head = line("Hydraulic grade", x, state.real_head_m[0, nodes] / units.length_m, BLUE, width=2.5)
    names = [label(network.node_ids[node]) for node in nodes]
    head |= {
        "mode": "lines+markers+text",
        "marker": {"size": 6 if len(nodes) <= MOST_MARKED else 3},
        "text": _spaced(names, profile.distance_m),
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
    return chart(traces, f"Distance from the source ({units.length})", f"Head ({units.length})")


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
