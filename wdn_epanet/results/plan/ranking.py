"""The order in which to build projects: each next one adds the most service for its cost.

Where none adds any alone, as each load that is left needs several, the next is that with the most

    promise = sum over the cases that need it of  weight * (1 - served) / cost of the projects that the case still needs

Only the cases that fail as built are followed. One is taken to stay served once it passes, and a fire or an outage to
fail until it has every project that it needs.
"""

from math import inf, nan

import numpy as np

from wdn_epanet.constraints.service import is_graded, service_of
from wdn_epanet.model.problem import Case
from wdn_epanet.optimize import tuning
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.plan.reasons import Reason
from wdn_epanet.results.plan.trials import ProjectTrials


class Ranking:
    def __init__(self, trials: ProjectTrials, reasons: list[Reason], clock: Clock) -> None:
        self._trials = trials
        self._problem = trials.verdict.problem
        self._clock = clock
        self._built = frozenset[int]()
        self._needs = {
            case: frozenset(place for place, reason in enumerate(reasons) if case in reason.cases)
            for case in trials.weights
        }
        self._served = {case: self._share(case, self._built) for case in trials.weights}
        self._bearing = {case: self._bearing_on(case) for case in self._unserved}
        self._known: dict[tuple[Case, frozenset[int]], float] = {}
        self.first_service = service_of(self._problem, self._served)

    def order(self) -> dict[int, float]:
        """Return the projects in order, each with the service once it is built. That is NaN if the time ran out."""
        trials = self._trials
        ranked = {place: nan for place in range(len(trials.projects)) if place not in trials.optional}
        if ranked:
            ranked[max(ranked)] = self.first_service
        while left := sorted(trials.optional - self._built):
            place = max(left, key=self._merit)
            self._built |= {place}
            ranked[place] = self._service_now()
        return ranked

    def _service_now(self) -> float:
        if self._built == self._trials.optional and self._trials.verdict.is_offered:
            return service_of(self._problem, {case: self._trials.own_service(case).share for case in self._served})
        if self._clock.expired:
            return nan
        self._served |= {case: self._share(case, self._built) for case in self._unserved}
        return service_of(self._problem, self._served)

    @property
    def _unserved(self) -> list[Case]:
        return [case for case, share in self._served.items() if share < self._trials.own_service(case).share]

    def _bearing_on(self, case: Case) -> frozenset[int]:
        """Return the projects that it needs, and the few others that help it most."""
        by_exposure = np.argsort(-self._trials.exposure[case], kind="stable").tolist()
        helping = [place for place in by_exposure if place in self._trials.optional]
        return self._needs[case].union(helping[: tuning.FEW_LOADS])

    def _share(self, case: Case, built: frozenset[int]) -> float:
        if not (is_graded(self._problem, case) or self._needs[case] <= built):
            return 0.0
        return self._trials.service.of(self._trials.design_with(built), case).share

    def _merit(self, place: int) -> tuple[float, float]:
        projects = self._trials.projects
        gain = 0.0
        promise = 0.0
        for case, bearing in self._bearing.items():
            if place not in bearing or self._served[case] >= self._trials.own_service(case).share:
                continue
            weight = self._trials.weights[case]
            gain += weight * (self._expected(case, self._built | {place}) - self._served[case])
            if place in self._needs[case]:
                outstanding = sum(projects[needed].cost for needed in self._needs[case] - self._built)
                promise += _for_the_money(weight * (1 - self._served[case]), outstanding)
        return _for_the_money(gain, projects[place].cost), promise

    def _expected(self, case: Case, built: frozenset[int]) -> float:
        """A case is run again only when a project that bears on it has been built."""
        key = case, built & self._bearing[case]
        if key not in self._known:
            self._known[key] = self._served[case] if self._clock.expired else self._share(case, built)
        return self._known[key]


def _for_the_money(gain: float, cost: float) -> float:
    if cost > 0:
        return gain / cost
    return inf if gain > 0 else gain
