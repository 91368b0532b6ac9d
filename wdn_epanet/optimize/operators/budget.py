"""The search within a budget that cannot meet every limit: its operator, and its verification."""

from dataclasses import replace
from typing import NamedTuple

from wdn_epanet.constraints.service import harmed_cases
from wdn_epanet.decisions.registry import capital, costs
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.budget.allocation import BudgetContext, lack_of
from wdn_epanet.optimize.budget.allocator import Allocator
from wdn_epanet.optimize.budget.promises import Promises
from wdn_epanet.optimize.effort import sweep_work, verification_s
from wdn_epanet.optimize.incumbents import Candidate, cheapest, rank_of
from wdn_epanet.optimize.operators.enumeration import Enumerate, by_capital
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.period import starts
from wdn_epanet.optimize.search import tools
from wdn_epanet.optimize.search.driver import drive
from wdn_epanet.optimize.search.jobs import Job, Report, Worker
from wdn_epanet.optimize.search.operator import Operator, Phase
from wdn_epanet.optimize.search.verification import Verify
from wdn_epanet.parallel.clock import Clock


def search_within_budget(context: BudgetContext, settings: Settings, clock: Clock) -> Outcome:
    """Return the design that gives the most service, as verified from its files. It has no bound."""
    return drive(context, (Stand, EnumerateWithin, Allocate), replace(settings, proves=False), clock, VerifyService)


def _context(worker: Worker) -> BudgetContext:
    assert isinstance(worker.context, BudgetContext)
    return worker.context


def _allocator(worker: Worker) -> Allocator:
    return Allocator(_context(worker), worker.tool(tools.ranked_options), worker.clock)


def _standing_design(worker: Worker) -> Design:
    design = starts.standing_design(worker.tool(tools.ranked_options), worker.simulator)
    return design.changed(raise_m=0 * design.raise_m)


class _Allocating(NamedTuple):
    """Walk on, from a `start` if there is one. A worker that is new, or whose best was refused, takes the leader."""

    start: Design | None
    leader: Candidate | None
    refused: Candidate | None

    def run(self, worker: Worker) -> Report:
        allocator = worker.tool(_allocator)
        allocator.rng = worker.rng
        work_before = allocator.work
        if allocator.best and self.refused and allocator.best.rank <= rank_of(self.refused):
            allocator.best = allocator.standing = None
        best_before = allocator.best
        if self.start:
            allocator.begin_at(starts.buildable(worker.tool(tools.ranked_options), self.start, split=False))
        if allocator.standing is None:
            allocator.begin_at(self.leader.design if self.leader else _standing_design(worker))
        until_work = work_before + max(sweep_work(worker.problem), tuning.JOB_WORK)
        while allocator.standing and allocator.work < until_work and not worker.job_clock.expired:
            allocator.step()
        found = allocator.best.candidate if allocator.best and allocator.best is not best_before else None
        return Report(allocator.work - work_before, found)


class Stand(Operator):
    """Offers the network as it stands, so that there is a result however short the time."""

    phase = Phase.OPENING

    def job(self) -> Job:
        return _Standing()


class _Standing:
    def run(self, worker: Worker) -> Report:
        context = _context(worker)
        design = _standing_design(worker)
        is_affordable = context.affords(capital(worker.problem, design))
        lack = lack_of(worker.problem, context.as_built)
        return Report(found=Candidate(design, costs(worker.problem, design).total, lack) if is_affordable else None)


class EnumerateWithin(Enumerate):
    """Of a few thousand designs, it tries each that the budget affords."""

    def job(self) -> Job:
        return _Enumeration()

    def take(self, job: Job, report: Report) -> None:
        self.state.is_exhausted = report.detail


class _Enumeration:
    """Its report's detail tells whether it has tried them all."""

    def run(self, worker: Worker) -> Report:
        context = _context(worker)
        promises = Promises(context, worker.tool(tools.ranked_options), worker.clock)
        report = Report()
        for design, spent, *_ in by_capital(worker.problem):
            if worker.job_clock.expired or not context.affords(spent):
                break
            allocation = promises.measured(design, in_full=True)
            if not harmed_cases(worker.problem, allocation.served, context.as_built):
                report.found = cheapest(report.found, allocation.candidate)
        report.work = promises.work
        report.detail = not worker.job_clock.expired
        return report


class Allocate(Operator):
    """Its first walk builds up from the network as it stands, and the next go down from the starts."""

    _jobs = 0

    def need(self) -> float:
        """A design that serves everything is for the usual search to make cheaper, unless that would overspend."""
        best = self.state.incumbent.best
        return 0.0 if best and best.lack == 0 and not self.problem.has_running_cost else 1.0

    def deadline_s(self) -> float:
        return self.parameters.long_share * self.state.clock.remaining

    def overrun_s(self) -> float:
        return tuning.JOB_WORK + 2 * self.kept_s()

    def kept_s(self) -> float:
        return sweep_work(self.problem)

    def job(self) -> Job:
        state = self.state
        start = state.starts.pop() if state.starts and self._jobs else None
        self._jobs += 1
        return _Allocating(start, state.leader, state.refused)


class VerifyService(Verify):
    """A design is refused if its files fail where the network passes as built. Else they tell what it serves."""

    def job_for(self, candidate: Candidate) -> Job:
        return _ServiceVerification(candidate)


class _ServiceVerification(NamedTuple):
    candidate: Candidate

    def run(self, worker: Worker) -> Report:
        problem = worker.problem
        context = _context(worker)
        design = worker.tool(tools.screening).solved(self.candidate.design)
        served = worker.simulator.service(design)
        run = worker.simulator.run(design) if problem.is_priced_by_run else None
        report = Report(work=verification_s(problem))
        if harmed_cases(problem, served, context.as_built) or not context.affords(capital(problem, design, run)):
            report.refused = self.candidate
            return report
        report.verified = Candidate(design, costs(problem, design).total, lack_of(problem, served), served)
        if report.verified.lack > self.candidate.lack + tuning.NOTABLE_SAVING:
            report.refused = self.candidate
        return report
