"""A design as layers for a GIS: the result's tables, on the model's own coordinates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from shapely import LineString, MultiLineString, Point

from wdn_epanet.model.network import LinkKind, NodeKind
from wdn_epanet.report.layout import along, link_routes, node_points, piece_routes
from wdn_epanet.results.record import Record
from wdn_epanet.results.works import Work, equipment_works

_RING = 0.01  # the radius of a project that has no route, as a share of the map's width
_RING_POINTS = np.exp(2j * np.pi * (np.arange(17) % 16) / 16)


def layers_of(result: Record, hydrants: pd.DataFrame) -> dict[str, GeoDataFrame]:
    """`hydrants` is the report's table. A layer that does not apply has no rows."""
    layers = _Layers(result)
    return {
        "pipes": layers.pipes(),
        "nodes": layers.at_nodes(result.nodes, "node"),
        "equipment": layers.equipment(),
        "hydrants": layers.hydrants(hydrants),
        "projects": layers.projects(),
    }


class _Layers:
    def __init__(self, result: Record) -> None:
        workings = result._workings
        assert workings and workings.verdict
        self._result = result
        self._verdict = workings.verdict
        self._projects = workings.plan.projects if workings.plan else []
        self._network = workings.problem.network
        self._points = node_points(self._network)
        self._routes = link_routes(self._network, self._points)

    def _layer(self, table: pd.DataFrame, shapes: Iterable[object]) -> GeoDataFrame:
        return GeoDataFrame(table.reset_index(drop=True), geometry=list(shapes), crs=self._result.crs or None)

    def pipes(self) -> GeoDataFrame:
        pipes = self._result.pipes
        return self._layer(pipes, map(_line, piece_routes(self._network, pipes, self._routes)))

    def at_nodes(self, table: pd.DataFrame, column: str) -> GeoDataFrame:
        return self._layer(table, (_point(self._node_point(name)) for name in table[column]))

    def _node_point(self, name: str) -> complex:
        return self._points[self._network.node_index[name]]

    def hydrants(self, table: pd.DataFrame) -> GeoDataFrame:
        if table.empty:
            return self._layer(pd.DataFrame(columns=["hydrant", "load"], dtype=str), ())
        loads = self._verdict.problem.loads
        failing = {loads[each.load].name for each in self._verdict.violations if each.load is not None}
        is_served = ~table["load"].isin(failing | set(self._result.unserved))
        return self.at_nodes(table.assign(served=is_served), "hydrant")

    def projects(self) -> GeoDataFrame:
        if not self._projects:
            return self._layer(pd.DataFrame(columns=["project", "stage", "description"], dtype=str), ())
        return self._layer(self._result.projects, (self._outline(project.work) for project in self._projects))

    def _outline(self, work: Work) -> MultiLineString:
        """A layer has one type of geometry, so a work at a node is a ring round it."""
        radius = _RING * max(np.ptp(self._points.real), np.ptp(self._points.imag))
        rings = [(self._points[node] + radius * _RING_POINTS).tolist() for node in work.nodes]
        return MultiLineString([_line(route) for route in (*(self._routes[link] for link in work.links), *rings)])

    def equipment(self) -> GeoDataFrame:
        """Return every source, pump and valve, with what is done to it and its row of the result's tables."""
        network = self._network
        result = self._result
        works = equipment_works(self._verdict)
        rows = []
        points = []
        for node in np.flatnonzero(network.is_source).tolist():
            name = network.node_ids[node]
            work = next((each for each in works if node in each.nodes), None)
            rows.append(self._row(name, NodeKind(network.node_kind[node]).name, work, result.tanks, "tank"))
            points.append(self._points[node])
        for link in np.flatnonzero(~network.is_pipe).tolist():
            name = network.link_ids[link]
            work = next((each for each in works if link in each.links), None)
            rows.append(self._row(name, LinkKind(network.link_kind[link]).name, work, result.pumping, "pump"))
            points += along(self._routes[link], [0.5])
        for work in (each for each in works if each.new_id):
            rows.append(self._row(work.new_id, "", work, result.valves, "valve"))
            points.append(self._points[work.nodes[0]])
        table = pd.DataFrame(rows)
        words = table.select_dtypes(exclude="number")
        return self._layer(table.fillna(dict.fromkeys(words, "")), map(_point, points))

    def _row(self, name: str, kind: str, work: Work | None, table: pd.DataFrame, column: str) -> dict[str, object]:
        """The pumps of one station share the cost of its work."""
        own = table[table[column] == name].drop(columns=column).to_dict("records") if len(table) else []
        project = next((each for each in self._projects if work and each.work.description == work.description), None)
        row = {
            "element": name,
            "kind": kind.lower(),
            "work": work.description if work else "",
            "cost": work.cost / max(len(work.links), 1) if work else 0.0,
            "project": project.name if project else "",
            "stage": project.stage if project else "",
        }
        return row | (own[0] if own else {})


def _point(point: complex) -> Point:
    return Point(point.real, point.imag)


def _line(route: list[complex]) -> LineString:
    return LineString([(point.real, point.imag) for point in route])
