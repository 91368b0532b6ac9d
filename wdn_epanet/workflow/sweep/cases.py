"""The cases of a sweep: from a grid, a table or typed text, each with a name for its folder."""

import hashlib
import itertools
import json
import logging
import math
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from typing import Any

import numpy as np
import pandas as pd

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.wording import listed
from wdn_epanet.study.editing import in_own_case, plain
from wdn_epanet.study.schema import Study
from wdn_epanet.workflow.sweep.headings import is_remark

MOST_CASES = 10_000
LONGEST_SLUG = 60
EXAMPLE = "limits.min_pressure=25,30,35"

Label = bool | int | float | str | None

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Case:
    """`values` change the study. `labels` stand for them in a table, and are None where the study's own value stays."""

    values: Mapping[str, Any]
    labels: Mapping[str, Label]
    remarks: Mapping[str, Any] = field(default_factory=dict)  # the user's other columns

    @property
    def name(self) -> str:
        """A safe folder name that depends on the values alone, so that a case is found again in a wider sweep."""
        pairs = sorted((key, _plain(label)) for key, label in self.labels.items() if label is not None)
        digest = hashlib.sha256(json.dumps(pairs).encode()).hexdigest()[:12]
        words = (f"{key.rpartition('.')[2]}-{label}" for key, label in pairs)
        slug = re.sub(r"[^A-Za-z0-9_.-]+|\.{2,}", "_", "_".join(words))[:LONGEST_SLUG].strip("._-")
        # Windows reads only as far as the first dot when it looks for the name of a device.
        return f"case-{slug}-{digest}"

    def __str__(self) -> str:
        return ", ".join(f"{key}={label}" for key, label in self.labels.items() if label is not None) or "the study"


def grid_cases(grid: Mapping[str, Any]) -> list[Case]:
    """Return every combination of the keys' values, the last key changing fastest."""
    axes = {key: _listed(values) for key, values in grid.items()}
    empty = [Fault("", str(key), "it has no values", "List at least one") for key, values in axes.items() if not values]
    if empty:
        raise InputError(empty)
    _check_size(len(axes), math.prod(map(len, axes.values())))
    return _cases(list(axes), itertools.product(*axes.values()))


def table_cases(table: pd.DataFrame, study: Study) -> list[Case]:
    """Return a case for each row. An empty cell keeps the study's own value."""
    is_aside = np.array([is_remark(str(heading)) for heading in table.columns], dtype=bool)
    is_aside &= not is_aside.all()  # then they are refused as unknown keys
    keys = [in_own_case(plain(study), Study, str(heading)) for heading in table.columns[~is_aside]]
    _check_size(len(keys), len(table))
    _check_once(keys)
    cases = _cases(keys, table.loc[:, ~is_aside].itertuples(index=False, name=None))
    if not (headings := list(map(str, table.columns[is_aside]))):
        return cases
    log.warning("These columns are no study keys, and are only copied to the sweep's table: %s.", listed(headings))
    remarks = table.loc[:, is_aside].itertuples(index=False, name=None)
    return [replace(it, remarks=dict(zip(headings, row, strict=True))) for it, row in zip(cases, remarks, strict=True)]


def parse_grid(arguments: Sequence[str]) -> dict[str, list[Any]]:
    """Read arguments of the form KEY=VALUE,VALUE."""
    parts = [(key.strip(), _split(values)) for key, _, values in (text.partition("=") for text in arguments)]
    faults = [
        Fault("", f"--vary {text}", "a key or one of its values is missing", f"Write it as {EXAMPLE}")
        for text, (key, values) in zip(arguments, parts, strict=True)
        if not (key and all(values))
    ]
    if faults:
        raise InputError(faults)
    _check_once([key for key, _ in parts])
    return {key: [parse_value(value) for value in values] for key, values in parts}


def parse_value(text: str) -> Any:
    """Read a value as a study file would, except that text needs no quotes."""
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        value = tomllib.loads(f"value = [{text}]")["value"]
        if len(value) == 1 and isinstance(value[0], bool | int | float | str | list | dict):
            return value[0]
    if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def positions(cases: Sequence[Case]) -> Floats:
    """Place the cases on a grid of the ranks of their values, where those that are most alike lie nearest."""
    columns = []
    for key in cases[0].labels:
        labels = [case.labels[key] for case in cases]
        distinct: list[Any] = list(dict.fromkeys(labels))
        if all(isinstance(label, int | float) for label in distinct):
            distinct.sort()
        rank = {label: index for index, label in enumerate(distinct)}
        columns.append([rank[label] for label in labels])
    return np.array(columns, dtype=float).T


def _cases(keys: Sequence[Any], rows: Iterable[Sequence[Any]]) -> list[Case]:
    objects: dict[int, str] = {}
    cases = []
    for row in rows:
        values = {str(key): _native(value) for key, value in zip(keys, row, strict=True)}
        labels = {key: _label(value, objects) for key, value in values.items()}
        cases.append(Case({key: value for key, value in values.items() if value is not None}, labels))
    return cases


def _listed(values: Any) -> list[Any]:
    is_one_value = isinstance(values, str | Mapping | pd.DataFrame) or not isinstance(values, Iterable)
    return [values] if is_one_value else list(itertools.islice(values, MOST_CASES + 1))


def _native(value: Any) -> Any:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _label(value: Any, objects: dict[int, str]) -> Label:
    """Tables and models, which fit in no cell, are numbered in `objects` as they come."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PathLike):
        return fspath(value)
    with suppress(TypeError):
        return json.dumps(value, ensure_ascii=False)
    return objects.setdefault(id(value), f"{type(value).__name__} {len(objects) + 1}")


def _plain(label: Label) -> Label:
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _split(text: str) -> list[str]:
    """Split at the commas that are outside quotes and brackets."""
    parts = [""]
    depth = 0
    for token in re.findall(r'"[^"]*"|.', text, flags=re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _check_size(keys: int, cases: int) -> None:
    if not (keys and cases):
        raise InputError([Fault("", "", "The sweep varies nothing", f"Give a key and its values, as in {EXAMPLE}")])
    if cases > MOST_CASES:
        raise InputError([Fault("", "", f"The sweep has more than {MOST_CASES:,} cases", "Give fewer values")])


def _check_once(keys: list[Any]) -> None:
    repeated = pd.Index(keys)[pd.Index(keys).duplicated()].unique()
    if len(repeated):
        raise InputError(Fault("", str(key), "it is varied twice", "Give all its values at once") for key in repeated)
