"""The options of a plan: each work that a link may get, in each stage in which it may be built."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdn_epanet.formulate.formulation import Formulation
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Scenario
from wdn_epanet.model.problem import Action, Options, Problem
from wdn_epanet.model.stages import NO_WORK, Stage, StagedProblem
from wdn_epanet.study.blocks import StageBlock

NOT_OFFERED = -2  # in place of a work that the last stage lacks


class Matched(NamedTuple):
    """One stage's links and options against the last stage's."""

    problem: Problem
    links: Ints
    alone: Ints  # by link, the option that leaves it as it is, or -1
    work: Ints  # as in `Stage`, or NOT_OFFERED

    def own_options(self, width: int) -> Ints:
        """Return its links by the last stage's options: its own option for that work, or -1."""
        own = np.full((len(self.links), width), -1)
        link, option = np.nonzero(self.work >= 0)
        own[link, self.work[link, option]] = option
        return own


def matched(formulation: Formulation, last: Problem) -> Matched:
    """The last stage's network must have every link of this one."""
    problem = formulation.problem
    links = np.array([last.network.link_index[name] for name in problem.network.link_ids], dtype=int)
    alone = _left_alone(formulation)
    work = np.full(problem.options.action.shape, NO_WORK)
    for link, last_link in enumerate(links.tolist()):
        offered = {key: option for option, key in _keys(last.options, last_link)}
        for option, key in _keys(problem.options, link):
            if option != alone[link]:
                work[link, option] = offered.get(key, NOT_OFFERED)
    return Matched(problem, links, alone, work)


def _keys(options: Options, link: int) -> Iterator[tuple[int, tuple[int, str, float]]]:
    """Yield a link's options, each with what makes it the same work in another stage."""
    for option in np.flatnonzero(options.exists[link]).tolist():
        action = int(options.action[link, option])
        if station := options.stations.get((link, option)):
            yield option, (action, station.name, station.standby)
        elif options.is_new_pipe[link, option]:
            size = options.sizes[options.size[link, option]]
            yield option, (action, size.name, size.diameter_m)
        else:
            yield option, (action, "", 0.0)


def _left_alone(formulation: Formulation) -> Ints:
    """A link is kept, unless it is a candidate: one that may be omitted, and is closed, or leads to a new tank."""
    problem = formulation.problem
    action = problem.options.action
    is_closed = problem.network.is_pipe & ~formulation.model.conditions(Scenario()).is_open
    is_candidate = (problem.is_site | is_closed)[:, None]
    preference = np.select([action == Action.OMIT, action == Action.KEEP], [1 + 2 * is_candidate, 2])
    return np.where(preference.any(axis=1), preference.argmax(axis=1), -1)


def staged_problem(blocks: Sequence[StageBlock], discounts: Floats, matches: Sequence[Matched]) -> StagedProblem:
    last = matches[-1]
    options = last.problem.options
    link_count, width = options.action.shape
    own = [match.own_options(width) for match in matches]
    is_offered, worth = _offers(matches, own, discounts)
    is_offered = is_offered.reshape(link_count, -1)
    order = np.argsort(~is_offered, axis=1, kind="stable")[:, : is_offered.sum(axis=1).max()]
    work, built_in = np.divmod(order, len(matches) + 1)
    rows = np.arange(link_count)[:, None]
    timed = replace(
        options,
        action=options.action[rows, work],
        cost=worth[rows, work, built_in],
        diameter_m=options.diameter_m[rows, work],
        roughness=options.roughness[rows, work],
        size=options.size[rows, work],
        stations={},
    ).only(is_offered[rows, order])
    stages = []
    for number, (block, match) in enumerate(zip(blocks, matches, strict=True)):
        built = np.take_along_axis(own[number], work[match.links], axis=1)
        seen_as = np.where(built_in[match.links] <= number, built, match.alone[:, None]).clip(min=0)
        budget = np.inf if block.budget is None else block.budget
        terms = block.name, block.year, float(discounts[number]), budget
        stages.append(Stage(*terms, match.problem, match.links, match.work, seen_as))
    return StagedProblem(replace(last.problem, options=timed), tuple(stages), work, built_in)


def _offers(matches: Sequence[Matched], own: Sequence[Ints], discounts: Floats) -> tuple[Bools, Floats]:
    """Return links by works by the stage of building: whether that may be, and its present worth.

    A work may be built in a stage if that and all later ones offer it, and all earlier ones let the link be.
    """
    last = matches[-1]
    shape = *last.work.shape, len(matches) + 1
    is_offered = np.zeros(shape, dtype=bool)
    worth = np.zeros(shape)
    may_wait = np.ones(len(last.links), dtype=bool)
    for number, match in enumerate(matches):
        is_offered[match.links, :, number] = may_wait[match.links, None]
        is_offered[match.links, :, : number + 1] &= own[number][:, :, None] >= 0
        prices = np.take_along_axis(match.problem.options.cost, own[number], axis=1)
        worth[match.links, :, number] = discounts[number] * prices
        may_wait[match.links] &= match.alone >= 0
    is_offered[np.flatnonzero(may_wait), last.alone[may_wait], -1] = True
    return is_offered, worth
