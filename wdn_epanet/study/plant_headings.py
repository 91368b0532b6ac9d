"""What the headings of a list of pumps or of tanks mean, in English, Spanish, French, Portuguese and German."""

import re

from wdn_epanet.model.units import Kind
from wdn_epanet.study.measures import ColumnMeasure, mentions
from wdn_epanet.study.money import scale_of_price
from wdn_epanet.study.quantities import unit_names
from wdn_epanet.study.words import (
    ENGLISH_COST_WORDS,
    GOODS,
    NAME_WORDS,
    PER_WORDS,
    any_of,
    goods_named,
    names_a_cost,
    words_of,
)

_FLOW = r"flows? flowrates? q discharges?"
_HEAD = r"heads? h lift tdh"
_VOLUME = r"volumes? vol capacity storage"
_CAPACITY = r"capacity capacities capacidade? capacite"
_PRESSURE = r"pressures? presion pression pressao druck"

PUMP_FLOW = ColumnMeasure(
    "flow",
    Kind.FLOW,
    any_of(rf"{_FLOW} {_CAPACITY} caudal(?:es)? gasto debits? vazao \w*(?:strom|menge|durchfluss) forderleistung"),
)
PUMP_HEAD = ColumnMeasure(
    "head",
    Kind.PRESSURE,
    any_of(rf"{_HEAD} {_PRESSURE} alturas? carga hauteurs? hmt \w*(?:hohe|hoehe)"),
    usual_si=lambda units: units.length_m,  # as in EPANET's curves, whatever the unit of pressure
)
PUMP_POWER = ColumnMeasure(
    "power",
    Kind.POWER,
    any_of(r"power horsepower bhp p1 p2 potencia puissance (?!forder)\w*leistung\w*"),
    likely_units=(),
)
PUMP_NPSHR = ColumnMeasure(
    "suction head",
    Kind.PRESSURE,
    any_of(r"npsh(?:r|req|erf)?3? r 3 req\w* erf\w*"),
    usual_si=lambda units: units.length_m,
)
TANK_VOLUME = ColumnMeasure(
    "volume", Kind.VOLUME, any_of(rf"{_VOLUME} {_CAPACITY} \w*volumen contenance \w*inhalt fassungsvermogen")
)

_EFFICIENCY = any_of(r"efficiency eff effic eta \u03b7 rendimi?ento eficiencia rendement efficacite \w*wirkungsgrad")
_PLAINEST = any_of(rf"{_FLOW} {_HEAD} volumes? vol storage efficiency eff effic eta \u03b7")
_NO_POINT = any_of(r"npsh\w* max\w* min\w* shut\w* suction size diam\w* dia dn mm inch port weight depth")
_NPSH = any_of(r"npsh\w*")
_NOT_REQUIRED = any_of(r"npsh[ad]\w* a avail\w* disp\w* vorh\w* margin")
_MOTOR_RATING = any_of(r"motor\w* moteur rated rating nominale? installed instalada installee nameplate nenn\w*")
_NAMES_BY_RANK = (
    {"name", "model"},
    {*NAME_WORDS, "modelo", "modele", "modell", "designation"},
    {*GOODS["pumps"], *GOODS["tanks"]},
    {"type", "tipo", "typ", "size", "tamano", "taille"},
)
_NAMES = set[str]().union(*_NAMES_BY_RANK)
_CODES = {"no", "nr", "n", "number", "id", "code", "codigo", "ref", "reference", "referencia", "item", "article"}
_LINKS = {"in", "en", "em", "of", "at", "de", "da", "do", "del", "la", "du", "d"}
_QUALIFIERS = {
    *("rate", "rated", "duty", "design", "point", "bep", "total", "totale", "dynamic", "dinamica", "nominal"),
    *("nominale", "manometric", "manometrica", "manometrique", "usable", "useful", "util", "utile", "effective"),
    *("net", "gross", "working", "water", "us", "size", "shaft", "brake", "input", "absorbed", "absorbida"),
    *("absorvida", "absorbee", "motor", "moteur", "installed", "discharge", "delivery"),
}
_CHANGES_A_UNIT = any_of(rf"{' '.join(PER_WORDS)} imp\w* uk kilo mega hundreds? x x?10+\d? m")


