"""Iterated local search for a design that passes, whatever it costs.

    merit = sum over all limits of  weight * breach,        with each breach (m) at its worst step
    weight <- weight^(1 - BREACH_DOUBT), doubled while the limit is broken        (the breakout method)

Where limits hold from both sides, wider pipes are no nearer to passing, and caution about one limit breaks another. So
its steps take the linear model at its word. The worst breach alone would hide whether the rest of a network got better.
"""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from wdn_epanet.constraints.margins import Margins
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.tolerances import EPANET_SLACK_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import linearising_work, simulation_work
from wdn_epanet.optimize.evaluator import Evaluation
from wdn_epanet.optimize.period.least_breach import LeastBreach
from wdn_epanet.optimize.period.neighbours import PIPES, Neighbours
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import LocalSearch, Screening
from wdn_epanet.optimize.period.sequential_lp import PeriodSlp, tightest_cases
from wdn_epanet.optimize.period.starts import of_bores, with_pipes
from wdn_epanet.parallel.clock import Clock


@dataclass(eq=False)
class FeasibilityRun(LocalSearch):
    weights: dict[int | None, Floats] = field(default_factory=dict)  # by case and row

    def weights_of(self, margins: Margins) -> Floats:
        return self.weights.setdefault(margins.solution.case.number, np.ones(len(margins.least)))

    def merit(self, evaluation: Evaluation) -> float:
        if evaluation.shortfall_m in (0, inf):
            return tuning.FAULT_AS_HEAD_M if evaluation.is_refused else evaluation.shortfall_m
        breaches_m = (np.maximum(-margins.least, 0) @ self.weights_of(margins) for margins in evaluation.margins)
        return evaluation.rowless_m + float(sum(breaches_m))

    def reweigh(self, evaluation: Evaluation) -> None:
        for margins in evaluation.margins:
            weights = self.weights_of(margins)
            weights **= 1 - tuning.BREACH_DOUBT
            weights[margins.least < -EPANET_SLACK_M] *= 2


class FeasibilitySearch:
    def __init__(self, screening: Screening, ranked: RankedOptions, slp: PeriodSlp, clock: Clock) -> None:
        self._screening = screening
        self._ranked = ranked
        self._neighbours = Neighbours(ranked)
        self._slp = slp
        self._clock = clock
        problem = ranked.problem
        self._is_continuous = bool(problem.split or problem.most_lift_m.any() or problem.most_raise_m.any())
        self.work = 0.0

    def step(self, run: FeasibilityRun) -> None:
        """Make a few random moves or none, descend from there, and go on from the result if it is better."""
        if run.refused and self._draws_one(run, run.refused.design):
            run.done = True
            return
        start = present = self._evaluated(run, run.design)
        design = run.design
        for _ in range(run.rng.geometric(tuning.CHAIN_ENDS) - 1 if run.weights else 0):
            design = self._moved(design, list(self._neighbours.counts), run.rng)
        if design is not run.design:
            start = self._evaluated(run, design)
        reached = self._descended(run, start, (design.shares != run.design.shares).any(axis=1))
        present = min(self._with_better_equipment(run, reached), present, key=run.merit)
        run.design = present.design
        run.done = run.best is not None or present.shortfall_m == inf
        if not run.done:
            run.reweigh(present)

    def _draws_one(self, run: FeasibilityRun, refused: Design) -> bool:
        """Tell whether some random wide pipes pass. No breach leads from a refused design to one that EPANET takes."""
        for _ in range(tuning.TABU_PATIENCE):
            if run.best or self._clock.expired:
                break
            quantiles = run.rng.uniform(run.rng.random(), 1, len(refused.shares))
            design = with_pipes(self._ranked, refused, of_bores(self._ranked, quantiles))
            self.work += simulation_work(len(quantiles), 1)
            if self._screening.may_settle(design):
                self._evaluated(run, design)
        return run.best is not None

    def _evaluated(self, run: FeasibilityRun, design: Design) -> Evaluation:
        evaluation = self._screening.evaluate(design, inf)
        run.note(evaluation)
        return evaluation

    def _moved(self, design: Design, kinds: list[str], rng: np.random.Generator) -> Design:
        return self._neighbours.moved(design, kinds[rng.integers(len(kinds))], rng)

    def _descended(self, run: FeasibilityRun, start: Evaluation, held: Bools) -> Evaluation:
        """Step until two steps in a row gain little. The first leaves the `held` links, or it would undo the moves.

        Tabu search rounds far better than the LP. But only the LP splits a pipe or moves a lift, so they take turns.
        """
        best = last = start
        is_by_lp = False
        has_stalled = False
        while 0 < last.shortfall_m < inf and not self._clock.expired:
            design = self._slp.mending_step(last, run.rng) if is_by_lp else self._by_tabu_search(run, last, held)
            if design is None:
                break
            last = self._evaluated(run, design)
            held = np.zeros_like(held)
            has_gained = run.merit(last) < run.merit(best) * (1 - tuning.LARGE_SAVING)
            best = min(best, last, key=run.merit)
            if has_stalled and not has_gained:
                break
            has_stalled = not has_gained
            if has_stalled and self._is_continuous:
                is_by_lp = not is_by_lp
                last = best
        return best

    def _by_tabu_search(self, run: FeasibilityRun, evaluation: Evaluation, held: Bools) -> Design | None:
        """A pipe may take any option, as one that is dearer and loses more may be the one that passes."""
        ranked = self._ranked
        moves = ranked.moves(evaluation.design.shares, ranked.exists.shape[1], held)
        if not len(moves.link):
            return None
        cases = [(margins, run.weights_of(margins)) for margins in tightest_cases(evaluation)]
        model = LeastBreach(ranked, evaluation.design, cases, moves, run.rng)
        self.work += model.work + linearising_work(ranked.problem) * len(cases) ** 0.5
        return model.design(run.rng.uniform(0, tuning.BREACH_DOUBT))

    def _with_better_equipment(self, run: FeasibilityRun, best: Evaluation) -> Evaluation:
        """No linear model sees these decisions, so they are tried at random."""
        kinds = [kind for kind in self._neighbours.counts if kind != PIPES]
        for _ in range(tuning.STEPS_A_DECISION if kinds else 0):
            if run.best or self._clock.expired:
                break
            best = min(self._evaluated(run, self._moved(best.design, kinds, run.rng)), best, key=run.merit)
        return best
