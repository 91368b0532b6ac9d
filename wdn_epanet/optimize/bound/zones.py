"""Cuts that make each zone of the network draw its demand at flows of its own size.

The relaxation can serve a small zone with a sliver of a trunk main's flow, at the trunk main's low cost a litre. But in
any real state the arcs that enter a zone with demand D bring at least D, and so

    sum over the entering arcs of min(inflow / D, 1) >= 1,

which a sliver of a great flow does not meet.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.tolerances import ROUNDING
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
        point, entry = _matches(2 * points.arc + (points.flow < 0), self.way)
        zone = self.zone[entry]
        return zone, point, np.minimum(np.abs(points.flow[point]) / self.demand[zone], 1)


NO_ZONES = Zones(np.zeros(0), np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32))


class Rewards:
    """What the cuts' duals pay an arc for its flow: a concave function with a corner at each zone's demand."""

    def __init__(self, zones: Zones, duals: Floats, arc_count: int) -> None:
        is_paid = duals[zones.zone] > 0
        way = zones.way[is_paid]
        self._corner = zones.demand[zones.zone[is_paid]]
        pay = duals[zones.zone[is_paid]]
        self._first = np.searchsorted(way, np.arange(2 * arc_count + 1))
        self._top = self._corner.max(initial=1e-9)
        self._keys = way + self._corner / self._top / 2
        self._rate = np.r_[0, np.cumsum(pay / self._corner)]
        self._paid = np.r_[0, np.cumsum(pay)]

    def along(self, arc: Ints, flow: Floats) -> tuple[Floats, Floats, Floats]:
        """Return for cells the reward at both ends, the bend between them, and a flow inside at a corner (or NaN)."""
        reward = np.zeros(flow.shape)
        bend = np.zeros(len(arc))
        corner = np.full(len(arc), np.nan)
        way = 2 * arc + (flow[0] < 0)
        paid = np.flatnonzero(self._first[way + 1] > self._first[way])
        way = way[paid]
        size = np.abs(flow[:, paid])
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


def broken_zones(circuit: Circuit, points: Points, weights: Floats, known: Zones, rng: np.random.Generator) -> Zones:
    """Return new zones whose cuts the weighted points break. Each is a branch of a tree that follows their flows."""
    used = np.flatnonzero((weights > 1e-9) & (points.flow != 0))
    way = 2 * points.arc[used] + (points.flow[used] < 0)
    used = used[np.argsort(way, kind="stable")]
    way = np.sort(way)
    size = np.abs(points.flow[used])
    weights = weights[used]
    zones = _branches(circuit, _strengths(circuit, way // 2, size, weights, rng))
    entry, point = _matches(zones.way, way)
    served = weights[point] * np.minimum(size[point] / zones.demand[zones.zone[entry]], 1)
    breach = 1 - sums(zones.zone[entry], served, len(zones))
    # Two zones with the same ways in have the same sum of these marks.
    mark = rng.integers(2**40, size=2 * circuit.arc_count) * 1.0
    keys = np.concatenate([sums(some.zone, mark[some.way], len(some)) for some in (known, zones)])
    is_new = np.zeros(len(keys), dtype=bool)
    is_new[np.unique(keys, return_index=True)[1]] = True
    breach *= is_new[len(known) :] & (breach > tuning.LEAST_CUT_BREACH)
    # Some draws favour large zones and some do not, for variety.
    favour = rng.uniform(0.3, 1, len(zones)) * (zones.demand / circuit.flow_scale) ** rng.uniform(0, 0.5, len(zones))
    most = max(int(tuning.CUTS_A_VERTEX * circuit.vertex_count), tuning.FEW_CUTS)
    is_best = np.zeros(len(zones), dtype=bool)
    is_best[np.argsort(-breach * favour)[:most]] = True
    broken = zones.where(is_best & (breach > 0))
    return Zones.of(broken.demand, broken.zone, broken.way)


def _strengths(circuit: Circuit, arc: Ints, size: Floats, weights: Floats, rng: np.random.Generator) -> Floats:
    """Return trees by arcs: about what each arc can bring to a zone, of a size that is drawn for the tree."""
    demands = circuit.flow_scale * circuit.vertices_a_load ** -rng.uniform(0, 1, tuning.ZONE_TREES)
    brought = [sums(arc, weights * np.minimum(size / demand, 1), circuit.arc_count) + 1e-9 for demand in demands]
    return brought * rng.lognormal(0, rng.uniform(0.1, 1, (len(demands), 1)), (len(demands), circuit.arc_count))


def _branches(circuit: Circuit, strengths: Floats) -> Zones:
    """Return every branch with a demand of the strongest spanning trees, in no order. Fixed heads are their root."""
    trees = len(strengths)
    vertices = circuit.vertex_count
    root = trees * vertices
    number = np.where(circuit.is_free, np.arange(root).reshape(trees, -1), root).astype(np.int32)  # for older SciPy
    start, end = number[:, circuit.start].ravel(), number[:, circuit.end].ravel()
    graph = csr_array((-strengths.ravel(), (np.minimum(start, end), np.maximum(start, end))), shape=(root + 1,) * 2)
    order, parent = breadth_first_order(minimum_spanning_tree(graph), root, directed=False)
    demand = [*circuit.demand_range[0].tolist() * trees, 0.0]
    rank = np.full(root + 1, -1)
    above = parent.tolist()
    for vertex in order[:0:-1].tolist():
        demand[above[vertex]] += demand[vertex]
    rank[order] = np.arange(len(order))
    # An arc enters the branches on the way up from each of its ends, as far as where those two ways meet.
    arc = np.flatnonzero((start != end) & (rank[start] >= 0))
    start = start[arc]
    end = end[arc]
    zone = [arc[:0]]
    way = [arc[:0]]
    while len(arc):
        is_forward = rank[end] > rank[start]
        zone.append(np.where(is_forward, end, start))
        way.append(2 * (arc % circuit.arc_count) + ~is_forward)
        start, end = np.where(is_forward, start, parent[start]), np.where(is_forward, parent[end], end)
        arc, start, end = arc[start != end], start[start != end], end[start != end]
    every = Zones(np.array(demand) * (1 - ROUNDING), np.concatenate(zone), np.concatenate(way))
    return every.where((every.demand > 1e-6 * circuit.flow_scale) & (rank > 0))


def _matches(wanted: Ints, listed: Ints) -> tuple[Ints, Ints]:
    """Return every pair of a place in `wanted` and one in the sorted `listed` that hold the same number."""
    first = np.searchsorted(listed, wanted)
    count = np.searchsorted(listed, wanted, side="right") - first
    place = np.repeat(np.arange(len(wanted)), count)
    return place, np.arange(len(place)) + (first - np.cumsum(count) + count)[place]
