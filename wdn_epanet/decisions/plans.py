"""A plan: what is built, in which stage, and how the network is run in each.

It is held as a design of the last stage whose `shares` are of the plan's options. Further arrays say in which stage
each tank or valve is worked on, and how each earlier stage is operated.

    present worth = sum over stages of  (capital + energy until the next stage) / (1 + interest)^year
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from wdn_epanet.decisions.decision import Decision
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.stages import Stage, StagedProblem
from wdn_epanet.model.tolerances import ROUNDING

BUILT_IN = "built_in"  # the array of the stage of each of `Plans.elements`


class Plans:
    def __init__(self, staged: StagedProblem) -> None:
        self.staged = staged
        self.stages = staged.stages
        self.last = len(staged.stages) - 1
        self.discounts = np.array([stage.discount for stage in staged.stages])
        self._decisions = [decisions_of(stage.problem) for stage in staged.stages]

    @cached_property
    def elements(self) -> list[tuple[str, str]]:
        """The kind and ID of each element, other than a link's option, that is built and then stays."""
        pairs = ((each.element, label) for each in self.lasting(self.last) for label in each.labels)
        return list(dict.fromkeys(pairs))

    def lasting(self, number: int) -> list[Decision]:
        return [decision for decision in self._decisions[number].others if decision.element]

    def operating(self, number: int) -> list[Decision]:
        return [decision for decision in self._decisions[number].others if not decision.element]

    def places(self, decision: Decision) -> Ints:
        """Return the place among `elements` of each of a decision's values."""
        return np.array([self.elements.index((decision.element, label)) for label in decision.labels], dtype=int)

    def least(self) -> Design:
        """Return the plan that builds only what it must, and that as cheaply or as amply as it may."""
        options = self.staged.problem.options
        cheapest = np.lexsort((-self.staged.built_in, np.where(options.exists, options.group_cost, np.inf)))[:, 0]
        plan = self._decisions[-1].design(whole_shares(self.staged.problem, cheapest[options.leader]))
        arrays = {each.name: np.where(np.isnan(each.unbuilt), each.ample, each.unbuilt) for each in self.lasting(-1)}
        for number in range(len(self.stages)):
            arrays |= {self._key(each, number): each.ample for each in self.operating(number)}
        return plan.changed(**arrays, **{BUILT_IN: np.full(len(self.elements), self.last)})

    def _key(self, decision: Decision, number: int) -> str:
        return decision.name if number == self.last else f"{decision.name} in stage {number}"

    def design(self, plan: Design, number: int) -> Design:
        """Return the network at the end of a stage, as a design of that stage's problem."""
        stage = self.stages[number]
        arrays = {each.name: plan[self._key(each, number)] for each in self.operating(number)}
        for decision in self.lasting(number):
            is_due = plan[BUILT_IN][self.places(decision)] <= number
            is_due |= np.isnan(decision.unbuilt) | decision.is_on_a_site
            arrays[decision.name] = np.where(is_due, self.final(plan, decision), decision.unbuilt)
        return self._decisions[number].design(_own_shares(stage, plan.shares), **arrays)

    def final(self, plan: Design, decision: Decision) -> Floats:
        """Return the values that one stage's decision has once all its works are built."""
        return plan[decision.name][self._final_places(decision)]

    def _final_places(self, decision: Decision) -> list[int]:
        (last,) = (each for each in self.lasting(self.last) if each.name == decision.name)
        return [last.labels.index(label) for label in decision.labels]

    def with_operation(self, plan: Design, number: int, design: Design) -> Design:
        """Give a stage the operation of a design of its problem."""
        return plan.changed(**{self._key(each, number): design[each.name] for each in self.operating(number)})

    def with_equipment(self, plan: Design, number: int, design: Design, is_free: Bools) -> Design:
        """Give some elements the values of a stage's design. One that had no work gets that stage."""
        arrays = {}
        for decision in self.lasting(number):
            is_taken = is_free[self.places(decision)]
            arrays[decision.name] = plan[decision.name].copy()
            arrays[decision.name][np.array(self._final_places(decision))[is_taken]] = design[decision.name][is_taken]
        if not arrays:
            return plan
        return plan.changed(**arrays, **{BUILT_IN: np.where(self.is_worked_on(plan), plan[BUILT_IN], number)})

    def is_worked_on(self, plan: Design) -> Bools:
        """By element."""
        is_worked_on = np.zeros(len(self.elements), dtype=bool)
        design = self.design(plan, self.last)
        for decision in self.lasting(self.last):
            is_work = (design[decision.name] != decision.unbuilt) | decision.is_on_a_site
            is_worked_on[self.places(decision)] |= is_work & decision.is_active(design)
        return is_worked_on

    def link_stages(self, plan: Design) -> Ints:
        return self.staged.built_in[np.arange(len(plan.choice)), plan.choice]

    def with_links(self, plan: Design, works: Floats, stages: Ints) -> Design:
        """Give each link its shares of the last stage's options, in the nearest stage to its own that offers them."""
        staged = self.staged
        stages = stages[staged.problem.options.leader]
        for site in (list(tank.site) for tank in staged.problem.tanks if tank.site):
            stages[site] = stages[site].min()
        link, work = np.nonzero(works)
        offered = staged.option_of[link, work]
        distance = np.where(offered >= 0, np.abs(np.arange(staged.never + 1) - stages[link, None]), np.inf)
        option = offered[np.arange(len(link)), distance.argmin(axis=1)]
        shares = np.zeros(plan.shares.shape)
        shares[link, option] = works[link, work]
        is_barred = np.isin(np.arange(len(shares)), link[option < 0])
        return plan.changed(shares=np.where(is_barred[:, None], plan.shares, shares))

    def retimed(self, plan: Design, links: Ints, stage: int) -> Design:
        """Move the works in these links, and in those that must go with them, to a stage."""
        problem = self.staged.problem
        is_moved = np.isin(problem.options.leader, problem.options.leader[links])
        for site in (list(tank.site) for tank in problem.tanks if tank.site):
            is_moved[site] = is_moved[site].any()
        stages = np.where(is_moved, stage, self.link_stages(plan))
        return self.with_links(plan, _own_shares(self.stages[-1], plan.shares), stages)

    def capitals(self, plan: Design) -> Floats:
        """Return what is spent in each stage."""
        staged = self.staged
        link, option = np.nonzero(plan.shares)
        spent = plan.shares[link, option] * staged.capital[link, option]
        by_stage = np.bincount(staged.built_in[link, option], spent, staged.never + 1)[: staged.never]
        return by_stage + list(self.equipment_capitals(plan))

    def equipment_capitals(self, plan: Design) -> Iterator[float]:
        """An element is paid for in the first stage in which it has a price."""
        is_paid = np.zeros(len(self.elements), dtype=bool)
        for number in range(len(self.stages)):
            prices = np.zeros(len(self.elements))
            for decision in self.lasting(number):
                prices[self.places(decision)] += decision.prices(self.design(plan, number))
            yield float(prices[~is_paid].sum())
            is_paid |= prices > 0

    def present_worth(self, capitals: Floats, energies: Sequence[float] | Floats) -> float:
        """Each stage's energy is worth so much in the stage's year."""
        return float((capitals + energies) @ self.discounts)

    def overspending(self, capitals: Floats) -> Floats:
        """Return by stage what is spent past its budget, but for rounding."""
        return np.maximum(capitals - [stage.budget * (1 + ROUNDING) + ROUNDING for stage in self.stages], 0)


def _own_shares(stage: Stage, plan_shares: Floats) -> Floats:
    link, option = np.nonzero(plan_shares[stage.links])
    shares = np.zeros(stage.work.shape)
    np.add.at(shares, (link, stage.seen_as[link, option]), plan_shares[stage.links[link], option])
    return np.where(shares > 1 - 1e-12, 1.0, shares)
