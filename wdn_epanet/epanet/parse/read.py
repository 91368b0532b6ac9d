"""A file's network and patterns as arrays, taken from WNTR's reading of the cleaned copy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from wdn_epanet.epanet.parse.content import Content
from wdn_epanet.epanet.parse.copy import CleanedCopy
from wdn_epanet.epanet.parse.energy import energy_of
from wdn_epanet.epanet.parse.wntr_io import load_copy
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.network import WATER_VISCOSITY_M2S, LinkKind, Network, NodeKind, Tank
from wdn_epanet.model.units import CFS_M3S, FOOT_M, KW_PER_HP

_M4S_PER_HP = 8.814 * CFS_M3S * FOOT_M
_LARGEST_ABSOLUTE_VISCOSITY = 1e-3


@dataclass(frozen=True, eq=False)
class Patterns:
    """What varies with the pattern period. Pattern 0 is constant."""

    index: dict[str, int]
    factors: Floats  # every pattern's, one after another
    lengths: Ints
    demand_m3s: csr_array  # nodes by patterns, with the file's multiplier
    head_pattern: Ints  # by node

    def at(self, period: int) -> Floats:
        """Return each pattern's factor."""
        return self.factors[np.cumsum(self.lengths) - self.lengths + period % self.lengths]


def read_network(content: Content) -> tuple[Network, Patterns]:
    reading = _WntrArrays(content)
    patterns, base_demand_m3s = reading.patterns()
    return reading.network(base_demand_m3s), patterns


class _WntrArrays:
    """Nodes and links are numbered as EPANET numbers them: junctions first, and otherwise in the file's order."""

    def __init__(self, content: Content) -> None:
        from wntr.epanet.util import FlowUnits, HydParam, from_si

        self.content = content
        self.copy = CleanedCopy(content)
        self.model = load_copy(self.copy, whole=False)
        self.node_ids = sorted(content.nodes, key=lambda name: content.nodes[name].kind != NodeKind.JUNCTION)
        self.node_index = {name: index for index, name in enumerate(self.node_ids)}
        self.link_index = {name: index for index, name in enumerate(content.links)}
        self.nodes = [self.model.get_node(self.copy.id_of(name)) for name in self.node_ids]
        self.links = [self.model.get_link(self.copy.id_of(name)) for name in content.links]
        # WNTR converts with exact factors and EPANET with rounded ones. These undo the former and apply the latter.
        plain = content.plain_units
        wntr_units = FlowUnits[content.plain_units.flow]
        self.flow = from_si(wntr_units, plain.flow_m3s, HydParam.Flow)
        exponent = self.model.options.hydraulic.emitter_exponent
        self.emitter = from_si(wntr_units, plain.flow_m3s, HydParam.EmitterCoeff) / plain.pressure_m**exponent
        self.power = from_si(wntr_units, _M4S_PER_HP, HydParam.Power) / (1 if plain.is_us else KW_PER_HP)

    def patterns(self) -> tuple[Patterns, Floats]:
        """Return the patterns, and each node's base demand."""
        model = self.model
        options = self.model.options.hydraulic
        factors = [[1.0], *(pattern.multipliers for _, pattern in model.patterns())]
        index = {name: number for number, name in enumerate(model.pattern_name_list, start=1)}
        demands = [
            (node, index.get(demand.pattern_name or options.pattern, 0), demand.base_value * self.flow)
            for node, junction in enumerate(self.nodes)
            for demand in getattr(junction, "demand_timeseries_list", ())
        ]
        node, pattern, base_m3s = (np.array(column) for column in zip(*demands, strict=True))
        patterns = Patterns(
            {name: index[self.copy.id_of(name)] for name in self.content.patterns},
            np.concatenate(factors),
            np.array([len(values) for values in factors]),
            csr_array((base_m3s * options.demand_multiplier, (node, pattern)), shape=(len(self.nodes), len(factors))),
            np.array([index.get(getattr(source, "head_pattern_name", ""), 0) for source in self.nodes]),
        )
        return patterns, np.bincount(node, base_m3s, len(self.nodes)).astype(float)

    def network(self, base_demand_m3s: Floats) -> Network:
        content = self.content
        nodes = self.node_index
        links = self.link_index
        start, end = np.array([[nodes[name] for name in link.ends] for link in content.links.values()]).T.copy()
        return Network(
            units=content.units,
            law=content.law,
            node_ids=tuple(self.node_ids),
            node_kind=np.array([content.nodes[name].kind for name in self.node_ids]),
            elevation_m=_column(self.nodes, "elevation") + _column(self.nodes, "base_head"),
            base_demand_m3s=base_demand_m3s,
            emitter=_column(self.nodes, "emitter_coefficient") * self.emitter,
            link_ids=tuple(content.links),
            link_kind=np.array([link.kind for link in content.links.values()]),
            start=start,
            end=end,
            length_m=_column(self.links, "length"),
            diameter_m=_column(self.links, "diameter"),
            roughness=_column(self.links, "roughness"),
            minor_loss=_column(self.links, "minor_loss"),
            viscosity_m2s=self._viscosity_m2s(),
            emitter_exponent=self.model.options.hydraulic.emitter_exponent,
            emitter_backflow=content.option("BACKFLOW", "YES") == "YES",
            duration_s=int(self.model.options.time.duration),
            step_count=1 + self.content.times.duration_s // self.content.times.shortest_step_s,
            pattern_step_s=content.times.pattern_step_s,
            pattern_start_s=content.times.pattern_start_s,
            start_clock_s=content.times.start_clock_s,
            **energy_of(content),
            tanks={at: _tank(node) for at, node in enumerate(self.nodes) if node.node_type == "Tank"},
            curves=self._curves(),
            power_m4s={at: link.power * self.power for at, link in enumerate(self.links) if hasattr(link, "power")},
            node_tags={nodes[name]: tag for name, tag in content.tags["NODE"].items()},
            link_tags={links[name]: tag for name, tag in content.tags["LINK"].items()},
            coordinates={nodes[name]: point for name, point in content.coordinates.items()},
            vertices={links[name]: tuple(points) for name, points in content.vertices.items()},
        )

    def _viscosity_m2s(self) -> float:
        value = self.model.options.hydraulic.viscosity
        return value * (WATER_VISCOSITY_M2S if value > _LARGEST_ABSOLUTE_VISCOSITY else self.content.units.length_m**2)

    def _curves(self) -> dict[int, Floats]:
        attributes = {LinkKind.PUMP: "pump_curve_name", LinkKind.GPV: "headloss_curve_name"}
        return {
            at: np.array(self.model.get_curve(getattr(self.links[at], attributes[link.kind])).points) * [self.flow, 1]
            for at, link in enumerate(self.content.links.values())
            if link.kind in attributes and link.curve is not None
        }


def _column(elements: list[Any], attribute: str) -> Floats:
    return np.array([getattr(element, attribute, None) or 0.0 for element in elements], dtype=float)


def _tank(tank: Any) -> Tank:
    levels_m = tank.init_level, tank.min_level, tank.max_level
    if tank.vol_curve_name is None:
        return Tank(*levels_m, tank.diameter, bool(tank.overflow))
    level_m, volume_m3 = np.array(tank.vol_curve.points).T
    first_m3, least_m3, most_m3 = np.interp(levels_m, level_m, volume_m3).tolist()
    area_m2 = float((np.diff(volume_m3) / np.maximum(np.diff(level_m), 1e-9)).max(initial=0))
    stored_m3 = first_m3 - least_m3, most_m3 - least_m3
    return Tank(*levels_m, tank.diameter, bool(tank.overflow), True, stored_m3, area_m2)
