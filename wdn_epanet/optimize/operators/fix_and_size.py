"""Fixes the decisions that act in the loads, such as speeds and valves, and sizes the rest in our own hydraulics.

Each such search also bounds every design with those values. Where all the values can be listed, the least of their
bounds is a bound on every design.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from math import inf, prod
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.registry import with_tolerances
from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Ruling
from wdn_epanet.model.solution import LoadCase
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import ample_design, widest_shares
from wdn_epanet.optimize.fixing import fixing_of, in_our_hydraulics
from wdn_epanet.optimize.incumbents import Candidate, cost_of
from wdn_epanet.optimize.operators.nested import steady_search
from wdn_epanet.optimize.operators.steady import STEADY, Begin
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.search.jobs import Job, Report, SearchContext, Worker
from wdn_epanet.optimize.search.operator import URGENT, Operator
from wdn_epanet.optimize.search.state import SearchState
from wdn_epanet.optimize.static_classes import bearing_options, is_overpressed


@dataclass(eq=False)
class _Values:
    """One set of values, and what is known of the designs that have it."""

    like: Design
    bound: float
    tries: int = 0
    is_running: bool = False
    is_spent: bool = False  # a search has ended by itself without a proof, and so would another


class FixAndSize(Operator):
    """It takes the values of each start and of the leader; then all others by their bounds, or else a neighbour's."""

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._fixing = fixing_of(self.problem)
        self._known: dict[object, _Values] = {}
        self._taken: _Values | None = None

    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        return context.simulator is not None and fixing_of(context.problem).is_whole

    @cached_property
    def _ample(self) -> Design:
        return ample_design(self.problem, widest_shares(self.problem))

    @cached_property
    def _every(self) -> list[_Values]:
        """All of them, or none if they are too many."""
        decisions = self._fixing.decisions
        if prod(decision.count for decision in decisions) > tuning.MOST_ENUMERATED:
            return []
        names = [decision.name for decision in decisions]
        every = product(*(decision.every(self._ample) for decision in decisions))
        return [self._values(self._ample.changed(**dict(zip(names, arrays, strict=True)))) for arrays in every]

    def _values(self, design: Design) -> _Values:
        key = self._fixing.key(design)
        if key not in self._known:
            options = self.problem.options
            built = self._fixing.all_built(design)
            more = sum(decision.option_costs(built) for decision in self._fixing.decisions)
            least = (options.cost + more).min(axis=1, where=options.exists, initial=inf).sum()
            self._known[key] = _Values(design, float(least))
        return self._known[key]

    def _unsized(self, designs: list[Design]) -> Design | None:
        return next((design for design in reversed(designs) if self._is_new(self._values(design))), None)

    def _is_new(self, values: _Values) -> bool:
        return not (values.tries or values.is_running) and values.bound < self.state.to_beat

    def _open(self) -> list[_Values]:
        cutoff = self.state.cutoff
        return [each for each in self._every if each.bound < cutoff and not (each.is_running or each.is_spent)]

    def need(self) -> float:
        state = self.state
        if state.is_opening:
            return 0.0
        if self._unsized(state.starts):
            return URGENT
        if not self._every:
            return 1.0
        if not self._open():
            return 0.0
        return URGENT if state.has_converged and self._proves else self.parameters.closing_factor

    @property
    def _proves(self) -> bool:
        """The network index counts a pipe at the node that it ends at, which a valve changes."""
        problem = self.problem
        return self.state.settings.proves and not (problem.may_earn or problem.counts_evenness)

    def job(self) -> Job:
        state = self.state
        start = self._unsized(state.starts) or self._unsized([state.leader.design] if state.leader else [])
        if start is None and (waiting := self._open()):
            like = min(waiting, key=lambda each: (each.tries, each.bound)).like
            start = like.changed(shares=(state.leader.design if state.leader else like).shares)
        start = start or self._neighbour()
        self._taken = self._values(start)
        self._taken.is_running = True
        return _Sizing(start, state.to_beat, state.settings.gap)

    def _neighbour(self) -> Design:
        """Return the first that is new, of a few; more moves are made at once as those run out."""
        state = self.state
        nearest = state.leader or state.miss
        base = design = nearest.design if nearest else self._ample
        for _ in range(tuning.TRIES_A_STEP):
            decision = self._fixing.decisions[state.rng.integers(len(self._fixing.decisions))]
            design = base if state.rng.random() < tuning.ONE_MOVE_ALONE else design
            design = design.changed(**{decision.name: decision.neighbour(design, state.rng)})
            if self._is_new(self._values(design)):
                break
        return design

    def deadline_s(self) -> float:
        """Each search of the same values has twice as long as the last."""
        assert self._taken
        first_s = max(
            tuning.RESIZING_S_A_LINK * self.problem.network.link_count * len(self.problem.loads), tuning.JOB_WORK
        )
        return min(first_s, self.state.usual_deadline_s) * 2**self._taken.tries

    def take(self, job: Job, report: Report) -> None:
        assert isinstance(job, _Sizing)
        state = self.state
        values = self._values(job.start)
        bound, is_cut_short = report.detail
        values.is_running = False
        values.tries += 1
        if not self.problem.may_earn:
            values.bound = max(values.bound, bound)
        values.is_spent = not is_cut_short and values.bound < min(job.to_beat, cost_of(report.found)) * (1 - job.gap)
        state.is_splitting |= self.problem.split and report.found is not None
        if self._every and self._proves:
            state.proven = max(state.proven, min(each.bound for each in self._every))


