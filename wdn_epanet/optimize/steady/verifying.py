"""The steady search's designs on their way from passing in our hydraulics to being verified by EPANET."""

import logging
from math import inf

from wdn_epanet.model.design import Design
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.incumbents import Incumbent, Incumbents
from wdn_epanet.optimize.pending import Pending
from wdn_epanet.optimize.salvage import Pins
from wdn_epanet.optimize.steady.tasks import Verify
from wdn_epanet.optimize.steady.workbench import TaskReport

log = logging.getLogger(__name__)


class Verifying:
    """Without a simulator, a design is an incumbent at once."""

    def __init__(self, incumbents: Incumbents, *, has_simulator: bool) -> None:
        self._incumbents, self._has_simulator, self._pending = incumbents, has_simulator, Pending(incumbents)
        self._claimed: Incumbent | None = None  # the cheapest that our hydraulics has passed, whatever EPANET says
        self._pins: Pins = {}
        self._work, self._is_under_way, self._has_refusals = 0.0, False, False

    @property
    def to_beat(self) -> float:
        """The cost of the best design that has not been refused."""
        return min(self._pending.to_beat, self._incumbents.cost)

    @property
    def least_claimed(self) -> float:
        """Boxes have been dropped against this cost, so it never rises, even if EPANET refuses its design."""
        return min(self._incumbents.cost, self._claimed.cost if self._claimed else inf)

    def offer(self, found: Incumbent) -> None:
        if found.cost < self.least_claimed:
            self._claimed = found
        if self._has_simulator:
            self._pending.offer(found)
        else:
            self._incumbents.add(*found)

    def next_operator(self, search_work: float, *, is_late: bool) -> Verify | None:
        """Return a verification, if one is due. A large saving is worth as much work as has gone into the search."""
        found, best = self._pending.cheapest, self._incumbents.best
        if found is None or self._is_under_way:
            return None
        share = 1.0 if found.cost < self._incumbents.cost * (1 - tuning.LARGE_SAVING) else tuning.CERTIFYING_SHARE
        self._is_under_way = self._work <= share * search_work or (is_late and self._has_refusals)
        return Verify(found, best.design if best else None, self._pins) if self._is_under_way else None

    def settle(self, found: Incumbent, report: TaskReport) -> None:
        if not report.verified or report.verified.cost > found.cost:
            log.info("Verification did not pass the design of %s as it was", amount(found.cost))
            self._has_refusals = True
        # A salvage that gains is often stopped by its deadline, and goes on while much is left to gain.
        goes_on = report.verified and found.cost < report.verified.cost * (1 - tuning.LARGE_SAVING)
        self._pending.settle(found, report.verified, stays=bool(goes_on))
        self._work, self._is_under_way, self._pins = self._work + report.work, False, report.pins

    def close(self) -> Design | None:
        """Leave a design that still waits to the run's last verification, unless others were refused.

        Return the cheapest design that was claimed, if that is not the incumbent.
        """
        if (waiting := self._pending.cheapest) and not self._has_refusals:
            self._incumbents.add(*waiting)
        return self._claimed.design if self._claimed and self._claimed.cost < self._incumbents.cost else None
