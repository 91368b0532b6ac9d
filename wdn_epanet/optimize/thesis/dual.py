"""The 1991 lower bound on the cost of every design whose flows lie in given intervals.

Each constraint of the sizing LP's Lagrangian dual depends on one arc's flow, monotonically, so it holds on an interval
if it holds at both ends. That is the sizing LP with two columns a size, one at each end. Here the two are folded into
one column and two rows, which is the same program and lets the loads share their sizes:

    sum_k loss[a,k](low[a]) x[k]  <=  h[start a] - h[end a] + lift[a]  <=  sum_k loss[a,k](high[a]) x[k]
"""

import numpy as np

from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.tolerances import ROUNDING
from wdn_epanet.optimize.highs import Basis, Program, Solver
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.parallel.clock import Clock

_SLACK_PRICE = 100.0  # a metre, for each link, in units of a typical link's cost


class TwoPointDual:
    """Solves one circuit's duals, each from the basis of the last."""

    def __init__(self, circuit: LimitedCircuit, clock: Clock) -> None:
        self._circuit = circuit
        self._solver = Solver(clock)
        self._scale = circuit.cost_scale
        self._basis: Basis | None = None
        options = circuit.problem.options
        self._cost = options.cost[options.exists] / self._scale
        self._link = np.nonzero(options.exists)[0]
        # A pair is an open arc and one of its options. An arc that is no link has a share of its own, fixed at one.
        self._arc, option = np.nonzero(circuit.exists & ~circuit.is_shut)
        share = np.full((len(options.cost) + 1, options.cost.shape[1]), len(self._cost))
        share[:-1][options.exists] = np.arange(len(self._cost))
        self._share = share[circuit.link[self._arc], option]
        self._curves = Curves(circuit, self._arc, option)
        capacity = circuit.capacity[self._arc, option]
        self._lowest = np.maximum(-capacity, self._curves.stop_low)
        self._highest = np.minimum(capacity, self._curves.stop_high)
        self._least = circuit.least_flow[self._arc, option] * ~circuit.may_stop[self._arc]

    def bound(self, low: Floats, high: Floats) -> float:
        """Return a lower bound for flows between `low` and `high`: inf if none can be carried, -inf if time is up."""
        circuit = self._circuit
        pair_low, pair_high, fits = self._pair_intervals(low, high)
        allowed = np.bincount(self._share, ~fits, len(self._cost) + 1) == 0
        if not allowed[-1] or not np.bincount(self._link, allowed[:-1]).all():
            return np.inf
        program = Program()
        shares = program.columns(np.append(self._cost, 0), np.arange(len(allowed)) == len(self._cost), allowed)
        program.add(program.rows(np.ones(self._link[-1] + 1), 1)[self._link], shares[:-1], 1.0)
        lowest = np.where(circuit.is_free, np.where(circuit.may_be_dry, -np.inf, circuit.min_head), circuit.fixed_head)
        highest = np.where(circuit.may_be_dry, np.inf, np.maximum(circuit.max_head, lowest))
        heads = program.columns(0, lowest, np.where(circuit.is_free, highest, lowest))
        forward = np.maximum(low, 0)
        lifts = self._add_lifts(program, forward)
        # At a stop an arc closes, and holds back any head.
        margin = ROUNDING * circuit.flow_scale
        sides = (1.0, pair_low, low <= circuit.stop_low + margin), (-1.0, pair_high, high >= circuit.stop_high - margin)
        for sign, flow, may_close in sides:
            rows = program.rows(np.where(may_close | circuit.is_closed, -np.inf, 0), np.inf)
            program.add(rows, heads[circuit.start], sign)
            program.add(rows, heads[circuit.end], -sign)
            program.add(rows[circuit.lifted], lifts[circuit.lift_of_arc[circuit.lifted]], sign)
            program.add(rows[self._arc], shares[self._share], -sign * self._curves.open_loss(flow)[0] * fits)
            # Priced slacks only loosen the bound, and leave no program without a solution.
            program.add(rows, program.columns(np.full(len(rows), _SLACK_PRICE * len(rows)), 0, np.inf), 1.0)
        value = self._solve(program)
        # Only slacks lift the value above the dearest design's, and then no design is left.
        if value > 2 * (circuit.most_cost(forward) / self._scale + 1):
            return np.inf
        return value * self._scale + circuit.fixed_cost + float(circuit.draw_cost @ forward)

    def _pair_intervals(self, low: Floats, high: Floats) -> tuple[Floats, Floats, Bools]:
        """Narrow each interval to what each size may carry, and take out the band round zero that min_flow forbids."""
        margin = ROUNDING * self._circuit.flow_scale
        low, high = np.maximum(low[self._arc], self._lowest), np.minimum(high[self._arc], self._highest)
        band = self._least - margin
        low, high = np.where(np.abs(low) < band, band, low), np.where(np.abs(high) < band, -band, high)
        return low, high, low <= high + margin

    def _add_lifts(self, program: Program, least_flow: Floats) -> Ints:
        """Price each pump's lift at the least flow that it may carry."""
        circuit = self._circuit
        pumps = self._circuit.pump_arcs.ravel()
        cost = circuit.lift_cost.copy()
        cost[: len(pumps)] += (circuit.duty_cost * least_flow)[pumps]
        lifts = program.columns(cost / self._scale, 0, circuit.max_lift)
        if circuit.capital_cost.any():
            largest = program.columns(circuit.capital_cost / self._scale, 0, np.inf)
            duties = program.rows(np.zeros(len(pumps)), np.inf)
            program.add(duties, np.resize(largest, len(pumps)), 1.0)
            program.add(duties, lifts[: len(pumps)], -least_flow[pumps])
        return lifts

    def _solve(self, program: Program) -> float:
        self._solver.load(program, self._basis)
        solution = self._solver.solve()
        if solution is None:
            return -np.inf
        self._basis = self._solver.basis(solution, program.column_data()[2])
        return solution.value
