"""Sequential LP: simulate a design, linearise it, move to the cheapest design predicted to pass, and repeat.

A step from a design that fails both repairs it and saves elsewhere. Each failure makes the predictions more cautious.
"""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from wdn_epanet.constraints.margins import Margins
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import linearising_work
from wdn_epanet.optimize.evaluator import Evaluation
from wdn_epanet.optimize.highs import Solver
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import LocalSearch, Screening
from wdn_epanet.optimize.period.sensitivities import OptionChanges, PeriodSensitivity
from wdn_epanet.optimize.period.step_lp import StepLP, StepSettings
from wdn_epanet.parallel.clock import Clock

_MOST_DOUBLINGS = 10  # of the price of a breach, which then outweighs any cost


@dataclass(frozen=True, eq=False)
class SlpSettings:
    """How one run differs from another. For its first `perturbed_steps` it obeys `held` and `cost_factor`."""

    reach: int = 1  # how many sizes a pipe may move in a step
    stiffness: float = 3.0
    margin_m: float = 0.003
    patience: int = 5  # steps without progress
    split: bool = False
    perturbed_steps: int = 0
    held: Bools | None = None  # by link
    cost_factor: Floats | None = None  # by link


@dataclass(eq=False)
class SlpRun(LocalSearch):
    settings: SlpSettings
    caution: float = 0.05
    previous: Design | None = None  # the last design that could be linearised
    least_shortfall_m: float = inf
    steps: int = 0
    idle_steps: int = 0
    failures: int = 0  # in a row
    seen: set[bytes] = field(default_factory=set)

    @property
    def is_perturbed(self) -> bool:
        return self.steps <= self.settings.perturbed_steps