class _Sizing(NamedTuple):
    """Its report's detail is the bound for the start's values, and whether the time ran out."""

    start: Design
    to_beat: float
    gap: float

    def run(self, worker: Worker) -> Report:
        problem = worker.problem
        fixing = fixing_of(problem)
        offered = self._offered(worker)
        if not offered.any(axis=1).all():
            return Report(detail=(inf, False))
        fixed = fixing.problem(self.start)
        start = fixing.within(self.start)
        is_offered = np.vstack([offered, fixed.options.exists[len(offered) :]])
        part = in_our_hydraulics(replace(fixed, options=fixed.options.only(is_offered)))
        assert part
        if decisions_of(part).is_discrete:
            part = with_tolerances(part)
        # On a few pipes the tree finds the designs too, and most values are soon ruled out.
        is_small = part.network.link_count <= tuning.FEW_PIPES
        settings = Settings(self.gap, starts=(_among(start, fixed, part),), to_beat=self.to_beat)
        outcome = steady_search(worker, part, settings, (Begin,) if is_small else STEADY, partial(self._ruling, worker))
        report = Report(outcome.work, detail=(outcome.lower_bound, outcome.is_cut_short))
        if outcome.design:
            design = fixing.outside(outcome.design, self.start)
            report.found = Candidate(design, costs(problem, design).total)
        return report

    def _ruling(self, worker: Worker, design: Design) -> Ruling:
        return worker.simulator.ruling(fixing_of(worker.problem).outside(design, self.start))

    def _offered(self, worker: Worker) -> Bools:
        """The bound lets a valve at rest hold back any head, so EPANET says what still water rules out."""
        problem = worker.problem
        if problem.static is None or problem.pumps:
            return problem.options.exists
        at_rest = worker.simulator.run_load(fixing_of(problem).all_built(self.start), problem.static)
        at_rest = replace(at_rest, case=LoadCase.of(problem, problem.static))
        return bearing_options(at_rest) & (not is_overpressed(at_rest))


def _among(design: Design, wider: Problem, part: Problem) -> Design:
    """Give each link whose option the `part` lacks the cheapest that loses no more."""
    is_lacking = ((design.shares > 0) & ~part.options.exists).any(axis=1, keepdims=True)
    if not is_lacking.any():
        return design
    ranked = RankedOptions(part)
    nearest = ranked.shares(ranked.at_most(RankedOptions(wider).loss_of(design.shares)))
    return design.changed(shares=np.where(is_lacking, nearest, design.shares))
