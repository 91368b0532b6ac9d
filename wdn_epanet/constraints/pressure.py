"""Limits on the pressure at a junction: head less elevation."""

from typing import ClassVar

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST, Constraint, Variable
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M


class PressureLimit(Constraint):
    variable: ClassVar[Variable | None] = Variable.HEAD
    absolute_tolerance = HEAD_TOLERANCE_M

    def value(self, solution: Solution) -> Floats:
        return solution.real_head_m - solution.network.elevation_m

    def applies(self, solution: Solution) -> Bools:
        return ~solution.is_dry

    def threshold(self, case: LoadCase, allowed: Floats) -> Floats:
        return case.problem.network.elevation_m + allowed


class MinPressure(PressureLimit):
    name = "min_pressure"
    title = "Least pressure"
    wants_capacity = True
    wording = "the pressure at node {name} is {value}, below the minimum of {limit}"
    unreal_wording = "the links that lead to node {name} cannot carry its water at any real pressure"


class MaxPressure(PressureLimit):
    name = "max_pressure"
    title = "Highest pressure"
    sense = AT_MOST
    wording = "the pressure at node {name} is {value}, above the maximum of {limit}"
    unreal_wording = "the links that lead from node {name} cannot carry its water away at any real pressure"


class PressureCeiling(MaxPressure):
    """It stands in for `max_pressure` where a model gives head for nothing."""

    name = "pressure_ceiling"
    title = "Ceiling on free head"
    wording = "the pressure at node {name} is {value}, above the ceiling of {limit} that holds where head is free"
    remedy = "If its source can give more head, set a higher max_pressure there."


class RealPressure(MaxPressure):
    """Whatever the study says, no junction may reach the pressure by which EPANET forces an inflow away."""

    title = ""
    variable = None

    def allowed(self, case: LoadCase) -> Floats:
        network = case.problem.network
        return np.where(network.is_source, np.inf, network.artificial_head_m)[None]
