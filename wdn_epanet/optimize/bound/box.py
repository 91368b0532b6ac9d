"""A box of flows, heads and options, and the intervals that mass balance and energy imply in it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE
from wdn_epanet.hydraulics.series import series_classes
from wdn_epanet.model.arrays import Bools, Floats, Ints, minima, sums
from wdn_epanet.model.connection import reached
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, ROUNDING, ROUNDING_OF_SUMS, STATUS_FLOW_M3S
from wdn_epanet.optimize.iterate import LimitedCircuit

_OCEAN_M3S = 1e4  # more than any network carries


@dataclass(frozen=True, eq=False)
class Box:
    flow_low: Floats
    flow_high: Floats
    head_low: Floats
    head_high: Floats
    allowed: Bools  # links by options

    def drops(self, circuit: LimitedCircuit) -> tuple[Floats, Floats]:
        """Return the least and the greatest head drop along each arc."""
        start, end = circuit.start, circuit.end
        return self.head_low[start] - self.head_high[end], self.head_high[start] - self.head_low[end]

    def width(self, circuit: LimitedCircuit) -> float:
        """Return a measure of the box's size, in which each interval counts by its order of magnitude."""
        flows = 100 * (self.flow_high - self.flow_low) / circuit.flow_scale
        return float(np.log1p(flows).sum() + np.log1p(self.head_high - self.head_low).sum())

    @property
    def is_empty(self) -> bool:
        return bool((self.flow_low > self.flow_high).any() or (self.head_low > self.head_high).any())


