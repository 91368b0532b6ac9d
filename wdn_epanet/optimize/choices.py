"""The plain ways to choose every link's option: the widest, the cheapest, and as the model stands."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.hydraulics.headloss import EXPONENT, friction_resistance
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.tolerances import PLACEHOLDER_M


def widest_shares(problem: Problem) -> Floats:
    """Return the shares that give each pipe the option that carries most, or the cheaper of two that are equal.

    Other links take their dearest.
    """
    network, options = problem.network, problem.options

    def conveyance(diameter_m: Floats, roughness: Floats) -> Floats:
        return friction_resistance(network.law, np.ones(1), diameter_m, roughness) ** (-1 / EXPONENT[network.law])

    pipes = network.is_pipe
    carried = 1 + options.cost
    old = conveyance(network.diameter_m[pipes], network.roughness[pipes])[:, None]
    carried[pipes] = conveyance(options.diameter_m[pipes], options.roughness[pipes])
    carried[pipes] += old * (options.action[pipes] == Action.DUPLICATE)
    carried[options.action == Action.OMIT] = 0
    carried[~options.exists] = -1
    choice = np.where(carried == carried.max(axis=1, keepdims=True), options.cost, np.inf).argmin(axis=1)
    return whole_shares(problem, choice[options.leader])


def cheapest_shares(problem: Problem, among: Bools) -> Floats:
    """Return the shares that give each group of links its cheapest option `among` some."""
    options = problem.options
    return whole_shares(problem, np.where(among, options.group_cost, np.inf).argmin(axis=1)[options.leader])


def standing_options(problem: Problem, is_closed: Bools | bool) -> Bools:
    """Return the options that leave a link, and all that share its size, as in the model. A row may have none.

    `is_closed` marks the links that never open in the model; a candidate among them is not built.
    """
    network, options = problem.network, problem.options
    has_bore = np.isclose(options.diameter_m, network.diameter_m[:, None], rtol=1e-4, atol=0)
    is_same = has_bore & np.isclose(options.roughness, network.roughness[:, None], rtol=1e-4, atol=0)
    is_same = (options.action == Action.KEEP) | (is_same & (options.action == Action.REPLACE))
    is_absent = is_closed | (network.is_pipe & (network.diameter_m < PLACEHOLDER_M))
    is_omitted = (options.action == Action.OMIT) & is_absent[:, None]
    is_same = np.where(is_omitted.any(axis=1)[:, None], is_omitted, is_same)
    np.logical_and.at(is_same, options.leader, is_same.copy())
    return is_same[options.leader]


def strongest_design(problem: Problem) -> Design:
    """Return the widest pipes, with each sized pump and tank at its highest."""
    return predict(problem, widest_shares(problem), problem.most_lift_m, problem.most_raise_m)


def standing_shares(problem: Problem) -> Iterator[Floats]:
    """Yield the model as it stands, if the study allows that.

    The loads do not say which candidates the model has closed, so it comes once with none of them and once with all.
    """
    for standing in (standing_options(problem, True), standing_options(problem, False)):
        if standing.any(axis=1).all():
            yield cheapest_shares(problem, standing)
