"""The queue in which designs wait for EPANET to verify them from their files."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from wdn_epanet.decisions.registry import costs
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import verification_s
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.search import tools
from wdn_epanet.optimize.search.jobs import Job, Report, Worker
from wdn_epanet.optimize.search.operator import Sender
from wdn_epanet.optimize.search.state import SearchState

log = logging.getLogger(__name__)


class Verify(Sender):
    """It verifies one design at a time, the cheapest first."""

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._work = 0.0
        self._candidate: Candidate | None = None  # that is being verified

    @property
    def expected_work(self) -> float:
        return verification_s(self.problem)

    @property
    def has_work(self) -> bool:
        return bool(self.state.waiting) and self._candidate is None

    def is_due(self, search_work: float) -> bool:
        """A design is verified at once if it would end the search. So is a large saving, if that is quick.

        Where one verification would take more than the share of them all, only the last design gets it.
        """
        state = self.state
        if not self.has_work:
            return False
        if state.proven >= state.to_beat * (1 - state.settings.sought_gap) and not state.waiting[0].lack:
            return True
        if not self._is_affordable:
            return False
        is_large = state.to_beat < state.incumbent.cost * (1 - tuning.LARGE_SAVING)
        is_quick = self.expected_work <= tuning.JOB_WORK
        share = 1.0 if is_large and is_quick else self.parameters.verification_share
        next_work = self.expected_work if self._work and not is_quick else 0.0
        return self._work + next_work <= share * search_work

    @property
    def _is_affordable(self) -> bool:
        state = self.state
        share_s = self.parameters.verification_share * state.settings.workers * state.allowed_s
        return self.expected_work <= max(share_s, tuning.MOMENT_S)

    def job(self) -> Job:
        self._candidate = self.state.waiting[0]
        return self.job_for(self._candidate) if self.state.settings.verifies else _Trust(self._candidate)

    def job_for(self, candidate: Candidate) -> Job:
        return _Verification(candidate, self.state.incumbent.cost, dict(self.state.required))

    def take(self, job: Job, report: Report) -> None:
        state = self.state
        tried = self._candidate
        assert tried
        self._candidate = None
        self._work += report.work
        state.waiting = [candidate for candidate in state.waiting if candidate is not tried]
        if report.verified:
            state.refusals = max(state.refusals - 1, min(state.refusals, 1))
        else:
            log.info("Verification refused the design of %s", amount(tried.cost))
            state.refusals += 1

    def abandon(self) -> None:
        """Forget a job whose worker was stopped."""
        self._candidate = None


class _Trust(NamedTuple):
    candidate: Candidate

    def run(self, worker: Worker) -> Report:
        return Report(verified=self.candidate)


class _Verification(NamedTuple):
    candidate: Candidate
    incumbent_cost: float
    required: Mapping[int, Floats]

    def run(self, worker: Worker) -> Report:
        problem = worker.problem
        report = Report(work=verification_s(problem))
        design = _with_required(problem, self.candidate.design, self.required)
        if design is not self.candidate.design:
            report.refused = self.candidate
        if costs(problem, design).total < self.incumbent_cost:
            report.verified = worker.tool(tools.screening).certified(design, self.incumbent_cost)
            report.refused = report.refused if report.verified else Candidate(design, costs(problem, design).total)
        return report


def _with_required(problem: Problem, design: Design, required: Mapping[int, Floats]) -> Design:
    """Widen the pipes that earlier designs were refused for. None is narrowed, as the design may need it wider."""
    options = problem.options
    shares = design.shares.copy()
    too_narrow = [link for link, least in required.items() if (least - shares[link]) @ options.group_cost[link] > 0]
    for link in too_narrow:
        shares[options.leader == link] = required[link]
    return design.changed(shares=shares) if too_narrow else design
