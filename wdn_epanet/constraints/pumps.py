"""Limits on pumps."""

from functools import lru_cache

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST, Constraint, Measure, Variable, flagged
from wdn_epanet.constraints.duties import at_own_pace
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.energy import step_hours
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.starts import bank_starts
from wdn_epanet.model.tolerances import LIFT_TOLERANCE_M, STILL_M3S, TRICKLE_M3S
from wdn_epanet.model.units import Kind


class PumpLift(Constraint):
    """A sized pump lifts no more than its `max_head`. The searches and the bound keep the lift itself in that range."""

    name = "pump_lift"
    sense = AT_MOST
    kind = Kind.LENGTH
    on_links = True
    absolute_tolerance = LIFT_TOLERANCE_M
    wording = "pump {name} lifts {value}, above the maximum of {limit}"
    unreal_wording = "pump {name} would have to lift more than any real pump"

    def elements(self, case: LoadCase) -> Ints:
        return np.array([pump.link for pump in case.problem.pumps], dtype=int)

    def allowed(self, case: LoadCase) -> Floats | None:
        is_limited = case.problem.pumps and not any(load.scenario.is_at_rest for load in case.loads)
        return np.array([[pump.max_lift_m for pump in case.problem.pumps]]) if is_limited else None

    def value(self, solution: Solution) -> Floats:
        network = solution.network
        pumps = self.elements(solution.case)
        lift_m = solution.head_m[:, network.end[pumps]] - solution.head_m[:, network.start[pumps]]
        return np.where(solution.flow_m3s[:, pumps] > TRICKLE_M3S, lift_m, 0)


class PumpStalled(Constraint):
    """No real pump survives running at constant power against a shut outlet. It is excused like an empty tank."""

    name = "pump_stalled"
    on_links = True
    remedy = "Close the pump in that load, or give it a curve."
    wording = "pump {name}, of constant power, runs but can deliver no water"

    def measure(self, solution: Solution) -> Measure | None:
        return flagged(solution.is_stalled, solution.flow_m3s)


class PumpStarts(Constraint):
    """The flow of each unit of a pump, and of its twins, starts no more than `max_starts` times in any 24 hours."""

    name = "max_starts"
    sense = AT_MOST
    kind = Kind.NUMBER
    on_links = True
    needs_balance = False
    is_of_whole_run = True
    wording = "pump {name} starts {value} times in 24 hours, and max_starts is {limit}"
    remedy = "A higher max_starts would allow it."

    def elements(self, case: LoadCase) -> Ints:
        return np.array(list(case.problem.operation.max_starts), dtype=int)

    def allowed(self, case: LoadCase) -> Floats | None:
        most = case.problem.operation.max_starts
        return np.array([list(most.values())], dtype=float) if most and not case.loads else None

    def value(self, solution: Solution) -> Floats:
        log = solution.pumps
        network = solution.network
        assert log
        problem = solution.case.problem
        places = np.searchsorted(network.pumps, self.elements(solution.case))
        starts = [max(bank_starts(problem, log, place, bank) for bank in (0, 1)) for place in places]
        return np.array([starts], dtype=float)


class PumpDeadHead(Constraint):
    """A pump whose operation the design decides is never on while it can deliver nothing.

    EPANET shuts it at a full tank, or against too great a lift, and counts no energy. A real one would churn.
    """

    name = "pump_dead_head"
    sense = AT_MOST
    kind = Kind.NUMBER
    on_links = True
    needs_balance = False
    is_of_whole_run = True
    wording = "pump {name} is switched on for {value} hours in which it can deliver nothing"
    remedy = "It must stop before its tank is full, and have the head to lift whenever it is on."
    can_bind = False

    def elements(self, case: LoadCase) -> Ints:
        operation = case.problem.operation
        by_levels = (pump for trigger in operation.triggers for pump in trigger.pumps)
        return np.array(sorted({*operation.scheduled, *by_levels}), dtype=int)

    def allowed(self, case: LoadCase) -> Floats | None:
        count = len(self.elements(case))
        return np.zeros((1, count)) if count and not case.loads else None

    def value(self, solution: Solution) -> Floats:
        log = solution.pumps
        network = solution.network
        assert log
        places = np.searchsorted(network.pumps, self.elements(solution.case))
        churns = (log.speed[:, places] > 0) & (log.flow_m3s[:, places] <= STILL_M3S)
        return (step_hours(log.time_s, network.duration_s) @ churns.any(axis=2))[None]


class CurveStart(Constraint):
    """In a steady load, a running pump passes at least the flow of its curve's first point, times its speed.

    Short of that EPANET opens and shuts it at every trial, so the verifier sees a breach as a run with no balance.
    """

    name = "curve_start"
    on_links = True
    variable = Variable.FLOW

    def allowed(self, case: LoadCase) -> Floats | None:
        """Return the pumps' speeds."""
        is_limited = _first_flows_m3s(case.problem).any(axis=1)
        if not (case.loads and is_limited.any()):
            return None
        return np.array(
            [np.where(is_limited & (not it.scenario.is_at_rest), it.conditions.setting, 0) for it in case.loads]
        )

    def threshold(self, case: LoadCase, allowed: Floats) -> Floats:
        least_m3s = allowed[:, :, None] * _first_flows_m3s(case.problem)
        for step, link in np.argwhere(case.is_burst & (allowed > 0)).tolist():
            least_m3s[step, link] *= _share_left(case.problem, link)
        return np.where(least_m3s > 0, least_m3s, -np.inf)

    def is_moved(self, problem: Problem) -> bool:
        return bool(problem.drives)

    def moved(self, solution: Solution, threshold: Floats) -> Floats:
        return at_own_pace(solution, threshold)

    def applies(self, solution: Solution) -> Bools:
        return solution.is_open

    def measure(self, solution: Solution) -> None:
        return None


@lru_cache(maxsize=2)
def _first_flows_m3s(problem: Problem) -> Floats:
    """Return links by options. A curve of one point reaches down to no flow, and a sized pump has none yet."""
    network = problem.network
    options = problem.options
    flows_m3s = np.zeros(problem.options.cost.shape)
    for link in np.setdiff1d(network.pumps, PumpLift().elements(LoadCase(problem))).tolist():
        for option in np.flatnonzero(np.isin(options.action[link], (Action.KEEP, Action.REPLACE))).tolist():
            station = options.stations.get((link, option))
            points = station.model.head * [station.units, 1] if station else network.curves.get(link)
            flows_m3s[link, option] = 0 if points is None or len(points) == 1 else points[0, 0]
    return flows_m3s


def _share_left(problem: Problem, link: int) -> Floats:
    """Return by option the share of the units in a pump's own place that still run while it is out of service."""
    counts = problem.options.unit_counts
    options = range(problem.options.cost.shape[1])
    return np.array([counts(link, option, is_burst=True)[0] / counts(link, option)[0] for option in options])
