"""How far a run is from each of its limits, at each step, in one unit: metres of head."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import outflow_m3s
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Action
from wdn_epanet.model.solution import EMPTY_WITHIN_M
from wdn_epanet.model.tolerances import SUPPLY_BAND
from wdn_epanet.optimize.period.cases import Run

FLOW_AS_HEAD_M = 10.0  # a flow a tenth past its limit counts as one metre
ROUNDING_M = 2e-4  # EPANET saves heads in single precision
TANK_RESERVE_M = 0.01
CUT_OFF_M = 1e4  # a junction this far short has no open path to a source
_MOST_DEFICIT_M = 2.0
_STARVED_M = 3.0  # while a tank is empty, a junction this far short is taken to fail because of it
_DRY_M = 50.0

HEAD, LEVEL, FLOW, SUPPLY = range(4)


@dataclass(frozen=True, eq=False)
class Margins:
    """Arrays by limit. A limit watches a node's head or level, the size of a pipe's flow, or a source's supply."""

    run: Run
    kind: Ints
    element: Ints
    weight: Floats  # the slack gained as the watched value rises by one
    slack: Floats  # steps by limits; inf where a limit does not apply

    @cached_property
    def least(self) -> Floats:
        return self.slack.min(axis=0)

    @cached_property
    def shortfall(self) -> float:
        """The worst breach; zero where the run passes, and inf where it says nothing of use."""
        worst = -float(self.least.min(initial=0.0))
        if not (self.run.converged and worst < CUT_OFF_M):
            return np.inf
        return worst if worst > ROUNDING_M else 0.0


_Block = tuple[int, Ints, Floats | float, Floats]


def measure(run: Run, may_empty: Bools) -> Margins:
    """Hold a run against its case's limits. `may_empty` marks the tanks that run empty in the original."""
    heads = _head_blocks(run)
    blocks = [*heads, *_flow_blocks(run), *_supply_blocks(run)]
    if run.case.load is None and run.case.problem.network.tanks:
        blocks += _tank_blocks(run, may_empty, heads[0])
    return Margins(
        run,
        np.concatenate([np.full(len(element), kind) for kind, element, _, _ in blocks]),
        np.concatenate([element for _, element, _, _ in blocks]),
        np.concatenate([np.broadcast_to(weight, len(element)) for _, element, weight, _ in blocks]),
        np.concatenate([slack for *_, slack in blocks], axis=1),
    )


def _head_blocks(run: Run) -> list[_Block]:
    bounds = run.case.bounds
    low, high = np.flatnonzero(bounds.min_head_m > -np.inf), np.flatnonzero(bounds.max_head_m < np.inf)
    above, below = run.head_m[:, low] - bounds.min_head_m[low], bounds.max_head_m[high] - run.head_m[:, high]
    if run.is_dry.any():
        above[run.is_dry[:, low]] = below[run.is_dry[:, high]] = np.inf
    return [(HEAD, low, 1.0, above), (HEAD, high, -1.0, below)]


def _flow_blocks(run: Run) -> list[_Block]:
    bounds, is_laid = run.case.bounds, run.design.shares > 0
    blocks: list[_Block] = []
    if min(bounds.max_velocity_ms, bounds.max_gradient) < np.inf:
        capacity = np.where(is_laid, run.case.capacity_m3s, np.inf).min(axis=1)
        link = np.flatnonzero(capacity < np.inf)
        weight = -FLOW_AS_HEAD_M / capacity[link]
        blocks.append((FLOW, link, weight, FLOW_AS_HEAD_M + weight * np.abs(run.flow_m3s[:, link])))
    if bounds.min_flow_m3s > 0:
        link = np.flatnonzero((is_laid & (run.case.problem.options.action == Action.REPLACE)).any(axis=1))
        weight = FLOW_AS_HEAD_M / bounds.min_flow_m3s
        slack = weight * np.abs(run.flow_m3s[:, link]) - FLOW_AS_HEAD_M
        blocks.append((FLOW, link, weight, np.where(run.is_open[:, link], slack, np.inf)))
    return blocks


