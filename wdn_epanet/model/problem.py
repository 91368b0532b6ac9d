"""The design problem: what may be built, at what cost, and the loads that it must serve."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum
from functools import cached_property

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.equipment import Drive, EnergyPrices, OperationOptions, Station, TankSizes
from wdn_epanet.model.network import Conditions, Network, Scenario
from wdn_epanet.model.valves import AdjustableValve, ValveSite

_AS_IT_IS = OperationOptions()

Case = int | None  # a load's number, or None for the model's own run


class Action(IntEnum):
    NONE = -1  # not on offer, as in the padding of a short row
    KEEP = 0
    REPLACE = 1
    DUPLICATE = 2
    CLEAN = 3
    OMIT = 4


@dataclass(frozen=True)
class Size:
    """A catalogue row."""

    name: str
    diameter_m: float
    cost_per_m: float
    roughness: float | None = None  # in the unit of `Network.roughness`; None keeps each pipe's own
    extra: Mapping[str, str] = field(default_factory=dict)  # other columns, for the bill of materials
    rating_m: float = np.inf  # the most pressure that it may be laid under
    aliases: tuple[str, ...] = ()  # shorter names, which it shares with its other classes


@dataclass(frozen=True, eq=False)
class Options:
    """What each link may become, as arrays of links by options.

    Any link may be kept or omitted, and a pump may be replaced or get a twin. In a pipe's row, the sizes
    of one action rise in diameter. Diameter and roughness are those of the new, cleaned or kept pipe; for DUPLICATE
    those of the twin, which has no minor loss. Other links, padding and OMIT carry any positive ones.
    """

    action: Ints
    cost: Floats  # of the whole link
    diameter_m: Floats
    roughness: Floats
    size: Ints  # index into `sizes`, or -1
    sizes: tuple[Size, ...]
    # By link, the first link of its `same_size` group, else itself. A group's rows list the same actions and sizes.
    leader: Ints
    stations: Mapping[tuple[int, int], Station] = field(default_factory=dict)  # by pump and option, where it is bought

    fixed_cost: Floats | float = 0.0  # by link: the part of an option's cost that is for working on the pipe at all

    @cached_property
    def exists(self) -> Bools:
        return self.action != Action.NONE

    def only(self, is_offered: Bools) -> "Options":
        """Return the options without the others. Each keeps its place, so that a design of these is one of all."""
        return replace(
            self,
            action=np.where(is_offered, self.action, Action.NONE),
            cost=np.where(is_offered, self.cost, 0.0),
            size=np.where(is_offered, self.size, -1),
            stations={place: station for place, station in self.stations.items() if is_offered[place]},
        )

    def unit_counts(self, link: int, option: int, *, is_burst: bool = False) -> tuple[int, ...]:
        """Return how many pumps can run in each bank: first those in the link's own place, and then any twins."""
        station = self.stations.get((link, option))
        if station is None:
            return (0 if is_burst else 1,)
        if self.action[link, option] == Action.DUPLICATE:
            return (0 if is_burst else 1), station.units
        return (station.units - 1 if is_burst and not station.is_covered else station.units,)

    @cached_property
    def outlives_burst(self) -> Bools:
        """The options that still pass water while the link that bears the ID is out of service."""
        outlives = self.action == Action.DUPLICATE
        for link, option in self.stations:
            outlives[link, option] = any(self.unit_counts(link, option, is_burst=True))
        return outlives

    @cached_property
    def most_pumps(self) -> dict[int, int]:
        """By pump that may be bought: the most that run side by side in any of its options."""
        most: dict[int, int] = {}
        for link, option in self.stations:
            most[link] = max(most.get(link, 1), sum(self.unit_counts(link, option)))
        return most

    @cached_property
    def is_new_pipe(self) -> Bools:
        return self.size >= 0

    @cached_property
    def rating_m(self) -> Floats:
        """The most pressure that each option may be laid under; inf where it has no rating."""
        return np.array([*(size.rating_m for size in self.sizes), np.inf])[self.size]

    @cached_property
    def ratings_m(self) -> Floats:
        """The distinct ratings, rising."""
        return np.unique(self.rating_m[np.isfinite(self.rating_m)])

    @cached_property
    def class_count(self) -> int:
        """How many options of a row may be one size, in different pressure classes."""
        has_class = [(self.rating_m == each).any(axis=1) for each in self.ratings_m]
        return int(np.sum(has_class, axis=0).max(initial=1))

    @cached_property
    def group_cost(self) -> Floats:
        """The cost of a link and of all that share its size, in the row of the group's leader; zero in the others."""
        cost = np.zeros(self.cost.shape)
        np.add.at(cost, self.leader, self.cost)
        return cost


