"""A study's values as plain dicts and lists, and changes to them."""

from collections.abc import Callable, Mapping
from typing import Any, get_origin

from pydantic import BaseModel, ValidationError

from wdn_epanet.model.errors import suggest
from wdn_epanet.study.validation import block_class, unknown_key_remedy

_BY_ID = ("demands", "extra_demands", "levels", "supply", "source_heads", "set")


def plain(value: Any, leaf: Callable[[Any], Any] = lambda value: value) -> Any:
    """Return a copy made of dicts and lists, with only the keys that were set and `leaf` applied to the rest."""
    if isinstance(value, BaseModel):
        value = {key: item for key, item in value if key in value.model_fields_set}
    if isinstance(value, Mapping):
        return {key: plain(item, leaf) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item, leaf) for item in value]
    return leaf(value)


def set_dotted(values: dict[str, Any], root: type[BaseModel], dotted: str, value: object) -> None:
    """Set a key such as "loads.peak.demands.J7". A ValueError carries a cause and a remedy."""
    owner = root
    rest = dotted.strip()
    while True:
        key, _, rest = rest.partition(".")
        if key not in owner.model_fields:
            raise ValueError(f"Unknown key '{key}'", unknown_key_remedy(key, owner, root))
        block = block_class(owner, key)
        if not rest:
            values[key] = plain(value)
            return
        if key in _BY_ID:
            values.setdefault(key, {})[rest.strip('"')] = value  # an ID may hold dots
            return
        if block is None:
            raise ValueError(f"'{key}' has no keys of its own", f"Remove '.{rest}'")
        if _is_a_list(owner, key):
            values, rest = _find_block(values.get(key, []), block, key, rest)
        else:
            values[key] = values.get(key) or {}
            values = values[key]
        owner = block


def in_own_case(values: dict[str, Any], root: type[BaseModel], dotted: str) -> str:
    """Return a key such as "LOADS.PEAK.Multiplier" as the study spells it. An ID after the last key stays as it is."""
    key, dot, rest = dotted.strip().partition(".")
    key = key.strip().lower().replace(" ", "_")
    label = ""
    if key in _BY_ID or not rest or (block := block_class(root, key)) is None:
        return key + dot + rest
    if _is_a_list(root, key):
        names = [f"{name}." for name in _block_names(values.get(key, []), block)]
        alike = [name for name in names if rest[: len(name)].lower() == name.lower()]
        label = max(alike, key=lambda name: (len(name), rest.startswith(name)), default=rest[: rest.find(".") + 1])
    return f"{key}.{label}{in_own_case({}, block, rest[len(label) :])}"


def _is_a_list(owner: type[BaseModel], key: str) -> bool:
    return get_origin(owner.model_fields[key].annotation) is tuple


def _block_names(blocks: list[dict[str, Any]], kind: type[BaseModel]) -> list[str]:
    default = kind.model_fields["name"].default if "name" in kind.model_fields else None
    return [str(block.get("name", block.get("id", default or block.get("tag", "")))) for block in blocks]


def _find_block(blocks: list[dict[str, Any]], kind: type[BaseModel], key: str, rest: str) -> tuple[dict[str, Any], str]:
    """Return the block that `rest` begins with (by name or ID, else by its number from 1), and what follows."""
    names = _block_names(blocks, kind)
    numbers = [str(number + 1) for number in range(len(blocks))]
    for labels in (names, numbers):
        matches = [index for index, label in enumerate(labels) if label and rest.startswith(f"{label}.")]
        if matches:
            index = max(matches, key=lambda index: len(labels[index]))  # a name may hold dots
            return blocks[index], rest[len(labels[index]) + 1 :]
    label = rest.partition(".")[0]
    remedy = f"Write {key}.BLOCK.KEY, with the block's name, its id or its number from 1"
    cause = f"'{key}.{rest}' names no key of a [[{key}]] block in the study"
    raise ValueError(cause, suggest(label, filter(None, names), remedy))


def without_refused(values: dict[str, Any], error: ValidationError) -> dict[str, Any]:
    """Return the values less those that were refused, and less each block that lacks a key it needs."""
    refused = {detail["loc"][:-1] if detail["type"] == "missing" else detail["loc"] for detail in error.errors()}

    def prune(value: Any, location: tuple[str | int, ...]) -> Any:
        if isinstance(value, dict):
            kept = (key for key in value if (*location, key) not in refused)
            return {key: prune(value[key], (*location, key)) for key in kept}
        if isinstance(value, list):
            return [prune(item, (*location, n)) for n, item in enumerate(value) if (*location, n) not in refused]
        return value

    return prune(values, ())
