"""The lift of each sized pump in each steady load.

The pump is written with EPANET's one-point curve, and with the speed s in each load that gives it that lift:

    lift / design lift = SHUT_OFF * s^2 - (SHUT_OFF - 1) * s^(2 - n) * (flow / design flow)^n,  n = 2 to five figures
"""

from collections.abc import Iterator
from functools import cached_property
from math import log

import numpy as np

from wdn_epanet.decisions.decision import Decision, Loads
from wdn_epanet.decisions.domains import Domain, Interval
from wdn_epanet.decisions.duty_points import DutyPoints
from wdn_epanet.decisions.edits import IDLE, OFF, Edit, PumpDuty
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.connection import reached
from wdn_epanet.model.design import Costs, Design
from wdn_epanet.model.energy import largest_duty
from wdn_epanet.model.network import SHUT_OFF
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.problem import Action
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import NO_LIFT_M, TRICKLE_M3S

_CURVE_EXPONENT = log(SHUT_OFF / (SHUT_OFF - 1), 2)


class PumpLifts(Decision):
    """The array is loads by sized pumps, in metres."""

    name = "lift_m"
    is_in_circuit = True
    acts_in_loads = False

    @property
    def labels(self) -> list[str]:
        problem = self.problem
        pump_ids = [problem.network.link_ids[pump.link] for pump in problem.pumps]
        return [f"{pump} in {load.name or load.scenario.time_s}" for load in problem.loads for pump in pump_ids]

    @cached_property
    def domains(self) -> list[Domain]:
        return [Interval(0.0, most_m) for most_m in self.ample.ravel().tolist()]

    @property
    def ample(self) -> Floats:
        return self.problem.most_lift_m

    def cost(self, design: Design, loads: Loads) -> Costs:
        """A pump costs (sum over loads of running_cost * q * lift) + capital_cost * max(q * lift)."""
        total = 0.0
        for pump, lift_m in zip(self.problem.pumps, design.lift_m.T, strict=True):
            duty = np.fmax(design.flow_m3s[:, pump.link], 0) * lift_m
            total += pump.running_cost[loads] @ duty + pump.capital_cost * duty.max()
        return Costs(pumping=float(total))

    def capital(self, design: Design, run: Solution | None) -> float:
        problem = self.problem
        return sum(pump.capital_cost * largest_duty(problem, design, at, run) for at, pump in enumerate(problem.pumps))

    def relax(self) -> PossibleStates:
        return {pump.link: frozenset({(False, 0.0), (True, 1.0)}) for pump in self.problem.pumps}

    def edits(self, design: Design) -> Iterator[Edit]:
        return (self._duty(design, place) for place in range(len(self.problem.pumps)))

    def _duty(self, design: Design, place: int) -> PumpDuty:
        problem = self.problem
        link = problem.pumps[place].link
        lift_m = design.lift_m[:, place]
        flow_m3s = np.where(problem.most_lift_m[:, place] > 0, design.flow_m3s[:, link], 0)
        flows = flow_m3s > TRICKLE_M3S
        lifts = lift_m > NO_LIFT_M
        runs = flows & lifts
        for load in np.flatnonzero(lifts & ~flows).tolist():
            runs[load] = self._holds_the_pressure(design, link, load)

        point = None
        if problem.period:
            point = float(design[DutyPoints.name][place, 0]), float(design[DutyPoints.name][place, 1])
        elif runs.any():
            largest = np.where(runs, np.maximum(flow_m3s, TRICKLE_M3S) * lift_m, 0).argmax()
            point = float(flow_m3s[largest] if flows[largest] else 0.001), float(lift_m[largest])

        speeds = np.where(flows, IDLE, OFF)
        if point:
            speeds[runs] = _speed(np.maximum(flow_m3s[runs], 0) / point[0], lift_m[runs] / point[1])
        speeds[[load.follows_period for load in problem.loads]] = 1.0  # while the design's own run has it on
        bypassed_m3s = float(flow_m3s[speeds == IDLE].max(initial=0))
        if problem.static is not None:  # as design.inp begins
            speeds[problem.static] = 1.0 if problem.period else speeds[0]
        return PumpDuty(link, point, speeds, bypassed_m3s)

    def _holds_the_pressure(self, design: Design, link: int, number: int) -> bool:
        """Tell whether a pump that passes no water must still run, because no source stands beyond it."""
        network = self.problem.network
        load = self.problem.loads[number]
        chosen = np.arange(network.link_count), design.choice
        passes = load.conditions.is_open & (self.problem.options.action[chosen] != Action.OMIT)
        burst = list(load.scenario.closed)
        passes[burst] &= self.problem.options.outlives_burst[chosen][burst]
        passes[[pump.link for pump in self.problem.pumps]] = False
        return not reached(network, passes)[network.end[link]]


def _speed(flow: Floats, lift: Floats) -> Floats:
    """Return the speeds that give these shares of the duty point's flow and lift."""
    speed = np.ones_like(flow)
    for _ in range(3):  # the exponent is so near 2 that each pass gains five digits
        speed = np.sqrt((lift + (SHUT_OFF - 1) * speed ** (2 - _CURVE_EXPONENT) * flow**_CURVE_EXPONENT) / SHUT_OFF)
    return speed
