"""The search for a plan of stages: its operators, and its verification.

Pipes alone are built up and improved by the operators for an upgrade, with every stage's loads as their checks.
"""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import sweep_work, verification_s
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.operators.greedy import Trim
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.operators.upgrade import Build, Reinforce
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.search.driver import drive
from wdn_epanet.optimize.search.jobs import Job, Report, Worker
from wdn_epanet.optimize.search.operator import URGENT, Operator, Phase
from wdn_epanet.optimize.search.state import SearchState
from wdn_epanet.optimize.search.verification import Verify
from wdn_epanet.optimize.stages.annealing import PlanAnnealer
from wdn_epanet.optimize.stages.context import StagedContext
from wdn_epanet.optimize.stages.enumeration import best_plan, plan_count
from wdn_epanet.optimize.stages.one_stage import OneStage, bounding_problem
from wdn_epanet.optimize.stages.trials import PlanTrials
from wdn_epanet.optimize.stages.trimming import PlanTrimmer
from wdn_epanet.parallel.clock import Clock


def search_stages(context: StagedContext, settings: Settings, clock: Clock) -> Outcome:
    """Return the plan of least present worth that is found, with every stage verified, and a bound on every plan."""
    operators = (AdoptPlan, Build, EnumeratePlans, FirstPlan, Reinforce, AnnealPlan, Redesign, BoundStages, TrimPlan)
    if not settings.proves:
        context = replace(context, parameters=context.parameters.without(BoundStages.__name__))
    return drive(context, operators, replace(settings, proves=False), clock, VerifyStages)


def _context(holder: Worker | SearchState) -> StagedContext:
    assert isinstance(holder.context, StagedContext)
    return holder.context


def _trials(worker: Worker) -> PlanTrials:
    return PlanTrials(_context(worker))


def _annealer(worker: Worker) -> PlanAnnealer:
    return PlanAnnealer(worker.tool(_trials))


def _stage_search(worker: Worker, number: int, problem: Problem, settings: Settings, seconds: float) -> Outcome:
    """It has little patience, as the plan will change again."""
    parameters = worker.context.parameters
    parameters = replace(parameters, patience=parameters.deadline_share * parameters.patience)
    settings = replace(settings, seed=int(worker.rng.integers(2**31)), parameters=parameters)
    return search(problem, settings, worker.job_clock.within(seconds), _context(worker).simulators[number])


class _Redesigning(NamedTuple):
    """Design some stages in turn, each with the others as they are, and then again any that no longer passes."""

    plan: Design
    order: list[int]
    free_share: float  # the chance that a work may be changed in any way, in the first of those stages

    def run(self, worker: Worker) -> Report:
        trials = worker.tool(_trials)
        plans = trials.plans
        report = Report(-trials.work)
        plan: Design | None = self.plan
        for turn, number in enumerate(self.order):
            free_share = 0.0 if turn else self.free_share
            plan = plan and _redesigned(worker, plan, number, free_share, len(self.order) - turn, report)
        for number in [*reversed(range(len(plans.stages)))] * 2:
            if plan and not worker.job_clock.expired and trials.of_stage(plan, number, in_full=True).breach_m:
                plan = _redesigned(worker, plan, number, 0.0, 2, report)
        if plan:
            report.found = trials.passing(plan)
            report.starts = [] if report.found else [plan]
        report.work += trials.work
        return report


def _redesigned(
    worker: Worker, plan: Design, number: int, free_share: float, turns: int, report: Report
) -> Design | None:
    """If the stage has no design, it is tried again with every work free."""
    plans = _context(worker).plans
    for _ in range(2):
        free = worker.rng.random(len(plan.shares)) < free_share
        one = OneStage(plans, plan, number, free, worker.rng.random(len(plans.elements)) < free_share)
        start = one.start.changed(shares=_offered_shares(one.problem, one.start))
        seconds = worker.job_clock.remaining / (turns + 1)
        outcome = _stage_search(worker, number, one.problem, Settings(starts=(start,), proves=False), seconds)
        report.work += outcome.work
        if outcome.design:
            return one.plan_with(outcome.design)
        if worker.job_clock.expired:
            break
        free_share = 1.0
    return None


def _offered_shares(problem: Problem, design: Design) -> np.ndarray:
    """A link whose option is not on offer gets its cheapest."""
    options = problem.options
    cheapest = np.where(options.exists, options.group_cost, inf).argmin(axis=1)[options.leader]
    lacking = np.flatnonzero((design.shares * ~options.exists).any(axis=1))
    return design.with_options(lacking, cheapest[lacking]).shares


class AdoptPlan(Operator):
    """Tries each start as it is."""

    phase = Phase.OPENING

    def need(self) -> float:
        return 1.0 if self.state.settings.starts else 0.0

    def job(self) -> Job:
        return _Redesigning(self.state.settings.starts[0], [], 0.0)


class EnumeratePlans(Operator):
    """Its trials are a little stricter than verification, so it proves nothing."""

    phase = Phase.OPENING

    def need(self) -> float:
        context = _context(self.state)
        problems = [stage.problem for stage in context.staged.stages]
        networks = decisions_of(problems[-1]).count
        if networks > tuning.MOST_ENUMERATED or any(problem.may_earn for problem in problems):
            return 0.0
        share_run = 1.0 if self.state.leader is None else 0.25
        is_quick = share_run * networks * sweep_work(problems[-1]) / 2 <= self.deadline_s()
        return 1.0 if is_quick and plan_count(context.plans) * len(problems) <= tuning.MOST_VALUES / 2 else 0.0

    def deadline_s(self) -> float:
        return (1 - self.parameters.long_share) * self.state.clock.remaining

    def job(self) -> Job:
        return _Enumeration(self.state.to_beat)

    def take(self, job: Job, report: Report) -> None:
        self.state.is_exhausted = report.detail and not self.problem.mixable.any()


