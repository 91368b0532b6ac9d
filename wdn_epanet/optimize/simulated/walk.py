"""A walk: simulate a design, forecast from it, move to the cheapest design that the forecast passes, and repeat.

A walk goes on through designs that fail, mending them as it saves elsewhere, and grows more cautious each time.
"""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design, unsolved_design
from wdn_epanet.optimize.highs import Solver
from wdn_epanet.optimize.outcome import Clock
from wdn_epanet.optimize.simulated.examiner import Exam, Examiner, Found, fingerprint
from wdn_epanet.optimize.simulated.forecast import Forecast, sample_steps
from wdn_epanet.optimize.simulated.margins import Margins
from wdn_epanet.optimize.simulated.menu import Menu
from wdn_epanet.optimize.simulated.proposal import Proposal, Terms

_MOST_STEPS = 150
_SAMPLES = 24
_MOST_FORECASTS = 60
_PROGRESS = 1e-3  # a smaller saving does not prolong a walk
_CATCHING_UP = 0.3  # nor does one under this share of what parts it from the best design
_FAR_SHORT_M = 50.0
_WORST_DETOUR = 0.015  # a repair that ends this much above the walk's best cost is not worth making
_REPAIR_AFTER = 4  # failures in a row
_FIXED_FLOWS = 1e4  # a short piece hardly moves the flow, however narrow it is
_MOST_OVERSHOOT_M = 0.05
_URGENCY = 1.0
_BLAME = 0.5
_BOLDER, _WARIER, _WARINESS = 0.7, 1.3, 0.03


@dataclass(frozen=True, eq=False)
class Style:
    """How one walk differs from another. For its first `kicked_steps` it obeys `held` and `cost_factor`."""

    reach: int = 1  # how many sizes a pipe may move in a step
    stiffness: float = 3.0
    margin_m: float = 0.003
    patience: int = 5  # steps without progress
    split: bool = False
    kicked_steps: int = 0
    held: Bools | None = None  # by link
    cost_factor: Floats | None = None  # by link


@dataclass(eq=False)
class Walk:
    """All that a walk remembers, so that any worker can take it further."""

    design: Design  # the next to simulate
    style: Style
    rng: np.random.Generator
    caution: float = 0.05
    blame: Floats | None = None
    previous: Design | None = None  # the last design whose runs made sense
    best: Found | None = None
    least_shortfall: float = inf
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
        return self.style.split


class Walker:
    def __init__(self, examiner: Examiner, menu: Menu, clock: Clock) -> None:
        self._examiner, self._menu, self._solver = examiner, menu, Solver(clock)

    def step(self, walk: Walk, to_beat: float) -> None:
        exam = self._examiner.examine(walk.design, min(walk.best_cost, to_beat))
        _learn(walk, exam, to_beat)
        if walk.done:
            return
        design = self._next_design(walk, exam)
        if design is None:
            walk.done = True
            return
        # A failure makes the next proposal another, so only a few in a row are a sign of being stuck.
        is_stuck = fingerprint(design) in walk.seen and (exam.passes or walk.failures > _REPAIR_AFTER)
        walk.design, walk.done = design, is_stuck and walk.steps > walk.style.kicked_steps

    def _next_design(self, walk: Walk, exam: Exam) -> Design | None:
        # Nothing can be forecast from a junction that is cut off, or far short, or from a run with no balance.
        if walk.previous and exam.shortfall >= max(_FAR_SHORT_M, 3 * walk.least_shortfall):
            return self._halfway(walk, walk.previous)
        if exam.shortfall == inf:
            return None
        design = self._propose(walk, exam)
        if design and walk.best and not exam.passes:
            dearer = np.vdot(design.shares - walk.best.design.shares, self._menu.problem.options.cost)
            if dearer > _WORST_DETOUR * walk.best.cost:
                return self._halfway(walk, walk.best.design)
        return design

    def _halfway(self, walk: Walk, before: Design) -> Design:
        """Undo a random half of the changes since an earlier design."""
        design = walk.design
        undone = (walk.rng.random(len(design.shares)) < 0.5)[self._menu.leader]
        shares = np.where(undone[:, None], before.shares, design.shares)
        lift_m, raise_m = (design.lift_m + before.lift_m) / 2, (design.raise_m + before.raise_m) / 2
        return unsolved_design(self._menu.problem, shares, lift_m, raise_m)

    def _propose(self, walk: Walk, exam: Exam) -> Design | None:
        menu, style, links = self._menu, walk.style, len(self._menu.leader)
        is_kicked = walk.steps <= style.kicked_steps
        held = style.held if is_kicked and style.held is not None else np.zeros(links, dtype=bool)
        cost_factor = style.cost_factor if is_kicked and style.cost_factor is not None else np.ones(links)
        blame = np.zeros(links) if walk.blame is None else walk.blame
        moves = menu.moves(exam.design.shares, style.reach + walk.failures // 2, held)
        stiffness = _FIXED_FLOWS if style.split else style.stiffness
        forecasts = [
            Forecast(margins, sample_steps(margins, _SAMPLES, walk.rng), moves, stiffness, walk.rng)
            for margins in sorted(exam.margins, key=_rank)[:_MOST_FORECASTS]
        ]
        urgency = _URGENCY * 2 ** min(walk.failures, 10)
        repair_only = walk.failures >= _REPAIR_AFTER
        margin_m = style.margin_m + walk.failures * min(exam.shortfall / 2, _MOST_OVERSHOOT_M)
        terms = Terms(walk.caution, blame, margin_m, urgency, cost_factor, repair_only, style.split)
        design = Proposal(menu, exam, forecasts, terms, self._solver).make()
        if design and walk.previous and not exam.passes:
            before, now, after = (menu.loss_of(one.shares) for one in (walk.previous, exam.design, design))
            walk.blame = blame + _BLAME * ((now > before) & (after < now))
        walk.previous = exam.design
        return design


def _rank(margins: Margins) -> float:
    """The period comes first, and then the loads that are nearest to failing."""
    return -inf if margins.run.case.load is None else margins.least.min(initial=inf)


def _learn(walk: Walk, exam: Exam, to_beat: float) -> None:
    walk.steps += 1
    walk.seen.add(fingerprint(exam.design))
    if exam.passes:
        is_progress = walk.best_cost - exam.cost > max(_PROGRESS * exam.cost, _CATCHING_UP * (exam.cost - to_beat))
        if exam.cost < walk.best_cost:
            walk.best = Found(exam.design, exam.cost)
        walk.failures, walk.caution = 0, walk.caution * _BOLDER
    else:
        is_progress = walk.best is None and exam.shortfall < 0.9 * walk.least_shortfall
        walk.failures, walk.caution = walk.failures + 1, walk.caution * _WARIER + _WARINESS
    walk.least_shortfall = min(walk.least_shortfall, exam.shortfall)
    walk.idle_steps = 0 if is_progress or walk.steps <= walk.style.kicked_steps else walk.idle_steps + 1
    # A walk that is below the best cost is given the time to mend its design.
    patience = walk.style.patience * (2 if not exam.passes and exam.cost < min(walk.best_cost, to_beat) else 1)
    walk.done = walk.idle_steps > patience or walk.steps >= _MOST_STEPS
