"""The search for problems where only EPANET can say what a design does: local searches, shared among the workers.

The clock decides when splitting begins, and when to stop for the last verification. With one worker, a
search that converges before either repeats exactly.
"""

import logging
from collections import defaultdict
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import moves_equipment, period_step_work, verification_s
from wdn_epanet.optimize.incumbents import Incumbent, Incumbents
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.pending import Pending
from wdn_epanet.optimize.period.annealing import AnnealingRun
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.proof import PeriodProof
from wdn_epanet.optimize.period.restarts import Restarts
from wdn_epanet.optimize.period.run_selection import RunSelector
from wdn_epanet.optimize.period.screening import LocalSearch, period_evaluator
from wdn_epanet.optimize.period.steady_parts import at_critical_steps, steady_part, sure_loads
from wdn_epanet.optimize.period.tasks import Advance, Certify, PeriodTask, PeriodWorker, PlanProof, Prove, Refute
from wdn_epanet.optimize.steady import search as steady
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.parallel.pool import LONGEST_WAIT_S, Pool

log = logging.getLogger(__name__)
_LEFT_OUT = "The lower bound is only the cost of the cheapest options, as the model has {what}."
_NO_ASSUMPTION = "None: it is the proven lower bound."


def search(problem: Problem, simulator: Simulator, settings: Settings, clock: Clock) -> Outcome:
    """Return the cheapest design found that passes in EPANET, and a bound on every design."""
    return _PeriodSearch(problem, simulator, settings, clock).run()


