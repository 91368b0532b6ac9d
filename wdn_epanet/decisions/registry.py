"""Every kind of decision, and what follows from all those of one problem together."""

from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from math import prod
from typing import Any

import numpy as np

from wdn_epanet.decisions.decision import Decision, Loads
from wdn_epanet.decisions.duty_points import DutyPoints
from wdn_epanet.decisions.edits import Edit
from wdn_epanet.decisions.link_options import LinkOptions
from wdn_epanet.decisions.new_valves import NewValves
from wdn_epanet.decisions.pump_lifts import PumpLifts
from wdn_epanet.decisions.pump_speeds import PumpSpeeds
from wdn_epanet.decisions.running_units import RunningUnits
from wdn_epanet.decisions.schedules import Schedules
from wdn_epanet.decisions.tank_heights import TankHeights
from wdn_epanet.decisions.tank_volumes import TankVolumes
from wdn_epanet.decisions.trigger_levels import TriggerLevels
from wdn_epanet.decisions.valve_settings import ValveSettings
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Costs, Design
from wdn_epanet.model.outline import PossibleStates, united
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution

# Besides the links' options, which every problem has. Their edits are made in this order.
KINDS: tuple[type[Decision], ...] = (
    TankVolumes,
    TankHeights,
    DutyPoints,
    PumpLifts,
    TriggerLevels,
    Schedules,
    RunningUnits,
    PumpSpeeds,
    ValveSettings,
    NewValves,
)


class Decisions:
    """`links` are the links' options, and `others` the further kinds that some element of the problem has."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.links = LinkOptions(problem)
        self.others = [decision for decision in (kind(problem) for kind in KINDS) if decision.domains]

    def __iter__(self) -> Iterator[Decision]:
        return iter((self.links, *self.others))

    @property
    def is_discrete(self) -> bool:
        """Whether a design is no more than one whole option for each link."""
        return not (self.problem.split or self.others)

    @cached_property
    def act_in_loads(self) -> bool:
        """Whether some decision changes the steady loads in a way that only EPANET shows."""
        return any(decision.acts_in_loads for decision in self)

    @cached_property
    def count(self) -> float:
        """How many designs of whole options there are, at most; inf if some decision is continuous."""
        return prod(decision.count for decision in self)

    @cached_property
    def size(self) -> int:
        """How many values there are to choose."""
        return sum(decision.size for decision in self)

    @cached_property
    def simulated(self) -> list[Decision]:
        """Those that only a simulation can judge."""
        return [decision for decision in self if not decision.is_in_circuit]

    def design(self, shares: Floats, **arrays: np.ndarray) -> Design:
        """Return a design without steady states. Unless given, nothing is lifted or raised, and the rest is ample."""
        problem = self.problem
        loads = len(problem.loads)
        usual = {"shares": shares, "lift_m": np.zeros((loads, len(problem.pumps)))}
        usual["raise_m"] = np.zeros(len(problem.tanks))
        flow_m3s = np.broadcast_to(np.nan, (loads, problem.network.link_count))
        head_m = np.broadcast_to(np.nan, (loads, problem.network.node_count))
        return Design(usual | self.ample | arrays, flow_m3s, head_m)

    @cached_property
    def ample(self) -> dict[str, np.ndarray]:
        """The ample arrays of the simulated decisions."""
        return {decision.name: decision.ample for decision in self.simulated}

    def standing(self, original: Solution) -> dict[str, np.ndarray]:
        """Return the arrays of the simulated decisions that are nearest to the model's own."""
        return {decision.name: decision.standing(original) for decision in self.simulated}

    def every(self) -> Iterator[Design]:
        """Yield each design of whole options. There must be a finite `count`."""
        designs: Iterator[Design] = iter([self.design(self.links.ample)])
        for decision in self:
            designs = _with_every(decision, designs)
        return designs

    def edits(self, design: Design) -> list[Edit]:
        return [edit for decision in self for edit in decision.edits(design)]

    def relax(self) -> PossibleStates | None:
        """Return the states that the decisions may give links, or None if one of them leaves no bound."""
        relaxed = [decision.relax() for decision in self]
        return None if None in relaxed else united(filter(None, relaxed))

    @property
    def operated_links(self) -> set[int]:
        """Those whose status or setting some decision gives."""
        return {link for decision in self for link in decision.relax() or ()}

    def saved(self, design: Design) -> dict[str, Any]:
        return {decision.name: decision.saved(design) for decision in self}

    def restored(self, saved: Mapping[str, Any]) -> Design:
        """Return the design that is nearest to a saved one, whose study may have had other elements or sizes."""
        return self.design(**{decision.name: decision.restored(saved.get(decision.name, {})) for decision in self})


@lru_cache(maxsize=4)
def decisions_of(problem: Problem) -> Decisions:
    return Decisions(problem)


def unsolved_design(problem: Problem, shares: Floats, **arrays: np.ndarray) -> Design:
    return decisions_of(problem).design(shares, **arrays)


def costs(problem: Problem, design: Design, loads: Loads = slice(None)) -> Costs:
    """Price a design. If its arrays have rows for only some `loads`, the others' running costs are left out."""
    parts = (decision.cost(design, loads) for decision in decisions_of(problem))
    return sum(parts, Costs(pumping=design.run_cost))


def capital(problem: Problem, design: Design, run: Solution | None = None) -> float:
    """Return what a design's works cost. Without its own `run`, a sized pump is priced by its steady loads alone."""
    return sum(decision.capital(design, run) for decision in decisions_of(problem))


def _with_every(decision: Decision, designs: Iterator[Design]) -> Iterator[Design]:
    for design in designs:
        for values in decision.every(design):
            yield design.with_arrays(**{decision.name: values})
