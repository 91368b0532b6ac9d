"""Tries each work on a plan's pipes left out, one size smaller and one stage later, until no such change passes."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.model.design import Design
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.stages.context import StagedContext
from wdn_epanet.optimize.stages.trials import PlanTrials
from wdn_epanet.optimize.upgrade.trimming import Trimmer
from wdn_epanet.parallel.clock import Clock


class PlanTrimmer:
    def __init__(self, context: StagedContext) -> None:
        self._plans = context.plans
        self._trials = PlanTrials(context)
        pairs = zip(context.staged.stages, context.simulators, strict=True)
        self._trimmers = [Trimmer(stage.problem, simulator) for stage, simulator in pairs]

    @property
    def work(self) -> float:
        return self._trials.work + sum(trimmer.work for trimmer in self._trimmers)

    def trimmed(self, first: Candidate, clock: Clock) -> tuple[Candidate | None, bool]:
        """Return a cheaper plan, if there is one, and whether every change to it was tried in the time."""
        plans = self._plans
        for number, trimmer in enumerate(self._trimmers):
            trimmer.expose(plans.design(first.design, number))
        best = first
        before = None
        while best is not before and not clock.expired:
            before = best
            for group in self._trimmers[-1].works(plans.design(best.design, plans.last)):
                if not clock.expired:
                    best = self._cheapened(best, group)
        return None if best is first else best, not clock.expired

    def _cheapened(self, best: Candidate, group: int) -> Candidate:
        for trial in self._changes(best.design, group):
            is_hopeful = trial.shares.tobytes() != best.design.shares.tobytes()
            if is_hopeful and not self._is_refused(best.design, trial, group):
                passing = self._trials.passing(trial)
                if passing and passing.cost < best.cost:
                    return passing
        return best

    def _changes(self, plan: Design, group: int) -> Iterator[Design]:
        plans = self._plans
        stages = plans.link_stages(plan)
        for design in self._trimmers[-1].changes(plans.design(plan, plans.last), group):
            yield plans.with_links(plan, design.shares, stages)
        if stages[group] < plans.last:
            yield plans.retimed(plan, np.array([group]), stages[group] + 1)

    def _is_refused(self, plan: Design, trial: Design, group: int) -> bool:
        """The stage in which the work is built is the likeliest to need it."""
        plans = self._plans
        first = plans.link_stages(plan)[group]
        is_put_off = plans.link_stages(trial)[group] == first + 1 <= plans.last
        for number in [first] if is_put_off else range(first, len(plans.stages)):
            own = int(np.flatnonzero(plans.stages[number].links == group)[0])
            if self._trimmers[number].is_refused(plans.design(trial, number), own):
                return True
        return False
