"""The states in which EPANET found a design: solutions of one step each, a load's or one of the period's."""

from collections.abc import Iterable

import numpy as np

from wdn_epanet.constraints.constraint import Measure
from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.model.solution import Solution


def states_of(solutions: Iterable[Solution]) -> list[Solution]:
    """Return every step that EPANET could solve, but for the static load."""
    in_service = (each for each in solutions if not any(load.scenario.is_at_rest for load in each.case.loads))
    states = (solution.at(time_s) for solution in in_service for time_s in solution.time_s)
    return [state for state in states if np.isfinite(state.head_m).all()]


def least_pressure(state: Solution) -> Measure:
    """Return by node the pressure (NaN if it is cut off), the least allowed, and the margin, in metres."""
    measure = MinPressure().measure(state)
    assert measure
    return Measure(*(each[0] for each in measure))


def least_margin_m(state: Solution) -> float:
    """Among the junctions that draw water, if any does."""
    margin_m = least_pressure(state).slack
    served = margin_m[(state.demand_m3s[0] > 0) & np.isfinite(margin_m)]
    return float((served if len(served) else margin_m).min())


def tightest_states(states: list[Solution], count: int) -> list[Solution]:
    """Return so many of the states with the least margin, in their own order."""
    return [states[at] for at in np.sort(np.argsort(list(map(least_margin_m, states)), kind="stable")[:count])]
