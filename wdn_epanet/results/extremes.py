"""How near each node and pipe comes to each limit, over all of the loads and hours that EPANET simulated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from wdn_epanet.epanet.verification import Verdict
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Action, Bounds, Load, Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.units import Units

LIMITS = ("min_pressure", "max_pressure", "max_velocity", "max_gradient", "min_flow")


class Extreme(NamedTuple):
    """By element, the value in the state where its margin is least. The margin is inf where there is no limit."""

    value: Floats
    allowed: Floats
    margin: Floats
    case: Ints  # index into `Extremes.cases`
    step: Ints


@dataclass(frozen=True, eq=False)
class Case:
    name: str | None  # None for the model's own period, whose states go by their time
    bounds: Bounds
    history: Solution
    is_named: bool = False


class Extremes:
    def __init__(self, problem: Problem, design: Design, verdict: Verdict) -> None:
        self.problem, self.network = problem, problem.network
        self._is_new = ((problem.options.action == Action.REPLACE) & (design.shares > 0)).any(axis=1)
        self.cases = [
            Case(load_label(problem, load), load.bounds, history, load.is_named)
            for load, history in zip(problem.loads, verdict.loads, strict=True)
            if load.is_named or problem.period is None
        ]
        if verdict.period is not None and problem.period is not None:
            self.cases.append(Case(None, problem.period.bounds, verdict.period))

    def when(self, extreme: Extreme, element: int) -> str:
        """Return the load's name, or the time into the period."""
        case = self.cases[extreme.case[element]]
        return clock_time(case.history.time_s[extreme.step[element]]) if case.name is None else case.name

    def ids(self, limit: str) -> tuple[str, ...]:
        return self.network.node_ids if limit.endswith("pressure") else self.network.link_ids

    def of(self, limit: str) -> Extreme:
        """Return the extremes of one of `LIMITS`."""
        return reduce(_tighter, self.by_load(limit))

    def by_load(self, limit: str) -> Iterator[Extreme]:
        """Yield a limit's extremes in each named load, and then over the model's own period."""
        own = None
        for number, case in enumerate(self.cases):
            extreme = _tightest(number, *self._measured(limit, case))
            if case.is_named:
                yield extreme
            else:
                own = _tighter(own or extreme, extreme)
        if own:
            yield own

    def highest(self, values: Callable[[Solution], Floats]) -> Extreme:
        return reduce(_tighter, (_tightest(n, values(case.history), 0.0, -1) for n, case in enumerate(self.cases)))

    def at(self, extreme: Extreme, values: Callable[[Solution], Floats]) -> Floats:
        """Return another quantity, for each element in the state of its extreme."""
        found = np.empty(len(extreme.case))
        for number in np.unique(extreme.case):
            elements = np.flatnonzero(extreme.case == number)
            found[elements] = values(self.cases[number].history)[extreme.step[elements], elements]
        return found

    def _measured(self, limit: str, case: Case) -> tuple[Floats, Floats, int]:
        """Return the values by step, what is allowed, and 1 for a lower limit or -1 for an upper one."""
        run, bounds, ground, is_pipe = case.history, case.bounds, self.network.elevation_m, self.network.is_pipe
        match limit:
            case "min_pressure":
                return run.real_head_m - ground, bounds.min_head_m - ground, 1
            case "max_pressure":
                return run.real_head_m - ground, bounds.max_head_m - ground, -1
            case "max_velocity":
                return run.velocity_ms, np.where(is_pipe, bounds.max_velocity_ms, np.inf), -1
            case "max_gradient":
                return run.gradient, np.where(is_pipe, bounds.max_gradient, np.inf), -1
            case _:
                least = np.where(self._is_new & run.is_open, bounds.min_flow_m3s or -np.inf, -np.inf)
                return np.abs(run.flow_m3s), least, 1


def _tightest(case: int, values: Floats, limits: Floats | float, sign: int) -> Extreme:
    value, allowed = np.broadcast_arrays(values, limits)
    margin = sign * (value - allowed)
    margin[np.isnan(margin)] = np.inf
    step = margin.argmin(axis=0)
    at = step, np.arange(len(step))
    return Extreme(value[at].astype(float), allowed[at], margin[at], np.full(len(step), case), step)


def _tighter(first: Extreme, second: Extreme) -> Extreme:
    is_tighter = second.margin < first.margin
    return Extreme(*(np.where(is_tighter, new, old) for old, new in zip(first, second, strict=True)))


def served_junctions(network: Network) -> Bools:
    """Return the customers or, in a model that has none, every junction."""
    return network.is_customer if network.is_customer.any() else ~network.is_source


def unit_of(limit: str, units: Units) -> tuple[str, float]:
    """Return the model's unit for a limit, and its size in SI."""
    return {
        "min_pressure": (units.pressure, units.pressure_m),
        "max_pressure": (units.pressure, units.pressure_m),
        "max_velocity": (f"{units.length}/s", units.length_m),
        "max_gradient": ("ft/kft" if units.is_us else "m/km", 0.001),
        "min_flow": (units.flow, units.flow_m3s),
    }[limit]


def load_label(problem: Problem, load: Load) -> str:
    """Return a load's name or its time into the period; nothing for the one state of a model without a period."""
    return load.name if load.is_named else clock_time(load.scenario.time_s) if problem.network.duration_s else ""


def clock_time(time_s: int) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
