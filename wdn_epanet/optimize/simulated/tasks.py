"""What a worker process does for the simulated search."""

import time
from dataclasses import replace
from math import inf
from typing import Any

from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulation import Simulator
from wdn_epanet.optimize.outcome import Clock
from wdn_epanet.optimize.search import bound
from wdn_epanet.optimize.simulated.conditional import Conditional, conditional_bound
from wdn_epanet.optimize.simulated.examiner import Examiner, Found
from wdn_epanet.optimize.simulated.menu import Menu
from wdn_epanet.optimize.simulated.stroll import Stroll, Stroller
from wdn_epanet.optimize.simulated.walk import Walk, Walker

_SLICE_S = 0.3


class Worker:
    def __init__(self, problem: Problem, simulator: Simulator, clock: Clock) -> None:
        self._problem, self._simulator, self._clock = problem, simulator, clock
        self._examiner = Examiner(problem, simulator, clock)
        menu = Menu(problem)
        self._walker, self._stroller = Walker(self._examiner, menu, clock), Stroller(self._examiner, menu)

    def run(self, task: str, *arguments: Any) -> tuple[Any, float]:
        """Return the result of one of the methods below, and the seconds that it took."""
        began = time.monotonic()
        return getattr(self, task)(*arguments), time.monotonic() - began

    def advance(self, walk: Walk | Stroll, to_beat: float, is_strict: bool) -> Walk | Stroll:
        """Take steps for a moment, but none past a design that is cheaper than `to_beat`."""
        self._examiner.is_strict = is_strict
        moment, before = self._clock.within(_SLICE_S), min(walk.best_cost, to_beat)
        while True:
            if isinstance(walk, Stroll):
                self._stroller.step(walk, to_beat)
            else:
                self._walker.step(walk, to_beat)
            if walk.done or walk.best_cost < before or moment.expired:
                return walk

    def certify(self, found: Found, fallback_cost: float) -> Design | None:
        return self._examiner.certify(found.design, fallback_cost)

    def bound(self, found: Found, clock: Clock, gap: float, work: float) -> Conditional:
        return conditional_bound(self._problem, self._simulator, found.design, found.cost, gap, clock, work)

    def refute(self, clock: Clock, work: float) -> bool:
        """Tell whether the steady loads alone, of which the period's start is one, are proven impossible."""
        return bound(replace(self._problem, period=None), inf, clock, most_work=work) == inf
