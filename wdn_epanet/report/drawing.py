"""A network as layers of lines and symbols, for the report's map and for matplotlib alike."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from plotly.colors import sample_colorscale

from wdn_epanet.model.arrays import Ints
from wdn_epanet.model.network import LinkKind, Network, NodeKind
from wdn_epanet.model.problem import Action
from wdn_epanet.report.layout import MapPoints, along, link_routes, node_points, piece_routes, stretch
from wdn_epanet.results.record import Record

MOST_SIZES = 14
MOST_DOTTED = 500  # more junctions than this would hide the pipes
SPAN = 1000.0
EQUIPMENT = "#39434e"
# In the legend's order.
CHANGES = {
    "Left as it is": "#b4bcc5",
    "New, smaller": "#2f8fd4",
    "New, same size": "#1b8a5a",
    "New, larger": "#d1451b",
    "Built": "#8c1d40",
    "Duplicated": "#7a4fb5",
    "Cleaned": "#e0a100",
    "Not built": "#8793a0",
}
_CHANGE_OF_ACTION = {"keep": "Left as it is", "duplicate": "Duplicated", "clean": "Cleaned", "omit": "Not built"}


class Stroke(NamedTuple):
    """A whole pipe, a segment or a twin."""

    route: list[complex]
    diameter: float  # in the model's unit; NaN if the pipe is not built
    change: str
    size: str = ""  # as it is ordered, if it is new


@dataclass(frozen=True, eq=False)
class Layer:
    name: str
    points: MapPoints  # NaN parts one line from the next
    colour: str
    width: float
    dotted: bool = False


@dataclass(frozen=True, eq=False)
class Symbols:
    name: str
    points: MapPoints
    elements: Ints
    are_nodes: bool


class Drawing:
    """`pipes` is a result's table. If it is empty, the network is drawn as it stands. The map is `SPAN` across."""

    def __init__(
        self,
        network: Network,
        pipes: pd.DataFrame,
        candidates: frozenset[int] = frozenset(),
        valves: pd.DataFrame | None = None,
    ) -> None:
        self.network = network
        self._valves = {} if valves is None or valves.empty else dict(zip(valves["node"], valves["kind"], strict=True))
        self._pipes = pipes
        self._candidates = candidates
        points = node_points(network)
        corner = complex(points.real.min(), points.imag.min())
        scale = SPAN / (max(np.ptp(points.real), np.ptp(points.imag)) or 1)
        self.nodes: MapPoints = (points - corner) * scale
        self.routes = [[(point - corner) * scale for point in route] for route in link_routes(network, points)]
        # Lines and symbols grow thinner as the map grows crowded.
        self.weight = float(np.clip(3.5 / network.link_count**0.28, 0.4, 1.2))

    def by_size(self) -> list[Layer]:
        built = [stroke for stroke in self._strokes if np.isfinite(stroke.diameter)]
        sizes = np.unique([stroke.diameter for stroke in built])
        classes = np.array_split(sizes, min(len(sizes), MOST_SIZES)) if built else []
        rank = {size: number for number, members in enumerate(classes) for size in members.tolist()}
        strokes = defaultdict(list)
        layers = []
        for stroke in sorted(built, key=lambda stroke: (stroke.diameter, stroke.size)):
            strokes[rank[stroke.diameter]].append(stroke)
        for number, alike in strokes.items():
            share = number / (len(classes) - 1) if len(classes) > 1 else 0.5
            names = list({name.replace(" ", "").lower(): name for name in map(self._size_name, alike)}.values())
            name = ", ".join(names) if len(names) <= 2 else f"{names[0]} to {names[-1]}"
            width = (1.8 + 4.2 * share) * self.weight + 0.3
            layers.append(Layer(name, joined([stroke.route for stroke in alike]), _size_colour(share), width))
        return layers

    def _size_name(self, stroke: Stroke) -> str:
        return stroke.size or f"{stroke.diameter:g} {self.network.units.diameter}"

    def labels(self, most: int) -> list[tuple[complex, str]]:
        """Return the middle and the ID of each pipe or, if there are too many, of the longest that are worked on.

        Projects have maps of their own, and labels would only bury them here.
        """
        pipes = np.flatnonzero(self.network.is_pipe).tolist()
        if len(pipes) > most and "project" in self._pipes and self._pipes["project"].ne("").any():
            return []
        if len(pipes) > most:
            work = self._pipes.loc[~self._pipes["action"].isin(["keep", "omit"]), "pipe"] if len(self._pipes) else []
            worked_on = {self.network.link_index[name] for name in work}
            pipes = sorted(worked_on, key=lambda link: -abs(self.routes[link][-1] - self.routes[link][0]))[:most]
        return [(along(self.routes[link], [0.5])[0], self.network.link_ids[link]) for link in pipes]

    def by_change(self) -> list[Layer]:
        routes = defaultdict(list)
        for stroke in self._strokes:
            routes[stroke.change].append(stroke.route)
        slight = ("Left as it is", "Not built")
        widths = {name: (2 if name in slight else 3.5) * self.weight for name in CHANGES if name in routes}
        return [Layer(name, joined(routes[name]), CHANGES[name], widths[name], name == "Not built") for name in widths]

    def plain(self) -> Layer:
        built = [stroke.route for stroke in self._strokes if np.isfinite(stroke.diameter)]
        return Layer("Pipes", joined(built), CHANGES["Left as it is"], 1.8 * self.weight)

    def equipment(self) -> Layer:
        routes = [self.routes[link] for link in np.flatnonzero(~self.network.is_pipe)]
        return Layer("Pumps and valves", joined(routes), EQUIPMENT, 1.5 * self.weight)

    def symbols(self) -> list[Symbols]:
        network = self.network
        nodes = {"Reservoir": network.node_kind == NodeKind.RESERVOIR, "Tank": network.node_kind == NodeKind.TANK}
        new_valves = np.array([self._valves.get(name, "") for name in network.node_ids])
        nodes |= {"New PRV": new_valves == "prv", "Break-pressure tank": new_valves == "break-tank"}
        links = {"Pump": network.link_kind == LinkKind.PUMP, "Valve": network.link_kind > LinkKind.PUMP}
        found = [Symbols(name, self.nodes[which], np.flatnonzero(which), True) for name, which in nodes.items()]
        for name, which in links.items():
            middles = [along(self.routes[link], [0.5])[0] for link in np.flatnonzero(which)]
            found.append(Symbols(name, np.array(middles, complex), np.flatnonzero(which), False))
        return [symbols for symbols in found if len(symbols.elements)]

    @cached_property
    def _strokes(self) -> list[Stroke]:
        if not self._pipes.empty:
            return list(self._designed())
        diameters = (self.network.diameter_m / self.network.units.diameter_m).round(6)
        links = np.flatnonzero(self.network.is_pipe)
        return [Stroke(self.routes[link], diameters[link], "Left as it is") for link in links]

    def _designed(self) -> Iterator[Stroke]:
        unit = self.network.units.diameter
        columns = ["pipe", "action", "size", f"diameter_{unit}", f"old_diameter_{unit}"]
        rows = self._pipes[columns].itertuples(index=False, name=None)
        routes = piece_routes(self.network, self._pipes, self.routes)
        for (pipe, action, size, diameter, old_diameter), route in zip(rows, routes, strict=True):
            is_built = self.network.link_index[pipe] in self._candidates and action == "replace"
            change = "Built" if is_built else _change(action, diameter, old_diameter)
            yield Stroke(_beside(route) if action == "duplicate" else route, diameter, change, size)