class PeriodSlp:
    def __init__(self, screening: Screening, ranked: RankedOptions, clock: Clock) -> None:
        self._screening = screening
        self._ranked = ranked
        self._solver = Solver(clock)
        self.work = 0.0  # besides that of the simulations

    def step(self, run: SlpRun, to_beat: float) -> None:
        evaluation = self._screening.evaluate(run.design, min(run.best_cost, to_beat))
        _learn(run, evaluation, to_beat)
        if run.done:
            return
        design = self._next_design(run, evaluation)
        if design is None:
            run.done = True
            return
        # A failure changes the next step, so a repeated design means a cycle only after several failures in a row.
        is_stuck = fingerprint(design) in run.seen and (evaluation.passes or run.failures > tuning.REPAIR_AFTER)
        run.done = is_stuck and not run.is_perturbed
        run.design = design

    def _next_design(self, run: SlpRun, evaluation: Evaluation) -> Design | None:
        # Nothing can be predicted from a junction that is cut off, or far short, or from a solution with no balance.
        if run.previous and evaluation.shortfall_m >= max(tuning.FAR_SHORT_M, 3 * run.least_shortfall_m):
            return self._halfway(run, run.previous)
        if evaluation.shortfall_m == inf:
            return None
        design = self._propose(run, evaluation)
        if design and run.best and not evaluation.passes:
            dearer = np.vdot(design.shares - run.best.design.shares, self._ranked.problem.options.cost)
            if dearer > tuning.LARGE_SAVING * run.best.cost:
                return self._halfway(run, run.best.design)
        return design

    def _halfway(self, run: SlpRun, before: Design) -> Design:
        """Undo a random half of the changes since an earlier design."""
        design = run.design
        undone = (run.rng.random(len(design.shares)) < 0.5)[self._ranked.leader]
        shares = np.where(undone[:, None], before.shares, design.shares)
        lift_m = (design.lift_m + before.lift_m) / 2
        raise_m = (design.raise_m + before.raise_m) / 2
        return design.changed(shares=shares, lift_m=lift_m, raise_m=raise_m)

    def priced_step(self, evaluation: Evaluation, price_a_metre: float, rng: np.random.Generator) -> Design | None:
        """Step a random part of the pipes, and mend a breach only if that costs less than its price."""
        links = len(self._ranked.leader)
        held = rng.random(links) > rng.random()
        moves = self._ranked.moves(evaluation.design.shares, int(rng.integers(1, 6)), held)
        if not len(moves.link):
            return None
        step = StepSettings(
            caution=rng.uniform(0, 0.5),
            margin_m=rng.uniform(0, 0.1),
            urgency=1,
            cost_factor=np.ones(links),
            price_a_metre=price_a_metre * np.exp(rng.uniform(-3, 0.5)),  # a breach has several rows
        )
        return self._stepped(evaluation, moves, np.exp(rng.uniform(0, 2)), step, rng)

    def mending_step(self, evaluation: Evaluation, rng: np.random.Generator) -> Design | None:
        """Step towards the least breach, with no caution and no thought of cost."""
        links = len(self._ranked.leader)
        moves = self._ranked.moves(evaluation.design.shares, 2, np.zeros(links, dtype=bool))
        if not len(moves.link):
            return None
        step = StepSettings(
            caution=0.0,
            margin_m=HEAD_TOLERANCE_M,
            urgency=2**_MOST_DOUBLINGS,
            cost_factor=np.ones(links),
            repair_only=True,
            split=self._ranked.problem.split,
        )
        return self._stepped(evaluation, moves, 1.0, step, rng)

    def _propose(self, run: SlpRun, evaluation: Evaluation) -> Design | None:
        """Each failure in a row doubles the price of a breach, and every other one lets pipes move a size further."""
        settings = run.settings
        cost_factor: Floats = np.ones(len(self._ranked.leader))
        if run.is_perturbed and settings.cost_factor is not None:
            cost_factor = settings.cost_factor
        step = StepSettings(
            caution=run.caution,
            margin_m=settings.margin_m,
            urgency=2 ** min(run.failures, _MOST_DOUBLINGS),
            cost_factor=cost_factor,
            repair_only=run.failures >= tuning.REPAIR_AFTER,
            split=settings.split,
        )
        moves = self._ranked.moves(evaluation.design.shares, settings.reach + run.failures // 2, self._held(run))
        stiffness = tuning.FIXED_FLOWS if settings.split else settings.stiffness
        run.previous = evaluation.design
        return self._stepped(evaluation, moves, stiffness, step, run.rng)

    def _held(self, run: SlpRun) -> Bools:
        """Tell which links may not move in this step."""
        held = np.zeros(len(self._ranked.leader), dtype=bool)
        if run.is_perturbed and run.settings.held is not None:
            held |= run.settings.held
        groups = len(self._ranked.groups)
        if groups > tuning.MOST_MOVED:
            held |= run.rng.random(len(held)) > (tuning.MOST_MOVED / groups) ** 2
        return held

    def _stepped(
        self,
        evaluation: Evaluation,
        moves: OptionChanges,
        stiffness: float,
        step: StepSettings,
        rng: np.random.Generator,
    ) -> Design | None:
        tightest = tightest_cases(evaluation)
        linearised = [PeriodSensitivity(evaluation.design, margins, moves, stiffness, rng) for margins in tightest]
        self.work += linearising_work(self._ranked.problem) * len(linearised) ** 0.5
        return StepLP(self._ranked, evaluation.design, linearised, step).make(self._solver)


def tightest_cases(evaluation: Evaluation) -> list[Margins]:
    return sorted(evaluation.margins, key=_rank)[: tuning.MOST_LINEARISED]


def _rank(margins: Margins) -> float:
    """The period comes first, and then the loads that are nearest to failing."""
    return -inf if not margins.solution.case.loads else margins.least.min(initial=inf)


def _learn(run: SlpRun, evaluation: Evaluation, to_beat: float) -> None:
    """Count a step, adapt the caution to how it went, and end the run if it has long made no progress."""
    run.steps += 1
    run.seen.add(fingerprint(evaluation.design))
    bolder, warier, wariness = tuning.CAUTION_STEPS
    if evaluation.passes:
        is_progress = run.best_cost - evaluation.cost > tuning.PROGRESS * evaluation.cost
        run.failures = 0
        run.caution *= bolder
    else:
        is_progress = run.best is None and evaluation.shortfall_m < 0.9 * run.least_shortfall_m
        run.failures += 1
        run.caution = run.caution * warier + wariness
    run.note(evaluation)
    run.least_shortfall_m = min(run.least_shortfall_m, evaluation.shortfall_m)
    run.idle_steps = 0 if is_progress or run.is_perturbed else run.idle_steps + 1
    # A run that is below the best cost is given the time to repair its design.
    is_promising = not evaluation.passes and evaluation.cost < min(run.best_cost, to_beat)
    patience = run.settings.patience * (2 if is_promising else 1)
    run.done = run.idle_steps > patience or run.steps >= tuning.SLP_STEPS
