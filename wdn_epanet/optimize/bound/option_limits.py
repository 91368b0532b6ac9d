"""What ratings and tapering rule out in a box, and how to branch where the relaxation breaks them."""

from dataclasses import replace

import numpy as np

from wdn_epanet.constraints.taper import feeding_bores_m, tapers_in
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.tolerances import AIMLESS_FLOW, HEAD_TOLERANCE_M, ROUNDING, STILL_M3S, WHOLE_WITHIN
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.iterate import LimitedCircuit


class OptionLimits:
    """Tapering is left out where pipes may be split, as the cells leave out mixes that only it would need."""

    def __init__(self, circuit: LimitedCircuit) -> None:
        self._circuit = circuit
        problem = circuit.problem
        self._network = problem.network
        self._options = problem.options
        self._is_rated = len(problem.options.ratings_m) > 0
        tapered = (at for at, load in enumerate(circuit.loads) if tapers_in(problem, load) and not problem.split)
        self._tapered = next(tapered, None)
        self._feeding_m = np.nan_to_num(feeding_bores_m(problem), posinf=np.inf)
        self._fed_m = self._options.diameter_m * self._options.is_new_pipe

    def narrowed(self, box: Box) -> Box:
        """The caller makes the options of a group agree."""
        if self._is_rated:
            allowed = box.allowed & (self._options.rating_m >= self._pressures_m(box.head_low).max(axis=0)[:, None])
            most = self._circuit.rated_heads(allowed, is_sure=False) + HEAD_TOLERANCE_M + ROUNDING
            box = replace(box, allowed=allowed, head_high=np.minimum(box.head_high, most))
        return box if self._tapered is None else replace(box, allowed=box.allowed & self._may_taper(box))

    def _pressures_m(self, head: Floats) -> Floats:
        """Return loads by links: the pressure that a rating must cover, past the tolerance."""
        by_node = self._circuit.at_nodes(head - self._circuit.rating_datum - HEAD_TOLERANCE_M)
        return np.maximum(by_node[:, self._network.start], by_node[:, self._network.end])

    def _may_taper(self, box: Box) -> Bools:
        """A pipe that is sure to run is no wider than the widest that may feed it, and a lone feed no narrower."""
        network = self._network
        allowed = box.allowed.copy()
        low, high = (self._circuit.at_links(ends)[self._tapered] for ends in (box.flow_low, box.flow_high))
        upper, lower, link = self._ends()
        may_run = np.r_[high > 0, low < 0]
        # A pipe is limited once a feed of its own is sure to run as well, and it may have many.
        feeds = sums(lower, may_run, network.node_count)
        sure_m3s = 2 * max(AIMLESS_FLOW * max(high.max(), -low.min()), STILL_M3S) * np.maximum(feeds[upper], 1)
        is_origin = network.is_source | (network.base_demand_m3s < 0) | self._has_other_water
        runs = (np.r_[low, -high] > sure_m3s) & ~is_origin[upper]
        widest_m, needed_m = np.zeros((2, network.node_count))
        np.maximum.at(widest_m, lower[may_run], self._feeding_m.max(axis=1, where=allowed, initial=0)[link[may_run]])
        np.maximum.at(needed_m, upper[runs], self._fed_m.min(axis=1, where=allowed, initial=np.inf)[link[runs]])
        allowed[link[runs]] &= self._fed_m[link[runs]] <= widest_m[upper[runs], None] * (1 + ROUNDING)
        is_lone = may_run & (feeds[lower] == 1)
        np.logical_and.at(
            allowed, link[is_lone], self._feeding_m[link[is_lone]] >= needed_m[lower[is_lone], None] * (1 - ROUNDING)
        )
        return allowed

    @property
    def _has_other_water(self) -> Bools:
        load = self._circuit.loads[self._tapered or 0]
        return (load.conditions.demand_m3s < 0) | (self._network.emitter > 0)

    def _ends(self) -> tuple[Ints, Ints, Ints]:
        """Return the upper end, the lower end and the link, of each link forwards and then of each backwards."""
        start, end = self._network.start, self._network.end
        return np.r_[start, end], np.r_[end, start], np.tile(np.arange(len(start)), 2)

    def untapered_cost(self, flow: Floats, shares: Floats) -> Floats:
        """Return by link a guess at what tapering would add to the relaxation's cost: at the pipe, and at its feeds."""
        if self._tapered is None:
            return np.zeros(len(shares))
        flow_m3s = self._circuit.at_links(flow)[self._tapered]
        upper, lower, link = self._ends()
        runs = np.r_[flow_m3s, -flow_m3s] > STILL_M3S
        widest_m = np.where(self._network.is_source, np.inf, 1e-9)
        np.maximum.at(
            widest_m, lower[runs], self._feeding_m.max(axis=1, where=shares > WHOLE_WITHIN, initial=0)[link[runs]]
        )
        excess = np.clip((shares * self._fed_m).sum(axis=1)[link] / widest_m[upper] - 1 - ROUNDING, 0, 1) * runs
        cost = excess * (shares * self._options.cost).sum(axis=1)[link]
        cost += sums(upper, cost, len(widest_m))[lower] * runs
        return sums(self._options.leader[link], cost, len(shares))

    def underrated(self, box: Box, head: Floats, shares: Floats) -> tuple[int, float, tuple[Box, Box]] | None:
        """Return the link whose class is most at odds with the relaxation's heads, the cost at stake, and a branch.

        Either the head stays within that class, or neither it nor a lower one is laid there.
        """
        if not self._is_rated:
            return None
        options = self._options
        network = self._network
        pressure_m = self._pressures_m(np.minimum(head, box.head_high))
        is_under = (
            (options.rating_m + HEAD_TOLERANCE_M < pressure_m.max(axis=0)[:, None])
            & (shares > WHOLE_WITHIN)
            & box.allowed
        )
        at_stake = (is_under * shares * options.cost).sum(axis=1) + 1e-12 * is_under.any(axis=1)
        if not at_stake[link := int(at_stake.argmax())]:
            return None
        rating_m = options.rating_m[link, is_under[link]].max()
        load = int(pressure_m[:, link].argmax())
        ends = load * self._circuit.vertices_a_load + np.array([network.start[link], network.end[link]])
        vertex = ends[(head - self._circuit.rating_datum)[ends].argmax()]
        below = box.head_high.copy()
        above = box.head_low.copy()
        below[vertex] = self._circuit.rating_datum[vertex] + rating_m + HEAD_TOLERANCE_M
        above[vertex] = max(above[vertex], below[vertex])
        is_higher = (options.rating_m > rating_m) | (options.leader != options.leader[link])[:, None]
        parts = replace(box, head_high=below), replace(box, head_low=above, allowed=box.allowed & is_higher)
        return link, float(at_stake[link]), parts
