"""The constraints as ranges of heads and flows, which is how the linear programs and the bound take them."""

from weakref import WeakKeyDictionary

import numpy as np

from wdn_epanet.constraints.constraint import Constraint, Variable
from wdn_epanet.constraints.registry import CONSTRAINTS, cases_with
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import LoadCase

_KNOWN: WeakKeyDictionary[LoadCase, dict[Constraint, Floats]] = WeakKeyDictionary()


def thresholds(case: LoadCase) -> dict[Constraint, Floats]:
    """Return the threshold of each constraint that has one in this case."""
    if case not in _KNOWN:
        limits = ((each, each.allowed(case)) for each in CONSTRAINTS if each.variable)
        _KNOWN[case] = {each: each.threshold(case, allowed) for each, allowed in limits if allowed is not None}
    return _KNOWN[case]


def tightest_threshold(case: LoadCase, variable: Variable, sense: int) -> Floats:
    """Return the least or the most that a variable may be, wherever the constraints on it apply.

    The array has a row for each of `case.limits`, by nodes or, for a flow, by links and options. A limit that another
    load or step may meet instead is left out.
    """
    problem = case.problem
    shape = problem.options.cost.shape if variable is Variable.FLOW else (problem.network.node_count,)
    signed = np.full((len(case.limits), *shape), -np.inf)
    for constraint, threshold in thresholds(case).items():
        if constraint.variable is variable and constraint.sense == sense and not may_choose_state(constraint, problem):
            elements = constraint.elements(case)
            signed[:, elements] = np.maximum(signed[:, elements], sense * threshold)
    return sense * signed


def may_choose_state(constraint: Constraint, problem: Problem) -> bool:
    return constraint.in_any_state and bool(problem.period or len(cases_with(problem, constraint.name)) > 1)
