"""The resilience index: the share of the spare power that reaches the users (Todini, 2000; Prasad and Park, 2004).

    index = surplus / spare
    surplus = sum over junctions of C Q (H - Hreq)
    spare = sum over sources of Q H + sum over pumps of Q lift - sum over junctions of Q Hreq

A junction draws Q (m3/s) at the head H and needs Hreq (m). A source's Q is its outflow, and a junction with an
inflow counts as a source. C is 1 in Todini's index. In the network index it is the junction's evenness: the mean bore
of its open pipes over the largest.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.coupled import CoupledLimit, CoupledRows, Terms
from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, RESILIENCE_TOLERANCE, STILL_M3S
from wdn_epanet.model.units import Kind


class MinResilience(CoupledLimit):
    name = "min_resilience"
    title = "Least resilience"
    kind = Kind.NUMBER
    variable = Variable.INDEX
    absolute_tolerance = RESILIENCE_TOLERANCE
    wants_capacity = True
    digits = 5
    wording = "the resilience index is {value}, below the minimum of {limit}"
    remedy = "A lower min_resilience would allow it."

    @property
    def place(self) -> str:
        return "in the"

    def ids(self, network: Network) -> tuple[str, ...]:
        return ("network",)

    def value(self, solution: Solution) -> Floats:
        return PowerBalance(solution).index[:, None]

    def rows(self, solution: Solution, allowed: Floats) -> CoupledRows:
        return ResilienceRows(PowerBalance(solution), allowed[:, 0])


@lru_cache(maxsize=2)
def _links_by_node(network: Network) -> Ints:
    """Return the pipes at each node, padded with one past the last link."""
    pipes = np.flatnonzero(network.is_pipe)
    node = np.r_[network.start[pipes], network.end[pipes]]
    link = np.tile(pipes, 2)
    order = np.argsort(node, kind="stable")
    place = np.arange(len(order)) - np.searchsorted(node[order], node[order])
    table = np.full((network.node_count, place.max(initial=0) + 1), network.link_count)
    table[node[order], place] = link[order]
    return table


@lru_cache(maxsize=2)
def _shuts_of_itself(problem: Problem) -> Bools:
    """A pipe counts as open while only its check valve or a tank holds it shut."""
    network = problem.network
    conditions = problem.loads[0].conditions
    is_tank = np.isin(np.arange(network.node_count), list(network.tanks))
    return conditions.is_open & ((conditions.direction != 0) | is_tank[network.start] | is_tank[network.end])


class LinearEvenness(NamedTuple):
    """gain = sum(by_option * shares) + sum(by_largest * largest bore), up to a constant. Arrays are by step first."""

    by_option: Floats
    by_largest: Floats  # by node; never positive, so an LP holds the largest bore down to that of some pipe
    largest_m: Floats  # by node, at present
    bore_m: Floats  # links by options, the same at every step
    is_open: Bools  # by link


class _Bores:
    """The bores that meet at each node. A link gives a sum, a count and a largest, as it may have a twin."""

    def __init__(self, solution: Solution) -> None:
        problem = solution.case.problem
        network = solution.network
        is_built = problem.options.action != Action.OMIT
        has_twin = problem.options.action == Action.DUPLICATE
        new_m = problem.options.diameter_m * is_built
        old_m = network.diameter_m[:, None] * has_twin
        self._by_option = np.array([new_m + old_m, 1.0 * is_built + has_twin, np.maximum(new_m, old_m)])
        self._may_open = (solution.is_open | _shuts_of_itself(problem) | problem.is_omitted(solution.shares)) * 1.0
        self._may_open *= ~solution.case.is_burst
        by_link = (self._by_option * solution.shares).sum(axis=2)
        if not solution.shares.any():  # the untouched model
            by_link = np.array([network.diameter_m, network.is_pipe, network.diameter_m])
        self._by_link = by_link[:, None] * self._may_open  # the three, by steps and links
        self._network = network
        self._links = _links_by_node(network)
        self._at_nodes = np.pad(self._by_link, ((0, 0), (0, 0), (0, 1)))[:, :, self._links]
        self._sum_m, self._count = self._at_nodes[:2].sum(axis=3)
        self.evenness = _evenness(self._sum_m, self._count, self._at_nodes[2].max(axis=2))

    def linearised(self, weight: Floats) -> "LinearEvenness":
        """Return sum(weight * evenness) to first order in each node's sum and count of bores, and in its largest."""
        largest_m = np.maximum(self._at_nodes[2].max(axis=2), 1e-9)
        count = np.maximum(self._count, 1e-9)
        weight = np.maximum(weight, 0) * (self._count > 1)
        by_sum = weight / (count * largest_m)
        by_count = -weight * self.evenness / count
        by_largest = -weight * self.evenness / largest_m
        rates = np.array([by_sum, by_count])
        rates = (rates[:, :, self._network.start] + rates[:, :, self._network.end]) * self._may_open
        by_option = np.einsum("asl,alk->slk", rates * self._network.is_pipe, self._by_option[:2])
        return LinearEvenness(by_option, by_largest, largest_m, self._by_option[2], self._may_open > 0)

    def evenness_with(self, step: Ints, node: Ints, link: Ints, option: Ints) -> Floats:
        """Return the evenness of a node at one end of each link, if the link took this option."""
        old, new = self._by_link[:, step, link], self._by_option[:, link, option]
        is_open = self._may_open[step, link]
        others_m = (self._at_nodes[2][step, node] * (self._links[node] != link[:, None])).max(axis=-1)
        sum_m = self._sum_m[step, node] - old[0] + new[0] * is_open
        count = self._count[step, node] - old[1] + new[1] * is_open
        return _evenness(sum_m, count, np.maximum(others_m, new[2] * is_open))


