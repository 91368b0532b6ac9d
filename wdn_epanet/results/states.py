"""The states in which EPANET found a design, one at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdn_epanet.epanet.verification import Verdict
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.results.extremes import clock_time, load_label


@dataclass(frozen=True, eq=False)
class State:
    """One load, or one step of the period. Its name is empty if the model has only the one state."""

    name: str
    history: Solution
    step: int
    min_head_m: Floats
    load: int | None  # None in the period

    @property
    def time_s(self) -> int:
        return int(self.history.time_s[self.step])

    @property
    def head_m(self) -> Floats:
        """NaN at a junction that is cut off."""
        return np.where(self.history.is_cut_off[self.step], np.nan, self.history.head_m[self.step])

    @property
    def flow_m3s(self) -> Floats:
        return self.history.flow_m3s[self.step]

    @property
    def demand_m3s(self) -> Floats:
        return self.history.demand_m3s[self.step]

    @property
    def margin_m(self) -> Floats:
        """The head above the least allowed; inf where there is no limit."""
        return np.nan_to_num(self.head_m - self.min_head_m, nan=np.inf, posinf=np.inf)

    @cached_property
    def least_margin_m(self) -> float:
        """Among the junctions that draw water, if any does."""
        margin_m = self.margin_m
        served = margin_m[(self.demand_m3s > 0) & np.isfinite(margin_m)]
        return float((served if len(served) else margin_m).min())


def states_of(verdict: Verdict) -> list[State]:
    """Return the loads, then the period's steps. A load that is only a moment of the period is not repeated."""
    problem = verdict.problem
    states = [
        State(load_label(problem, load), history, 0, load.bounds.min_head_m, number)
        for number, (load, history) in enumerate(zip(problem.loads, verdict.loads, strict=True))
        if load.is_named or verdict.period is None
    ]
    if verdict.period is not None:
        states += steps_of(problem, verdict.period)
    return solved(states)


def steps_of(problem: Problem, run: Solution) -> list[State]:
    bounds = problem.period.bounds if problem.period else next(it.bounds for it in problem.loads if not it.is_named)
    return [State(clock_time(time_s), run, step, bounds.min_head_m, None) for step, time_s in enumerate(run.time_s)]


def solved(states: list[State]) -> list[State]:
    return [state for state in states if np.isfinite(state.history.head_m[state.step]).all()]


def tightest(states: list[State], count: int) -> list[State]:
    """Return so many of the states with the least margin, in their own order."""
    chosen = np.argsort([state.least_margin_m for state in states], kind="stable")[:count]
    return [states[index] for index in np.sort(chosen)]
