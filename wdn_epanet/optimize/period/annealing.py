"""Simulated annealing on a few decisions at a time, judged by simulation alone.

    merit = cost + price * (b + b^2 / 2),  for a breach of b metres
    a move is taken with probability exp(-rise in merit / temperature)
    temperature = heat * first cost * LAST_TEMPERATURE^progress,  as progress goes from 0 to 1

It finds what no sensitivity can: a size that only just passes, a pump, a tank's site, or a better hour to switch at.
The price rises while the design fails, and falls while it passes. Tanks can fall only so far, and so without the
square, no pumping at all could seem a bargain.

Until a design has passed, the rising price would freeze the run in the nearest hollow of the breach. So until then

    temperature >= breach heat * (merit - cost) * (1 - progress)
"""

from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.registry import costs
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import move_work
from wdn_epanet.optimize.evaluator import Evaluation
from wdn_epanet.optimize.period.neighbours import PIPES, Neighbours
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import LocalSearch, Screening
from wdn_epanet.optimize.period.sequential_lp import PeriodSlp
from wdn_epanet.optimize.period.surrogate import Surrogate
from wdn_epanet.parallel.clock import Clock

_LP_STEP = "a step of sequential LP"
_VALUES_AN_ENTRY = 50  # the memory that Python takes for a remembered design, in numbers


class _Simulated(NamedTuple):
    run_cost: float
    breach_m: float
    outcome: Floats | None  # as the surrogate sees it
    period_steps: float  # that EPANET takes


@dataclass(eq=False)
class AnnealingRun(LocalSearch):
    """It cools over `steps`, or faster if it would outlast `clock`."""

    heat: float
    steps: int
    clock: Clock
    breach_heat: float = 0.0
    steps_done: int = 0
    cost: float = inf
    simulated: _Simulated | None = None  # of the design where it stands
    first_cost: float = 1.0
    price: float = tuning.BREACH_PRICES[1]  # of a metre, as a share of the first cost
    _allowed_s: float = field(init=False)
    _began_s: float = field(init=False)

    def __post_init__(self) -> None:
        self._allowed_s = self.clock.remaining
        self._began_s = self.clock.elapsed

    @property
    def seconds(self) -> float:
        return self.clock.elapsed - self._began_s

    @property
    def progress(self) -> float:
        by_clock = self.seconds / self._allowed_s if self._allowed_s else 1.0
        return max(self.steps_done / self.steps, by_clock)

    @property
    def temperature(self) -> float:
        of_cost = float(self.heat * self.first_cost * tuning.LAST_TEMPERATURE**self.progress)
        if self.best:
            return of_cost
        return max(of_cost, self.breach_heat * self.penalty(self.breach_m) * (1 - self.progress))

    @property
    def breach_m(self) -> float:
        return self.simulated.breach_m if self.simulated else inf

    @property
    def merit(self) -> float:
        return self.cost + self.penalty(self.breach_m)

    def penalty(self, breach_m: float) -> float:
        return self.price * self.first_cost * (breach_m + breach_m**2 / 2)

    def advance(self) -> None:
        """Until a design has passed, the price may rise so far that the least failure outweighs the whole cost."""
        least, _, most = tuning.BREACH_PRICES
        while_failing, while_passing = tuning.ANNEALING_PRICE_STEPS
        price = self.price * (while_failing if self.breach_m else while_passing)
        self.price = min(max(price, least), most if self.best else 1 / tuning.LEAST_BREACH_M)
        self.steps_done += 1
        self.done = self.progress >= 1


def lp_share(pipes: int) -> float:
    """Return the share of the moves of pipes that are left to sequential LP. Among many, a random one seldom gains."""
    return pipes / (pipes + tuning.MANY_PIPES)


