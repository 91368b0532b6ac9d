"""The tank levels at which controls and rules switch the pumps."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from wdn_epanet.decisions.decision import Decision
from wdn_epanet.decisions.domains import Domain, Interval, random_step
from wdn_epanet.decisions.edits import Edit, TriggerLevel
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.equipment import Trigger
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.solution import Solution


class TriggerLevels(Decision):
    """The array is by trigger, in metres."""

    name = "trigger_m"

    @property
    def _triggers(self) -> tuple[Trigger, ...]:
        return self.problem.operation.triggers

    @property
    def labels(self) -> list[str]:
        network = self.problem.network
        seen = Counter[str]()
        labels = []
        for trigger in self._triggers:
            side = "above" if trigger.is_above else "below"
            label = f"{network.link_ids[trigger.pumps[0]]} at {network.node_ids[trigger.tank]} {side}"
            seen[label] += 1
            labels.append(label if seen[label] == 1 else f"{label} {seen[label]}")
        return labels

    @cached_property
    def domains(self) -> list[Domain]:
        return [Interval(trigger.floor_m, trigger.top_m) for trigger in self._triggers]

    @cached_property
    def ample(self) -> Floats:
        """A pump that starts above the tank's first level leaves the tank at least as full as it began."""
        levels_m = []
        for trigger in self._triggers:
            first_m = self.problem.network.tanks[trigger.tank].initial_level_m
            low_m = max(first_m, (trigger.floor_m + trigger.top_m) / 2)
            levels_m.append(low_m + (trigger.top_m - low_m) * (0.9 if trigger.is_above else 0.2))
        return self.allowed(np.array(levels_m))

    def standing(self, original: Solution) -> Floats:
        return self.allowed(np.array([trigger.level_m for trigger in self._triggers]))

    def allowed(self, values: Floats) -> Floats:
        """Keep the levels within their tanks, and raise an upper one until its band is wide enough."""
        triggers = self._triggers
        levels_m = np.clip(values, [each.floor_m for each in triggers], [each.top_m for each in triggers])
        for below, above, gap_m in self.problem.operation.bands:
            levels_m[below] = min(levels_m[below], triggers[below].top_m - gap_m)
            levels_m[above] = max(levels_m[above], levels_m[below] + gap_m)
        return levels_m

    def edits(self, design: Design) -> Iterator[Edit]:
        return map(TriggerLevel, self._triggers, design[self.name].tolist())

    def relax(self) -> PossibleStates:
        """The bound already lets a link have any state that its controls can give it."""
        return {}

    def neighbour(self, design: Design, rng: np.random.Generator) -> Floats:
        """Move one level, or all of its pump's together, to a hundredth of the model's unit."""
        levels_m = design[self.name].copy()
        place = int(rng.integers(len(levels_m)))
        chosen = self._triggers[place]
        if rng.random() < 0.3:
            is_moved = np.array([(each.pumps, each.tank) == (chosen.pumps, chosen.tank) for each in self._triggers])
        else:
            is_moved = np.arange(len(levels_m)) == place
        unit_m = self.problem.network.units.length_m
        wanted_m = levels_m[is_moved] + (chosen.top_m - chosen.floor_m) * random_step(rng, 0.5)
        levels_m[is_moved] = np.round(wanted_m / unit_m, 2) * unit_m
        for below, above, gap_m in self.problem.operation.bands:
            if above == place:
                levels_m[below] = min(levels_m[below], levels_m[above] - gap_m)
        return self.allowed(levels_m)
