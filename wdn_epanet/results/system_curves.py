"""The system's curve at a pump station: the lift that the network asks of it at each flow, in our own hydraulics.

Where the station can deliver to a tank or a reservoir, its speed is varied. Where it feeds a closed zone, the zone's
demand is varied instead, and the lift is that which just keeps the least pressure there.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.constraint import AT_LEAST, Variable
from wdn_epanet.constraints.thresholds import tightest_threshold
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.newton import solve
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.connection import reached
from wdn_epanet.model.network import Conditions, Scenario
from wdn_epanet.model.problem import Load, LoadKind, Problem
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import STILL_M3S
from wdn_epanet.optimize.fixing import fixing_of
from wdn_epanet.optimize.period.steady_parts import frozen_conditions
from wdn_epanet.results.further_runs import kind_of

_SPEEDS = np.linspace(0.5, 1.5, 21)  # times its own
_DEMANDS = np.linspace(0.02, 1.3, 14)  # times the state's


class SystemCurve(NamedTuple):
    label: str  # of its load or hour
    points: Floats  # rows of (m3/s, m)
    is_closed_zone: bool


def system_curves(verdict: Verdict, link: int) -> list[SystemCurve]:
    """Return those of the ordinary states in which the station lifts least and most; in a closed zone, of its peak."""
    network = verdict.problem.network
    ordinary = (each for each in verdict.solutions if kind_of(each) is LoadKind.ORDINARY and each.converged)
    states = [
        each.of_steps(slice(step, step + 1))
        for each in ordinary
        for step in np.flatnonzero(each.flow_m3s[:, link] > STILL_M3S)
    ]
    if not states or verdict.problem.pumps:  # a free duty point has no curve to follow
        return []
    peak = _curve(verdict, link, max(states, key=lambda state: state.flow_m3s[0, link]))
    if peak.is_closed_zone:
        return [peak]
    states.sort(key=lambda state: state.head_m[0, network.end[link]] - state.head_m[0, network.start[link]])
    return [_curve(verdict, link, state) for state in dict.fromkeys([states[0], states[-1]])]


def _curve(verdict: Verdict, link: int, state: Solution) -> SystemCurve:
    whole = verdict.problem
    design = verdict.design
    like = state.case.loads[0] if state.case.loads else whole.loads[0]
    conditions = frozen_conditions(whole, design, state, 0, like)
    load = Load("", Scenario(closed=like.scenario.closed), conditions, state.case.limits[0])
    problem = replace(whole.in_steady_loads((load,)), valve_sites=whole.valve_sites, energy=None)
    if problem.valve_sites:
        design = fixing_of(problem).within(design)
        problem = fixing_of(problem).problem(design)
    network = problem.network
    passes = problem.loads[0].conditions.is_open & ~problem.is_omitted(design.shares)
    passes[(network.start == network.start[link]) & (network.end == network.end[link])] = False
    zone = ~reached(network, passes)
    is_closed_zone = bool(zone[network.end[link]])
    least_m = tightest_threshold(LoadCase.of(problem, 0), Variable.HEAD, AT_LEAST)[0]
    points = []
    for varied in _variations(problem, link, is_closed_zone=is_closed_zone):
        circuit = Circuit(varied)
        found = solve(circuit, design.shares, circuit.lifts_of(design))
        head_m = found.head[: network.node_count]
        spare_m = (head_m - least_m)[zone & network.is_customer].min(initial=np.inf) if is_closed_zone else 0.0
        if found.converged and found.flow[link] > STILL_M3S and np.isfinite(spare_m):
            points.append((found.flow[link], head_m[network.end[link]] - head_m[network.start[link]] - spare_m))
    return SystemCurve(state.label(), np.array(points).reshape(-1, 2), is_closed_zone)


def _variations(problem: Problem, link: int, *, is_closed_zone: bool) -> Iterator[Problem]:
    (load,) = problem.loads
    own = load.conditions

    def varied(conditions: Conditions) -> Problem:
        return replace(problem, loads=(replace(load, conditions=conditions),))

    if is_closed_zone:
        return (varied(replace(own, demand_m3s=factor * own.demand_m3s)) for factor in _DEMANDS)
    is_own = np.arange(len(own.setting)) == link
    return (varied(replace(own, setting=own.setting * np.where(is_own, factor, 1))) for factor in _SPEEDS)
