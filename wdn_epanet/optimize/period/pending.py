"""Designs that have passed a simulation and are cheaper than the incumbent, while they wait to be verified."""

from math import inf

from wdn_epanet.model.tolerances import LEAST_GAP
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.incumbents import Incumbent, Incumbents
from wdn_epanet.optimize.period.screening import fingerprint


class Pending:
    def __init__(self, incumbents: Incumbents) -> None:
        self._incumbents = incumbents
        self._waiting: list[Incumbent] = []  # cheapest first
        self._offered: set[bytes] = set()
        self._is_due = False  # a run has ended since the last design was verified
        self.refusals = 0  # less the verifications since

    @property
    def leader(self) -> Incumbent | None:
        """The cheapest design that has passed a simulation, verified or not."""
        return self._waiting[0] if self._waiting else self._incumbents.best

    @property
    def to_beat(self) -> float:
        return self.leader.cost if self.leader else inf

    def offer(self, found: Incumbent, is_final: bool) -> None:
        if found.cost >= self._incumbents.cost * (1 - LEAST_GAP):
            return
        self._is_due |= is_final
        if (mark := fingerprint(found.design)) not in self._offered:
            self._offered.add(mark)
            self._waiting = sorted([*self._waiting, found], key=lambda one: one.cost)[: tuning.MOST_PENDING]

    def next_to_certify(self, is_ending: bool) -> Incumbent | None:
        is_due = is_ending or self._is_due or self.to_beat < self._incumbents.cost * (1 - tuning.WORTH_CERTIFYING)
        return self._waiting[0] if self._waiting and is_due else None

    def settle(self, found: Incumbent, verified: Incumbent | None) -> None:
        """Take the verifier's answer on a design: none, the same, or one near it."""
        below = verified.cost if verified else inf
        self._waiting = [other for other in self._waiting if other is not found and other.cost < below]
        self.refusals = max(self.refusals + (-1 if verified else 1), 0)
        if verified:
            self._incumbents.add(*verified, is_verified=True)
            self._is_due = False
