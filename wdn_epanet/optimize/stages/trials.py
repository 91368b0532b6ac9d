"""A plan in EPANET: each stage's network, in that stage's own loads."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.margins import FLOW_AS_HEAD_M
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.period.screening import Screening
from wdn_epanet.optimize.stages.context import StagedContext
from wdn_epanet.parallel.clock import Clock

_VALUES_AN_ENTRY = 50  # the memory that Python takes for a remembered design, in numbers


class StageTrial(NamedTuple):
    breach_m: float
    energy: float
    is_whole: bool  # it fails, or it was tried in every load


class PlanTrials:
    """It remembers each stage's networks, as a change to a plan leaves most of them as they were."""

    def __init__(self, context: StagedContext) -> None:
        self.plans = context.plans
        self._simulators = context.simulators
        pairs = zip(context.staged.stages, context.simulators, strict=True)
        self._screenings = [Screening(stage.problem, simulator, Clock()) for stage, simulator in pairs]
        self._known: dict[tuple[int, bytes], StageTrial] = {}

    @property
    def work(self) -> float:
        return sum(screening.evaluator.work for screening in self._screenings)

    def of_stage(self, plan: Design, number: int, *, in_full: bool = False) -> StageTrial:
        """Unless `in_full`, it is tried only in the loads that are watched."""
        design = self.plans.design(plan, number)
        key = number, fingerprint(design)
        known = self._known.get(key)
        if known is None or (in_full and not known.is_whole):
            if len(self._known) * _VALUES_AN_ENTRY > tuning.MOST_VALUES:
                self._known.clear()
            evaluation = self._screenings[number].evaluate(design, inf if in_full else -inf)
            breach_m = min(evaluation.breach_m, tuning.CUT_OFF_M)
            known = self._known[key] = StageTrial(breach_m, evaluation.design.run_cost, in_full or breach_m > 0)
        return known

    def overspending_m(self, capitals: Floats) -> float:
        """A tenth of the plan's capital counts as a metre."""
        return float(FLOW_AS_HEAD_M * self.plans.overspending(capitals).sum() / max(capitals.sum(), 1.0))

    def passing(self, plan: Design) -> Candidate | None:
        """Return the plan with its present worth, if it passes in every load and keeps to its budgets."""
        capitals = self.plans.capitals(plan)
        if self.overspending_m(capitals):
            return None
        energies = []
        for number in range(len(self._screenings)):
            trial = self.of_stage(plan, number, in_full=True)
            if trial.breach_m:
                return None
            energies.append(trial.energy)
        return Candidate(plan, self.plans.present_worth(capitals, energies))

    def designs(self, plan: Design) -> list[Design]:
        """Return each stage's design as it is written. A split pipe lies the same way round in them all."""
        plans = self.plans
        designs = [plans.design(plan, number) for number in range(len(plans.stages))]
        if plan.shares.max(axis=1).min() == 1 and not any(stage.problem.energy for stage in plans.stages):
            return designs  # neither its files nor its cost depend on its flows
        designs = [screening.solved(design) for screening, design in zip(self._screenings, designs, strict=True)]
        final_m3s = np.nan_to_num(designs[-1].flow_m3s)
        direction = np.where(final_m3s.max(axis=0) >= -final_m3s.min(axis=0), 1.0, -1.0)
        for number, stage in enumerate(plans.stages):
            design = designs[number]
            if (is_split := design.shares.max(axis=1) < 1).any():
                designs[number] = replace(design, flow_m3s=np.where(is_split, direction[stage.links], design.flow_m3s))
        return designs

    def verified(self, plan: Design) -> Candidate | None:
        """Like `passing`, but each stage is verified from its own files."""
        capitals = self.plans.capitals(plan)
        designs = self.designs(plan)
        pairs = zip(self._simulators, designs, strict=True)
        if self.overspending_m(capitals) or not all(simulator.confirms(design) for simulator, design in pairs):
            return None
        return Candidate(plan, self.plans.present_worth(capitals, [design.run_cost for design in designs]))
