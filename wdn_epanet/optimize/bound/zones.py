"""Cuts that make each zone of the network draw its demand at flows of its own size.

The relaxation can serve a small zone with a sliver of a trunk main's flow, at the trunk main's low cost a litre. But in
any real state the arcs that enter a zone with demand D bring at least D, and so

    sum over the entering arcs of min(inflow / D, 1) >= 1,

which a sliver of a great flow does not meet.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.cells import Points


@dataclass(frozen=True, eq=False)
class Zones:
    """An entry for each way into each zone. A way is twice an arc, plus one if against its direction."""

    demand: Floats  # by zone
    zone: Ints  # by entry; entries are in order of way, then of demand
    way: Ints

    @classmethod
    def of(cls, demand: Floats, zone: Ints, way: Ints) -> "Zones":
        order = np.lexsort((demand[zone], way))
        return cls(demand, zone[order].astype(np.int32), way[order].astype(np.int32))

    def __len__(self) -> int:
        return len(self.demand)

    def where(self, kept: Bools) -> "Zones":
        entries = kept[self.zone]
        return Zones(self.demand[kept], (np.cumsum(kept, dtype=np.int32) - 1)[self.zone[entries]], self.way[entries])

    def join(self, other: "Zones") -> "Zones":
        zone = np.r_[self.zone, other.zone + len(self)]
        return Zones.of(np.r_[self.demand, other.demand], zone, np.r_[self.way, other.way])

    def entries(self, points: Points) -> tuple[Ints, Ints, Floats]:
        """Return the zones, the points and the values of the points' entries in the cuts."""
        way = 2 * points.arc + (points.flow < 0)
        first = np.searchsorted(self.way, way)
        count = np.searchsorted(self.way, way, side="right") - first
        point = np.repeat(np.arange(len(way)), count)
        zone = self.zone[np.arange(len(point)) + (first - np.cumsum(count) + count)[point]]
        return zone, point, np.minimum(np.abs(points.flow[point]) / self.demand[zone], 1)


NO_ZONES = Zones(np.zeros(0), np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32))


