"""The valves that a study may set, and those that it may build."""

from dataclasses import dataclass
from typing import NamedTuple

from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M

NO_VALVE = -1.0  # in place of a setting


@dataclass(frozen=True)
class AdjustableValve:
    """A PRV whose setting is a decision."""

    link: int
    settings_m: tuple[float, ...]  # rising
    is_range: bool  # any setting between them may be had too
    own_setting_m: float


class ValveOffer(NamedTuple):
    """A new PRV at any setting from `low_m` to `high_m`. A break-pressure tank is one that is set to zero."""

    low_m: float
    high_m: float
    cost: float
    is_tank: bool = False


@dataclass(frozen=True)
class ValveSite:
    """A pipe that may get a valve, which stands at its end and faces that node."""

    link: int
    id: str  # of the valve
    inlet_id: str  # of the junction between the pipe and the valve
    offers: tuple[ValveOffer, ...]
    is_optional: bool = True

    def offer(self, setting_m: float) -> ValveOffer | None:
        """Return the cheapest that has this setting."""
        fitting = (it for it in self.offers if it.low_m - HEAD_TOLERANCE_M <= setting_m <= it.high_m + HEAD_TOLERANCE_M)
        return min(fitting, key=lambda offer: offer.cost, default=None)

    def nearest_m(self, setting_m: float) -> float:
        within_m = (min(max(setting_m, offer.low_m), offer.high_m) for offer in self.offers)
        return min(within_m, key=lambda each: abs(each - setting_m))

    def price(self, setting_m: float) -> float:
        offer = self.offer(self.nearest_m(setting_m))
        assert offer
        return offer.cost

    def is_tank(self, setting_m: float) -> bool:
        return bool((offer := self.offer(setting_m)) and offer.is_tank)

    @property
    def has_range(self) -> bool:
        return any(offer.low_m < offer.high_m for offer in self.offers)
