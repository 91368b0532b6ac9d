"""Limits on the pressure at a junction: head less elevation."""

from typing import ClassVar

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST, Constraint, Measure, Variable
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import EPANET_SLACK_M, HEAD_TOLERANCE_M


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
    """The node behind a break-pressure tank needs no pressure. It has a limit only if too little head reaches it."""

    name = "min_pressure"
    title = "Least pressure"
    wants_capacity = True
    wording = "the pressure at node {name} is {value}, below the minimum of {limit}"
    unreal_wording = "the links that lead to node {name} cannot carry its water at any real pressure"

    def is_moved(self, problem: Problem) -> bool:
        return bool(problem.tank_sites)

    def moved(self, solution: Solution, threshold: Floats) -> Floats:
        if not self.is_moved(solution.case.problem):
            return threshold
        elevation_m = solution.network.elevation_m
        return elevation_m + self._behind_tanks_m(solution, threshold - elevation_m)

    def measure(self, solution: Solution) -> Measure | None:
        if not (self.is_moved(solution.case.problem) and (allowed := self.allowed(solution.case)) is not None):
            return super().measure(solution)
        return self.against(solution, self._behind_tanks_m(solution, allowed))

    def _behind_tanks_m(self, solution: Solution, allowed_m: Floats) -> Floats:
        links = np.array(solution.case.problem.tank_sites)
        nodes = solution.network.end[links[(solution.setting[:, links] == 0).any(axis=0)]]
        allowed_m = np.broadcast_to(allowed_m, solution.head_m.shape).copy()
        is_short = self.value(solution)[:, nodes] < -EPANET_SLACK_M
        allowed_m[:, nodes] = np.where(is_short & np.isfinite(allowed_m[:, nodes]), 0.0, -np.inf)
        return allowed_m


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
