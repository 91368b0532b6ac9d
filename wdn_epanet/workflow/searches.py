"""Which search takes a problem, and how much of the time it gets."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import is_tiny, verification_s
from wdn_epanet.optimize.heuristics.enumeration import cheapest_whole
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.period.search import search as period_search
from wdn_epanet.optimize.steady.screening import resized_at_its_flows
from wdn_epanet.optimize.steady.search import search as steady_search
from wdn_epanet.optimize.thesis.parameters import Parameters
from wdn_epanet.optimize.thesis.search import search as thesis_search
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Searches:
    """The searches of one run. They share a verifier, so that what passed during a search is not simulated again.

    They share `clock` too, so that no retry outlasts the time limit. That is at `deadline`, a little later.
    """

    verifier: Verifier
    settings: Settings
    clock: Clock
    deadline: Clock

    @classmethod
    def within(cls, verifier: Verifier, settings: Settings, clock: Clock, time_limit: float) -> "Searches":
        """`time_limit` counts from the start of `clock`."""
        kept_s = min(tuning.TABLES_S + verification_s(verifier.problem), time_limit / 4)
        seconds = max(time_limit - clock.elapsed - kept_s, min(time_limit / 2, tuning.LEAST_SEARCH_S))
        return cls(verifier, settings, clock.within(seconds), Clock(seconds + kept_s))

    def first(self, thesis: Parameters | None) -> Outcome:
        """Search by the default method or, given its parameters, by that of 1991."""
        problem, settings = self.verifier.problem, self.settings
        if thesis:
            return thesis_search(problem, settings, self.clock, thesis)
        if whole := self._best_whole():
            settings = replace(settings, starts=(*settings.starts, whole), verified=whole)
        if problem.needs_simulation:
            return period_search(problem, self.simulator, settings, self.clock)
        return steady_search(problem, settings, self.clock, self.simulator)

    def briefly(self, tighter: Problem, refused: Design) -> Design | None:
        if tighter.split and (resized := resized_at_its_flows(tighter, refused, self.clock)):
            return resized
        return steady_search(tighter, replace(self._again(refused), workers=1), self.part(tuning.RETRY_SHARE)).design

    def without_proof(self, start: Design) -> Design | None:
        """Go on from a verified design with half of the time that is left, by the steady search if that applies."""
        if self.verifier.problem.needs_simulation or self.clock.expired:
            return None
        settings = replace(self._again(start), verified=start, proves=False)
        return steady_search(self.verifier.problem, settings, self.part(tuning.RETRY_SHARE), self.simulator).design

    def with_whole_pipes(self) -> Design | None:
        """Where split pipes gave nothing, the searches on whole options may still find a design."""
        problem = self.verifier.problem
        if not problem.split or self.clock.expired:
            return None
        log.info("Searching again with whole pipes")
        whole, clock = replace(problem, split=False), self.part(tuning.RETRY_SHARE)
        return steady_search(whole, self._again(None), clock, self.simulator).design

    def with_epanet(self, start: Design | None) -> Design | None:
        if self.clock.expired:
            return None
        log.info("Searching on with EPANET as the evaluator")
        return period_search(self.verifier.problem, self.simulator, self._again(start), self.clock).design

    def _best_whole(self) -> Design | None:
        """Return a tiny problem's best whole design, which EPANET has verified."""
        problem, clock = self.verifier.problem, self.part(tuning.ENUMERATION_SHARE)
        if is_tiny(problem, tuning.MOST_ENUMERATED):
            return cheapest_whole(problem, self.simulator, clock)
        if problem.needs_simulation or not (problem.split and is_tiny(problem)):
            return None
        settings = Settings(self.settings.gap, seed=self.settings.seed)
        return steady_search(replace(problem, split=False), settings, clock, self.simulator).design

    def _again(self, start: Design | None) -> Settings:
        return replace(self.settings, starts=(start,) if start else (), on_progress=None)

    def part(self, share: float) -> Clock:
        return self.clock.within(share * self.clock.remaining)

    @cached_property
    def simulator(self) -> EpanetSimulator:
        return EpanetSimulator(self.verifier.model, self.verifier.problem, self.verifier)