def drawing_of(result: Record, network: Network) -> Drawing:
    """A result that was loaded has only the network of its design.inp, which is drawn as it stands."""
    if not result._workings:
        return Drawing(network, pd.DataFrame())
    candidates = np.flatnonzero((result._workings.problem.options.action == Action.OMIT).any(axis=1))
    return Drawing(network, result.pipes, frozenset(candidates.tolist()), result.valves)


def joined(routes: list[list[complex]]) -> MapPoints:
    return np.array([point for route in routes for point in (*route, complex(np.nan, np.nan))], complex)


def _beside(route: list[complex]) -> list[complex]:
    span = route[-1] - route[0]
    left = 1j * span / (abs(span) or 1) * min(0.12 * abs(span), SPAN / 80)
    return [route[0], *(point + left for point in stretch(route, 0.12, 0.88)), route[-1]]


def _change(action: str, diameter: float, old_diameter: float) -> str:
    if action != "replace":
        return _CHANGE_OF_ACTION[action]
    if abs(diameter - old_diameter) <= 1e-3 * old_diameter:
        return "New, same size"
    return "New, larger" if diameter > old_diameter else "New, smaller"


def _size_colour(share: float) -> str:
    """Run from amber to navy, darkening all the way so that the order survives a grey print."""
    scale = ["rgb(240,180,41)", "rgb(110,190,90)", "rgb(26,160,160)", "rgb(35,105,190)", "rgb(60,25,110)"]
    red, green, blue = sample_colorscale(scale, [share], colortype="tuple")[0]
    return f"#{round(255 * red):02x}{round(255 * green):02x}{round(255 * blue):02x}"
