"""One open file on which any whole design is solved in a tenth of a millisecond, for going through thousands."""

import numpy as np

from wdn_epanet.decisions.registry import unsolved_design
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.toolkit import EngineError
from wdn_epanet.epanet.write import Patched
from wdn_epanet.epanet.write.pipes import minor_share, roughness_unit
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.problem import Action, Problem

_ABSENT_M = 1e-4  # the bore that stands for a pipe or twin that is not built; it lets through less than a closed link


def with_every_pipe(problem: Problem) -> Design:
    """Return a design that builds every candidate and every twin, so that its file can stand for all the others."""
    action = problem.options.action
    rank = 2 * (action == Action.DUPLICATE) + (problem.options.exists & (action != Action.OMIT))
    return unsolved_design(problem, whole_shares(problem, rank.argmax(axis=1)))


def steady_states(problem: Problem, patched: Patched, session: Session, choices: Ints) -> tuple[Floats, Floats]:
    """Return heads and flows, by design, from an open load of `with_every_pipe`. They are NaN where EPANET fails."""
    network, options = problem.network, problem.options
    owned = [(link, piece) for link, pieces in enumerate(patched.pieces) for piece in pieces]
    link, is_twin = np.array([link for link, _ in owned]), np.array([piece.is_twin for _, piece in owned])
    action, chosen = options.action[link, choices[:, link]], (link, choices[:, link])
    is_old = (action == Action.DUPLICATE) & ~is_twin
    is_absent = (action == Action.OMIT) | (is_twin & (action != Action.DUPLICATE))
    diameter_m = np.where(is_absent, _ABSENT_M, np.where(is_old, network.diameter_m[link], options.diameter_m[chosen]))
    roughness = np.where(is_old, network.roughness[link], options.roughness[chosen])
    sizes = np.stack([diameter_m / network.units.diameter_m, roughness / roughness_unit(network)], axis=2)
    changes = (np.diff(sizes, axis=0, prepend=np.nan) != 0).any(axis=2) & network.is_pipe[link]
    minor = [float(minor_share(network, *each)) if network.is_pipe[each[0]] else 0.0 for each in owned]

    nodes, pieces = session.places(network.node_ids, [piece.id for _, piece in owned])
    head_m, flow_m3s = np.full((len(choices), len(nodes)), np.nan), np.full((len(choices), len(pieces)), np.nan)
    for row, own_sizes in enumerate(sizes.tolist()):
        for place in np.flatnonzero(changes[row]).tolist():
            session.resize(owned[place][1].id, own_sizes[place][0], own_sizes[place][1], minor[place])
        try:
            if state := session.steady_state():
                head_m[row], flow_m3s[row] = state[0][nodes], state[1][pieces]
        except EngineError:
            continue
    return head_m, flow_m3s @ (link[:, None] == np.arange(network.link_count))
