"""Pydantic's errors as faults that name the place, the cause and the remedy."""

import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from wdn_epanet.model.errors import Fault, suggest

Location = Sequence[str | int]

_EXPECTED = {
    "tuple_type": ("a list", "Write it in square brackets"),
    "dict_type": ("a table of IDs and values", "Write it as { J1 = 10 }"),
    "model_type": ("a table of keys", "Write a table, such as [limits] or clean = { roughness = 120, cost = 55 }"),
    "int_from_float": ("a whole number", "Round it"),
    "bool_type": ("true or false", "Write true or false"),
    "bool_parsing": ("true or false", "Write true or false"),
}


def block_place(key: str, number: int, name: object = None) -> str:
    """Name a block, counted from zero, as a user would look for it."""
    return f"[[{key}]] {number + 1}" if name is None else f"[[{key}]] {name!r}"


def block_class(owner: type[BaseModel], key: str) -> type[BaseModel] | None:
    """Return the class of the block, or blocks, under a key."""
    return next(_classes_in(owner.model_fields[key].annotation), None) if key in owner.model_fields else None


def faults_of(error: ValidationError, root: type[BaseModel], values: Mapping[str, Any], file: str) -> list[Fault]:
    details = error.errors(include_url=False)
    # A list whose items were all refused is reported as too short as well.
    parents = {detail["loc"][:-1] for detail in details}
    own = (detail for detail in details if not (detail["type"] == "too_short" and detail["loc"] in parents))
    return [Fault(file, _place(detail["loc"], root, values), *_explain(detail, root)) for detail in own]


def unknown_key_remedy(key: str, owner: type[BaseModel], root: type[BaseModel]) -> str:
    if owner is not root and key in root.model_fields:
        return "Move it to the top of the file, above the first [table]"
    homes = [name for name in root.model_fields if (block := block_class(root, name)) and key in block.model_fields]
    if homes:
        return f"It belongs under {homes[0]}"
    return suggest(key, owner.model_fields, f"The keys here are {', '.join(owner.model_fields)}")


def _classes_in(annotation: object) -> Iterator[type[BaseModel]]:
    for argument in get_args(annotation):
        yield from _classes_in(argument)
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _place(location: Location, root: type[BaseModel], values: Mapping[str, Any]) -> str:
    key, *rest = location or ("",)
    if not (rest and isinstance(rest[0], int) and block_class(root, str(key))):
        return ".".join(part for part in location if isinstance(part, str))
    blocks = values[str(key)]
    block = blocks[rest[0]] if isinstance(blocks, Sequence) else blocks
    name = block.get("name", block.get("id")) if isinstance(block, Mapping) else None
    keys = ".".join(part for part in rest if isinstance(part, str))
    return block_place(str(key), rest[0], name) + (f", {keys}" if keys else "")


def _explain(detail: ErrorDetails, root: type[BaseModel]) -> tuple[str, str]:
    kind = detail["type"]
    given = detail["input"]
    context = detail.get("ctx", {})
    if kind == "value_error" and len(context["error"].args) == 2:
        return context["error"].args
    if kind == "extra_forbidden":
        owner = root
        for part in detail["loc"][:-1]:
            owner = block_class(owner, str(part)) or owner
        key = str(detail["loc"][-1])
        return f"Unknown key '{key}'", unknown_key_remedy(key, owner, root)
    if kind == "missing":
        return "This key is missing", "Add it"
    if kind == "literal_error":
        choices = re.findall(r"'([\w-]+)'", context["expected"])
        return f"{reprlib.repr(given)} is not a choice", suggest(str(given), choices, f"Use {context['expected']}")
    if kind == "too_short":
        return "The list is empty", "List at least one, or leave the key out"
    if kind in _EXPECTED:
        return f"{reprlib.repr(given)} is not {_EXPECTED[kind][0]}", _EXPECTED[kind][1]
    return f"{reprlib.repr(given)} cannot be used", detail["msg"]
