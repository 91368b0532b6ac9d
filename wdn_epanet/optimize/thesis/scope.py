"""Which problems the 1991 method can take."""

import numpy as np

from wdn_epanet.constraints.registry import stated_limits
from wdn_epanet.constraints.resilience import MinResilience
from wdn_epanet.constraints.taper import Taper
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.wording import listed

REGULATING = (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV, LinkKind.FCV)


def unsupported(problem: Problem) -> list[str]:
    """Return, in plain words, each reason why the 1991 method cannot take this problem."""
    network = problem.network
    options = problem.options
    reasons = list(problem.unmodelled)
    if not problem.split:
        reasons.append("one size a pipe (it sizes pipes in segments)")
    if problem.energy or any(tank.must_refill for tank in problem.tanks):
        reasons.append("the energy of a pump on its own curve, or a tank that a day of loads must refill")
    if any(load.is_simulated for load in problem.loads):
        reasons.append("a fire or an outage with a duration, or the shut-off head of a sized pump")
    reasons += [each.name for each in stated_limits(problem) if isinstance(each, Taper | MinResilience)]
    if problem.period is not None:
        reasons.append("limits over a period in which tanks or controls act (it takes steady loads)")
    one_of_many = (options.exists.sum(axis=1) > 1) & (options.exists & (options.action != Action.REPLACE)).any(axis=1)
    regulates = np.zeros(network.link_count, dtype=bool)
    for load in problem.loads:
        regulates |= load.conditions.is_open & ~np.isnan(load.conditions.setting)
    found = {
        "a choice between keeping, replacing, duplicating, cleaning or omitting a pipe": one_of_many,
        "same_size groups": options.leader != np.arange(network.link_count),
        "regulating valves": regulates & np.isin(network.link_kind, REGULATING),
    }
    names = {what: [network.link_ids[link] for link in np.flatnonzero(links)] for what, links in found.items()}
    return reasons + [f"{what} ({listed(ids)})" for what, ids in names.items() if ids]
