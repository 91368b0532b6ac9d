"""How far a solution is from each limit, in one unit for all, and how that changes with the heads and flows.

Each row watches one variable x at one element. In metres of head:

    slack = weight * (x - threshold)

The weight is the constraint's sense for a head or a level. For a flow or a supply it is the sense times
FLOW_AS_HEAD_M / |threshold|, so that a flow a tenth past its limit counts as a metre.
A coupled limit states its own rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdn_epanet.constraints.constraint import Constraint, Variable
from wdn_epanet.constraints.coupled import CoupledLimit, CoupledRows, Terms
from wdn_epanet.constraints.registry import cases_with
from wdn_epanet.constraints.resilience import LinearEvenness, ResilienceRows
from wdn_epanet.constraints.thresholds import thresholds
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import SOLVER_SUPPLY_SLACK, STATUS_FLOW_M3S
from wdn_epanet.model.units import DAY_S

FLOW_AS_HEAD_M = 10.0
_LEAST_THRESHOLD = 1e-3  # of the largest flow, in a weight
_NO_LIMIT = 3.0  # times the largest flow: the threshold of an option that has none, where another option has one


@dataclass(frozen=True, eq=False)
class Rows:
    """One constraint's rows. Arrays are steps by elements, and the slack is inf where there is no limit."""

    element: Ints
    weight: Floats
    slack: Floats
    threshold: Floats  # for a flow, that of the design's own options


Blocks = dict[Constraint, Rows | CoupledRows]


