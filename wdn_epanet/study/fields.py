"""The types of a study's values. A validator's ValueError carries a cause and a remedy."""

import datetime
import os
import re
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo

from wdn_epanet.model.units import Kind
from wdn_epanet.study.quantities import Quantity, number_and_rest, split, to_seconds
from wdn_epanet.study.sources import File, FrameCopy, ModelCopy, locate

T = TypeVar("T")

PEAK = "peak"
MODEL_PRICES = "model"
MAX_NAME_BYTES = 100
UNSAFE_IN_FILE_NAME = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE)


class FrozenMap(Mapping[str, T]):
    """A mapping that cannot change and, unlike MappingProxyType, can be pickled."""

    def __init__(self, items: Mapping[str, T] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: str) -> T:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def _plain_number(value: object) -> float:
    number, rest = number_and_rest(value)
    if rest:
        raise ValueError(f"{value!r} is not a plain number", "Write it without a unit")
    return number


def _quantity(kind: Kind) -> PlainValidator:
    def check(value: object) -> Quantity:
        number, unit = split(value, kind)
        return str(value) if unit else number

    return PlainValidator(check)


def _number_that(holds: Callable[[float], bool], fault: str, remedy: str) -> AfterValidator:
    def check(value: Quantity) -> Quantity:
        number, unit = number_and_rest(value)
        if not holds(number):
            raise ValueError(f"{number:g} {unit}".strip() + f" {fault}", remedy)
        return value

    return AfterValidator(check)


def _share(value: object) -> float:
    number, rest = number_and_rest(value)
    if rest not in ("", "%"):
        raise ValueError(f"{value!r} is not a share", 'Write it as 0.05 or "5%"')
    return number / 100 if rest else number


def _efficiency(value: object) -> float:
    share = _share(value)
    return share / 100 if share > 1 and "%" not in str(value) else share  # EPANET shows it in percent


def _time(value: Any) -> Quantity:
    if isinstance(value, datetime.time):  # TOML reads an unquoted 07:00:00 so
        value = value.isoformat("seconds")
    to_seconds(value)
    return value if isinstance(value, str) else float(value)


def _moment(value: object) -> Quantity:
    return PEAK if str(value).strip().lower() == PEAK else _time(value)


def _energy_price(value: object) -> Quantity:
    if str(value).strip().lower() == MODEL_PRICES:
        return MODEL_PRICES
    try:
        price = _plain_number(value)
    except ValueError as error:
        raise ValueError(error.args[0], 'Give the price of a kWh, or "model" for the tariffs in [ENERGY]') from None
    if price < 0:
        raise ValueError(f"{price:g} is negative", "Give zero or more")
    return price


def _fall(value: object) -> Quantity | bool:
    if isinstance(value, bool):
        return value
    number, unit = split(value, Kind.LENGTH)
    if number < 0:
        raise ValueError(f"{value!r} is negative", 'Give how much lower the tank may end, such as "10 cm", or false')
    return str(value) if unit else number


def _identifier(value: object) -> str:
    if isinstance(value, str | Integral) and not isinstance(value, bool):
        return str(value)
    raise ValueError(f"{value!r} is not an ID or name", "Write it in quotes")