class _Enumeration(NamedTuple):
    """Its report's detail tells whether it has tried them all."""

    to_beat: float

    def run(self, worker: Worker) -> Report:
        trials = worker.tool(_trials)
        work_before = trials.work
        found, is_whole = best_plan(trials, self.to_beat, worker.job_clock)
        return Report(trials.work - work_before, found, detail=is_whole)


class FirstPlan(Operator):
    """Designs the last stage, and then each earlier one from what that builds."""

    phase = Phase.OPENING

    def need(self) -> float:
        return 0.0 if self.state.leader else 1.0

    def deadline_s(self) -> float:
        return (1 - self.parameters.split_share) * self.state.clock.remaining

    def overrun_s(self) -> float:
        return self.state.verification_s + tuning.MOMENT_S

    def job(self) -> Job:
        plans = _context(self.state).plans
        return _Redesigning(plans.least(), list(reversed(range(len(plans.stages)))), 1.0)


class Redesign(Operator):
    """Its first job designs the stages from the first on. Later ones design the leader's again, in any order."""

    moves_whole_network = True
    _jobs = 0

    def deadline_s(self) -> float:
        return max(self.parameters.split_share * self.state.clock.remaining, self.state.usual_deadline_s)

    def job(self) -> Job:
        state = self.state
        plans = _context(state).plans
        self._jobs += 1
        if self._jobs == 1 or state.leader is None:
            return _Redesigning(plans.least(), list(range(len(plans.stages))), 1.0)
        return _Redesigning(
            state.leader.design, state.rng.permutation(len(plans.stages)).tolist(), state.rng.random() ** 2
        )


class AnnealPlan(Operator):
    """Each run is longer than the last. It begins at the leader, or at a plan that fails where there is none."""

    moves_whole_network = True
    _runs = 0

    def need(self) -> float:
        return 0.0 if self.state.is_opening else 1.0

    def job(self) -> Job:
        state = self.state
        self._runs += 1
        start = state.starts[-1] if state.starts else _context(state).plans.least()
        return _Annealing(state.leader.design if state.leader else start, tuning.LONGER_ANNEALING**self._runs)


class _Annealing(NamedTuple):
    plan: Design
    length: float  # against the first run's

    def run(self, worker: Worker) -> Report:
        annealer = worker.tool(_annealer)
        work_before = annealer.work
        steps = round(tuning.STEPS_A_DECISION * annealer.moves.size * self.length)
        found = annealer.best_from(self.plan, steps, worker.rng, worker.job_clock)
        return Report(annealer.work - work_before, found)


class BoundStages(Operator):
    """Bounds each stage's share of the present worth, and again for twice as long while that may gain much."""

    moves_whole_network = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        count = len(_context(state).staged.stages)
        self._bounds = [0.0] * count
        self._waiting = [(number, state.usual_deadline_s) for number in reversed(range(count))]

    def need(self) -> float:
        if not self._waiting or self.state.is_opening:
            return 0.0
        return URGENT if self.state.has_converged else 1.0

    def job(self) -> Job:
        number, seconds = self._waiting.pop(0)
        if self.state.has_converged:  # nothing else wants the time
            seconds = max(seconds, self.state.clock.remaining / (len(self._waiting) + 1))
        self._job = _Bounding(number, seconds, self.state.settings.gap)
        return self._job

    def deadline_s(self) -> float:
        return self._job.seconds

    def take(self, job: Job, report: Report) -> None:
        assert isinstance(job, _Bounding)
        bound, cost = report.detail
        self._bounds[job.number] = max(self._bounds[job.number], bound)
        self.state.proven = max(self.state.proven, sum(self._bounds))
        if cost / 2 < bound < (1 - tuning.LARGE_SAVING) * cost:
            self._waiting.append((job.number, 2 * job.seconds))


class _Bounding(NamedTuple):
    """The detail is the stage's part of the bound, and the most that this could be."""

    number: int
    seconds: float
    gap: float

    def run(self, worker: Worker) -> Report:
        problem, factor = bounding_problem(_context(worker).plans, self.number)
        outcome = _stage_search(worker, self.number, problem, Settings(self.gap / 2), self.seconds)
        bound = outcome.lower_bound or 0.0
        if bound == inf:
            return Report(outcome.work, detail=(inf, inf))
        cost = outcome.history[-1].cost
        return Report(outcome.work, detail=(factor * min(bound, cost), factor * cost))


class TrimPlan(Trim):
    def kept_s(self) -> float:
        most_s = self.parameters.split_share * self.state.allowed_s
        return min(len(_context(self.state).staged.stages) * super().kept_s(), most_s)

    def job(self) -> Job:
        self._trimmed = self.state.leader
        assert self._trimmed
        return _Trimming(self._trimmed, self.deadline_s())


class _Trimming(NamedTuple):
    """Its report's detail tells whether it ended in time."""

    plan: Candidate
    seconds: float

    def run(self, worker: Worker) -> Report:
        trimmer = PlanTrimmer(_context(worker))
        report = Report()
        report.found, report.detail = trimmer.trimmed(self.plan, Clock(self.seconds))
        report.work = trimmer.work
        return report


class VerifyStages(Verify):
    @property
    def expected_work(self) -> float:
        return sum(verification_s(stage.problem) for stage in _context(self.state).staged.stages)

    def job_for(self, candidate: Candidate) -> Job:
        return _StagesVerification(candidate, self.expected_work)


class _StagesVerification(NamedTuple):
    candidate: Candidate
    work: float

    def run(self, worker: Worker) -> Report:
        verified = worker.tool(_trials).verified(self.candidate.design)
        return Report(self.work, verified=verified, refused=None if verified else self.candidate)
