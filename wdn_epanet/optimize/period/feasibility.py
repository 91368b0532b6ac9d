"""Iterated local search for a design that passes, whatever it costs.

    merit = the sum of the breaches (m) of all limits, each at its worst step

Where limits hold from both sides, wider pipes are no nearer to passing, and caution about one limit breaks another. So
its steps take the linear model at its word. The worst breach alone would hide whether the rest of a network got better.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.evaluator import Evaluation
from wdn_epanet.optimize.period.neighbours import PIPES, Neighbours
from wdn_epanet.optimize.period.screening import LocalSearch, Screening
from wdn_epanet.optimize.period.sequential_lp import PeriodSlp
from wdn_epanet.parallel.clock import Clock


@dataclass(eq=False)
class FeasibilityRun(LocalSearch):
    merit: float = inf


def _merit(evaluation: Evaluation) -> float:
    if evaluation.shortfall_m in (0, inf):
        return tuning.FAULT_AS_HEAD_M if evaluation.is_refused else evaluation.shortfall_m
    return evaluation.rowless_m - sum(float(np.minimum(each.least, 0).sum()) for each in evaluation.margins)


class FeasibilitySearch:
    def __init__(self, screening: Screening, neighbours: Neighbours, slp: PeriodSlp, clock: Clock) -> None:
        self._screening = screening
        self._neighbours = neighbours
        self._slp = slp
        self._clock = clock

    def step(self, run: FeasibilityRun) -> None:
        """Make a few random moves, descend from there, and go on from the result unless it is much worse."""
        rng = run.rng
        design = run.design
        for _ in range(rng.geometric(tuning.ONE_PIPE_RUINED) if run.merit < inf else 0):
            design = self._moved(design, list(self._neighbours.counts), rng)
        is_moved = (design.shares != run.design.shares).any(axis=1)
        reached = self._with_better_equipment(run, self._descended(run, self._evaluated(run, design), is_moved))
        if _merit(reached) < run.merit * np.exp(tuning.BREACH_NOISE * rng.exponential()):
            run.design = reached.design
            run.merit = _merit(reached)
        run.done = run.best is not None or run.merit == inf

    def _evaluated(self, run: FeasibilityRun, design: Design) -> Evaluation:
        evaluation = self._screening.evaluate(design, inf)
        run.note(evaluation)
        return evaluation

    def _moved(self, design: Design, kinds: list[str], rng: np.random.Generator) -> Design:
        return self._neighbours.moved(design, kinds[rng.integers(len(kinds))], rng)

    def _descended(self, run: FeasibilityRun, start: Evaluation, held: Bools) -> Evaluation:
        """Step until two steps in a row gain little. The first leaves the `held` links, or it would undo the moves."""
        best = last = start
        idle_steps = 0
        while idle_steps < 2 and 0 < last.shortfall_m < inf and not self._clock.expired:
            if (design := self._slp.mending_step(last, held, run.rng)) is None:
                break
            last = self._evaluated(run, design)
            held = np.zeros_like(held)
            idle_steps = 0 if _merit(last) < _merit(best) * (1 - tuning.LARGE_SAVING) else idle_steps + 1
            best = min(best, last, key=_merit)
        return best

    def _with_better_equipment(self, run: FeasibilityRun, best: Evaluation) -> Evaluation:
        """No linear model sees these decisions, so they are tried at random."""
        kinds = [kind for kind in self._neighbours.counts if kind != PIPES]
        for _ in range(tuning.STEPS_A_DECISION if kinds else 0):
            if run.best or self._clock.expired:
                break
            best = min(self._evaluated(run, self._moved(best.design, kinds, run.rng)), best, key=_merit)
        return best
