"""The volume of each tank that has a catalogue of sizes, over a period."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from wdn_epanet.decisions.decision import USUAL_STEP, EditedCopy, Loads
from wdn_epanet.decisions.domains import Choice, Domain, Interval, random_step
from wdn_epanet.decisions.edits import Edit, NewVolume
from wdn_epanet.decisions.tank_heights import TankDecision
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Costs, Design
from wdn_epanet.model.equipment import TankSizes
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import figure


class TankVolumes(TankDecision):
    """In m3. It is zero for a tank that has no `sizes`."""

    name = "volume_m3"

    @cached_property
    def _sizes(self) -> dict[int, TankSizes]:
        """By the tank's place among the sized ones."""
        return {place: tank.sizes for place, tank in enumerate(self.problem.tanks) if tank.sizes}

    @cached_property
    def domains(self) -> list[Domain]:
        return [_domain(tank.sizes) for tank in self.problem.tanks] if self._sizes else []

    @cached_property
    def ample(self) -> Floats:
        return np.array([tank.sizes.ample_m3 if tank.sizes else 0.0 for tank in self.problem.tanks])

    def standing(self, original: Solution) -> Floats:
        return self.allowed(np.array([tank.sizes.old_m3 if tank.sizes else 0.0 for tank in self.problem.tanks]))

    def read(self, copy: EditedCopy) -> Floats:
        unit, factor = copy.network.units.of(Kind.VOLUME)
        volumes_m3 = np.zeros(len(self.problem.tanks))
        for place, sizes in self._sizes.items():
            name = self.labels[place]
            volumes_m3[place] = copy.network.tanks[copy.network.node_index[name]].volume_m3
            if sizes.work(volumes_m3[place]) is None and self.problem.is_built(copy.shares)[place]:
                held = f"{figure(volumes_m3[place] / factor)} {unit}"
                copy.refuse(f"Tank {name}: {held} is not a volume that it may take. It is priced as the nearest.", name)
        return volumes_m3

    def allowed(self, values: Floats) -> Floats:
        volumes_m3 = np.zeros(len(values))
        for place, sizes in self._sizes.items():
            volumes_m3[place] = sizes.nearest(values[place]).volume_m3
        return volumes_m3

    @property
    def unbuilt(self) -> Floats:
        volumes_m3 = np.zeros(len(self.problem.tanks))
        for place, sizes in self._sizes.items():
            volumes_m3[place] = sizes.old_m3 if "keep" in sizes.actions else np.nan
        return volumes_m3

    @property
    def dearest(self) -> Floats:
        return np.array([tank.sizes.cost.max() if tank.sizes else 0.0 for tank in self.problem.tanks])

    def holding(self, values: Floats, waiting: Floats) -> Problem:
        tanks = list(self.problem.tanks)
        for place, sizes in self._sizes.items():
            if not np.isnan(values[place]):
                held = sizes.only(values[place])
                if not np.isnan(waiting[place]):
                    held = replace(held, actions=held.actions | {"keep"}, cost=held.cost * waiting[place])
                tanks[place] = replace(tanks[place], sizes=held)
        return replace(self.problem, tanks=tuple(tanks))

    def edits(self, design: Design) -> Iterator[Edit]:
        is_built = self.is_active(design)
        for place in self._sizes:
            node = self.problem.tanks[place].node
            own_m3 = self.problem.network.tanks[node].volume_m3
            yield NewVolume(node, float(design[self.name][place]) if is_built[place] else own_m3)

    def prices(self, design: Design) -> Floats:
        prices = np.zeros(len(self.problem.tanks))
        for place, sizes in self._sizes.items():
            prices[place] = sizes.nearest(design[self.name][place]).cost
        return prices * self.is_active(design)

    def cost(self, design: Design, loads: Loads) -> Costs:
        return Costs(tanks=float(self.prices(design).sum()))

    def relax(self) -> PossibleStates:
        """The bound's own rows for storage take every volume."""
        return {}

    def neighbour(self, design: Design, rng: np.random.Generator) -> Floats:
        """Scale a volume, where any may be had; or take a nearby one of the catalogue, more often a smaller."""
        volumes_m3 = design[self.name].copy()
        places = np.flatnonzero(self.is_free & self.is_active(design))
        if not len(places):
            return volumes_m3
        place = int(rng.choice(places))
        sizes = self._sizes[place]
        if sizes.interpolates and rng.random() < 0.85:
            volumes_m3[place] = sizes.near_to(volumes_m3[place] * np.exp(random_step(rng, 0.6)))
        else:
            offered_m3 = np.array([offer.volume_m3 for offer in sizes.offers])
            rank = np.abs(offered_m3 - volumes_m3[place]).argmin() + rng.choice([-2, -1, -1, -1, 1, 1])
            volumes_m3[place] = offered_m3[np.clip(rank, 0, len(offered_m3) - 1)]
        return volumes_m3

    def features(self, design: Design) -> Floats:
        return np.log1p(design[self.name]) / USUAL_STEP


def _domain(sizes: TankSizes | None) -> Domain:
    if sizes is None:
        return Choice((0.0,))
    volumes_m3 = sorted({offer.volume_m3 for offer in sizes.offers})
    return Interval(volumes_m3[0], volumes_m3[-1]) if sizes.interpolates else Choice(tuple(volumes_m3))
