"""Designs to start a search from, or to fall back on."""

import numpy as np

from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.optimize.choices import widest_shares
from wdn_epanet.workflow.result import Result


def warm_start(problem: Problem, earlier: Result) -> Design:
    """Return the design nearest to an earlier result's, whose study may have had other pipes, sizes or units."""
    network, options, units = problem.network, problem.options, earlier.units
    pipes = earlier.pipes
    link = pipes["pipe"].map(network.link_index).fillna(-1).to_numpy(int)
    is_old_half = pipes["pipe"].duplicated(keep="last") & (pipes.action == "keep")
    usable = (link >= 0) & ~is_old_half.to_numpy()
    pipes, link = pipes[usable], link[usable]

    action = np.array([Action[name.upper()] for name in pipes.action], dtype=int)
    diameter_m = pipes[f"diameter_{units.diameter}"].fillna(0).to_numpy() * units.diameter_m
    distance = np.abs(options.diameter_m[link] - diameter_m[:, None]) + 100 * (options.action[link] != action[:, None])
    option = np.where(options.exists[link], distance, np.inf).argmin(axis=1)
    lengths = 1e-12 * widest_shares(problem)  # for the links that the earlier study did not have
    np.add.at(lengths, (link, option), pipes[f"length_{units.length}"].to_numpy() + 1e-6)

    whole = whole_shares(problem, lengths.argmax(axis=1))
    mixed = np.where(problem.mixable & (lengths > 1e-9), lengths, 0)
    is_mixed = ((mixed > 0).sum(axis=1) > 1)[:, None]
    shares = np.where(is_mixed, mixed, whole)[options.leader]
    return predict(problem, shares / shares.sum(axis=1, keepdims=True))
