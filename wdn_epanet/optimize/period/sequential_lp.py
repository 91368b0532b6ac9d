"""Sequential LP: simulate a design, linearise it, move to the cheapest design predicted to pass, and repeat.

A run goes on through designs that fail, repairs them as it saves elsewhere, and grows more cautious each time.
"""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from wdn_epanet.constraints.margins import Margins
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design, unsolved_design
from wdn_epanet.optimize.evaluator import Evaluation
from wdn_epanet.optimize.highs import Solver
from wdn_epanet.optimize.incumbents import Incumbent
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import Screening, fingerprint
from wdn_epanet.optimize.period.sensitivities import PeriodSensitivity
from wdn_epanet.optimize.period.step_lp import StepLP, StepSettings
from wdn_epanet.parallel.clock import Clock

_MOST_STEPS = 150
_MOST_LINEARISED = 60
_PROGRESS = 1e-3  # a smaller saving does not prolong a run
_CATCHING_UP = 0.3  # nor does one under this share of what parts it from the best design
_FAR_SHORT_M = 50.0
_WORST_DETOUR = 0.015  # a repair that ends this much above the run's best cost is not worth making
_REPAIR_AFTER = 4  # failures in a row
_FIXED_FLOWS = 1e4  # a short piece hardly moves the flow, however narrow it is
_MOST_OVERSHOOT_M = 0.05
_URGENCY = 1.0
_DISTRUST = 0.5
_BOLDER, _WARIER, _WARINESS = 0.7, 1.3, 0.03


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
class SlpRun:
    """All that a run remembers, so that any worker can take it further."""

    design: Design  # the next to simulate
    settings: SlpSettings
    rng: np.random.Generator
    caution: float = 0.05
    distrust: Floats | None = None
    previous: Design | None = None  # the last design whose runs made sense
    best: Incumbent | None = None
    least_shortfall_m: float = inf
    steps: int = 0
    idle_steps: int = 0
    failures: int = 0  # in a row
    seen: set[bytes] = field(default_factory=set)
    done: bool = False

    @property
    def best_cost(self) -> float:
        return self.best.cost if self.best else inf

    @property
    def split(self) -> bool:
        return self.settings.split


class PeriodSlp:
    def __init__(self, screening: Screening, ranked: RankedOptions, clock: Clock) -> None:
        self._screening, self._ranked, self._solver = screening, ranked, Solver(clock)

    def step(self, run: SlpRun, to_beat: float) -> None:
        evaluation = self._screening.evaluate(run.design, min(run.best_cost, to_beat))
        _learn(run, evaluation, to_beat)
        if run.done:
            return
        design = self._next_design(run, evaluation)
        if design is None:
            run.done = True
            return
        # A failure makes the next proposal another, so only a few in a row are a sign of being stuck.
        is_stuck = fingerprint(design) in run.seen and (evaluation.passes or run.failures > _REPAIR_AFTER)
        run.design, run.done = design, is_stuck and run.steps > run.settings.perturbed_steps

    def _next_design(self, run: SlpRun, evaluation: Evaluation) -> Design | None:
        # Nothing can be predicted from a junction that is cut off, or far short, or from a solution with no balance.
        if run.previous and evaluation.shortfall_m >= max(_FAR_SHORT_M, 3 * run.least_shortfall_m):
            return self._halfway(run, run.previous)
        if evaluation.shortfall_m == inf:
            return None
        design = self._propose(run, evaluation)
        if design and run.best and not evaluation.passes:
            dearer = np.vdot(design.shares - run.best.design.shares, self._ranked.problem.options.cost)
            if dearer > _WORST_DETOUR * run.best.cost:
                return self._halfway(run, run.best.design)
        return design

    def _halfway(self, run: SlpRun, before: Design) -> Design:
        """Undo a random half of the changes since an earlier design."""
        design = run.design
        undone = (run.rng.random(len(design.shares)) < 0.5)[self._ranked.leader]
        shares = np.where(undone[:, None], before.shares, design.shares)
        lift_m, raise_m = (design.lift_m + before.lift_m) / 2, (design.raise_m + before.raise_m) / 2
        return unsolved_design(self._ranked.problem, shares, lift_m, raise_m)

    def _propose(self, run: SlpRun, evaluation: Evaluation) -> Design | None:
        ranked, settings, links = self._ranked, run.settings, len(self._ranked.leader)
        is_perturbed = run.steps <= settings.perturbed_steps
        held = settings.held if is_perturbed and settings.held is not None else np.zeros(links, dtype=bool)
        cost_factor = settings.cost_factor if is_perturbed and settings.cost_factor is not None else np.ones(links)
        distrust = np.zeros(links) if run.distrust is None else run.distrust
        moves = ranked.moves(evaluation.design.shares, settings.reach + run.failures // 2, held)
        stiffness = _FIXED_FLOWS if settings.split else settings.stiffness
        linearised = [
            PeriodSensitivity(evaluation.design, margins, moves, stiffness, run.rng)
            for margins in sorted(evaluation.margins, key=_rank)[:_MOST_LINEARISED]
        ]
        urgency = _URGENCY * 2 ** min(run.failures, 10)
        repair_only = run.failures >= _REPAIR_AFTER
        margin_m = settings.margin_m + run.failures * min(evaluation.shortfall_m / 2, _MOST_OVERSHOOT_M)
        step = StepSettings(run.caution, distrust, margin_m, urgency, cost_factor, repair_only, settings.split)
        design = StepLP(ranked, evaluation.design, linearised, step, self._solver).make()
        if design and run.previous and not evaluation.passes:
            before, now, after = (ranked.loss_of(one.shares) for one in (run.previous, evaluation.design, design))
            run.distrust = distrust + _DISTRUST * ((now > before) & (after < now))
        run.previous = evaluation.design
        return design


def _rank(margins: Margins) -> float:
    """The period comes first, and then the loads that are nearest to failing."""
    return -inf if not margins.solution.case.loads else margins.least.min(initial=inf)


def _learn(run: SlpRun, evaluation: Evaluation, to_beat: float) -> None:
    run.steps += 1
    run.seen.add(fingerprint(evaluation.design))
    if evaluation.passes:
        is_progress = run.best_cost - evaluation.cost > max(
            _PROGRESS * evaluation.cost, _CATCHING_UP * (evaluation.cost - to_beat)
        )
        if evaluation.cost < run.best_cost:
            run.best = Incumbent(evaluation.design, evaluation.cost)
        run.failures, run.caution = 0, run.caution * _BOLDER
    else:
        is_progress = run.best is None and evaluation.shortfall_m < 0.9 * run.least_shortfall_m
        run.failures, run.caution = run.failures + 1, run.caution * _WARIER + _WARINESS
    run.least_shortfall_m = min(run.least_shortfall_m, evaluation.shortfall_m)
    run.idle_steps = 0 if is_progress or run.steps <= run.settings.perturbed_steps else run.idle_steps + 1
    # A run that is below the best cost is given the time to repair its design.
    patience = run.settings.patience * (
        2 if not evaluation.passes and evaluation.cost < min(run.best_cost, to_beat) else 1
    )
    run.done = run.idle_steps > patience or run.steps >= _MOST_STEPS