class Annealer:
    """It learns what moves do. A kind of move is drawn with odds of  sqrt(its decisions * its rate of success)."""

    def __init__(self, screening: Screening, ranked: RankedOptions, slp: PeriodSlp) -> None:
        self._screening = screening
        self._problem = ranked.problem
        self._slp = slp
        self._neighbours = Neighbours(ranked)
        self._surrogate = Surrogate(ranked)
        self._known: dict[bytes, _Simulated] = {}
        self._odds = {kind: count**0.5 for kind, count in self._neighbours.counts.items()}
        if PIPES in self._odds:
            share = lp_share(self._neighbours.counts[PIPES])
            self._odds[_LP_STEP] = share * self._odds[PIPES]
            self._odds[PIPES] *= 1 - share
        self._gains = dict.fromkeys(self._odds, 1)  # Laplace's rule of succession
        self._tries = dict.fromkeys(self._odds, 2)
        self._last: Evaluation | None = None
        self._standing: Evaluation | None = None  # of the last design that was taken, for a step of LP from it
        self.work = 0.0

    def step(self, run: AnnealingRun, to_beat: float) -> None:
        """Try moves until one has needed a simulation."""
        if run.simulated is None:
            self._take(run, run.design, self._simulate(run, run.design, to_beat))
        else:
            is_screened = run.rng.random() >= tuning.UNSCREENED
            for attempt in range(tuning.TRIES_A_STEP):
                is_last = attempt == tuning.TRIES_A_STEP - 1
                kinds = self._drawn_kinds(run.rng, may_step=attempt == 0)
                if self._try(run, kinds, to_beat, is_screened=is_screened and not is_last):
                    break
        run.advance()

    def _drawn_kinds(self, rng: np.random.Generator, *, may_step: bool) -> list[str]:
        """Decisions of different kinds must often change together, as a larger pump with a narrower main."""
        kinds = [kind for kind in self._odds if may_step or kind != _LP_STEP]
        odds = np.cumsum([self._odds[kind] * (self._gains[kind] / self._tries[kind]) ** 0.5 for kind in kinds])
        count = min(rng.geometric(tuning.ONE_MOVE_ALONE), len(self._neighbours.counts))
        drawn = [kinds[place] for place in np.searchsorted(odds, rng.random(count) * odds[-1])]
        return [_LP_STEP] if drawn[0] == _LP_STEP else [kind for kind in drawn if kind != _LP_STEP]

    def _try(self, run: AnnealingRun, kinds: list[str], to_beat: float, *, is_screened: bool) -> bool:
        """Make a move, and take it if its merit allows. Tell whether it needed a simulation."""
        self.work += move_work(self._problem)
        design = self._moved(run, kinds)
        capital = costs(self._problem, design).total - design.run_cost
        allowed = run.merit + run.temperature * run.rng.exponential()
        if capital + self._hope(run, design, is_screened=is_screened and _LP_STEP not in kinds) > allowed:
            return False
        key = fingerprint(design)
        simulated = self._known.get(key)
        # A design that passed the watched loads before must pass all loads now that it would be the best.
        if simulated and not simulated.breach_m and capital + simulated.run_cost < _just_under(to_beat, run.best_cost):
            simulated = None
        is_new = simulated is None
        if simulated is None:
            simulated = self._known[key] = self._simulate(run, design, to_beat)
        merit = capital + simulated.run_cost + run.penalty(simulated.breach_m)
        for kind in kinds if is_new else ():
            self._tries[kind] += 1
            self._gains[kind] += int(merit < run.merit)
        if merit <= allowed:
            self._take(run, design, simulated)
        return is_new

    def _moved(self, run: AnnealingRun, kinds: list[str]) -> Design:
        if kinds == [_LP_STEP]:
            return self._stepped(run) or run.design
        design = run.design
        for kind in kinds:
            design = self._neighbours.moved(design, kind, run.rng)
        return design

    def _stepped(self, run: AnnealingRun) -> Design | None:
        if not self._standing or fingerprint(self._standing.design) != fingerprint(run.design):
            self._standing = self._screening.evaluate(run.design, -inf)
        if self._standing.shortfall_m == inf:
            return None
        return self._slp.priced_step(self._standing, run.price * run.first_cost, run.rng)

    def _hope(self, run: AnnealingRun, design: Design, *, is_screened: bool) -> float:
        """Return the least that a move's run cost and penalty are likely to come to."""
        assert run.simulated
        outcome = run.simulated.outcome
        if not (is_screened and self._surrogate.knows(outcome)):
            return design.run_cost - abs(design.run_cost) / 2
        run_cost, breach_m = self._surrogate.hoped_for(outcome, self._surrogate.change(run.design, design))
        return run_cost + run.penalty(breach_m)

    def _take(self, run: AnnealingRun, design: Design, simulated: _Simulated) -> None:
        run.design = replace(design, run_cost=simulated.run_cost)
        run.cost = costs(self._problem, run.design).total
        if run.simulated is None or run.simulated.outcome is None:  # a design that does not run has no cost of energy
            run.first_cost = max(abs(run.cost), 1.0)
        run.simulated = simulated
        self._standing = self._last

    def _simulate(self, run: AnnealingRun, design: Design, to_beat: float) -> _Simulated:
        surrogate = self._surrogate
        before = run.simulated
        most_steps = tuning.CHATTER * before.period_steps if before else inf
        self._last = evaluation = self._screening.evaluate(design, min(to_beat, run.best_cost), most_steps)
        run.note(evaluation)
        outcome = surrogate.outcome(evaluation)
        breach_m = tuning.FAULT_AS_HEAD_M if evaluation.is_refused else min(evaluation.breach_m, tuning.CUT_OFF_M)
        if breach_m:
            breach_m += tuning.LEAST_BREACH_M
        if outcome is None:
            return _Simulated(design.run_cost, breach_m, None, inf)
        if before and surrogate.knows(outcome) and surrogate.knows(before.outcome):
            surrogate.learn(before.outcome, surrogate.change(run.design, design), outcome)
        if len(self._known) * (len(outcome) + _VALUES_AN_ENTRY) > tuning.MOST_VALUES:
            self._known.clear()
        period_steps = len(evaluation.margins[0].solution.time_s) if self._problem.guards_tanks else inf
        return _Simulated(evaluation.design.run_cost, breach_m, outcome, period_steps)


def _just_under(*costs_to_beat: float) -> float:
    return min(costs_to_beat) * (1 - 1e-9)
