"""Which loads a design is tried in, and the last checks before it counts as verified."""

import logging
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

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
from wdn_epanet.optimize.effort import simulation_work
from wdn_epanet.optimize.evaluator import Evaluation, Evaluator
from wdn_epanet.optimize.incumbents import Candidate, cheapest, cost_of
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)
# Two versions of EPANET round differently. Where switching magnifies that, it magnifies these changes in bore too.
_NUDGES = (-1e-6, 1e-6)


class Miss(NamedTuple):
    """A design that does not pass."""

    design: Design
    breach_m: float


@dataclass(eq=False)
class LocalSearch:
    """All that one local search remembers, so that any worker can take it further."""

    design: Design  # where it stands
    rng: np.random.Generator
    best: Candidate | None = field(default=None, kw_only=True)
    refused: Candidate | None = field(default=None, kw_only=True)  # the cheapest within the limits that is unsound
    miss: Miss | None = field(default=None, kw_only=True)  # the nearest to passing, while none has passed
    done: bool = field(default=False, kw_only=True)

    @property
    def best_cost(self) -> float:
        return cost_of(self.best)

    def note(self, evaluation: Evaluation) -> None:
        candidate = Candidate(evaluation.design, evaluation.cost)
        if evaluation.passes and evaluation.is_refused:
            self.refused = cheapest(self.refused, candidate)
        elif evaluation.passes:
            self.best = cheapest(self.best, candidate)
        elif not self.best and evaluation.breach_m < (self.miss.breach_m if self.miss else inf):
            self.miss = Miss(evaluation.design, evaluation.breach_m)


def period_evaluator(problem: Problem, simulator: Simulator, clock: Clock, *, by_epanet: bool = False) -> Evaluator:
    """Our solver is far quicker for loads, but a problem with no period comes here because it does not suffice."""
    banded = replace(problem, loads=tuple(map(with_supply_band, problem.loads)))  # steps never hit a supply exactly
    by_epanet = by_epanet or bool(problem.unmodelled) or not problem.period
    return Evaluator(banded, clock, simulator, by_epanet=by_epanet)


def is_long(problem: Problem, simulator: Simulator) -> bool:
    """Tell whether a run is too slow to repeat in each engine at every step of a search."""
    return simulation_work(problem.network.link_count, _usual_steps(problem, simulator)) > tuning.MOMENT_S


def most_steps(problem: Problem, simulator: Simulator) -> float:
    """A pump that runs against a full tank makes EPANET take a step each second. Where tanks are guarded that fails."""
    if not (problem.guards_tanks or is_long(problem, simulator)):
        return inf
    return max(tuning.CHATTER * _usual_steps(problem, simulator), tuning.MOST_STEPS)


def _usual_steps(problem: Problem, simulator: Simulator) -> int:
    if not problem.period:
        return 1
    pumps = simulator.original().pumps
    assert pumps
    return len(pumps.time_s)


class Screening:
    """Of many loads it watches only those that have failed, and tries the rest on designs that are worth keeping."""

    def __init__(self, problem: Problem, simulator: Simulator, clock: Clock, *, by_epanet: bool = False) -> None:
        self._problem = problem
        self._simulator = simulator
        self.evaluator = period_evaluator(problem, simulator, clock, by_epanet=by_epanet)
        self.is_long = is_long(problem, simulator)
        self._most_steps = most_steps(problem, simulator)
        self.asks_every_engine = False  # about a design that is worth keeping
        self.unwatched_peak_m3s: Floats = np.zeros(problem.network.link_count)  # in the last design that they passed
        self._loads = [load for load in problem.cases if load is not None]
        are_joint = bool(problem.pumps) or any(tank.must_refill for tank in problem.tanks)
        watches_all = are_joint or len(self._loads) <= tuning.FEW_LOADS
        first = {None, *joint_loads(problem), *(self._loads if watches_all else self._loads[:1])}
        self._watched = [case for case in problem.cases if case in first]

    def evaluate(self, design: Design, to_beat: float, most_steps: float = inf) -> Evaluation:
        """Run the period and the watched loads, and the other loads too if it passes at a cost under `to_beat`."""
        if self._problem.is_sized_by_flows:
            design = self.evaluator.solved(design)
        evaluation = self.evaluator.evaluate(design, self._watched, most_steps=min(most_steps, self._most_steps))
        if not (evaluation.passes and evaluation.cost < to_beat):
            return evaluation
        asks = self.asks_every_engine and self._problem.own_limits and not self.is_long
        if asks and (objection := self._objection(evaluation)):
            return objection
        return self._in_unwatched_loads(evaluation)

    def may_settle(self, design: Design) -> bool:
        """Tell whether a period may balance with the file's own trials. One that halts does so soon."""
        is_plain = self._problem.period is not None and not self._problem.is_sized_by_flows
        return not is_plain or self._simulator.settles_as_saved(design)

    def _objection(self, evaluation: Evaluation) -> Evaluation | None:
        """Return the evaluation as another engine has it, or as refused, if verification would not agree."""
        design = evaluation.design
        has_period = self._problem.period is not None
        other = next((each for each in self.evaluator.in_other_engines(design) if not each.passes), None)
        if other and other.shortfall_m < inf:
            of_loads = evaluation.margins[1:] if has_period else evaluation.margins
            return replace(evaluation, margins=other.margins + of_loads, shortfall_m=other.shortfall_m)
        if other or (has_period and not self._simulator.settles_as_saved(design)):
            return replace(evaluation, is_refused=True)
        return None

    def _in_unwatched_loads(self, evaluation: Evaluation) -> Evaluation:
        screened = self.evaluator.screen(evaluation.design, sorted(set(self._loads).difference(self._watched)))
        if screened is None:  # the time ran out
            return replace(evaluation, shortfall_m=tuning.FAULT_AS_HEAD_M)
        solved, failing = screened
        if failing := failing[: max(len(self._watched), tuning.FEW_LOADS)]:
            self._watched += failing
            more = self.evaluator.evaluate(evaluation.design, failing)
            return replace(more, margins=evaluation.margins + more.margins)
        self.unwatched_peak_m3s = np.fmax.reduce(np.abs(solved.flow_m3s), initial=0)
        return evaluation

    def certified(self, design: Design, fallback_cost: float) -> Candidate | None:
        """Like `verified`. If there is a design to fall back on, the period must also pass with every bore nudged."""
        if self._problem.period and fallback_cost < inf:
            design = self.evaluator.solved(design) if self._problem.is_sized_by_flows else design
            runs = (self.evaluator.evaluate(design, [None], nudge, self._most_steps) for nudge in _NUDGES)
            if any(run.shortfall_m > HEAD_TOLERANCE_M for run in runs):
                log.debug("A design does not pass the period with its diameters changed by a millionth")
                return None
        return self.verified(design)

    def verified(self, design: Design) -> Candidate | None:
        """Return the design, with its steady states and its cost, if it passes in full as written."""
        design = self.solved(design)
        return Candidate(design, costs(self._problem, design).total) if self._simulator.confirms(design) else None

    def solved(self, design: Design) -> Design:
        """A design that our own hydraulics has solved keeps its steady states, which EPANET's are compared with."""
        problem = self._problem
        if problem.needs_simulation or np.isnan(design.head_m).any():
            design = self.evaluator.solved(design)
        return self.evaluator.evaluate(design, [None]).design if problem.is_priced_by_run else design
