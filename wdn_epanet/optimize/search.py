"""The default method: local search for designs and branch and bound for the proof, sharing the workers.

Effort is divided by counted work and not by the clock, so with one worker a run repeats exactly.
"""

from collections import Counter
from math import inf

import numpy as np

from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.outcome import Clock, Outcome, Progress, Settings
from wdn_epanet.optimize.proof.tree import Node, Tree
from wdn_epanet.optimize.scouting import Scout
from wdn_epanet.optimize.screening import first_loads
from wdn_epanet.optimize.tasks import Brief, Report, Worker
from wdn_epanet.optimize.workers import Pool

_LEAST_GAP = 1e-7  # what the solver's tolerances let a proof reach
_NARROW_GAP = 0.02
_POLL_S = 0.1
_RUNNERS_UP = 3
_NODES_A_TASK = 8
_LEAST_PATIENCE = 3.0  # work spent on designs, once no proof is left to do, before giving up


def search(problem: Problem, settings: Settings, clock: Clock) -> Outcome:
    """Return the cheapest design found for the problem's loads, and a bound on every design."""
    return _Search(problem, settings, clock).run()


def bound(problem: Problem, cost: float, clock: Clock, gap: float = 0.001, most_work: float = inf) -> float:
    """Return a lower bound on the cost of serving the problem's loads, working until it is within `gap` of `cost`.

    `most_work` is about seconds, but is counted, so that the answer repeats.
    """
    return _Search(problem, Settings(gap), clock, cost, most_work).run().lower_bound or 0.0


class _Search:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        clock: Clock,
        known_cost: float | None = None,
        most_work: float = inf,
    ) -> None:
        self.problem, self.settings, self.clock = problem, settings, clock
        self.gap = max(settings.gap * (1 - 1e-3), _LEAST_GAP)
        self.rng = np.random.default_rng(settings.seed)
        self.only_proves, self.most_work = known_cost is not None, most_work
        self.cost = inf if known_cost is None else known_cost
        self.designs: list[Design] = []
        self.loads = first_loads(problem)
        options = problem.options
        self.proven = float(np.where(options.exists, options.cost, inf).min(axis=1).sum())
        self.tree = Tree(self.proven)
        starts = [start.shares for start in settings.starts if start.shares.shape == options.cost.shape]
        self.scout = Scout(
            problem, len(self.loads), self.rng, [shares for shares in starts if not shares[~options.exists].any()]
        )
        self.history: list[Progress] = []
        self.seconds: Counter[str] = Counter()
        self.tasks = self.boxes = 0
        self.design_work = self.proof_work = self.work_at_best = 0.0

    @property
    def cutoff(self) -> float:
        return self.cost * (1 - self.gap)

    @property
    def is_done(self) -> bool:
        if self.proven >= self.cutoff or self.proof_work >= self.most_work:
            return True
        # What the relaxation cannot see, such as the shortest segment, can leave a small gap that no box closes.
        is_stale = self.design_work > 3 * self.work_at_best + _LEAST_PATIENCE and self._gap < _NARROW_GAP
        return (is_stale or self.only_proves) and self.tree.is_spent(self.cutoff)

    @property
    def _gap(self) -> float:
        return 1 - self.proven / self.cost if self.cost < inf else 1

    def run(self) -> Outcome:
        with Pool(self.settings.workers, Worker, self.problem, self.clock) as pool:
            if not self.only_proves:
                self._submit(pool, "begin")
            while not self.is_done and not self.clock.expired:
                while pool.idle and self._submit_next(pool):
                    pass
                self._collect(pool, _POLL_S)
            # Tasks stop by the same clock, and may hold a better design.
            grace = Clock(0 if self.is_done else 0.3)
            while pool.busy and not grace.expired:
                self._collect(pool, grace.remaining)
        return Outcome(
            self.designs[0] if self.designs else None,
            min(self.proven, self.cost),
            runners_up=tuple(self.designs[1:]),
            history=(*self.history, Progress(self.clock.elapsed, self.cost, min(self.proven, self.cost))),
            phase_seconds=dict(self.seconds),
            boxes=self.boxes,
        )

    def _submit_next(self, pool: Pool) -> bool:
        can_prove = self.tree.has_work(self.cutoff) and (
            self.only_proves or self.design_work >= min(self.scout.head_start, 30)
        )
        if can_prove and (self.only_proves or self.proof_work <= self._proof_ratio() * self.design_work):
            count = min(_NODES_A_TASK, 1 + len(self.tree) // (2 * self.settings.workers))
            self._submit(pool, "prove", self.tree.lend(count, self.cutoff))
        elif self.only_proves:
            return False
        else:
            name, arguments = self.scout.next_task(self.cost)
            self._submit(pool, name, *arguments)
        return True

    def _proof_ratio(self) -> float:
        """Return the work to spend on the proof for each unit on designs: more when it may close, or they stall."""
        is_stale = self.design_work > 2 * self.work_at_best + 0.3 + self.scout.head_start * 10
        return (8 if self._gap < _NARROW_GAP else 1) * (1 if is_stale else 0.3)

    def _submit(self, pool: Pool, name: str, *arguments: object) -> None:
        self.tasks += 1
        brief = Brief(self.loads, self.cost, self.gap, (self.settings.seed, self.tasks))
        pool.submit("run", name, brief, *arguments, tag=(name, self.tree, arguments))

    def _collect(self, pool: Pool, timeout: float) -> None:
        if answer := pool.next(timeout):
            (name, tree, arguments), report = answer
            self._take(name, report, tree is self.tree)
            if name == "prove":
                lent: list[Node] = arguments[0]
                tree.settle(lent, report.nodes)
                # A bound for some of the loads is a bound for all.
                self.proven = max(self.proven, min(tree.bound, self.cutoff))
        self._tell()

    def _take(self, name: str, report: Report, is_current: bool) -> None:
        self.seconds["bound" if name == "prove" else "designs"] += report.seconds  # type: ignore[assignment]
        self.boxes += report.boxes
        if name == "prove":
            self.proof_work += report.work
        else:
            self.design_work += report.work
        if report.design is not None and report.cost < self.cost:
            if report.cost < self.cost * (1 - 1e-4):
                self.work_at_best = self.design_work
            self.cost, self.designs = report.cost, [report.design, *self.designs[:_RUNNERS_UP]]
        if is_current:
            if self.scout.learn(name, report):
                self.work_at_best = self.design_work
            if report.failing:
                self._add_loads(report.failing[: 1 + len(self.loads) // 3])

    def _add_loads(self, loads: tuple[int, ...]) -> None:
        self.loads = tuple(sorted({*self.loads, *loads}))
        self.tree = Tree(self.proven)
        sketches = self.scout.mixed.sketches[:1] + self.scout.whole.sketches[:1]
        self.scout = Scout(self.problem, len(self.loads), self.rng, [sketch.shares for sketch in sketches])
        self.work_at_best = self.design_work

    def _tell(self) -> None:
        now, last = Progress(self.clock.elapsed, self.cost, min(self.proven, self.cost)), self.history[-1:]
        is_news = (
            not last or now.cost < last[0].cost or (now.bound > last[0].bound and now.seconds > 1.02 * last[0].seconds)
        )
        if is_news:
            self.history.append(now)
        if self.settings.on_progress:
            self.settings.on_progress(now)
