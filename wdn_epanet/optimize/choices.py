"""The plain ways to choose every link's option: the widest, the cheapest, and as the model stands."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from wdn_epanet.constraints.tanks import misbuilt_tanks
from wdn_epanet.decisions.registry import unsolved_design
from wdn_epanet.hydraulics.headloss import EXPONENT, friction_resistance
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.tolerances import PLACEHOLDER_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.iterate import Iterate, LimitedCircuit


def is_upgrade(problem: Problem) -> bool:
    """Tell whether some pipe may be left as it is, or left unbuilt, as well as have work done."""
    actions = problem.options.action[problem.network.is_pipe]
    may_stand = np.isin(actions, (Action.KEEP, Action.OMIT)).any(axis=1)
    return bool((may_stand & (actions > Action.KEEP).any(axis=1)).any())


def widest_shares(problem: Problem) -> Floats:
    """Return the shares that give each pipe the option that carries most, or the cheaper of two that are equal.

    Other links take their dearest.
    """
    network = problem.network
    options = problem.options

    def conveyance(diameter_m: Floats, roughness: Floats) -> Floats:
        return friction_resistance(network.law, np.ones(1), diameter_m, roughness) ** (-1 / EXPONENT[network.law])

    pipes = network.is_pipe
    carried = 1 + options.cost
    old = conveyance(network.diameter_m[pipes], network.roughness[pipes])[:, None]
    carried[pipes] = conveyance(options.diameter_m[pipes], options.roughness[pipes])
    carried[pipes] += old * (options.action[pipes] == Action.DUPLICATE)
    carried[options.action == Action.OMIT] = 0
    carried[~options.exists] = -1
    if options.class_count > 1:  # of the widest size, the highest class
        is_as_wide = carried >= tuning.OF_ONE_SIZE * carried.max(axis=1, keepdims=True)
        carried[options.rating_m < options.rating_m.max(axis=1, where=is_as_wide, initial=0, keepdims=True)] = -1
    choice = np.where(carried == carried.max(axis=1, keepdims=True), options.cost, np.inf).argmin(axis=1)
    return whole_shares(problem, choice[options.leader])


def widest(circuit: LimitedCircuit) -> Iterate:
    """Return the design in which every pipe loses least, with each lift at half its most."""
    return circuit.solve(widest_shares(circuit.problem), circuit.max_lift / 2, pin_supplies=True)


def cheapest_shares(problem: Problem, among: Bools) -> Floats:
    """Return the shares that give each group of links its cheapest option `among` some."""
    options = problem.options
    return whole_shares(problem, np.where(among, options.group_cost, np.inf).argmin(axis=1)[options.leader])


def standing_options(problem: Problem, is_closed: Bools | bool) -> Bools:
    """Return the options that leave a link, and all that share its size, as in the model. A row may have none.

    `is_closed` marks the links that never open in the model; a candidate among them is not built.
    """
    network = problem.network
    options = problem.options
    has_bore = np.isclose(options.diameter_m, network.diameter_m[:, None], rtol=1e-4, atol=0)
    is_same = has_bore & np.isclose(options.roughness, network.roughness[:, None], rtol=1e-4, atol=0)
    is_same = (options.action == Action.KEEP) | (
        is_same & (options.action == Action.REPLACE) & network.is_pipe[:, None]
    )
    is_absent = is_closed | (network.is_pipe & (network.diameter_m < PLACEHOLDER_M))
    is_omitted = (options.action == Action.OMIT) & is_absent[:, None]
    is_same = np.where(is_omitted.any(axis=1)[:, None], is_omitted, is_same)
    np.logical_and.at(is_same, options.leader, is_same.copy())
    return is_same[options.leader]


def strongest_design(problem: Problem) -> Design:
    """Return the widest pipes, with each sized pump and tank at its highest, and as many new tanks as may be built."""
    shares = widest_shares(problem)
    shares = without_tanks(problem, shares, misbuilt_tanks(problem, shares)) if problem.is_site.any() else shares
    return predict(problem, shares, lift_m=problem.most_lift_m, raise_m=problem.most_raise_m)


def ample_design(problem: Problem, shares: Floats) -> Design:
    """Return a design with these pipes, the highest lifts and raises, and ample equipment without any new tank."""
    shares = (
        without_tanks(problem, shares, np.ones(len(problem.tanks), dtype=bool)) if problem.is_site.any() else shares
    )
    return unsolved_design(problem, shares, lift_m=problem.most_lift_m, raise_m=problem.most_raise_m)


def without_tanks(problem: Problem, shares: Floats, is_unbuilt: Bools) -> Floats:
    """Return the shares with the links of some candidates omitted. `is_unbuilt` is by sized tank."""
    shares = shares.copy()
    links = [link for tank in compress(problem.tanks, is_unbuilt) for link in tank.site]
    omissions = problem.options.action[links] == Action.OMIT
    shares[links] = np.where(omissions.any(axis=1, keepdims=True), omissions, shares[links])
    return shares


def standing_shares(problem: Problem) -> Iterator[Floats]:
    """Yield the model as it stands, if the study allows that.

    The loads do not say which candidates the model has closed, so it comes once with none of them and once with all.
    """
    for standing in (standing_options(problem, True), standing_options(problem, False)):
        if standing.any(axis=1).all():
            yield cheapest_shares(problem, standing)


def no_less_than(loss: Floats, problem: Problem, shares: Floats) -> Bools:
    """Return a design's own options, and those of its pipes that `loss` no more and are rated as high."""
    options = problem.options
    is_used = shares > 0
    own_loss = (shares * np.where(is_used, loss, 0)).sum(axis=1, keepdims=True)
    own_rating_m = options.rating_m.min(axis=1, where=is_used, initial=np.inf, keepdims=True)
    is_rated = (options.rating_m >= own_rating_m) | np.isinf(own_rating_m)
    is_no_less = (loss <= own_loss) & is_rated & problem.network.is_pipe[:, None]
    return options.exists & (is_used | is_no_less)


def is_buildable(problem: Problem, shares: Floats) -> bool:
    """Tell whether each link has one option, or two pieces that may be laid together, and its group's size."""
    is_piece = (shares > 0) & (shares < 1)
    is_long = shares * problem.network.length_m[:, None] >= problem.min_segment_m
    if (is_piece & ~(problem.mixable & is_long)).any() or is_piece.sum(axis=1).max() > 2:
        return False
    return np.array_equal(shares, shares[problem.options.leader])
