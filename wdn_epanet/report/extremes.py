"""How near each node and pipe comes to each limit, over all of the loads and hours that EPANET simulated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdn_epanet.epanet.verification import Verdict
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Action, Bounds, Load, Problem
from wdn_epanet.model.simulation import History
from wdn_epanet.model.units import Units

LIMITS = ("min_pressure", "max_pressure", "max_velocity", "max_gradient", "min_flow")


@dataclass(frozen=True, eq=False)
class Extreme:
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
    history: History


class Extremes:
    def __init__(self, problem: Problem, design: Design, verdict: Verdict) -> None:
        self.problem, self.design, self.network = problem, design, problem.network
        self.cases = [
            Case(load_label(problem, load), load.bounds, history)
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
        return self._limits[limit]

    def highest(self, values: Callable[[History], Floats]) -> Extreme:
        return self._least(values, lambda _: np.zeros(1), -1)

    def at(self, extreme: Extreme, values: Callable[[History], Floats]) -> Floats:
        """Return another quantity, for each element in the state of its extreme."""
        found = np.empty(len(extreme.case))
        for number in np.unique(extreme.case):
            elements = np.flatnonzero(extreme.case == number)
            found[elements] = values(self.cases[number].history)[extreme.step[elements], elements]
        return found

    @cached_property
    def _limits(self) -> dict[str, Extreme]:
        ground, is_pipe = self.network.elevation_m, self.network.is_pipe
        options = self.problem.options
        is_new = options.action[np.arange(len(is_pipe)), self.design.choice] == Action.REPLACE

        def only(where: Bools, limit: float, otherwise: float) -> Floats:
            return np.where(where, limit, otherwise)

        return {
            "min_pressure": self._least(lambda run: run.head_m - ground, lambda c: c.bounds.min_head_m - ground, 1),
            "max_pressure": self._least(lambda run: run.head_m - ground, lambda c: c.bounds.max_head_m - ground, -1),
            "max_velocity": self._least(
                lambda run: run.velocity_ms, lambda c: only(is_pipe, c.bounds.max_velocity_ms, np.inf), -1
            ),
            "max_gradient": self._least(
                lambda run: run.gradient, lambda c: only(is_pipe, c.bounds.max_gradient, np.inf), -1
            ),
            "min_flow": self._least(
                lambda run: np.abs(run.flow_m3s),
                lambda c: only(is_new & c.history.is_open, c.bounds.min_flow_m3s or -np.inf, -np.inf),
                1,
            ),
        }

    def _least(self, values: Callable[[History], Floats], limits: Callable[[Case], Floats], sign: int) -> Extreme:
        """`sign` is 1 for a lower limit and -1 for an upper one."""
        found = None
        for number, case in enumerate(self.cases):
            value, allowed = np.broadcast_arrays(values(case.history), limits(case))
            margin = sign * (value - allowed)
            step, element = margin.argmin(axis=0), np.arange(margin.shape[1])
            here = np.array([*(each[step, element] for each in (value, allowed, margin)), 0 * step + number, step])
            found = here if found is None else np.where(here[2] < found[2], here, found)
        assert found is not None
        return Extreme(found[0], found[1], found[2], found[3].astype(int), found[4].astype(int))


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
