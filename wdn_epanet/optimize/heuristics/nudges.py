"""Designs with almost the same hydraulics as one that EPANET cannot solve.

Behind a shut valve or a throttling PSV, EPANET's equations are singular to rounding, and a tank that fills can take it
past the file's number of trials. Success then depends on rounding, so a slightly different design may be solved.
"""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.connection import reached
from wdn_epanet.model.design import whole_shares
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.optimize import tuning


def nudged(problem: Problem, shares: Floats) -> Iterator[Floats]:
    """Yield shares with other sizes for dry pipes, and then with split pipes' joints moved."""
    yield from _other_dry_pipes(problem, shares)
    if (shares.max(axis=1) < 1).any():
        yield from _moved_joints(problem, shares)


def _other_dry_pipes(problem: Problem, shares: Floats) -> Iterator[Floats]:
    network = problem.network
    options = problem.options
    is_dry = ~reached(network, np.any([load.conditions.is_open for load in problem.loads], axis=0))
    is_laid = options.exists & (options.action != Action.OMIT)
    counts = is_laid.sum(axis=1)
    is_alone = np.bincount(options.leader)[options.leader] == 1
    is_free = is_dry[network.start] & is_dry[network.end] & is_alone & (counts > 1)
    by_cost = np.argsort(np.where(is_laid, options.cost, np.inf), axis=1, kind="stable")
    for rank in range(1, counts[is_free].max(initial=0)):
        choice = by_cost[np.arange(network.link_count), np.minimum(rank, counts - 1)]
        yield np.where(is_free[:, None], whole_shares(problem, choice), shares)


def _moved_joints(problem: Problem, shares: Floats) -> Iterator[Floats]:
    """The wider piece grows a little each time, and in the end takes the whole pipe."""
    wider = whole_shares(problem, np.where(shares > 0, problem.options.diameter_m, 0).argmax(axis=1))
    narrower_m = (1 - (shares * wider).sum(axis=1)) * problem.network.length_m
    for step in range(1, tuning.NUDGES + 1):
        share = step * tuning.NOTABLE_SAVING  # enough to change the rounding, and not the cost
        moved = share * (narrower_m * (1 - share) >= problem.min_segment_m)[:, None]
        yield shares + moved * (wider - shares)
    yield wider


def one_pipe_wider(problem: Problem, shares: Floats) -> Iterator[Floats]:
    """The widenings that cost least come first."""
    options = problem.options
    chosen = (np.arange(len(shares)), shares.argmax(axis=1))
    is_wider = (options.action == options.action[chosen][:, None]) | (options.action[chosen] == Action.KEEP)[:, None]
    is_wider &= options.exists & (options.diameter_m > options.diameter_m[chosen][:, None])
    is_wider &= (options.leader == chosen[0])[:, None] & (options.action != Action.OMIT)
    link, option = np.nonzero(is_wider)
    extra = options.group_cost[link, option] - options.group_cost[chosen][link]
    for move in np.argsort(extra, kind="stable")[: tuning.NUDGES]:
        widened = shares.copy()
        widened[options.leader == link[move]] = np.arange(shares.shape[1]) == option[move]
        yield widened
