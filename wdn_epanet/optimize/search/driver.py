"""The search, for steady loads and periods alike.

Whenever a worker is idle, it gets the first of these that has a job: an opening operator, the verification, an urgent
operator, the proof, and the operator whose turn it is. The search ends when the incumbent is proven, when the time is
up, or when neither the designs nor the proof can gain. The leader is then finished and verified, and the closing
operators have the last word.
"""

import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from math import inf

from wdn_epanet.optimize.incumbents import rank_of
from wdn_epanet.optimize.outcome import Outcome, Progress, Settings
from wdn_epanet.optimize.search.jobs import Report, SearchContext, SearchTask, Worker
from wdn_epanet.optimize.search.operator import Operator, Phase, Sender
from wdn_epanet.optimize.search.proof import Prove
from wdn_epanet.optimize.search.selector import Selector
from wdn_epanet.optimize.search.state import SearchState
from wdn_epanet.optimize.search.statistics import Statistics
from wdn_epanet.optimize.search.verification import Verify
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.parallel.pool import LONGEST_WAIT_S, Pool

log = logging.getLogger(__name__)
_MANY_PLACINGS = "new valves are proven only in a tree of pipes, or where there are few ways to place them"
_NO_ASSUMPTION = "None: it is the proven lower bound."


def drive(
    context: SearchContext,
    operators: Iterable[type[Operator]],
    settings: Settings,
    clock: Clock,
    verify: type[Verify] = Verify,
) -> Outcome:
    """Return the best design that these operators find and EPANET verifies, and a bound on every design."""
    return _Driver(context, operators, settings, clock, verify).run()


