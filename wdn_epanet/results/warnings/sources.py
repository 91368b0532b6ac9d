"""The warning that a design has all but shut a source."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import NodeKind
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import STILL_M3S
from wdn_epanet.model.wording import discharge
from wdn_epanet.results.further_runs import FurtherRuns, time_shares
from wdn_epanet.results.warnings.caution import Caution

_SMALL_PART = 0.25  # of what it did in the model as it stands
_NOTABLE_SOURCE = 0.1  # of all that the sources gave there


def supply_cut(runs: FurtherRuns) -> Iterator[Caution]:
    """A tank's part is no supply of its own, and a supply that the study fixes is meant."""
    network = runs.network
    if network.is_source.sum() < 2 or not runs.compared:
        return
    now, before = (np.mean([_exchange_m3s(pair[side]) for pair in runs.compared], axis=0) for side in (0, 1))
    is_free = network.node_kind == NodeKind.RESERVOIR
    is_free[[node for load in runs.problem.loads for node in load.supply_m3s]] = False
    is_cut = is_free & (now < _SMALL_PART * before) & (before > max(_NOTABLE_SOURCE * before[0].sum(), STILL_M3S))
    for receives, node in np.argwhere(is_cut):
        name = network.node_ids[node]
        new, old = (discharge(it[receives, node], network.units) for it in (now, before))
        message = (
            f"Reservoir {name} {'receives' if receives else 'delivers'} {new} in the design, against {old} in the "
            "model as it stands. If it must go on doing so, fix its supply in a load, or keep the pipes that join it."
        )
        yield Caution("supply-cut", message, [name])


def _exchange_m3s(solution: Solution) -> Floats:
    """Return by node the mean of what a source gives, and of what it takes."""
    taken_m3s = solution.demand_m3s * solution.network.is_source
    shares = time_shares(solution.time_s, solution.network.duration_s)
    return np.array([shares @ np.maximum(-taken_m3s, 0), shares @ np.maximum(taken_m3s, 0)])
