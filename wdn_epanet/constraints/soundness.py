"""What makes EPANET's answer a real state of the network. It reports these faults as warnings, or not at all."""

from dataclasses import replace

import numpy as np

from wdn_epanet.constraints.constraint import AT_LEAST, AT_MOST, Constraint, Measure, flagged
from wdn_epanet.constraints.pressure import MaxPressure, MinPressure, PressureCeiling, RealPressure
from wdn_epanet.model.arrays import Ints
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, STATUS_FLOW_M3S, TRICKLE_M3S
from wdn_epanet.model.units import Kind


class Balance(Constraint):
    """EPANET converges at every step with its statuses free to change, and reaches the end of the run."""

    name = "unbalanced"
    remedy = "Run the model in EPANET, and look at the valves, pumps and controls that its status report names."


class CutOff(Constraint):
    """A junction that open links join to no source draws no water, and its artificial head breaks no limit."""

    name = "cut_off"
    kind = Kind.FLOW
    wants_capacity = True
    wording = "node {name} is cut off from every source"

    def measure(self, solution: Solution) -> Measure | None:
        if not solution.is_cut_off.any():
            return None
        fails = np.abs(solution.demand_m3s) > TRICKLE_M3S
        as_if_real = replace(solution, is_cut_off=solution.is_dry)
        for limit in (MinPressure(), MaxPressure(), PressureCeiling(), RealPressure()):
            if measure := limit.measure(as_if_real):
                fails |= measure.slack < -limit.absolute_tolerance
        return flagged(solution.is_cut_off & fails, solution.demand_m3s)


class ValveSetting(Constraint):
    """A PRV or PSV that passes water keeps to its setting. Where its equations fail, EPANET opens it wide instead.

    A PRV is excused while a junction has an inflow, which may have no other way out.
    """

    name = "valve_setting"
    on_links = True
    absolute_tolerance = HEAD_TOLERANCE_M
    wants_capacity = True
    wording = "valve {name} cannot hold its setting of {limit}, as the pressure is {value}"
    unreal_wording = "valve {name} cannot hold its setting of {limit}"

    def elements(self, case: LoadCase) -> Ints:
        kind = case.problem.network.link_kind
        own = np.flatnonzero((kind == LinkKind.PRV) | (kind == LinkKind.PSV))
        return np.array([*own, *(site.link for site in case.problem.valve_sites)], dtype=int)

    def measure(self, solution: Solution) -> Measure | None:
        network = solution.network
        valves = self.elements(solution.case)
        reduces = network.link_kind[valves] != LinkKind.PSV
        setting_m = solution.setting[:, valves]
        held = np.where(reduces, network.end[valves], network.start[valves])
        pressure_m = solution.real_head_m[:, held] - network.elevation_m[held]
        has_inflow = (solution.demand_m3s[:, ~network.is_source] < 0).any(axis=1, keepdims=True)
        runs = solution.is_open[:, valves] & (solution.flow_m3s[:, valves] > STATUS_FLOW_M3S) & ~(reduces & has_inflow)
        slack_m = np.where(reduces, AT_MOST, AT_LEAST) * (pressure_m - setting_m)
        return Measure(pressure_m, setting_m, np.where(runs & ~np.isnan(slack_m), slack_m, np.inf))


class AllowedChanges(Constraint):
    """A user's own file makes only the changes that the study allows."""

    name = "not_allowed"
