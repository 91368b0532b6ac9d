"""Local search on flows by sequential linear programming, and the last touches that make a split design buildable.

Each step solves the sizing LP with the flows q (m3/s) free to move by dq inside a trust region,

    loss(q + dq) ~ loss(q) + loss'(q) dq,        |dq| <= radius * (|q| + 0.3 median|q|)

and then solves the hydraulics of the LP's design for the next q. An arc's radius grows while its steps reach the edge,
and halves when one turns back.
"""

from dataclasses import replace

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.problem import Action
from wdn_epanet.model.tolerances import DUST_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.heuristics.sizing_lp import Sizing, SizingLP, Steps, fitting, rated
from wdn_epanet.optimize.iterate import Iterate, LimitedCircuit
from wdn_epanet.parallel.clock import Clock


class SequentialLP:
    def __init__(self, circuit: LimitedCircuit, clock: Clock) -> None:
        self.circuit = circuit
        self.clock = clock
        self.sizing_lp = SizingLP(circuit, clock)
        self.problem = circuit.problem

    @property
    def work(self) -> float:
        return self.sizing_lp.solver.work

    def descend(
        self,
        state: Iterate,
        allowed: Bools,
        hopeless_above: float = np.inf,
        radius: float = tuning.FIRST_RADIUS,
        least_shares: Floats | float = 0.0,
        most_steps: int = tuning.SLP_STEPS,
        mixes_capacity: bool = False,
        settled: float = tuning.SETTLED,
    ) -> tuple[Iterate, float]:
        """Return a state near a local minimum, which may break limits by a little, and its penalised cost.

        It stops when a step gains less than the share `settled`, or when it cannot hope to get under `hopeless_above`.
        """
        radii = np.full(self.circuit.arc_count, radius)
        last_step: Floats = np.zeros(self.circuit.arc_count)
        value = np.inf
        gains = []
        for _ in range(most_steps):
            reach = self._reach(state, radii)
            sizing = self.step(state, allowed, radii, least_shares, mixes_capacity)
            if sizing is None:
                break
            moved = self._solve(sizing.shares, sizing.lift, state)
            if not moved.converged:
                radii /= 4
                continue
            gains.append(abs(value - sizing.cost))
            # An arc that turns back has passed its best flow.
            is_pressing = np.abs(sizing.step) > 0.9 * reach
            radii *= np.where(sizing.step * last_step < 0, 0.5, np.where(is_pressing, 1.3, 1))
            radii = np.minimum(radii, 1) * (0.6 if sizing.cost > value else 1)
            state = moved
            value = sizing.cost
            last_step = sizing.step
            if max(gains[-2:]) < settled * value or value - 3 * max(gains[-2:]) > hopeless_above:
                break
        return state, value

    def step(
        self, state: Iterate, allowed: Bools, radii: Floats, least_shares: Floats | float = 0.0, mixes: bool = False
    ) -> Sizing | None:
        """Solve the sizing LP with each flow free to move by about its radius, as a share of itself."""
        offered = fitting(
            self.circuit, state.flow, self._near(state, rated(state, allowed)), tuning.OVER_CAPACITY, one_more=mixes
        )
        steps = self._steps(state, self._reach(state, radii), mixes)
        sizing = self.sizing_lp.size(state.flow, offered, state, steps, least_shares)
        # Adding the whole reward for a flow's return to its limits leaves a penalty on the part that has not returned.
        return sizing and replace(sizing, cost=sizing.cost + float(np.abs(steps.cost) @ (steps.high - steps.low)))

    def _reach(self, state: Iterate, radii: Floats) -> Floats:
        size = np.abs(state.flow)
        return radii * (size + 0.3 * np.median(size) + 1e-4 * self.circuit.flow_scale)

    def _solve(self, shares: Floats, lift: Floats, near: Iterate, *, pin_supplies: bool = True) -> Iterate:
        self.sizing_lp.solver.work += 2e-3 + 4e-6 * self.circuit.arc_count
        return self.circuit.solve(shares, lift, near, pin_supplies=pin_supplies)

    def _near(self, state: Iterate, allowed: Bools) -> Bools:
        """Leave out sizes far from those in use, which keeps the program small."""
        options = self.problem.options
        used = state.shares > 0
        diameter = options.diameter_m
        place = np.arange(used.shape[1])
        narrowest = np.where(used, diameter, np.inf).min(axis=1, keepdims=True)
        is_close = (diameter >= 0.6 * narrowest) & (diameter <= 1.7 * (used * diameter).max(axis=1, keepdims=True))
        is_next = np.abs(place - state.shares.argmax(axis=1)[:, None]) <= 2
        near = allowed & (is_close | is_next | (options.action != Action.REPLACE))[options.leader]
        return np.where(near.any(axis=1, keepdims=True), near, allowed)

    def _steps(self, state: Iterate, reach: Floats, mixes_capacity: bool) -> Steps:
        """Bound each step by its reach and by the limits on flow. A flow outside them is rewarded for returning."""
        circuit = self.circuit
        flow = state.flow
        used = circuit.by_arc(state.shares > 0)
        most = np.where(used & (not mixes_capacity), circuit.capacity, np.inf).min(axis=1) * (1 - 1e-6)
        least = (used * circuit.least_flow_at(flow)).max(axis=1) * (1 + 1e-6)
        low = np.maximum(np.where((least > 0) & (flow >= 0), least, -most), circuit.supply_range[0]) - flow
        high = np.minimum(np.where((least > 0) & (flow < 0), -least, most), circuit.supply_range[1]) - flow
        urge = self.sizing_lp.penalty * 10 / circuit.flow_scale
        cost = urge * ((high < 0) * 1.0 - (low > 0))
        low, high = np.where(high < 0, high, np.clip(low, -reach, 0)), np.where(low > 0, low, np.clip(high, 0, reach))
        low, high = np.where(cost < 0, 0, low), np.where(cost > 0, 0, high)
        low = np.maximum(low, np.minimum(circuit.stop_low - flow, 0))
        high = np.minimum(high, np.maximum(circuit.stop_high - flow, 0))
        return Steps(low, high, cost, mixes_capacity)

    def mixing(self, state: Iterate) -> Bools:
        """Return the options for a search that mixes any two, except that what is omitted stays so."""
        is_omit = self.problem.options.action == Action.OMIT
        is_omitted = (state.shares * is_omit).sum(axis=1, keepdims=True) > 0.5
        return self.problem.options.exists & (is_omit == is_omitted)

    def buildable(self, state: Iterate) -> Bools:
        """Return the options that may really be mixed with each link's main one."""
        mixable = self.problem.mixable
        main = np.arange(mixable.shape[1]) == state.shares.argmax(axis=1)[:, None]
        return np.where((main & mixable).any(axis=1, keepdims=True), mixable, main)

    def polish(self, state: Iterate) -> Iterate | None:
        """Converge tightly, which removes most very short pieces of pipe, and then `finish`."""
        return self.finish(self.descend(state, self.buildable(state), radius=0.02, most_steps=12, settled=1e-8)[0])

    def finish(self, state: Iterate) -> Iterate | None:
        """Return a design close to this one that meets every limit and has no piece that is too short."""
        return self._finish(state, cautious=False) or self._finish(state, cautious=True)

    def _finish(self, state: Iterate, *, cautious: bool) -> Iterate | None:
        """A short piece is dropped, or grown to the shortest allowed. If `cautious`, a wide one is always grown."""
        allowed = self.buildable(state)
        least_shares = np.zeros(state.shares.shape)
        shortest = (self.problem.min_segment_m / np.maximum(self.problem.network.length_m, 1e-9))[:, None] * (1 + 1e-9)
        for _ in range(30):
            settled = self.settle(state, allowed, least_shares)
            if settled is None:
                return None
            state = settled
            used = settled.shares > 0
            third = used & (used.sum(axis=1, keepdims=True) > 2)
            third &= state.shares == np.where(used, state.shares, np.inf).min(axis=1, keepdims=True)
            is_short = used & (state.shares < shortest * (1 - 1e-9)) & (state.shares < 0.5) & ~third
            if not (is_short | third).any():
                return state
            diameter = self.problem.options.diameter_m
            is_wide = diameter == (used * diameter).max(axis=1, keepdims=True)
            is_grown = is_short & is_wide & (cautious | (state.shares > shortest / 2))
            is_dropped = (is_short | third) & ~is_grown
            # Were a size only dropped, a sliver of the next one beyond it would take its place.
            main = (state.shares * diameter).sum(axis=1, keepdims=True)
            wider = np.where(is_dropped & is_short & (diameter > main), diameter, np.inf).min(axis=1, keepdims=True)
            narrower = (is_dropped * is_short * (diameter < main) * diameter).max(axis=1, keepdims=True)
            allowed = allowed & ~is_dropped & (diameter < wider) & (diameter > narrower)
            least_shares = np.where(is_grown, shortest, least_shares) * allowed
        return None

    def settle(self, state: Iterate, allowed: Bools, least_shares: Floats | float = 0.0) -> Iterate | None:
        """Return the cheapest design at these flows, after a few small steps if they can carry none."""
        shortfall_m = np.inf
        radius = 0.05
        for _ in range(4):
            offered = fitting(self.circuit, state.flow, rated(state, allowed))
            sizing = self.sizing_lp.size(state.flow, offered, state, least_shares=least_shares)
            if sizing is None:
                return None
            is_dust = sizing.shares * self.problem.network.length_m[:, None] < min(DUST_M, self.problem.min_segment_m)
            swept = np.where(is_dust & (sizing.shares < 1e-3), 0, sizing.shares)
            for shares in (swept / swept.sum(axis=1, keepdims=True), sizing.shares):
                settled = self._solve(shares, sizing.lift, state, pin_supplies=False)
                if settled.passes:
                    return settled
            if sizing.shortfall_m > shortfall_m / 2:
                break
            state = self.descend(state, allowed, radius=radius, least_shares=least_shares, most_steps=8)[0]
            radius /= 2
            shortfall_m = max(sizing.shortfall_m, 1e-4)
        return None
