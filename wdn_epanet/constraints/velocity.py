"""Limits on the velocity in a pipe: flow over the area of its bore."""

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST
from wdn_epanet.constraints.pipe_limit import PipeLimit
from wdn_epanet.hydraulics.pipes import PipeCurves
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import VELOCITY_TOLERANCE_MS
from wdn_epanet.model.units import Kind


class MaxVelocity(PipeLimit):
    """It holds in every segment, and in both pipes of a pair."""

    name, title, sense, kind = "max_velocity", "Highest velocity", AT_MOST, Kind.VELOCITY
    absolute_tolerance, wants_capacity = VELOCITY_TOLERANCE_MS, True
    wording = "the velocity in pipe {name} is {value}, above the maximum of {limit}"
    remedy = "A larger size or a duplicate would help there, or a higher max_velocity."

    def value(self, solution: Solution) -> Floats:
        return solution.velocity_ms

    def flow_m3s(self, pipes: PipeCurves, allowed: Floats) -> Floats:
        """The two of a pair lose the same head, so the one that reaches the limit at the lesser loss decides."""
        loss_m, paired = pipes.barrels.loss_at_velocity(allowed), pipes.paired
        loss_m[paired] = np.minimum(loss_m[paired], pipes.twins.loss_at_velocity(allowed[paired]))
        return pipes.flow(loss_m)
