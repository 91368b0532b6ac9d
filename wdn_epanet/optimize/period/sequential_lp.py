"""Sequential LP: simulate a design, linearise it, move to the cheapest design predicted to pass, and repeat.

A step from a design that fails both repairs it and saves elsewhere. Each failure makes the predictions more cautious.
"""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from wdn_epanet.constraints.margins import Margins
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import slp_step_work
from wdn_epanet.optimize.evaluator import Evaluation
from wdn_epanet.optimize.highs import Solver
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import LocalSearch, Screening
from wdn_epanet.optimize.period.sensitivities import PeriodSensitivity
from wdn_epanet.optimize.period.step_lp import StepLP, StepSettings
from wdn_epanet.parallel.clock import Clock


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
    distrust: Floats | None = None
    previous: Design | None = None  # the last design that could be linearised
    least_shortfall_m: float = inf
    steps: int = 0
    idle_steps: int = 0
    failures: int = 0  # in a row
    seen: set[bytes] = field(default_factory=set)


class PeriodSlp:
    def __init__(self, screening: Screening, ranked: RankedOptions, clock: Clock) -> None:
        self._screening = screening
        self._ranked = ranked
        self._solver = Solver(clock)
        self.work = 0.0  # besides that of the simulations

    def _solved(self, evaluation: Evaluation, linearised: list[PeriodSensitivity], step: StepSettings) -> Design | None:
        self.work += slp_step_work(self._ranked.problem) * len(linearised) ** 0.5
        return StepLP(self._ranked, evaluation.design, linearised, step).make(self._solver)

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
        run.done = is_stuck and run.steps > run.settings.perturbed_steps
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
        """Return one step for an annealing, which mends a breach only where that costs less than its price."""
        links = len(self._ranked.leader)
        held = rng.random(links) > tuning.LEAST_PART_STEPPED ** rng.random()
        moves = self._ranked.moves(evaluation.design.shares, int(rng.integers(1, 6)), held)
        if not len(moves.link):
            return None
        tightest = sorted(evaluation.margins, key=_rank)[: tuning.MOST_LINEARISED]
        stiffness = np.exp(rng.uniform(0, 2))
        linearised = [PeriodSensitivity(evaluation.design, each, moves, stiffness, rng) for each in tightest]
        price = price_a_metre * np.exp(rng.uniform(-3, 0.5))  # a breach has several rows
        step = StepSettings(
            rng.uniform(0, 0.5), np.zeros(links), rng.uniform(0, 0.1), 1, np.ones(links), price_a_metre=price
        )
        return self._solved(evaluation, linearised, step)

    def _propose(self, run: SlpRun, evaluation: Evaluation) -> Design | None:
        ranked = self._ranked
        settings = run.settings
        links = len(self._ranked.leader)
        is_perturbed = run.steps <= settings.perturbed_steps
        held = settings.held if is_perturbed and settings.held is not None else np.zeros(links, dtype=bool)
        if len(ranked.groups) > tuning.MOST_MOVED:
            held = held | (run.rng.random(links) > (tuning.MOST_MOVED / len(ranked.groups)) ** 2)
        cost_factor = settings.cost_factor if is_perturbed and settings.cost_factor is not None else np.ones(links)
        distrust = np.zeros(links) if run.distrust is None else run.distrust
        moves = ranked.moves(evaluation.design.shares, settings.reach + run.failures // 2, held)
        stiffness = tuning.FIXED_FLOWS if settings.split else settings.stiffness
        tightest = sorted(evaluation.margins, key=_rank)[: tuning.MOST_LINEARISED]
        linearised = [PeriodSensitivity(evaluation.design, each, moves, stiffness, run.rng) for each in tightest]
        urgency = 2 ** min(run.failures, 10)
        repair_only = run.failures >= tuning.REPAIR_AFTER
        margin_m = settings.margin_m + run.failures * min(evaluation.shortfall_m / 2, tuning.MOST_OVERSHOOT_M)
        step = StepSettings(run.caution, distrust, margin_m, urgency, cost_factor, repair_only, settings.split)
        design = self._solved(evaluation, linearised, step)
        if design and run.previous and not evaluation.passes:
            before, now, after = (ranked.loss_of(one.shares) for one in (run.previous, evaluation.design, design))
            run.distrust = distrust + tuning.DISTRUST * ((now > before) & (after < now))
        run.previous = evaluation.design
        return design


def _rank(margins: Margins) -> float:
    """The period comes first, and then the loads that are nearest to failing."""
    return -inf if not margins.solution.case.loads else margins.least.min(initial=inf)


def _learn(run: SlpRun, evaluation: Evaluation, to_beat: float) -> None:
    run.steps = run.steps + 1
    (bolder, warier, wariness) = tuning.CAUTION_STEPS
    run.seen.add(fingerprint(evaluation.design))
    if evaluation.passes:
        least_saving = max(tuning.PROGRESS * evaluation.cost, tuning.CATCHING_UP * (evaluation.cost - to_beat))
        is_progress = run.best_cost - evaluation.cost > least_saving
        run.caution = run.caution * bolder
        run.failures = 0
    else:
        is_progress = run.best is None and evaluation.shortfall_m < 0.9 * run.least_shortfall_m
        run.failures += 1
        run.caution = run.caution * warier + wariness
    run.note(evaluation)
    run.least_shortfall_m = min(run.least_shortfall_m, evaluation.shortfall_m)
    run.idle_steps = 0 if is_progress or run.steps <= run.settings.perturbed_steps else run.idle_steps + 1
    # A run that is below the best cost is given the time to repair its design.
    is_promising = not evaluation.passes and evaluation.cost < min(run.best_cost, to_beat)
    patience = run.settings.patience * (2 if is_promising else 1)
    run.done = run.idle_steps > patience or run.steps >= tuning.SLP_STEPS
