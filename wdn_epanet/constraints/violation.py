"""A way in which a design fails, as data and as a sentence in the model's units."""

from dataclasses import dataclass
from enum import StrEnum
from math import nan

from wdn_epanet.model.network import Network
from wdn_epanet.model.tolerances import artificial_head_m


class Breach(StrEnum):
    MIN_PRESSURE = "min_pressure"
    MAX_PRESSURE = "max_pressure"
    MAX_VELOCITY = "max_velocity"
    MAX_GRADIENT = "max_gradient"
    MIN_FLOW = "min_flow"
    SUPPLY = "supply"
    PUMP_LIFT = "pump_lift"
    TANK_EMPTY = "tank_empty"
    TANK_SPENT = "tank_spent"
    TANK_RECOVERY = "tank_recovery"
    TANK_VOLUME = "tank_volume"
    CUT_OFF = "cut_off"
    VALVE_SETTING = "valve_setting"
    PUMP_STALLED = "pump_stalled"
    UNBALANCED = "unbalanced"
    NOT_ALLOWED = "not_allowed"


@dataclass(frozen=True)
class Violation:
    """One element's worst breach of one limit. Values are SI, with pressures and levels in metres."""

    kind: Breach
    sentence: str
    index: int | None = None  # of the node or link
    element: str = ""
    load: int | None = None
    time_s: int | None = None  # in the model's own run
    value: float = nan
    limit: float = nan

    def __str__(self) -> str:
        return self.sentence


_ON_PIPES = frozenset({Breach.MAX_VELOCITY, Breach.MAX_GRADIENT, Breach.MIN_FLOW})
ON_LINKS = _ON_PIPES | {Breach.PUMP_LIFT, Breach.VALVE_SETTING, Breach.PUMP_STALLED}
_WORDING = {
    Breach.MIN_PRESSURE: ("pressure", "the pressure at node {name} is {value}, below the minimum of {limit}"),
    Breach.MAX_PRESSURE: ("pressure", "the pressure at node {name} is {value}, above the maximum of {limit}"),
    Breach.MAX_VELOCITY: ("velocity", "the velocity in pipe {name} is {value}, above the maximum of {limit}"),
    Breach.MAX_GRADIENT: ("gradient", "pipe {name} loses {value}, above the maximum of {limit}"),
    Breach.MIN_FLOW: ("flow", "pipe {name} carries {value}, below the minimum of {limit}"),
    Breach.SUPPLY: ("flow", "source {name} supplies {value} instead of {limit}"),
    Breach.PUMP_LIFT: ("length", "pump {name} lifts {value}, above the maximum of {limit}"),
    Breach.TANK_EMPTY: ("length", "tank {name} runs empty"),
    Breach.TANK_SPENT: ("flow", "EPANET 2.2 draws {value} from tank {name}, which is empty"),
    Breach.TANK_RECOVERY: ("length", "tank {name} ends at a level of {value}, below the {limit} that it began with"),
    Breach.TANK_VOLUME: ("volume", "tank {name} holds {value}, less than the {limit} that it needs"),
    Breach.CUT_OFF: ("flow", "node {name} is cut off from every source"),
    Breach.VALVE_SETTING: ("pressure", "valve {name} cannot hold its setting of {limit}, as the pressure is {value}"),
    Breach.PUMP_STALLED: ("flow", "pump {name}, of constant power, runs but can deliver no water"),
}
# In place of a figure that no real network has.
_ARTIFICIAL_WORDING = {
    Breach.MIN_PRESSURE: "the links that lead to node {name} cannot carry its water at any real pressure",
    Breach.MAX_PRESSURE: "the links that lead from node {name} cannot carry its water away at any real pressure",
    Breach.VALVE_SETTING: "valve {name} cannot hold its setting of {limit}",
    Breach.PUMP_LIFT: "pump {name} would have to lift more than any real pump",
}


def describe(network: Network, kind: Breach, name: str, value: float, limit: float) -> str:
    """Return the clause that states a breach."""
    units = network.units
    quantity, wording = _WORDING[kind]
    if abs(value) > artificial_head_m(network):
        wording = _ARTIFICIAL_WORDING.get(kind, wording)
    unit, factor = {
        "pressure": (units.pressure, units.pressure_m),
        "velocity": (f"{units.length}/s", units.length_m),
        "gradient": ("ft/1000 ft" if units.is_us else "m/km", 0.001),
        "flow": (units.flow, units.flow_m3s),
        "length": (units.length, units.length_m),
        "volume": (f"{units.length}3", units.length_m**3),
    }[quantity]
    digits = 5 if quantity == "flow" and units.flow == "CMS" else 3
    value_text, limit_text = (f"{round(si / factor, digits) + 0.0:,.12g} {unit}" for si in (value, limit))
    return wording.format(name=name, value=value_text, limit=limit_text)
