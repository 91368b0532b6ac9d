"""What the operators, the verification and the proof of one search all know."""

from math import inf, sqrt

import numpy as np

from wdn_epanet.decisions.registry import capital, costs
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.model.tolerances import LEAST_GAP
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import verification_s
from wdn_epanet.optimize.incumbents import Candidate, Incumbent, cheapest, cost_of, rank_of
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.optimize.period.screening import Miss
from wdn_epanet.optimize.search.jobs import Report, SearchContext
from wdn_epanet.optimize.steady.population import Population
from wdn_epanet.parallel.clock import Clock


class SearchState:
    """A design is found, then waits, and is then verified or refused. Only a verified one becomes the incumbent."""

    def __init__(self, context: SearchContext, settings: Settings, clock: Clock) -> None:
        self.context = context
        self.settings = settings
        self.clock = clock
        self.rng = np.random.default_rng(settings.seed)
        self.allowed_s = clock.remaining
        self.verification_s = verification_s(context.problem, settings.loads_s)  # until one has been timed
        if not settings.verifies:
            self.verification_s = 0.0

        self.incumbent = Incumbent(
            settings, clock, is_verified=context.simulator is not None, is_quiet=context.simulator is None
        )
        self.waiting: list[Candidate] = []  # cheapest first
        self._offered: set[bytes] = set()
        self._last_refused: Candidate | None = None
        self._cheapest_refused: Candidate | None = None
        self.affordable: Candidate | None = None  # the cheapest that was within the budget, if there is one
        self.refusals = 0  # less the verifications since, but the first is never forgotten
        self.required: dict[int, np.ndarray] = {}  # by group of links, the least that verification has needed

        self.starts: list[Design] = list(settings.starts)  # the list only grows
        self.population = Population(context.steady or context.problem)
        self.miss: Miss | None = None
        self.is_opening = True
        self.is_exhausted = False  # every design has been tried, though none may be proven
        self.is_trimmed = True  # false if the time ran out while works were being tried one by one
        self.binding_cases = 1  # those that an upgrade has had to mend
        self.is_splitting = not context.problem.needs_simulation and context.problem.split

        self.proven = context.problem.least_cost
        self.disputed_cost = inf
        self.design_work = 0.0
        self.work_at_gain = 0.0
        if settings.verified:
            self.incumbent.offer(Candidate(settings.verified, costs(context.problem, settings.verified).total))

    @property
    def leader(self) -> Candidate | None:
        """The cheapest design that has not been refused."""
        return self.waiting[0] if self.waiting else self.incumbent.best

    @property
    def to_beat(self) -> float:
        return cost_of(self.leader)

    @property
    def refused(self) -> Candidate | None:
        """The design that was refused last, while it is cheaper than every other."""
        return self._last_refused if rank_of(self._last_refused) < rank_of(self.leader) else None

    @property
    def cheapest_refused(self) -> Candidate | None:
        return self._cheapest_refused if cost_of(self._cheapest_refused) < self.incumbent.cost else None

    @property
    def cutoff(self) -> float:
        """A bound that reaches this proves the incumbent."""
        return min(self.incumbent.cost, self.settings.to_beat) * (1 - self.settings.sought_gap)

    @property
    def is_proven(self) -> bool:
        return self.proven >= self.cutoff and not (self.incumbent.best and self.incumbent.best.lack)

    @property
    def is_over_budget(self) -> bool:
        """Whether the leader, if there is one, takes more capital than the budget."""
        budget = self.settings.budget
        return budget < inf and (self.leader is None or capital(self.context.problem, self.leader.design) > budget)

    @property
    def gives_up(self) -> bool:
        """Whether to leave the time to a search within the budget. The nearer the leader is to it, the later."""
        if not self.is_over_budget:
            return False
        problem = self.context.problem
        parameters = self.context.parameters
        budget = self.settings.budget
        if self.proven > budget and not problem.has_running_cost:
            return True
        nearness = budget / capital(problem, self.leader.design) if self.leader else 1.0
        share = max(parameters.long_share * nearness, parameters.deadline_share)
        return self.clock.remaining < (1 - share) * self.allowed_s

    @property
    def lower_bound(self) -> float:
        return min(self.proven, self.disputed_cost)

    @property
    def usual_deadline_s(self) -> float:
        parameters = self.context.parameters
        return max(parameters.deadline_share * self.allowed_s, parameters.least_deadline_s)

    @property
    def whole_network_share(self) -> float:
        """The work of a program for the whole network grows with the square of its cases, and a district's does not."""
        links = self.context.problem.network.link_count
        return min(max(links, tuning.MOST_QUICK_ARCS) / (links * max(self.binding_cases, 1)), 1.0) ** 2

    @property
    def has_converged(self) -> bool:
        """Whether the work since the last gain has passed  patience * pairs * step / sqrt(gap).

        The pairs are those of a decision with another, or with a pump on offer, as pumps lie in no order.
        """
        if self.is_exhausted and not self.refused:
            return True
        problem = self.context.problem
        parameters = self.context.parameters
        gap = max(self.settings.gap if self.leader else 0, tuning.NOTABLE_SAVING)
        decisions = self.context.decision_count
        steps = parameters.patience * decisions * (decisions + len(problem.options.stations)) / sqrt(gap)
        return self.design_work - self.work_at_gain > steps * self.context.step_work + tuning.JOB_WORK

    def take(self, report: Report) -> float:
        """Take in a job's report. Return its gain: the share that it saves, or by which it comes nearer to passing."""
        lack, to_beat = rank_of(self.leader)
        self._take_designs(report)
        self.starts += report.starts
        self.proven = max(self.proven, report.proven)
        self.disputed_cost = min(self.disputed_cost, report.disputed_cost)
        gains = [_fall(to_beat, self.to_beat), _fall(lack, rank_of(self.leader)[0]), self._take_miss(report.miss)]
        if report.findings:
            gains.append(self.population.take(report.findings))
        # Gains that are small beside the gap that is sought do not prolong the search.
        if max(gains) > max(self.settings.gap / 5, tuning.NOTABLE_SAVING) or (self.leader and to_beat == inf):
            self.work_at_gain = self.design_work
        return max(gains)

    def _take_designs(self, report: Report) -> None:
        if report.verified:
            self.incumbent.offer(report.verified)
        if report.found and self.context.simulator is None:
            self.incumbent.offer(report.found)
        elif report.found and (key := fingerprint(report.found.design)) not in self._offered:
            self._offered.add(key)
            self.waiting.append(report.found)
        for candidate in filter(None, (report.found, report.verified)) if self.settings.budget < inf else ():
            if capital(self.context.problem, candidate.design) <= self.settings.budget:
                self.affordable = cheapest(self.affordable, candidate)
        if report.refused:
            self._last_refused = report.refused
            self._cheapest_refused = cheapest(self._cheapest_refused, report.refused)
        lack, cost = rank_of(self.incumbent.best)
        below = lack, cost - LEAST_GAP * abs(cost) if self.incumbent.best else inf
        better = sorted((candidate for candidate in self.waiting if rank_of(candidate) < below), key=rank_of)
        self.waiting = better[: tuning.ELITE_SIZE]

    def _take_miss(self, miss: Miss | None) -> float:
        breach_m = self.miss.breach_m if self.miss else inf
        if self.leader or miss is None or miss.breach_m >= breach_m:
            return 0.0
        self.miss = miss
        return _fall(breach_m, miss.breach_m)


def _fall(before: float, after: float) -> float:
    """Return the share by which a figure has fallen."""
    if after >= before:
        return 0.0
    return 1.0 if before in (0, inf) else (before - after) / abs(before)
