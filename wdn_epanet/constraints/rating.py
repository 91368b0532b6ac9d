"""A size's pressure rating: at both ends of a pipe, pressure <= the rating of every size that is laid in it.

A model does not say where along a shut pipe its valve is, so the head at either end may stand all the way to the other.
A pipe with a new valve ends at that valve's inlet.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST, Measure, Variable
from wdn_epanet.constraints.coupled import CoupledLimit, CoupledRows, Terms
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, SOLVER_SLACK_M

_AMPLE_M = 50.0  # the slack of an option that has no rating, or far more than it needs


class Rating(CoupledLimit):
    """A load's figure for it is what may be added to the ratings, which is zero in a study as it is stated."""

    name = "rating"
    title = "Pressure rating"
    sense = AT_MOST
    on_links = True
    variable = Variable.CHOICE
    absolute_tolerance = HEAD_TOLERANCE_M
    wording = "the pressure in pipe {name} is {value}, above its rating of {limit}"
    unreal_wording = "the pressure in pipe {name} is more than any real pipe bears"
    remedy = "A higher class in the catalogue would help there, or a pressure-reducing valve."

    def value(self, solution: Solution) -> Floats:
        at_ends = np.maximum(*end_pressures_m(solution))
        return np.maximum(at_ends, solution.joint_pressure_m) if solution.joint_pressure_m.size else at_ends

    def measure(self, solution: Solution) -> Measure | None:
        if (added_m := self.allowed(solution.case)) is None:
            return None
        value, allowed = np.broadcast_arrays(self.value(solution), laid_ratings_m(solution) + added_m)
        return Measure(value, allowed, np.where(np.isnan(value), np.inf, allowed - value))

    def rows(self, solution: Solution, allowed: Floats) -> CoupledRows:
        return _RatingRows(solution, self.value(solution) - allowed)


def end_pressures_m(solution: Solution) -> tuple[Floats, Floats]:
    """Return steps by links: the most that the head at the start, and at the end, puts on each; -inf if cut off."""
    network = solution.network
    problem = solution.case.problem
    head_m = np.where(solution.is_dry, -np.inf, np.nan_to_num(solution.real_head_m, nan=-np.inf))
    is_shut = ~solution.is_open & network.is_pipe & ~solution.case.is_burst & ~problem.is_omitted(solution.shares)
    start_m = head_m[:, network.start] - np.where(is_shut, network.lower_end_m, network.elevation_m[network.start])
    end_head_m = head_m[:, network.end]
    if solution.inlet_head_m.size:
        end_head_m = np.where(np.isnan(solution.inlet_head_m), end_head_m, solution.inlet_head_m)
    return start_m, end_head_m - np.where(is_shut, network.lower_end_m, network.elevation_m[network.end])


def laid_ratings_m(solution: Solution) -> Floats:
    return solution.case.problem.options.rating_m.min(axis=1, where=solution.shares > 0, initial=np.inf)


class _RatingRows(CoupledRows):
    def __init__(self, solution: Solution, needed_m: Floats) -> None:
        self._solution = solution
        self._rating_m = solution.case.problem.options.rating_m
        self._needed_m = np.maximum(needed_m, -_AMPLE_M)
        self.element = np.arange(solution.network.link_count)
        self._capped_m = np.minimum(laid_ratings_m(solution) - self._needed_m, _AMPLE_M)
        self.slack = np.where(np.isfinite(self._rating_m).any(axis=1), self._capped_m, np.inf)

    @cached_property
    def by_head(self) -> Terms:
        network = self._solution.network
        start_m, end_m = end_pressures_m(self._solution)
        decides = np.hstack([start_m >= end_m, start_m < end_m]) & np.tile(self.slack < _AMPLE_M, 2)
        # The head at a valve's inlet moves with that at the pipe's start.
        has_valve = network.is_pipe & ~np.isnan(self._solution.setting).all(axis=0)
        nodes = np.r_[network.start, np.where(has_valve, network.start, network.end)]
        return Terms(np.tile(self.element, 2), nodes, -1.0 * decides)

    def option_gains(self, step: Ints, link: Ints, option: Ints) -> Iterator[tuple[Ints, Floats]]:
        after_m = np.minimum(self._rating_m[link, option] - self._needed_m[step, link], _AMPLE_M)
        yield link, after_m - self._capped_m[step, link]


def rated_options(problem: Problem, solutions: Iterable[Solution]) -> Bools:
    """Return the options that a link, and all that share its size, may take at these solutions' pressures."""
    needed_m = np.full(problem.network.link_count, -np.inf)
    leader = problem.options.leader
    for solution in solutions:
        if (added_m := Rating().allowed(solution.case)) is not None:
            np.maximum.at(needed_m, leader, (Rating().value(solution) - added_m).max(axis=0))
    return problem.options.rating_m >= needed_m[leader, None] - SOLVER_SLACK_M