class _Driver:
    def __init__(
        self,
        context: SearchContext,
        kinds: Iterable[type[Operator]],
        settings: Settings,
        clock: Clock,
        verify: type[Verify],
    ) -> None:
        self._context = context
        self._clock = clock
        self._state = state = SearchState(context, settings, clock.within(inf))
        wanted = [kind for kind in kinds if kind.__name__ not in context.parameters.left_out]
        operators = [kind(state) for kind in wanted if kind.supports(context)]
        self._operators = operators
        by_phase = {phase: [operator for operator in operators if operator.phase is phase] for phase in Phase}
        self._opening = deque(by_phase[Phase.OPENING])
        self._selector = Selector(by_phase[Phase.IMPROVING], context.parameters)
        self._finishing = by_phase[Phase.FINISHING]
        self._closing = by_phase[Phase.CLOSING]
        self._verify = verify(state)
        self._prove = Prove(state)
        self._statistics = Statistics()
        self._senders: dict[int, Sender] = {}  # by the id of a task that is running
        self._leads: list[Progress] = []
        self._tasks = 0
        self._is_closing = False
        self._finder: Operator | None = None  # of the cheapest design

    def run(self) -> Outcome:
        state = self._state
        self._keep_time()
        self._report_progress()
        with Pool(state.settings.workers, Worker, self._context, self._clock) as pool:
            self._improve(pool)
        is_cut_short = state.clock.expired and not state.is_proven
        if state.is_over_budget:
            starts = tuple(each.design for each in (state.leader, state.affordable) if each)
            return replace(self._outcome(is_cut_short=is_cut_short), design=None, starts=starts)
        self._is_closing = True
        state.clock.restart(inf)
        with Pool(1, Worker, self._context, self._clock) as pool:
            self._close(pool)
        level = logging.INFO if self._context.simulator else logging.DEBUG  # one without is part of another's job
        log.log(level, "The search ends after %d boxes, at a bound of %.8g", self._prove.boxes, self._shown_bound)
        self._statistics.log(level)
        return self._outcome(is_cut_short=is_cut_short)

    def _improve(self, pool: Pool) -> None:
        state = self._state
        while not (state.is_proven or state.clock.expired):
            while pool.idle and (sender := self._next_sender()):
                self._submit(pool, sender)
            if not pool.busy or state.gives_up:
                return
            self._collect(pool, LONGEST_WAIT_S)
        since_end = Clock()
        while pool.busy and not state.is_proven:
            if since_end.elapsed > max(sender.overrun_s() for sender in self._senders.values()):
                return
            self._collect(pool, LONGEST_WAIT_S)

    def _next_sender(self) -> Sender | None:
        state = self._state
        if opener := self._next_opener():
            return opener
        if self._verify.is_due(state.design_work + self._prove.work):
            return self._verify
        if urgent := self._selector.urgent():
            return urgent
        if self._prove.is_due():
            return self._prove
        if not state.has_converged and (operator := self._selector.next_in_turn()):
            return operator
        return next((sender for sender in (self._verify, self._prove) if sender.has_work), None)

    def _next_opener(self) -> Operator | None:
        if any(isinstance(sender, Operator) and sender.phase is Phase.OPENING for sender in self._senders.values()):
            return None
        while self._opening:
            if (opener := self._opening.popleft()).need():
                return opener
        self._state.is_opening = False
        return None

    def _close(self, pool: Pool) -> None:
        """This runs in the calling process, whose verifier then need not run the last design again."""
        state = self._state
        self._verify.abandon()
        self._senders.clear()
        while not state.leader and (opener := self._next_opener()):  # however short the time, a plain design is tried
            self._run_now(pool, opener)
        self._finish(pool)
        while state.waiting:
            self._run_now(pool, self._verify)
            if self._clock.expired and state.incumbent.best:
                break
            self._finish(pool)
        for operator in self._closing:
            if state.incumbent.best and operator.need():
                self._run_now(pool, operator)

    def _finish(self, pool: Pool) -> None:
        for operator in self._finishing:
            if self._state.leader and operator.need():
                self._run_now(pool, operator)

    def _run_now(self, pool: Pool, sender: Sender) -> None:
        self._submit(pool, sender)
        self._collect(pool, inf)

    def _keep_time(self) -> None:
        """Keep time back for the last verification and for the operators that ask, but never more than half."""
        if self._context.simulator and not (self._is_closing or self._state.clock.expired):
            kept_s = self._state.verification_s + sum(operator.kept_s() for operator in self._operators)
            self._state.clock.restart(self._clock.remaining - min(kept_s, self._state.allowed_s / 2))

    def _submit(self, pool: Pool, sender: Sender) -> None:
        state = self._state
        self._tasks += 1
        task = SearchTask(sender.job(), (state.settings.seed, self._tasks), sender.deadline_s(), state.clock)
        self._senders[id(task)] = sender
        pool.submit(task)

    def _collect(self, pool: Pool, timeout_s: float) -> None:
        if done := pool.next(timeout_s):
            self._take(*done)
        self._report_progress()

    def _take(self, task: SearchTask, report: Report, seconds: float) -> None:
        state = self._state
        sender = self._senders.pop(id(task))
        if self._is_undercounted(task, report, seconds):
            report.work = max(report.work, seconds)
        if isinstance(sender, Operator) and sender.phase is Phase.IMPROVING:
            state.design_work += report.work
        lack, to_beat = rank_of(state.leader)
        gain = state.take(report)
        saved = to_beat - state.to_beat if state.to_beat < to_beat else 0.0
        if rank_of(state.leader)[0] < lack or (saved and not lack):
            self._leads.append(Progress(state.clock.elapsed, state.to_beat, self._shown_bound))
        sender.take(task.job, report)
        if report.findings:
            self._prove.note(report.findings)
        if isinstance(sender, Operator):
            self._selector.learn(sender, report.work, gain)
        if saved and sender not in self._finishing:
            self._finder = sender if isinstance(sender, Operator) else None
        if sender is self._verify and report.verified and not state.settings.loads_s:
            state.verification_s = seconds
        if saved or sender is self._verify:
            self._keep_time()
        self._statistics.add(sender.name, seconds, report.work, saved)
        log.debug("%s took %.3f s; the bound is %.8g", sender.name, seconds, state.proven)

    def _is_undercounted(self, task: SearchTask, report: Report, seconds: float) -> bool:
        parameters = self._context.parameters
        return seconds >= min(task.deadline_s, parameters.least_deadline_s + parameters.most_undercount * report.work)

    @property
    def _shown_bound(self) -> float:
        return min(self._state.lower_bound, self._state.incumbent.cost)

    def _report_progress(self) -> None:
        self._state.incumbent.report(self._shown_bound)

    def _outcome(self, *, is_cut_short: bool) -> Outcome:
        state = self._state
        problem = self._context.problem
        proof = self._prove
        seconds = {name: tally.seconds for name, tally in self._statistics.tallies.items()}
        bound_s = seconds.pop(proof.name, 0.0)
        is_conditional = problem.needs_simulation and self._shown_bound < inf
        is_own_relaxation = (self._context.steady is None) == problem.needs_simulation
        return state.incumbent.outcome(
            self._shown_bound,
            lower_bound=state.lower_bound,
            conditional_bound=self._shown_bound if is_conditional else None,
            assumption=_NO_ASSUMPTION if is_conditional else "",
            phase_seconds={"designs": sum(seconds.values()), "bound": bound_s},
            leads=tuple(self._leads),
            boxes=proof.boxes,
            tallies=dict(self._statistics.tallies),
            roots=tuple(proof.roots),
            scope=proof.scope if is_own_relaxation else None,
            disputed_cost=state.disputed_cost,
            notes=self._notes(),
            refused=state.cheapest_refused.design if state.cheapest_refused else None,
            is_cut_short=is_cut_short,
            is_trimmed=state.is_trimmed,
            fallback=self._finder.caveat() if self._finder and is_cut_short else "",
        )

    def _notes(self) -> tuple[str, ...]:
        problem = self._context.problem
        if not self._prove.is_left_out or self._state.proven > problem.least_cost:
            return ()
        reason = f"the model has {' and '.join(problem.unmodelled)}" if problem.unmodelled else _MANY_PLACINGS
        return (f"The lower bound is only the cost of the cheapest options, as {reason}.",)
