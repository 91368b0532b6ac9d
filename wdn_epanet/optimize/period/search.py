"""The search for problems where only EPANET can say what a design does: many runs, shared among the workers.

Nothing is decided by the time until it is nearly up, so with one worker a search that converges repeats exactly.
"""

from collections import defaultdict, deque
from dataclasses import replace
from math import inf, sqrt
from typing import Any

import numpy as np

from wdn_epanet.model.design import Design, costs
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.solution import Simulator
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.period.annealing import AnnealingRun
from wdn_epanet.optimize.period.conditional import Conditional
from wdn_epanet.optimize.period.evaluator import Evaluator, Incumbent
from wdn_epanet.optimize.period.incumbents import Incumbents
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.restarts import Restarts
from wdn_epanet.optimize.period.sequential_lp import SlpRun
from wdn_epanet.optimize.period.tasks import PeriodWorker
from wdn_epanet.optimize.steady import search as steady
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.parallel.pool import Pool

_POLL_S = 0.1
_USUAL_GAP = 0.005
_ONE_SIZE_SHARE = 0.75  # of the time, when pipes may be split afterwards
_PROOF_AFTER = 2  # runs that found nothing, before trying to prove that nothing exists
_BOUND_AFTER = 30  # runs that brought nothing, before asking whether the conditional gap is met
_STRICT_AFTER = 4  # designs refused, less those confirmed, before runs certify their own
_BOUND_WORK = 0.3
_MOST_BOUND_S = 30.0
_PROOF_WORK = 5.0


def search(problem: Problem, simulator: Simulator, settings: Settings, clock: Clock) -> Outcome:
    """Return the cheapest design found that passes in EPANET."""
    return _PeriodSearch(problem, simulator, settings, clock).run()


