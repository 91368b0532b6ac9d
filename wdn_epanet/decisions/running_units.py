"""How many units of each scheduled station run in each step in which it is on."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from wdn_epanet.decisions.decision import Decision
from wdn_epanet.decisions.domains import Choice, Domain
from wdn_epanet.decisions.edits import Edit
from wdn_epanet.decisions.pump_speeds import IS_ON
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.wording import clock_time


class RunningUnits(Decision):
    """The array is stations by the columns of a schedule. A figure over the units that are bought means them all."""

    name = "units_running"
    acts_in_loads = False

    @cached_property
    def most_units(self) -> dict[int, int]:
        """By scheduled pump that may have several."""
        most = dict.fromkeys(self.problem.operation.scheduled, 1)
        for (link, _), station in self.problem.options.stations.items():
            if link in most:
                most[link] = max(most[link], station.units)
        return {link: units for link, units in most.items() if units > 1}

    @property
    def labels(self) -> list[str]:
        network = self.problem.network
        times = [clock_time(step * network.pattern_step_s) for step in range(self.ample.shape[1])]
        return [f"{network.link_ids[link]} at {time}" for link in self.most_units for time in times]

    @cached_property
    def domains(self) -> list[Domain]:
        return [Choice(tuple(range(1, int(units) + 1))) for units in self.ample.ravel()]

    @cached_property
    def ample(self) -> Floats:
        return np.outer(list(self.most_units.values()), np.ones(self.problem.operation.steps + 1))

    def bought(self, design: Design, link: int) -> int:
        station = self.problem.options.stations.get((link, int(design.choice[link])))
        return station.units if station else 1

    def is_active(self, design: Design) -> Bools:
        scheduled = self.problem.operation.scheduled
        rows = [design[IS_ON][scheduled.index(link)] & (self.bought(design, link) > 1) for link in self.most_units]
        return np.array(rows).ravel()

    def in_steps(self, design: Design, link: int) -> Floats | None:
        """Return how many of a scheduled pump's units run while it is on, if it may have several."""
        if link not in self.most_units:
            return None
        return np.minimum(design[self.name][list(self.most_units).index(link)], self.bought(design, link))

    def neighbour(self, design: Design, rng: np.random.Generator) -> Floats:
        """It changes a spell of steps, as each change of units is a start."""
        running = np.array([self.in_steps(design, link) for link in self.most_units])
        places = np.argwhere(self.is_active(design).reshape(running.shape))
        if len(places):
            row, first = places[rng.integers(len(places))]
            counts = Choice(tuple(range(1, self.bought(design, list(self.most_units)[row]) + 1)))
            running[row, first : first + rng.geometric(0.5)] = counts.step(running[row, first], rng)
        return running

    def edits(self, design: Design) -> Iterable[Edit]:
        """`Schedules` gives each unit its pattern."""
        return ()

    def relax(self) -> PossibleStates:
        """Fewer units lift less at each flow, as a lower speed does, and the bound covers any lift that is less."""
        speeds = self.problem.operation.speeds
        return {link: frozenset({(True, speeds[link]), (True, speeds[link] / 2)}) for link in self.most_units}
