"""Values with units. A bare number is in the model's unit; a string such as "30 m" names its own."""

import re
from numbers import Real
from typing import cast

from wdn_epanet.model.units import CFS_M3S, FLOW_PER_CFS, FOOT_M, INCH_M, KW_PER_HP, Kind, Units

Quantity = float | str

LARGEST = 1e15  # beyond any real value, and small enough that products of a few stay finite
GALLON_M3 = 231 * INCH_M**3


_LENGTHS = {"m": 1.0, "ft": FOOT_M, "mm": 0.001, "cm": 0.01, "km": 1000.0, "in": INCH_M}
_METRIC_FLOW_NAMES = {"L/s": "LPS", "L/min": "LPM", "ML/d": "MLD", "m3/s": "CMS", "m3/h": "CMH", "m3/d": "CMD"}
_FLOW_NAMES = _METRIC_FLOW_NAMES | {"ft3/s": "CFS", "gal/min": "GPM"}
# EPANET's own factors, so that "12 L/s" and 12 are the same flow in an LPS model.
_FLOWS = {name: CFS_M3S / FLOW_PER_CFS[_FLOW_NAMES.get(name, name)] for name in (*_FLOW_NAMES, *FLOW_PER_CFS)}
_GALLONS = {"gal": GALLON_M3, "kgal": 1e3 * GALLON_M3, "Mgal": 1e6 * GALLON_M3}
_PRESSURES = ("m", "ft", "psi", "kPa", "bar")
_FACTORS = {
    Kind.LENGTH: _LENGTHS,
    Kind.DIAMETER: _LENGTHS,
    Kind.FLOW: _FLOWS,
    Kind.NUMBER: {},
    Kind.VELOCITY: {"m/s": 1.0, "ft/s": FOOT_M},
    Kind.GRADIENT: {"m/km": 0.001, "ft/kft": 0.001, "ft/1000ft": 0.001, "m/m": 1.0, "ft/ft": 1.0, "%": 0.01},
    Kind.VOLUME: {"m3": 1.0, "ft3": CFS_M3S, "L": 0.001, "kL": 1.0, "ML": 1000.0} | _GALLONS,
    Kind.POWER: {"kW": 1.0, "W": 0.001, "hp": KW_PER_HP, "CV": 0.7355},
}
_SPELLINGS = {
    "m": ("metre", "metres", "meter", "meters", "metro", "metros", "mh2o", "mwc", "mca", "mce", "mws"),
    "mm": ("millimetre", "millimetres", "millimeter", "millimeters", "milimetros"),
    "ft": ("foot", "feet", "lf", "'"),
    "in": ("inch", "inches", "pulg", "pulgadas", "pouces", "pol", "polegadas", "zoll", '"', "\N{DOUBLE PRIME}"),
    "ft/s": ("fps",),
    "m3/h": ("m3h",),
    "gpm": ("usgpm",),
    "m3": ("cum", "cbm", "cubicmetre", "cubicmetres", "cubicmeter", "cubicmeters", "metroscubicos", "metrescubes"),
    "ft3": ("cuft", "cubicfoot", "cubicfeet"),
    "gal": ("gallon", "gallons", "usgal", "usgallons", "galones"),
    "mgal": ("mg", "milliongallons"),
    "l": ("litre", "litres", "liter", "liters", "litro", "litros", "lt", "ltr"),
    "kl": ("kilolitre", "kilolitres", "kiloliter", "kiloliters"),
    "ml": ("megalitre", "megalitres", "megaliter", "megaliters"),
    "hp": ("bhp", "horsepower"),
    "cv": ("ps",),
    "s": ("sec", "second", "seg", "segundo"),
    "min": ("minute", "minuto"),
    "h": ("hr", "hour", "hora", "heure"),
    "d": ("day", "dia", "jour"),
}
_SYNONYMS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "day": 86400}


def unit_names(kind: Kind) -> tuple[str, ...]:
    return _PRESSURES if kind is Kind.PRESSURE else tuple(_FACTORS[kind])


def find_unit(text: str, kind: Kind) -> str | None:
    """Return the usual spelling of a unit of this kind, or None if `text` is not one."""
    plain = text.replace("³", "3").replace("^", "").replace(" ", "").rstrip(".").lower()
    plain = "/".join(_SYNONYMS.get(part, part) for part in plain.split("/"))
    return next((name for name in unit_names(kind) if name.lower() == plain), None)


def factor(unit: str | None, kind: Kind, units: Units) -> float:
    """Return the SI value of one `unit`, or of the model's own unit if it is None."""
    if not unit:
        return units.of(kind)[1]
    return units.head_m_of(unit) if kind is Kind.PRESSURE else _FACTORS[kind][unit]


def number_and_rest(value: object) -> tuple[float, str]:
    """Split a value into its finite number and the text after it."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = cast(float, value)
        rest = ""
    elif isinstance(value, str) and (match := _NUMBER_AND_UNIT.fullmatch(value.strip())):
        number = float(match[1])
        rest = match[2]
    else:
        raise ValueError(f"{value!r} is not a number", "Write a number")
    if not abs(number) < LARGEST:
        raise ValueError(f"{value!r} is not a usable number", "Write a finite number, or leave the key out")
    if rest.startswith(","):
        raise ValueError(f"{value!r} has a comma", "Write a decimal point, and no thousands separator")
    return float(number), rest


def split(value: object, kind: Kind) -> tuple[float, str | None]:
    """Return a value's number and unit. A ValueError carries a cause and a remedy."""
    number, rest = number_and_rest(value)
    unit = find_unit(rest, kind)
    if rest and unit is None:
        raise ValueError(f"'{rest}' is not a unit of {kind.value}", f"Use one of {', '.join(unit_names(kind))}")
    return number, unit


def to_si(value: Quantity, kind: Kind, units: Units) -> float:
    number, unit = split(value, kind)
    return number * factor(unit, kind, units)


def to_seconds(value: Quantity) -> int:
    """Read a time into the run: hours, "7:30", "7:30:15" or "90 min"."""
    if isinstance(value, str) and (clock := re.fullmatch(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?", value.strip())):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
    remedy = 'Write the time into the run as "07:30", or as hours'
    try:
        number, rest = number_and_rest(value)
    except ValueError:
        raise ValueError(f"{value!r} is not a time", remedy) from None
    unit = rest.lower() or "h"
    seconds = _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))
    if seconds is None or not 0 <= number * seconds < 2**31:
        raise ValueError(f"{value!r} is not a time", remedy)
    return round(number * seconds)
