"""Simulated annealing on one or two pipes at a time, judged by simulation alone.

    merit = cost + price_a_metre * worst breach (m)
    a move is taken with probability exp(-rise in merit / temperature)

It finds what no sensitivity can: a size that only just passes, or one that makes a pump switch at a better hour.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from wdn_epanet.model.arrays import Ints
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import LocalSearch, Screening


@dataclass(eq=False)
class AnnealingRun(LocalSearch):
    """One annealing, at one temperature. Lifts and raises do not move."""

    temperature: float
    price_a_metre: float
    steps_left: int
    merit: float = inf


class Annealer:
    def __init__(self, screening: Screening, ranked: RankedOptions) -> None:
        self._screening, self._ranked = screening, ranked
        self._by_loss = np.lexsort((ranked.loss, ~ranked.exists))  # links by ranks, widest first
        self._rank, self._counts = self._by_loss.argsort(axis=1), ranked.exists.sum(axis=1)
        self._shortfalls: dict[bytes, float] = {}

    def step(self, run: AnnealingRun, to_beat: float) -> None:
        """Try moves until one has needed a simulation."""
        run.steps_left -= 1
        choice, rng = run.design.choice, run.rng
        for _ in range(tuning.TRIES_A_STEP):
            moved = choice if run.merit == inf else self._moved(choice, rng)
            cost, allowed = self._ranked.price(moved), run.merit + run.temperature * rng.exponential()
            if cost > allowed:
                continue
            design = replace(run.design, shares=self._ranked.shares(moved))
            mark = fingerprint(design)
            known = self._shortfalls.get(mark)
            # A design that passed the watched loads before must pass all loads now that it would be the best.
            is_new = known is None or (known == 0 and cost < min(to_beat, run.best_cost) * (1 - 1e-9))
            if is_new:
                self._shortfalls[mark] = self._simulate(run, design, to_beat)
            shortfall = self._shortfalls[mark]
            breach_m = min(shortfall + tuning.LEAST_SHORTFALL_M * (shortfall > 0), tuning.MOST_SHORTFALL_M)
            merit = cost + run.price_a_metre * breach_m
            if merit <= allowed:
                run.design, run.merit, choice = design, merit, moved
            if is_new:
                break
        else:
            run.steps_left -= tuning.EXHAUSTION
        run.done = run.steps_left <= 0
        if len(self._shortfalls) > tuning.MOST_REMEMBERED:
            self._shortfalls.clear()

    def _simulate(self, run: AnnealingRun, design: Design, to_beat: float) -> float:
        evaluation = self._screening.evaluate(design, min(to_beat, run.best_cost))
        run.note(evaluation)
        return tuning.REFUSED_M if evaluation.is_refused else evaluation.shortfall_m

    def _moved(self, choice: Ints, rng: np.random.Generator) -> Ints:
        """Narrow one group by a size, and often widen another; now and then give some any option at all."""
        moved, groups = choice.copy(), self._ranked.groups
        if rng.random() < 0.15:
            for link in rng.choice(groups, rng.integers(1, 5)):
                moved[link] = self._by_loss[link, rng.integers(self._counts[link])]
        else:
            for turn in ((1,), (1, -1), (1, 1, -1), (-1,))[rng.integers(4)]:
                link = groups[rng.integers(len(groups))]
                rank = min(max(int(self._rank[link, moved[link]]) + turn, 0), int(self._counts[link]) - 1)
                moved[link] = self._by_loss[link, rank]
        return moved[self._ranked.leader]
