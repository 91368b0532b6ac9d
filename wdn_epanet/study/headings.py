"""What the headings of a supplier's list of pipes mean, in English, Spanish, French, Portuguese and German."""

import re
from typing import NamedTuple

from wdn_epanet.model.units import Kind
from wdn_epanet.study.measures import ColumnMeasure, mentions
from wdn_epanet.study.prices import refuse_scaled
from wdn_epanet.study.quantities import find_unit
from wdn_epanet.study.words import (
    ENGLISH_COST_WORDS,
    NAME_WORDS,
    PACK,
    PER_WORDS,
    any_of,
    goods_named,
    names_a_cost,
    words_of,
)

_DIAMETER = any_of(r"diameters? diam dia diametr[eo]s? \w*durchmesser ø")
_INNER = any_of(r"inner inside internal int bore interi[oe]u?r interno innen\w*")
_OUTER = any_of(r"outer outside external ext od exteri[oe]u?r externo aussen\w*")
_NOMINAL = any_of(r"nominal dn nenn(?:weite|durchmesser)")
_WALL = any_of(r"wall thickness espesor epaisseur espessura wand(?:dicke|starke|staerke)")
_RATIO = any_of("sdr dr")
_RATING = any_of(r"pn pfa rating rated \w+druck druck(?:stufe|klasse)")
_PRESSURE = any_of("pressure presion pression pressao druck")
_NO_RATING = any_of(r"test burst surge loss drop min minimum prueba essai epreuve ensaio pruf\w* berst\w* fire")
_LENGTH = any_of(r"length longitud largo longueur comprimento (?:\w{3,})?lae?nge")
_ROUGHNESS = any_of(r"rough\w* rugosi\w+ rauh?(?:ig)?[hk]eit")
_PER = any_of(" ".join(PER_WORDS))
_COEFFICIENTS = ("c", "c factor", "c value", "hw c", "hazen williams c", "manning n")
_NAMES = ("size name", "pipe name", *NAME_WORDS)
_UNITS_OF_SALE = ("unit", "units", "uom", "per", "sold per", "sold by", "unidad", "unite", "unidade", "einheit")
_SYMBOLS = {"id": "bore", "di": "bore", "d": "diameter", "de": "outer", "da": "outer"}
_CLASS = re.compile(r"(?<![^\W\d_])(PN|S?DR)[ _-]?(\d+(?:[.,]\d+)?)", re.IGNORECASE)
_A_LENGTH = re.compile(r"(?<![\w.,])(\d+(?:[.,]\d+)?) ?([a-z]+)\b")

# Two such columns are a fault only if one is used.
ONE_OF = ("nominal", "material", "outer", "wall", "sdr", "length", "rating")

_BORE = ColumnMeasure(
    "diameter", Kind.DIAMETER, any_of(r"diam\w* dia \w*durchmesser ø bores? od id"), ("mm", "cm", "in")
)
PIPE_MEASURES = {
    **dict.fromkeys(("diameter", "bore", "outer"), _BORE),
    "wall": ColumnMeasure("wall", Kind.DIAMETER, _WALL, likely_units=()),
    "roughness": ColumnMeasure("roughness", Kind.LENGTH, _ROUGHNESS, (), lambda units: units.darcy_roughness_m),
}


class PipeClass(NamedTuple):
    """The class that a heading or a name states, as in "PN10 SDR17"."""

    pn: float | None = None  # bar
    sdr: float | None = None

    @classmethod
    def named_in(cls, text: str) -> "PipeClass":
        found = {key.upper() == "PN": float(number.replace(",", ".")) for key, number in _CLASS.findall(text)}
        return cls(found.get(True), found.get(False))

    def agrees_with(self, other: "PipeClass") -> bool:
        pairs = [(own, its) for own, its in zip(self, other, strict=True) if own and its]
        return bool(pairs) and all(own == its for own, its in pairs)

    def __str__(self) -> str:
        return " ".join(f"{key}{value:g}" for key, value in zip(("PN", "SDR"), self, strict=True) if value)


def catalogue_role(words: list[str]) -> str | None:
    """Return a column's role, followed by its class if it is for one class alone, as in "cost PN10"."""
    heading = " ".join(words)
    pipe_class = PipeClass.named_in(heading)
    rest = _CLASS.sub("", heading).split()
    role = _role_of(rest)
    if not any(pipe_class):
        return role
    is_bare = all(len(word) <= 3 for word in rest) and ("per" in rest or not any(map(_is_a_bore_unit, rest)))
    return f"{role or 'cost'} {pipe_class}" if role or is_bare else None


def _is_a_bore_unit(word: str) -> bool:
    return find_unit(word, Kind.LENGTH) in ("mm", "in") or word == "kg"


