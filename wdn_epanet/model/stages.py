"""The stages of a master plan, and the options that they share.

An option of the plan is a work of the last stage's problem, built in one stage, at its present worth:

    cost[link, (work, stage)] = price of the work in that stage / (1 + interest)^year
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.problem import Problem

NO_WORK = -1


@dataclass(frozen=True, eq=False)
class Stage:
    """Its problem has the stage's own network, limits and prices. Energy is priced until the next stage."""

    name: str
    year: float
    discount: float  # the present worth of 1 that is paid in its year
    budget: float
    problem: Problem
    links: Ints  # the plan's number of each of its links
    work: Ints  # its links by its options: the same option of the last stage, or NO_WORK for leaving the link alone
    seen_as: Ints  # its links by the plan's options: the option of its own that each amounts to at its end


@dataclass(frozen=True, eq=False)
class StagedProblem:
    """`problem` is the last stage's, but with the plan's options. The arrays are its links by those options."""

    problem: Problem
    stages: tuple[Stage, ...]
    work: Ints  # as an option of the last stage
    built_in: Ints  # the stage's number; that of the stage after the last where the link is left alone

    @property
    def never(self) -> int:
        return len(self.stages)

    @cached_property
    def option_of(self) -> Ints:
        """Links by the last stage's options by `built_in`: the plan's option, or -1."""
        table = np.full((*self.stages[-1].work.shape, self.never + 1), -1)
        link, option = np.nonzero(self.problem.options.exists)
        table[link, self.work[link, option], self.built_in[link, option]] = option
        return table

    @cached_property
    def capital(self) -> Floats:
        """What each option costs when it is built."""
        discounts = np.array([*(stage.discount for stage in self.stages), 1.0])
        return self.problem.options.cost / discounts[self.built_in]
