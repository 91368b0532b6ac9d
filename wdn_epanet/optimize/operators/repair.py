"""The operators that look for a verified design near one that verification has refused."""

import logging
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.registry import costs
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.wording import listed
from wdn_epanet.optimize.choices import widest_shares
from wdn_epanet.optimize.effort import verification_s
from wdn_epanet.optimize.heuristics.nudges import nudged, one_pipe_wider
from wdn_epanet.optimize.heuristics.relinking import relinked
from wdn_epanet.optimize.incumbents import Candidate, cheapest, cost_of
from wdn_epanet.optimize.search import tools
from wdn_epanet.optimize.search.jobs import Job, Report, Worker
from wdn_epanet.optimize.search.operator import Operator

log = logging.getLogger(__name__)


class _Trials:
    """The tests of one job, whose report they keep."""

    def __init__(self, worker: Worker, incumbent: Candidate | None) -> None:
        self._worker = worker
        self._incumbent_cost = cost_of(incumbent)
        self.report = Report(detail={})

    def is_solved(self, design: Design) -> bool:
        """Tell whether EPANET's iterations get through. That hangs on rounding, and is far quicker than verifying."""
        problem = self._worker.problem
        simulator = self._worker.simulator
        self.report.work += verification_s(problem) / 4
        if problem.is_sized_by_flows:
            design = self._worker.tool(tools.screening).solved(design)
        if problem.own_limits and not (simulator.solves_start(design) and simulator.settles_as_saved(design)):
            return False
        if problem.own_limits and not simulator.run(design).converged:
            return False
        named = (number for number, load in enumerate(problem.loads) if load.is_named)
        return all(simulator.run_load(design, number).converged for number in named)

    def is_verified(self, design: Design) -> bool:
        self.report.work += verification_s(self._worker.problem)
        verified = self._worker.tool(tools.screening).certified(design, self._incumbent_cost)
        self.report.verified = cheapest(self.report.verified, verified)
        return verified is not None

    def require(self, links: list[int], shares: Floats) -> None:
        """Later designs keep these links' options. Over a period a refusal is mostly chance, and teaches nothing."""
        problem = self._worker.problem
        if links and not problem.period:
            names = [problem.network.link_ids[link] for link in links]
            log.info("For EPANET to verify them, later designs keep the present option of %s", listed(names))
            self.report.detail |= {int(problem.options.leader[link]): shares[link] for link in links}


class _AfterRefusal(Operator):
    tried: Candidate | None = None

    def need(self) -> float:
        return 0.0 if self.state.refused in (None, self.tried) else 1.0

    def take(self, job: Job, report: Report) -> None:
        self.state.required |= report.detail


class Nudge(_AfterRefusal):
    """Tries designs with almost the same hydraulics as one that EPANET cannot solve."""

    def job(self) -> Job:
        self.tried = self.state.refused
        assert self.tried
        return _Nudging(self.tried.design, self.state.incumbent.best)


class _Nudging(NamedTuple):
    refused: Design
    incumbent: Candidate | None

    def run(self, worker: Worker) -> Report:
        problem = worker.problem
        refused = self.refused.shares
        trials = _Trials(worker, self.incumbent)
        if trials.is_solved(self.refused):
            return trials.report
        for shares in chain(nudged(problem, refused), one_pipe_wider(problem, refused)):
            if worker.job_clock.expired:
                break
            design = self.refused.changed(shares=shares)
            cost = costs(problem, design).total
            if cost < cost_of(self.incumbent) and trials.is_solved(design):
                trials.require(np.flatnonzero((shares != refused).any(axis=1)).tolist(), shares)
                if not trials.is_verified(design):  # it breaks a limit, which other operators mend
                    trials.report.refused = Candidate(design, cost)
                break
        return trials.report


class Relink(_AfterRefusal):
    """Path relinking: it goes from a verified design towards a refused one, as far as verification allows.

    While that gains it goes again, in another order. With none verified it sets out from the widest pipes.
    """

    _has_gained = False

    def need(self) -> float:
        return 1.0 if self._has_gained and self.state.refused else super().need()

    def job(self) -> Job:
        is_again = self.tried is self.state.refused
        self.tried = self.state.refused
        self._has_gained = False
        assert self.tried
        return _Relinking(self.tried.design, self.state.incumbent.best, is_again)

    def take(self, job: Job, report: Report) -> None:
        assert isinstance(job, _Relinking)
        super().take(job, report)
        self._has_gained = cost_of(report.verified) < cost_of(job.incumbent)


class _Relinking(NamedTuple):
    refused: Design
    incumbent: Candidate | None
    is_shuffled: bool

    def run(self, worker: Worker) -> Report:
        problem = worker.problem
        trials = _Trials(worker, self.incumbent)
        is_solved = trials.is_solved(self.refused)
        origin = self.incumbent.design.shares if self.incumbent else widest_shares(problem)
        if not self.incumbent and (is_solved or not trials.is_solved(self.refused.changed(shares=origin))):
            return trials.report
        test: Callable[[Design], bool] = trials.is_verified if is_solved else trials.is_solved
        shares, blamed = relinked(
            problem,
            origin,
            self.refused.shares,
            lambda shares: test(self.refused.changed(shares=shares)),
            worker.job_clock,
            worker.rng if self.is_shuffled else None,
        )
        if is_solved:
            trials.require(blamed, origin)
        elif shares is not origin and not trials.is_verified(design := self.refused.changed(shares=shares)):
            trials.report.starts = [design]
        return trials.report
