"""The limit on head loss, minor loss included, for each unit of a pipe's length."""

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST
from wdn_epanet.constraints.pipe_limit import PipeLimit
from wdn_epanet.hydraulics.pipes import PipeCurves
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import LEAST_SHARE, LOSS_NOISE_M, RELATIVE_TOLERANCE
from wdn_epanet.model.units import Kind


class MaxGradient(PipeLimit):
    name = "max_gradient"
    title = "Steepest head loss"
    sense = AT_MOST
    kind = Kind.GRADIENT
    relative_tolerance = RELATIVE_TOLERANCE
    wants_capacity = True
    wording = "pipe {name} loses {value}, above the maximum of {limit}"
    remedy = "A higher max_gradient would allow it."

    def value(self, solution: Solution) -> Floats:
        return solution.gradient

    def flow_m3s(self, pipes: PipeCurves, allowed: Floats) -> Floats:
        return pipes.flow(allowed * pipes.barrels.length_m)

    def tolerance(self, case: LoadCase, allowed: Floats, shares: Floats | None = None) -> Floats:
        """The rounding of its two heads is spread over a pipe's shortest segment."""
        share = 1.0 if shares is None else np.where(shares > LEAST_SHARE, shares, 1).min(axis=1)
        length_m = case.problem.network.length_m * share
        return super().tolerance(case, allowed) + LOSS_NOISE_M / np.where(length_m > 0, length_m, np.inf)