class Rewards:
    """What the cuts' duals pay an arc for its flow: a concave function with a corner at each zone's demand."""

    def __init__(self, zones: Zones, duals: Floats, arc_count: int) -> None:
        is_paid = duals[zones.zone] > 0
        way, self._corner, pay = zones.way[is_paid], zones.demand[zones.zone[is_paid]], duals[zones.zone[is_paid]]
        self._first = np.searchsorted(way, np.arange(2 * arc_count + 1))
        self._top = self._corner.max(initial=1e-9)
        self._keys = way + self._corner / self._top / 2
        self._paid, self._rate = np.r_[0, np.cumsum(pay)], np.r_[0, np.cumsum(pay / self._corner)]

    def along(self, arc: Ints, flow: Floats) -> tuple[Floats, Floats, Floats]:
        """Return for cells the reward at both ends, the bend between them, and a flow inside at a corner (or NaN)."""
        reward, bend, corner = np.zeros(flow.shape), np.zeros(len(arc)), np.full(len(arc), np.nan)
        way = 2 * arc + (flow[0] < 0)
        paid = np.flatnonzero(self._first[way + 1] > self._first[way])
        way, size = way[paid], np.abs(flow[:, paid])
        keys = way + np.minimum(size / self._top, 1.5) / 2
        # The corners from `inner` up to `outer` lie strictly inside the cell.
        inner = np.searchsorted(self._keys, keys.min(axis=0), side="right")
        outer = np.maximum(np.searchsorted(self._keys, keys.max(axis=0)), inner)
        passed = np.where(keys > keys[::-1], outer, inner)
        in_full = self._paid[passed] - self._paid[self._first[way]]
        reward[:, paid] = in_full + size * (self._rate[self._first[way + 1]] - self._rate[passed])
        bend[paid] = np.abs(size[1] - size[0]) * (self._rate[outer] - self._rate[inner])
        bent = np.flatnonzero(outer > inner)
        corner[paid[bent]] = self._corner[(inner[bent] + outer[bent]) // 2] * (1 - 2 * (way[bent] % 2))
        return reward, bend, corner


def broken_zones(circuit: Circuit, points: Points, weights: Floats, rng: np.random.Generator) -> Zones:
    """Return zones whose cuts the weighted points break. Each is grown from a seed, downstream along the most flow."""
    used = np.flatnonzero((weights > 1e-9) & (points.flow != 0))
    arc, weights, size, is_forward = points.arc[used], weights[used], np.abs(points.flow[used]), points.flow[used] > 0
    tail, head = np.where(is_forward, (circuit.start[arc], circuit.end[arc]), (circuit.end[arc], circuit.start[arc]))
    mean = np.bincount(2 * arc + ~is_forward, weights * size)[2 * arc + ~is_forward]
    seeds = np.unique(head[(size > 1.05 * mean) & circuit.is_free[head]])
    seeds = rng.permutation(seeds)[: int(tuning.MOST_GROWTH_WORK // max(len(used), 1)) + 1]
    if not len(seeds):
        return NO_ZONES
    joined, breach, demand = _grow(circuit, seeds, tail, head, size, weights, rng)
    # Some seeds favour large zones and some do not, for variety.
    favour = (np.maximum(demand, 0) / circuit.flow_scale) ** rng.uniform(0, 0.5, len(seeds))
    is_broken = breach > tuning.LEAST_CUT_BREACH
    inside = (joined <= (breach * favour * is_broken).argmax(axis=0)[:, None])[is_broken.any(axis=0)]
    inside = np.array(list({row.tobytes(): row for row in inside}.values())).reshape(-1, circuit.vertex_count) > 0
    zone, arc = np.nonzero(inside[:, circuit.start] != inside[:, circuit.end])
    return Zones.of(inside @ circuit.demand * (1 - 1e-9), zone, 2 * arc + inside[zone, circuit.start[arc]])


def _grow(
    circuit: Circuit, seeds: Ints, tail: Ints, head: Ints, size: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Ints, Floats, Floats]:
    """Return the step at which each vertex joins each seed's zone; and by step and seed, the breach and the demand."""
    vertices, rows = circuit.vertex_count, np.arange(len(seeds))
    onward = csr_array((weights * size * circuit.is_free[head], (tail, head)), shape=(vertices, vertices))
    # By vertex, its downstream neighbours and the flow to each, padded with no flow.
    place = onward.indptr[:-1, None] + np.arange(np.diff(onward.indptr).max())
    is_real, place = place < onward.indptr[1:, None], np.minimum(place, onward.nnz - 1)
    below, sent = np.where(is_real, onward.indices[place], vertices), onward.data[place] * is_real
    # A vertex is drawn in by the flow that it takes from the zone, or by the share of its inflow that this is.
    attraction = (np.append(onward.sum(axis=0), 0) + 1e-12) ** -rng.uniform(0, 1, (len(seeds), 1))
    joined, pull = np.full((len(seeds), vertices), tuning.MOST_ZONE_SIZE), np.zeros(attraction.shape)
    inside, demand, newest = np.zeros(joined.shape, dtype=bool), np.zeros(len(seeds)), seeds
    breaches, demands = np.zeros((2, tuning.MOST_ZONE_SIZE, len(seeds)))
    for step in range(tuning.MOST_ZONE_SIZE):
        joined[rows, newest], inside[rows, newest], attraction[rows, newest], pull[rows, newest] = step, True, 0, 0
        demand[rows] += circuit.demand[newest]
        pull[rows[:, None], below[newest]] += sent[newest] * attraction[rows[:, None], below[newest]]
        zones, wanted = inside[rows], np.maximum(demand[rows], 1e-6 * circuit.flow_scale)
        served = ((zones[:, head] > zones[:, tail]) * np.minimum(size, wanted[:, None])) @ weights
        breaches[step, rows], demands[step, rows] = (demand[rows] - served) / wanted, demand[rows]
        newest = pull[rows].argmax(axis=1)
        is_growing = pull[rows, newest] > 0
        rows, newest = rows[is_growing], newest[is_growing]
        if not len(rows):
            break
    return joined, breaches, demands
