"""Simulated annealing on a few decisions at a time, judged by simulation alone.

    merit = cost + price_a_metre * b,  for a breach of b metres; b + b^2 / 2 in a run that cools
    a move is taken with probability exp(-rise in merit / temperature)

It finds what no sensitivity can: a size that only just passes, a pump, a tank's site, or a better hour to switch at.
A run that cools also sets its own price, which rises while its design fails and falls while it passes.
"""

from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.tanks import TankRecovery
from wdn_epanet.decisions.registry import costs
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.model.solution import LoadCase
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import moves_equipment
from wdn_epanet.optimize.evaluator import Evaluation
from wdn_epanet.optimize.period.neighbours import Neighbours, decision_counts
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import LocalSearch, Screening
from wdn_epanet.optimize.period.sequential_lp import PeriodSlp
from wdn_epanet.optimize.period.surrogate import Surrogate


@dataclass(eq=False)
class AnnealingRun(LocalSearch):
    """A short annealing, at one temperature and price."""

    temperature: float
    price_a_metre: float
    steps_left: int
    cost: float = inf
    breach_m: float = inf
    outcome: Floats | None = None
    period_steps: float = inf  # that EPANET takes for the design

    @property
    def merit(self) -> float:
        return self.cost + self.penalty(self.breach_m)

    def penalty(self, breach_m: float) -> float:
        return self.price_a_metre * breach_m

    def advance(self, steps: int) -> None:
        self.steps_left -= steps
        self.done = self.steps_left <= 0


@dataclass(eq=False)
class CoolingRun(AnnealingRun):
    """A long one, which cools. Its temperature and price are given as shares of the first cost that it finds."""

    cooling: float = 1.0  # of the temperature, at each step
    is_strict: bool = False  # its price moves twice as fast, and higher
    scale: float | None = None  # that cost

    def penalty(self, breach_m: float) -> float:
        """Tanks can fall only so far, and so without the square, no pumping at all could seem a bargain."""
        return self.price_a_metre * (breach_m + breach_m**2 / 2)

    def advance(self, steps: int) -> None:
        super().advance(steps)
        if self.scale is None:
            self.scale = max(abs(self.cost), 1.0)
            self.temperature, self.price_a_metre = self.temperature * self.scale, self.price_a_metre * self.scale
        least, _, most = (share * self.scale for share in tuning.BREACH_PRICES)
        most *= 1 if self.best and not self.is_strict else tuning.STRICT_PRICE
        price = self.price_a_metre * tuning.ANNEALING_PRICE_STEPS[not self.breach_m] ** (1 + self.is_strict)
        self.temperature, self.price_a_metre = self.temperature * self.cooling**steps, min(max(price, least), most)


def hangs_on_last_levels(ranked: RankedOptions) -> bool:
    """Tell whether many pipes are sized for tanks' last levels, which hang on when the pumps switch.

    Sequential LP would buy the last centimetres at any price, where a change of switching gives them for nothing.
    """
    problem = ranked.problem
    recovers = TankRecovery().allowed(LoadCase(problem)) is not None
    return recovers and tuning.FEW_PIPES < len(ranked.groups) <= tuning.SMALL


class _Tried(NamedTuple):
    run_cost: float
    breach_m: float
    outcome: Floats | None  # as the surrogate sees it
    period_steps: float


