"""How far each tank or reservoir is raised, and the volume of a tank that holds a day's draw of the loads."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from wdn_epanet.decisions.decision import Decision, Loads
from wdn_epanet.decisions.domains import Domain, Interval
from wdn_epanet.decisions.edits import Edit, NewVolume, SourceRaise
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Costs, Design, outflow_m3s
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution


class TankDecision(Decision):
    """The array is by sized tank."""

    acts_in_loads = False
    element = "tank"

    @property
    def labels(self) -> list[str]:
        return [self.problem.network.node_ids[tank.node] for tank in self.problem.tanks]

    @property
    def is_on_a_site(self) -> Bools:
        return np.array([bool(tank.site) for tank in self.problem.tanks], dtype=bool)

    def is_active(self, design: Design) -> Bools:
        return self.problem.is_built(design.shares)


class TankHeights(TankDecision):
    """In metres."""

    name = "raise_m"
    is_in_circuit = True

    @cached_property
    def domains(self) -> list[Domain]:
        return [Interval(0.0, tank.max_raise_m, self.problem.network.units.length_m) for tank in self.problem.tanks]

    @property
    def ample(self) -> Floats:
        return self.problem.most_raise_m

    def standing(self, original: Solution) -> Floats:
        return self.unbuilt

    @property
    def unbuilt(self) -> Floats:
        return np.zeros(len(self.problem.tanks))

    @property
    def dearest(self) -> Floats:
        return np.array([tank.cost_per_m * tank.max_raise_m for tank in self.problem.tanks])

    def holding(self, values: Floats, waiting: Floats) -> Problem:
        """The linear programs know no least raise, so a tank that is held may have any up to its own."""
        tanks = list(self.problem.tanks)
        for place in np.flatnonzero(~np.isnan(values)).tolist():
            price = tanks[place].cost_per_m * float(np.nan_to_num(waiting[place]))
            tanks[place] = replace(tanks[place], max_raise_m=float(values[place]), cost_per_m=price)
        return replace(self.problem, tanks=tuple(tanks))

    def edits(self, design: Design) -> Iterator[Edit]:
        """A tank that is not built stays as it is drawn."""
        is_built = self.is_active(design)
        volumes_m3 = drawn_volumes_m3(self.problem, design.flow_m3s)
        for place, tank in enumerate(self.problem.tanks):
            yield SourceRaise(tank.node, float(design.raise_m[place]) if is_built[place] else 0.0)
            if tank.sizes_volume:
                own_m3 = self.problem.network.tanks[tank.node].volume_m3
                yield NewVolume(tank.node, float(volumes_m3[place]) if is_built[place] else own_m3)

    def prices(self, design: Design, loads: Loads = slice(None)) -> Floats:
        """Return by tank: cost_per_m * raise + cost_per_m3 * volume, if it is built."""
        tanks = self.problem.tanks
        for_height = np.array([tank.cost_per_m for tank in tanks]) * design.raise_m
        volumes_m3 = drawn_volumes_m3(self.problem, design.flow_m3s, loads)
        for_volume = np.array([tank.cost_per_m3 for tank in tanks]) * volumes_m3
        return np.where(self.is_active(design), for_height + for_volume, 0.0)

    def cost(self, design: Design, loads: Loads) -> Costs:
        return Costs(tanks=float(self.prices(design, loads).sum()))

    def relax(self) -> PossibleStates:
        return {}


def drawn_volumes_m3(problem: Problem, flow_m3s: Floats, loads: Loads = slice(None)) -> Floats:
    """Return each sized tank's working volume: a day's draw plus its reserve, or zero if its volume is not sized."""
    volumes_m3 = np.zeros(len(problem.tanks))
    for place, tank in enumerate(problem.tanks):
        if tank.sizes_volume:
            drawn_m3s = np.maximum(outflow_m3s(problem.network, flow_m3s, tank.node), 0)
            seconds = np.array([load.seconds_a_day for load in problem.loads])[loads]
            volumes_m3[place] = drawn_m3s @ seconds + tank.reserve_m3
    return volumes_m3
