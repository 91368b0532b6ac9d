"""Head loss against flow for pumps, valves and emitters. A pump's loss is negative."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wdn_epanet.hydraulics.headloss import minor_resistance
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import SHUT_OFF, LinkKind, Network
from wdn_epanet.model.units import CFS_M3S, FOOT_M

SHUT_RESISTANCE = 1e8 * FOOT_M / CFS_M3S  # metres a m3/s: how EPANET closes a link
JUMP_WIDTH_M3S = 1e-9  # a step in a curve becomes a ramp this wide


class Shape(Protocol):
    """A curve that is no power law. Between two `breaks` its slope only rises or only falls."""

    @property
    def breaks(self) -> Floats: ...

    def loss(self, flow: Floats) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class PowerLaw:
    """loss = offset + coefficient * sign(q) * |q|^exponent"""

    offset: Floats | float = 0.0
    coefficient: Floats | float = 0.0
    exponent: Floats | float = 2.0

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        secant = self.coefficient * np.maximum(np.abs(flow), 1e-12) ** (self.exponent - 1)
        return self.offset + secant * flow, self.exponent * secant


@dataclass(frozen=True, eq=False)
class Polyline:
    """Straight lines between points, with the first and last carried on."""

    breaks: Floats
    losses: Floats

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        piece = np.clip(np.searchsorted(self.breaks, flow) - 1, 0, len(self.breaks) - 2)
        slope = (np.diff(self.losses) / np.diff(self.breaks))[piece]
        return self.losses[piece] + slope * (flow - self.breaks[piece]), slope


@dataclass(frozen=True)
class ConstantPower:
    """lift = power / q, carried on straight below the flow at which the pump stalls."""

    power_m4s: float
    stall_m3s: float

    @property
    def breaks(self) -> Floats:
        return np.array([self.stall_m3s])

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        curved = np.maximum(flow, self.stall_m3s)
        slope = self.power_m4s / curved**2
        return slope * (flow - 2 * curved), slope


@dataclass(frozen=True)
class Breaker:
    """A PBV loses its setting whichever way the water runs, unless its minor loss alone is more."""

    setting_m: float
    minor: float

    @property
    def breaks(self) -> Floats:
        edge = np.sqrt(self.setting_m / self.minor)
        return np.array([-edge - JUMP_WIDTH_M3S, -edge + JUMP_WIDTH_M3S, edge])

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        is_open = self.minor * flow**2 > self.setting_m
        return np.where(is_open, self.minor * flow * abs(flow), self.setting_m), is_open * 2 * self.minor * abs(flow)


def link_curve(network: Network, link: int, setting: float, points: Floats | None = None) -> PowerLaw | Shape:
    """Return a pump's curve at a speed, or a valve's at a setting. `points` are those of a new pump."""
    is_pump = network.link_kind[link] == LinkKind.PUMP
    return _pump_curve(network, link, setting, points) if is_pump else _valve_curve(network, link, setting)


def _pump_curve(network: Network, link: int, speed: float, points: Floats | None) -> PowerLaw | Shape:
    """As in EPANET, one point, or three from no flow, give lift = a s^2 - b s^(2 - n) q^n at the speed s."""
    if points is None and link in network.power_m4s:
        return ConstantPower(network.power_m4s[link] * speed**3, float(network.stall_flow_m3s(link, speed)))
    flows, lifts = (network.curves[link] if points is None else points).T
    if len(flows) == 1:
        flows = flows * [0, 1, 2]
        lifts = lifts * [SHUT_OFF, 1, 0]
    if len(flows) != 3 or flows[0] != 0:
        if flows[0] > 0:  # EPANET stops a pump that is asked for more than its first point's lift
            flows = np.r_[0, flows]
            lifts = np.r_[lifts[0], lifts]
        return Polyline(flows * speed, -lifts * speed**2)
    exponent = np.log((lifts[0] - lifts[2]) / (lifts[0] - lifts[1])) / np.log(flows[2] / flows[1])
    coefficient = (lifts[0] - lifts[1]) / flows[1] ** exponent
    return PowerLaw(-lifts[0] * speed**2, coefficient * speed ** (2 - exponent), exponent)


def _valve_curve(network: Network, link: int, setting: float) -> PowerLaw | Shape:
    """Return a valve's curve; that of a PRV, PSV or FCV is the one it follows when wide open."""
    kind = network.link_kind[link]
    if kind == LinkKind.GPV:
        return _mirrored(Polyline(*network.curves[link].T))
    is_set = not np.isnan(setting)
    coefficient = setting if is_set and kind in (LinkKind.TCV, LinkKind.PCV) else network.minor_loss[link]
    minor = float(minor_resistance(np.asarray(coefficient), network.diameter_m[link]))
    if kind == LinkKind.PBV and is_set and setting > 0:
        return Breaker(setting, minor) if minor else PowerLaw(offset=setting)
    return PowerLaw(coefficient=minor)


def _mirrored(forward: Polyline) -> Polyline:
    flows = np.r_[JUMP_WIDTH_M3S, forward.breaks[forward.breaks > JUMP_WIDTH_M3S]]
    losses = forward.loss(flows)[0]
    return Polyline(np.r_[-flows[::-1], flows], np.r_[-losses[::-1], losses])
