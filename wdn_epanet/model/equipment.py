"""Pumps, tanks and their operation: what a study offers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.tolerances import VOLUME_TOLERANCE

LEAST_TRIGGER_GAP = 0.1  # of the tank's depth, between a pump's lower and upper level


@dataclass(frozen=True, eq=False)
class PumpModel:
    """A maker's pump. Its curves are rows of (m3/s, m) and of (m3/s, efficiency as a share), at full speed."""

    name: str
    head: Floats
    efficiency: Floats
    cost: float
    npshr: Floats | None = None  # rows of (m3/s, m): the suction head that it needs


@dataclass(frozen=True)
class Station:
    """Identical pumps side by side. Those on `standby` are bought too, and stand closed."""

    model: PumpModel
    units: int = 1
    standby: int = 0
    is_covered: bool = False  # a standby, its own or that of a pump beside it, replaces a unit that is out

    @property
    def name(self) -> str:
        return self.model.name if self.units == 1 else f"{self.units} x {self.model.name}"

    @property
    def cost(self) -> float:
        return (self.units + self.standby) * self.model.cost


@dataclass(frozen=True)
class Drive:
    """Pumps that may run at other speeds, all at the same one. `cost` is that of the drive of one unit."""

    links: tuple[int, ...]
    speeds: tuple[float, ...]  # rising
    cost: float


def best_flows_m3s(efficiency: Floats) -> tuple[float, float] | None:
    """Return the least and the most flow at which a curve has its best efficiency; None if that is constant."""
    flow_m3s, share = efficiency.T
    best_m3s = flow_m3s[share == share.max()]
    return (float(best_m3s.min()), float(best_m3s.max())) if np.ptp(share) else None


class TankWork(NamedTuple):
    action: str  # keep, replace or enlarge
    name: str
    volume_m3: float  # of the whole tank, between its floor and its top
    cost: float


@dataclass(frozen=True, eq=False)
class TankSizes:
    """The volumes that a tank may have. The catalogue's rise; one that enlarges a tank comes on top of `old_m3`."""

    old_m3: float
    actions: frozenset[str]
    names: tuple[str, ...]
    volume_m3: Floats
    cost: Floats
    interpolates: bool
    ample_m3: float  # a volume to begin with

    @cached_property
    def offers(self) -> list[TankWork]:
        """The tank as it is, and at each of the catalogue's volumes, by rising volume."""
        found = [TankWork("keep", "", self.old_m3, 0.0)] * ("keep" in self.actions)
        for action, kept_m3 in self._bases:
            rows = zip(self.names, self.volume_m3.tolist(), self.cost.tolist(), strict=True)
            found += [TankWork(action, name, kept_m3 + volume_m3, cost) for name, volume_m3, cost in rows]
        return sorted(found, key=lambda work: (work.volume_m3, work.cost))

    def work(self, volume_m3: float) -> TankWork | None:
        """Return the cheapest way to have this volume, or None if there is none."""
        slack_m3 = VOLUME_TOLERANCE * volume_m3
        ways = [offer for offer in self.offers if abs(offer.volume_m3 - volume_m3) <= slack_m3]
        if self.interpolates:
            ways = [way for way in ways if way.action == "keep"]
            for action, kept_m3 in self._bases:
                if self.volume_m3[0] - slack_m3 <= volume_m3 - kept_m3 <= self.volume_m3[-1] + slack_m3:
                    cost = float(np.interp(volume_m3 - kept_m3, self.volume_m3, self.cost))
                    ways.append(TankWork(action, "", volume_m3, cost))
        return min(ways, key=lambda way: way.cost, default=None)

    def nearest(self, volume_m3: float) -> TankWork:
        return self.work(volume_m3) or min(self.offers, key=lambda offer: abs(offer.volume_m3 - volume_m3))

    def only(self, volume_m3: float) -> "TankSizes":
        """Return the sizes that offer nothing but the volume nearest to this one."""
        work = self.nearest(volume_m3)
        bought_m3 = work.volume_m3 - (self.old_m3 if work.action == "enlarge" else 0.0)
        rows = (work.name,), np.array([bought_m3]), np.array([work.cost])
        return TankSizes(self.old_m3, frozenset([work.action]), *rows, False, work.volume_m3)

    def near_to(self, volume_m3: float) -> float:
        """Return the nearest volume that may be had, to three figures."""
        return self.nearest(float(f"{volume_m3:.3g}")).volume_m3

    @property
    def _bases(self) -> list[tuple[str, float]]:
        return [pair for pair in (("replace", 0.0), ("enlarge", self.old_m3)) if pair[0] in self.actions]


class Trigger(NamedTuple):
    """A tank's level in a control or a rule. `place` counts such levels in the model's file."""

    place: int
    pumps: tuple[int, ...]
    tank: int
    is_above: bool
    level_m: float  # in the model
    floor_m: float
    top_m: float


@dataclass(frozen=True, eq=False)
class OperationOptions:
    """How pumps may be run over the period. Pumps are link indices."""

    speeds: dict[int, float] = field(default_factory=dict)  # of each scheduled pump, while it is on
    steps: int = 0  # of the patterns, in the run
    triggers: tuple[Trigger, ...] = ()
    max_starts: Mapping[int, int] = field(default_factory=dict)

    @cached_property
    def scheduled(self) -> tuple[int, ...]:
        return tuple(self.speeds)

    @cached_property
    def bands(self) -> list[tuple[int, int, float]]:
        """Each lower trigger, an upper one of the same pump and tank, and the least gap between them (m)."""
        return [
            (below, above, LEAST_TRIGGER_GAP * (low.top_m - low.floor_m))
            for below, low in enumerate(self.triggers)
            for above, high in enumerate(self.triggers)
            if high.is_above > low.is_above and low.level_m <= high.level_m
            if low.tank == high.tank and set(low.pumps) & set(high.pumps)
        ]


@dataclass(frozen=True, eq=False)
class EnergyPrices:
    """What pumps' energy costs. Keys are the links of the pumps whose energy is priced."""

    tariffs: Mapping[int, Floats]  # the price of a kWh in each pattern period, over and over
    present_worth: float  # of 1 a year
    demand_charge: float = 0.0  # for each kW at the peak of a run
    load_hours: Floats = field(default_factory=partial(np.zeros, 0))  # a year, by load, where there is no period
