"""The best design that a search has found, and the record of its progress."""

import logging
from math import inf
from typing import Any, NamedTuple

from wdn_epanet.model.design import Design
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize.outcome import Outcome, Progress, Settings
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)


class Candidate(NamedTuple):
    design: Design
    cost: float


def cheapest(*candidates: Candidate | None) -> Candidate | None:
    return min(filter(None, candidates), key=lambda candidate: candidate.cost, default=None)


def cost_of(candidate: Candidate | None) -> float:
    return candidate.cost if candidate else inf


class Incumbent:
    def __init__(self, settings: Settings, clock: Clock, *, is_verified: bool = False) -> None:
        self._noun = "verified design" if is_verified else "design"
        self._on_progress = settings.on_progress
        self._clock = clock
        self._history: list[Progress] = []
        self.best: Candidate | None = None

    @property
    def cost(self) -> float:
        return cost_of(self.best)

    def offer(self, candidate: Candidate) -> None:
        """Keep a design if it is the cheapest yet."""
        if candidate.cost < self.cost:
            log.info("%.1f s: a %s costs %s", self._clock.elapsed, self._noun, amount(candidate.cost))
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
        return Outcome(self.best.design if self.best else None, history=history, **claims)
