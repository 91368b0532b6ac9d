"""Adaptive operator selection: which heuristic runs next, and from which of the good designs found so far."""

from collections import deque

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST
from wdn_epanet.constraints.pipe_limit import PipeLimit
from wdn_epanet.constraints.registry import stated_limits
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.steady.tasks import Descend, Operator, Perturb, Resize, Restart, Resume, Round, Tabu
from wdn_epanet.optimize.steady.workbench import Start, TaskReport


class Elite:
    """The best few starts that are not near copies of one another."""

    def __init__(self, costs: Floats) -> None:
        self.starts: list[Start] = []
        self._costs = costs

    def add(self, start: Start) -> None:
        spent = (start.shares * self._costs).sum(axis=1)
        apart = {old: np.abs((old.shares * self._costs).sum(axis=1) - spent).sum() for old in self.starts}
        twins = [old for old in self.starts if apart[old] <= tuning.TWINS_WITHIN * spent.sum()]
        if all(start.merit < twin.merit * (1 - 1e-5) for twin in twins):
            kept = [old for old in self.starts if old not in twins]
            self.starts = sorted([*kept, start], key=lambda one: one.merit)[: tuning.ELITE_SIZE]

    def pick(self, rng: np.random.Generator) -> Start:
        return self.starts[(rng.geometric(0.35) - 1) % len(self.starts)]


class OperatorSelector:
    """Shares the work among the kinds of task, with more for those that have lately found better designs."""

    def __init__(self, problem: Problem, loads: int, rng: np.random.Generator, starts: list[Floats]) -> None:
        self.problem, self.rng = problem, rng
        self.mixed, self.whole = Elite(problem.options.cost), Elite(problem.options.cost)
        self._due: deque[Operator] = deque(map(Resume, starts))
        self._rounded: set[Start] = set()
        self._tabu_starts: set[Start] = set()
        self._descended: set[Start] = set()
        self._has_omit = bool((problem.options.action == Action.OMIT).any())
        self._has_resized = False
        self._limits_flow = any(isinstance(it, PipeLimit) and it.sense == AT_MOST for it in stated_limits(problem))
        # Time in a linear program grows with the square of its size, so on a large network those tasks wait their turn.
        self.head_start = (loads * problem.network.link_count / 400) ** 2
        wait = self.head_start / 20 * (self.head_start > 3)
        self._turn: dict[type, float] = {Restart: wait, Perturb: wait, Descend: wait, Resize: 0, Tabu: 0, Round: 1}
        self._luck = dict.fromkeys(self._turn, 1.0)
        self._shares = dict.fromkeys(self._turn, 1.0)
        self._barren = dict.fromkeys(self._turn, 0.0)  # the work since the kind last found a better design

    @property
    def waits_for_a_start(self) -> bool:
        """Without a start only `Restart` can run, and on a large network that would hold a worker for nothing."""
        return self._turn[Restart] > self._turn[Resize] and not (self._due or self.mixed.starts or self.whole.starts)

    @property
    def _leads(self) -> Floats:
        return np.array([elite.starts[0].merit if elite.starts else np.inf for elite in (self.mixed, self.whole)])

    def learn(self, kind: type, report: TaskReport) -> float:
        """Take in a task's designs, and return the share that they save on the best start of their kind."""
        before = self._leads
        for start in report.mixed:
            self.mixed.add(start)
        for start in report.whole:
            self.whole.add(start)
        saving = max((1 - now / old for now, old in zip(self._leads, before, strict=True) if now < old), default=0.0)
        if kind in self._turn:
            self._luck[kind] = 0.8 * self._luck[kind] + 0.2 * (saving > tuning.NOTABLE_SAVING)
            self._barren[kind] = 0 if saving > tuning.NOTABLE_SAVING else self._barren[kind] + report.work
            loss = 1 + min(self._barren[kind] / tuning.BARREN_WORK, tuning.MOST_SHARE_LOST)
            self._turn[kind] += report.work * loss / (self._shares[kind] * (1 + tuning.LUCKY_BONUS * self._luck[kind]))
        self._due += filter(None, [report.sequel])
        self._rounded &= {*self.mixed.starts, *self.whole.starts}
        self._tabu_starts &= set(self.mixed.starts)
        self._descended &= set(self.whole.starts)
        return saving

    def next_operator(self, best_cost: float) -> Operator:
        """Return an operator of the kind that has had the least work for its share (stride scheduling)."""
        if self._due:
            return self._due.popleft()
        mixed, whole = self.mixed.starts, self.whole.starts
        needs_whole = not self.problem.split or self._has_omit or not mixed or best_cost > mixed[0].merit * (1 + 1e-3)
        # Under limits on flow, cost moves in steps even where pipes may be split.
        wants_whole = 1.0 if needs_whole else 0.3 * self._limits_flow
        wants_mixed = 0.1 if self._has_omit else 1
        close = (one for one in [*whole[:1], *mixed, *whole[1:]] if one.merit <= best_cost * 1.003)
        unrounded = [one for one in close if one not in self._rounded]
        shares: dict[type, float] = {
            Restart: wants_mixed,
            Perturb: wants_mixed * bool(mixed),
            Descend: wants_mixed * (bool(whole) and whole[0] not in self._descended),
            Resize: max(wants_whole, 1 / 15) * bool(whole or mixed),
            Round: wants_whole * bool(unrounded),
            Tabu: wants_whole * bool(whole or mixed),
        }
        shares = {kind: share * tuning.OPERATOR_SHARES[kind.__name__] for kind, share in shares.items()}
        kind = min((kind for kind in shares if shares[kind]), key=self._turn.__getitem__, default=Restart)
        self._shares[kind] = shares[kind] or 1.0
        # A kind that has had nothing to do saves up no turns.
        self._turn = {other: max(turn, self._turn[kind]) for other, turn in self._turn.items()}
        self._turn[kind] += 1e-3
        return self._operator(kind, unrounded)

    def _operator(self, kind: type, unrounded: list[Start]) -> Operator:
        rng, whole = self.rng, self.whole.starts
        if kind is Restart:
            return Restart(rng.uniform(0.3, 2) * bool(self.mixed.starts))
        if kind is Perturb:
            return Perturb(self.mixed.pick(rng))
        if kind is Descend:
            self._descended.add(whole[0])
            return Descend(whole[0])
        if kind is Round:
            self._rounded.add(unrounded[0])
            return Round(unrounded[0])
        if kind is Resize and whole and not self._has_resized:
            self._has_resized = True
            return Resize(whole[0], 0, tuning.FIRST_SOFTNESS_M)
        fresh = [one for one in self.mixed.starts[:4] if one not in self._tabu_starts]
        if kind is Tabu and fresh:
            self._tabu_starts.add(fresh[0])
            return Tabu(fresh[0], 0)
        is_whole = whole and (not self.mixed.starts or rng.random() < 0.6)
        start = (self.whole.pick(rng), int(rng.integers(3))) if is_whole else (self.mixed.pick(rng), 0)
        return Tabu(*start) if kind is Tabu else Resize(*start, 10 ** rng.uniform(-1, 0.7))
