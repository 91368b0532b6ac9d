"""Simulated annealing on a plan, judged by EPANET alone. It moves works, their stages, and each stage's operation.

    merit = present worth + price * first present worth * breach

with the temperature and the price of a metre as in the annealing of one design.
"""

from math import inf

import numpy as np

from wdn_epanet.decisions.plans import BUILT_IN, Plans
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import move_work
from wdn_epanet.optimize.incumbents import Candidate, cheapest, cost_of
from wdn_epanet.optimize.period.neighbours import Neighbours
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.stages.trials import PlanTrials
from wdn_epanet.parallel.clock import Clock

_Rng = np.random.Generator


class PlanMoves:
    def __init__(self, plans: Plans) -> None:
        self._plans = plans
        self._neighbours = Neighbours(RankedOptions(plans.stages[-1].problem))
        operation = {decision.name for decision in plans.operating(plans.last)}
        self._kinds = {kind: count for kind, count in self._neighbours.counts.items() if kind not in operation}
        self._operating = [(number, each) for number in range(len(plans.stages)) for each in plans.operating(number)]
        works = sum(self._kinds.values())
        self._sizes = np.array([works, works * plans.last / 2, sum(each.size for _, each in self._operating)])
        self.size = int(self._sizes.sum())  # about how many values there are to choose

    def moved(self, plan: Design, rng: _Rng) -> Design:
        moves = (self._resized, self._retimed, self._operated)
        odds = np.sqrt(self._sizes)
        for _ in range(rng.geometric(tuning.ONE_MOVE_ALONE) if self.size else 0):
            plan = moves[rng.choice(len(moves), p=odds / odds.sum())](plan, rng)
        return plan

    def _resized(self, plan: Design, rng: _Rng) -> Design:
        """A work that is new gets a stage at random."""
        plans = self._plans
        odds = np.sqrt(list(self._kinds.values()))
        kind = list(self._kinds)[rng.choice(len(odds), p=odds / odds.sum())]
        design = self._neighbours.moved(plans.design(plan, plans.last), kind, rng)
        drawn = int(rng.integers(len(plans.stages)))
        stages = plans.link_stages(plan)
        moved = plans.with_links(plan, design.shares, np.where(stages > plans.last, drawn, stages))
        if not plans.elements:
            return moved
        built_in = np.where(plans.is_worked_on(plan), plan[BUILT_IN], drawn)
        return moved.changed(
            **{each.name: design[each.name] for each in plans.lasting(plans.last)}, **{BUILT_IN: built_in}
        )

    def _retimed(self, plan: Design, rng: _Rng) -> Design:
        plans = self._plans
        links = np.flatnonzero(plans.link_stages(plan) <= plans.last)
        elements = np.flatnonzero(plans.is_worked_on(plan))
        if not len(links) + len(elements):
            return plan
        drawn = int(rng.integers(len(links) + len(elements)))
        later_by = int(rng.integers(1, len(plans.stages)))
        if drawn < len(links):
            stage = (plans.link_stages(plan)[links[drawn]] + later_by) % len(plans.stages)
            return plans.retimed(plan, links[[drawn]], stage)
        built_in = plan[BUILT_IN].copy()
        element = elements[drawn - len(links)]
        built_in[element] = (built_in[element] + later_by) % len(plans.stages)
        return plan.changed(**{BUILT_IN: built_in})

    def _operated(self, plan: Design, rng: _Rng) -> Design:
        number, decision = self._operating[rng.integers(len(self._operating))]
        design = self._plans.design(plan, number)
        design = design.changed(**{decision.name: decision.neighbour(design, rng)})
        return self._plans.with_operation(plan, number, design)


class PlanAnnealer:
    def __init__(self, trials: PlanTrials) -> None:
        self._trials = trials
        self._plans = trials.plans
        self.moves = PlanMoves(trials.plans)
        self._move_work = 0.0

    @property
    def work(self) -> float:
        return self._trials.work + self._move_work

    def best_from(self, plan: Design, steps: int, rng: _Rng, clock: Clock) -> Candidate | None:
        """It cools over so many steps, or faster if they would outlast the clock."""
        plans = self._plans
        worth, breach_m, energies = self._judged(plan, np.zeros(len(plans.stages)), 0.0, inf)
        scale = max(abs(worth), 1.0)
        heat = min(tuning.HOT_DECISIONS / max(self.moves.size, 1), tuning.MOST_HEAT) * np.exp(rng.uniform(-2, 0))
        least_price, price, _ = tuning.BREACH_PRICES
        allowed_s = clock.remaining
        best = None if breach_m else self._trials.passing(plan)
        for step in range(steps):
            if clock.expired:
                break
            progress = max(step / steps, 1 - clock.remaining / allowed_s if allowed_s < inf else 0.0)
            temperature = heat * scale * tuning.LAST_TEMPERATURE**progress
            allowed = worth + price * scale * breach_m + temperature * rng.exponential()
            trial = self.moves.moved(plan, rng)
            judged = self._judged(trial, energies, price * scale, allowed)
            if judged[0] + price * scale * judged[1] <= allowed:
                plan = trial
                worth, breach_m, energies = judged
                scale = max(scale, abs(worth)) if best is None else max(abs(best.cost), 1.0)
                if not breach_m and worth < cost_of(best):
                    best = cheapest(best, self._trials.passing(plan))
            price *= tuning.ANNEALING_PRICE_STEPS[0 if breach_m else 1]
            price = min(max(price, least_price), 1 / tuning.LEAST_BREACH_M)
        return best

    def _judged(self, plan: Design, energies: Floats, price: float, allowed: float) -> tuple[float, float, Floats]:
        """Return the present worth, the breach and the energies. It stops once the merit is sure to pass `allowed`."""
        plans = self._plans
        self._move_work += 2 * move_work(plans.staged.problem)
        capitals = plans.capitals(plan)
        breach_m = self._trials.overspending_m(capitals)
        energies = energies - np.abs(energies) / 2  # the least that they are likely to be
        for number in reversed(range(len(plans.stages))):
            if plans.present_worth(capitals, energies) + price * breach_m > allowed:
                return inf, breach_m, energies
            self._move_work += move_work(plans.staged.problem)
            trial = self._trials.of_stage(plan, number)
            breach_m += trial.breach_m
            energies[number] = trial.energy
        return plans.present_worth(capitals, energies), breach_m + tuning.LEAST_BREACH_M * (breach_m > 0), energies
