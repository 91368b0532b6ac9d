"""Limits on the velocity in a pipe: flow over the area of its bore."""

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST
from wdn_epanet.constraints.pipe_limit import PipeLimit
from wdn_epanet.hydraulics.pipes import PipeCurves
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Action
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import VELOCITY_TOLERANCE_MS
from wdn_epanet.model.units import Kind


class MaxVelocity(PipeLimit):
    """It holds in every segment, and in both pipes of a pair."""

    name = "max_velocity"
    title = "Highest velocity"
    sense = AT_MOST
    kind = Kind.VELOCITY
    absolute_tolerance = VELOCITY_TOLERANCE_MS
    wants_capacity = True
    wording = "the velocity in pipe {name} is {value}, above the maximum of {limit}"
    remedy = "A higher max_velocity would allow it."

    def value(self, solution: Solution) -> Floats:
        return solution.velocity_ms

    def flow_m3s(self, pipes: PipeCurves, allowed: Floats) -> Floats:
        """The two of a pair lose the same head, so the one that reaches the limit at the lesser loss decides."""
        loss_m = pipes.barrels.loss_at_velocity(allowed)
        paired = pipes.paired
        loss_m[paired] = np.minimum(loss_m[paired], pipes.twins.loss_at_velocity(allowed[paired]))
        return pipes.flow(loss_m)


class MinVelocity(PipeLimit):
    """Each new pipe, in its widest segment, reaches it in at least one load or step. That flushes the pipe."""

    name = "min_velocity"
    title = "Least velocity"
    kind = Kind.VELOCITY
    in_any_state = True
    actions = (Action.REPLACE, Action.DUPLICATE)
    absolute_tolerance = VELOCITY_TOLERANCE_MS
    wording = "the velocity in new pipe {name} is {value}, and it never reaches the minimum of {limit}"
    remedy = "A lower min_velocity would allow it. The limit does not hold in a pipe that is kept or omitted."

    def value(self, solution: Solution) -> Floats:
        options = solution.case.problem.options
        used = solution.shares > 0
        is_twin = (used & (options.action == Action.DUPLICATE)).any(axis=1)
        flow_m3s = np.where(is_twin, solution.twin_flow_m3s, solution.flow_m3s)
        return np.abs(flow_m3s) / (np.pi / 4 * options.diameter_m.max(axis=1, where=used, initial=1e-9) ** 2)

    def flow_m3s(self, pipes: PipeCurves, allowed: Floats) -> Floats:
        return pipes.flow(pipes.barrels.loss_at_velocity(allowed))
