"""Resizes many pipes at once under a smooth price on each limit (the exponential method of multipliers).

    min  cost(design) + sum_i p[i] s psi(slack[i] / s),    psi(x) = exp(-x) if x > 0, else 1 - x + x^2 / 2

The slacks and the softness s are in metres, and the price p is a cost a metre. After each round, s falls and
p <- -p psi'(slack / s). A step takes one solve of the hydraulics and one of its adjoint, so it scales to any network.
"""

from dataclasses import dataclass

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.heuristics.moves import Moves, bypass_of, neighbours
from wdn_epanet.optimize.iterate import Iterate
from wdn_epanet.parallel.clock import Clock


@dataclass(frozen=True, eq=False)
class _Penalty:
    """The terms p s psi(slack / s), by limit. `steepness` is -psi'."""

    price: Floats
    softness: float

    def value(self, slack: Floats, rows: Ints | slice = slice(None)) -> Floats:
        x = np.clip(slack / self.softness, -1e6, 40)
        return self.price[rows] * self.softness * np.where(x > 0, np.exp(-np.abs(x)), 1 - x + x * x / 2)

    def steepness(self, slack: Floats) -> Floats:
        x = np.clip(slack / self.softness, -1e6, 40)
        return np.where(x > 0, np.exp(-np.abs(x)), 1 - x) * np.isfinite(slack)

    def of(self, state: Iterate) -> float:
        return state.cost + self.value(state.slack).sum() if state.converged else np.inf


def _cooled(softness_m: float, rounds_left: float) -> float:
    needed = (tuning.LAST_SOFTNESS_M / softness_m) ** (1 / max(rounds_left, 1))
    return max(softness_m * float(np.clip(needed, *tuning.COOLING)), tuning.LAST_SOFTNESS_M)


class AugmentedLagrangian:
    def __init__(self, state: Iterate, rng: np.random.Generator, clock: Clock) -> None:
        self.state = state
        self.rng = rng
        self.clock = clock
        self.best = state if state.passes else None
        self.steps = 0
        self.unfinished: _Penalty | None = None  # where the clock stopped it
        self._batch = max(len(state.shares) / 20, 2)

    def run(self, softness_m: float, price: Floats | None = None, cool_by: Clock | None = None) -> Iterate | None:
        """Return the cheapest design met that passes, while the penalty's softness falls from `softness_m`.

        Few designs pass before the softness is least, so it falls faster where it would miss `cool_by`.
        """
        circuit = self.state.circuit
        slack = self.state.slack
        # The first prices take all the spare head to be worth about the design's cost, shared evenly among the nodes.
        spare = max(float(np.median(slack[np.isfinite(slack)])), 1.0) + 10
        usual = 0.6 * max(self.state.cost, circuit.problem.options.group_cost.max()) / spare / circuit.vertex_count
        price = np.full(len(slack), usual) if price is None else price
        repairs = 0
        while not self.clock.expired and repairs < tuning.MOST_REPAIR_ROUNDS:
            penalty = _Penalty(price, softness_m)
            timer = Clock()
            is_last = softness_m <= tuning.LAST_SOFTNESS_M
            self._round(penalty, only_widens=is_last and self._needs_plain_repair)
            if is_last and self.state.passes:
                break
            repairs += is_last
            slack = self.state.slack
            rise = np.clip(penalty.steepness(slack), 0.5, 3)
            price = np.maximum(price * (np.where(slack < 0, 3, 1) if is_last else rise), usual / 10)
            softness_m = _cooled(softness_m, cool_by.remaining / max(timer.elapsed, 1e-6) if cool_by else np.inf)
        if self.clock.expired:
            self.unfinished = _Penalty(price, softness_m)
        return self.best

    @property
    def _needs_plain_repair(self) -> bool:
        """In a large batch of repairs, some narrowing is always predicted wrongly and spoils it."""
        return not self.state.passes and len(self.state.shares) > tuning.MOST_QUICK_ARCS

    def _round(self, penalty: _Penalty, *, only_widens: bool) -> None:
        bypass = bypass_of(self.state, self.rng)
        value = penalty.of(self.state)
        cost = self.state.circuit.problem.options.cost
        untried = (cost > (cost * self.state.shares).sum(axis=1, keepdims=True)) | (not only_widens)
        for _ in range(tuning.STEPS_A_ROUND):
            moves = Moves(self.state, neighbours(self.state, 1) & untried, bypass)
            ranked = self._ranked(moves, penalty)
            for _attempt in range(4):
                if not len(ranked) or self.clock.expired:
                    return
                chosen = ranked[: int(self._batch)]
                moved = self.state.circuit.solve(moves.applied(chosen), self.state.lift, self.state)
                self.steps += 1
                if (self.best is None or moved.cost < self.best.cost) and moved.passes:
                    self.best = moved
                if (after := penalty.of(moved)) < value:
                    self._batch = max(self._batch, 2 * len(chosen))
                    value = after
                    self.state = moved
                    break
                self._batch = max(len(chosen) / 3, 1)
                if len(chosen) == 1:
                    untried[moves.link[chosen], moves.option[chosen]] = False
                    ranked = ranked[1:]

    def _ranked(self, moves: Moves, penalty: _Penalty) -> Ints:
        """Return the best move of each link that lowers the objective, by gain / (|change in cost| + |in penalty|)."""
        rates = penalty.price * penalty.steepness(moves.state.slack)
        change = moves.penalty_change(rates, penalty.softness, penalty.value)
        gain = -moves.cost - change
        order = np.argsort(-gain)
        order = order[gain[order] > 0]
        best = order[np.unique(moves.link[order], return_index=True)[1]]
        merit = gain[best] / (np.abs(moves.cost[best]) + np.abs(change[best]))
        return best[np.argsort(-merit * self.rng.lognormal(0, 0.3, len(best)))]