class Annealer:
    """It learns what moves do, and how often each kind of them gains."""

    def __init__(self, screening: Screening, ranked: RankedOptions, slp: PeriodSlp) -> None:
        self._screening, self._problem, self._neighbours = screening, ranked.problem, Neighbours(ranked)
        self._surrogate, self._known, self._known_values = Surrogate(ranked), dict[bytes, _Tried](), 0
        # Among many pipes a random move seldom gains, so a step of sequential LP is one more kind of move, the last.
        pipes, problem = decision_counts(ranked).get("pipes", 0), self._problem
        steps_pay = pipes > tuning.SMALL if moves_equipment(problem) else hangs_on_last_levels(ranked)
        self._slp, self._odds = (
            slp,
            np.r_[self._neighbours.odds, sqrt(pipes) * steps_pay / (1 + moves_equipment(problem))],
        )
        self._odds[:-1][np.array(self._neighbours.kinds) == "pipes"] /= 1 + 3 * (self._odds[-1] > 0)
        self._luck = np.full(len(self._odds), tuning.FIRST_LUCK)
        self._last: Evaluation | None = None
        self._standing: Evaluation | None = None  # of the last design that was taken, for a step from it

    def step(self, run: AnnealingRun, to_beat: float) -> None:
        """Try moves until one has needed a simulation."""
        rng, surrogate, steps = run.rng, self._surrogate, 1
        here, is_screened = (
            surrogate.decisions(run.design),
            isinstance(run, CoolingRun) and rng.random() >= tuning.UNSCREENED,
        )
        for tries in range(tuning.TRIES_A_STEP):
            design, kinds = (
                (run.design, []) if run.cost == inf else self._moved(run, tries == 0 and isinstance(run, CoolingRun))
            )
            capital = costs(self._problem, design).total - design.run_cost
            allowed, change = run.merit + run.temperature * rng.exponential(), surrogate.decisions(design) - here
            run_cost, breach_m = design.run_cost - abs(design.run_cost) / 2, 0.0
            if (
                is_screened
                and len(self._odds) - 1 not in kinds
                and tries < tuning.SCREENED_TRIES
                and surrogate.knows(run.outcome)
            ):
                run_cost, breach_m = surrogate.hoped_for(run.outcome, change)
            if capital + run_cost + run.penalty(breach_m) > allowed:
                continue
            tried = self._known.get(mark := fingerprint(design))
            # A design that passed the watched loads before must pass all loads now that it would be the best.
            is_new = not tried or (
                not tried.breach_m and capital + tried.run_cost < min(to_beat, run.best_cost) * (1 - 1e-9)
            )
            if is_new or not tried:
                self._known[mark] = tried = self._simulated(run, design, change, to_beat)
            merit = capital + tried.run_cost + run.penalty(tried.breach_m)
            if is_new:
                self._luck[kinds] += ((merit < run.merit) + tuning.LEAST_LUCK - self._luck[kinds]) / tuning.LUCK_MEMORY
            if merit <= allowed:
                run.design, here = replace(design, run_cost=tried.run_cost), here + change
                run.cost, run.breach_m, run.outcome = capital + tried.run_cost, tried.breach_m, tried.outcome
                self._standing, run.period_steps = self._last, tried.period_steps
            if is_new or not kinds:
                break
        else:
            steps += tuning.EXHAUSTION
        run.advance(steps)

    def _moved(self, run: AnnealingRun, may_step: bool) -> tuple[Design, list[int]]:
        """Decisions of different kinds must often change together, as a larger pump with a narrower main."""
        design, rng, odds = run.design, run.rng, np.cumsum(self._odds * np.sqrt(self._luck))
        if len(odds) == 1:
            return design, []
        if may_step and rng.random() * odds[-1] > odds[-2]:
            return self._stepped(run) or design, [len(odds) - 1]
        count = min(rng.geometric(tuning.ONE_MOVE_ALONE), 3) if moves_equipment(self._problem) else 1
        kinds = np.searchsorted(odds, rng.random(count) * odds[-2]).tolist()
        for kind in kinds:
            design = self._neighbours.moved(design, self._neighbours.kinds[kind], rng)
        return design, kinds

    def _stepped(self, run: AnnealingRun) -> Design | None:
        if not self._standing or fingerprint(self._standing.design) != fingerprint(run.design):
            self._standing = self._screening.evaluate(run.design, 0)
        is_usable = self._standing.shortfall_m < inf
        return self._slp.priced_step(self._standing, run.price_a_metre, run.rng) if is_usable else None

    def _simulated(self, run: AnnealingRun, design: Design, change: Floats, to_beat: float) -> _Tried:
        most_steps = tuning.MORE_STEPS_A_MOVE * run.period_steps
        self._last = evaluation = self._screening.evaluate(design, min(to_beat, run.best_cost), most_steps)
        run.note(evaluation)
        outcome = self._surrogate.outcome(evaluation)
        if self._surrogate.knows(outcome) and self._surrogate.knows(run.outcome):
            self._surrogate.learn(run.outcome, change, outcome)
        self._known_values += tuning.VALUES_AN_ENTRY + (0 if outcome is None else len(outcome))
        if self._known_values > tuning.MOST_REMEMBERED:
            self._known.clear()
            self._known_values = 0
        breach_m = tuning.REFUSED_M if evaluation.is_refused else min(evaluation.breach_m, tuning.CUT_OFF_M)
        has_run = moves_equipment(self._problem) and outcome is not None
        steps = len(evaluation.margins[0].solution.time_s) if has_run else inf
        run_cost = design.run_cost if outcome is None else evaluation.design.run_cost
        return _Tried(run_cost, breach_m + tuning.LEAST_SHORTFALL_M * (breach_m > 0), outcome, steps)