# By a constraint's name, what it allows at each node or link, in SI. It is infinite where there is no limit.
LimitValues = Mapping[str, Floats]


class LoadKind(Enum):
    ORDINARY = "load"
    FIRE = "fire"
    OUTAGE = "outage"
    STATIC = "static"  # no demand, and full tanks


@dataclass(frozen=True, eq=False)
class Load:
    """One steady state that the design must serve.

    In `conditions` a candidate pipe (one that may be omitted) is as it would be if built: open at the start of the run,
    and then obeying its controls and its check valve.
    """

    name: str
    scenario: Scenario
    conditions: Conditions
    limits: LimitValues
    supply_m3s: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # least and most, by source
    seconds_a_day: float = 0.0  # for tank volumes
    is_named: bool = True  # False for a moment of the model's own period, which gets no file of its own
    duration_s: int = 0  # a fire or an outage with one is simulated for so long
    follows_period: bool = False  # it is the design's own run from its time on, but for what its scenario changes
    is_simulated: bool = False  # `conditions` are not the whole truth of it, so only EPANET can judge it
    kind: LoadKind = LoadKind.ORDINARY
    block: str = ""  # the place in the study of the block that it comes from
    hydrant: int | None = None
    is_timed: bool = True  # the study says when it is
    weight: float = 1.0  # in the service


@dataclass(frozen=True, eq=False)
class SizedPump:
    """A pump whose lift in each load is a decision. Costs are for each m3/s times metre."""

    link: int
    max_lift_m: float
    running_cost: Floats  # by load
    capital_cost: float = 0.0  # on the largest duty
    # Over a period, where it runs on a curve through one duty point:
    efficiency: float = 0.75
    mean_duty_cost: float = 0.0


@dataclass(frozen=True)
class SizedTank:
    """A source whose height or volume is a decision.

    With `sizes_volume` it holds the loads' draw of a day plus the reserve. Over a period it has `sizes` instead.
    """

    node: int
    max_raise_m: float
    cost_per_m: float
    sizes_volume: bool = False
    cost_per_m3: float = 0.0
    reserve_m3: float = 0.0
    must_refill: bool = False  # the loads make up a day, and put back what they draw
    sizes: TankSizes | None = None
    min_level_m: float = 0.0  # above its floor, over the period
    site: tuple[int, ...] = ()  # a candidate's links, which are all omitted if it is not built


@dataclass(frozen=True, eq=False)
class Period:
    """Limits held over the model's own run, where only a simulation tells what a design does."""

    limits: LimitValues
    tanks_recover: bool = False
    guards_tanks: bool = False  # no tank may reach its floor, even if it does so in the untouched model
    operation: OperationOptions = field(default_factory=OperationOptions)
    max_new_tanks: int | None = None
    # The exceptions for single tanks, by node:
    most_fall_m: Mapping[int, float] = field(default_factory=dict)  # how much lower it may end than it began
    may_empty: Mapping[int, bool] = field(default_factory=dict)

    def allowed_fall_m(self, tank: int) -> float:
        return self.most_fall_m.get(tank, 0.0 if self.tanks_recover else np.inf)