def _evenness(sum_m: Floats, count: Floats, largest_m: Floats) -> Floats:
    return np.where(count * largest_m > 1e-9, sum_m / np.maximum(count * largest_m, 1e-9), 1.0)


class PowerBalance:
    """The index's two sums by step (m4/s). `is_defined` is false where nobody draws water."""

    def __init__(self, solution: Solution) -> None:
        network = solution.network
        self.solution = solution
        self.head_m = np.nan_to_num(solution.real_head_m)
        self.demand_m3s = _demands_m3s(solution) * ~(solution.is_dry | np.isnan(solution.real_head_m))
        self.supplies = network.is_source | (self.demand_m3s < 0)
        needed_m = _needed_heads_m(solution.case)
        self.needed_m = np.where(np.isfinite(needed_m) & ~self.supplies, needed_m, self.head_m)
        self.bores = _Bores(solution) if solution.case.problem.counts_evenness else None
        self.evenness = self.bores.evenness if self.bores else np.ones(1)
        self.lift_m = self.head_m[:, network.end[network.pumps]] - self.head_m[:, network.start[network.pumps]]
        self.own_surplus = self.demand_m3s * (self.head_m - self.needed_m)  # by node, before its evenness
        self.surplus = (self.evenness * self.own_surplus).sum(axis=1)
        pumped = (solution.flow_m3s[:, network.pumps] * self.lift_m).sum(axis=1)
        self.spare = pumped - (self.demand_m3s * self.needed_m).sum(axis=1)
        self.drawn_m3s = np.maximum(self.demand_m3s[:, ~network.is_source], 0).sum(axis=1)
        self.is_defined = self.drawn_m3s > STILL_M3S

    @property
    def index(self) -> Floats:
        """With no power to spare it is zero."""
        has_spare = self.spare > HEAD_TOLERANCE_M * self.drawn_m3s
        return np.where(self.is_defined, self.surplus / np.where(has_spare, self.spare, np.inf), np.nan)


def _needed_heads_m(case: LoadCase) -> Floats:
    least_m = MinPressure().allowed(case)
    assert least_m is not None
    return case.problem.network.elevation_m + least_m


def _demands_m3s(solution: Solution) -> Floats:
    """Our solver gives no demands, and so they come from the flows."""
    if solution.demand_m3s.size:
        return solution.demand_m3s
    network = solution.network
    steps = np.arange(len(solution.flow_m3s))[:, None]
    ends = (steps * network.node_count + nodes for nodes in (network.end, network.start))
    entering, leaving = (np.bincount(at.ravel(), solution.flow_m3s.ravel(), solution.head_m.size) for at in ends)
    return np.subtract(entering, leaving, dtype=float).reshape(solution.head_m.shape)


class ResilienceRows(CoupledRows):
    """slack = (surplus - least index * spare) / all that is drawn, times the root of the number of customers.

    Without that factor, one pipe would move it far less than it moves the pressure at a node.
    """

    def __init__(self, power: PowerBalance, least: Floats) -> None:
        self._power = power
        self._network = power.solution.network
        self.element = np.zeros(1, dtype=int)
        holds = np.isfinite(least) & power.is_defined
        self._least = np.where(holds, least, 0)[:, None]
        # What emitters draw changes with the design, and so stays out of the scale where it can.
        fixed_m3s = np.maximum(power.demand_m3s[:, ~self._network.is_source & (self._network.emitter == 0)], 0).sum(
            axis=1
        )
        drawn_m3s = np.where(fixed_m3s > power.drawn_m3s / 10, fixed_m3s, np.maximum(power.drawn_m3s, STILL_M3S))
        self._scale = (holds * sqrt(max(self._network.is_customer.sum(), 1)) / drawn_m3s)[:, None]
        self.slack = np.where(
            holds[:, None], self._scale * (power.surplus[:, None] - self._least * power.spare[:, None]), np.inf
        )

    @cached_property
    def by_head(self) -> Terms:
        power = self._power
        network = self._network
        pumps = self._network.pumps
        at_nodes = power.demand_m3s * np.where(power.supplies, self._least, power.evenness)
        pumped = self._least * power.solution.flow_m3s[:, pumps]
        nodes = np.r_[np.arange(network.node_count), network.start[pumps], network.end[pumps]]
        return Terms(0 * nodes, nodes, self._scale * np.hstack([at_nodes, pumped, -pumped]))

    @cached_property
    def by_flow(self) -> Terms:
        """A flow changes the sums only where it changes what a source gives, an emitter takes or a pump lifts."""
        power = self._power
        network = self._network
        worth_m = power.evenness * (power.head_m - power.needed_m) + self._least * power.needed_m
        datum_m = worth_m[:, network.is_source].max(axis=1, keepdims=True)
        worth_m = (worth_m - datum_m) * (network.is_source | (network.emitter > 0))
        by_link = worth_m[:, network.end] - worth_m[:, network.start]
        by_link[:, network.pumps] -= self._least * power.lift_m
        links = np.flatnonzero(by_link.any(axis=0))
        return Terms(0 * links, links, self._scale * by_link[:, links])

    @cached_property
    def linear_evenness(self) -> LinearEvenness | None:
        bores = self._power.bores
        return bores.linearised(self._scale * self._power.own_surplus) if bores else None

    def option_gains(self, step: Ints, link: Ints, option: Ints) -> Iterator[tuple[Ints, Floats]]:
        if bores := self._power.bores:
            ends = self._network.start[link], self._network.end[link]
            gains = (
                (bores.evenness_with(step, node, link, option) - bores.evenness[step, node])
                * self._power.own_surplus[step, node]
                for node in ends
            )
            yield 0 * link, self._scale[step, 0] * sum(gains) * self._network.is_pipe[link]
