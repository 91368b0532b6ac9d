"""Which pipes get a pressure-reducing valve or a break-pressure tank at their end, and at what setting."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations, product
from math import inf
from typing import Any

import numpy as np

from wdn_epanet.decisions.decision import Decision, EditedCopy, Loads
from wdn_epanet.decisions.domains import Choice, Domain, Interval
from wdn_epanet.decisions.edits import BuiltValves, Edit
from wdn_epanet.decisions.pressure_zones import PressureZones
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.design import Costs, Design
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.units import Kind
from wdn_epanet.model.valves import NO_VALVE, ValveSite
from wdn_epanet.model.wording import measured

_SETTINGS_IN_A_RANGE = 9  # that are tried first; a random step then takes any between them


class NewValves(Decision):
    """The array is by site: the setting in metres of pressure, or NO_VALVE. A pipe that is omitted gets none.

    No two face one node. The bound knows nothing of them, so they are proven a placing at a time, or along a tree.
    """

    name = "new_valve_m"
    is_fixable = True
    element = "valve"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._sites = problem.valve_sites
        self.links: Ints = np.array([site.link for site in self._sites], dtype=int)
        self._faced = problem.network.end[self.links]
        self._most = len(self._sites) if problem.max_new_valves is None else problem.max_new_valves

    @property
    def labels(self) -> list[str]:
        return [site.id for site in self._sites]

    @cached_property
    def domains(self) -> list[Domain]:
        return [Choice((NO_VALVE,) * site.is_optional + self.settings_m(site)) for site in self._sites]

    def settings_m(self, site: ValveSite) -> tuple[float, ...]:
        """Return the listed ones, and some of each range."""
        found = set[float]()
        for offer in site.offers:
            span = Interval(offer.low_m, offer.high_m, self.problem.network.units.pressure_m)
            found.update(map(span.rounded, np.linspace(span.low, span.high, _SETTINGS_IN_A_RANGE)))
        return tuple(sorted(found))

    @cached_property
    def ample(self) -> Floats:
        """No more valves than must be. Each lowers some heads, so no placing is the likeliest in every network."""
        return np.array([domain.low for domain in self.domains])

    def built_m(self, design: Design) -> Floats:
        return np.where(self.is_active(design), design[self.name], NO_VALVE)

    def is_active(self, design: Design) -> Bools:
        return self.problem.options.action[self.links, design.choice[self.links]] != Action.OMIT

    def edits(self, design: Design) -> Iterator[Edit]:
        yield BuiltValves(self.built_m(design))

    def prices(self, design: Design) -> Floats:
        settings_m = self.built_m(design)
        prices = np.zeros(len(settings_m))
        for place in np.flatnonzero(settings_m != NO_VALVE).tolist():
            prices[place] = self._sites[place].price(settings_m[place])
        return prices

    def cost(self, design: Design, loads: Loads) -> Costs:
        return Costs(valves=float(self.prices(design).sum()))

    def option_costs(self, design: Design) -> Floats:
        options = self.problem.options
        by_link = sums(self.links, self.prices(design), len(options.leader))
        return by_link[:, None] * (options.exists & (options.action != Action.OMIT))

    @property
    def dearest(self) -> Floats:
        return np.array([max((offer.cost for offer in site.offers), default=0.0) for site in self._sites])

    @property
    def unbuilt(self) -> Floats:
        return np.array([NO_VALVE if site.is_optional else np.nan for site in self._sites])

    def holding(self, values: Floats, waiting: Floats) -> Problem:
        sites = list(self._sites)
        for place in np.flatnonzero(~np.isnan(values)).tolist():
            setting_m = float(values[place])
            offer = None if setting_m == NO_VALVE else sites[place].offer(setting_m)
            may_wait = not np.isnan(waiting[place])
            share = waiting[place] if may_wait else 1.0
            offers = (offer._replace(low_m=setting_m, high_m=setting_m, cost=share * offer.cost),) if offer else ()
            sites[place] = replace(sites[place], offers=offers, is_optional=may_wait or not offer)
        return replace(self.problem, valve_sites=tuple(sites))

    def allowed(self, values: Floats) -> Floats:
        """Of too many valves, or of two that face one node, the later are left out."""
        settings_m = self.ample.copy()
        for place in np.flatnonzero(values != NO_VALVE).tolist():
            before_m = settings_m[place]
            settings_m[place] = self._sites[place].nearest_m(values[place]) if self._sites[place].offers else NO_VALVE
            if not self._is_possible(np.flatnonzero(settings_m != NO_VALVE)):
                settings_m[place] = before_m
        return settings_m

    def _is_possible(self, places: Ints) -> bool:
        return len(places) <= self._most and len(set(self._faced[places].tolist())) == len(places)

    @cached_property
    def count(self) -> float:
        """The coefficients of the product of (1 + settings * x), up to the most valves, count them by their number."""
        if any(site.has_range for site in self._sites):
            return inf
        by_number = np.ones(1)
        for site in self._sites:
            with np.errstate(over="ignore", invalid="ignore"):
                by_number = np.convolve(by_number, [site.is_optional, len(self.settings_m(site))])[: self._most + 1]
        return float(np.nan_to_num(by_number.sum(), nan=inf, posinf=inf))

    def every(self, design: Design) -> Iterator[Floats]:
        offered = np.flatnonzero(self.is_active(design) & (self.ample == NO_VALVE) & self.is_free).tolist()
        held = np.flatnonzero(self.ample != NO_VALVE).tolist()
        for number in range(min(self._most - len(held), len(offered)) + 1):
            for places in map(list, combinations(offered, number)):
                if not self._is_possible(np.array(held + places, dtype=int)):
                    continue
                for settings_m in product(*(self.settings_m(self._sites[place]) for place in places)):
                    values = self.ample.copy()
                    values[places] = settings_m
                    yield values

    def neighbour(self, design: Design, rng: np.random.Generator) -> Floats:
        """Close off a new zone, or else change a valve: remove it, set it otherwise, or move it to a site nearby."""
        settings_m = self.built_m(design)
        built = np.flatnonzero((settings_m != NO_VALVE) & self.is_free)
        vacant = np.flatnonzero((settings_m == NO_VALVE) & self.is_free & self.is_active(design))
        moves = [self._removed, self._reset, self._moved, self._moved] if len(built) else []
        move = rng.integers(len(moves) + 1)
        if move < len(moves):
            return self.allowed(moves[move](settings_m, int(rng.choice(built)), rng))
        if not len(vacant):
            return settings_m
        place = int(rng.choice(vacant))
        setting_m = rng.choice(self.settings_m(self._sites[place]))
        return self.allowed(self._zones.closed_off(settings_m, place, setting_m))

    @cached_property
    def _zones(self) -> PressureZones:
        return PressureZones(self.problem)

    def _removed(self, settings_m: Floats, place: int, rng: np.random.Generator) -> Floats:
        """One valve of a zone's several is often of no use alone."""
        settings_m[self._zones.of_one_zone(settings_m, place) if rng.random() < 0.5 else place] = NO_VALVE
        return settings_m

    def _reset(self, settings_m: Floats, place: int, rng: np.random.Generator) -> Floats:
        """The other valves of its zone follow it."""
        site = self._sites[place]
        listed_m = self.settings_m(site)
        unit_m = self.problem.network.units.pressure_m
        domain: Domain = Interval(listed_m[0], listed_m[-1], unit_m) if site.has_range else Choice(listed_m)
        if domain.count > 1:
            places = self._zones.of_one_zone(settings_m, place) if rng.random() < 0.5 else [place]
            rise_m = domain.step(settings_m[place], rng) - settings_m[place]
            settings_m[places] = np.maximum(settings_m[places] + rise_m, 0)
        return settings_m

    def _moved(self, settings_m: Floats, place: int, rng: np.random.Generator) -> Floats:
        """It keeps its setting, or else the head that it holds."""
        others = [other for other in self._zones.nearest_sites(place) if self._sites[other].offers]
        if not others:
            return settings_m
        other = others[min(rng.geometric(0.4), len(others)) - 1]
        fall_m = np.subtract(*self.problem.network.elevation_m[self._faced[[place, other]]])
        setting_m = self._sites[other].nearest_m(settings_m[place] + fall_m * (rng.random() < 0.5))
        settings_m[self._zones.of_one_zone(settings_m, place)] = NO_VALVE
        return self._zones.closed_off(settings_m, other, setting_m)

    def features(self, design: Design) -> Floats:
        return 1.0 * (design[self.name] != NO_VALVE)

    def read(self, copy: EditedCopy) -> Floats:
        settings_m = np.array([copy.new_valves_m.get(site.link, NO_VALVE) for site in self._sites])
        for site, setting_m in zip(self._sites, settings_m.tolist(), strict=True):
            if setting_m != NO_VALVE and not site.offer(setting_m):
                pipe = self.problem.network.link_ids[site.link]
                setting = measured(setting_m, Kind.PRESSURE, copy.network.units)
                copy.refuse(f"The new valve of pipe {pipe}: {setting} is not a setting that it may take.", pipe)
        if (count := np.count_nonzero(settings_m != NO_VALVE)) > self._most:
            copy.refuse(f"There are {count} new valves, and max_new_valves is {self._most}.", "")
        return settings_m

    def saved(self, design: Design) -> dict[str, Any]:
        """Return only those that are built."""
        pairs = zip(self.labels, self.built_m(design).tolist(), strict=True)
        return {label: setting_m for label, setting_m in pairs if setting_m != NO_VALVE}

    def restored(self, saved: Mapping[str, Any]) -> Floats:
        return self.allowed(np.array([saved.get(label, NO_VALVE) for label in self.labels]))
