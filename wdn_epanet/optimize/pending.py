"""Designs that have passed in a search and are cheaper than the incumbent, while they wait to be verified."""

from math import inf

from wdn_epanet.model.design import fingerprint
from wdn_epanet.model.tolerances import LEAST_GAP
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.incumbents import Incumbent, Incumbents


class Pending:
    def __init__(self, incumbents: Incumbents) -> None:
        self._incumbents = incumbents
        self._waiting: list[Incumbent] = []  # cheapest first
        self._offered: set[bytes] = set()
        self.refusals = 0  # less the verifications since, but the first is never forgotten

    @property
    def leader(self) -> Incumbent | None:
        """The cheapest design that has passed in the search, verified or not."""
        return self._waiting[0] if self._waiting else self._incumbents.best

    @property
    def to_beat(self) -> float:
        return self.leader.cost if self.leader else inf

    def offer(self, found: Incumbent) -> None:
        if found.cost >= self._incumbents.cost * (1 - LEAST_GAP):
            return
        if (mark := fingerprint(found.design)) not in self._offered:
            self._offered.add(mark)
            self._waiting = sorted([*self._waiting, found], key=lambda one: one.cost)[: tuning.MOST_PENDING]

    @property
    def cheapest(self) -> Incumbent | None:
        return self._waiting[0] if self._waiting else None

    def settle(self, found: Incumbent, verified: Incumbent | None, *, stays: bool = False) -> None:
        """Take the verifier's answer on a design: none, the same, or one near it."""
        below = verified.cost if verified else inf
        self._waiting = [other for other in self._waiting if (stays or other is not found) and other.cost < below]
        self.refusals = max(self.refusals + (-1 if verified else 1), min(self.refusals, 1))
        if verified:
            self._incumbents.add(*verified, is_verified=True)
