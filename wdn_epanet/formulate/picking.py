"""The links or nodes that meet the conditions of a block's `where`."""

from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.errors import Fault, InputError, suggest
from wdn_epanet.model.network import Law, Network
from wdn_epanet.model.tolerances import TYPED_WITHIN
from wdn_epanet.model.units import Kind
from wdn_epanet.study.areas import encloses, read_polygons
from wdn_epanet.study.blocks import Where
from wdn_epanet.study.quantities import to_si
from wdn_epanet.study.sources import File

_OF_LINKS = ("diameter_under", "roughness_under", "touches")


@dataclass(frozen=True, eq=False)
class Picker:
    """`file` and `place` are those of the `where`, and `noun` names what it picks."""

    network: Network
    on_links: bool
    noun: str
    file: str
    place: str

    def narrowed(self, elements: list[int], where: Where) -> list[int]:
        """Return those that meet every condition. Raises InputError if there are none."""
        met_by = list[str]()
        for key, meets in self._conditions(where, elements):
            if not meets[elements].any():
                among = f" that meets {' and '.join(met_by)}" if met_by else ""
                remedy = "Ease the conditions, or remove the block"
                raise self._error(key, f"No {self.noun} of the block{among} meets this, so it picks nothing", remedy)
            elements = [element for element in elements if meets[element]]
            met_by.append(key)
        return elements

    def _conditions(self, where: Where, elements: list[int]) -> Iterator[tuple[str, Bools]]:
        network = self.network
        for key in _OF_LINKS:
            if getattr(where, key) is not None and not self.on_links:
                raise self._error(key, f"It picks pipes, and this block is for {self.noun}s", "Use id_like or inside")
        if where.diameter_under is not None:
            bore_m = to_si(where.diameter_under, Kind.DIAMETER, network.units)
            yield "diameter_under", self._pipes_under(network.diameter_m, bore_m)
        if where.roughness_under is not None:
            unit = network.units.darcy_roughness_m if network.law is Law.DARCY_WEISBACH else 1.0
            yield "roughness_under", self._pipes_under(network.roughness, where.roughness_under * unit)
        if where.touches is not None:
            is_tagged = self._tagged(where.touches)
            yield "touches", is_tagged[network.start] | is_tagged[network.end]
        if where.id_like is not None:
            pattern = where.id_like.replace("[", "[[]")  # IDs may hold brackets
            ids = network.link_ids if self.on_links else network.node_ids
            yield "id_like", np.array([fnmatchcase(name, pattern) for name in ids])
        if where.inside is not None:
            yield "inside", self._inside(where.inside, elements)

    def _pipes_under(self, values: Floats, most: float) -> Bools:
        return self.network.is_pipe & (values < most * (1 - TYPED_WITHIN))

    def _tagged(self, tag: str) -> Bools:
        tags = self.network.node_tags
        if tag not in tags.values():
            remedy = suggest(tag, set(tags.values()), "Use a node's tag from the model's [TAGS]")
            raise self._error("touches", f"No node has the tag '{tag}'", remedy)
        return np.array([tags.get(node) == tag for node in range(self.network.node_count)])

    def _inside(self, area: File, elements: list[int]) -> Bools:
        """A link is inside if both its ends are."""
        network = self.network
        polygons = read_polygons(area)
        nodes = np.union1d(network.start[elements], network.end[elements]) if self.on_links else np.array(elements)
        if unplaced := [node for node in nodes.tolist() if node not in network.coordinates]:
            cause = f"Node '{network.node_ids[unplaced[0]]}' has no coordinates"
            raise self._error("inside", cause, "Add them to the model, or narrow the block by ids or tag")
        points = np.array([network.coordinates[node] for node in nodes.tolist()])
        is_inside = np.zeros(network.node_count, dtype=bool)
        is_inside[nodes] = encloses(polygons, points)
        if not is_inside.any():
            corners = np.vstack([ring for rings in polygons for ring in rings])
            cause = f"No node lies in {area.name}, which spans {_extent(corners)}. The nodes span {_extent(points)}"
            raise self._error("inside", cause, "Give the polygons in the model's coordinates")
        return is_inside[network.start] & is_inside[network.end] if self.on_links else is_inside

    def _error(self, key: str, cause: str, remedy: str) -> InputError:
        return InputError([Fault(self.file, f"{self.place}.{key}", cause, remedy)])


def _extent(points: Floats) -> str:
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    return f"({left:.8g}, {bottom:.8g}) to ({right:.8g}, {top:.8g})"
