"""Which loads a design is tried in, and the last checks before it counts as verified."""

import logging
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from math import inf

import numpy as np

from wdn_epanet.constraints.registry import joint_loads
from wdn_epanet.constraints.supply import with_supply_band
from wdn_epanet.decisions.registry import costs
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import moves_equipment
from wdn_epanet.optimize.evaluator import Evaluation, Evaluator
from wdn_epanet.optimize.heuristics.nudges import nudged, one_pipe_wider
from wdn_epanet.optimize.incumbents import Incumbent
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)
# Two versions of EPANET round differently. Where switching magnifies that, it magnifies these changes in bore too.
_NUDGES = (-1e-6, 1e-6)


@dataclass(eq=False)
class LocalSearch:
    """All that one local search remembers, so that any worker can take it further."""

    design: Design  # where it stands
    rng: np.random.Generator
    best: Incumbent | None = field(default=None, kw_only=True)
    near_miss: Incumbent | None = field(default=None, kw_only=True)  # the cheapest within the limits, but refused
    nearest: tuple[float, Design] | None = field(default=None, kw_only=True)  # the least breach (m), while none passes
    done: bool = field(default=False, kw_only=True)
    last_steps: int = field(default=0, kw_only=True)  # in its last task

    @property
    def best_cost(self) -> float:
        return self.best.cost if self.best else inf

    def note(self, evaluation: Evaluation) -> None:
        if not self.best and evaluation.breach_m < (self.nearest[0] if self.nearest else inf):
            self.nearest = evaluation.breach_m, evaluation.design
        if evaluation.passes and evaluation.is_refused:
            if self.near_miss is None or evaluation.cost < self.near_miss.cost:
                self.near_miss = Incumbent(evaluation.design, evaluation.cost)
        elif evaluation.passes and evaluation.cost < self.best_cost:
            self.best = Incumbent(evaluation.design, evaluation.cost)


def period_evaluator(problem: Problem, simulator: Simulator, clock: Clock, *, by_epanet: bool = False) -> Evaluator:
    """Our solver is far quicker for loads, but a problem with no period comes here because it does not suffice."""
    banded = replace(problem, loads=tuple(map(with_supply_band, problem.loads)))  # steps never hit a supply exactly
    by_epanet = by_epanet or bool(problem.unmodelled) or not problem.period
    return Evaluator(banded, clock, simulator, by_epanet=by_epanet)


class Screening:
    """Of many loads it watches only those that have failed, and tries the rest on designs that are worth keeping."""

    def __init__(self, problem: Problem, simulator: Simulator, clock: Clock, *, by_epanet: bool = False) -> None:
        self._problem, self._simulator, self._clock = problem, simulator, clock
        self._evaluator = period_evaluator(problem, simulator, clock, by_epanet=by_epanet)
        self._most_steps, usual = inf, len(simulator.original().time_s) if problem.period else 1
        # Such a run is too slow to repeat in each engine at every step, so that is left to `certify`.
        self.is_long = usual * problem.network.link_count > tuning.LONG_RUN
        # A pump that runs against a full tank makes EPANET take a step each second.
        if moves_equipment(problem) or self.is_long:
            self._most_steps = max(tuning.MOST_STEPS_FACTOR * usual, tuning.MOST_STEPS)
        self.unwatched_peak_m3s: Floats = np.zeros(problem.network.link_count)  # in the last design that they passed
        self._loads = [load for load in problem.cases if load is not None]
        self.refusals = 0  # by verification, lately: the more there are, the more a promising design must pass here
        watches_all = (
            len(self._loads) <= tuning.FIRST_WATCHED or problem.pumps or any(it.must_refill for it in problem.tanks)
        )
        first = {None, *joint_loads(problem), *(self._loads if watches_all else self._loads[:1])}
        self._watched = [case for case in problem.cases if case in first]

    def evaluate(self, design: Design, to_beat: float, most_steps: float = inf) -> Evaluation:
        """Run the period and the watched loads, and the other loads too if it passes at a cost under `to_beat`."""
        if self._problem.is_sized_by_flows:
            design = self._evaluator.solved(design)
        evaluation = self._evaluator.evaluate(design, self._watched, most_steps=min(most_steps, self._most_steps))
        design = evaluation.design
        if not (evaluation.passes and evaluation.cost < to_beat):
            return evaluation
        if self.refusals and self._problem.own_limits and not self.is_long:
            if other := next((each for each in self._evaluator.in_other_engines(design) if not each.passes), None):
                if other.shortfall_m < inf:
                    margins = other.margins + evaluation.margins[bool(self._problem.period) :]
                    return replace(evaluation, margins=margins, shortfall_m=other.shortfall_m)
                return replace(evaluation, is_refused=True)
            if self._problem.period and not self._simulator.settles_as_saved(design):
                return replace(evaluation, is_refused=True)
        screened = self._evaluator.screen(design, sorted(set(self._loads).difference(self._watched)))
        if screened and (failing := screened[1][: max(len(self._watched), tuning.FIRST_WATCHED)]):
            self._watched += failing
            more = self._evaluator.evaluate(design, failing)
            return replace(more, margins=evaluation.margins + more.margins)
        if screened:
            self.unwatched_peak_m3s = np.fmax.reduce(np.abs(screened[0].flow_m3s), initial=0)
        is_strict = self.refusals >= tuning.STRICT_AFTER and not self.is_long
        is_refused = screened is None or (is_strict and not self._certified(design, to_beat))
        return replace(evaluation, shortfall_m=tuning.REFUSED_M) if is_refused else evaluation

    def certify(self, design: Design, fallback_cost: float) -> Design | None:
        """Return the design with its steady states if it passes in full as written.

        If there is a dearer design to fall back on, it must also pass the period with every bore changed by a hair.
        One that runs out of the file's own trials gives way to a near one, cheaper than the fallback, that does not.
        """
        if not self._problem.period or self._simulator.settles_as_saved(design):
            return self._certified(design, fallback_cost)
        log.info("A design does not balance with the file's own trials; trying designs near it")
        nearby = chain(nudged(self._problem, design.shares), one_pipe_wider(self._problem, design.shares))
        most = tuning.NEAR_A_LONG_RUN if self.is_long and fallback_cost < inf else None
        for near in (design.with_arrays(shares=shares) for shares in islice(nearby, most)):
            if self._clock.expired:
                break
            is_hopeful = costs(self._problem, near).total < fallback_cost and self._simulator.settles_as_saved(near)
            evaluation = self.evaluate(near, 0) if is_hopeful else None
            if evaluation and evaluation.passes and (certified := self._certified(evaluation.design, fallback_cost)):
                return certified
        return None

    def _certified(self, design: Design, fallback_cost: float) -> Design | None:
        nudges = _NUDGES if self._problem.period and fallback_cost < np.inf else ()
        runs = (self._evaluator.evaluate(design, [None], nudge, self._most_steps) for nudge in nudges)
        if any(run.shortfall_m > HEAD_TOLERANCE_M for run in runs):
            log.debug("A design passes the period, but not with its diameters changed by a millionth")
            return None
        return self.verified(design)

    def verified(self, design: Design) -> Design | None:
        design = self._evaluator.solved(design)
        return design if self._simulator.confirms(design) else None
