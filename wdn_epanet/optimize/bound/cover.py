"""Covers each arc's curves in a box with cells, and refines them."""

from dataclasses import replace
from functools import reduce

import numpy as np

from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.hydraulics.equipment import JUMP_WIDTH_M3S, SHUT_RESISTANCE
from wdn_epanet.hydraulics.pipes import PipeCurves
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Law, LinkKind
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, RELATIVE_TOLERANCE, ROUNDING
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.bound.cells import CURVED, MIXED, STRAIGHT, Cells
from wdn_epanet.optimize.iterate import LimitedCircuit


class Cover:
    def __init__(self, circuit: LimitedCircuit) -> None:
        self.circuit = circuit
        self._mixable = circuit.by_arc(circuit.problem.mixable) & ~circuit.is_shut & circuit.is_pipe[:, None]
        self._clips = self._mixable.size * self._mixable.shape[1] <= tuning.MOST_VALUES
        self._pairs = self._useful_pairs() if self._clips else (np.zeros(0, dtype=int),) * 3
        is_loose = ~np.isnan(circuit.loose_gain)
        self._loose = np.nonzero(is_loose[:, None] & circuit.exists & ~circuit.is_shut)
        is_equipment = ~circuit.is_pipe & (circuit.lift_of_arc < 0) & ~is_loose
        self._equipment = arc, option = np.nonzero(is_equipment[:, None] & circuit.exists & ~circuit.is_shut)
        self._lifted = circuit.lifted[~circuit.is_closed[circuit.lifted]]
        has_stop = np.isfinite(circuit.stop_low) | np.isfinite(circuit.stop_high) | circuit.may_shut
        self._has_stops = circuit.is_shut | has_stop[:, None]
        # Once these are shut, which way the head presses does not say whether they open.
        self._holds_any_head = np.isin(circuit.kind, (LinkKind.PBV, LinkKind.GPV)) | (circuit.stall_flow > 0)
        self._holds_any_head[circuit.regulators] = self._holds_any_head[circuit.lifted] = True
        least = circuit.least_flow[arc, option] * (1 - RELATIVE_TOLERANCE)
        self._least_running = np.maximum(np.where(least > 0, least, -np.inf), circuit.stall_flows(arc, option))

    def _useful_pairs(self) -> tuple[Ints, Ints, Ints]:
        """Return arcs, and pairs of their sizes, such that some cheapest design mixes no other two.

        Under a power law a pair is of no use if a size between them is no dearer than their mix of equal resistance.
        That size must be rated as high, so each class is taken with those above it.
        """
        options = self.circuit.problem.options
        rating_m = options.rating_m[np.minimum(self.circuit.link, len(options.leader) - 1)]
        classes = [self._mixable & (rating_m >= least_m) for least_m in (0, *options.ratings_m[1:], np.inf)]
        by_class = map(self._undominated_pairs, classes if len(options.ratings_m) else classes[:1])
        arc, narrow, wide = np.nonzero(reduce(np.logical_or, by_class))
        return arc, narrow, wide

    def _undominated_pairs(self, mixable: Bools) -> Bools:
        circuit = self.circuit
        link = np.minimum(circuit.link, circuit.problem.network.link_count - 1)
        resistance = circuit.pipes.resistance[link]
        cost = circuit.problem.options.cost[link]
        pairs = mixable[:, :, None] & mixable[:, None, :] & np.triu(np.ones((mixable.shape[1],) * 2, dtype=bool), 1)
        eased = resistance[:, :, None] - resistance[:, None, :]
        is_ordered = circuit.pipes.is_power_law[link] & ((eased > 0) | ~pairs).all(axis=(1, 2))
        rate = np.where(pairs, (cost[:, None, :] - cost[:, :, None]) / np.where(eased > 0, eased, 1), np.inf)
        return pairs & ((rate <= np.minimum.accumulate(rate, axis=2)) | ~is_ordered[:, None, None])

    def cells(self, box: Box) -> Cells:
        circuit = self.circuit
        allowed = circuit.by_arc(box.allowed)
        least_drop, most_drop = box.drops(circuit)
        least_drop, most_drop = least_drop - ROUNDING, most_drop + ROUNDING
        # Both directions at once, as magnitudes: row 0 is forward, row 1 backward.
        low, high = np.maximum(box.flow_low, circuit.stop_low), np.minimum(box.flow_high, circuit.stop_high)
        running = replace(box, flow_low=low, flow_high=high)
        flows = np.array([[low, -high], [high, -low]])
        drops = np.array([[least_drop, -most_drop], [most_drop, -least_drop]])
        parts = self._pipe_cells(allowed, flows, drops)
        if len(self._equipment[0]):
            parts += self._equipment_cells(running, allowed, least_drop, most_drop)
        if len(self._lifted):
            parts += self._lift_cells(running, least_drop, most_drop)
        if len(self._loose[0]):
            parts += self._loose_cells(running, allowed, least_drop, most_drop)
        if (allowed & self._has_stops).any():
            parts += self._stop_cells(box, allowed, least_drop, most_drop)
        return Cells.joined(parts)

    def _pipes(self, arc: Ints, option: Ints) -> PipeCurves:
        return self.circuit.pipes.select(self.circuit.link[arc], option, self.circuit.is_burst[arc])

    def _pipe_cells(self, allowed: Bools, flows: Floats, drops: Floats) -> list[Cells]:
        circuit = self.circuit
        possible = (flows[1] >= 0) & (drops[1] > 0) & circuit.is_pipe
        side, arc, option = np.nonzero(possible[:, :, None] & allowed & ~circuit.is_shut)
        pipes = self._pipes(arc, option)
        mixable = self._mixable[arc, option]
        reach = pipes.flow(drops[1, side, arc])
        low = np.maximum(flows[0, side, arc], circuit.least_flow[arc, option])
        if (drops[0] > 0).any():  # a size that loses too little may still be part of a mix
            low = np.maximum(low, pipes.flow(drops[0, side, arc]) * (~mixable & (drops[0, side, arc] > 0)))
        high = np.minimum(flows[1, side, arc], circuit.capacity[arc, option] * (1 + ROUNDING))
        limits = np.full((3, 2, *allowed.shape), np.nan)
        limits[:, side, arc, option] = low, high, reach
        high = np.minimum(high, reach if self._clips else np.where(mixable, np.inf, reach))
        middle = (2 * low + high) / 3
        if circuit.pipes.new.law is Law.DARCY_WEISBACH:
            turbulent = pipes.flow(pipes.barrels.transition_m()[1]) * (1 + 1e-6)
            middle = np.where((low < turbulent) & (turbulent < high), turbulent, middle)
        first = np.flatnonzero(low <= high)
        second = np.flatnonzero(high - low > 1e-6 * high)
        middle[high - low <= 1e-6 * high] = high[high - low <= 1e-6 * high]
        both = np.r_[first, second]
        sign = 1 - 2 * side[np.r_[first, second]]
        ends = np.r_[low[first], middle[second]] * sign, np.r_[middle[first], high[second]] * sign
        curved = self._curved(arc[both], option[both], np.minimum(*ends), np.maximum(*ends))
        return [curved, self._mixed_cells(limits, drops[1])] if len(self._pairs[0]) else [curved]

    def _mixed_cells(self, limits: Floats, most_drop: Floats) -> Cells:
        """`limits` has each option's least flow, most flow and the flow that uses the whole drop, by side and arc."""
        arc, one, other = self._pairs
        low, high, reach = limits[:, :, arc, one]
        _, other_high, other_reach = limits[:, :, arc, other]
        low = np.maximum(low, np.minimum(reach, other_reach))
        high = np.minimum(np.minimum(high, other_high), np.maximum(reach, other_reach))
        side, pair = np.nonzero((low <= high) & (np.abs(reach - other_reach) > ROUNDING * reach))
        is_narrow = (reach < other_reach)[side, pair]
        sign = 1 - 2 * side
        arc = arc[pair]
        one = one[pair]
        other = other[pair]
        ends = (low[side, pair] * sign, high[side, pair] * sign)
        wide = np.where(is_narrow, other, one)
        narrow = np.where(is_narrow, one, other)
        return self._mixed(arc, wide, narrow, np.minimum(*ends), np.maximum(*ends), most_drop[side, arc] * sign)

    def _curved(self, arc: Ints, option: Ints, low: Floats, high: Floats) -> Cells:
        curves = Curves(self.circuit, arc, option)
        loss_low, slope_low = curves.open_loss(low)
        loss_high, slope_high = curves.open_loss(high)
        sizes = np.abs(loss_low), np.abs(loss_high)
        is_smooth = curves.pipes.is_convex(np.minimum(*sizes), np.maximum(*sizes)) | ~self.circuit.is_pipe[arc]
        bend = (high - low) * (slope_high - slope_low) * is_smooth
        slop = (loss_high - loss_low) * ~is_smooth
        return Cells.of((arc, option, option, CURVED, 0), (low, high, loss_low, loss_high, 0.0, 0.0, bend, slop))

    def _mixed(self, arc: Ints, wide: Ints, narrow: Ints, low: Floats, high: Floats, loss: Floats) -> Cells:
        """The narrow share x falls as |q| rises, at the rate (x L'narrow + (1 - x) L'wide) / (Lnarrow - Lwide)."""
        thin = self._pipes(arc, narrow)
        thick = self._pipes(arc, wide)
        slow = np.minimum(np.abs(low), np.abs(high))
        fast = np.maximum(np.abs(low), np.abs(high))
        thin_slow, thin_slope_slow = thin.loss(slow)
        thin_fast, thin_slope_fast = thin.loss(fast)
        thick_slow, thick_slope_slow = thick.loss(slow)
        thick_fast, thick_slope_fast = thick.loss(fast)
        most = np.clip((np.abs(loss) - thick_slow) / (thin_slow - thick_slow + 1e-300), 0, 1)
        least = np.clip((np.abs(loss) - thick_fast) / (thin_fast - thick_fast + 1e-300), 0, 1)
        fastest = thick_slope_fast + np.maximum(*(x * (thin_slope_fast - thick_slope_fast) for x in (most, least)))
        slowest = thick_slope_slow + np.minimum(*(x * (thin_slope_slow - thick_slope_slow) for x in (most, least)))
        rates = fastest / np.maximum(thin_slow - thick_fast, 1e-100) - slowest / (thin_fast - thick_slow + 1e-300)
        bend = (fast - slow) * rates
        is_convex = self.circuit.pipes.is_power_law[self.circuit.link[arc]]
        # Under a power law x is convex, and its slopes at the ends are in the ratio (fast / slow)^(n + 1).
        bend = np.where(is_convex, (most - least) * ((fast / slow) ** 3 - 1), bend)
        both_convex = thin.is_convex(thin_slow, thin_fast) & thick.is_convex(thick_slow, thick_fast)
        is_smooth = is_convex | (both_convex & (bend < 4 * (most - least)))
        shares = np.where(loss > 0, most, least), np.where(loss > 0, least, most)
        errors = np.where(is_smooth, bend, 0), (most - least) * ~is_smooth
        return Cells.of((arc, wide, narrow, MIXED, is_convex), (low, high, loss, loss, *shares, *errors))

    def _equipment_cells(self, box: Box, allowed: Bools, least_drop: Floats, most_drop: Floats) -> list[Cells]:
        """Return the curves of pumps, valves and emitters in short pieces, and the lines of valves that throttle."""
        circuit = self.circuit
        arc, option = self._equipment
        low, high = np.maximum(box.flow_low[arc], self._least_running), box.flow_high[arc]
        may_run = (low <= high) & allowed[arc, option]
        arc = arc[may_run]
        option = option[may_run]
        low = low[may_run]
        high = high[may_run]
        owner, first, second = self._pieces(circuit.first_curve[arc] + option, low, high)
        cells = self._curved(arc[owner], option[owner], first, second)
        # A regulator adds any loss to that of its open curve, unless it cannot reach its setting.
        is_below = box.head_high[circuit.end] < circuit.holds_end - HEAD_TOLERANCE_M
        is_above = box.head_low[circuit.start] > circuit.holds_start + HEAD_TOLERANCE_M
        throttles = np.isin(arc, circuit.regulators) & ~(is_below | is_above)[arc]
        loses_enough = (cells.loss.max(axis=0) >= least_drop[cells.arc]) | throttles[owner]
        throttling = _straight(arc, option, low, high, most_drop[arc], most_drop[arc]).where(throttles)
        running = cells.where((cells.loss.min(axis=0) <= most_drop[cells.arc]) & loses_enough)
        may_idle = (circuit.kind[arc] == LinkKind.GPV) & (low <= JUMP_WIDTH_M3S) & (high >= -JUMP_WIDTH_M3S)
        return [running, throttling, *self._idle_cells(arc[may_idle], option[may_idle], least_drop, most_drop)]

    def _idle_cells(self, arc: Ints, option: Ints, least_drop: Floats, most_drop: Floats) -> list[Cells]:
        """Where a GPV's curve has a loss at no flow, EPANET may leave that across an idle valve, either way."""
        if not len(arc):
            return []
        jump = np.abs(Curves(self.circuit, arc, option).open_loss(np.full(len(arc), JUMP_WIDTH_M3S))[0])
        least, most = np.maximum(least_drop[arc], -jump), np.minimum(most_drop[arc], jump)
        return [_straight(arc, option, 0 * jump, 0 * jump, least, most).where(least <= most)]

    def _pieces(self, curve: Ints, low: Floats, high: Floats) -> tuple[Ints, Floats, Floats]:
        """Cut each range of flows evenly, at zero and at its curve's breaks. Return each piece's range and two ends."""
        shapes = self.circuit.shapes
        edges = np.sort(np.c_[np.linspace(low, high, 9, axis=1), np.clip(0, low, high)])
        plain = np.flatnonzero(~np.isin(curve, list(shapes)))
        pieces = [(np.repeat(plain, 9), edges[plain, :-1].ravel(), edges[plain, 1:].ravel())]
        for at in np.setdiff1d(np.arange(len(curve)), plain):
            own = np.sort(np.r_[edges[at], np.clip(shapes[curve[at]].breaks, low[at], high[at])])
            pieces.append((np.full(len(own) - 1, at), own[:-1], own[1:]))
        owner, first, second = map(np.concatenate, zip(*pieces, strict=True))
        return owner, first, second

    def _lift_cells(self, box: Box, least_drop: Floats, most_drop: Floats) -> list[Cells]:
        """Flow times lift is linear in each, so the lowest and the highest lift span all others."""
        arcs = self._lifted
        least = np.maximum(least_drop[arcs], -self.circuit.most_lift[arcs])
        most = np.minimum(most_drop[arcs], 0)
        low, high = box.flow_low[arcs], box.flow_high[arcs]
        zero = np.clip(0, low, high)
        spans = ((low, zero), (zero, high))
        is_possible = (least <= most) & (low <= high)
        return [_straight(arcs, 0, a, b, loss, loss).where(is_possible) for a, b in spans for loss in (least, most)]

    def _loose_cells(self, box: Box, allowed: Bools, least_drop: Floats, most_drop: Floats) -> list[Cells]:
        """A link whose setting is not known gives up to some head to the water that it passes, or takes any.

        Its energy is priced on the lift, so the lines of no loss are needed as well as the outer ones.
        """
        arc, option = (each[allowed[self._loose]] for each in self._loose)
        low = box.flow_low[arc]
        high = box.flow_high[arc]
        gain = self.circuit.loose_gain[arc]
        parts = []
        forward = np.maximum(low, 0), high, np.maximum(least_drop[arc], -gain), most_drop[arc]
        backward = low, np.minimum(high, 0), least_drop[arc], np.minimum(most_drop[arc], gain)
        for first, last, least, most in (forward, backward):
            is_possible = (first <= last) & (least <= most)
            for loss in (least, np.clip(0, least, most), most):
                parts.append(_straight(arc, option, first, last, loss, loss).where(is_possible))
        return parts

    def _stop_cells(self, box: Box, allowed: Bools, least_drop: Floats, most_drop: Floats) -> list[Cells]:
        """At a stop an arc holds back any head that presses on it, and `min_flow` does not apply."""
        circuit = self.circuit
        arc, option = np.nonzero(allowed & self._has_stops)
        curves = Curves(circuit, arc, option)
        least = least_drop[arc]
        most = most_drop[arc]
        is_shut = curves.stop_low == curves.stop_high
        holds_any = is_shut | self._holds_any_head[arc]
        shutoff = curves.open_loss(np.zeros(len(arc)))[0]
        # EPANET 2.2 lets an FCV pass its setting at any drop above zero, even less than its minor loss.
        stops = (
            (curves.stop_low, least, np.where(holds_any, most, np.minimum(most, shutoff))),
            (np.where(circuit.may_shut[arc] & ~is_shut, 0, np.inf), least, most),
            (np.where(is_shut, np.inf, curves.stop_high), np.where(holds_any, least, np.maximum(least, 0)), most),
        )
        parts = []
        for stop, first, last in stops:
            at = np.isfinite(stop)
            parts += self._held_cells(box, arc[at], option[at], stop[at], first[at], last[at])
        return parts

    def _held_cells(self, box: Box, arc: Ints, option: Ints, stop: Floats, least: Floats, most: Floats) -> list[Cells]:
        """Return the cells of arcs held at a stop by a drop from `least` to `most`: tight, and leaking as in EPANET.

        There the flow is stop + drop / SHUT_RESISTANCE, which counts beside the flows of a hamlet.
        """
        margin = ROUNDING * self.circuit.flow_scale
        below = box.flow_low[arc] - margin - stop
        above = box.flow_high[arc] + margin - stop
        parts = [_straight(arc, option, stop, stop, least, most).where((below <= 0) & (above >= 0) & (least <= most))]
        least, most = np.maximum(least, below * SHUT_RESISTANCE), np.minimum(most, above * SHUT_RESISTANCE)
        for first, last in ((least, np.minimum(most, 0)), (np.maximum(least, 0), most)):
            flows = stop + first / SHUT_RESISTANCE, stop + last / SHUT_RESISTANCE
            parts.append(_straight(arc, option, *flows, first, last).where(first < last))
        return parts

    def refined(self, cells: Cells, corner: Floats) -> Cells:
        """Return the parts of some cells, with an edge at each one's `corner` unless that is NaN."""
        parts = []
        for kind in (CURVED, MIXED, STRAIGHT):
            some = cells.where(cells.kind == kind)
            if len(some):
                edges = some.flow[0] + np.linspace(0, 1, tuning.CELL_PARTS + 1)[:, None] * (some.flow[1] - some.flow[0])
                edges[-1] = some.flow[1]
                at = corner[cells.kind == kind]
                edges[tuning.CELL_PARTS // 2] = np.where(np.isnan(at), edges[tuning.CELL_PARTS // 2], at)
                edges.sort(axis=0)
                arc, option, narrow = np.tile(some.labels[:3], tuning.CELL_PARTS)
                low, high = edges[:-1].ravel(), edges[1:].ravel()
                if kind == CURVED:
                    parts.append(self._curved(arc, option, low, high))
                elif kind == MIXED:
                    parts.append(self._mixed(arc, option, narrow, low, high, np.tile(some.loss[0], tuning.CELL_PARTS)))
                else:  # only one whose flow varies can need it
                    along = (edges - some.flow[0]) / np.maximum(some.flow[1] - some.flow[0], 1e-300)
                    along[-1] = 1
                    losses = some.loss[0] + along * (some.loss[1] - some.loss[0])
                    parts.append(_straight(arc, option, low, high, losses[:-1].ravel(), losses[1:].ravel()))
        return Cells.joined(parts)


def _straight(arc: Ints, option: Ints | int, low: Floats, high: Floats, first: Floats, second: Floats) -> Cells:
    return Cells.of((arc, option, option, STRAIGHT, 0), (low, high, first, second, 0.0, 0.0, 0.0, 0.0))
