"""Which search takes a problem, and how much of the time it gets."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf

import numpy as np

from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.tolerances import LEAST_GAP
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import is_tiny, moves_equipment, tables_s, verification_s
from wdn_epanet.optimize.greedy.floor import Floor, first_design, trimmed
from wdn_epanet.optimize.heuristics.enumeration import cheapest_whole
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.period.enumeration import enumerated
from wdn_epanet.optimize.period.search import search as period_search
from wdn_epanet.optimize.steady.screening import resized_at_its_flows
from wdn_epanet.optimize.steady.search import search as steady_search
from wdn_epanet.optimize.thesis.parameters import Parameters
from wdn_epanet.optimize.thesis.search import search as thesis_search
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)
_NO_TIME_TO_VERIFY = (
    "Verifying one design in every load will take about %.0f s, so the time limit of %g s cannot hold. "
    "For a good design allow %d s or more, or list fewer loads."
)
_ONLY_THE_FLOOR = "it only narrows pipes while EPANET agrees, as the time ran out before a search improved on that"
_MAY_EARN = (
    "No lower bound is claimed, as energy has a price below zero at times, and the bound takes it for a cost. "
    "With those prices at zero there is one."
)
_FREE_ACTIONS = (Action.KEEP, Action.OMIT)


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
        needed_s, left_s = verification_s(verifier.problem), time_limit - clock.elapsed
        seconds = max(left_s - needed_s - tables_s(verifier.problem), min(time_limit / 2, tuning.LEAST_SEARCH_S))
        if needed_s > max(left_s, tuning.LEAST_SEARCH_S):
            log.warning(_NO_TIME_TO_VERIFY, needed_s, time_limit, ceil(3 * needed_s))
            seconds = time_limit / 2
        return cls(verifier, settings, clock.within(seconds), Clock(max(left_s, seconds + tables_s(verifier.problem))))

    def first(self, thesis: Parameters | None) -> Outcome:
        """Search by the default method or, given its parameters, by that of 1991."""
        problem = self.verifier.problem
        listed = None
        if self._has_few_plants and not thesis:
            listed = enumerated(problem, self.simulator, self.part(tuning.ENUMERATION_SHARE))
        if listed and listed.lower_bound is not None:
            return self._tidied(listed)
        if thesis:
            outcome = thesis_search(problem, self.settings, self.clock, thesis)
        else:
            outcome = self._tidied(self._searched(listed.design if listed else self._best_whole()))
        return outcome.unproven(_MAY_EARN) if problem.may_earn and outcome.lower_bound != inf else outcome

    def _searched(self, whole: Design | None) -> Outcome:
        problem = self.verifier.problem
        settings = replace(self.settings, proves=not problem.may_earn)
        floor = Floor(whole, True) if whole else first_design(problem, self.simulator, self.clock)
        if floor.design:
            settings = replace(settings, starts=(*settings.starts, floor.design), verified=floor.design)
        self._keep_time_as_measured()
        may_trim = (
            not (whole or moves_equipment(problem))
            and np.isin(problem.options.action[problem.network.is_pipe], _FREE_ACTIONS).any()
        )
        clock = self.part(1 - tuning.TRIMMING_SHARE * bool(may_trim))
        if (
            problem.pumps
            and problem.static is not None
            and not (relaxed := _without_static_limits(problem)).needs_simulation
        ):
            outcome = self._at_shut_off(relaxed, settings, clock)
        elif problem.needs_simulation:
            outcome = period_search(problem, self.simulator, settings, clock)
        else:
            outcome = steady_search(problem, settings, clock, self.simulator)
        if floor.design and outcome.design is floor.design and not floor.is_finished and outcome.is_cut_short:
            outcome = replace(outcome, fallback=_ONLY_THE_FLOOR)
        return self._trimmed(outcome) if may_trim else outcome

    def _tidied(self, outcome: Outcome) -> Outcome:
        if (design := outcome.design) is None:
            return outcome
        tidy = design.with_arrays(**{each.name: each.tidied(design) for each in decisions_of(self.verifier.problem)})
        is_better = fingerprint(tidy) != fingerprint(design) and self.simulator.confirms(tidy)
        return replace(outcome, design=tidy) if is_better else outcome

    def _at_shut_off(self, relaxed: Problem, settings: Settings, clock: Clock) -> Outcome:
        """Only EPANET knows a sized pump's head at rest. A bound without the static load is a bound with it."""
        first = steady_search(
            relaxed, replace(settings, verified=None), clock.within(tuning.RETRY_SHARE * clock.remaining)
        )
        if first.lower_bound == inf or (first.design and self.simulator.confirms(first.design)):
            return replace(first, roots=(), scope=None, runners_up=())
        settings = replace(settings, starts=(*filter(None, [first.design]), *settings.starts), proves=False)
        outcome = period_search(self.verifier.problem, self.simulator, settings, clock)
        return replace(outcome, lower_bound=first.lower_bound, conditional_bound=None, assumption="")

    @property
    def _has_few_plants(self) -> bool:
        problem, seconds = self.verifier.problem, tuning.ENUMERATION_SHARE * self.clock.remaining
        return moves_equipment(problem) and decisions_of(problem).count <= min(
            tuning.MOST_ENUMERATED, seconds / verification_s(problem)
        )

    def _keep_time_as_measured(self) -> None:
        """Once a verification has been timed, that and not its estimate is kept back from the searches."""
        if self.verifier.seconds and self.deadline.remaining > tuning.LEAST_SEARCH_S:
            kept_s = tables_s(self.verifier.problem) + tuning.VERIFICATIONS_KEPT * self.verifier.seconds
            self.clock.restart(self.deadline.remaining - kept_s)

    def _trimmed(self, outcome: Outcome) -> Outcome:
        """Drop each change to the network that its limits do not need, unless the design is already proven."""
        problem, design = self.verifier.problem, outcome.design
        bound = -inf if outcome.lower_bound is None else outcome.lower_bound
        if design is None or bound >= costs(problem, design).total * (1 - LEAST_GAP):
            return outcome
        if (cheaper := trimmed(problem, self.simulator, design, self.clock)) is None:
            return outcome
        last = replace(outcome.history[-1], seconds=self.clock.elapsed, cost=costs(problem, cheaper).total)
        log.info("%.1f s: without the changes that are not needed, it costs %s", last.seconds, amount(last.cost))
        refused = outcome.refused if outcome.refused and costs(problem, outcome.refused).total < last.cost else None
        return replace(outcome, design=cheaper, runners_up=(), refused=refused, history=(*outcome.history, last))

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
        settings = replace(self._again(start), proves=False)
        return period_search(self.verifier.problem, self.simulator, settings, self.clock).design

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


def _without_static_limits(problem: Problem) -> Problem:
    *others, static = problem.loads
    free = replace(static, limits={MinPressure.name: static.limits[MinPressure.name]}, is_simulated=False)
    return replace(problem, loads=(*others, free))