class _PeriodSearch:
    def __init__(self, problem: Problem, simulator: Simulator, settings: Settings, clock: Clock) -> None:
        self._problem, self._simulator, self._settings, self._clock = problem, simulator, settings, clock
        self._budget_s = clock.remaining
        self._ranked = RankedOptions(problem)
        self._restarts = Restarts(self._ranked, settings.seed)
        self._incumbents = Incumbents(settings, clock)
        self._runs: deque[SlpRun | AnnealingRun] = deque()
        self._under_way: set[str] = set()  # of the tasks that run one at a time
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._longest_s: defaultdict[str, float] = defaultdict(float)
        self._sized: Design | None = None  # the steady loads' own design, where pumps or tanks are sized
        self._bounded: tuple[Incumbent, Conditional] | None = None
        self._runs_ended = self._stale_runs = 0
        self._is_splitting = self._has_converged = self._tried_proof = self._is_impossible = False

    def run(self) -> Outcome:
        self._open()
        if not self._is_proven:
            with Pool(self._settings.workers, PeriodWorker, self._problem, self._simulator, self._clock) as pool:
                while not self._clock.expired and not self._is_proven and self._keep_busy(pool):
                    if answer := pool.next(_POLL_S):
                        self._take(*answer[0], *answer[1])
                    self._incumbents.tell(self._ranked.least_cost)
        return self._outcome()

    def _open(self) -> None:
        """Offer the model as it stands, and plan the first runs."""
        problem, ranked, restarts = self._problem, self._ranked, self._restarts
        may_omit = (problem.options.action == Action.OMIT).any()
        is_open = self._simulator.original().is_open if may_omit else np.ones((1, len(ranked.leader)), dtype=bool)
        choice, is_exact = ranked.as_it_stands(is_open.sum(axis=0) == 0)
        self._sized = sized = self._steady_design() if problem.pumps or problem.tanks else None
        standing = restarts.with_shares(sized, ranked.shares(choice))
        evaluator = Evaluator(problem, self._simulator)
        if is_exact and not problem.pumps:
            design = evaluator.solved(replace(standing, raise_m=0 * standing.raise_m))
            if self._simulator.confirms(design):
                self._incumbents.confirm(Incumbent(design, costs(problem, design).total))
        if verified := self._settings.verified:
            self._incumbents.confirm(Incumbent(evaluator.solved(verified), costs(problem, verified).total))
        starts = [start for start in self._settings.starts if start.shares.shape == standing.shares.shape]
        self._runs.extend(restarts.at(start, problem.split) for start in starts)
        self._runs.extend(restarts.at(design) for design in (sized, standing) if design)

    def _steady_design(self) -> Design | None:
        problem, clock = replace(self._problem, period=None, unmodelled=()), self._clock.within(self._budget_s / 4)
        outcome = steady.search(problem, Settings(gap=1.0, seed=self._settings.seed), clock)
        self._is_impossible = outcome.lower_bound == inf and not self._problem.unmodelled
        return outcome.design

    @property
    def _is_proven(self) -> bool:
        """Whether nothing can be done at all, or the cheapest options could save no more than the gap."""
        return self._is_impossible or self._incumbents.cost * (1 - self._settings.gap) <= self._ranked.least_cost < inf

    @property
    def _is_late(self) -> bool:
        """Whether there is only time left to finish a step, confirm its design and bound it."""
        needed = 1.2 * sum(self._longest_s[task] for task in ("advance", "certify")) + self._bound_seconds
        return self._clock.remaining < min(needed, self._budget_s / 3)

    @property
    def _bound_seconds(self) -> float:
        return min(self._budget_s / 20, 2 + self._problem.network.link_count / 500)

    def _keep_busy(self, pool: Pool) -> bool:
        """Give every idle worker a task, and tell whether any is under way."""
        while pool.idle and (task := self._next_task()):
            if task[0] != "advance":
                self._under_way.add(task[0])
            pool.submit("run", *task, tag=(task[0], task[1:]))
        is_over = self._has_converged and not self._under_way
        return pool.busy > 0 and not is_over

    def _next_task(self) -> tuple[Any, ...] | None:
        incumbents, is_ending = self._incumbents, self._has_converged or self._is_late
        if "certify" not in self._under_way and (found := incumbents.next_to_certify(is_ending)):
            return "certify", found, incumbents.cost
        if self._wants_bound(is_ending):
            # The bound gets only part of what is left, so that its answer arrives in time.
            clock = self._clock.within(min(0.6 * self._clock.remaining, _MOST_BOUND_S))
            return "bound", incumbents.best, clock, self._settings.gap, _BOUND_WORK
        if is_ending:
            return None
        if self._wants_proof:
            self._tried_proof = True
            return "refute", self._clock.within(self._budget_s / 4), _PROOF_WORK
        return "advance", self._next_run(), incumbents.to_beat, incumbents.refusals >= _STRICT_AFTER

    def _wants_bound(self, is_ending: bool) -> bool:
        """The final design is bounded, and so is an early one in case that is already good enough.

        Not so where tanks move: other levels can allow a design far cheaper than the bound for these ones.
        """
        best = self._incumbents.best
        if best is None or self._under_way or (self._bounded and self._bounded[0] is best):
            return False
        may_suffice = not self._bounded or self._bounded[1].bound >= best.cost * (1 - self._settings.gap)
        may_suffice &= not (self._problem.period and self._problem.network.tanks)
        return is_ending or (may_suffice and self._stale_runs >= min(self._patience / 2, _BOUND_AFTER))

    @property
    def _wants_proof(self) -> bool:
        is_lost = self._incumbents.to_beat == inf and self._runs_ended >= _PROOF_AFTER
        return is_lost and not self._tried_proof and not self._problem.unmodelled

    def _next_run(self) -> SlpRun | AnnealingRun:
        leader = self._incumbents.leader
        is_due = self._clock.remaining < (1 - _ONE_SIZE_SHARE) * self._budget_s
        if is_due and leader and self._problem.split and not self._is_splitting:
            self._begin_splitting()
        if self._runs:
            return self._runs.popleft()
        if leader is None:
            return self._restarts.blind(self._sized)
        return self._restarts.perturbed(leader, self._is_splitting)

    def _begin_splitting(self) -> None:
        assert self._incumbents.leader
        self._is_splitting, self._stale_runs = True, 0
        self._runs = deque([self._restarts.at(self._incumbents.leader, split=True)])

    def _take(self, task: str, arguments: tuple[Any, ...], result: Any, seconds: float) -> None:
        self._under_way.discard(task)
        self._seconds["bound" if task in ("bound", "refute") else "designs"] += seconds
        self._longest_s[task] = max(seconds, 0.7 * self._longest_s[task])
        if task == "advance":
            self._take_run(result)
        elif task == "certify":
            self._take_verdict(arguments[0], result)
        elif task == "refute":
            self._is_impossible = result
        else:
            self._bounded = arguments[0], result
            if result.bound >= arguments[0].cost * (1 - self._settings.gap):
                self._end_phase()

    def _take_run(self, run: SlpRun | AnnealingRun) -> None:
        if run.best:
            self._incumbents.offer(run.best, is_final=run.done)
        if not run.done:
            if run.split or not self._is_splitting:
                self._runs.appendleft(run)
            return
        self._runs_ended += 1
        self._stale_runs += 1
        if self._stale_runs > self._patience and not self._runs:
            self._end_phase()

    def _end_phase(self) -> None:
        if self._problem.split and self._incumbents.best and not self._is_splitting:
            self._begin_splitting()
        else:
            self._has_converged = True

    def _take_verdict(self, found: Incumbent, design: Design | None) -> None:
        if design is None:
            # Walks keep further from the limits until their designs hold.
            self._restarts.widen_margin()
            self._incumbents.refuse(found)
            return
        self._restarts.narrow_margin()
        cost = costs(self._problem, design).total
        if cost < self._incumbents.cost * (1 - self._settings.gap / 5 - 1e-6):
            self._stale_runs = 0
        self._incumbents.confirm(Incumbent(design, cost), found)

    @property
    def _patience(self) -> float:
        """How many runs in a row may bring nothing: more for more pipes, and for a smaller gap."""
        keenness = sqrt(_USUAL_GAP / max(self._settings.gap, _USUAL_GAP / 25))
        runs = (30 + 2 * min(len(self._ranked.groups), 100)) * (
            keenness if self._incumbents.best else max(keenness, 0.5)
        )
        # Splitting, and moving only lifts and raises, leave far less to explore.
        return runs / 4 if self._is_splitting or not len(self._ranked.groups) else runs

    def _outcome(self) -> Outcome:
        if self._is_impossible and not self._incumbents.best:
            return Outcome(None, inf, phase_seconds=dict(self._seconds))
        designs = self._incumbents.designs(Evaluator(self._problem, self._simulator))
        is_bounded = self._bounded is not None and bool(designs) and self._bounded[0].design is designs[0]
        conditional = self._bounded[1] if self._bounded and is_bounded else None
        return Outcome(
            designs[0] if designs else None,
            self._ranked.least_cost if self._is_proven else None,
            conditional.bound if conditional else None,
            conditional.assumption if conditional else "",
            tuple(designs[1:]),
            self._incumbents.history(self._ranked.least_cost),
            dict(self._seconds),
        )
