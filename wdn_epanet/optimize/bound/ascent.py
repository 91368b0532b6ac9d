"""Raises the bound of one box without solving its program: dual ascent by a first-order method.

A round takes some steps on the points and cuts at hand, prices the duals that it has reached, and adds the points and
cuts that they ask for. Its time is in proportion to the network. The Lagrangian is a bound at any duals, so the ascent
may stop after any round.
"""

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints, argminima, minima, sums
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.ascent_state import Ascent
from wdn_epanet.optimize.bound.ascent_steps import Stepper
from wdn_epanet.optimize.bound.block_pricing import BlockPricer, Offer
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.bound.cells import Cells, Points
from wdn_epanet.optimize.bound.cover import Cover
from wdn_epanet.optimize.bound.master import Master
from wdn_epanet.optimize.bound.pricing import price
from wdn_epanet.optimize.bound.zones import NO_ZONES, broken_zones
from wdn_epanet.optimize.choices import widest
from wdn_epanet.optimize.iterate import LimitedCircuit


class DualAscent:
    """`work` counts its effort."""

    def __init__(self, circuit: LimitedCircuit, cover: Cover, box: Box) -> None:
        self._circuit = circuit
        self._cover = cover
        self._box = box
        wide = widest(circuit)
        self._first_flow = np.clip(np.nan_to_num(wide.flow), box.flow_low, box.flow_high)
        head = np.clip(np.nan_to_num(wide.head), np.nanmin(circuit.fixed_head), np.nanmax(circuit.fixed_head))
        self._first_head = np.clip(head, box.head_low, box.head_high)
        self._master = Master(circuit, self._first_head)
        cells = cover.cells(box)
        self._pricer = BlockPricer(self._master, cover, box, cells)
        self._stepper = Stepper(self._master, box, cells)
        self.work = 0.0

    def begin(self) -> Ascent:
        """Start with a price on power alone, and with points at and around the flows of the widest pipes."""
        master = self._master
        circuit = self._circuit
        flow = self._first_flow
        duals = np.zeros(master.row_count)
        least_flow = self._stepper.least_flow * master.unit
        cells = Cells.joined(self._pricer.blocks)
        pricing = price(master, self._cover, self._box, NO_ZONES, cells, duals, np.inf)
        points = cells.spanning(pricing.ends - pricing.least[cells.arc], np.ones(circuit.arc_count, dtype=bool))
        for factor in tuning.FIRST_FLOWS:
            points = points.join(self._points_at(cells, factor * flow + (factor - 1) * np.sign(flow) * least_flow))
        miss = np.abs(points.flow - flow[points.arc])
        nearest = np.flatnonzero(miss <= minima(points.arc, miss, circuit.arc_count)[points.arc] + 1e-6 * least_flow)
        power_price, chosen = self._economic(points.take(nearest))
        duals[master.power] = -tuning.FIRST_POWER_PRICE * power_price
        weights = np.zeros(len(miss))
        plain = np.zeros(master.plain_count)
        weights[nearest[chosen]] = 1
        plain[: circuit.vertex_count] = self._first_head - master.datum
        return Ascent(
            points, weights, np.clip(plain, *master.plain_bounds(self._box)), duals, self._cost(pricing.bound)
        )

    def _points_at(self, cells: Cells, flow: Floats) -> Points:
        """Return a point for each option that can carry its arc's `flow`."""
        cells = cells.where((cells.flow[0] < flow[cells.arc]) & (flow[cells.arc] < cells.flow[1]))
        parts = self._cover.refined(cells, flow[cells.arc]) if len(cells) else cells
        cell = np.flatnonzero(parts.flow[0] == flow[parts.arc])
        return parts.ends(0 * cell, cell)

    def _economic(self, points: Points) -> tuple[Floats, Ints]:
        """Return by load the price on power at which these points lose about what there is to spare, and its choice."""
        circuit = self._circuit
        unit = self._master.unit
        load = self._circuit.load_of_arc[points.arc]
        cost = self._master.columns(points, NO_ZONES)[0]
        power = np.maximum(points.flow * points.loss, 0) / unit
        spare_m = np.clip(self._master.datum - self._box.head_low, 1, tuning.HUGE_DROP_M / 6)
        spare = sums(circuit.load_of_vertex, np.maximum(circuit.demand, 0) * spare_m) / unit
        spare += sums(circuit.load_of_arc, minima(points.arc, power, circuit.arc_count))
        low, high = np.full(len(spare), 1e-3), np.full(len(spare), 1e3)
        for _ in range(12):
            middle = np.sqrt(low * high)
            chosen = argminima(points.arc, cost + middle[load] * power)
            is_short = sums(load[chosen], power[chosen]) > spare
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return high, chosen

    def advance(self, ascent: Ascent, cutoff: float) -> None:
        """Take one round. `cutoff` is the bound that is sought."""
        master = self._master
        cost, matrix = self._master.matrix(ascent.points, ascent.zones)
        value, reduced, duals = self._stepper.step(ascent, cost, matrix)
        # Until there is a design, the cutoff is the cost of the dearest.
        gap = min((cutoff - ascent.bound) / master.scale, 5 * max(ascent.bound / master.scale, value, 1))
        offer = self._pricer.price(ascent.zones, duals, max(gap / 100, ascent.lags[-1] / master.scale / 4))
        lag = value - offer.bound - offer.coarseness  # coarse cells are no fault of the duals
        bound = offer.bound
        self._renew_points(ascent, offer, reduced[master.plain_count :], gap / len(master.whole))
        if gap / 8 < lag < 2 * gap and ascent.rounds % 3 == 0:
            bound = max(bound, self._pricer.price(ascent.zones, tuning.CAUTIOUS_DUALS * duals, gap / 20).bound)
        ascent.record(self._cost(bound), abs(lag) * master.scale, is_lagging=lag > tuning.USUAL_LAG * gap)
        if ascent.rounds > tuning.ROUNDS_WITHOUT_CUTS:
            self._renew_zones(ascent)
        self.work += 0.008 + 1.5 * offer.work + tuning.ASCENT_STEPS * (2e-9 * matrix.nnz + 8e-9 * len(cost))

    def _cost(self, bound: float) -> float:
        return bound * self._master.scale + self._circuit.fixed_cost

    def _renew_points(self, ascent: Ascent, offer: Offer, reduced: Floats, gap_an_arc: float) -> None:
        """Drop the points that are of no use, and add the best of each kind if it beats those that are there."""
        options = self._box.allowed.shape[1]
        is_used = (ascent.weights > 0) | (reduced < tuning.KEPT_WITHIN * gap_an_arc)
        is_used[argminima(ascent.points.arc, reduced)] = True
        idle = (ascent.idle_points + 1) * ~is_used
        kept = np.flatnonzero(idle < tuning.IDLE_ROUNDS)
        old, new = ascent.points.take(kept), offer.points
        worth = offer.worth - ascent.duals[self._master.whole][new.arc]
        old_kind, new_kind = ((some.arc * options + some.option) * 2 + (some.flow < 0) for some in (old, new))
        to_beat = minima(old_kind, reduced[kept], 2 * options * self._circuit.arc_count)[new_kind]
        useful = np.flatnonzero(worth < np.minimum(to_beat, 0) - gap_an_arc / 100)
        ascent.points = old.join(new.take(useful))
        ascent.weights = np.r_[ascent.weights[kept], 0 * useful]
        ascent.idle_points = np.r_[idle[kept], 0 * useful]

    def _renew_zones(self, ascent: Ascent) -> None:
        duals, paid = np.split(ascent.duals, [self._master.row_count])
        idle = (ascent.idle_zones + 1) * (paid <= 0)
        kept = idle < tuning.IDLE_ROUNDS
        rng = np.random.default_rng(ascent.rounds)
        zones = ascent.zones.where(kept)
        broken = broken_zones(self._circuit, ascent.points, ascent.weights, zones, rng)
        ascent.zones = zones.join(broken)
        none = np.zeros(len(broken), dtype=int)
        ascent.duals = np.r_[duals, paid[kept], none]
        ascent.idle_zones = np.r_[idle[kept], none]