def pump_role(words: list[str]) -> str | None:
    heading = " ".join(words)
    if names_a_cost(words):
        return "cost"
    if _EFFICIENCY.search(heading):
        return "efficiency"
    if PUMP_POWER.names.search(heading) or words in (["kw"], ["hp"], ["p", "kw"], ["motor", "kw"], ["motor", "hp"]):
        return "power"
    if _NPSH.search(heading) and not _NOT_REQUIRED.search(heading):
        return "npshr"
    if _NO_POINT.search(_without_units(words, Kind.FLOW)) or words == ["discharge", "in"]:
        return _name_role(words)
    if PUMP_HEAD.names.search(" ".join(word for word in words if word != "h")):
        return "head"
    if PUMP_FLOW.names.search(heading) or (words and not _without_units(words, Kind.FLOW)):
        return "flow"
    return "head" if "h" in words[:2] and "per" not in words else _name_role(words)


def tank_role(words: list[str]) -> str | None:
    if names_a_cost(words):
        return "cost"
    is_a_size = _name_role(_without_units(words, Kind.VOLUME).split()) and any(mentions(words, Kind.VOLUME))
    if TANK_VOLUME.names.search(" ".join(words)) or (is_a_size and "l" not in words):
        return "volume"
    return _name_role(words)


def _name_role(words: list[str]) -> str | None:
    rest = [word for word in words if word not in _LINKS and not goods_named([word])]
    return "name" if words and (_NAMES | _CODES).issuperset(rest) and not _LINKS.issuperset(words) else None


def _without_units(words: list[str], kind: Kind) -> str:
    spelling = {at for mention in mentions(words, kind) for at in range(mention.start, mention.stop)}
    return " ".join(word for at, word in enumerate(words) if at not in spelling)


def plant_heading_rank(words: list[str]) -> int:
    """Prefer "Flow" to "Capacity" and "Caudal", and "Model" to "Type" and "Item no."."""
    if names_a_cost(words):
        return int(ENGLISH_COST_WORDS.isdisjoint(words))
    if _name_role(words):
        return next(
            (rank for rank, names in enumerate(_NAMES_BY_RANK) if names.intersection(words)), len(_NAMES_BY_RANK)
        )
    return int(not _PLAINEST.search(_without_units(words, Kind.FLOW)))


def names_a_pressure(heading: str) -> bool:
    return any_of(_PRESSURE).search(" ".join(words_of(heading))) is not None


def is_motor_rating(heading: str) -> bool:
    return _MOTOR_RATING.search(" ".join(words_of(heading))) is not None


def unit_in_heading(measure: ColumnMeasure, heading: str) -> str | None:
    """Any words may stand beside a known unit, unless they change it. A ValueError carries a cause and a remedy."""
    words = words_of(heading)
    units = {mention.unit for mention in mentions(words, measure.kind)}
    rest = measure.names.sub("", _without_units(words, measure.kind)).split()
    unknown = " ".join(word for word in rest if word not in _LINKS | _QUALIFIERS and not goods_named([word]))
    if len(units) == 1 and not (_CHANGES_A_UNIT.search(unknown) or scale_of_price(unknown)):
        return units.pop()
    if units:
        raise not_a_unit(measure, heading)
    if unknown:
        raise not_a_unit(measure, unknown.replace(" per ", "/"))
    return None


def not_a_unit(measure: ColumnMeasure, text: str) -> ValueError:
    return ValueError(f"'{text}' is not a unit of {measure.noun}", f"Use one of {', '.join(unit_names(measure.kind))}")


def part_priced(text: str) -> str | None:
    """Return the "per m3" or "/kW" by which a text prices a part of a tank or a pump."""
    words = words_of(text)
    for kind in (Kind.VOLUME, Kind.FLOW, Kind.POWER):
        for mention in mentions(words, kind):
            if re.search(rf"\b(?:{'|'.join(PER_WORDS)}|each|cada)(?: [\d.,]+)?$", " ".join(words[: mention.start])):
                return mention.unit
    return None
