"""One stage of a plan as an ordinary problem: with the other stages as they are, or for the bound.

The bound shares out each option's present worth among the stages that it serves. With m[s] the least present worth at
which a work can stand by stage s, and m = 0 after the last,

    present worth of a work built in stage t  >=  m[t]  =  sum over s >= t of (m[s] - m[s + 1])

So a plan is worth no less than the sum of its stages' least costs, each at the prices m[s] - m[s + 1].
"""

from dataclasses import replace
from math import inf

import numpy as np

from wdn_epanet.decisions.plans import BUILT_IN, Plans
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.stages import NO_WORK
from wdn_epanet.optimize.choices import no_less_than
from wdn_epanet.optimize.period.options import RankedOptions


class OneStage:
    """A work that other stages may need keeps its size, or gets a greater one, unless its link is `free`.

    It may be brought forward to this stage, or put off to the next. So may the work on a tank or a valve, which is
    otherwise held, unless it is among the `free_elements`. Each costs what it adds to the plan, in this stage's money.
    """

    def __init__(self, plans: Plans, plan: Design, number: int, free: Bools, free_elements: Bools) -> None:
        self._plans = plans
        self._plan = plan
        self._number = number
        self._stage = stage = plans.stages[number]
        self._is_free = free_elements | ~plans.is_worked_on(plan)
        self.start = plans.design(plan, number)
        self._built_in = plans.link_stages(plan)
        self._waiting = self._without_this_stage()
        self._implied = self._implied_options(free)
        is_offered = stage.problem.options.exists & (self._implied >= 0)
        worth = np.take_along_axis(plans.staged.problem.options.cost[stage.links], self._implied, axis=1)
        worth -= worth.min(axis=1, where=is_offered, initial=inf, keepdims=True)
        options = replace(stage.problem.options, cost=worth / stage.discount).only(is_offered)
        self.problem = self._with_equipment_held(replace(stage.problem, options=options))

    def _without_this_stage(self) -> Design:
        """Return the plan with this stage's works put off to the next or, after the last, left out."""
        plans = self._plans
        staged = plans.staged
        links = np.flatnonzero(self._built_in == self._number)
        if self._number < plans.last:
            return plans.retimed(self._plan, links, self._number + 1)
        is_alone = staged.problem.options.exists[links] & (staged.built_in[links] == staged.never)
        may_go = is_alone.any(axis=1)
        return self._plan.with_options(links[may_go], is_alone[may_go].argmax(axis=1))

    def _implied_options(self, free: Bools) -> Ints:
        """Return the stage's links by its options: the plan's option that each stands for, or -1."""
        plans = self._plans
        stage = self._stage
        links = stage.links
        due = np.minimum(self._built_in, self._number)
        of_works = plans.staged.option_of[links[:, None], stage.work, due[links, None]]
        is_needed = self._built_in < (plans.last if self._number == plans.last else plans.staged.never)
        final = plans.design(self._plan, plans.last).shares
        is_enough = no_less_than(RankedOptions(plans.stages[-1].problem).loss, plans.stages[-1].problem, final)
        is_enough |= (free | ~is_needed)[plans.staged.problem.options.leader, None]
        of_works = np.where(np.take_along_axis(is_enough[links], stage.work, axis=1), of_works, -1)
        may_wait = plans.link_stages(self._waiting) > self._number
        of_waiting = np.where(may_wait, self._waiting.choice, -1)[links, None]
        return np.where(stage.work == NO_WORK, of_waiting, of_works)

    @property
    def _waits_until(self) -> Ints:
        """By element: the stage in which its work is built if not in this one, or -1 if it cannot wait."""
        built_in = self._plan[BUILT_IN]
        later = np.maximum(built_in, self._number + 1)
        return np.where((built_in >= self._number) & (later <= self._plans.last) & ~self._is_free, later, -1)

    def _with_equipment_held(self, problem: Problem) -> Problem:
        plans = self._plans
        for decision in plans.lasting(self._number):
            places = plans.places(decision)
            until = self._waits_until[places]
            may_wait = (until >= 0) & ~np.isnan(decision.unbuilt) & ~decision.is_on_a_site
            saving = np.where(may_wait, 1 - plans.discounts[until] / self._stage.discount, np.nan)
            values = np.where(self._is_free[places], np.nan, plans.final(self._plan, decision))
            problem = type(decision)(problem).holding(values, saving)
        return problem

    def _with_equipment_of(self, design: Design) -> Design:
        plans = self._plans
        plan = plans.with_equipment(self._plan, self._number, design, self._is_free)
        if not plans.elements:
            return plan
        is_built = np.zeros(len(plans.elements), dtype=bool)
        for decision in plans.lasting(self._number):
            is_built[plans.places(decision)] |= design[decision.name] != decision.unbuilt
        built_in = np.where(self._waits_until >= 0, self._waits_until, plan[BUILT_IN])
        return plan.changed(**{BUILT_IN: np.where(is_built, np.minimum(built_in, self._number), built_in)})

    def plan_with(self, design: Design) -> Design:
        """Return the plan in which this stage has a design of `problem`."""
        stage = self._stage
        link, option = np.nonzero(design.shares * (stage.work != NO_WORK))
        shares = self._waiting.shares.copy()
        shares[stage.links[link]] = 0
        shares[stage.links[link], self._implied[link, option]] = design.shares[link, option]
        plan = self._with_equipment_of(design)
        return self._plans.with_operation(plan.changed(shares=shares), self._number, design)


def bounding_problem(plans: Plans, number: int) -> tuple[Problem, float]:
    """Return a stage's problem at the bound's prices, and the factor that makes its cost a present worth."""
    stage = plans.stages[number]
    problem = stage.problem
    later = plans.stages[number + 1].discount if number < plans.last else 0.0
    factor = (stage.discount - later) * _least_price_ratio(plans, number)
    least = _least_worth(plans, number, stage.links[:, None], stage.work)
    least_later = _least_worth(plans, number + 1, stage.links[:, None], stage.work) if number < plans.last else 0.0
    is_offered = problem.options.exists & ((stage.work == NO_WORK) | (least < inf))
    if factor <= 0:
        return replace(problem, options=problem.options.only(is_offered)), 0.0
    with np.errstate(invalid="ignore"):
        prices = np.where(is_offered & (stage.work != NO_WORK), least - least_later, 0.0) / factor
    energy = problem.energy
    if energy:
        energy = replace(energy, present_worth=energy.present_worth * stage.discount / factor)
    return replace(problem, options=replace(problem.options, cost=prices).only(is_offered), energy=energy), factor


def _least_worth(plans: Plans, number: int, links: Ints, works: Ints) -> Floats:
    """Return m: the least present worth at which each of these works can stand by a stage, or inf."""
    offered = plans.staged.option_of[links, works, : number + 1]
    worth = plans.staged.problem.options.cost[links[:, :, None], offered]
    return worth.min(axis=2, where=offered >= 0, initial=inf)


def _least_price_ratio(plans: Plans, number: int) -> float:
    """Return the least share of its price in this stage for which a tank or a valve can be had in an earlier one."""
    prices = [_ample_prices(plans, each) for each in range(number + 1)]
    ratios = (
        earlier[key] / price for earlier in prices for key, price in prices[-1].items() if price and key in earlier
    )
    return min(ratios, default=1.0)


def _ample_prices(plans: Plans, number: int) -> dict[tuple[str, str], float]:
    prices = {}
    for decision in plans.lasting(number):
        for label, price in zip(decision.labels, decision.dearest.tolist(), strict=True):
            prices[decision.name, label] = price
    return prices
