"""What the limits on a pipe share. For each option, such a limit is one on the pipe's flow."""

from functools import reduce
from typing import ClassVar

import numpy as np

from wdn_epanet.constraints.constraint import Constraint, Variable
from wdn_epanet.hydraulics.pipes import PipeCurves, pipe_table
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.solution import LoadCase, Solution


class PipeLimit(Constraint):
    """A study gives it as one figure under its name, and it then holds for every pipe."""

    on_links = True
    variable = Variable.FLOW
    actions: ClassVar[tuple[Action, ...]] = (Action.KEEP, Action.REPLACE, Action.DUPLICATE, Action.CLEAN)

    def flow_m3s(self, pipes: PipeCurves, allowed: Floats) -> Floats:
        """Return the flow, a twin's included, at which each of these pipes just meets its limit."""
        raise NotImplementedError

    def applies(self, solution: Solution) -> Bools:
        """It holds where a pipe takes one of `actions`."""
        return (solution.shares * self._covers(solution.case.problem)).sum(axis=1) > 0

    def threshold(self, case: LoadCase, allowed: Floats) -> Floats:
        problem = case.problem
        step, link, option = np.nonzero(np.isfinite(allowed)[:, :, None] & self._covers(problem))
        pipes = pipe_table(problem.network, problem.options).select(link, option, case.is_burst[step, link])
        flow_m3s = np.full((len(allowed), *problem.options.cost.shape), -self.sense * np.inf)
        flow_m3s[step, link, option] = self.flow_m3s(pipes, allowed[step, link])
        return flow_m3s

    def _covers(self, problem: Problem) -> Bools:
        return reduce(np.logical_or, (problem.options.action == action for action in self.actions))
