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

    A pump or valve has the one option KEEP. In a row, the sizes of one action rise in diameter. Diameter and roughness
    are those of the new, cleaned or kept pipe; for DUPLICATE those of the twin, which has no minor loss. Padding and
    OMIT cost nothing and carry any positive diameter and roughness.
    """

    action: Ints
    cost: Floats  # of the whole link
    diameter_m: Floats
    roughness: Floats
    size: Ints  # index into `sizes`, or -1
    sizes: tuple[Size, ...]
    # By link, the first link of its `same_size` group, else itself. A group's rows list the same actions and sizes.
    leader: Ints

    @cached_property
    def exists(self) -> Bools:
        return self.action != Action.NONE

    @cached_property
    def group_cost(self) -> Floats:
        """The cost of a link and of all that share its size, in the row of the group's leader; zero in the others."""
        cost = np.zeros(self.cost.shape)
        np.add.at(cost, self.leader, self.cost)
        return cost


@dataclass(frozen=True, eq=False)
class Bounds:
    """The limits in one load. The last three apply to pipes only."""

    min_head_m: Floats  # by node; -inf at sources
    max_head_m: Floats  # by node; inf at sources and where there is no limit
    max_velocity_ms: float = np.inf  # in every pipe, segment and twin
    max_gradient: float = np.inf  # head loss (minor loss included) a unit of length, in every open pipe and segment
    min_flow_m3s: float = 0.0  # in each open pipe that is laid new (REPLACE)


@dataclass(frozen=True, eq=False)
class Load:
    """One steady state that the design must serve.

    In `conditions` a candidate pipe (one that may be omitted) is as it would be if built: open at the start of the run,
    and then obeying its controls and its check valve.
    """

    name: str
    scenario: Scenario
    conditions: Conditions
    bounds: Bounds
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

    bounds: Bounds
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
    def least_cost(self) -> float:
        """The cost of every link's cheapest option, which no design can beat."""
        return float(np.where(self.options.exists, self.options.group_cost, np.inf).min(axis=1).sum())

    @cached_property
    def mixable(self) -> Bools:
        """The options that may share a pipe with one another. Every other option takes its whole link."""
        leader = self.options.leader
        alone = np.bincount(leader, minlength=len(leader))[leader] == 1
        long_enough = self.network.length_m >= 2 * self.min_segment_m
        return (self.options.action == Action.REPLACE) & (alone & long_enough & self.split)[:, None]
