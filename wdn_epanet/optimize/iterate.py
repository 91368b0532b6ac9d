"""What the steady searches and the bound work on: a circuit with its limits, and a design that is solved on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.constraint import AT_LEAST, AT_MOST, Variable
from wdn_epanet.constraints.margins import Margins, rows_of
from wdn_epanet.constraints.rating import Rating
from wdn_epanet.constraints.supply import MinSupply
from wdn_epanet.constraints.thresholds import may_choose_state, thresholds, tightest_threshold
from wdn_epanet.decisions.registry import costs
from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.newton import SteadyState, solve
from wdn_epanet.model.arrays import Bools, Floats, Ints, minima
from wdn_epanet.model.tolerances import SOLVER_SLACK_M


class Storage(NamedTuple):
    """A tank's water over windows of time that follow one another. Shares are of the volume that the tank has."""

    feeds: Ints  # its arc in each window
    seconds: Floats  # of each window
    volumes_m3: Floats  # it has a mix of these
    costs: Floats
    first_share: tuple[float, float]  # the least and the most that it begins with
    gained_share: float  # the least that it gains from the first window's start to the last one's end
    spare_m3s: float  # what it may gain by EPANET's rounding


class LimitedCircuit(Circuit):
    """A circuit, with the ranges that the constraints leave to its heads (m) and flows (m3/s)."""

    stores: Sequence[Storage] = ()

    def solve(
        self, shares: Floats, lift: Floats, near: SteadyState | None = None, *, pin_supplies: bool = False
    ) -> "Iterate":
        return Iterate(**vars(solve(self, shares, lift, near, pin_supplies=pin_supplies)))

    @cached_property
    def min_head(self) -> Floats:
        return self.by_vertex(tightest_threshold(self.case, Variable.HEAD, AT_LEAST), -np.inf)

    @cached_property
    def max_head(self) -> Floats:
        return self.by_vertex(tightest_threshold(self.case, Variable.HEAD, AT_MOST), np.inf)

    def head_limits(self, flow: Floats, used: Bools) -> tuple[Floats, Floats]:
        """Return the least and the most head at each vertex, with these flows in the links' `used` options."""
        if not self.may_be_dry.any():
            return self.min_head, self.max_head
        is_dry = self.dry(self.is_open(flow, used))
        return np.where(is_dry, -np.inf, self.min_head), np.where(is_dry, np.inf, self.max_head)

    @cached_property
    def rating_datum(self) -> Floats:
        """By vertex, the head that a pipe's rating is added to; inf where no rating is sure to hold."""
        network = self.problem.network
        added_m = Rating().allowed(self.case)
        if added_m is None:
            return np.full(self.vertex_count, np.inf)
        datum = self.by_vertex(network.elevation_m + added_m.max(axis=1, keepdims=True), np.inf)
        return np.where(self.may_be_dry, np.inf, datum)

    def rated_heads(self, allowed: Bools, *, is_sure: bool, is_stopped: Bools | bool = False) -> Floats:
        """Return by vertex the most head that some allowed class of each pipe bears or, if `is_sure`, every one.

        An arc that `is_stopped` bears the head of both its ends at the lower one.
        """
        network = self.problem.network
        options = self.problem.options
        if not len(options.ratings_m):
            return self.rating_datum
        lowest_m = options.rating_m.min(axis=1, where=allowed, initial=np.inf)
        by_link_m = lowest_m if is_sure else options.rating_m.max(axis=1, where=allowed, initial=0)
        by_node_m = minima(np.r_[network.start, network.end], np.tile(by_link_m, 2), network.node_count)
        most = self.rating_datum + self.by_vertex(by_node_m, np.inf)
        arcs = np.flatnonzero(is_stopped & self.is_pipe & ~self.by_link(self.case.is_burst, False))
        links = self.link[arcs]
        for vertices, nodes in ((self.start[arcs], network.start[links]), (self.end[arcs], network.end[links])):
            fall_m = network.elevation_m[nodes] - network.lower_end_m[links]
            np.minimum.at(most, vertices, self.rating_datum[vertices] + by_link_m[links] - fall_m)
        return most

    @cached_property
    def supply_range(self) -> Floats:
        """The least and the most flow by arc, which are infinite but on the feed of a fixed supply."""
        ends = np.tile([[-np.inf], [np.inf]], self.arc_count)
        sources = MinSupply().elements(self.case)
        for end, sense in zip(ends, (AT_LEAST, AT_MOST), strict=True):
            end[self.feeds(sources)] = tightest_threshold(self.case, Variable.SUPPLY, sense)[:, sources]
        return ends

    @cached_property
    def capacity(self) -> Floats:
        """Arcs by options: the most flow, either way, that an arc may carry."""
        most = self.by_link(tightest_threshold(self.case, Variable.FLOW, AT_MOST), np.inf)
        return np.where(self.is_shut, np.inf, most)

    @cached_property
    def has_capacity(self) -> Bools:
        return np.isfinite(self.capacity.min(axis=1))

    @cached_property
    def least_flow(self) -> Floats:
        """Arcs by options: the least flow, either way, that an arc must carry unless it is stopped."""
        return self.by_link(np.maximum(tightest_threshold(self.case, Variable.FLOW, AT_LEAST), 0), 0.0) * ~self.is_shut

    def least_flow_at(self, flow: Floats) -> Floats:
        """Return `least_flow` for designs near these flows.

        A stopped arc has none. A limit that any one load may meet is put on the load that comes nearest to meeting it.
        """
        least = self.least_flow * ~self.is_stopped(flow)[:, None] if self.least_flow.any() else self.least_flow
        for constraint, threshold in thresholds(self.case).items():
            if constraint.variable is Variable.FLOW and may_choose_state(constraint, self.problem):
                best = np.where(threshold > 0, self.at_links(np.abs(flow))[:, :, None] / threshold, -1).argmax(axis=0)
                is_best = np.arange(len(threshold))[:, None, None] == best
                least = np.maximum(least, self.by_link(np.where(is_best, threshold, 0), 0.0))
        return least

    @cached_property
    def cost_scale(self) -> float:
        """A cost that is typical of one link, by which the programs are scaled."""
        cost = self.problem.options.cost
        typical = cost.sum(axis=1) / np.maximum((cost > 0).sum(axis=1), 1)
        lifts = self.lift_cost.sum() + (self.duty_cost.sum() + self.capital_cost.sum()) * self.flow_scale
        return float(max(typical.sum() / max((typical > 0).sum(), 1), lifts / 100, 1e-9))

    def most_cost(self, flow: Floats) -> float:
        """Return the cost of the dearest options with every lift at its most, where no arc carries more than `flow`."""
        forward = np.maximum(flow, 0)
        duty = forward * self.arc_lift(self.max_lift)
        pumping = self.duty_cost @ duty + self.capital_cost @ duty[self.pump_arcs].max(axis=0)
        lifts_and_volumes = self.lift_cost @ self.max_lift + self.draw_cost @ forward + self.fixed_cost
        pumping += self.energy.most_cost(flow, self.problem.network.artificial_head_m) if self.energy else 0.0
        lifts_and_volumes += sum(store.costs.max() for store in self.stores)
        return float(self.problem.options.cost.max(axis=1).sum() + pumping + lifts_and_volumes)


@dataclass(frozen=True, eq=False)
class Iterate(SteadyState):
    """A steady state with its cost and its margins, in the circuit's loads alone."""

    circuit: LimitedCircuit

    @cached_property
    def cost(self) -> float:
        return costs(self.circuit.problem, self.design, list(self.circuit.load_numbers)).total

    @cached_property
    def margins(self) -> Margins:
        return Margins(self.solution, rows_of([self.solution])[0])

    @property
    def slack(self) -> Floats:
        """The margins' slacks (m) in one list, load after load."""
        return self.margins.slack.ravel()

    @property
    def passes(self) -> bool:
        return self.margins.shortfall_m <= SOLVER_SLACK_M
