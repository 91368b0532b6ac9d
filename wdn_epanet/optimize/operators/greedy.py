"""Greedy narrowing in EPANET: for a first design that is verified, and for the last trim of the best one."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.tolerances import LEAST_GAP
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import ample_design, is_upgrade
from wdn_epanet.optimize.effort import simulation_work, sweep_work, verification_s
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.period import starts
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.shrinking import Shrinker
from wdn_epanet.optimize.search.jobs import Job, Report, SearchContext, Worker
from wdn_epanet.optimize.search.operator import Operator, Phase
from wdn_epanet.optimize.upgrade.trimming import Trimmer
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)


class Greedy(Operator):
    """Narrows the first plain design that passes, so that a run has a fair design whatever the searches do."""

    phase = Phase.OPENING
    _is_finished = False

    def need(self) -> float:
        return 0.0 if self.state.leader else 1.0

    def job(self) -> Job:
        return _FirstDesign(self.state.usual_deadline_s)

    def deadline_s(self) -> float:
        return self.parameters.long_share * self.state.clock.remaining

    def take(self, job: Job, report: Report) -> None:
        self._is_finished = report.detail

    def caveat(self) -> str:
        if self._is_finished:
            return ""
        return "it only narrows pipes while EPANET agrees, as the time ran out before a search improved on that"


class _FirstDesign(NamedTuple):
    """Its report's detail tells whether no one pipe of the verified design can be narrowed."""

    narrowing_s: float  # after this, only the first big steps are finished, as other operators gain more

    def run(self, worker: Worker) -> Report:
        problem = worker.problem
        clock = worker.job_clock
        narrowing = clock.within(self.narrowing_s)
        shrinker = Shrinker(problem, worker.simulator, worker.clock)
        for design in _plain_designs(shrinker.ranked, worker.simulator):
            if shrinker.tries(design).passes or clock.expired:
                break
        report = Report(detail=False)
        if shrinker.passed:
            if shrinker.passed[-1].cost > problem.least_cost:
                shrinker.by_price(narrowing if shrinker.screening.is_long else clock)
            is_finished = shrinker.until_none_can(narrowing)
            log.info("%.1f s: narrowing in EPANET reached %s", clock.elapsed, amount(shrinker.passed[-1].cost))
            report = _verified_step(shrinker, worker)
            report.detail = is_finished and report.refused is None
        if as_built := _as_built(shrinker, worker.simulator, report):
            report.verified = as_built
        report.starts = [report.verified.design] if report.verified else []
        report.work += shrinker.screening.evaluator.work
        return report


def _plain_designs(ranked: RankedOptions, simulator: Simulator) -> Iterator[Design]:
    """Yield the model's own pipes, the widest, and then pipes of one bore, as the widest can break a limit too.

    Each comes with the model's own equipment, and then with ample equipment.
    """
    choices = [ranked.as_it_stands(simulator)[0], ranked.widest]
    choices += [starts.of_one_bore(ranked, quantile) for quantile in tuning.PLAIN_BORES]
    seen = set[bytes]()
    for choice in choices:
        with_own = starts.with_standing_equipment(ranked, simulator, choice)
        for design in (with_own, ample_design(ranked.problem, ranked.shares(choice))):
            if (key := fingerprint(design)) not in seen:
                seen.add(key)
                yield design


def _verified_step(shrinker: Shrinker, worker: Worker) -> Report:
    """Verify the last design that passed. If it is refused, go back by a third at a time until one is verified."""
    report = Report()
    steps = list(shrinker.passed)
    while steps and not report.verified:
        step = steps.pop()
        report.verified = shrinker.screening.verified(step.design)
        report.work += verification_s(worker.problem)
        if not (report.verified or report.refused):
            report.refused = Candidate(step.design, step.cost)
        kept = 1 if worker.job_clock.expired else (2 * len(steps) + 1) // 3
        del steps[kept:]
    return report


def _as_built(shrinker: Shrinker, simulator: Simulator, report: Report) -> Candidate | None:
    """Over a period the searches keep a reserve in the tanks, and so may fail a model that is verified as it stands."""
    problem = shrinker.problem
    choice, is_exact = shrinker.ranked.as_it_stands(simulator)
    if not (problem.period and is_exact) or problem.pumps or problem.guards_tanks or problem.energy:
        return None
    if report.verified and report.verified.cost <= shrinker.ranked.price(choice):
        return None
    design = ample_design(problem, shrinker.ranked.shares(choice))
    return shrinker.screening.verified(design.changed(raise_m=np.zeros(len(problem.tanks))))


class Trim(Operator):
    """Drops each work that the limits do not need, or makes it one size smaller, unless the design is proven."""

    phase = Phase.FINISHING
    _trimmed: Candidate | None = None

    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        return context.simulator is not None and is_upgrade(context.problem)

    def need(self) -> float:
        state = self.state
        is_proven = state.lower_bound >= state.to_beat * (1 - LEAST_GAP)
        return 0.0 if is_proven or state.leader is self._trimmed else 1.0

    def kept_s(self) -> float:
        """It tries each work twice, in a few loads or the period, and sweeps all the cases about twice."""
        problem = self.problem
        network = problem.network
        leader = self.state.leader
        works = np.count_nonzero((leader.design.shares * problem.options.cost).any(axis=1)) if leader else 0
        a_try = simulation_work(network.link_count, network.step_count if problem.period else 1)
        return min(2 * works * a_try + 2 * sweep_work(problem), self.parameters.split_share * self.state.allowed_s)

    def deadline_s(self) -> float:
        """It may overrun the time limit by as long as was kept for it, as a needless work does more harm than that."""
        return max(self.state.clock.remaining - self.state.verification_s, 2 * self.kept_s(), tuning.MOMENT_S)

    def job(self) -> Job:
        self._trimmed = self.state.leader
        assert self._trimmed
        return _Trimming(self._trimmed.design, self.deadline_s())

    def take(self, job: Job, report: Report) -> None:
        self._trimmed = report.found or self._trimmed
        self.state.is_trimmed = report.detail


class _Trimming(NamedTuple):
    """Its report's detail tells whether it ended in time."""

    design: Design
    seconds: float

    def run(self, worker: Worker) -> Report:
        trimmer = Trimmer(worker.problem, worker.simulator)
        report = Report()
        report.found, report.detail = trimmer.trimmed(self.design, Clock(self.seconds))
        report.work = trimmer.work
        return report
