"""What each operator has cost and gained, for the log."""

import logging
from collections import defaultdict
from math import isfinite

from wdn_epanet.model.wording import amount
from wdn_epanet.optimize.outcome import Tally

log = logging.getLogger(__name__)


class Statistics:
    def __init__(self) -> None:
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)

    def add(self, name: str, seconds: float, work: float, saved: float) -> None:
        """`saved` is inf for a first design."""
        tally = self.tallies[name]
        tally.calls += 1
        tally.seconds += seconds
        tally.work += work
        if saved > 0:
            tally.gains += 1
            tally.saved += saved if isfinite(saved) else 0.0

    def log(self, level: int) -> None:
        for name, tally in self.tallies.items():
            figures = (tally.calls, tally.seconds, tally.work, tally.gains, amount(tally.saved))
            log.log(level, "%s: %d calls, %.2f s, %.2f work, %d gains, %s saved", name, *figures)
