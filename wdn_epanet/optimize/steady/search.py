"""The default method: heuristics for designs and branch and bound for the proof, sharing the workers.

Effort is divided by counted work, so with one worker a run that ends before its checkpoint repeats exactly.
"""

import logging
from math import inf

import numpy as np

from wdn_epanet.constraints.registry import with_tolerances
from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.wording import listed
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.stages import Stage, Stages
from wdn_epanet.optimize.effort import ascent_round_s, is_tiny
from wdn_epanet.optimize.incumbents import Incumbent, Incumbents
from wdn_epanet.optimize.outcome import Outcome, RootBox, Scope, Settings
from wdn_epanet.optimize.steady.operator_selection import OperatorSelector
from wdn_epanet.optimize.steady.screening import first_loads
from wdn_epanet.optimize.steady.tasks import Ascend, Begin, Expand, Operator, SteadyTask, Verify, workbenches
from wdn_epanet.optimize.steady.verifying import Verifying
from wdn_epanet.optimize.steady.workbench import TaskReport
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.parallel.pool import LONGEST_WAIT_S, Pool

log = logging.getLogger(__name__)


def search(problem: Problem, settings: Settings, clock: Clock, simulator: Simulator | None = None) -> Outcome:
    """Return the cheapest design found for the problem's loads, and a bound on every design.

    Given a `simulator`, better designs are verified as they come, and EPANET rules on boxes that hold one design.
    The search then ends early if it has nothing verified when most of the time is gone.
    """
    outcome = _SteadySearch(problem, settings, clock, simulator).run()
    if outcome.lower_bound == inf and not (decisions_of(problem).is_discrete and simulator):
        log.info("No design meets the exact limits; searching within the tolerances")
        return _SteadySearch(with_tolerances(problem), settings, clock, simulator).run()
    return outcome


def bound(problem: Problem, cost: float, clock: Clock, gap: float = 0.001, most_work: float = inf) -> float:
    """Return a lower bound on the cost of passing the problem's loads, working until it is within `gap` of `cost`.

    `most_work` is about seconds, but is counted, so that the answer repeats.
    """
    return _SteadySearch(with_tolerances(problem), Settings(gap), clock, None).prove(cost, most_work)


