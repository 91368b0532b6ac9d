"""Which local search goes on next, and when they have all stopped paying."""

import logging
from collections import deque
from math import inf, sqrt

import numpy as np

from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import moves_equipment, period_step_work
from wdn_epanet.optimize.incumbents import Incumbent
from wdn_epanet.optimize.pending import Pending
from wdn_epanet.optimize.period.annealing import CoolingRun, hangs_on_last_levels
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.restarts import Restarts
from wdn_epanet.optimize.period.screening import LocalSearch
from wdn_epanet.optimize.period.sequential_lp import SlpRun

log = logging.getLogger(__name__)


class RunSelector:
    """`waiting` holds the runs that are planned or under way. `start` is where they begin while nothing has passed."""

    def __init__(self, ranked: RankedOptions, restarts: Restarts, pending: Pending, gap: float) -> None:
        self._problem, self._restarts, self._pending, self._gap = ranked.problem, restarts, pending, gap
        self._hangs_on_last_levels = hangs_on_last_levels(ranked)
        self._groups, self._pipes = len(ranked.groups), int(ranked.problem.network.is_pipe[ranked.groups].sum())
        self.waiting: deque[LocalSearch] = deque()
        self.start: Design | None = None
        self.ended, self.stale, self.is_splitting = 0, 0.0, False
        self._near_miss: Incumbent | None = None
        self._least_breach_m = inf
        self._cooling_steps, self._cooling_s, self._other_s = 1, period_step_work(self._problem) / 3, 0.0

    def next_run(self, seconds_left: float) -> LocalSearch:
        leader, restarts = self._pending.leader, self._restarts
        if self.waiting:
            return self.waiting.popleft()
        best = leader or self._near_miss
        if self._is_coolings_turn() and (design := best.design if best else self.start):
            seconds = tuning.COOLING_SHARE * seconds_left * (1 - self._pipes_share) ** 2
            return restarts.cooling(design, seconds * self._cooling_steps / self._cooling_s)
        if self._near_miss and self._near_miss.cost < self._pending.to_beat and self.ended % 3:
            return restarts.perturbed(self._near_miss.design, self.is_splitting)
        if leader:
            return restarts.perturbed(leader.design, self.is_splitting)
        if moves_equipment(self._problem) and self.start and self.ended % 3:
            return restarts.perturbed(self.start, False)
        return restarts.unguided(self.start)

    def _is_coolings_turn(self) -> bool:
        """Annealing alone can move the plant. It is also the surer way where EPANET's verdict hangs on chance."""
        is_surer = self._hangs_on_last_levels or (self._near_miss and 0 < self._groups <= tuning.SMALL)
        is_surer = is_surer and not self.is_splitting
        is_due = self._other_s >= self._pipes_share * (self._other_s + self._cooling_s)
        return is_due and bool(moves_equipment(self._problem) or (is_surer and tuning.RESTART_ODDS["anneal"]))

    @property
    def _pipes_share(self) -> float:
        """The share of the time for sequential LP, where there are runs that cool."""
        if self.is_splitting:
            return tuning.SPLITTING_SHARE
        usual = float(np.interp(self._pipes, *tuning.PIPES_SHARE))
        return usual if moves_equipment(self._problem) else min(usual, tuning.LEAST_PIPES_SHARE)

    def begin_splitting(self) -> None:
        assert self._pending.leader
        log.info("Going on with split pipes")
        self.is_splitting, self.stale = True, 0
        self.waiting = deque([self._restarts.at(self._pending.leader.design, split=True)])

    def take(self, run: LocalSearch, seconds: float) -> None:
        """Take back a run that a worker has advanced, and offer its best design."""
        if isinstance(run, CoolingRun):
            self._cooling_steps, self._cooling_s = self._cooling_steps + run.last_steps, self._cooling_s + seconds
        else:
            self._other_s += seconds
        self._near_miss = min(filter(None, (self._near_miss, run.near_miss)), key=lambda it: it.cost, default=None)
        if moves_equipment(self._problem) and run.nearest and run.nearest[0] < self._least_breach_m:
            self._least_breach_m, self.start = run.nearest
        if run.best:
            if run.best.cost < self._pending.to_beat * (1 - self._gap / 5 - 1e-6):
                self.stale = 0
            self._pending.offer(run.best)
        if run.done:
            self._end(run)
        elif not self.is_splitting or isinstance(run, CoolingRun) or (isinstance(run, SlpRun) and run.settings.split):
            self.waiting.appendleft(run)

    def _end(self, run: LocalSearch) -> None:
        log.debug("%s ended at a cost of %.8g", type(run).__name__, run.best_cost)
        self.ended += 1
        if isinstance(run, CoolingRun):
            self.stale += self._usual_patience / tuning.FRUITLESS_COOLINGS
            if self._pipes_share and run.breach_m:
                self.waiting.append(self._restarts.at(run.design, self.is_splitting))
        elif not moves_equipment(self._problem):
            self.stale += 1

    @property
    def is_spent(self) -> bool:
        return self.stale > self.patience and (moves_equipment(self._problem) or not self.waiting)

    @property
    def patience(self) -> float:
        """How many runs in a row may bring nothing: more for more pipes, and for a smaller gap."""
        keenness = sqrt(tuning.USUAL_GAP / max(self._gap, tuning.USUAL_GAP / 25))
        if (
            self._near_miss or self._hangs_on_last_levels
        ):  # local optima then lie a fifth apart, whatever gap is asked for
            keenness = max(keenness, 1.0)
        runs = self._usual_patience * (keenness if self._pending.leader else max(keenness, 0.5))
        # Splitting, and moving only lifts and raises, leave far less to explore.
        return runs / 4 if self.is_splitting or not (self._groups or moves_equipment(self._problem)) else runs

    @property
    def _usual_patience(self) -> int:
        return 30 + 2 * min(self._groups, 100)
