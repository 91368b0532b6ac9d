"""Fixed supplies that the heads cannot drive."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.newton import solve
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.model.wording import discharge, during, height
from wdn_epanet.results.diagnosis.pressure import MOST_IN_FULL

_FILLING = "be filled at", "the other sources or pumps", "larger sizes, or slower filling"
_SUPPLYING = "supply", "it", "a valve that holds back the other sources, or a smaller supply"


def unreachable_supplies(problem: Problem, strongest: Design) -> Iterator[str]:
    each = (line for place in range(len(problem.loads)) for line in _in_load(problem, strongest, place))
    return islice(each, MOST_IN_FULL)


def _in_load(problem: Problem, strongest: Design, place: int) -> Iterator[str]:
    """Force each supply through the widest pipes, and compare the head that it takes with the head that there is."""
    load = problem.loads[place]
    network = problem.network
    units = network.units
    highest_m = {tank.node: tank.max_raise_m for tank in problem.tanks}
    for node, (least, most) in load.supply_m3s.items():
        wanted = (least + most) / 2
        # The other sources fill this one best when they are high, and hinder it least when they are low.
        lift = np.r_[strongest.lift_m[place], strongest.raise_m] * (wanted < 0)
        state = solve(Circuit(problem, [place]), strongest.shares, lift, pin_supplies=True)
        above_m = state.head[node] - load.conditions.source_head_m[node]
        lacking_m = -above_m if wanted < 0 else above_m - highest_m.get(node, 0.0)
        if state.converged and wanted and lacking_m > HEAD_TOLERANCE_M:
            is_real = lacking_m <= network.artificial_head_m
            verb, giver, also = _FILLING if wanted < 0 else _SUPPLYING
            why = f"that takes {height(lacking_m, units)} more head from {giver}. That head would help, or {also}."
            yield (
                f"With the widest pipes, source {network.node_ids[node]} cannot {verb} "
                f"{discharge(abs(wanted), units)}{during(load.name)}: "
                f"{why if is_real else 'a shut link, a check valve or its own level bars the way.'}"
            )