class Margins:
    """The rows of all constraints side by side. A case has the same rows under every design."""

    def __init__(self, solution: Solution, blocks: Blocks) -> None:
        self.solution = solution
        self._blocks = blocks
        self.slack = np.concatenate([rows.slack for rows in blocks.values()], axis=1)  # steps by rows

    @cached_property
    def variable(self) -> Ints:
        return np.concatenate([np.full(len(rows.element), each.variable) for each, rows in self._blocks.items()])

    @cached_property
    def element(self) -> Ints:
        return np.concatenate([rows.element for rows in self._blocks.values()])

    @cached_property
    def is_on_link(self) -> Bools:
        return np.concatenate([np.full(len(rows.element), each.on_links) for each, rows in self._blocks.items()])

    @cached_property
    def weight(self) -> Floats:
        return np.concatenate([rows.weight for rows in self._blocks.values()], axis=1)

    @cached_property
    def least(self) -> Floats:
        return self.slack.min(axis=0)

    @cached_property
    def shortfall_m(self) -> float:
        """The worst breach: zero if there is none, and inf if the solver did not converge."""
        return -float(self.slack.min(initial=0.0)) if self.solution.converged else np.inf

    def worst_rows(self, breach: Floats) -> Ints:
        """Return the rows whose breach is above zero, worst first, but no junction whose neighbour's is worse."""
        network = self.solution.network
        is_head = self.variable == Variable.HEAD
        by_node = np.zeros(network.node_count)
        np.maximum.at(by_node, self.element[is_head], breach[is_head])
        nearby = by_node.copy()
        np.maximum.at(nearby, network.start, by_node[network.end])
        np.maximum.at(nearby, network.end, by_node[network.start])
        is_kept = breach > 0
        is_kept[is_head] &= (by_node >= nearby)[self.element[is_head]]
        rows = np.flatnonzero(is_kept)
        return rows[np.argsort(-breach[rows], kind="stable")]

    def gradients(self, step: Ints, row: Ints) -> tuple[Floats, Floats | None]:
        """Return the derivatives of these slacks by their step's heads (rows by nodes) and flows (rows by links)."""
        network = self.solution.network
        variable = self.variable[row]
        element = self.element[row]
        weight = self.weight[step, row]
        by_head = np.zeros((len(row), network.node_count))
        heads = np.flatnonzero(variable == Variable.HEAD)
        flows = np.flatnonzero(variable == Variable.FLOW)
        supplies = np.flatnonzero(variable == Variable.SUPPLY)
        by_head[heads, element[heads]] = weight[heads]
        for first, terms in self._terms("by_head"):
            _add_terms(by_head, terms, step, row - first)
        if not (len(flows) + len(supplies) or (variable == Variable.INDEX).any()):
            return by_head, None
        by_flow = np.zeros((len(row), network.link_count))
        direction = np.copysign(1, self.solution.flow_m3s[step[flows], element[flows]])
        by_flow[flows, element[flows]] = weight[flows] * direction
        by_flow[supplies] = network.outflow_signs(element[supplies]) * weight[supplies, None]
        for first, terms in self._terms("by_flow"):
            _add_terms(by_flow, terms, step, row - first)
        return by_head, by_flow

    def total_gradient(self, rates: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of sum(rates * slack) by the heads and by the flows, at every step."""
        by_head = np.zeros(self.solution.head_m.shape)
        by_flow = np.zeros(self.solution.flow_m3s.shape)
        for constraint, first, rows in self._placed():
            weighted = rates[:, first : first + len(rows.element)] * rows.weight
            if constraint.variable is Variable.HEAD:
                by_head += weighted
            elif constraint.variable is Variable.FLOW:
                by_flow += weighted * np.copysign(1, self.solution.flow_m3s)
            elif constraint.variable is Variable.SUPPLY:
                by_flow += weighted @ self.solution.network.outflow_signs(rows.element)
            elif constraint.variable is Variable.DAILY_SUPPLY:
                weighted = rates[0, first : first + len(rows.element)] * rows.weight
                by_flow += weighted @ self.solution.network.outflow_signs(rows.element)
        for total, name in ((by_head, "by_head"), (by_flow, "by_flow")):
            for first, terms in self._terms(name):
                np.add.at(total.T, terms.element, (rates[:, first + terms.row] * terms.value).T)
        return by_head, by_flow

    def change(self, steps: Ints, head_rise_m: Floats, flow_rise_m3s: Floats) -> Floats:
        """Return what a rise in the heads and flows at these steps adds to each slack, under the same options."""
        parts: list[Floats] = []
        flow_m3s = self.solution.flow_m3s[steps]
        for constraint, rows in self._blocks.items():
            if isinstance(rows, CoupledRows):
                parts.append(np.zeros((len(steps), len(rows.element))))
            elif constraint.variable is Variable.FLOW:
                parts.append(np.abs(flow_m3s + flow_rise_m3s) - np.abs(flow_m3s))
            elif constraint.variable in (Variable.SUPPLY, Variable.DAILY_SUPPLY):
                parts.append(flow_rise_m3s @ self.solution.network.outflow_signs(rows.element).T)
            else:
                parts.append(head_rise_m[:, rows.element])
        change = np.concatenate(parts, axis=1) * self.weight[steps]
        is_daily = self.variable == Variable.DAILY_SUPPLY
        change[0, is_daily] = change[:, is_daily].sum(axis=0)
        for rise, name in ((head_rise_m, "by_head"), (flow_rise_m3s, "by_flow")):
            for first, terms in self._terms(name):
                np.add.at(change.T, first + terms.row, (terms.value[steps] * rise[:, terms.element]).T)
        return change

    @property
    def linear_evenness(self) -> LinearEvenness | None:
        return next((rows.linear_evenness for rows in self._blocks.values() if isinstance(rows, ResilienceRows)), None)

    def daily_gradient(self, row: int) -> Floats:
        """Return the derivatives of a slack over a day of loads by their flows, loads by links."""
        return self.weight[:, row, None] * self.solution.network.outflow_signs(self.element[[row]])

    def own_limits(self, step: Ints, link: Ints, option: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield for each limit on flows these links' rows, and what these options add to their slacks at equal flow."""
        for constraint, first, rows in self._placed():
            if constraint.variable is Variable.FLOW and isinstance(rows, Rows):
                by_option = thresholds(self.solution.case)[constraint]
                most = _NO_LIMIT * _flow_scale(self.solution)
                threshold = np.clip(by_option[step % len(by_option), link, option], -most, most)
                yield first + link, rows.weight[step, link] * (rows.threshold[step, link] - threshold)

    def option_gains(self, step: Ints, link: Ints, option: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield rows of the coupled limits, and what these options add to their slacks at equal heads and flows."""
        for _, first, rows in self._placed():
            if isinstance(rows, CoupledRows):
                yield from ((first + row, gain) for row, gain in rows.option_gains(step, link, option))

    def limits(self) -> Iterator[tuple[Constraint, Ints]]:
        """Yield each constraint with the elements of its rows, in their order."""
        return ((constraint, rows.element) for constraint, rows in self._blocks.items())

    def _terms(self, name: str) -> Iterator[tuple[int, Terms]]:
        for _, first, rows in self._placed():
            if isinstance(rows, CoupledRows) and (terms := getattr(rows, name)) is not None:
                yield first, terms

    def _placed(self) -> Iterator[tuple[Constraint, int, Rows | CoupledRows]]:
        first = 0
        for constraint, rows in self._blocks.items():
            yield constraint, first, rows
            first += len(rows.element)


def _add_terms(gradients: Floats, terms: Terms, step: Ints, row: Ints) -> None:
    at, term = np.nonzero(row[:, None] == terms.row)
    np.add.at(gradients, (at, terms.element[term]), terms.value[step[at], term])


def rows_of(solutions: Sequence[Solution]) -> list[Blocks]:
    """Return the rows of one design's solutions, by constraint."""
    blocks = [{each: _rows(each, limit, one) for each, limit in thresholds(one.case).items()} for one in solutions]
    for constraint in {each for block in blocks for each in block if each.in_any_state}:
        having = [block for block in blocks if constraint in block]
        solved = {load for one in solutions for load in one.case.numbers or [None]}
        if cases_with(solutions[0].case.problem, constraint.name) <= solved:
            _keep_best_state([block[constraint].slack for block in having])
        else:  # a case that is not here may meet it
            for block in having:
                del block[constraint]
    return blocks


def _keep_best_state(slacks: list[Floats]) -> None:
    """Lift the limit at each element from every step but the one that comes nearest to meeting it."""
    stacked = np.vstack(slacks)
    best = np.where(np.isfinite(stacked), stacked, -np.inf).argmax(axis=0)
    first = 0
    for slack in slacks:
        slack[first + np.arange(len(slack))[:, None] != best] = np.inf
        first += len(slack)


def _rows(constraint: Constraint, threshold: Floats, solution: Solution) -> Rows | CoupledRows:
    if isinstance(constraint, CoupledLimit):
        return constraint.rows(solution, threshold)
    element = constraint.elements(solution.case)
    sense = constraint.sense
    applies = constraint.applies(solution)
    if constraint.variable in (Variable.HEAD, Variable.LEVEL):
        watched = solution.head_m if constraint.variable is Variable.HEAD else constraint.value(solution)
        threshold = constraint.moved(solution, threshold)
        slack = np.where(applies, sense * (watched - threshold), np.inf)
        return Rows(element, np.full(slack.shape, float(sense)), slack, threshold)
    scale = _flow_scale(solution)
    if constraint.variable is Variable.DAILY_SUPPLY:
        return _daily_rows(element, sense * FLOW_AS_HEAD_M / scale, solution)
    if constraint.variable is Variable.SUPPLY:
        watched = solution.flow_m3s @ solution.network.outflow_signs(element).T + sense * SOLVER_SUPPLY_SLACK * scale
        is_limited = np.isfinite(threshold)
    else:
        watched = np.abs(solution.flow_m3s)
        is_limited = np.isfinite((sense * threshold).max(axis=2))
        tightest_used = np.where(solution.shares > 0, sense * threshold, -np.inf).max(axis=2)
        threshold = np.broadcast_to(sense * np.where(applies, tightest_used, -np.inf), watched.shape)
        threshold = constraint.moved(solution, threshold)
    threshold = np.clip(threshold, -_NO_LIMIT * scale, _NO_LIMIT * scale)
    weight = sense * FLOW_AS_HEAD_M / np.maximum(np.abs(threshold), _LEAST_THRESHOLD * scale)
    return Rows(element, weight, np.where(is_limited, weight * (watched - threshold), np.inf), threshold)


def _daily_rows(element: Ints, weight: float, solution: Solution) -> Rows:
    """The slack stands at the first load, and each load has a weight in it."""
    weights = np.outer([weight * load.seconds_a_day / DAY_S for load in solution.case.loads], np.ones(len(element)))
    slack = np.full(weights.shape, np.inf)
    slack[0] = (weights * (solution.flow_m3s @ solution.network.outflow_signs(element).T)).sum(axis=0)
    return Rows(element, weights, slack, np.zeros(weights.shape))


def _flow_scale(solution: Solution) -> float:
    return max(float(np.abs(solution.flow_m3s).max()), STATUS_FLOW_M3S)
