"""The setting of each listed pressure-reducing valve. One setting serves every load, and costs nothing."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from wdn_epanet.decisions.decision import Decision, EditedCopy
from wdn_epanet.decisions.domains import Choice, Domain, Interval
from wdn_epanet.decisions.edits import Edit, NewSetting
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.model.units import Kind
from wdn_epanet.model.valves import AdjustableValve
from wdn_epanet.model.wording import measured


class ValveSettings(Decision):
    """The array is by valve, in metres of pressure."""

    name = "setting_m"
    is_fixable = True
    element = "valve"

    @property
    def labels(self) -> list[str]:
        return [self.problem.network.link_ids[valve.link] for valve in self.problem.valves]

    @cached_property
    def domains(self) -> list[Domain]:
        return [self._domain(valve) for valve in self.problem.valves]

    def _domain(self, valve: AdjustableValve) -> Domain:
        if valve.is_range:
            return Interval(valve.settings_m[0], valve.settings_m[-1], self.problem.network.units.pressure_m)
        return Choice(valve.settings_m)

    @cached_property
    def ample(self) -> Floats:
        return np.array([domain.high for domain in self.domains])

    def standing(self, original: Solution) -> Floats:
        return self.allowed(np.array([valve.own_setting_m for valve in self.problem.valves]))

    @property
    def unbuilt(self) -> Floats:
        own_m = np.array([valve.own_setting_m for valve in self.problem.valves])
        nearest_m = self.allowed(own_m)
        return np.where(np.abs(nearest_m - own_m) <= HEAD_TOLERANCE_M, nearest_m, np.nan)

    def holding(self, values: Floats, waiting: Floats) -> Problem:
        valves = list(self.problem.valves)
        for place in np.flatnonzero(~np.isnan(values)).tolist():
            settings_m = {values[place]} if np.isnan(waiting[place]) else {values[place], self.unbuilt[place]}
            valves[place] = replace(valves[place], settings_m=tuple(sorted(map(float, settings_m))), is_range=False)
        return replace(self.problem, valves=tuple(valves))

    def read(self, copy: EditedCopy) -> Floats:
        settings_m = self.ample.copy()
        for place, (name, domain) in enumerate(zip(self.labels, self.domains, strict=True)):
            link = copy.network.link_index.get(name)
            found_m = np.nan if link is None or not copy.start.is_open[link] else copy.start.setting[link]
            if np.isnan(found_m):
                copy.refuse(f"Valve {name} has no setting, as it is gone, or held open or shut.", name)
                continue
            settings_m[place] = found_m
            if abs(domain.nearest(found_m) - found_m) > HEAD_TOLERANCE_M:
                copy.refuse(f"Valve {name}: {self._worded(found_m)} is not a setting that it may take.", name)
        return settings_m

    def edits(self, design: Design) -> Iterator[Edit]:
        for valve, setting_m in zip(self.problem.valves, design[self.name].tolist(), strict=True):
            yield NewSetting(valve.link, setting_m)

    def relax(self) -> PossibleStates:
        """The bound lets a valve with several settings lose any head, which covers those in between too."""
        return {valve.link: frozenset((True, each) for each in valve.settings_m) for valve in self.problem.valves}

    def instructions(self, design: Design) -> Iterator[str]:
        for name, valve, setting_m in zip(self.labels, self.problem.valves, design[self.name].tolist(), strict=True):
            setting = self._worded(setting_m)
            if abs(setting_m - valve.own_setting_m) <= HEAD_TOLERANCE_M:
                yield f"Valve {name} keeps its setting of {setting}."
            else:
                yield f"Set valve {name} to {setting}. The model has {self._worded(valve.own_setting_m)}."

    def _worded(self, setting_m: float) -> str:
        return measured(setting_m, Kind.PRESSURE, self.problem.network.units)