def _supply_blocks(run: Run) -> list[_Block]:
    blocks: list[_Block] = []
    for node, (least, most) in run.case.supply_m3s.items():
        wanted = (least + most) / 2
        size = max(abs(wanted), 1e-3 * np.abs(run.flow_m3s).max(), 1e-9)
        excess = outflow_m3s(run.case.problem.network, run.flow_m3s, node)[:, None] - wanted
        weight = FLOW_AS_HEAD_M / size * np.array([1.0, -1.0])
        room = FLOW_AS_HEAD_M * max((most - least) / 2 / size, SUPPLY_BAND)
        blocks.append((SUPPLY, np.array([node, node]), weight, room + weight * excess))
    return blocks


def tank_table(network: Network) -> Floats:
    """Return the rows initial, least and most level, by tank."""
    levels = [(tank.initial_level_m, tank.min_level_m, tank.max_level_m) for tank in network.tanks.values()]
    return np.array(levels).reshape(-1, 3).T


def levels_m(run: Run) -> Floats:
    network = run.case.problem.network
    heads = run.head_m[:, list(network.tanks)]
    return heads - heads[0] + tank_table(network)[0]


def _tank_blocks(run: Run, may_empty: Bools, heads: _Block) -> list[_Block]:
    """Return the limits on tanks, and strike from the least `heads` the breaches that an empty tank explains."""
    problem = run.case.problem
    node, (initial, floor, _) = np.array(list(problem.network.tanks)), tank_table(problem.network)
    level = levels_m(run)
    is_empty = level - floor <= EMPTY_WITHIN_M
    slack = level - np.minimum(floor + TANK_RESERVE_M, initial)
    guarded = ~may_empty
    if is_empty.any():
        guarded = guarded | _lifelines(problem.network, is_empty & ~is_empty[0], heads)
        head_slack = heads[3]
        head_slack[(head_slack < -_STARVED_M) & (is_empty & guarded).any(axis=1)[:, None]] = np.inf
        slack = slack - _deficit_m(run.time_s, level, is_empty)
    blocks: list[_Block] = [(LEVEL, node[guarded], 1.0, slack[:, guarded])]
    if problem.period and problem.period.tanks_recover:
        recovery = np.full(level.shape, np.inf)
        recovery[-1] = level[-1] - initial
        blocks.append((LEVEL, node, 1.0, recovery))
    return blocks


def _lifelines(network: Network, is_empty: Bools, heads: _Block) -> Bools:
    """Tell which tanks are the nearest empty one to a junction that goes dry.

    They are held above their floor even if the original empties them, since no pipe's size mends that junction.
    """
    _, nodes, _, slack = heads
    is_lifeline = np.zeros(is_empty.shape[1], dtype=bool)
    for step in np.flatnonzero(is_empty.any(axis=1) & (slack < -_DRY_M).any(axis=1)).tolist():
        tanks = np.flatnonzero(is_empty[step])
        links = _links_from_tanks(network)[np.ix_(tanks, nodes[slack[step] < -_DRY_M])]
        is_lifeline[tanks[links.argmin(axis=0)]] = True
    return is_lifeline


@lru_cache(maxsize=2)
def _links_from_tanks(network: Network) -> Floats:
    graph = csr_array((np.ones(network.link_count), (network.start, network.end)), shape=(network.node_count,) * 2)
    return dijkstra(graph, directed=False, indices=list(network.tanks), unweighted=True)


def _deficit_m(time_s: Ints, level: Floats, is_empty: Bools) -> Floats:
    """Guess how far below its floor each tank would have fallen, at half the rate at which it ran empty."""
    seconds = np.diff(time_s, append=time_s[-1])
    first, tanks = np.maximum(is_empty.argmax(axis=0), 1), np.arange(level.shape[1])
    if len(time_s) < 2:
        return np.zeros(level.shape)
    rate = np.maximum(level[first - 1, tanks] - level[first, tanks], 0) / np.maximum(seconds[first - 1], 1)
    return is_empty * np.minimum(rate / 2 * np.cumsum(is_empty * seconds[:, None], axis=0), _MOST_DEFICIT_M)