def _size_name(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else _identifier(value)


def _file_name(value: object) -> str:
    name = _identifier(value)
    is_unsafe = UNSAFE_IN_FILE_NAME.search(name) or _WINDOWS_DEVICE.fullmatch(name) or name != name.strip(". ")
    if not name or is_unsafe or len(name.encode()) > MAX_NAME_BYTES:
        remedy = (
            f'Use up to {MAX_NAME_BYTES} letters, digits and dashes; avoid <>:"/\\|?*, a dot or space at either end, '
            "and Windows device names such as CON"
        )
        raise ValueError(f"The name {name!r} is not a safe file name", remedy)
    return name


def _crs(value: object) -> str:
    text = f"EPSG:{value}" if str(value).isdecimal() else str(value)
    if not text:
        return text
    from pyproj import CRS  # slow to import
    from pyproj.exceptions import CRSError

    try:
        CRS.from_user_input(text)
    except CRSError:
        raise ValueError(f"{value!r} is no known coordinate system", 'Give its code, such as "EPSG:32636"') from None
    return text


def _listed(value: object) -> object:
    """Let one value or block stand for a list of one."""
    return [value] if isinstance(value, str | Real | Mapping) or hasattr(value, "model_fields_set") else value


def _by_text_keys(value: Any) -> object:
    return {str(key): item for key, item in value.items()} if hasattr(value, "items") else value


def _file(value: object, info: ValidationInfo, expected: str) -> File:
    if isinstance(value, File):
        return value
    if isinstance(value, os.PathLike):
        return File(((info.context or Path()) / Path(value)).absolute())
    if isinstance(value, str):
        return locate(value, info.context or Path())
    raise ValueError(f"A value of type {type(value).__name__} is not {expected}", f"Give {expected}")


def _table(value: object, info: ValidationInfo) -> File | FrameCopy:
    if hasattr(value, "itertuples"):
        return FrameCopy.of(value)
    return value if isinstance(value, FrameCopy) else _file(value, info, "a path or a DataFrame")


def _area(value: object, info: ValidationInfo) -> File:
    return _file(value, info, "the path of a GeoJSON file")


def _network(value: object, info: ValidationInfo) -> File | ModelCopy:
    if hasattr(value, "junction_name_list"):
        return ModelCopy.of(value)
    return value if isinstance(value, ModelCopy) else _file(value, info, "a path or a WNTR model")


def _changes(value: object, info: ValidationInfo) -> FrozenMap[Any]:
    """TOML makes a table of a dotted key that has no quotes, which means the same."""
    if not isinstance(value, Mapping):
        raise ValueError(
            f"{value!r} is not a table of keys", 'Write it as { demand_multiplier = 1.2, "fires.fire.flow" = 20 }'
        )
    changes: dict[str, Any] = {}
    for key, item in value.items():
        if isinstance(item, Mapping) and item:
            changes |= _changes({f"{key}.{inner}": each for inner, each in item.items()}, info)
        else:
            changes[str(key)] = _with_sources(str(key), item, info)
    return FrozenMap(changes)


def _with_sources(key: str, value: object, info: ValidationInfo) -> object:
    """Files are found now, so that the study knows them as its inputs."""
    read = _SOURCES.get(key.rpartition(".")[2])
    if read and value is not None:
        return read(value, info)
    if isinstance(value, Mapping):
        return FrozenMap({inner: _with_sources(str(inner), item, info) for inner, item in value.items()})
    if isinstance(value, list | tuple):
        return tuple(_with_sources("", item, info) for item in value)
    return value.isoformat("seconds") if isinstance(value, datetime.time) else value


_SOURCES: dict[str, Callable[[object, ValidationInfo], object]] = {
    "network": _network,
    "catalogue": _table,
    "nodes": _table,
    "inside": _area,
}
PATH_KEYS = tuple(_SOURCES)

NOT_NEGATIVE = _number_that(lambda number: number >= 0, "is negative", "Give zero or more")
POSITIVE = _number_that(lambda number: number > 0, "is not above zero", "Give a positive value")


def at_most(most: float) -> AfterValidator:
    return _number_that(lambda number: 0 <= number <= most, "is out of range", f"Give a value from 0 to {most:g}")


Number = Annotated[float, PlainValidator(_plain_number)]
Amount = Annotated[Number, NOT_NEGATIVE]
Rate = Annotated[
    float, PlainValidator(_share), _number_that(lambda x: 0 <= x < 1, "is no yearly rate", 'Write it as 0.05 or "5%"')
]
Allowance = Annotated[
    float, PlainValidator(_share), _number_that(lambda x: 0 <= x <= 1, "is no share", 'Write it as 0.15 or "15%"')
]
Efficiency = Annotated[
    float, PlainValidator(_efficiency), _number_that(lambda x: 0.01 <= x <= 1, "is no efficiency", 'Write it as "75%"')
]
Speed = Annotated[
    float,
    PlainValidator(_share),
    _number_that(lambda x: x > 0, "is not above zero", 'Give a share of the full speed, such as 0.8 or "80%"'),
    _number_that(lambda x: x <= 2, "is no share of the full speed", 'Write it as 0.8 or "80%"'),
]
FlowShare = Annotated[
    float,
    PlainValidator(_share),
    _number_that(lambda x: 0 <= x <= 5, "is no share of the best flow", 'Write it as 0.7 or "70%"'),
]
Pressure = Annotated[Quantity, _quantity(Kind.PRESSURE)]
Length = Annotated[Quantity, _quantity(Kind.LENGTH)]
Fall = Annotated[Quantity | bool, PlainValidator(_fall)]
Diameter = Annotated[Quantity, _quantity(Kind.DIAMETER)]
Flow = Annotated[Quantity, _quantity(Kind.FLOW)]
Velocity = Annotated[Quantity, _quantity(Kind.VELOCITY)]
Gradient = Annotated[Quantity, _quantity(Kind.GRADIENT)]
Volume = Annotated[Quantity, _quantity(Kind.VOLUME)]
Time = Annotated[Quantity, PlainValidator(_time)]
Moment = Annotated[Quantity, PlainValidator(_moment)]
EnergyPrice = Annotated[Quantity, PlainValidator(_energy_price)]
Id = Annotated[str, PlainValidator(_identifier)]
SizeName = Annotated[str, PlainValidator(_size_name)]
FileName = Annotated[str, PlainValidator(_file_name)]
Many = Annotated[tuple[T, ...], BeforeValidator(_listed)]
ByName = Annotated[Mapping[str, T], BeforeValidator(_by_text_keys), AfterValidator(FrozenMap)]
TableSource = Annotated[File | FrameCopy, PlainValidator(_table)]
AreaSource = Annotated[File, PlainValidator(_area)]
NetworkSource = Annotated[File | ModelCopy, PlainValidator(_network)]
Changes = Annotated[Mapping[str, Any], PlainValidator(_changes)]
Crs = Annotated[str, PlainValidator(_crs)]
