"""How far a dual ascent has come, so that any worker can go on with it."""

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.cells import Points
from wdn_epanet.optimize.bound.zones import NO_ZONES


class Ascent:
    """`plain` has the master's variables that are no weights, and `duals` those of its rows and then of the zones."""

    def __init__(self, points: Points, weights: Floats, plain: Floats, duals: Floats, bound: float) -> None:
        self.points = points
        self.weights = weights
        self.plain = plain
        self.duals = duals
        self.zones = NO_ZONES
        # The rounds since each was of use.
        self.idle_points = np.zeros(len(weights), dtype=int)
        self.idle_zones = np.zeros(0, dtype=int)
        self.dual_step = tuning.DUAL_STEPS[1]
        # By round, as costs: the best bound so far, and how far the Lagrangian was from the cost of the points.
        self.bounds = [bound]
        self.lags = [np.inf]

    @property
    def bound(self) -> float:
        return self.bounds[-1]

    @property
    def rounds(self) -> int:
        return len(self.bounds)

    def record(self, bound: float, lag: float, *, is_lagging: bool) -> None:
        least, _, most = tuning.DUAL_STEPS
        self.dual_step = min(max(self.dual_step * (0.85 if is_lagging else 1.25), least), most)
        self.bounds.append(max(self.bound, bound))
        self.lags.append(lag)

    def has_ended(self, cutoff: float) -> bool:
        """Tell whether the bound is reached, or if the last third of the rounds brought neither it nor the lag on."""
        if self.rounds < tuning.LEAST_ROUNDS or self.bound >= cutoff:
            return self.bound >= cutoff
        since = 2 * self.rounds // 3
        gap = min(cutoff - self.bound, abs(self.bound))
        is_rising = self.bound - self.bounds[since - 1] > tuning.STALLED * gap
        is_settling = gap / 10 < min(self.lags[since:]) < min(self.lags[:since]) / 3
        return not (is_rising or is_settling)
