"""A study's keys as a reader meets them: in words, with their units, or not at all."""

import re

from wdn_epanet.model.units import Kind, Units
from wdn_epanet.study.blocks import Block
from wdn_epanet.study.schema import Study

_KINDS = {
    Kind.PRESSURE: ("pressure",),
    Kind.VELOCITY: ("velocity",),
    Kind.GRADIENT: ("gradient",),
    Kind.DIAMETER: ("diameter",),
    Kind.FLOW: ("flow", "demands", "supply", "extra"),
    Kind.LENGTH: ("segment", "head", "heads", "raise", "level", "levels"),
    Kind.VOLUME: ("reserve",),
}
_BY_ELEMENT = ("demands", "extra_demands", "levels", "supply", "source_heads")
_OWN_UNITS = {"time": "h", "duration": "h", "gap": "%", "time_limit": "s", "life_years": "years"}
_WORDS = {"min": "minimum", "max": "maximum"}


def _keys(block: type[Block]) -> set[str]:
    return set(block.model_fields).union(*map(_keys, block.__subclasses__()))


def without_advice(message: str) -> str:
    """Return a warning for a reader who has no study file: less each later sentence that names a key or a block."""
    keys = {key for key in _keys(Block) | set(Study.model_fields) if "_" in key}
    first, *later = re.split(r"(?<=\.) (?=[A-Z])", message)
    plain = [each for each in later if not (keys & set(re.findall(r"\w+", each)) or re.search(r"\[\w+\]| = ", each))]
    return " ".join([first, *plain])


def _parts(key: str) -> tuple[str, list[str]]:
    """Return the key that holds the value, and the names of the block and the element that it is for."""
    parts = key.split(".")
    own = next((part for part in parts[:-1] if part in _BY_ELEMENT), parts[-1])
    places = [part for part in parts if part not in (own, "limits", "economics")]
    return own, [part.removesuffix("s") if at == 0 and part == parts[0] else part for at, part in enumerate(places)]


def key_in_words(key: str) -> str:
    """Turn "loads.peak.min_pressure" into "minimum pressure, load peak"."""
    own, places = _parts(key)
    words = " ".join(_WORDS.get(word, word) for word in own.split("_"))
    return f"{words}, {' '.join(dict.fromkeys(places))}" if places else words


def axis_title(key: str, units: Units | None) -> str:
    own = _parts(key)[0]
    words = key_in_words(key)
    kinds = [kind for kind, names in _KINDS.items() if set(names) & set(own.split("_")) and not own.startswith("cost")]
    unit = units.of(kinds[0])[0] if kinds and units else _OWN_UNITS.get(own)
    return words[0].upper() + words[1:] + f" ({unit})" * bool(unit)