class _PeriodSearch:
    def __init__(self, problem: Problem, simulator: Simulator, settings: Settings, clock: Clock) -> None:
        self._problem, self._simulator, self._settings, self._clock = problem, simulator, settings, clock
        self._budget_s, self._evaluator = clock.remaining, period_evaluator(problem, simulator, clock)
        self._ranked = RankedOptions(problem)
        self._restarts = Restarts(self._ranked, settings.seed)
        self._incumbents = Incumbents(settings, clock)
        self._pending = Pending(self._incumbents)
        self._runs = RunSelector(self._ranked, self._restarts, self._pending, settings.gap)
        self._under_way: set[type] = set()  # of the tasks that run one at a time
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._longest_s: defaultdict[type, float] = defaultdict(float)
        self._proof = PeriodProof(problem)
        self._certifying_work = self._steps_work = 0.0
        self._has_converged = self._tried_refuting = self._is_impossible = False

    def run(self) -> Outcome:
        self._open()
        if not (self._is_proven or self._clock.expired):
            with Pool(self._settings.workers, PeriodWorker, self._problem, self._simulator, self._clock) as pool:
                while not self._clock.expired and not self._is_proven and self._keep_busy(pool):
                    if done := pool.next(LONGEST_WAIT_S):
                        self._take(*done)
                    self._incumbents.report(self._bound)
        return self._outcome()

    def _open(self) -> None:
        """Offer the model as it stands, and plan the first runs."""
        problem, ranked, restarts = self._problem, self._ranked, self._restarts
        choice, is_exact = ranked.as_it_stands(self._simulator)
        sized = (
            self._steady_design()
            if problem.most_lift_m.any() or (problem.tanks and not moves_equipment(problem))
            else None
        )
        standing = restarts.with_shares(sized, ranked.shares(choice))
        if moves_equipment(problem) and not sized:
            standing = standing.changed(**decisions_of(problem).standing(self._simulator.original()))
        if verified := self._settings.verified:
            self._incumbents.add(verified, costs(problem, verified).total, is_verified=True)
            self._incumbents.report(problem.least_cost)
        if (
            is_exact
            and not (problem.pumps or moves_equipment(problem) or problem.energy)
            and ranked.price(choice) < self._incumbents.cost
        ):
            design = self._evaluator.solved(standing.changed(raise_m=0 * standing.raise_m))
            if self._simulator.confirms(design):
                self._incumbents.add(design, costs(problem, design).total, is_verified=True)
        starts = [start for start in self._settings.starts if start.shares.shape == standing.shares.shape]
        self._runs.waiting.extend(restarts.at(design) for design in [sized or self._steady_start()] if design)
        self._runs.waiting.extend(restarts.at(start, problem.split) for start in starts)
        self._runs.waiting.append(restarts.at(standing))
        self._runs.start = restarts.first_plant(standing) if moves_equipment(problem) else sized
        if moves_equipment(problem) and len(ranked.groups) > tuning.SMALL and not verified:
            self._runs.waiting.pop()  # it would widen every pipe for what only another plant can mend

    def _steady_start(self) -> Design | None:
        """The steady search is far quicker on many fires or many pipes, and may leave the period little to repair."""
        problem, best = self._problem, self._incumbents.best
        is_large = len(self._ranked.groups) > tuning.SMALL
        if self._is_proven or moves_equipment(problem) or not problem.period or not (is_large or problem.stated_loads):
            return None
        part = at_critical_steps(problem, self._simulator, best.design) if best else steady_part(problem, problem.loads)
        settings = Settings(self._settings.gap, self._settings.workers, self._settings.seed, proves=False)
        seconds = max(tuning.STEADY_START_S[best is None], tuning.STEADY_START_S_A_LINK * problem.network.link_count)
        share = np.interp(problem.network.link_count, *tuning.MOST_STEADY_SHARE)
        clock = self._clock.within(min(seconds, share * self._budget_s))
        return steady.search(replace(part, split=False), settings, clock).design

    def _steady_design(self) -> Design | None:
        problem, clock = steady_part(self._problem, self._problem.loads), self._clock.within(self._budget_s / 4)
        outcome = steady.search(problem, Settings(gap=1.0, seed=self._settings.seed), clock)
        self._is_impossible = outcome.lower_bound == inf and len(sure_loads(self._problem)) == len(problem.loads)
        return outcome.design and outcome.design.with_arrays(**decisions_of(self._problem).ample)

    @property
    def _proven(self) -> float:
        return inf if self._is_impossible else self._proof.proven

    @property
    def _bound(self) -> float:
        """As progress shows it."""
        return min(self._proven, self._incumbents.cost)

    @property
    def _cutoff(self) -> float:
        return self._incumbents.cost * (1 - self._settings.sought_gap)

    @property
    def _is_proven(self) -> bool:
        """Whether nothing can be done at all, or no design could save more than the gap."""
        return self._bound >= self._cutoff

    @property
    def _is_late(self) -> bool:
        """Whether there is only time left to finish a step and confirm its design."""
        needed = 1.2 * sum(self._longest_s[task] for task in (Advance, Certify)) + tuning.GRACE_S
        return self._clock.remaining < min(needed, self._budget_s / 3)

    def _keep_busy(self, pool: Pool) -> bool:
        """Give every idle worker a task, and tell whether any is under way."""
        while pool.idle and (task := self._next_task()):
            if not isinstance(task, Advance):
                self._under_way.add(type(task))
            pool.submit(task)
        is_over = self._has_converged and not self._under_way
        return pool.busy > 0 and not is_over

    def _next_task(self) -> PeriodTask | None:
        pending, best, is_ending = self._pending, self._incumbents.best, self._has_converged or self._is_late
        has_room = not best or self._certifying_work <= tuning.CERTIFYING_SHARE * self._steps_work
        if Certify not in self._under_way and (has_room or is_ending) and (found := pending.cheapest):
            self._certifying_work += verification_s(self._problem)
            return Certify(found, self._incumbents.cost)
        if self._is_proofs_turn(is_ending) and (
            task := self._proof.next_task(best and best.design, self._cutoff, self._clock.remaining)
        ):
            return task
        if is_ending:
            return None
        if self._wants_refuting:
            self._tried_refuting = True
            return Refute(self._clock.within(self._budget_s / 4))
        is_due = self._clock.remaining < (1 - tuning.ONE_SIZE_SHARE) * self._budget_s
        if is_due and pending.leader and self._problem.split and not self._runs.is_splitting:
            self._runs.begin_splitting()
        return Advance(self._runs.next_run(self._clock.remaining), pending.to_beat, pending.refusals)

    def _is_proofs_turn(self, is_ending: bool) -> bool:
        """The proof waits for a design, which tells it the loads that bind, or for the search to have failed."""
        if not (self._settings.proves and self._proof.is_gaining(self._cutoff)) or self._under_way & {PlanProof, Prove}:
            return False
        if is_ending:  # a lone worker is kept for the last design
            return not (self._is_late and self._settings.workers == 1)
        # Where a simulation is far quicker than its counted work, the seconds decide.
        has_time = self._seconds["bound"] <= tuning.LEAST_SEARCH_S + tuning.PROOF_SHARE * self._seconds["designs"]
        may_begin = self._incumbents.best or self._tried_refuting
        return bool(may_begin) and has_time and self._proof.work <= tuning.PROOF_SHARE * self._steps_work

    @property
    def _wants_refuting(self) -> bool:
        is_lost = self._pending.to_beat == inf and self._runs.ended >= tuning.REFUTE_AFTER
        return is_lost and not self._tried_refuting and bool(sure_loads(self._problem))

    def _take(self, task: PeriodTask, result: Any, seconds: float) -> None:
        kind = type(task)
        log.debug("%s took %.3f s, after %d local searches", kind.__name__, seconds, self._runs.ended)
        self._under_way.discard(kind)
        self._seconds["designs" if kind in (Advance, Certify) else "bound"] += seconds
        self._longest_s[kind] = max(seconds, 0.7 * self._longest_s[kind])
        match task:
            case Advance():
                self._take_run(result, seconds)
            case Certify():
                self._take_verdict(task.found, result)
            case Refute():
                self._is_impossible = result
            case PlanProof():
                self._proof.plan(result)
            case Prove():
                self._proof.take(task, result)
                if result.found:
                    self._pending.offer(result.found)

    def _take_run(self, run: LocalSearch, seconds: float) -> None:
        share = tuning.ANNEALING_WORK if isinstance(run, AnnealingRun) else 1
        self._steps_work += run.last_steps * period_step_work(self._problem) * share
        self._runs.take(run, seconds)
        if run.done and self._runs.is_spent:
            self._end_phase()

    def _end_phase(self) -> None:
        if self._problem.split and self._incumbents.best and not self._runs.is_splitting:
            self._runs.begin_splitting()
        else:
            self._has_converged = True

    def _take_verdict(self, found: Incumbent, design: Design | None) -> None:
        verified = Incumbent(design, costs(self._problem, design).total) if design else None
        if verified is None:
            log.info("A design of %s was not verified, so searches keep further from the limits", amount(found.cost))
            self._restarts.widen_margin()
        else:
            self._restarts.narrow_margin()
        self._pending.settle(found, verified)

    def _outcome(self) -> Outcome:
        incumbents, leader, proof = self._incumbents, self._pending.leader, self._proof
        log.info("The search over the period ends after %d boxes, at a bound of %.8g", proof.boxes, self._bound)
        claims = dict[str, Any](lower_bound=self._proven, phase_seconds=dict(self._seconds), boxes=proof.boxes)
        claims["scope"] = proof.last_scope
        if self._bound == inf:
            return Outcome(None, **claims)
        claims |= {"conditional_bound": self._bound, "assumption": _NO_ASSUMPTION, "disputed_cost": proof.disputed_cost}
        if leader and leader.cost < incumbents.cost * (1 - tuning.WORTH_A_RISK):  # the search was cut short
            incumbents.add(self._evaluator.solved(leader.design), leader.cost)
        if proof.is_left_out:
            claims["notes"] = (_LEFT_OUT.format(what=" and ".join(self._problem.unmodelled)),)
        claims["is_cut_short"] = not (self._has_converged or self._is_proven)
        if claims["is_cut_short"] and not self._runs.ended:
            claims["fallback"] = "the time ran out before one local search over the period had ended"
        return incumbents.outcome(self._bound, **claims)
