"""What a worker process does for the simulated search."""

import time
from dataclasses import replace
from math import inf
from typing import Any

from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Simulator
from wdn_epanet.optimize.period.annealing import Annealer, AnnealingRun
from wdn_epanet.optimize.period.conditional import Conditional, conditional_bound
from wdn_epanet.optimize.period.evaluator import Evaluator, Incumbent
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.sequential_lp import PeriodSlp, SlpRun
from wdn_epanet.optimize.steady.search import bound
from wdn_epanet.parallel.clock import Clock

_SLICE_S = 0.3


class PeriodWorker:
    def __init__(self, problem: Problem, simulator: Simulator, clock: Clock) -> None:
        self._problem, self._simulator, self._clock = problem, simulator, clock
        self._evaluator = Evaluator(problem, simulator, clock)
        ranked = RankedOptions(problem)
        self._slp, self._annealer = PeriodSlp(self._evaluator, ranked, clock), Annealer(self._evaluator, ranked)

    def run(self, task: str, *arguments: Any) -> tuple[Any, float]:
        """Return the result of one of the methods below, and the seconds that it took."""
        began = time.monotonic()
        return getattr(self, task)(*arguments), time.monotonic() - began

    def advance(self, run: SlpRun | AnnealingRun, to_beat: float, is_strict: bool) -> SlpRun | AnnealingRun:
        """Take steps for a moment, but none past a design that is cheaper than `to_beat`."""
        self._evaluator.is_strict = is_strict
        moment, before = self._clock.within(_SLICE_S), min(run.best_cost, to_beat)
        while True:
            if isinstance(run, AnnealingRun):
                self._annealer.step(run, to_beat)
            else:
                self._slp.step(run, to_beat)
            if run.done or run.best_cost < before or moment.expired:
                return run

    def certify(self, found: Incumbent, fallback_cost: float) -> Design | None:
        return self._evaluator.certify(found.design, fallback_cost)

    def bound(self, found: Incumbent, clock: Clock, gap: float, work: float) -> Conditional:
        return conditional_bound(self._problem, self._simulator, found.design, found.cost, gap, clock, work)

    def refute(self, clock: Clock, work: float) -> bool:
        """Tell whether the steady loads alone, of which the period's start is one, are proven impossible."""
        return bound(replace(self._problem, period=None), inf, clock, most_work=work) == inf