class _SteadySearch:
    def __init__(self, problem: Problem, settings: Settings, clock: Clock, simulator: Simulator | None) -> None:
        self.problem, self.settings, self.clock, self.simulator = problem, settings, clock, simulator
        self.rng = np.random.default_rng(settings.seed)
        self.only_proves, self.most_work = False, inf
        self.incumbents = Incumbents(settings, clock)
        if settings.verified:
            self.incumbents.add(settings.verified, costs(problem, settings.verified).total, is_verified=True)
        self.verifying = Verifying(self.incumbents, has_simulator=simulator is not None)
        self.disputed_cost = inf
        self._is_countable = simulator is not None and decisions_of(problem).is_discrete and is_tiny(problem)
        self.roots: list[RootBox] = []
        self._scope: Scope | None = None
        self.stages = Stages(first_loads(problem), problem.network.link_count, problem.least_cost)
        self.selector = self._new_selector([start.shares for start in settings.starts])
        self._stage_of: dict[SteadyTask, Stage] = {}
        self.seconds = {"designs": 0.0, "bound": 0.0}
        self.tasks = self.boxes = 0
        self.design_work = self.proof_work = self.work_at_best = 0.0
        self._deadline_s = self._proof_deadline_s = max(tuning.TASK_SHARE * clock.remaining, tuning.LEAST_DEADLINE_S)
        self._checkpoint = Clock(inf if self._is_countable else tuning.CHECK_AFTER * clock.remaining)

    def _new_selector(self, starts: list[Floats]) -> OperatorSelector:
        return OperatorSelector(self.problem, len(self.stages.loads), self.rng, starts)

    @property
    def _proven(self) -> float:
        return min(self.stages.proven, self.disputed_cost)

    @property
    def _bound(self) -> float:
        """As progress shows it."""
        return min(self._proven, self.incumbents.cost)

    @property
    def _cutoff(self) -> float:
        return self.verifying.least_claimed * (1 - self.settings.sought_gap)

    @property
    def _is_narrow(self) -> bool:
        return self.stages.proven > (1 - tuning.NARROW_GAP) * self.verifying.least_claimed

    @property
    def _is_done(self) -> bool:
        if self.stages.proven >= self._cutoff or self.proof_work >= self.most_work:
            return True
        is_stale = self.design_work > 3 * self.work_at_best + tuning.LEAST_PATIENCE
        if not self.settings.proves:
            return is_stale
        # What the relaxation cannot see, such as the shortest segment, can leave a small gap that no box closes.
        gives_up = (is_stale and self._is_narrow) or self.only_proves
        return gives_up and self.stages.current(self._cutoff).is_spent(self._cutoff)

    def _needs_repair(self) -> bool:
        """With nothing verified at the checkpoint, what time is left goes to a repair or to another search."""
        is_lost = self._checkpoint.expired and self.verifying.to_beat == inf and self.simulator is not None
        if is_lost:
            log.info("EPANET has verified no design of the steady search, which ends to leave time for a repair")
        return is_lost

    def prove(self, cost: float, most_work: float) -> float:
        """Work on the bound alone, against a design that is known."""
        self.only_proves, self.incumbents.cost, self.most_work = True, cost, most_work
        self.run()
        return self._proven

    def run(self) -> Outcome:
        with Pool(self.settings.workers, workbenches, self.problem, self.clock, self.simulator) as pool:
            self.incumbents.report(self._bound)
            if not self.only_proves:
                self._submit(pool, None, Begin(self.settings.starts))
            while not (self._is_done or self.clock.expired or self._needs_repair()):
                while pool.idle and self._submit_next(pool):
                    pass
                self._collect(pool, LONGEST_WAIT_S)
            # Tasks stop by the same clock, and may hold a better design.
            grace = Clock(0 if self._is_done else tuning.GRACE_S)
            while pool.busy and not grace.expired:
                self._collect(pool, grace.remaining)
        log.info("The steady search ends after %d boxes, at a bound of %.8g", self.boxes, self._bound)
        proof = {"boxes": self.boxes, "roots": tuple(self.roots), "disputed_cost": self.disputed_cost}
        ending = {"refused": self.verifying.close(), "is_cut_short": self.clock.expired, "phase_seconds": self.seconds}
        return self.incumbents.outcome(self._bound, lower_bound=self._proven, scope=self._scope, **proof | ending)

    def _submit_next(self, pool: Pool) -> bool:
        stage = self.stages.current(self._cutoff)
        work, is_late = self.design_work + self.proof_work, self.clock.remaining < self._deadline_s
        if verify := self.verifying.next_operator(work, is_late=is_late):
            self._submit(pool, None, verify)
        elif (rising := self.stages.to_ascend(self._cutoff)) and self._is_ascents_turn(rising):
            rising.is_ascending = True
            self._submit(pool, rising, Ascend(rising.ascent))
        elif stage.tree and stage.may_branch(self._cutoff) and self._is_proofs_turn(1):
            count = min(tuning.NODES_A_TASK, 1 + len(stage.tree) // (2 * self.settings.workers))
            self._submit(pool, stage, Expand(stage.tree.lend(count, self._cutoff)))
        elif self.only_proves or (pool.busy and self.selector.waits_for_a_start):
            return False
        else:
            self._submit(pool, None, self.selector.next_operator(self.verifying.to_beat))
        return True

    def _is_ascents_turn(self, stage: Stage) -> bool:
        """A round cannot be cut short, so none begins that would outlast the time."""
        fits = self.only_proves or self.clock.remaining > ascent_round_s(stage.arcs)
        return fits and self._is_proofs_turn(tuning.ASCENTS_WAIT)

    def _is_proofs_turn(self, wait: float) -> bool:
        """The proof gets more of the work when it may close, or when the designs have stalled.

        It begins when the designs have had the share `wait` of their head start.
        """
        if self.only_proves:
            return True
        if not self.settings.proves:
            return False
        if self.problem.network.link_count <= tuning.FEW_LINKS and self.incumbents.best:
            when_stale = tuning.COUNTABLE_PROOF_SHARE * (self.design_work - 1.5 * self.work_at_best - 0.1)
            if self.proof_work <= max(tuning.FEW_LINKS_PROOF_SHARE * self.design_work, when_stale):
                return True
        if self.design_work < wait * min(self.selector.head_start, 30):
            return False
        if self._is_countable:
            return self.proof_work <= tuning.COUNTABLE_PROOF_SHARE * (self.design_work + 0.1)
        is_stale = self.design_work > 2 * self.work_at_best + 0.3 + self.selector.head_start * 10
        is_near = self.stages.proven > (1 - tuning.NARROW_GAP * (1 + is_stale)) * self.verifying.least_claimed
        return self.proof_work <= (8 if is_near else 1) * (1 if is_stale else 0.3) * self.design_work

    def _submit(self, pool: Pool, stage: Stage | None, operator: Operator) -> None:
        self.tasks += 1
        loads, seed = (stage or self.stages).loads, (self.settings.seed, self.tasks)
        to_beat, seconds = self.verifying.to_beat, self._deadline_s
        if stage:
            to_beat, seconds = self.verifying.least_claimed, inf if self.only_proves else self._proof_deadline_s
        task = SteadyTask(operator, loads, to_beat, self.settings.sought_gap, seed, seconds)
        if stage:
            self._stage_of[task] = stage
        pool.submit(task)

    def _collect(self, pool: Pool, timeout: float) -> None:
        if done := pool.next(timeout):
            self._take(*done)
            stage, operator, report = self._stage_of.pop(done.task, None), done.task.operator, done.result
            if stage and isinstance(operator, Ascend):
                self.stages.ascended(stage, report.ascent, report.nodes[0])
            elif stage:
                self.stages.settle(stage, operator.nodes, report.nodes, self._cutoff)
        self.incumbents.report(self._bound)

    def _take(self, task: SteadyTask, report: TaskReport, seconds: float) -> None:
        kind, loads = type(task.operator), task.loads
        log.debug("%s took %.3f s in %d loads; bound %.8g", kind.__name__, seconds, len(loads), self._bound)
        self.seconds["bound" if kind in (Ascend, Expand) else "designs"] += seconds
        self.boxes += report.boxes
        self.roots += filter(None, [report.root])
        self.disputed_cost = min(self.disputed_cost, report.disputed_cost)
        if seconds > tuning.LEAST_DEADLINE_S + tuning.MOST_UNDERCOUNT * report.work or seconds >= task.seconds:
            report.work = max(report.work, seconds)
        if isinstance(task.operator, Verify):
            self.verifying.settle(task.operator.found, report)
            return
        if kind in (Ascend, Expand):
            self.proof_work += report.work
            self._scope = Scope(0, 0, loads)
            if kind is Expand and seconds >= task.seconds:  # its box begins again, when the designs have had their turn
                self._proof_deadline_s *= tuning.LONGER_FOR_A_BOX
        else:
            self.design_work += report.work
        if report.design is not None:
            if report.cost < self.verifying.least_claimed * (1 - tuning.WORTH_DELAYING):
                self.work_at_best = self.design_work
            self.verifying.offer(Incumbent(report.design, report.cost))
        self.stages.note_design(loads, report.partial_cost)
        if loads != self.stages.loads:
            return
        if self.selector.learn(kind, report) > tuning.WORTH_DELAYING or report.failing:
            self.work_at_best = self.design_work
        if report.failing:
            added = report.failing[: 1 + len(loads) // 3]
            log.info("Taking up the loads %s", listed([self.problem.loads[load].name for load in added]))
            self.stages.add_loads(added)
            leaders = self.selector.mixed.starts[:1] + self.selector.whole.starts[:1]
            self.selector = self._new_selector([one.shares for one in leaders])
