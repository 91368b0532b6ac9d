"""Slacks that still guide a search once a tank has run empty, when its level stops falling and pressures collapse."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdn_epanet.constraints.tanks import empty_steps
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Network
from wdn_epanet.model.solution import Solution
from wdn_epanet.optimize import tuning


def allow_for_empty_tanks(solution: Solution, level_slack_m: Floats, head_slack_m: Floats, may_empty: Bools) -> None:
    """Change the slacks (steps by tanks, and by nodes) in place. `may_empty` marks the tanks that the original empties.

    An empty tank's slack falls on for as long as it stays empty, and stands in for the pressures that it explains.
    It stops at half the tank's depth, as the guess grows wild.
    """
    empty = empty_steps(solution)
    is_guarded = ~may_empty
    if empty.any():
        is_guarded = is_guarded | _sole_supplies(
            solution.network, empty & ~empty[0], head_slack_m < -tuning.FAR_SHORT_M
        )
        is_starved = (head_slack_m < -tuning.LINEAR_WITHIN_M) & (empty & is_guarded).any(axis=1, keepdims=True)
        head_slack_m[is_starved] = np.inf
        _, floor_m, top_m = solution.network.tank_levels_m
        level_slack_m -= np.minimum(_deficit_m(solution.time_s, solution.level_m, empty), (top_m - floor_m) / 2)
    level_slack_m[:, ~is_guarded] = np.inf


def _sole_supplies(network: Network, empty: Bools, is_dry: Bools) -> Bools:
    """Tell which tanks are the nearest empty one to a junction that goes dry.

    They are held above their floor even if the original empties them, since no pipe's size helps that junction.
    """
    is_needed = np.zeros(empty.shape[1], dtype=bool)
    for step in np.flatnonzero(empty.any(axis=1) & is_dry.any(axis=1)).tolist():
        tanks = np.flatnonzero(empty[step])
        is_needed[tanks[_links_from_tanks(network)[np.ix_(tanks, is_dry[step])].argmin(axis=0)]] = True
    return is_needed


@lru_cache(maxsize=2)
def _links_from_tanks(network: Network) -> Floats:
    graph = csr_array((np.ones(network.link_count), (network.start, network.end)), shape=(network.node_count,) * 2)
    return dijkstra(graph, directed=False, indices=list(network.tanks), unweighted=True)


def _deficit_m(time_s: Ints, level_m: Floats, empty: Bools) -> Floats:
    """Guess how far below its floor each tank would have fallen, at half the rate at which it ran empty."""
    if len(time_s) < 2:
        return np.zeros(level_m.shape)
    seconds = np.diff(time_s, append=time_s[-1])
    first = np.maximum(empty.argmax(axis=0), 1)
    tanks = np.arange(level_m.shape[1])
    rate_ms = np.maximum(level_m[first - 1, tanks] - level_m[first, tanks], 0) / np.maximum(seconds[first - 1], 1)
    return empty * rate_ms / 2 * np.cumsum(empty * seconds[:, None], axis=0)
