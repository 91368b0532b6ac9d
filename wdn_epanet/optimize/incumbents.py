"""The best designs that a search has found, and the record of its progress."""

import logging
from math import inf
from typing import Any, NamedTuple

from wdn_epanet.model.design import Design
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.outcome import Outcome, Progress, Settings
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)


class Incumbent(NamedTuple):
    design: Design
    cost: float


class Incumbents:
    """Cheapest first. The last stays, as EPANET is least likely to refuse it: it is the first found, or verified."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._on_progress, self._clock = settings.on_progress, clock
        self._kept: list[Incumbent] = []
        self._history: list[Progress] = []
        self.cost = inf  # which a design must beat

    @property
    def best(self) -> Incumbent | None:
        return self._kept[0] if self._kept else None

    def add(self, design: Design, cost: float, *, is_verified: bool = False) -> None:
        """Keep a design if it is the cheapest yet. One that is verified needs no runners-up."""
        if cost < self.cost:
            log.info("%.1f s: a %sdesign costs %s", self._clock.elapsed, "verified " * is_verified, amount(cost))
            runners_up = [*self._kept[:-1][: tuning.RUNNERS_UP], *self._kept[-1:]]
            self.cost, self._kept = cost, [Incumbent(design, cost), *runners_up]
        if is_verified and cost == self.cost:
            del self._kept[1:]

    def report(self, bound: float) -> None:
        now, last = Progress(self._clock.elapsed, self.cost, bound), self._history[-1] if self._history else None
        if not last or now.cost < last.cost or (now.bound != last.bound and now.seconds > 1.02 * last.seconds):
            self._history.append(now)
        if self._on_progress:
            self._on_progress(now)

    def outcome(self, bound: float, **claims: Any) -> Outcome:
        """`bound` ends the history, whether or not it is among the `claims` as proven."""
        designs = tuple(each.design for each in self._kept)
        history = (*self._history, Progress(self._clock.elapsed, self.cost, bound))
        return Outcome(designs[0] if designs else None, runners_up=designs[1:], history=history, **claims)
