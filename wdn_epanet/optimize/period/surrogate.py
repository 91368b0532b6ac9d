"""A linear model of what a move does, learnt from the moves that were simulated. It spares most hopeless simulations.

    y(moved) ~ y(design) + (x(moved) - x(design)) W

x lists a design's decisions, and y its run cost and then each limit's least slack (m). After each simulation, W takes
the least change that explains most of its error e (normalised least mean squares):  W += rate * dx' e / |dx|^2.
"""

from typing import TypeGuard

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.evaluator import Evaluation
from wdn_epanet.optimize.period.options import RankedOptions


class Surrogate:
    def __init__(self, ranked: RankedOptions) -> None:
        self._problem = problem = ranked.problem
        # Each step from an option to the next narrower one is a decision, so that moves share the steps they cross.
        self._groups = ranked.groups
        counts = ranked.exists.sum(axis=1)[ranked.groups]
        self._rank = np.lexsort((ranked.loss, ~ranked.exists)).argsort(axis=1)[ranked.groups]
        self._owner = np.repeat(np.arange(len(counts)), counts - 1)
        self._step = np.arange(len(self._owner)) - (np.cumsum(counts - 1) - (counts - 1))[self._owner]
        self._others = decisions_of(problem).others
        self._weights = np.zeros((0, 0), np.float32)
        self._is_level = np.zeros(0, dtype=bool)
        self._origin: Design | None = None
        self._origin_x: Floats = np.zeros(0)

    def decisions(self, design: Design) -> Floats:
        """Return x, scaled so that a usual move changes it by about one."""
        rank = self._rank[np.arange(len(self._groups)), design.choice[self._groups]]
        return np.concatenate([1.0 * (rank[self._owner] > self._step), *(it.features(design) for it in self._others)])

    def change(self, design: Design, moved: Design) -> Floats:
        """A search tries many moves from one design, so its x is kept."""
        if design is not self._origin:
            self._origin = design
            self._origin_x = self.decisions(design)
        return self.decisions(moved) - self._origin_x

    def outcome(self, evaluation: Evaluation) -> Floats | None:
        """Return y, or None if the design's run says nothing. The model begins again when other limits are watched."""
        if evaluation.shortfall_m == np.inf:
            return None
        slack_m = np.concatenate([each.least for each in evaluation.margins])
        if len(slack_m) != len(self._is_level):
            self._is_level = np.concatenate([each.variable == Variable.LEVEL for each in evaluation.margins])
            shape = len(self.decisions(evaluation.design)), 1 + len(slack_m)
            self._weights = np.zeros(shape if np.prod(shape) <= tuning.MOST_VALUES else (0, 0), np.float32)
        return np.r_[evaluation.design.run_cost, np.clip(slack_m, -tuning.LINEAR_WITHIN_M, tuning.LINEAR_WITHIN_M)]

    def knows(self, outcome: Floats | None) -> TypeGuard[Floats]:
        return outcome is not None and len(outcome) == self._weights.shape[1]

    def hoped_for(self, outcome: Floats, change: Floats) -> tuple[float, float]:
        """Return a move's run cost and its breach (m), with some of the harm that is predicted left out."""
        moved = np.flatnonzero(change)
        effect = change[moved] @ self._weights[moved]
        short_m = np.maximum(-outcome[1:] - effect[1:] * np.where(effect[1:] < 0, tuning.SURROGATE_TRUST, 1), 0)
        run_cost = outcome[0] + effect[0] * (tuning.SURROGATE_TRUST if effect[0] > 0 else 1)
        return float(run_cost), float(short_m[self._is_level].sum() + short_m[~self._is_level].max(initial=0))

    def learn(self, before: Floats, change: Floats, after: Floats) -> None:
        if len(moved := np.flatnonzero(change)):
            error = after - before - change[moved] @ self._weights[moved]
            self._weights[moved] += np.outer(
                tuning.LEARNING_RATE * change[moved] / max(float(change @ change), 0.1), error
            )
