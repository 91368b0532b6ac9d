"""Narrows a design that passes, by many pipes at a time, and keeps each step that EPANET passes.

A pipe's merit is what its next cheaper option saves, for the power that this wastes at the pipe's peak flow q (m3/s):

    merit = saving / (q * (loss_next(q) - loss(q)))

Every simulation takes a step, halves the pipes under suspicion, or rules out one move.
"""

from dataclasses import replace
from functools import reduce
from math import inf, sqrt

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdn_epanet.constraints.constraint import AT_MOST, Variable
from wdn_epanet.constraints.rating import rated_options
from wdn_epanet.constraints.thresholds import tightest_threshold
from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.solution import LoadCase
from wdn_epanet.model.tolerances import EPANET_SLACK_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.evaluator import Evaluation
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import Screening
from wdn_epanet.parallel.clock import Clock


class Shrinker:
    """`passed` lists the designs that have passed so far, each cheaper than the one before."""

    def __init__(self, problem: Problem, simulator: Simulator, clock: Clock) -> None:
        self.problem = problem
        self.clock = clock
        self.ranked = RankedOptions(problem)
        self.screening = Screening(problem, simulator, clock, by_epanet=True)
        # The engines disagree on which pumps of constant power run, so both judge each step.
        self.screening.asks_every_engine = bool(problem.network.power_m4s) and not problem.period
        self.passed: list[Evaluation] = []
        self._peak_m3s: Floats = np.zeros(problem.network.link_count)
        self._is_rated = np.ones(problem.options.cost.shape, dtype=bool)  # for the pressures of the last design
        self._groups = self.ranked.groups[(problem.network.is_pipe & ~problem.is_site)[self.ranked.groups]]

    def tries(self, design: Design) -> Evaluation:
        """Simulate a design, and go on from it if it passes and is the cheapest yet."""
        to_beat = self.passed[-1].cost if self.passed else inf
        evaluation = self.screening.evaluate(design, to_beat)
        if evaluation.is_refused:
            return replace(evaluation, shortfall_m=inf)
        if evaluation.passes and evaluation.cost < to_beat:
            self.passed.append(replace(evaluation, margins=()))
            flows_m3s = (np.abs(each.solution.flow_m3s).max(axis=0) for each in evaluation.margins)
            self._peak_m3s = reduce(np.fmax, flows_m3s, self.screening.unwatched_peak_m3s)
            if len(self.problem.options.ratings_m):
                self._is_rated = rated_options(self.problem, [each.solution for each in evaluation.margins])
        return evaluation

    def by_price(self, clock: Clock) -> None:
        """Narrow each pipe to its option of least cost + price * q * loss, at the lowest price that passes."""
        cost = self.ranked.cost
        wasted = self._wasted()
        spent = (self._shares * self.problem.options.cost).sum()
        low, high = np.multiply(tuning.PRICE_RANGE, spent / max(float((self._shares * wasted).sum()), 1e-12))
        start = self._shares
        is_no_dearer = cost <= self._row_costs[:, None]
        for _ in range(tuning.PRICE_BISECTIONS):
            if clock.expired or not len(self._groups):
                return
            price = sqrt(low * high)
            is_offered = is_no_dearer & self._carries() & self._is_rated
            choice = np.where(is_offered, cost + price * self._wasted(), inf).argmin(axis=1)
            links = np.intersect1d(self._groups, np.flatnonzero(is_offered.any(axis=1)))
            if self.tries(self._moved(start, links, choice)).passes:
                high = price
            else:
                low = price

    def until_none_can(self, clock: Clock) -> bool:
        """Take steps until no one pipe can take its free option, or its next cheaper one. False if the time ran out."""
        while not clock.expired:
            count = len(self.passed)
            for to_free in (True, False):
                self._sweep(to_free, clock)
            if len(self.passed) == count:
                break
        return not clock.expired

    def _sweep(self, to_free: bool, clock: Clock) -> None:
        """Try batches of the least suspected pipes. Each time that a pipe is suspected, its batches get smaller."""
        suspicion = np.zeros(self.problem.network.link_count)  # inf once its move has failed alone
        while not clock.expired:
            choice, merit = self._next_options(to_free)
            links = self._groups[(merit[self._groups] > 0) & (suspicion[self._groups] < inf)]
            if not len(links):
                return
            links = links[np.lexsort((-merit[links], suspicion[links]))]
            batch = links[: max(int(len(links) * tuning.BATCH_SHRINKING ** suspicion[links[0]]), 1)]
            while len(batch) and not clock.expired:
                count = len(self.passed)
                evaluation = self.tries(self._moved(self._shares, batch, choice))
                if len(self.passed) > count:
                    break
                suspects = batch[self._feeds_a_breach(evaluation)[batch]]
                suspects = suspects if len(suspects) else batch
                dropped = suspects[len(suspects) // 2 :]
                suspicion[dropped] += 1 if len(suspects) > 1 else inf
                batch = batch[~np.isin(batch, dropped)]

    def _next_options(self, to_free: bool) -> tuple[Ints, Floats]:
        """Return by link the option to try and its merit, which is zero if there is none."""
        ranked = self.ranked
        shares = self._shares
        wasted = self._wasted()
        is_cheaper = ranked.cost < self._row_costs[:, None] * (1 - 1e-9)
        is_next = is_cheaper & self._is_rated & ((ranked.cost == 0) if to_free else ranked.is_efficient)
        chosen = np.arange(len(shares)), np.where(is_next, ranked.cost, -1).argmax(axis=1)
        more_wasted = np.maximum(wasted[chosen] - (shares * wasted).sum(axis=1), 1e-12)
        return chosen[1], np.where(is_next.any(axis=1), (self._row_costs - ranked.cost[chosen]) / more_wasted, 0)

    def _feeds_a_breach(self, evaluation: Evaluation) -> Bools:
        """Tell which groups have a pipe that breaks a limit, or that leads water to a node which does."""
        network = self.problem.network
        feeds = np.zeros(network.link_count, dtype=bool)
        for margins in evaluation.margins if evaluation.shortfall_m < inf else ():
            is_broken = (margins.least < -EPANET_SLACK_M) & (margins.variable != Variable.INDEX)
            feeds[margins.element[is_broken & margins.is_on_link]] = True
            if len(nodes := margins.element[is_broken & ~margins.is_on_link]):
                flow_m3s = margins.solution.flow_m3s[margins.slack.min(axis=1).argmin()]
                tail, head = np.where(flow_m3s >= 0, (network.start, network.end), (network.end, network.start))
                upstream = csr_array((np.ones(len(head)), (head, tail)), shape=(network.node_count,) * 2)
                feeds |= np.isfinite(dijkstra(upstream, indices=nodes, min_only=True))[head]
        return sums(self.ranked.leader, feeds, len(feeds)) > 0

    @property
    def _shares(self) -> Floats:
        return self.passed[-1].design.shares

    @property
    def _row_costs(self) -> Floats:
        return (self._shares * np.where(self.ranked.exists, self.ranked.cost, 0)).sum(axis=1)

    def _wasted(self) -> Floats:
        """Return links by options: q * loss over the link's group. An unbuilt pipe counts as a very thin one."""
        problem = self.problem
        flow_m3s = self._peak_m3s + 1e-9
        loss_m = pipe_table(problem.network, problem.options).losses_m(flow_m3s, np.zeros(len(flow_m3s), dtype=bool))
        loss_m = np.where(self.ranked.loss < inf, loss_m, 0)
        loss_m = np.where(self.ranked.loss < inf, loss_m, tuning.UNBUILT_LOSS * loss_m.max(axis=1, keepdims=True))
        return self.ranked.by_group(loss_m * flow_m3s[:, None])

    def _carries(self) -> Bools:
        """Return links by options: whether it carries its peak flow within the limits of the first load."""
        capacity_m3s = tightest_threshold(LoadCase.of(self.problem, 0), Variable.FLOW, AT_MOST)[0]
        return self.ranked.by_group(1.0 * (self._peak_m3s[:, None] > capacity_m3s)) == 0

    def _moved(self, shares: Floats, links: Ints, choice: Ints) -> Design:
        is_moved = np.isin(self.ranked.leader, links)[:, None]
        like = self.passed[-1].design
        shares = np.where(is_moved, self.ranked.shares(choice), shares)
        return like.changed(shares=shares)