class Intervals:
    """Narrows boxes without losing any steady state that meets the limits."""

    def __init__(self, circuit: LimitedCircuit) -> None:
        self.circuit = circuit
        self._margin = ROUNDING * circuit.flow_scale
        self.series, self._sign, self._base = series_classes(circuit)
        # Where demands vary, arcs in series differ by no known flow.
        varies = (sums(circuit.load_of_vertex, np.ptp(circuit.demand_range, axis=0)) > 0)[circuit.load_of_arc]
        self.series = np.where(varies, self.series.max() + np.cumsum(varies), self.series)
        self._to = np.r_[circuit.end, circuit.start]
        self._origin = np.r_[circuit.start, circuit.end]
        is_junction = circuit.by_vertex(~circuit.problem.network.is_source)
        self._is_outside = ~is_junction
        network = circuit.problem.network
        self._is_island = circuit.by_vertex(~reached(network, np.ones(network.link_count, dtype=bool)))
        self._drives = np.isin(circuit.kind, (LinkKind.PUMP, LinkKind.PBV, LinkKind.GPV)) & is_junction[circuit.start]
        # At rest a junction has no least pressure, but a real one.
        unreal = np.where(is_junction, circuit.artificial_head - 2 * circuit.problem.network.artificial_head_m, -np.inf)
        self._min_head = np.where(np.isfinite(circuit.min_head), circuit.min_head, unreal)
        self._max_head = np.minimum(circuit.max_head, np.where(is_junction, circuit.artificial_head, np.inf))

    def root(self) -> Box:
        """Return a box that holds every design that meets the limits."""
        circuit = self.circuit
        loads = len(self.circuit.loads)
        gain = sums(np.tile(circuit.load_of_arc, 2), self._most_gain)
        # Water that an inflow pushes against a PSV rises to its setting.
        held = np.where(self._has_inflow[circuit.load_of_arc], circuit.holds_start, np.nan).reshape(loads, -1)
        highest = np.nanmax(np.c_[circuit.fixed_head.reshape(loads, -1), held], axis=1)
        ceiling = (highest + gain)[circuit.load_of_vertex] + self._most_push()
        # A sized source is only ever raised, and a dry vertex lies between the heads around it but for pumps.
        known = np.where(circuit.is_free, self._min_head, circuit.fixed_head)
        floor = known[np.isfinite(known)].min() - gain[circuit.load_of_vertex] * circuit.may_be_dry
        is_limited = np.isfinite(self._min_head) & ~circuit.may_be_dry
        head_low = np.where(circuit.is_free, np.where(is_limited, self._min_head, floor), circuit.fixed_head)
        head_high = np.where(is_limited, np.minimum(self._max_head, ceiling), ceiling)
        head_high = np.where(circuit.is_free, head_high, circuit.fixed_head)
        # Past its stop an arc still leaks.
        leak = np.maximum(head_high.max() - head_low.min(), 0) / SHUT_RESISTANCE
        low = np.maximum(np.maximum(circuit.stop_low - leak, circuit.supply_range[0]), -_OCEAN_M3S)
        high = np.minimum(np.minimum(circuit.stop_high + leak, circuit.supply_range[1]), _OCEAN_M3S)
        return Box(low, high, head_low, head_high, circuit.problem.options.exists)

    @cached_property
    def _has_inflow(self) -> Bools:
        """By load: whether water may enter at a junction, by a negative demand or backwards through an emitter."""
        circuit = self.circuit
        outlet = self.circuit.end
        is_outlet = ~circuit.is_link & ~circuit.is_free[outlet] & (circuit.stop_low < 0)
        may_suck = is_outlet & (circuit.min_head[circuit.start] < circuit.fixed_head[outlet])
        return sums(circuit.load_of_vertex, circuit.demand_range[0] < 0) + sums(circuit.load_of_arc, may_suck) > 0

    @cached_property
    def _most_gain(self) -> Floats:
        """The most head that water can gain along each arc, and then against each arc, under any option."""
        circuit = self.circuit
        arc, option = np.nonzero(circuit.exists & ~circuit.is_pipe[:, None])
        at_rest = Curves(circuit, arc, option).open_loss(np.maximum(circuit.stall_flows(arc, option), 0))[0]
        along = circuit.most_lift[arc] - at_rest
        against = at_rest.copy()
        for at in np.flatnonzero(circuit.kind[arc] == LinkKind.GPV):
            # Its curve is carried on towards no flow, perhaps to a negative loss. At no flow, EPANET may put the loss
            # that is left there on either side.
            if shape := circuit.shapes.get(circuit.first_curve[arc[at]] + option[at]):
                losses = shape.loss(np.sort(shape.breaks[shape.breaks > 0]))[0]
                along[at] = against[at] = max(-losses.min(), losses[0])
        is_loose = ~np.isnan(circuit.loose_gain[arc])
        along[is_loose] = circuit.loose_gain[arc[is_loose]]
        against[is_loose] = along[is_loose] * (circuit.stop_low[arc[is_loose]] < 0)
        return np.maximum(np.r_[-minima(arc, -along, circuit.arc_count), -minima(arc, -against, circuit.arc_count)], 0)

    @cached_property
    def _sure_pipes(self) -> Ints:
        """The pipes that are open in every design and state."""
        circuit = self.circuit
        return np.flatnonzero(circuit.is_pipe & ~circuit.may_stop & self._is_built(circuit.problem.options.exists))

    def _is_built(self, allowed: Bools) -> Bools:
        """Tell which arcs can pass water under every option that is allowed."""
        return ~(self.circuit.is_shut & self.circuit.by_arc(allowed)).any(axis=1)

    def _distance_to_source(self, length: Floats) -> Floats:
        """Return, by vertex, the shortest way to a fixed head along pipes that are sure to be open."""
        circuit = self.circuit
        sure = self._sure_pipes
        graph = csr_array((length[sure], (circuit.start[sure], circuit.end[sure])), shape=(circuit.vertex_count,) * 2)
        return dijkstra(graph, False, np.flatnonzero(~circuit.is_free), min_only=True)

    @cached_property
    def may_be_forced_open(self) -> Bools:
        """The PRVs that EPANET may leave wide open, because an inflow behind them has no other way out."""
        circuit = self.circuit
        is_adrift = np.isinf(self._distance_to_source(np.ones(circuit.arc_count)))
        return self._has_inflow[circuit.load_of_arc] & is_adrift[circuit.start]

    def _most_push(self) -> Floats:
        """Return, by vertex, the most head that negative demands can build up above that of sources and pumps.

        Up there no link carries more than all of them together. So the head falls to a source's along any path of pipes
        that are sure to be open, and failing that along all links.
        """
        circuit = self.circuit
        inflow = sums(circuit.load_of_vertex, np.maximum(-circuit.demand_range[0], 0))
        arc, option = np.nonzero(circuit.exists & ~circuit.is_shut)
        loss = np.abs(Curves(circuit, arc, option).open_loss(inflow[circuit.load_of_arc[arc]])[0])
        most = np.maximum(-minima(arc, -loss, circuit.arc_count), 0)
        most[~np.isnan(circuit.loose_gain)] = 2 * circuit.problem.network.artificial_head_m
        along_all = (sums(circuit.load_of_arc, most) * (inflow > 0))[circuit.load_of_vertex]
        return np.minimum(along_all, self._distance_to_source(most + ROUNDING))

    def balance(self, box: Box) -> Box:
        """Narrow the flows by mass balance."""
        low, high = box.flow_low, box.flow_high
        for _ in range(8):
            width = high - low
            low, high = self._along_series(*self._at_vertices(*self._without_cycles(low, high)))
            if (low > high).any() or (width - (high - low) <= 0.01 * width + 10 * self._margin).all():
                break
        return replace(box, flow_low=low, flow_high=high)

    def _without_cycles(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Water runs downhill, so no link carries more than all that is drawn, stored or driven round by pumps."""
        circuit = self.circuit
        forward = np.maximum(high, 0)
        backward = np.maximum(-low, 0)
        counts = circuit.is_link | circuit.is_free[circuit.start] & ~circuit.is_free[circuit.end]
        sunk = forward * (self._is_outside[circuit.end] | self._drives)
        sunk = (sunk + backward * (self._is_outside[circuit.start] | self._drives)) * counts
        most = sums(circuit.load_of_arc, sunk) + sums(circuit.load_of_vertex, np.maximum(circuit.demand_range[1], 0))
        most = np.where(circuit.is_link, most[circuit.load_of_arc] * (1 + ROUNDING) + self._margin, np.inf)
        return np.maximum(low, -most), np.minimum(high, most)

    def _at_vertices(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        circuit = self.circuit
        start = self.circuit.start
        end = self.circuit.end
        count = self.circuit.vertex_count
        least_out = sums(start, low, count) - sums(end, high, count) + circuit.demand_range[0]
        most_out = sums(start, high, count) - sums(end, low, count) + circuit.demand_range[1]
        # A sum is only as exact as its largest term, which may dwarf every real flow.
        size = np.maximum(np.abs(low), np.abs(high))
        margin = self._margin + ROUNDING_OF_SUMS * (sums(start, size, count) + sums(end, size, count))
        more_out = np.where(circuit.is_free, margin - least_out, np.inf)
        less_out = np.where(circuit.is_free, margin + most_out, np.inf)
        fall = np.minimum(less_out[start], more_out[end])
        rise = np.minimum(more_out[start], less_out[end])
        return np.maximum(low, high - fall), np.minimum(high, low + rise)

    def _along_series(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Arcs in series differ by known flows, and share one free flow; that of class 0 is zero."""
        ends = (low - self._base) * self._sign, (high - self._base) * self._sign
        least, most = np.full(self.series.max() + 1, -np.inf), np.full(self.series.max() + 1, np.inf)
        least[0] = most[0] = 0
        np.maximum.at(least, self.series, np.minimum(*ends))
        np.minimum.at(most, self.series, np.maximum(*ends))
        least = (least - ROUNDING_OF_SUMS * np.abs(least))[self.series] - self._margin
        most = (most + ROUNDING_OF_SUMS * np.abs(most))[self.series] + self._margin
        forward = self._sign > 0
        least, most = np.where(forward, least, -most), np.where(forward, most, -least)
        return np.maximum(low, self._base + least), np.minimum(high, self._base + most)

    def spread_heads(self, box: Box, least_loss: Floats, most_loss: Floats) -> Box:
        """Narrow the heads by the losses that each arc can have."""
        circuit = self.circuit
        low, high = self._held_heads(box)
        least_loss, most_loss = least_loss - ROUNDING, most_loss + ROUNDING
        to = self._to
        origin = self._origin
        most_rise = np.r_[-least_loss, most_loss]
        least_rise = np.r_[-most_loss, least_loss]
        high = self._fed_heads(box, high, most_rise)
        for _ in range(circuit.vertices_a_load):
            width = high - low
            np.minimum.at(high, to, high[origin] + most_rise)
            np.maximum.at(low, to, low[origin] + least_rise)
            if (low > high).any() or (width - (high - low) <= 1e-3 * width + 1e-6).all():
                break
        return replace(box, head_low=low, head_high=high)

    def _held_heads(self, box: Box) -> tuple[Floats, Floats]:
        """Return the box's heads, narrowed by the limits and the valves' settings that are now sure to hold."""
        circuit = self.circuit
        low = box.head_low.copy()
        high = box.head_high.copy()
        if not (len(circuit.regulators) or circuit.may_be_dry.any()):
            return low, high
        leak = np.abs(box.drops(circuit)).max(axis=0) / SHUT_RESISTANCE + STATUS_FLOW_M3S
        runs = (box.flow_low > np.maximum(leak, circuit.stall_flow)) | (box.flow_high < -leak)
        is_wet = circuit.may_be_dry & ~circuit.dry(runs | (self._is_built(box.allowed) & ~circuit.may_stop))
        low[is_wet], high[is_wet] = np.maximum(low, circuit.min_head)[is_wet], np.minimum(high, self._max_head)[is_wet]
        running = circuit.regulators[runs[circuit.regulators]]
        reducing = running[~self.may_be_forced_open[running]]
        np.fmin.at(high, circuit.end[reducing], circuit.holds_end[reducing] + HEAD_TOLERANCE_M)
        np.fmax.at(low, circuit.start[running], circuit.holds_start[running] - HEAD_TOLERANCE_M)
        return low, high

    def _fed_heads(self, box: Box, high: Floats, most_rise: Floats) -> Floats:
        """Water reaches each vertex along some path from a source, and only pumps and their like raise its head."""
        may_run = np.r_[box.flow_high >= -self._margin, box.flow_low <= self._margin]
        rise = np.minimum(most_rise, self._most_gain + ROUNDING)[may_run]
        to = self._to[may_run]
        origin = self._origin[may_run]
        fed = np.where(self.circuit.is_free & (self.circuit.demand_range[0] >= 0) & ~self._is_island, -np.inf, high)
        for _ in range(self.circuit.vertices_a_load):
            before = fed.copy()
            np.maximum.at(fed, to, np.minimum(before[origin] + rise, high[to]))
            if (fed <= before + 3 * ROUNDING).all():
                break
        return np.minimum(high, fed + 1e-6)
