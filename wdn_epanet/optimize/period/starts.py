"""Designs for local searches to begin at: the model's own, and plain ones."""

import numpy as np

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.tolerances import PLACEHOLDER_M
from wdn_epanet.optimize.choices import ample_design
from wdn_epanet.optimize.period.options import RankedOptions


def standing_design(ranked: RankedOptions, simulator: Simulator) -> Design:
    """Return the design that is nearest to the model's own, with the highest lifts and raises."""
    choice, _ = ranked.as_it_stands(simulator)
    return with_standing_equipment(ranked, simulator, choice)


def with_standing_equipment(ranked: RankedOptions, simulator: Simulator, choice: Ints) -> Design:
    decisions = decisions_of(ranked.problem)
    design = ample_design(ranked.problem, ranked.shares(choice))
    return design.changed(**decisions.standing(simulator.original())) if decisions.simulated else design


def buildable(ranked: RankedOptions, design: Design, *, split: bool) -> Design:
    """Return the nearest design that the problem allows, with one size a pipe unless `split`."""
    problem = ranked.problem
    shares = design.shares
    is_kept = shares.max(axis=1) == 1
    if split:
        is_kept |= (problem.mixable | (shares == 0)).all(axis=1)
    is_kept &= (ranked.exists | (shares == 0)).all(axis=1)
    whole = ranked.shares(ranked.at_most(ranked.loss_of(shares)))
    shares = ranked.two_sizes(np.where(is_kept[:, None], shares, whole)[ranked.leader])
    lift_m = np.minimum(design.lift_m, problem.most_lift_m)
    raise_m = np.minimum(design.raise_m, problem.most_raise_m)
    return design.changed(shares=shares, lift_m=lift_m, raise_m=raise_m)


def with_pipes(ranked: RankedOptions, design: Design, choice: Ints) -> Design:
    """Give a design other pipes. It keeps its pumps and valves, and builds the same tanks."""
    problem = ranked.problem
    shares = ranked.shares(choice)
    is_unbuilt_in_either = problem.is_site & (problem.is_omitted(design.shares) | problem.is_omitted(shares))
    is_held = ~problem.network.is_pipe | is_unbuilt_in_either
    return design.changed(shares=np.where(is_held[:, None], design.shares, shares))


def of_one_bore(ranked: RankedOptions, quantile: float, factors: Floats | float = 1.0) -> Ints:
    """Return the options nearest to a quantile of all the bores on offer, times each link's factor."""
    bores_m = np.maximum(ranked.problem.options.diameter_m[ranked.exists], PLACEHOLDER_M)
    return ranked.like(np.full(len(ranked.leader), np.quantile(bores_m, quantile)) * factors)
