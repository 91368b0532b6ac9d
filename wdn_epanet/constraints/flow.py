"""The least flow, either way, in an open pipe that is laid in place of the old one."""

import numpy as np

from wdn_epanet.constraints.pipe_limit import PipeLimit
from wdn_epanet.hydraulics.pipes import PipeCurves
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.problem import Action
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import RELATIVE_TOLERANCE
from wdn_epanet.model.units import Kind


class MinFlow(PipeLimit):
    name = "min_flow"
    title = "Least flow"
    kind = Kind.FLOW
    actions = (Action.REPLACE,)
    relative_tolerance = RELATIVE_TOLERANCE
    wording = "pipe {name} carries {value}, below the minimum of {limit}"
    remedy = (
        "The demands set how much water the pipes can share. A lower min_flow would help, or keeping or "
        "omitting these pipes."
    )

    def value(self, solution: Solution) -> Floats:
        return np.abs(solution.flow_m3s)

    def applies(self, solution: Solution) -> Bools:
        return super().applies(solution) & solution.is_open

    def flow_m3s(self, pipes: PipeCurves, allowed: Floats) -> Floats:
        return allowed
