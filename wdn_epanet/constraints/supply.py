"""A source's fixed supply in a load, as a limit from each side. A negative supply fills the source."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST, Constraint, Variable
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.problem import Load
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import SUPPLY_BAND, SUPPLY_TOLERANCE, TRICKLE_M3S
from wdn_epanet.model.units import Kind


class MinSupply(Constraint):
    name = "supply"
    kind = Kind.FLOW
    variable = Variable.SUPPLY
    wording = "source {name} supplies {value} instead of {limit}"
    remedy = (
        "The sizes, lifts and heights must also deliver each fixed supply. Freeing a supply would help, "
        "or a higher max_head or max_raise."
    )

    def elements(self, case: LoadCase) -> Ints:
        return np.array(sorted({node for load in case.loads for node in load.supply_m3s}), dtype=int)

    def allowed(self, case: LoadCase) -> Floats | None:
        if not len(self.elements(case)):
            return None
        return self._by_source(case, lambda load, node: sum(load.supply_m3s[node]) / 2, -self.sense * np.inf)

    def value(self, solution: Solution) -> Floats:
        return -solution.demand_m3s[:, self.elements(solution.case)]

    def threshold(self, case: LoadCase, allowed: Floats) -> Floats:
        return self._by_source(case, lambda load, node: load.supply_m3s[node][self.sense < 0], -self.sense * np.inf)

    def tolerance(self, case: LoadCase, allowed: Floats, shares: Floats | None = None) -> Floats:
        return self._by_source(case, supply_tolerance_m3s, 0.0)

    def _by_source(self, case: LoadCase, figure: Callable[[Load, int], float], otherwise: float) -> Floats:
        nodes = self.elements(case).tolist()
        return np.array([[figure(it, at) if at in it.supply_m3s else otherwise for at in nodes] for it in case.loads])


class MaxSupply(MinSupply):
    sense = AT_MOST


def supply_tolerance_m3s(load: Load, node: int) -> float:
    """A supply of zero is measured against all that is drawn."""
    least, most = load.supply_m3s[node]
    filling = sum(max(-low, 0.0) for low, _ in load.supply_m3s.values())
    scale = abs(least + most) / 2 or float(np.maximum(load.conditions.demand_m3s, 0).sum()) + filling
    return max(SUPPLY_TOLERANCE * scale, (most - least) / 2, TRICKLE_M3S)


def with_supplies_within(load: Load, room_m3s: Callable[[Load, int], float]) -> Load:
    """Return the load with each supply free to stray this far from the one that is wanted."""
    ranges = ((node, sum(supply) / 2, room_m3s(load, node)) for node, supply in load.supply_m3s.items())
    return replace(load, supply_m3s={node: (wanted - room, wanted + room) for node, wanted, room in ranges})


def with_supply_band(load: Load) -> Load:
    return with_supplies_within(load, lambda load, node: SUPPLY_BAND * abs(sum(load.supply_m3s[node]) / 2))
