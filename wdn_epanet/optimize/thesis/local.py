"""The cost of the sizing LP as a function of the loop flows, and the local search on it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.optimize.heuristics.sizing_lp import Sizing, SizingLP
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.thesis.bundle import minimise
from wdn_epanet.optimize.thesis.loops import LoopBasis, LoopBox
from wdn_epanet.optimize.thesis.parameters import ThesisParameters
from wdn_epanet.parallel.clock import Clock

HEAD_PENALTY = 0.1  # a metre of shortfall, as a share of a typical design's cost
FLOW_PENALTY = 100.0  # a flow as large as the circuit's scale outside its limits, as the same share
PENALTY_GROWTH = 30.0
PENALTY_ROUNDS = 3
NEARLY_FEASIBLE = 1e-4  # of the cost, in penalties
TIME_SHARE = 0.7  # of the time left; the rest is for making a design of the result
_INSIDE = 1e-5  # the share by which flows aim inside their limits, so that a search's last error does not break one
_SHUT_M3S = 1e-9  # a flow this far past its stop tells the sizing LP that the arc is closed


class OutOfTime(Exception):
    """The clock ran out before a sizing LP was solved."""


@dataclass(frozen=True, eq=False)
class Minimum:
    value: float  # with the penalties
    sizing: Sizing
    is_feasible: bool


class FlowCost:
    """cost(d), with penalties on the heads that no design gives and on flows outside their limits."""

    def __init__(self, circuit: LimitedCircuit, basis: LoopBasis, clock: Clock) -> None:
        self._circuit = circuit
        self._basis = basis
        self._clock = clock
        self._typical = circuit.cost_scale * circuit.problem.network.link_count
        self._sizing_lp = SizingLP(circuit, clock)
        capacity = np.where(circuit.exists, circuit.capacity, 0).max(axis=1)
        self._lowest = np.maximum(-capacity * (1 - _INSIDE), circuit.stop_low)
        self._highest = np.minimum(capacity * (1 - _INSIDE), circuit.stop_high)
        self._least = np.where(circuit.exists, circuit.least_flow, np.inf).min(axis=1) * (1 + _INSIDE)
        self._severity = 1.0  # multiplies both penalties

    def __call__(self, loop_flows: Floats) -> tuple[float, Floats]:
        """Return the penalised cost and a subgradient."""
        flow = self._basis.flows(loop_flows)
        sizing = self.size(loop_flows)
        penalty, slope = self._flow_penalty(flow)
        is_running = (self._circuit.stop_low < flow) & (flow < self._circuit.stop_high)
        return sizing.cost + penalty, self._basis.loops @ (sizing.gradient * is_running + slope)

    def size(self, loop_flows: Floats) -> Sizing:
        circuit = self._circuit
        flow = self._basis.flows(loop_flows)
        flow = np.where(flow < circuit.stop_low + _SHUT_M3S, circuit.stop_low - _SHUT_M3S, flow)
        flow = np.where(flow > circuit.stop_high - _SHUT_M3S, circuit.stop_high + _SHUT_M3S, flow)
        self._sizing_lp.penalty = HEAD_PENALTY * self._severity * self._typical
        sizing = self._sizing_lp.size(flow)
        if sizing is None:
            raise OutOfTime
        return sizing

    def _flow_penalty(self, flow: Floats) -> tuple[float, Floats]:
        outside = flow - np.clip(flow, self._lowest, self._highest)
        wanting = np.maximum(self._least - np.abs(flow), 0)
        # A one-way arc can leave the band round zero on one side only.
        way = np.where((self._lowest >= 0) | ((flow >= 0) & (self._highest > 0)), 1.0, -1.0)
        wanting = np.where(flow * way < 0, self._least, wanting)
        price = FLOW_PENALTY * self._severity * self._typical / self._circuit.flow_scale
        slope = np.sign(outside) - way * (wanting > 0) * (flow * way >= 0)
        return price * float(np.abs(outside).sum() + wanting.sum()), price * slope

    def minima(self, start: Floats, box: LoopBox, parameters: ThesisParameters) -> Iterator[Minimum]:
        """Yield a local minimum in the box and, for as long as that is infeasible, one under heavier penalties."""
        point = start
        clock = self._clock.within(TIME_SHARE * self._clock.remaining)
        for attempt in range(PENALTY_ROUNDS):
            self._severity = PENALTY_GROWTH**attempt
            point, value = minimise(self, point, box.lower, box.upper, parameters, clock)
            sizing = self.size(point)
            penalties = value - sizing.cost + sizing.shortfall_m * self._sizing_lp.penalty
            is_feasible = penalties <= NEARLY_FEASIBLE * self._typical
            yield Minimum(value, sizing, is_feasible)
            if is_feasible:
                return
