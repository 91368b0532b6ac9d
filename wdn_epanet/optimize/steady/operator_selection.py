"""Keeps the good designs found so far, and decides which task to try next in the hope of a better one."""

from collections import deque

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.optimize.steady.tasks import Report, Sketch

Task = tuple[str, tuple[object, ...]]
_TWINS_WITHIN = 0.01  # of their cost, summed link by link
_LUCKY_BONUS = 5  # times its share, for a kind of task that always finds a better design


class Elite:
    """The best few sketches that are not near copies of one another."""

    def __init__(self, size: int, costs: Floats) -> None:
        self.sketches: list[Sketch] = []
        self._size, self._costs = size, costs

    def add(self, sketch: Sketch) -> None:
        spent = (sketch.shares * self._costs).sum(axis=1)
        twins = [
            old
            for old in self.sketches
            if np.abs((old.shares * self._costs).sum(axis=1) - spent).sum() <= _TWINS_WITHIN * spent.sum()
        ]
        if all(sketch.value < twin.value * (1 - 1e-5) for twin in twins):
            kept = [old for old in self.sketches if old not in twins]
            self.sketches = sorted([*kept, sketch], key=lambda one: one.value)[: self._size]

    def pick(self, rng: np.random.Generator) -> Sketch:
        return self.sketches[(rng.geometric(0.35) - 1) % len(self.sketches)]


class OperatorSelector:
    """Shares the work among the kinds of task, with more for those that have lately found better designs."""

    def __init__(self, problem: Problem, loads: int, rng: np.random.Generator, starts: list[Floats]) -> None:
        self.problem, self.rng = problem, rng
        self.mixed, self.whole = Elite(12, problem.options.cost), Elite(12, problem.options.cost)
        self._due: deque[Task] = deque(("resume", (shares,)) for shares in starts)
        self._rounded: set[Sketch] = set()
        self._tabu_starts: set[Sketch] = set()
        self._descended: set[Sketch] = set()
        self._has_omit = bool((problem.options.action == Action.OMIT).any())
        self._has_resized = False
        self._limits_flow = any(
            min(load.bounds.max_velocity_ms, load.bounds.max_gradient) < np.inf for load in problem.loads
        )
        # Time in a linear program grows with the square of its size, so on a large network those tasks wait their turn.
        self.head_start = (loads * problem.network.link_count / 400) ** 2
        self._turn = dict.fromkeys(("restart", "perturb", "descend"), self.head_start / 20 * (self.head_start > 3))
        self._turn |= dict.fromkeys(("resize", "tabu"), 0.0) | {"round": 1.0}
        self._luck = dict.fromkeys(self._turn, 1.0)
        self._shares = dict.fromkeys(self._turn, 1.0)

    @property
    def _leads(self) -> Floats:
        return np.array([elite.sketches[0].value if elite.sketches else np.inf for elite in (self.mixed, self.whole)])

    def learn(self, name: str, report: Report) -> bool:
        """Take in a task's designs, and tell whether one of them is clearly the best of its kind yet."""
        before = self._leads
        for sketch in report.mixed:
            self.mixed.add(sketch)
        for sketch in report.whole:
            self.whole.add(sketch)
        has_led = bool((self._leads < before * (1 - 1e-4)).any())
        if name in self._turn:
            self._luck[name] = 0.8 * self._luck[name] + 0.2 * has_led
            self._turn[name] += report.work / (self._shares[name] * (1 + _LUCKY_BONUS * self._luck[name]))
        self._rounded &= {*self.mixed.sketches, *self.whole.sketches}
        self._tabu_starts &= set(self.mixed.sketches)
        self._descended &= set(self.whole.sketches)
        return has_led

    def next_task(self, best_cost: float) -> Task:
        if self._due:
            return self._due.popleft()
        mixed, whole = self.mixed.sketches, self.whole.sketches
        needs_whole = not self.problem.split or self._has_omit or not mixed or best_cost > mixed[0].value * (1 + 1e-3)
        # Under limits on flow, cost moves in steps even where pipes may be split.
        wants_whole = 1.0 if needs_whole else 0.3 * self._limits_flow
        wants_mixed = 0.1 if self._has_omit else 1
        unrounded = [
            one
            for one in [*whole[:1], *mixed, *whole[1:]]
            if one not in self._rounded and one.value <= best_cost * 1.003
        ]
        shares = {
            "restart": 0.1 * wants_mixed,
            "perturb": 2.5 * wants_mixed * bool(mixed),
            "descend": 0.3 * wants_mixed * (bool(whole) and whole[0] not in self._descended),
            "resize": max(0.3 * wants_whole, 0.02) * bool(whole or mixed),
            "round": 0.5 * wants_whole * bool(unrounded),
            "tabu": wants_whole * bool(whole or mixed),
        }
        name = min((name for name in shares if shares[name]), key=self._turn.__getitem__)
        self._shares[name] = shares[name]
        # A kind that has had nothing to do saves up no turns.
        self._turn = {kind: max(turn, self._turn[name]) for kind, turn in self._turn.items()}
        self._turn[name] += 1e-3
        return name, self._arguments(name, unrounded)

    def _arguments(self, name: str, unrounded: list[Sketch]) -> tuple[object, ...]:
        rng, whole = self.rng, self.whole.sketches
        if name == "restart":
            return (rng.uniform(0.3, 2) * bool(self.mixed.sketches),)
        if name == "perturb":
            return (self.mixed.pick(rng),)
        if name == "descend":
            self._descended.add(whole[0])
            return (whole[0],)
        if name == "round":
            self._rounded.add(unrounded[0])
            return (unrounded[0],)
        if name == "resize" and whole and not self._has_resized:
            self._has_resized = True
            return whole[0], 0, 4.0
        fresh = [one for one in self.mixed.sketches[:4] if one not in self._tabu_starts]
        if name == "tabu" and fresh:
            self._tabu_starts.add(fresh[0])
            return fresh[0], 0
        is_whole = whole and (not self.mixed.sketches or rng.random() < 0.6)
        start = (self.whole.pick(rng), int(rng.integers(3))) if is_whole else (self.mixed.pick(rng), 0)
        return start if name == "tabu" else (*start, 10 ** rng.uniform(-1, 0.7))
