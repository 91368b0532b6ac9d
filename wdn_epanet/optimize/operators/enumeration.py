"""The best design of a problem that has only a few thousand: EPANET runs them one by one, by rising capital."""

from math import inf
from typing import NamedTuple

from wdn_epanet.constraints.registry import joint_loads, with_tolerances
from wdn_epanet.constraints.tanks import misbuilt_tanks
from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Ruling
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import simulation_work, verification_s
from wdn_epanet.optimize.fixing import fixing_of
from wdn_epanet.optimize.incumbents import Candidate, cost_of
from wdn_epanet.optimize.period.screening import period_evaluator
from wdn_epanet.optimize.search import tools
from wdn_epanet.optimize.search.jobs import Job, Report, SearchContext, Worker
from wdn_epanet.optimize.search.operator import Operator, Phase


class Enumerate(Operator):
    """Branch and bound proves a choice of links' options. Where there is more to decide, this proves its own answer."""

    phase = Phase.OPENING

    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        """Where flows price a design, it proves nothing, and fixing the speeds and valves is far quicker."""
        problem = context.problem
        if problem.is_sized_by_flows and fixing_of(problem).is_whole:
            return False
        return context.simulator is not None and decisions_of(problem).count <= tuning.MOST_ENUMERATED

    def need(self) -> float:
        network = self.problem.network
        work = simulation_work(network.link_count, network.step_count if self.problem.period else 0)
        share_run = 1.0 if self.problem.is_priced_by_run else 0.25  # capital alone rules out few where energy counts
        return 1.0 if decisions_of(self.problem).count * share_run * work <= self.deadline_s() else 0.0

    def deadline_s(self) -> float:
        return (1 - self.parameters.long_share) * self.state.clock.remaining

    def job(self) -> Job:
        problem = self.problem
        is_more = bool(decisions_of(problem).others) or problem.is_priced_by_run
        is_all = problem.mixable.sum(axis=1).max() <= 1 and not problem.is_sized_by_flows
        return _Enumeration(proves=is_more and bool(is_all) and self.state.settings.proves)


class _Enumeration(NamedTuple):
    proves: bool

    def run(self, worker: Worker) -> Report:
        report = Report()
        failed = self._find_the_best(worker, report)
        report.starts = [report.verified.design] if report.verified else []
        if self.proves and not worker.job_clock.expired:
            _rule_out(worker, failed, report)
        return report

    def _find_the_best(self, worker: Worker, report: Report) -> list[Candidate]:
        """Return the designs that were not verified. Those whose capital reaches the best cost are not run."""
        problem = worker.problem
        trial = _QuickTrial(worker)
        failed = []
        for design, capital, *_ in by_capital(problem):
            if worker.job_clock.expired or (capital >= cost_of(report.verified) and not problem.may_earn):
                break
            candidate, may_pass = trial.of(design, capital)
            if candidate.cost >= cost_of(report.verified):
                continue
            report.work += verification_s(problem) if may_pass else 0.0
            if may_pass and (verified := worker.tool(tools.screening).verified(candidate.design)):
                report.verified = verified
            elif self.proves:
                failed.append(candidate)
        report.work += trial.evaluator.work
        return failed


class _QuickTrial:
    """Strikes out a design in the open model, to spare it the full verification."""

    def __init__(self, worker: Worker) -> None:
        self._problem = problem = worker.problem
        self.evaluator = period_evaluator(with_tolerances(problem), worker.simulator, worker.clock, by_epanet=True)
        self._loads = [load for load in problem.cases if load is not None and load not in joint_loads(problem)]

    def of(self, design: Design, capital: float) -> tuple[Candidate, bool]:
        """Return the design with its whole cost, and whether it may be verified."""
        problem = self._problem
        candidate = Candidate(design, capital)
        if problem.period:
            evaluation = self.evaluator.evaluate(design, [None])
            candidate = Candidate(evaluation.design, evaluation.cost)
            if not evaluation.passes:
                return candidate, False
        may_pass = all(self.evaluator.passes_in(design, load) for load in self._loads)
        if may_pass and problem.is_sized_by_flows:
            design = self.evaluator.solved(candidate.design)
            candidate = Candidate(design, costs(problem, design).total)
        return candidate, may_pass


def by_capital(problem: Problem) -> list[Candidate]:
    designs = decisions_of(problem).every()
    if problem.is_site.any():
        designs = (design for design in designs if not misbuilt_tanks(problem, design.shares).any())
    return sorted((Candidate(design, costs(problem, design).total) for design in designs), key=cost_of)


def _rule_out(worker: Worker, failed: list[Candidate], report: Report) -> None:
    """Prove the best design, by a ruling of every engine on each cheaper one, if there is the time for that."""
    problem = worker.problem
    cheaper = sorted((candidate for candidate in failed if candidate.cost < cost_of(report.verified)), key=cost_of)
    if len(cheaper) * verification_s(problem) / 2 > worker.job_clock.remaining:
        return
    disputed_cost = inf
    for design, cost, *_ in cheaper:
        if worker.job_clock.expired:
            return
        ruling = worker.simulator.ruling(design)
        report.work += verification_s(problem)
        if ruling is Ruling.VERIFIED:
            report.verified = Candidate(worker.tool(tools.screening).solved(design), cost)
            break
        if ruling is Ruling.DISPUTED:
            disputed_cost = min(disputed_cost, cost)
    report.proven = cost_of(report.verified)
    report.disputed_cost = disputed_cost
