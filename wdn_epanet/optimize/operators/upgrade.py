"""The operators for a network that exists: they add works where its loads fail, and then make those cheaper."""

import logging
from typing import NamedTuple

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import is_upgrade
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.period import starts
from wdn_epanet.optimize.search import tools
from wdn_epanet.optimize.search.jobs import Job, Report, SearchContext, Worker
from wdn_epanet.optimize.search.operator import Operator, Phase
from wdn_epanet.optimize.search.state import SearchState
from wdn_epanet.optimize.upgrade.reinforcer import Reinforcer
from wdn_epanet.optimize.upgrade.watch import Watch
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)


def _reinforcer(worker: Worker) -> Reinforcer:
    ranked = worker.tool(tools.ranked_options)
    return Reinforcer(Watch(ranked, worker.context.checks(ranked)))


class _Reinforcing(NamedTuple):
    """Build the worker's own upgrade if it has none, or else improve it. The detail is how many cases have failed."""

    leader: Candidate | None
    overrun_s: float  # for which it may go on mending once the time is up
    start: Design | None = None  # that is mended too, in case it is cheaper than what is built

    def run(self, worker: Worker) -> Report:
        reinforcer = worker.tool(_reinforcer)
        reinforcer.rng = worker.rng
        work_before = reinforcer.work
        if reinforcer.has_built:
            self._improve(reinforcer, worker)
        else:
            standing = starts.standing_design(worker.tool(tools.ranked_options), worker.simulator)
            reinforcer.build(standing, self._mending_clock(worker))
            if self.start and (self.start.choice != standing.choice).any():
                start = starts.buildable(worker.tool(tools.ranked_options), self.start, split=False)
                reinforcer.keep_if_cheaper(start, self._mending_clock(worker))
        report = Report(reinforcer.work - work_before, detail=len(reinforcer.watch.records))
        if design := reinforcer.design:
            report.found = Candidate(design, reinforcer.cost(design))
        if report.found and (self.leader is None or report.found.cost < self.leader.cost):
            report.starts = [report.found.design]
        return report

    def _mending_clock(self, worker: Worker) -> Clock:
        return max(worker.job_clock, Clock(self.overrun_s), key=lambda clock: clock.remaining)

    def _improve(self, reinforcer: Reinforcer, worker: Worker) -> None:
        """It works for so long that trying the result in every case is a small part of the job."""
        design = self._start(reinforcer, worker)
        if design is None:
            return
        share = worker.context.parameters.verification_share
        until_work = reinforcer.work + max(worker.context.sweep_work / share, tuning.JOB_WORK)
        while reinforcer.work < until_work and not worker.job_clock.expired:
            design = reinforcer.step(design, worker.job_clock)
        if design is not reinforcer.design:
            reinforcer.keep(design, self._mending_clock(worker))

    def _start(self, reinforcer: Reinforcer, worker: Worker) -> Design | None:
        if self.leader is None:
            return reinforcer.design
        leader = starts.buildable(worker.tool(tools.ranked_options), self.leader.design, split=False)
        return reinforcer.crossed(reinforcer.design, leader) if reinforcer.design else leader


class _UpgradeOperator(Operator):
    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        """Only pipes are to be chosen, and the cost is theirs alone."""
        problem = context.problem
        has_equipment = (
            decisions_of(problem).others or (problem.options.exists[~problem.network.is_pipe].sum(axis=1) > 1).any()
        )
        return context.simulator is not None and is_upgrade(problem) and not (has_equipment or problem.energy)

    def job(self) -> Job:
        return _Reinforcing(self.state.leader, self.overrun_s())


class Build(_UpgradeOperator):
    """Builds up from the network as it stands. Even if that takes it past the time limit, it beats the widest pipes."""

    phase = Phase.OPENING
    _work = 0.0

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        state.binding_cases = len(self.problem.cases)  # for all that is known

    def job(self) -> Job:
        given = self.state.settings.starts
        return _Reinforcing(self.state.leader, self.overrun_s(), given[0] if given and not self.state.leader else None)

    def deadline_s(self) -> float:
        return self.parameters.long_share * self.state.clock.remaining

    def overrun_s(self) -> float:
        return self.state.verification_s + tuning.MOMENT_S

    def take(self, job: Job, report: Report) -> None:
        state = self.state
        self._work = report.work
        state.binding_cases = report.detail if report.found else 1
        if report.found:
            figures = (state.clock.elapsed, report.detail, amount(report.found.cost))
            log.info("%.1f s: works for the %d loads that fail cost %s", *figures)

    def caveat(self) -> str:
        """A design that a far longer search could not improve is no fallback."""
        if self.parameters.least_weight * self.state.design_work > self._work:
            return ""
        return "it only adds works for one load after another, as the time ran out before a search improved on that"


class Reinforce(_UpgradeOperator):
    """Ruins and recreates one district after another. Each worker crosses its own upgrade with the leader."""

    _has_failed = False

    def need(self) -> float:
        return 1.0 if self.state.leader or (self.state.is_opening and not self._has_failed) else 0.0

    def overrun_s(self) -> float:
        """A design that fails its first sweep of the cases needs a second."""
        return tuning.JOB_WORK + 2 * self.kept_s()

    def kept_s(self) -> float:
        return self.state.context.sweep_work

    def take(self, job: Job, report: Report) -> None:
        self._has_failed = report.found is None
