"""Operators for a period that run a whole search on steady loads, in our own hydraulics, which is far quicker."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from math import inf
from typing import NamedTuple

from wdn_epanet.constraints.registry import with_tolerances
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Ruling
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import ample_design
from wdn_epanet.optimize.operators.steady import STEADY
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.period.steady_parts import at_critical_steps, steady_part, sure_loads
from wdn_epanet.optimize.search.driver import drive
from wdn_epanet.optimize.search.jobs import Job, Report, SearchContext, Worker
from wdn_epanet.optimize.search.operator import URGENT, Operator


def steady_search(
    worker: Worker,
    part: Problem,
    settings: Settings,
    operators: Iterable[type[Operator]] = STEADY,
    ruling: Callable[[Design], Ruling] | None = None,
) -> Outcome:
    """It has little patience, as it is one job among many."""
    parameters = worker.context.parameters
    hasty = replace(parameters, patience=parameters.deadline_share * parameters.patience)
    context = SearchContext(part, part, None, hasty, ruling=ruling)
    return drive(context, operators, replace(settings, seed=int(worker.rng.integers(2**31))), worker.job_clock)


class SteadyStart(Operator):
    """Sizes the network for its loads and for the period's critical steps, which may leave little to repair."""

    moves_whole_network = True
    _has_run = False

    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        """Steady loads say nothing of what keeps a tank from running empty."""
        problem = context.problem
        return context.steady is None and (not problem.guards_tanks or bool(problem.most_lift_m.any()))

    def need(self) -> float:
        return 0.0 if self._has_run or self.state.is_opening else URGENT

    def deadline_s(self) -> float:
        needed_s = tuning.RESIZING_S_A_LINK * self.problem.network.link_count
        return max(self.state.usual_deadline_s, min(needed_s, self.parameters.long_share * self.state.clock.remaining))

    def job(self) -> Job:
        self._has_run = True
        return _SteadyStart(self.state.leader.design if self.state.leader else None, self.state.settings.gap)


class _SteadyStart(NamedTuple):
    best: Design | None
    gap: float

    def run(self, worker: Worker) -> Report:
        problem = worker.problem
        if self.best is None or problem.most_lift_m.any():
            part = steady_part(problem, problem.loads)
        else:
            part = at_critical_steps(problem, worker.simulator, self.best)
        outcome = steady_search(worker, replace(part, split=False), Settings(self.gap, proves=False))
        if (steady := outcome.design) is None:
            return Report(outcome.work)
        like = self.best or ample_design(problem, steady.shares)
        design = like.changed(shares=steady.shares, raise_m=steady.raise_m)
        return Report(outcome.work, starts=[design.changed(lift_m=steady.lift_m) if problem.pumps else design])


class Refute(Operator):
    """While there is no design, tries once to prove that even the loads which are sure cannot be served."""

    _has_run = False

    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        return context.steady is None and bool(sure_loads(context.problem))

    def need(self) -> float:
        state = self.state
        return 0.0 if self._has_run or state.is_opening or state.leader or state.refused else 1.0

    def job(self) -> Job:
        self._has_run = True
        return _Refutation()


class _Refutation:
    def run(self, worker: Worker) -> Report:
        part = with_tolerances(steady_part(worker.problem, sure_loads(worker.problem)))
        outcome = steady_search(worker, part, Settings(gap=1.0))
        return Report(outcome.work, proven=inf if outcome.lower_bound == inf else -inf)