def _role_of(words: list[str]) -> str | None:
    heading = " ".join(words)
    if names_a_cost(words):
        return "cost"
    if len(words) == 2 and words[0] in _SYMBOLS and find_unit(words[1], Kind.DIAMETER):
        return _SYMBOLS[words[0]]
    is_a_pressure = _RATING.search(heading) or _PRESSURE.search(heading)
    if is_a_pressure and not (_NO_RATING.search(heading) or _DIAMETER.search(heading)):
        return "rating"
    if _WALL.search(heading) and not _ROUGHNESS.search(heading):
        return "wall"
    is_a_size = _DIAMETER.search(heading) or all(find_unit(word, Kind.LENGTH) or word == "size" for word in words[1:])
    for role, pattern in (("outer", _OUTER), ("nominal", _NOMINAL), ("bore", _INNER), ("diameter", _DIAMETER)):
        if pattern.search(heading) and (is_a_size or "bore" in words):
            return role
    if _ROUGHNESS.search(heading) or heading in _COEFFICIENTS:
        return "roughness"
    if _RATIO.search(heading):
        return "sdr"
    if _LENGTH.search(heading) or heading in _UNITS_OF_SALE:
        return "length"
    return "name" if heading in _NAMES else "material" if heading in ("material", "materiau", "werkstoff") else None


def pipe_heading_rank(words: list[str]) -> int:
    """Where a list repeats a column in two languages, the English one is read."""
    heading = " ".join(words)
    if names_a_cost(words):
        return ENGLISH_COST_WORDS.isdisjoint(words)
    return (
        heading in NAME_WORDS - {"name"}
        or re.search(r"\b(?:rugosi|rau|diametro|\w*durchmesser|ø)", heading) is not None
    )


def other_than_pipes(sheet: str, headings: list[str]) -> str | None:
    """A tank has a diameter and a price too, and so may a pump. Neither is priced by the metre."""
    columns = [words_of(heading) for heading in headings]
    if any(
        names_a_cost(words) and any(map(_selling_unit, _PER.split(" ".join(words))[-1].split())) for words in columns
    ):
        return None
    goods = goods_named(words_of(sheet))
    if goods:
        return None if "pipes" in goods else min(goods)
    volumes = (mention.unit for words in columns if "per" not in words for mention in mentions(words, Kind.VOLUME))
    has_a_height = any("height" in words for words in columns)
    return "tanks" if any(unit != "L" or has_a_height for unit in volumes) else None


def length_unit_in(heading: str) -> str | None:
    units = [unit for word in words_of(heading) if (unit := find_unit(word, Kind.LENGTH))]
    return units[-1] if units else None  # the last, for "diameter in mm"


class PricedLength(NamedTuple):
    """What a price is for: so many of a unit. Without a unit it is a roll or the like, whose length is not said."""

    many: float
    unit: str | None


def priced_length(text: str) -> PricedLength | None:
    """Read "Price per m", "(100 m roll)" or "per coil". Return None if the text does not say what the price is for."""
    plain = _CLASS.sub("", " ".join(words_of(text)))
    plain = re.sub(r"\b(?:linear|lin|running|lineaire|lineal|laufende[nr]?)\b", "", plain)
    stated = next((found for found in _A_LENGTH.finditer(plain) if _selling_unit(found[2])), None)
    if stated and re.fullmatch(r"\d+[.,]\d{3}", stated[1]):
        raise ValueError(f"'{stated[0]}' is ambiguous", "Write that length without a separator")
    refuse_scaled(re.sub(rf"{stated[1]}(?=[ _]?{stated[2]})", "", text, flags=re.IGNORECASE) if stated else text)
    if stated and (count := float(stated[1].replace(",", "."))):
        return PricedLength(count, _selling_unit(stated[2]))
    after = [rest for rest in _PER.split(plain, maxsplit=1)[1:] if rest or "per" in plain]  # not the AU of AU$
    units = [unit for word in (after[0] if after else plain).split() if (unit := _selling_unit(word))]
    if units or (after and after[0].split()[:1] in (["in"], ["inch"])):
        return PricedLength(1.0, units[0] if units else "in")
    if after and after[0].split() not in (["unit"], ["length"], ["unit", "length"]):
        return PricedLength(1.0, None)
    return PricedLength(1.0, None) if not after and PACK.search(re.sub(r"\bpipes?\b", "", plain)) else None


def _selling_unit(word: str) -> str | None:
    """Not "in", as in "cost in EUR", nor "mm", as in a name."""
    unit = "m" if word in ("ml", "lm", "lfm") else find_unit(word, Kind.LENGTH)
    return unit if unit in ("m", "ft", "km") else None


def names_a_pack(text: str) -> bool:
    """Tell whether a name says that the pipe is sold by a stated length, as in "PE63, 100 m coil"."""
    plain = " ".join(words_of(text))
    return any(_selling_unit(found[2]) for found in _A_LENGTH.finditer(plain))
