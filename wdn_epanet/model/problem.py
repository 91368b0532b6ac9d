"""The design problem: what may be built, at what cost, and the loads that it must serve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Conditions, Network, Scenario


class Action(IntEnum):
    NONE = -1  # pads the row of a link with fewer options than the widest row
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


@dataclass(frozen=True, eq=False)
class Options:
    """What each link may become, as arrays of links by options.

    Any link may be kept or omitted, and a pump may be replaced by one with another curve. In a pipe's row, the sizes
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
    curves: Mapping[tuple[int, int], Floats] = field(default_factory=dict)  # by pump and option, as `Network.curves`

    @cached_property
    def exists(self) -> Bools:
        return self.action != Action.NONE

    @cached_property
    def group_cost(self) -> Floats:
        """The cost of a link and of all that share its size, in the row of the group's leader; zero in the others."""
        cost = np.zeros(self.cost.shape)
        np.add.at(cost, self.leader, self.cost)
        return cost


# By a constraint's name, what it allows at each node or link, in SI. It is infinite where there is no limit.
LimitValues = Mapping[str, Floats]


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


@dataclass(frozen=True, eq=False)
class SizedPump:
    """A pump whose lift in each load is a decision. Costs are for each m3/s times metre."""

    link: int
    max_lift_m: float
    running_cost: Floats  # by load
    capital_cost: float = 0.0  # on the largest duty


@dataclass(frozen=True)
class SizedTank:
    """A source whose height is a decision. With `sizes_volume` it holds a day's draw plus the reserve."""

    node: int
    max_raise_m: float
    cost_per_m: float
    sizes_volume: bool = False
    cost_per_m3: float = 0.0
    reserve_m3: float = 0.0


@dataclass(frozen=True, eq=False)
class Period:
    """Limits held over the model's own run, where only a simulation tells what a design does."""

    limits: LimitValues
    tanks_recover: bool = False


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

    @property
    def needs_simulation(self) -> bool:
        return self.period is not None or bool(self.unmodelled)

    @property
    def is_discrete(self) -> bool:
        """Whether every decision is a choice among whole options, so that the designs can be counted."""
        return not (self.split or self.pumps or self.tanks)

    @cached_property
    def own_limits(self) -> LimitValues:
        """The limits over the model's own run. There are none where the study has only named loads."""
        return self.period.limits if self.period else next((it.limits for it in self.loads if not it.is_named), {})

    @cached_property
    def cases(self) -> list[int | None]:
        """What a design is tried in: the period (None), if any, and each load that is not a moment of that."""
        loads = [number for number, load in enumerate(self.loads) if load.is_named or not self.period]
        return [None, *loads] if self.period else [*loads]

    @cached_property
    def most_lift_m(self) -> Floats:
        """Loads by sized pumps."""
        return np.tile([pump.max_lift_m for pump in self.pumps], (len(self.loads), 1))

    @cached_property
    def most_raise_m(self) -> Floats:
        return np.array([tank.max_raise_m for tank in self.tanks])

    @cached_property
    def least_cost(self) -> float:
        """The cost of every link's cheapest option, which no design can beat."""
        return float(np.where(self.options.exists, self.options.group_cost, np.inf).min(axis=1).sum())

    @cached_property
    def mixable(self) -> Bools:
        """The options that may share a pipe with one another. Every other option takes its whole link."""
        leader = self.options.leader
        alone = np.bincount(leader, minlength=len(leader))[leader] == 1
        long_enough = self.network.is_pipe & (self.network.length_m >= 2 * self.min_segment_m)
        return (self.options.action == Action.REPLACE) & (alone & long_enough & self.split)[:, None]
