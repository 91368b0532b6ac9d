"""The good designs that the operators in our own hydraulics go on from, and the loads that those are held to."""

import logging
from collections import deque
from math import inf

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.wording import listed
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.steady.screening import first_loads
from wdn_epanet.optimize.steady.workbench import Start, SteadyFindings

log = logging.getLogger(__name__)


class Elite:
    """The best few starts that are not near copies of one another, best first."""

    def __init__(self, option_costs: Floats) -> None:
        self.starts: list[Start] = []
        self._option_costs = option_costs

    @property
    def merit(self) -> float:
        return self.starts[0].merit if self.starts else inf

    def add(self, start: Start) -> None:
        """Two starts are near copies if  sum over links |cost - other's cost| <= COPIES_WITHIN * cost."""
        spent = self._by_link(start)
        within = tuning.COPIES_WITHIN * spent.sum()
        copies = [old for old in self.starts if np.abs(self._by_link(old) - spent).sum() <= within]
        if all(start.merit < copy.merit * (1 - 1e-5) for copy in copies):
            kept = [old for old in self.starts if old not in copies]
            self.starts = sorted([*kept, start], key=lambda each: each.merit)[: tuning.ELITE_SIZE]

    def pick(self, rng: np.random.Generator) -> Start:
        """Return a start at random, and mostly one of the best."""
        return self.starts[(rng.geometric(0.35) - 1) % len(self.starts)]

    def _by_link(self, start: Start) -> Floats:
        return np.asarray((start.shares * self._option_costs).sum(axis=1))


class Population:
    """`mixed` designs may share a pipe among any options, and `whole` ones give each link one.

    A load is taken up only once a good design has failed in it. The best designs must then be `resumed` in all.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.loads = first_loads(problem)
        self.mixed = Elite(problem.options.cost)
        self.whole = Elite(problem.options.cost)
        self.to_resume: deque[Start] = deque()

    @property
    def is_empty(self) -> bool:
        return not (self.mixed.starts or self.whole.starts)

    @property
    def arcs(self) -> int:
        return len(self.loads) * self._problem.network.link_count

    def take(self, findings: SteadyFindings) -> float:
        """Return the share that the findings save on the best start of their kind; 1 if they take up a load."""
        if findings.loads != self.loads:
            return 0.0
        savings = [_saving(self.mixed, findings.mixed), _saving(self.whole, findings.whole)]
        if not findings.failing:
            return max(savings)
        self._take_up(findings.failing[: 1 + len(self.loads) // 3])
        return 1.0

    def _take_up(self, loads: tuple[int, ...]) -> None:
        log.debug("Taking up the loads %s", listed([self._problem.loads[load].name for load in loads]))
        self.loads = tuple(sorted({*self.loads, *loads}))
        self.to_resume = deque(self.mixed.starts[:1] + self.whole.starts[:1])
        self.mixed.starts = []
        self.whole.starts = []


def _saving(elite: Elite, starts: list[Start]) -> float:
    before = elite.merit
    for start in starts:
        elite.add(start)
    return 1 - elite.merit / before if elite.merit < before else 0.0
