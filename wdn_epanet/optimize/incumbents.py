"""The best design that a search has found, and the record of its progress."""

import logging
from math import inf
from typing import Any, NamedTuple

from wdn_epanet.model.design import Design
from wdn_epanet.model.served import ServedCases
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize.outcome import Outcome, Progress, Settings
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)


class Candidate(NamedTuple):
    design: Design
    cost: float
    lack: float = 0.0  # of service, which only a search within a budget allows. It counts before the cost
    served: ServedCases | None = None  # from its files, once such a search has verified it


def cheapest(*candidates: Candidate | None) -> Candidate | None:
    return min(filter(None, candidates), key=rank_of, default=None)


def cost_of(candidate: Candidate | None) -> float:
    return candidate.cost if candidate else inf


def rank_of(candidate: Candidate | None) -> tuple[float, float]:
    """Lower is better."""
    return (candidate.lack, candidate.cost) if candidate else (inf, inf)


class Incumbent:
    def __init__(self, settings: Settings, clock: Clock, *, is_verified: bool = False, is_quiet: bool = False) -> None:
        """It `is_quiet` in a search that is one job of another, whose designs may be of no use."""
        self._level = logging.DEBUG if is_quiet else logging.INFO
        self._noun = "verified design" if is_verified else "design"
        self._on_progress = settings.on_progress
        self._clock = clock
        self._history: list[Progress] = []
        self.best: Candidate | None = None

    @property
    def cost(self) -> float:
        return cost_of(self.best)

    def offer(self, candidate: Candidate) -> None:
        """Keep a design if it is the best yet."""
        if rank_of(candidate) < rank_of(self.best):
            serves = f", and gives {1 - candidate.lack:.1%} of the service" if candidate.lack else ""
            log.log(
                self._level, "%.1f s: a %s costs %s%s", self._clock.elapsed, self._noun, amount(candidate.cost), serves
            )
            self.best = candidate

    def report(self, bound: float) -> None:
        now = Progress(self._clock.elapsed, self.cost, bound)
        if self._is_news(now):
            self._history.append(now)
        if self._on_progress:
            self._on_progress(now)

    def _is_news(self, now: Progress) -> bool:
        """A bound rises thousands of times, so its points are thinned out as time goes on."""
        if not self._history:
            return True
        last = self._history[-1]
        return now.cost < last.cost or (now.bound != last.bound and now.seconds > 1.02 * last.seconds)

    def outcome(self, bound: float, **claims: Any) -> Outcome:
        """`bound` ends the history, whether or not it is among the `claims` as proven."""
        history = (*self._history, Progress(self._clock.elapsed, self.cost, bound))
        best = self.best
        return Outcome(best.design if best else None, history=history, served=best.served if best else None, **claims)
