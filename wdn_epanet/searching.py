"""Which search takes a problem, and how much of the time it gets."""

from dataclasses import dataclass, replace

from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.outcome import Clock, Outcome, Settings
from wdn_epanet.optimize.search import search as steady_search
from wdn_epanet.optimize.simulated.search import search as simulated_search
from wdn_epanet.optimize.thesis.parameters import Parameters
from wdn_epanet.optimize.thesis.search import search as thesis_search

LEAST_SEARCH_S = 2.0  # slow reading does not take the whole of a short time limit from the search
LEAST_RETRY_S = 2.0


@dataclass(frozen=True, eq=False)
class Searches:
    """The searches of one run. They share a verifier, so that what passed during a search is not simulated again."""

    verifier: Verifier
    settings: Settings
    clock: Clock
    retry_s: float

    @classmethod
    def within(cls, verifier: Verifier, settings: Settings, clock: Clock, time_limit: float) -> "Searches":
        """`time_limit` counts from the start of `clock`."""
        kept_s = min(_verification_s(verifier.problem), time_limit / 4)
        seconds = max(time_limit - clock.elapsed - kept_s, min(time_limit / 2, LEAST_SEARCH_S))
        return cls(verifier, settings, clock.within(seconds), max(seconds / 40, LEAST_RETRY_S))

    def first(self, thesis: Parameters | None) -> Outcome:
        """Search by the default method or, given its parameters, by that of 1991."""
        problem = self.verifier.problem
        if thesis:
            return thesis_search(problem, self.settings, self.clock, thesis)
        if problem.needs_simulation:
            return self._simulated(self.settings, self.clock)
        return steady_search(problem, self.settings, self.clock)

    def briefly(self, tighter: Problem, refused: Design) -> Design | None:
        settings = replace(self.settings, workers=1, starts=(refused,), on_progress=None)
        return steady_search(tighter, settings, Clock(self.retry_s)).design

    def with_epanet(self, refused: Design) -> Design | None:
        clock = self.clock if self.clock.remaining > self.retry_s else Clock(self.retry_s)
        return self._simulated(replace(self.settings, starts=(refused,), on_progress=None), clock).design

    def _simulated(self, settings: Settings, clock: Clock) -> Outcome:
        model, problem = self.verifier.model, self.verifier.problem
        return simulated_search(problem, EpanetSimulator(model, problem, self.verifier), settings, clock)


def _verification_s(problem: Problem) -> float:
    """Return the time to write and simulate a design, by rates measured for each link, file and hour."""
    network = problem.network
    files = 1 + sum(load.is_named for load in problem.loads)
    hours = network.duration_s / 3600 * any(not load.is_named for load in problem.loads)
    return 0.2 + network.link_count * (2.5e-4 + 2e-5 * files + 6e-5 * hours)