@dataclass(frozen=True, eq=False)
class Problem:
    """`loads` is never empty: where the study names none, it holds the model's start."""

    network: Network
    options: Options
    loads: tuple[Load, ...]
    split: bool = True  # a pipe may be two sizes in series
    min_segment_m: float = 1.0
    pumps: tuple[SizedPump, ...] = ()
    tanks: tuple[SizedTank, ...] = ()
    period: Period | None = None
    # What in the model the loads' conditions cannot express (controls on pressure, leakage), in plain words.
    unmodelled: tuple[str, ...] = ()
    energy: EnergyPrices | None = None
    peak_time_s: int = 0  # of the model's own demands
    counts_evenness: bool = False  # `min_resilience` is on Prasad and Park's index, and not on Todini's
    valves: tuple[AdjustableValve, ...] = ()
    valve_sites: tuple[ValveSite, ...] = ()
    max_new_valves: int | None = None
    drives: tuple[Drive, ...] = ()

    def in_steady_loads(self, loads: tuple[Load, ...]) -> "Problem":
        """Return the problem for some steady loads, without the decisions that only a simulation can judge."""
        tanks = tuple(replace(tank, sizes=None) for tank in self.tanks)
        energy = None if self.period else self.energy
        undecided = replace(self, valves=(), valve_sites=(), drives=())
        return replace(undecided, loads=loads, tanks=tanks, period=None, unmodelled=(), energy=energy)

    @cached_property
    def stated_loads(self) -> list[Load]:
        """The study's own loads, fires and outages."""
        return [load for load in self.loads if load.is_named and load.kind is not LoadKind.STATIC]

    @property
    def static(self) -> int | None:
        """The number of the static load, which comes last if a limit needs one."""
        return len(self.loads) - 1 if self.loads[-1].kind is LoadKind.STATIC else None

    @property
    def needs_simulation(self) -> bool:
        return self.period is not None or bool(self.unmodelled) or any(load.is_simulated for load in self.loads)

    @property
    def is_priced_by_run(self) -> bool:
        """Whether a run over the period is needed to price a design: for its energy, or for a sized pump's duty."""
        return self.period is not None and (self.energy is not None or bool(self.pumps))

    @property
    def has_running_cost(self) -> bool:
        return self.energy is not None or any(pump.running_cost.any() or pump.mean_duty_cost for pump in self.pumps)

    @property
    def guards_tanks(self) -> bool:
        return self.period is not None and self.period.guards_tanks

    @property
    def operation(self) -> OperationOptions:
        return self.period.operation if self.period else _AS_IT_IS

    @cached_property
    def is_sized_by_flows(self) -> bool:
        """Whether a design is written, or priced, from its flows in the loads."""
        has_steady_energy = self.energy is not None and not self.period
        return bool(self.most_lift_m.any()) or has_steady_energy or any(tank.sizes_volume for tank in self.tanks)

    @cached_property
    def own_limits(self) -> LimitValues:
        """The limits over the model's own run. There are none where the study has only named loads."""
        return self.period.limits if self.period else next((it.limits for it in self.loads if not it.is_named), {})

    @cached_property
    def cases(self) -> list[Case]:
        """What a design is tried in: the period (None), if any, and each load that is not a moment of that."""
        loads = [number for number, load in enumerate(self.loads) if load.is_named or not self.period]
        return [None, *loads] if self.period else [*loads]

    @cached_property
    def most_lift_m(self) -> Floats:
        """Loads by sized pumps. At rest, and in a load that is part of the period, a pump follows its curve instead."""
        has_lift = [
            (load.is_named or not self.period) and load.kind is not LoadKind.STATIC and not load.follows_period
            for load in self.loads
        ]
        return np.outer(has_lift, [pump.max_lift_m for pump in self.pumps])

    @cached_property
    def is_site(self) -> Bools:
        """The links of candidate tanks."""
        return np.isin(np.arange(self.network.link_count), [link for tank in self.tanks for link in tank.site])

    @cached_property
    def tank_sites(self) -> list[int]:
        """The pipes that may end in a break-pressure tank."""
        return [site.link for site in self.valve_sites if site.is_tank(0.0)]

    def is_omitted(self, shares: Floats) -> Bools:
        return (shares * (self.options.action == Action.OMIT)).any(axis=1)

    def is_built(self, shares: Floats) -> Bools:
        """By sized tank: false for a candidate whose links are all omitted."""
        tank, link = self._site_links
        omitted = (shares[link] * (self.options.action[link] == Action.OMIT)).sum(axis=1)
        counts = len(self.tanks)
        return (np.bincount(tank, minlength=counts) == 0) | (np.bincount(tank, 1 - omitted, counts) > 0)

    @cached_property
    def _site_links(self) -> Ints:
        """The rows tank and link, with a column for each link of a candidate."""
        columns = [(place, link) for place, tank in enumerate(self.tanks) for link in tank.site]
        return np.array(columns, dtype=int).reshape(-1, 2).T

    @cached_property
    def most_raise_m(self) -> Floats:
        return np.array([tank.max_raise_m for tank in self.tanks])

    @cached_property
    def may_earn(self) -> bool:
        """Whether some energy has a price below zero, so that a design may cost less than its works."""
        tariffs = self.energy.tariffs.values() if self.energy else ()
        return any((prices < 0).any() for prices in (*tariffs, *(pump.running_cost for pump in self.pumps)))

    @cached_property
    def least_cost(self) -> float:
        """The cost of every link's cheapest option, which no design can beat unless it `may_earn`."""
        if self.may_earn:
            return -np.inf
        return float(np.where(self.options.exists, self.options.group_cost, np.inf).min(axis=1).sum())

    @cached_property
    def mixable(self) -> Bools:
        """The options that may share a pipe with one another. Every other option takes its whole link."""
        leader = self.options.leader
        alone = np.bincount(leader, minlength=len(leader))[leader] == 1
        long_enough = self.network.is_pipe & (self.network.length_m >= 2 * self.min_segment_m)
        return (self.options.action == Action.REPLACE) & (alone & long_enough & self.split)[:, None]
