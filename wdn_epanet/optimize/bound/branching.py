"""Chooses what to branch on: a flow, the options of a link, the state of a valve, or a head that decides a class."""

from dataclasses import dataclass, replace

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats, minima, sums
from wdn_epanet.model.tolerances import NARROWEST, WHOLE_WITHIN
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.bound.relaxation import Relaxation, Relaxed
from wdn_epanet.optimize.bound.valve_states import ValveStates
from wdn_epanet.optimize.iterate import LimitedCircuit


@dataclass(frozen=True, eq=False)
class Branch:
    """`subject` is a class of arcs in series, a link or a regulator, numbered in that order.

    `promise` is its error, as a cost.
    """

    subject: int
    promise: float
    parts: tuple[Box, ...]


class Brancher:
    """Branches where the relaxation errs most, weighted by the gain that such errors have given (pseudo-costs)."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.circuit = relaxation.circuit
        self.scale = relaxation.master.scale
        self._option_limits = relaxation.narrower.option_limits
        self.series = relaxation.narrower.intervals.series
        self.classes = int(self.series.max()) + 1
        self._valves = ValveStates(relaxation.narrower.intervals)
        # Flows, options and valves have their own usual yield.
        counts = self.classes, self.circuit.problem.network.link_count, len(self.circuit.regulators)
        self._kind = np.repeat([0, 1, 2], counts)
        subjects = len(self._kind)
        self._log_yield = np.zeros(subjects)
        self._trials = np.zeros(subjects)

    def learn(self, branch: Branch, gains: list[float]) -> None:
        if branch.promise > 0:
            yields = np.clip(np.array(gains) / branch.promise, 1e-3, 1e3)
            self._log_yield[branch.subject] += np.log(yields).mean()
            self._trials[branch.subject] += 1

    def _yields(self) -> Floats:
        usual = ((sums(self._kind, self._log_yield) - 1) / (sums(self._kind, self._trials) + 1))[self._kind]
        return np.exp((self._log_yield + usual) / (self._trials + 1))

    def branch(self, relaxed: Relaxed) -> Branch | None:
        """Return the best branch, or None if the box is as small as is useful."""
        circuit = self.circuit
        box = relaxed.box
        flow = relaxed.mean(relaxed.warm.points.flow)
        shares = link_shares(circuit, relaxed)
        width = (box.flow_high - box.flow_low) / circuit.flow_scale
        # A window holds flows and heads from both sides of any cut, so only a moment's can be branched on.
        width[circuit.is_mean[circuit.load_of_arc]] = 0
        head = np.where(circuit.is_mean[circuit.load_of_vertex], -np.inf, relaxed.head)
        by_arc = np.where(width > NARROWEST, self._flow_errors(relaxed, flow) + 1e-12 * width, 0)
        by_link, left = self._option_errors(box, shares)
        by_link += self._option_limits.untapered_cost(flow, shares) / self.scale * (by_link > 0)
        if underrated := self._option_limits.underrated(box, head, shares):
            by_link[underrated[0]] += tuning.CLASS_STEP * underrated[1] / self.scale
        errors = np.r_[sums(self.series, by_arc), by_link]
        errors[0] = 0  # the flows of this class are fixed
        # Throttling is free in the relaxation, so no dual tells what it is worth.
        is_false = self._valves.throttles_falsely(
            box, relaxed.head, flow, relaxed.mean(relaxed.warm.points.loss), shares
        )
        errors = np.r_[errors, is_false * (errors.max() + 1e-4)]
        subject = int((errors * self._yields()).argmax())
        if errors[subject] <= 0:
            return None
        parts: tuple[Box, ...]
        if subject < self.classes:
            arc = int(np.where(self.series == subject, by_arc, -1).argmax())
            parts = self._branch_on_flow(box, arc, flow[arc])
        elif self._kind[subject] == 2:
            parts = self._valves.parts(box, circuit.regulators[subject - self.classes - len(by_link)])
        elif underrated and subject == self.classes + underrated[0]:
            parts = underrated[2]
        else:
            link = subject - self.classes
            parts = self._branch_on_options(box, link, left[link])
        return Branch(subject, errors[subject] * self.scale, parts)

    def _flow_errors(self, relaxed: Relaxed, flow: Floats) -> Floats:
        """Return by arc the least reduced cost of a point at its mean flow."""
        pricing = relaxed.pricing
        cells = relaxed.pricing.cells
        at = np.flatnonzero((cells.flow[0] <= flow[cells.arc]) & (flow[cells.arc] <= cells.flow[1]))
        arc = cells.arc[at]
        low, high = cells.flow[:, at]
        first, second = pricing.ends[:, at]
        t = (flow[arc] - low) / np.maximum(high - low, 1e-300)
        along = first + t * (second - first) - pricing.sag[at] * t * (1 - t) / 2
        worth = np.where(high > low, along, np.minimum(first, second))
        least = minima(arc, worth, len(flow))
        points = relaxed.warm.points
        spread = np.abs(relaxed.warm.points.flow - flow[relaxed.warm.points.arc])
        is_spread = relaxed.mean(spread) > NARROWEST * self.circuit.flow_scale
        # The error in q * loss from mixing points, which counts even while the power row has no dual.
        hidden = np.abs(relaxed.mean(spread * np.abs(points.loss - relaxed.mean(points.loss)[points.arc])))
        errors = np.clip(least - pricing.least, 0, np.abs(pricing.bound) + 1) * is_spread
        return errors + hidden * (np.abs(pricing.multipliers.prices.power) / 2 + 1e-7 / self.circuit.flow_scale)

    def _option_errors(self, box: Box, shares: Floats) -> tuple[Floats, Bools]:
        """Return by link the cost that rounding its shares would move, and the options on the cheaper side."""
        problem = self.circuit.problem
        cost = self.circuit.problem.options.group_cost
        mixable = problem.mixable & box.allowed
        # Sizes that may mix stand or fall together, so they count as one option at their mean cost.
        mixed = (shares + 1e-12) * mixable + 1e-300
        cost = np.where(mixable, np.average(cost, axis=1, weights=mixed)[:, None], cost)
        rank = cost + 1e-9 * self.scale * np.where(mixable, 0, 1 + np.arange(cost.shape[1]))  # breaks ties
        lowest = np.where(box.allowed, rank, np.inf).min(axis=1)
        highest = np.where(box.allowed, rank, -np.inf).max(axis=1)
        mean = np.clip((shares * rank).sum(axis=1), lowest, highest)[:, None]
        left = np.where(mean < highest[:, None], rank <= mean, rank < mean)
        weight = (shares * left).sum(axis=1)
        moved = (shares * np.abs(cost - mean)).sum(axis=1) / self.scale + 1e-4 * np.minimum(weight, 1 - weight)
        is_open = (lowest < highest) & (problem.options.leader == np.arange(len(cost)))
        return np.where(np.minimum(weight, 1 - weight) > WHOLE_WITHIN, moved, 1e-9) * is_open, left

    @staticmethod
    def _branch_on_flow(box: Box, arc: int, mean: float) -> tuple[Box, Box]:
        low, high = box.flow_low[arc], box.flow_high[arc]
        margin = 0.1 * (high - low)
        if min(-low, high) > 1.5 * margin and abs(mean) < tuning.NEAR_ZERO * (high - low):
            at = 0.0
        else:
            at = np.clip(mean + 0.2 * ((low + high) / 2 - mean), low + margin, high - margin)
        below = box.flow_high.copy()
        above = box.flow_low.copy()
        below[arc] = above[arc] = at
        return replace(box, flow_high=below), replace(box, flow_low=above)

    def _branch_on_options(self, box: Box, link: int, left: Bools) -> tuple[Box, Box]:
        group = (self.circuit.problem.options.leader == link)[:, None]
        return replace(box, allowed=box.allowed & (left | ~group)), replace(box, allowed=box.allowed & ~(left & group))


def link_shares(circuit: LimitedCircuit, relaxed: Relaxed) -> Floats:
    """Return the relaxation's shares, links by options."""
    shares = relaxed.shares()[: circuit.problem.network.link_count][circuit.problem.options.leader]
    return shares / shares.sum(axis=1, keepdims=True)
