"""Limits on pumps."""

from functools import lru_cache

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST, Constraint, Measure, Variable, flagged
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import LIFT_TOLERANCE_M, TRICKLE_M3S
from wdn_epanet.model.units import Kind


class PumpLift(Constraint):
    """A sized pump lifts no more than its `max_head`. The searches and the bound keep the lift itself in that range."""

    name, sense, kind, on_links, absolute_tolerance = "pump_lift", AT_MOST, Kind.LENGTH, True, LIFT_TOLERANCE_M
    wording = "pump {name} lifts {value}, above the maximum of {limit}"
    unreal_wording = "pump {name} would have to lift more than any real pump"

    def elements(self, case: LoadCase) -> Ints:
        return np.array([pump.link for pump in case.problem.pumps], dtype=int)

    def allowed(self, case: LoadCase) -> Floats | None:
        return case.problem.most_lift_m[:1] if case.problem.pumps else None

    def value(self, solution: Solution) -> Floats:
        network, pumps = solution.network, self.elements(solution.case)
        lift_m = solution.head_m[:, network.end[pumps]] - solution.head_m[:, network.start[pumps]]
        return np.where(solution.flow_m3s[:, pumps] > TRICKLE_M3S, lift_m, 0)


class PumpStalled(Constraint):
    """No real pump survives running at constant power against a shut outlet. It is excused like an empty tank."""

    name, on_links, remedy = "pump_stalled", True, "Close the pump in that load, or give it a curve."
    wording = "pump {name}, of constant power, runs but can deliver no water"

    def measure(self, solution: Solution) -> Measure | None:
        return flagged(solution.is_stalled, solution.flow_m3s)


class CurveStart(Constraint):
    """In a steady load, a running pump passes at least the flow of its curve's first point, times its speed.

    Short of that EPANET opens and shuts it at every trial, so the verifier sees a breach as a run with no balance.
    """

    name, on_links, variable = "curve_start", True, Variable.FLOW

    def allowed(self, case: LoadCase) -> Floats | None:
        """Return the pumps' speeds."""
        is_limited = _first_flows_m3s(case.problem).any(axis=1)
        if not (case.loads and is_limited.any()):
            return None
        return np.array([np.where(is_limited, load.conditions.setting, 0) for load in case.loads])

    def threshold(self, case: LoadCase, allowed: Floats) -> Floats:
        least_m3s = allowed[:, :, None] * _first_flows_m3s(case.problem)
        return np.where(least_m3s > 0, least_m3s, -np.inf)

    def applies(self, solution: Solution) -> Bools:
        return solution.is_open

    def measure(self, solution: Solution) -> None:
        return None


@lru_cache(maxsize=2)
def _first_flows_m3s(problem: Problem) -> Floats:
    """Return links by options. A curve of one point reaches down to no flow, and a sized pump has none yet."""
    network, options, flows_m3s = problem.network, problem.options, np.zeros(problem.options.cost.shape)
    pumps, sized = np.flatnonzero(network.link_kind == LinkKind.PUMP), PumpLift().elements(LoadCase(problem))
    for link in np.setdiff1d(pumps, sized):
        for option in np.flatnonzero(np.isin(options.action[link], (Action.KEEP, Action.REPLACE))).tolist():
            points = options.curves.get((link, option), network.curves.get(link))
            flows_m3s[link, option] = 0 if points is None or len(points) == 1 else points[0, 0]
    return flows_m3s
