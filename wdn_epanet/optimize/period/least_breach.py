"""The whole options that break the limits least, by tabu search on a linear model of them all:

    min  sum_i weight[i] max(-slack[i] - sum_m effect[i, m] x[m], 0) + damping * sum_m x[m] sum_i |effect[i, m]|
    x[m] in {0, 1},  with at most one move m for each group of pipes

The second sum stands for the model's error, which grows with what the moves are predicted to do.
"""

import numpy as np
from scipy.sparse import csr_array

from wdn_epanet.constraints.margins import Margins
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import covering_step_work
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.sensitivities import OptionChanges, PeriodSensitivity


class LeastBreach:
    """A column is a move. After those comes one for each group, which leaves it as it is.

    Each case comes with the weights of its rows.
    """

    def __init__(
        self,
        ranked: RankedOptions,
        design: Design,
        cases: list[tuple[Margins, Floats]],
        moves: OptionChanges,
        rng: np.random.Generator,
    ) -> None:
        self._ranked = ranked
        self._design = design
        self._rng = rng
        width = design.shares.shape[1]
        keys, column = np.unique(ranked.leader[moves.link] * width + moves.option, return_inverse=True)
        self._link, self._option = np.divmod(keys, width)
        leaders, group = np.unique(self._link, return_inverse=True)
        self._staying = len(keys) + np.arange(len(leaders))
        self._group = np.r_[group, np.arange(len(leaders))]
        members = csr_array((np.ones(len(column)), (column, np.arange(len(column)))), (len(self._group), len(column)))
        most_rows = max(tuning.MOST_KEPT_ARCS // (len(column) * len(cases)), tuning.FEW_LOADS)
        parts = (self._rows(margins, weights, moves, most_rows) for margins, weights in cases)
        self._slack, self._weights, effects = (
            np.concatenate(each, dtype=np.float32) for each in zip(*parts, strict=True)
        )
        self._effects = (members @ np.nan_to_num(effects).T).astype(np.float32)  # columns by rows
        self._steps = min(len(self._group), tuning.TABU_PATIENCE)
        self.work = self._steps * covering_step_work(self._effects.size)

    def _rows(self, margins: Margins, weights: Floats, moves: OptionChanges, most: int) -> tuple[Floats, ...]:
        """Return the tightest limits' slacks at their worst steps, their weights, and what the moves add to them."""
        near = np.count_nonzero(margins.least < tuning.LINEAR_WITHIN_M)
        rows = np.argsort(margins.least, kind="stable")[: min(near, most)]
        if not len(rows):
            return np.zeros(0), np.zeros(0), np.zeros((0, len(moves.link)))
        sensitivity = PeriodSensitivity(self._design, margins, moves, 1.0, self._rng)
        effects, _ = sensitivity.rows(sensitivity.slack[:, rows].argmin(axis=0), rows)
        return margins.least[rows], weights[rows], effects

    def design(self, damping: float) -> Design:
        """At least one pipe is changed."""
        taken = self._searched(damping * np.abs(self._effects).sum(axis=1))
        shares = self._design.shares.copy()
        for move in taken[taken < len(self._link)].tolist():
            shares[self._ranked.leader == self._link[move]] = np.arange(shares.shape[1]) == self._option[move]
        return self._design.changed(shares=shares)

    def _searched(self, doubt_m: Floats) -> Ints:
        """Return a column for each group. One that has just been changed may change again only for a new best."""
        taken = self._staying.copy()
        slack = self._slack.copy()
        effects = self._effects.copy()  # against the column that is taken in the same group
        free_from = np.zeros(len(taken))
        best = taken.copy()
        least_m = np.inf
        for step in range(self._steps):
            # min(effect + slack, 0) = min(effect, -slack) + slack
            merit_m = -(np.minimum(effects, -slack) @ self._weights) - slack @ self._weights
            merit_m += doubt_m[taken].sum() + doubt_m - doubt_m[taken[self._group]]
            merit_m[taken] = np.inf
            merit_m[(free_from[self._group] > step) & (merit_m >= least_m * (1 - tuning.PROGRESS))] = np.inf
            column = merit_m.argmin()
            if merit_m[column] == np.inf:
                continue
            group = self._group[column]
            effect = effects[column].copy()
            slack += effect
            effects[self._group == group] -= effect
            taken[group] = column
            free_from[group] = step + self._rng.integers(*tuning.TABU_TENURE)
            if merit_m[column] < least_m:
                least_m = merit_m[column]
                best = taken.copy()
        return best
