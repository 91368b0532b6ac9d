"""Several loads of a problem laid side by side as one network of vertices and arcs.

Each load has a vertex for each node and an arc for each link, in the network's order. After those come an arc to a
fixed vertex for each emitter, and a feed arc from a fixed vertex for each source whose supply is fixed or whose height
is decided. Heads and lifts are in metres, and flows in m3/s.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from wdn_epanet.hydraulics.energy import ArcEnergy, pump_draws
from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE, PowerLaw, Shape, link_curve
from wdn_epanet.hydraulics.nodal import NodalSystem
from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.hydraulics.pumps import option_curve
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.connection import Connections
from wdn_epanet.model.design import Design
from wdn_epanet.model.energy import load_rates
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.problem import Action, Load, Problem
from wdn_epanet.model.solution import LoadCase
from wdn_epanet.model.tolerances import PRESSED_M, PRV_TRICKLE_M3S, TRICKLE_M3S
from wdn_epanet.model.units import DAY_S


class Circuit:
    """Arrays by vertex, by arc and by lift. A lift is a decision: a sized pump's in one load, or a tank's raise."""

    def __init__(self, problem: Problem, loads: Sequence[int] | None = None) -> None:
        self.problem = problem
        self.load_numbers = tuple(range(len(problem.loads)) if loads is None else loads)
        self.case = LoadCase(problem, self.load_numbers)
        self.loads = self.case.loads
        self.pipes = pipe_table(problem.network, problem.options)
        self._emitters = np.flatnonzero(problem.network.emitter > 0)
        fed = {tank.node for tank in problem.tanks}.union(*(load.supply_m3s for load in self.loads))
        self._fed = np.array(sorted(fed), dtype=int)
        self._lay_vertices()
        self._lay_arcs()
        self._lay_lifts()
        self._lay_latitude()
        for place, load in enumerate(self.loads):
            self._set_links(place * self.arcs_a_load, load)
            self._set_equipment(place * self.arcs_a_load, load)
            self._set_outlets_and_feeds(place * self.arcs_a_load, load)

    def _lay_vertices(self) -> None:
        network = self.problem.network
        extra = len(self._emitters) + len(self._fed)
        self.vertices_a_load = network.node_count + extra
        self.demand = self.by_vertex([load.conditions.demand_m3s for load in self.loads], 0.0)
        self.fixed_head = self.by_vertex([load.conditions.source_head_m for load in self.loads], np.nan)
        heads = self.fixed_head.reshape(len(self.loads), -1)
        outlets = network.node_count + np.arange(len(self._emitters))
        heads[:, outlets] = network.elevation_m[self._emitters]
        heads[:, network.node_count + len(outlets) :] = heads[:, self._fed]
        heads[:, self._fed] = np.nan
        self.is_free = np.isnan(self.fixed_head)
        self.artificial_head = self.by_vertex(network.elevation_m + network.artificial_head_m, np.inf)
        self.vertex_count = len(self.demand)
        self.load_of_vertex = np.arange(self.vertex_count) // self.vertices_a_load

    def _lay_arcs(self) -> None:
        network = self.problem.network
        count = len(self.loads)
        outlets, feeders = np.split(np.arange(network.node_count, self.vertices_a_load), [len(self._emitters)])
        start, end = np.r_[network.start, self._emitters, feeders], np.r_[network.end, outlets, self._fed]
        self.arcs_a_load = len(start)
        self._first_arcs = np.arange(count)[:, None] * len(start)
        self.arc_count = arcs = count * len(start)
        self.load_of_arc = np.arange(arcs) // len(start)
        self.start, self.end = (np.tile(at, count) + self.load_of_arc * self.vertices_a_load for at in (start, end))
        # Emitters and feeds are no link: they point one past the last.
        self.link = np.minimum(np.arange(arcs) % len(start), network.link_count)
        self.is_link = self.link < network.link_count
        self.kind = np.r_[network.link_kind, -1][self.link]
        self.is_pipe = self.kind == LinkKind.PIPE
        self.exists = self.by_arc(self.problem.options.exists)
        self.is_burst = self.by_link(self.case.is_burst, False)
        # Past a stop an arc closes, and so does a pump of constant power under its `stall_flow`.
        self.stall_flow = np.full(arcs, -np.inf)
        self.stop_low, self.stop_high = np.full(arcs, -np.inf), np.full(arcs, np.inf)
        self.supply = np.full(arcs, np.nan)  # on the feed of a source whose supply is fixed
        # Each option of an arc that is no pipe has a curve, numbered from the arc's first: a power law or a shape.
        curves = np.where(self.is_pipe, 0, self.exists.cumsum(axis=1).argmax(axis=1) + self.exists.any(axis=1))
        self.first_curve = np.cumsum(curves) - curves
        self.power_laws = np.tile([[0.0], [0.0], [2.0]], curves.sum())  # offset, coefficient and exponent
        self.shapes: dict[int, Shape] = {}
        self.holds_end = np.full(arcs, np.nan)  # a PRV's head
        self.holds_start = np.full(arcs, np.nan)  # a PSV's head

    def _lay_lifts(self) -> None:
        pumps = self.problem.pumps
        tanks = self.problem.tanks
        self.pump_arcs = self._first_arcs + np.array([pump.link for pump in pumps], dtype=int)
        tank_arcs = self.feeds([tank.node for tank in tanks])
        self.lift_of_arc = np.full(self.arc_count, -1)
        self.lift_of_arc[self.pump_arcs.ravel()] = np.arange(self.pump_arcs.size)
        self.lift_of_arc[tank_arcs] = self.pump_arcs.size + np.arange(len(tanks))
        self.lifted = np.flatnonzero(self.lift_of_arc >= 0)
        self.max_lift = np.r_[self.problem.most_lift_m[list(self.load_numbers)].ravel(), self.problem.most_raise_m]
        self.lift_cost = np.array([0.0] * self.pump_arcs.size + [tank.cost_per_m for tank in tanks])
        self.capital_cost = np.array([pump.capital_cost for pump in pumps])
        self.duty_cost = np.zeros(self.arc_count)
        self.draw_cost = np.zeros(self.arc_count)
        for pump, arcs in zip(pumps, self.pump_arcs.T, strict=True):
            self.duty_cost[arcs] = pump.running_cost[list(self.load_numbers)]
        self.fixed_cost = 0.0
        for tank, arcs in zip(tanks, tank_arcs.T, strict=True):
            if tank.sizes_volume:
                self.draw_cost[arcs] = [tank.cost_per_m3 * load.seconds_a_day for load in self.loads]
                self.fixed_cost += tank.cost_per_m3 * tank.reserve_m3

    def _lay_latitude(self) -> None:
        """Lay what is left open by a load that stands for many states. Only the bound over a period has such loads."""
        self.demand_range = np.array([self.demand, self.demand])
        self.is_mean = np.zeros(len(self.loads), dtype=bool)  # it is the mean of its states over a time
        self.may_shut = np.zeros(self.arc_count, dtype=bool)  # against any head
        self.level_range = np.zeros(self.arc_count)  # that a feed's source may stand above its fixed head
        self.loose_gain = np.full(self.arc_count, np.nan)  # the most head that an arc gives which may lose any

    def feeds(self, nodes: Sequence[int] | Ints) -> Ints:
        """Return the feed arcs of these sources, loads by sources."""
        return self._first_arcs + self.arcs_a_load - len(self._fed) + np.searchsorted(self._fed, nodes)

    def _set_links(self, first: int, load: Load) -> None:
        network = self.problem.network
        conditions = load.conditions
        links = slice(first, first + network.link_count)
        is_pump = network.link_kind == LinkKind.PUMP
        self.stop_low[links][(conditions.direction > 0) | is_pump | ~conditions.is_open] = 0
        self.stop_high[links][(conditions.direction < 0) | ~conditions.is_open] = 0

    def _set_equipment(self, first: int, load: Load) -> None:
        network = self.problem.network
        conditions = load.conditions
        for link in np.flatnonzero(~network.is_pipe & conditions.is_open).tolist():
            arc = first + link
            setting = conditions.setting[link]
            if self.lift_of_arc[arc] >= 0:
                continue
            if network.link_kind[link] == LinkKind.PUMP and not setting > 0:
                self.stop_high[arc] = 0
                continue
            self._set_curves(arc, link, setting)
            self._set_regulation(arc, link, setting)
            if link in network.power_m4s:
                self.stall_flow[arc] = network.stall_flow_m3s(link, setting)

    def _set_curves(self, arc: int, link: int, setting: float) -> None:
        for option in np.flatnonzero(self.exists[arc]).tolist():
            if (link, option) in self.problem.options.stations:
                curve = option_curve(self.problem, link, option, float(setting), is_burst=bool(self.is_burst[arc]))
            else:
                curve = link_curve(self.problem.network, link, setting)
            if isinstance(curve, PowerLaw):
                self.power_laws[:, self.first_curve[arc] + option] = curve.offset, curve.coefficient, curve.exponent
            else:
                self.shapes[int(self.first_curve[arc]) + option] = curve

    def _set_regulation(self, arc: int, link: int, setting: float) -> None:
        network = self.problem.network
        kind = None if np.isnan(setting) else network.link_kind[link]
        if kind == LinkKind.FCV:
            self.stop_high[arc] = min(self.stop_high[arc], setting)
        elif kind == LinkKind.PRV:
            self.stop_low[arc] = 0
            self.holds_end[arc] = network.elevation_m[network.end[link]] + setting
        elif kind == LinkKind.PSV:
            self.stop_low[arc] = 0
            self.holds_start[arc] = network.elevation_m[network.start[link]] + setting

    def _set_outlets_and_feeds(self, first: int, load: Load) -> None:
        network = self.problem.network
        outlets = first + network.link_count + np.arange(len(self._emitters))
        curves = self.first_curve[outlets]
        exponent = 1 / network.emitter_exponent
        self.power_laws[1, curves] = network.emitter[self._emitters] ** -exponent
        self.power_laws[2, curves] = exponent
        self.stop_low[outlets] = -np.inf if network.emitter_backflow and not load.scenario.is_at_rest else 0
        self.stop_high[outlets] = 0 if load.scenario.is_at_rest else np.inf
        for node, supply in load.supply_m3s.items():
            self.supply[first + self.feeds([node])[0]] = sum(supply) / 2

    def by_arc(self, by_option: np.ndarray) -> np.ndarray:
        """Spread links-by-options shares or flags over the arcs. An arc that is no link takes its first option."""
        return np.vstack([by_option, np.arange(by_option.shape[1]) == 0])[self.link]

    def arc_lift(self, lift: Floats) -> Floats:
        return np.append(lift, 0.0)[self.lift_of_arc]

    @cached_property
    def most_lift(self) -> Floats:
        """By arc: the most head that a sized pump gives, or that a source may stand above its fixed head."""
        return self.arc_lift(self.max_lift) + self.level_range

    def lifts_of(self, design: Design) -> Floats:
        return np.r_[design.lift_m[list(self.load_numbers)].ravel(), design.raise_m]

    @cached_property
    def energy(self) -> ArcEnergy | None:
        """None unless steady loads price the energy of pumps that have a curve."""
        is_priced = self.problem.energy and not self.problem.period
        return (
            ArcEnergy(pump_draws(self.problem, self.load_numbers, self.arcs_a_load, load_rates(self.problem)))
            if is_priced
            else None
        )

    @cached_property
    def refill_shares(self) -> Floats:
        """By tank that must be refilled, and by arc: the part of the day for which the arc's flow drains it."""
        nodes = [tank.node for tank in self.problem.tanks if tank.must_refill]
        shares = np.zeros((len(nodes) * (len(self.loads) == len(self.problem.loads)), self.arc_count))
        for row, arcs in zip(shares, self.feeds(nodes).T, strict=False):
            row[arcs] = [load.seconds_a_day / DAY_S for load in self.loads]
        return shares

    @cached_property
    def regulators(self) -> Ints:
        return np.flatnonzero(~(np.isnan(self.holds_end) & np.isnan(self.holds_start)) & ~self.is_closed)

    @cached_property
    def solved_demand(self) -> Floats:
        """The demands, with a trickle through each PRV at rest. Rounding would otherwise shut some by chance."""
        is_at_rest = np.array([load.scenario.is_at_rest for load in self.loads])[self.load_of_arc]
        trickle = PRV_TRICKLE_M3S * (is_at_rest & ~np.isnan(self.holds_end) & ~self.is_closed)
        return self.demand + sums(self.end, trickle, self.vertex_count) - sums(self.start, trickle, self.vertex_count)

    @cached_property
    def is_shut(self) -> Bools:
        """Arcs by options: where no water passes."""
        closed = (self.stop_low == 0) & (self.stop_high == 0)
        return self.pipes.is_shut_with(self.link, self.is_burst) | closed[:, None]

    @cached_property
    def is_closed(self) -> Bools:
        """The arcs that are shut under every option."""
        return np.logical_or(self.is_shut, ~self.exists).all(axis=1)

    @cached_property
    def may_stop(self) -> Bools:
        """The arcs that shut of themselves when water would run the wrong way."""
        return (self.stop_low == 0) | (self.stop_high == 0) | self.may_shut

    def is_stopped(self, flow: Floats) -> Bools:
        """Tell which arcs a check valve, a tank or a lack of lift holds shut at these flows."""
        pressed = flow * SHUT_RESISTANCE
        is_held = ((self.stop_low == 0) & (pressed < -PRESSED_M)) | ((self.stop_high == 0) & (pressed > PRESSED_M))
        return is_held | (flow < self.stall_flow)

    def by_vertex(self, by_node: ArrayLike, fill: float | bool = False) -> np.ndarray:
        """Spread values by node, or by load and node, over the vertices. A vertex that is no node gets `fill`."""
        values = np.full((len(self.loads), self.vertices_a_load), fill)
        values[:, : self.problem.network.node_count] = by_node
        return values.ravel()

    def by_link(self, by_load: np.ndarray, fill: float | bool) -> np.ndarray:
        """Spread values by load and link, and perhaps by option, over the arcs. An arc that is no link gets `fill`."""
        values = np.full((len(self.loads), self.arcs_a_load, *by_load.shape[2:]), fill)
        values[:, : by_load.shape[1]] = by_load
        return values.reshape(-1, *by_load.shape[2:])

    def at_nodes(self, by_vertex: np.ndarray) -> np.ndarray:
        """Return loads by nodes."""
        return by_vertex.reshape(len(self.loads), -1)[:, : self.problem.network.node_count]

    def at_links(self, by_arc: np.ndarray) -> np.ndarray:
        """Return loads by links, and by any further axis."""
        return by_arc.reshape(len(self.loads), -1, *by_arc.shape[1:])[:, : self.problem.network.link_count]

    def stall_flows(self, arc: Ints, option: Ints) -> Floats:
        """Return `stall_flow` for these options, of which only the model's own pump can have a constant power."""
        is_kept = self.by_arc(self.problem.options.action == Action.KEEP)[arc, option]
        return np.where(is_kept, self.stall_flow[arc], -np.inf)

    def is_open(self, flow: Floats, used: Bools) -> Bools:
        """Tell which arcs pass water at these flows, in some of the links' `used` options."""
        return (self.by_arc(used) & ~self.is_shut).any(axis=1) & ~self.is_stopped(flow)

    def dry(self, is_open: Bools) -> Bools:
        """Return the vertices that have no limits while only these arcs are open."""
        return self._connections.cut_off(is_open & self.is_link) & self._is_idle

    @cached_property
    def may_be_dry(self) -> Bools:
        """The vertices that some design, or some state of the valves and pumps, can leave dry."""
        may_be_left_out = (self.is_shut & self.exists).any(axis=1)
        return self.dry(~(may_be_left_out | self.may_stop))

    @cached_property
    def _is_idle(self) -> Bools:
        return self.by_vertex(self.problem.network.is_idle(self.at_nodes(np.clip(0, *self.demand_range))))

    @cached_property
    def _connections(self) -> Connections:
        """A junction with demand and no emitter counts as a source, since no state passes in which it is cut off."""
        network = self.problem.network
        needs_source = (np.abs(np.clip(0, *self.demand_range)) > TRICKLE_M3S) & self.by_vertex(network.emitter == 0)
        is_origin = self.by_vertex(network.is_source) | needs_source
        return Connections(self.start, self.end, is_origin)

    @cached_property
    def flow_scale(self) -> float:
        """A flow that is large for this network, by which tolerances are set."""
        supplies = (abs(most) for load in self.loads for _, most in load.supply_m3s.values())
        return float(max(sums(self.load_of_vertex, np.abs(self.demand)).max(), *supplies, 1e-4))

    @cached_property
    def nodal(self) -> NodalSystem:
        return NodalSystem(self.start, self.end, self.is_free)
