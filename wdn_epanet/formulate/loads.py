"""The problem's loads, and its period where only a simulation can tell what a design does."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.constraints.supply import with_supply_band
from wdn_epanet.constraints.taper import Taper
from wdn_epanet.epanet.model import Model
from wdn_epanet.formulate.ceiling import Ceiling
from wdn_epanet.formulate.context import Context, listing
from wdn_epanet.formulate.limits import limits_of, static_limits
from wdn_epanet.formulate.reach import balanced_supplies, sole_feeds
from wdn_epanet.formulate.states import Family, Member, families, members, static_member
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.network import Conditions, Scenario
from wdn_epanet.model.problem import LimitValues, Load, LoadKind, Period
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import MOST_NAMED, clock_time
from wdn_epanet.study.blocks import Fires, NamedLoad, Outages
from wdn_epanet.study.quantities import to_seconds

MAX_LOADS = 5000
MAX_STATE_VALUES = 100_000_000  # loads times nodes and links: 800 MB for one design's heads and flows


class LoadMaker:
    def __init__(self, context: Context, model: Model, outlives_burst: Bools, plant: Period | None) -> None:
        self._plant = plant
        self.context = context
        self.model = model
        self.outlives_burst = outlives_burst
        self.study = context.study
        self.network = context.network
        self._has_free_duty = any(pump.max_head is not None for pump in self.study.pumps)
        self._ceiling = Ceiling(context, model)
        self._arrays: dict[tuple[str, int], np.ndarray] = {}
        self._taken: set[str] = set()
        self._room = min(MAX_LOADS, MAX_STATE_VALUES // (self.network.node_count + self.network.link_count))

    def make(self) -> tuple[tuple[Load, ...], Period | None]:
        loads, period = self._stated()
        self._ceiling.note()
        if loads and self.study.limits.taper:
            loads, period = self._tapered(loads, period)
        if loads and (self.context.has_ratings or self.study.limits.max_static_pressure is not None):
            loads += (self._static_load(),)
        return loads, period

    @cached_property
    def usual_limits(self) -> LimitValues:
        return limits_of(self.context, None, "limits")

    @cached_property
    def at_rest(self) -> Load:
        member = static_member(self.context, self._taken)
        return replace(self._load(member, static_limits(self.context)), kind=LoadKind.STATIC)

    def _static_load(self) -> Load:
        """A sized pump's shut-off head follows from its curve, which only the written file has."""
        if stopped := sorted(self.at_rest.scenario.closed):
            self.context.note(
                f"Pumps of constant power ({listing(self.network.link_ids, stopped)}) have no shut-off head, and so "
                "stand still in the static load. Give them curves to have that head counted."
            )
        return replace(self.at_rest, is_simulated=self._has_free_duty)

    def _tapered(self, loads: tuple[Load, ...], period: Period | None) -> tuple[tuple[Load, ...], Period | None]:
        """Give the limit to the ordinary load that draws most, or else to the model's own run, for its peak."""
        taper = {Taper.name: np.zeros(self.network.link_count)}
        named = (load for load in loads if load.is_named and load.kind is LoadKind.ORDINARY)
        heaviest = max(named, key=lambda load: _drawn_m3s(load.conditions), default=None)
        if heaviest and (period or not all(load.is_named for load in loads)):
            peak = self.model.conditions(Scenario(self.model.peak_time_s()))
            heaviest = heaviest if _drawn_m3s(heaviest.conditions) >= _drawn_m3s(peak) else None
        chosen = [heaviest] if heaviest else [load for load in loads if not load.is_named]
        loads = tuple(replace(it, limits={**it.limits, **taper}) if it in chosen else it for it in loads)
        return loads, replace(period, limits={**period.limits, **taper}) if period and not heaviest else period

    def _stated(self) -> tuple[tuple[Load, ...], Period | None]:
        usual = self.usual_limits
        named = families(self.context, self.model)
        count = sum(len(family) for family in named)
        if count > self._room:
            cause = f"The study has {count:,} loads, over the limit of {self._room:,} for a model of this size"
            self.context.fault("loads", cause, "List fewer loads, hydrants or outages")
            return (), None
        loads = [load for family in named for load in self._named(family)]
        if self.study.loads and not self.study.whole_period:
            if self.study.tanks_recover:
                self.context.fault("tanks_recover", "Loads alone have no period", "Add whole_period = true")
            return tuple(loads), None
        moments, period = self._own_period(usual, self._room - count)
        return (*loads, *moments) if self.study.loads else (*moments, *loads), period

    def _own_period(self, limits: LimitValues, room: int) -> tuple[list[Load], Period | None]:
        """Return the loads, and the period, that hold the design to the model's own demands."""
        study = self.study
        times = self.model.steps()
        # The design's file has one speed for a sized pump, so its lift is not free from one step to the next.
        has_fixed_lift = self._has_free_duty and bool(study.loads)
        period = None
        if times is None or len(times) > max(room, 1) or has_fixed_lift or self._plant:
            times = () if has_fixed_lift else (0,)
            held = self._ceiling.over(self._delivering(limits, self.network.base_demand_m3s))
            period = (
                replace(self._plant, limits=held) if self._plant else Period(held, study.tanks_recover, has_fixed_lift)
            )
        elif study.tanks_recover:
            self.context.note("tanks_recover has no effect, as no tank's level changes in this model.")
        is_only = self.network.duration_s == 0 and not study.loads
        moments = (Member("base" if is_only else clock_time(time_s), Scenario(time_s)) for time_s in times)
        return [replace(self._load(moment, limits), is_named=False) for moment in moments], period

    def _named(self, family: Family) -> list[Load]:
        block = family.block
        loads = []
        if isinstance(block, Outages) and block.skip_cut_off:
            family = self._without_sole_feeds(family)
        limits = limits_of(self.context, block, family.place)
        hours = block.hours_per_day if isinstance(block, NamedLoad) else None
        for member in members(self.context, family, self._taken):
            own = self._at_hydrant(limits, block, member.hydrant) if isinstance(block, Fires) else limits
            load = self._load(member, own)
            supplies = balanced_supplies(self.context, load.conditions, family.supply_m3s, f"{family.place}, supply")
            exact = {node: (flow, flow) for node, flow in supplies.items()}
            load = replace(load, supply_m3s=exact, seconds_a_day=3600 * (hours or 0.0), weight=block.weight)
            if isinstance(block, Fires | Outages):
                kind = LoadKind.FIRE if isinstance(block, Fires) else LoadKind.OUTAGE
                load = replace(
                    load,
                    kind=kind,
                    block=family.place,
                    hydrant=member.hydrant,
                    is_timed="time" in block.model_fields_set,
                )
                load = self._emergency(load, to_seconds(block.duration), family.place)
            # A sized pump meets a supply exactly. Pipes alone may not be able to, so they get the tolerance.
            loads.append(load if self._has_free_duty and not load.follows_period else with_supply_band(load))
        return loads

    def _emergency(self, load: Load, duration_s: int, place: str) -> Load:
        if duration_s and load.supply_m3s:
            self.context.fault(f"{place}, supply", "A supply is fixed for one moment, not for a duration", "Keep one")
        follows = self._needs_the_run(load.scenario)
        return replace(load, duration_s=duration_s, follows_period=follows, is_simulated=follows or duration_s > 0)

    def _needs_the_run(self, scenario: Scenario) -> bool:
        """Tell whether only the design's own run can say in what state a fire or an outage finds the network."""
        if not self.network.duration_s or (self.study.loads and not self.study.whole_period):
            return False
        if self._plant and (self._plant.operation.scheduled or self._has_free_duty):
            return True
        has_other_tanks = bool(self.network.tanks.keys() - scenario.levels_m.keys())
        return scenario.time_s > 0 and (has_other_tanks or self.model.switches_with_the_design)

    def _without_sole_feeds(self, family: Family) -> Family:
        """Leave out the outages that cut a customer off in every design. A twin or a standby would outlive one."""
        links = [link for link in family.lost_links or () if not self.outlives_burst[link]]
        conditions = self.model.conditions(family.scenario)
        closed = [link for link in family.scenario.closed if not self.outlives_burst[link]]
        if skipped := sole_feeds(self.network, conditions, closed, links):
            names = listing(self.network.link_ids, skipped, most=MOST_NAMED)
            self.context.note(f"The design does not survive the loss of {names}: those outages were skipped.")
        return replace(family, lost_links=tuple(link for link in family.lost_links or () if link not in skipped))

    def _load(self, member: Member, limits: LimitValues) -> Load:
        conditions = self.model.conditions(member.scenario)
        limits = self._delivering(limits, conditions.demand_m3s)
        if not member.scenario.is_at_rest:
            limits = self._ceiling.over(limits, conditions.demand_m3s)
        return Load(member.name, member.scenario, Conditions(**self._shared(vars(conditions))), self._shared(limits))

    def _at_hydrant(self, limits: LimitValues, fires: Fires, node: int | None) -> LimitValues:
        least_m = limits[MinPressure.name].copy()
        if node not in self.context.node_table(fires.nodes).min_pressure_m:
            least_m[node] = self.context.si(fires.residual_pressure, Kind.PRESSURE)
        return {**limits, MinPressure.name: least_m}

    def _delivering(self, limits: LimitValues, demand_m3s: Floats) -> LimitValues:
        """In a pressure-driven model, ask for the pressure at which each junction gets its full demand."""
        if not self.model.pressure_driven:
            return limits
        needed_m = np.where(demand_m3s > 0, self.model.required_pressure_m, -np.inf)
        return {**limits, MinPressure.name: np.maximum(limits[MinPressure.name], needed_m)}

    def _shared(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the same values, in the arrays of earlier loads where those are equal."""
        shared = {}
        for name, array in arrays.items():
            earlier = self._arrays.setdefault((name, hash(content := array.tobytes())), array)
            shared[name] = earlier if earlier is array or earlier.tobytes() == content else array
        return shared


def _drawn_m3s(conditions: Conditions) -> float:
    return float(np.maximum(conditions.demand_m3s, 0).sum())
