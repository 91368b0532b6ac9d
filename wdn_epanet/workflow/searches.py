"""The searches of one run, and the time that they share."""

import logging
from dataclasses import dataclass, replace
from math import ceil, inf

from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import is_upgrade
from wdn_epanet.optimize.effort import projects_s, tables_s, verification_s
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.thesis.parameters import ThesisParameters
from wdn_epanet.optimize.thesis.search import search as thesis_search
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)
_NO_TIME_TO_VERIFY = (
    "Verifying one design in every load will take about %.0f s, so the time limit of %g s cannot hold. "
    "For a good design allow %d s or more, or list fewer loads."
)
MAY_EARN = (
    "No lower bound is claimed, as energy has a price below zero at times, and the bound takes it for a cost. "
    "With those prices at zero there is one."
)
_NOT_BY_THESIS = "The 1991 method found no design that EPANET verifies, so this one is by the default method."


@dataclass(frozen=True, eq=False)
class Searches:
    """They share a verifier, so that what passed during a search is not simulated again.

    They share `clock` too, so that no retry outlasts the time limit. That is at `deadline`, a little later.
    `problem` is the verifier's, or that with fewer options.
    """

    problem: Problem
    simulator: EpanetSimulator
    settings: Settings
    clock: Clock
    deadline: Clock

    @classmethod
    def within(cls, verifier: Verifier, settings: Settings, clock: Clock, time_limit: float) -> "Searches":
        """`time_limit` counts from the start of `clock`."""
        problem = verifier.problem
        settings = replace(settings, loads_s=verifier.loads_s)
        left_s = time_limit - clock.elapsed
        verifying_s = verification_s(problem, settings.loads_s)
        if verifying_s > max(left_s, tuning.MOMENT_S):
            log.warning(_NO_TIME_TO_VERIFY, verifying_s, time_limit, ceil(3 * verifying_s))
        # Slow reading does not take the whole of a short time limit from the search.
        kept_s = tables_s(problem)
        if is_upgrade(problem):
            kept_s += min(projects_s(problem), settings.parameters.deadline_share * time_limit)
        seconds = max(left_s - kept_s, min(time_limit / 2, tuning.MOMENT_S))
        simulator = EpanetSimulator(verifier.model, problem, verifier)
        return cls(problem, simulator, settings, clock.within(seconds), Clock(seconds + kept_s))

    @property
    def verifier(self) -> Verifier:
        return self.simulator.verifier

    def first(self, thesis: ThesisParameters | None) -> Outcome:
        """Search by the default method or, given its parameters, by that of 1991. The design is verified."""
        problem = self.problem
        outcome = self._by_thesis(thesis) if thesis else search(problem, self.settings, self.clock, self.simulator)
        has_no_bound = outcome.lower_bound in (None, -inf)
        return outcome.unproven(MAY_EARN) if problem.may_earn and has_no_bound else outcome

    def _by_thesis(self, parameters: ThesisParameters) -> Outcome:
        clock = self.clock.within((1 - self.settings.parameters.deadline_share) * self.clock.remaining)
        outcome = thesis_search(self.problem, self.settings, clock, parameters)
        if outcome.design and self.simulator.confirms(outcome.design):
            return outcome
        design = self.again(outcome.design, is_verified=False)
        notes = (*outcome.notes, _NOT_BY_THESIS) if design else outcome.notes
        return replace(outcome, design=design, refused=outcome.design, notes=notes)

    def again(self, start: Design | None, *, is_verified: bool) -> Design | None:
        """Search on without a proof, in the time that is left."""
        settings = replace(
            self.settings,
            starts=(start,) if start else (),
            verified=start if is_verified else None,
            on_progress=None,
            proves=False,
        )
        return search(self.problem, settings, self.clock, self.simulator).design
