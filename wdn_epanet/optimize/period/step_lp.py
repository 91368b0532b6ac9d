"""The next design to try: the cheapest that is predicted to pass, from a linear program that is then rounded.

    min  sum_m cost[m] x[m] + penalty * sum_i breach[i]
    sum_m effect[i, m] x[m] + breach[i] >= margin - slack[i]        for each watched limit and step i
    sum of a group's x <= 1,    x >= 0

x[m] is the part of move m that is made. Effects, slacks, breaches and the margin are in metres.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.sparse import csr_array

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.margins import FLOW_AS_HEAD_M
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.tolerances import EPANET_SLACK_M, SUPPLY_BAND, WHOLE_WITHIN
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.highs import AT_LOWER, BASIC, Basis, Optimum, Program, Solver
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.sensitivities import OptionChanges, PeriodSensitivity

_SUPPLY_MARGIN_M = FLOW_AS_HEAD_M * SUPPLY_BAND / 2


@dataclass(frozen=True, eq=False)
class StepSettings:
    """How far a step trusts the linear model."""

    caution: float  # harm to a limit counts as 1 + caution times the sensitivity, and help as that much less
    margin_m: float  # slack to leave at every limit
    urgency: float  # the price of a metre's breach, relative to the usual one
    cost_factor: Floats  # by link
    repair_only: bool = False  # no saving is sought
    split: bool = False
    price_a_metre: float | None = None  # of a breach, in place of the usual one


class StepLP:
    """A column moves a group of pipes to another option, or a lift up or down. Rows join when they are breached."""

    def __init__(
        self, ranked: RankedOptions, design: Design, linearised: list[PeriodSensitivity], settings: StepSettings
    ) -> None:
        self._ranked = ranked
        self._design = design
        self._linearised = linearised
        self._settings = settings
        self._moves = linearised[0].moves
        self._energy: tuple[Floats, Floats]  # by move, and by lift
        self._energy = np.zeros(len(self._moves.link)), np.zeros(design.lift_m.size + design.raise_m.size)
        if ranked.problem.energy and not linearised[0].margins.solution.case.loads:
            self._energy = linearised[0].energy_costs()
        self._lay_moves(self._moves)
        self._lay_lifts()
        # Costs are in units of a typical move's, and no move is quite free.
        self._unit = max(float(np.abs(self._cost).sum()) / max(len(self._cost), 1), 1e-9)
        self._cost: Floats = self._cost / self._unit + 1e-7
        self._taken = [np.zeros(sensitivity.slack.shape, dtype=bool) for sensitivity in linearised]
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._lower = np.zeros(len(self._cost))
        self._least = np.zeros(0)

    def _lay_moves(self, moves: OptionChanges) -> None:
        ranked = self._ranked
        settings = self._settings
        shares = self._design.shares
        width = shares.shape[1]
        keys, self._column = np.unique(ranked.leader[moves.link] * width + moves.option, return_inverse=True)
        self._link, self._option = np.divmod(keys, width)
        self._group = np.unique(self._link, return_inverse=True)[1]
        members = np.ones(len(moves.link)), (np.arange(len(moves.link)), self._column)
        self._members = csr_array(members, shape=(len(moves.link), len(keys)))
        present = (shares * np.where(ranked.exists, ranked.cost, 0)).sum(axis=1)
        cost = (ranked.cost[self._link, self._option] - present[self._link]) * settings.cost_factor[self._link]
        cost += self._energy[0] @ self._members
        self._cost = np.maximum(cost, -0.1 * cost) if settings.repair_only else cost

        overload = np.zeros(len(keys))
        for sensitivity in self._linearised:
            np.maximum.at(overload, self._column, sensitivity.overload())
        is_narrower = ranked.loss[self._link, self._option] > ranked.loss_of(shares)[self._link]
        self._upper = np.where(is_narrower & (overload > 1 + tuning.OVER_CAPACITY), 0.0, 1.0)
        self._may_mix = np.zeros(len(keys), dtype=bool)
        if settings.split:
            mixable = ranked.problem.mixable & (ranked.loss < np.inf)
            is_mixable = (mixable | (shares == 0)).all(axis=1)
            # However short a piece is, it carries the pipe's whole flow.
            for sensitivity in self._linearised:
                carries = sensitivity.peak_m3s[:, None] <= sensitivity.capacity_m3s
                mixable = mixable & carries
                is_mixable = is_mixable & (carries | (shares == 0)).all(axis=1)
            self._may_mix = mixable[self._link, self._option] & is_mixable[self._link]

    def _lay_lifts(self) -> None:
        problem = self._ranked.problem
        design = self._design
        self._lifts = np.r_[design.lift_m.ravel(), design.raise_m]
        self._most = np.r_[problem.most_lift_m.ravel(), problem.most_raise_m]
        rates = np.zeros(design.lift_m.shape)
        for place, pump in enumerate(problem.pumps):
            flow = np.fmax(design.flow_m3s[:, pump.link], 0)
            rates[:, place] = pump.running_cost * flow
            rates[(flow * design.lift_m[:, place]).argmax(), place] += pump.capital_cost * flow.max()
        rate = np.r_[rates.ravel(), [tank.cost_per_m for tank in problem.tanks]] + self._energy[1]
        step = tuning.LIFT_STEP * self._most / (1 + max(self._settings.caution, 0))
        step[design.lift_m.size :] *= problem.is_built(design.shares)
        self._cost = np.r_[self._cost, rate, 0 * rate if self._settings.repair_only else -rate]
        self._upper = np.r_[self._upper, np.minimum(self._most - self._lifts, step), np.minimum(self._lifts, step)]

    def make(self, solver: Solver) -> Design | None:
        """Return the next design, or None if the time is up."""
        self._solver = solver
        self._add_rows(np.zeros(len(self._cost)), seed=True)
        solution = self._reload(None)
        for row_rounds, dives in tuning.STEP_PASSES:
            for _ in range(row_rounds):
                if not (solution and self._add_rows(solution.columns[: len(self._cost)])):
                    break
                solution = self._reload(solution)
            solution = self._dive(solution, dives)
        return self._design_of(solution.columns[: len(self._cost)]) if solution else None

    def _dive(self, solution: Optimum | None, rounds: int) -> Optimum | None:
        """Round by diving: fix the groups that are fractional, and solve again for the others."""
        for _ in range(rounds):
            if solution is None:
                break
            rounded, picks = self._round(solution.columns[: len(self._cost)])
            if not len(rounded):
                break
            self._lower[rounded] = self._upper[rounded] = np.isin(rounded, picks)
            self._solver.fix(rounded, self._upper[rounded])
            solution = self._solver.solve()
        return solution

    @property
    def _penalty(self) -> float:
        if self._settings.price_a_metre is not None:
            return self._settings.price_a_metre / self._unit
        return self._settings.urgency * 5 * sqrt(len(self._ranked.groups) + 4)

    def _round(self, values: Floats) -> tuple[Ints, Ints]:
        """Make whole each group that is split and may not be, in the way that breaches the rows least.

        Returns the columns of those groups, and the ones among them to take.
        """
        made = values[: len(self._link)]
        partial = (made > WHOLE_WITHIN) & (made < 1 - WHOLE_WITHIN)
        groups = np.unique(self._group[partial & ~self._may_mix])
        picks = []
        if not len(groups):
            return groups, groups
        spare = self._matrix @ values - self._least
        split = np.flatnonzero(partial & np.isin(self._group, groups))
        table = self._matrix[:, split].toarray().T
        for group in groups.tolist():
            is_own = self._group[split] == group
            columns = split[is_own]
            effects = table[is_own]
            spare = spare - made[columns] @ effects
            cost = self._cost[columns] + self._penalty * np.maximum(-spare - effects, 0).sum(axis=1)
            may_stay = made[columns].sum() < 1 - WHOLE_WITHIN
            if not may_stay or cost.min() < self._penalty * np.maximum(-spare, 0).sum():
                spare = spare + effects[cost.argmin()]
                picks.append(columns[cost.argmin()])
        return np.flatnonzero(np.isin(self._group, groups)), np.array(picks, dtype=int)

    def _design_of(self, values: Floats) -> Design:
        made, up, down = np.split(values, np.cumsum([len(self._link), len(self._lifts)]))
        rounded, picks = self._round(values)
        made = np.where(made <= WHOLE_WITHIN, 0, np.where(made >= 1 - WHOLE_WITHIN, 1, made))
        made[rounded] = 0
        made[picks] = 1
        left = 1 - np.bincount(self._link, made, len(self._ranked.leader))
        shares = self._design.shares * np.where(left > 2 * WHOLE_WITHIN, left, 0)[:, None]
        shares[self._link, self._option] += made
        shares = (shares / shares.sum(axis=1, keepdims=True))[self._ranked.leader]
        lifts = np.clip(self._lifts + up - down, 0, self._most)
        lifts, raises = np.split(lifts, [self._design.lift_m.size])
        shares = self._ranked.two_sizes(shares) if self._settings.split else shares
        return self._design.changed(shares=shares, lift_m=lifts.reshape(self._design.lift_m.shape), raise_m=raises)

    def _least_change(self, slack: Floats, variable: Ints) -> Floats:
        """A limit that is met may use its slack down to the margin; one that is not must regain the margin too."""
        wanted = np.where(variable == Variable.SUPPLY, _SUPPLY_MARGIN_M, self._settings.margin_m) - slack
        return np.where(slack >= -EPANET_SLACK_M, np.minimum(wanted, 0), wanted)

    def _add_rows(self, values: Floats, seed: bool = False) -> bool:
        made, up, down = np.split(values, np.cumsum([len(self._link), len(self._lifts)]))
        before = len(self._least)
        for sensitivity, taken in zip(self._linearised, self._taken, strict=True):
            if seed:
                breach = 1 / (1 + np.maximum(sensitivity.slack, 0)) - np.minimum(sensitivity.slack, 0)
            else:
                change = self._discounted(sensitivity.change(made[self._column], up - down))
                breach = self._least_change(sensitivity.slack, sensitivity.margins.variable) - change - 1e-3
            most = tuning.ROWS_A_ROUND if len(taken) > 1 else max(tuning.ROWS_A_ROUND // len(self._linearised), 3)
            most = max(most // (1 + len(self._ranked.groups) // tuning.MOST_MOVED), 3)
            samples, limits = _worst(sensitivity, np.where(taken, 0, breach), most)
            if len(limits):
                taken[samples, limits] = True
                self._add(sensitivity, samples, limits)
        return len(self._least) > before

    def _discounted(self, change: Floats) -> Floats:
        caution = self._settings.caution
        return np.where(change < 0, change * (1 + caution), change / (1 + caution))

    def _add(self, sensitivity: PeriodSensitivity, samples: Ints, limits: Ints) -> None:
        by_move, by_lift = sensitivity.rows(samples, limits)
        # A supply is limited from both sides, so no bias in its prediction is the safe one.
        is_wary = sensitivity.margins.variable[limits, None] != Variable.SUPPLY
        change = np.hstack([by_move @ self._members, by_lift, -by_lift])
        change = np.where(is_wary, self._discounted(change), change)
        least = self._least_change(sensitivity.slack[samples, limits], sensitivity.margins.variable[limits])
        size = np.abs(least)[:, None] + 0.1
        row, column = np.nonzero(np.abs(change) > tuning.NEGLIGIBLE * size)
        self._entries.append((row + len(self._least), column, np.clip(change, -1e4 * size, 1e4 * size)[row, column]))
        self._least = np.r_[self._least, least]

    def _reload(self, last: Optimum | None) -> Optimum | None:
        program = Program()
        columns = program.columns(self._cost, self._lower, self._upper)
        groups = program.rows(np.full(self._group.max(initial=-1) + 1, -1.0), np.inf)
        program.add(groups[self._group], columns[: len(self._group)], -1.0)
        limits = program.rows(self._least, np.inf)
        program.add(limits, program.columns(np.full(len(limits), self._penalty), 0, np.inf), 1.0)
        for row, column, value in self._entries:
            program.add(limits[row], column, value)
        basis = None
        if last is not None:
            old = self._solver.basis(last, self._upper)
            added = program.row_count - len(last.row_duals)
            basis = Basis(np.r_[old.columns, np.full(added, AT_LOWER)], np.r_[old.rows, np.full(added, BASIC)])
        self._matrix = program.matrix()[len(groups) :, : len(columns)]
        self._solver.load(program, basis)
        return self._solver.solve()


def _worst(sensitivity: PeriodSensitivity, breach: Floats, most: int) -> tuple[Ints, Ints]:
    """Return the samples and limits of the worst breaches."""
    limits = sensitivity.margins.worst_rows(breach.max(axis=0))[:most]
    return breach[:, limits].argmax(axis=0), limits
