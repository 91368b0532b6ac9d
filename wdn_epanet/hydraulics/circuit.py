"""Several loads of a problem laid side by side as one network of vertices and arcs.

Each load has a vertex for each node and an arc for each link, in the network's order. After those come an arc to a
fixed vertex for each emitter, and a feed arc from a fixed vertex for each source whose supply or height is constrained
or decided. Everything that solves hydraulics or bounds a cost works on this one form.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE, PowerLaw, Shape, pump_curve, valve_curve
from wdn_epanet.hydraulics.nodal import NodalSystem
from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.connection import Connections
from wdn_epanet.model.design import Design
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.problem import Action, Load, Problem
from wdn_epanet.model.tolerances import TRICKLE_M3S, artificial_head_m, is_idle, stall_flow_m3s

_PRESSED_M = 0.01  # an arc that less head holds against its stop may be open in EPANET


class Circuit:
    """Arrays by vertex, by arc and by lift. A lift is a decision: a sized pump's in one load, or a tank's raise."""

    def __init__(self, problem: Problem, loads: Sequence[int] | None = None) -> None:
        self.problem = problem
        self.load_numbers = tuple(range(len(problem.loads)) if loads is None else loads)
        self.loads = [problem.loads[number] for number in self.load_numbers]
        self.pipes = pipe_table(problem.network, problem.options)
        self._emitters = np.flatnonzero(problem.network.emitter > 0)
        fed = {tank.node for tank in problem.tanks}.union(*(load.supply_m3s for load in self.loads))
        self._fed = np.array(sorted(fed), dtype=int)
        self._lay_vertices()
        self._lay_arcs()
        self._lay_lifts()
        for place, load in enumerate(self.loads):
            self._set_links(place * self.arcs_a_load, load)
            self._set_equipment(place * self.arcs_a_load, load)
            self._set_outlets_and_feeds(place * self.arcs_a_load, load)

    def _lay_vertices(self) -> None:
        network, extra = self.problem.network, len(self._emitters) + len(self._fed)
        self.vertices_a_load = network.node_count + extra

        def stacked(by_load: list[Floats], fill: float) -> Floats:
            return np.concatenate([part for values in by_load for part in (values, np.full(extra, fill))])

        self.demand = stacked([load.conditions.demand_m3s for load in self.loads], 0)
        self.fixed_head = stacked([load.conditions.source_head_m for load in self.loads], np.nan)
        heads = self.fixed_head.reshape(len(self.loads), -1)
        outlets = network.node_count + np.arange(len(self._emitters))
        heads[:, outlets] = network.elevation_m[self._emitters]
        heads[:, network.node_count + len(outlets) :] = heads[:, self._fed]
        heads[:, self._fed] = np.nan
        self.is_free = np.isnan(self.fixed_head)
        self.min_head = stacked([load.bounds.min_head_m for load in self.loads], -np.inf)
        self.max_head = stacked([load.bounds.max_head_m for load in self.loads], np.inf)
        self.artificial_head = stacked([network.elevation_m + artificial_head_m(network)] * len(self.loads), np.inf)
        self.vertex_count = len(self.demand)
        self.load_of_vertex = np.arange(self.vertex_count) // self.vertices_a_load

    def _lay_arcs(self) -> None:
        network, count = self.problem.network, len(self.loads)
        outlets, feeders = np.split(np.arange(network.node_count, self.vertices_a_load), [len(self._emitters)])
        start, end = np.r_[network.start, self._emitters, feeders], np.r_[network.end, outlets, self._fed]
        self.arcs_a_load = len(start)
        self.arc_count = arcs = count * len(start)
        self.load_of_arc = np.arange(arcs) // len(start)
        self.start, self.end = (np.tile(at, count) + self.load_of_arc * self.vertices_a_load for at in (start, end))
        # Emitters and feeds are no link: they point one past the last.
        self.link = np.minimum(np.arange(arcs) % len(start), network.link_count)
        self.is_link = self.link < network.link_count
        self.kind = np.r_[network.link_kind, -1][self.link]
        self.is_pipe = self.kind == LinkKind.PIPE
        self.is_burst = np.zeros(arcs, dtype=bool)
        # Past a stop an arc closes, and so does a pump of constant power under its `stall_flow`.
        # Past a supply range, or open and under `min_flow`, the design fails.
        self.stall_flow = np.full(arcs, -np.inf)
        self.stop_low, self.stop_high = np.full(arcs, -np.inf), np.full(arcs, np.inf)
        self.supply_low, self.supply_high = np.full(arcs, -np.inf), np.full(arcs, np.inf)
        self.min_flow = np.array([load.bounds.min_flow_m3s for load in self.loads])[self.load_of_arc] * self.is_pipe
        self.offset, self.coefficient, self.exponent = np.zeros(arcs), np.zeros(arcs), np.full(arcs, 2.0)
        self.shapes: dict[int, Shape] = {}
        self.holds_end, self.holds_start = np.full(arcs, np.nan), np.full(arcs, np.nan)  # a PRV's head, a PSV's head

    def _lay_lifts(self) -> None:
        pumps, tanks, count = self.problem.pumps, self.problem.tanks, len(self.loads)
        first_arc = np.arange(count)[:, None] * self.arcs_a_load
        self.pump_arcs = first_arc + np.array([pump.link for pump in pumps], dtype=int)
        tank_arcs = first_arc + self._feed_place([tank.node for tank in tanks])
        self.lift_of_arc = np.full(self.arc_count, -1)
        self.lift_of_arc[self.pump_arcs.ravel()] = np.arange(self.pump_arcs.size)
        self.lift_of_arc[tank_arcs] = self.pump_arcs.size + np.arange(len(tanks))
        self.lifted = np.flatnonzero(self.lift_of_arc >= 0)
        self.max_lift = np.array([pump.max_lift_m for pump in pumps] * count + [tank.max_raise_m for tank in tanks])
        self.lift_cost = np.array([0.0] * self.pump_arcs.size + [tank.cost_per_m for tank in tanks])
        self.capital_cost = np.array([pump.capital_cost for pump in pumps])
        self.duty_cost, self.draw_cost = np.zeros(self.arc_count), np.zeros(self.arc_count)
        for pump, arcs in zip(pumps, self.pump_arcs.T, strict=True):
            self.duty_cost[arcs] = pump.running_cost[list(self.load_numbers)]
        self.fixed_cost = 0.0
        for tank, arcs in zip(tanks, tank_arcs.T, strict=True):
            if tank.sizes_volume:
                self.draw_cost[arcs] = [tank.cost_per_m3 * load.seconds_a_day for load in self.loads]
                self.fixed_cost += tank.cost_per_m3 * tank.reserve_m3

    def _feed_place(self, nodes: list[int]) -> Ints:
        return self.arcs_a_load - len(self._fed) + np.searchsorted(self._fed, nodes)

    def _set_links(self, first: int, load: Load) -> None:
        network, conditions = self.problem.network, load.conditions
        links = slice(first, first + network.link_count)
        self.is_burst[links][list(load.scenario.closed)] = True
        is_pump = network.link_kind == LinkKind.PUMP
        self.stop_low[links][(conditions.direction > 0) | is_pump | ~conditions.is_open] = 0
        self.stop_high[links][(conditions.direction < 0) | ~conditions.is_open] = 0

    def _set_equipment(self, first: int, load: Load) -> None:
        network, conditions = self.problem.network, load.conditions
        for link in np.flatnonzero(~network.is_pipe & conditions.is_open).tolist():
            arc, kind, setting = first + link, network.link_kind[link], conditions.setting[link]
            if self.lift_of_arc[arc] >= 0:
                continue
            if kind != LinkKind.PUMP:
                self._set_curve(arc, valve_curve(network, link, setting))
                self._set_regulation(arc, link, setting)
            elif setting > 0:
                self._set_pump(arc, link, setting)
            else:
                self.stop_high[arc] = 0

    def _set_pump(self, arc: int, link: int, speed: float) -> None:
        network = self.problem.network
        self._set_curve(arc, pump_curve(network, link, speed))
        if link in network.power_m4s:
            self.stall_flow[arc] = stall_flow_m3s(network, link, speed)
        elif len(network.curves[link]) > 1:
            # Short of its curve's first point EPANET opens and shuts a pump at every trial, and never converges.
            self.min_flow[arc] = network.curves[link][0, 0] * speed

    def _set_regulation(self, arc: int, link: int, setting: float) -> None:
        network = self.problem.network
        kind = None if np.isnan(setting) else network.link_kind[link]
        if kind == LinkKind.FCV:
            self.stop_high[arc] = min(self.stop_high[arc], setting)
        elif kind == LinkKind.PRV:
            self.stop_low[arc], self.holds_end[arc] = 0, network.elevation_m[network.end[link]] + setting
        elif kind == LinkKind.PSV:
            self.stop_low[arc], self.holds_start[arc] = 0, network.elevation_m[network.start[link]] + setting

    def _set_curve(self, arc: int, curve: PowerLaw | Shape) -> None:
        if isinstance(curve, PowerLaw):
            self.offset[arc], self.coefficient[arc], self.exponent[arc] = (
                curve.offset,
                curve.coefficient,
                curve.exponent,
            )
        else:
            self.shapes[arc] = curve

    def _set_outlets_and_feeds(self, first: int, load: Load) -> None:
        network = self.problem.network
        outlets = first + network.link_count + np.arange(len(self._emitters))
        self.exponent[outlets] = 1 / network.emitter_exponent
        self.coefficient[outlets] = network.emitter[self._emitters] ** -self.exponent[outlets]
        self.stop_low[outlets] = -np.inf if network.emitter_backflow else 0
        for node, supply in load.supply_m3s.items():
            feed = first + self._feed_place([node])
            self.supply_low[feed], self.supply_high[feed] = supply

    def by_arc(self, by_option: Floats | Bools) -> Floats:
        """Spread links-by-options shares or flags over the arcs. An arc that is no link takes its first option."""
        return np.vstack([by_option, np.arange(by_option.shape[1]) == 0])[self.link]

    def leaving(self, by_arc: Floats) -> Floats:
        """Return, at each vertex, the sum over arcs that leave it less the sum over arcs that enter."""
        return sums(self.start, by_arc, self.vertex_count) - sums(self.end, by_arc, self.vertex_count)

    def arc_lift(self, lift: Floats) -> Floats:
        return np.append(lift, 0.0)[self.lift_of_arc]

    def lifts_of(self, design: Design) -> Floats:
        return np.r_[design.lift_m[list(self.load_numbers)].ravel(), design.raise_m]

    def cost(self, shares: Floats, lift: Floats, flow: Floats) -> float:
        """Return the cost of a design, with the running costs of this circuit's loads."""
        cost = np.vdot(shares, self.problem.options.cost) + self.fixed_cost
        if len(lift):
            forward = np.maximum(flow, 0)
            duty = forward * self.arc_lift(lift)
            cost += self.lift_cost @ lift + self.duty_cost @ duty + self.draw_cost @ forward
            cost += self.capital_cost @ duty[self.pump_arcs].max(axis=0)
        return float(cost)

    @cached_property
    def regulators(self) -> Ints:
        return np.flatnonzero(~(np.isnan(self.holds_end) & np.isnan(self.holds_start)) & ~self.is_shut[:, 0])

    @cached_property
    def is_shut(self) -> Bools:
        """Arcs by options: where no water passes."""
        closed = (self.stop_low == 0) & (self.stop_high == 0)
        burst = self.is_burst[:, None] & ~self.pipes.is_twin[self.link]
        return self.pipes.is_shut[self.link] | closed[:, None] | burst

    @cached_property
    def capacity(self) -> Floats:
        """Arcs by options: the most flow that the limits on velocity and gradient allow."""
        limits = np.array([(load.bounds.max_velocity_ms, load.bounds.max_gradient) for load in self.loads])
        velocity, gradient = limits[self.load_of_arc].T
        capacity = np.full(self.is_shut.shape, np.inf)
        arc, option = np.nonzero((self.is_pipe & (np.minimum(velocity, gradient) < np.inf))[:, None] & ~self.is_shut)
        capacity[arc, option] = self.pipes.capacity_m3s(
            self.link[arc], option, self.is_burst[arc], velocity[arc], gradient[arc]
        )
        return capacity

    @cached_property
    def has_capacity(self) -> Bools:
        """The arcs whose flow a limit on velocity or gradient caps, under some option."""
        return np.isfinite(self.capacity.min(axis=1))

    @cached_property
    def least_flow(self) -> Floats:
        """Arcs by options: the least flow, either way, that an arc must carry unless it is stopped."""
        applies = self.by_arc(self.problem.options.action == Action.REPLACE).astype(bool) | ~self.is_pipe[:, None]
        return (applies & ~self.is_shut) * self.min_flow[:, None]

    @cached_property
    def may_stop(self) -> Bools:
        """The arcs that shut of themselves when water would run the wrong way."""
        return (self.stop_low == 0) | (self.stop_high == 0)

    def is_stopped(self, flow: Floats) -> Bools:
        """Tell which arcs a check valve, a tank or a lack of lift holds shut at these flows."""
        pressed = flow * SHUT_RESISTANCE
        is_held = ((self.stop_low == 0) & (pressed < -_PRESSED_M)) | ((self.stop_high == 0) & (pressed > _PRESSED_M))
        return is_held | (flow < self.stall_flow)

    def least_flow_at(self, flow: Floats) -> Floats:
        """Return `least_flow`, but none for the arcs that are stopped at these flows."""
        return self.least_flow * ~self.is_stopped(flow)[:, None] if self.min_flow.any() else self.least_flow

    def by_vertex(self, by_node: Bools) -> Bools:
        """Spread flags by node, or by load and node, over the vertices. A vertex that is no node gets False."""
        flags = np.zeros((len(self.loads), self.vertices_a_load), dtype=bool)
        flags[:, : self.problem.network.node_count] = by_node
        return flags.ravel()

    def dry(self, is_open: Bools) -> Bools:
        """Return the vertices that have no limits while only these arcs are open."""
        return self._connections.cut_off(is_open & self.is_link) & self._is_idle

    @cached_property
    def may_be_dry(self) -> Bools:
        """The vertices that some design, or some state of the valves and pumps, can leave dry."""
        may_be_left_out = (self.is_shut & (self.by_arc(self.problem.options.exists) > 0)).any(axis=1)
        return self.dry(~(may_be_left_out | self.may_stop))

    def head_limits(self, flow: Floats, used: Bools) -> tuple[Floats, Floats]:
        """Return the least and the most head at each vertex, with these flows in the links' `used` options."""
        if not self.may_be_dry.any():
            return self.min_head, self.max_head
        is_dry = self.dry(((self.by_arc(used) > 0) & ~self.is_shut).any(axis=1) & ~self.is_stopped(flow))
        return np.where(is_dry, -np.inf, self.min_head), np.where(is_dry, np.inf, self.max_head)

    @cached_property
    def _is_idle(self) -> Bools:
        demands = np.array([load.conditions.demand_m3s for load in self.loads])
        return self.by_vertex(is_idle(self.problem.network, demands))

    @cached_property
    def _connections(self) -> Connections:
        """A junction with demand and no emitter counts as a source, since no state passes in which it is cut off."""
        network = self.problem.network
        needs_source = (np.abs(self.demand) > TRICKLE_M3S) & self.by_vertex(network.emitter == 0)
        is_origin = self.by_vertex(network.is_source) | needs_source
        return Connections(self.start, self.end, is_origin)

    @cached_property
    def flow_scale(self) -> float:
        """A flow that is large for this network, by which tolerances are set."""
        supplies = np.abs(self.supply_high[np.isfinite(self.supply_high)])
        return float(max(sums(self.load_of_vertex, np.abs(self.demand)).max(), supplies.max(initial=0), 1e-4))

    @cached_property
    def nodal(self) -> NodalSystem:
        return NodalSystem(self.start, self.end, self.is_free)
