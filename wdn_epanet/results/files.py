"""A result as the files of an output folder, and back."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from importlib.metadata import version
from itertools import chain
from math import isfinite
from pathlib import Path
from typing import Any

import pandas as pd

from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.design import Capital, Costs
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.units import Units
from wdn_epanet.results.folder import DESIGN, LAYERS, RECORD, SHEETS, load_file, stage_file
from wdn_epanet.results.loads import loads_of
from wdn_epanet.results.ownership import digest, sealed
from wdn_epanet.results.record import Record
from wdn_epanet.results.sheets import csv_bytes, read_csv

FORMAT = 1
_VALUES = (
    *("status", "sizing", "cost", "lower_bound", "gap_percent", "seconds", "verified", "method", "network"),
    *("conditional_bound", "assumption", "interrupted", "head_difference"),
)
_LISTS = ("engines", "diagnosis", "notes")
_TABLES = ("pumps", "pumping", "tanks", "binding", "marginal_costs", "history", "phases", "passes", "stages", "valves")
_LATER_TABLES = ("pumping", "stages", "valves")  # earlier releases saved none
_LATER_VALUES = ("running_cost", "budget", "service", "service_as_built")


def each_file(result: Record, drawn: Mapping[str, bytes]) -> Iterator[tuple[str, bytes]]:
    """Yield names and contents one at a time, as there may be thousands of loads. result.json comes last."""
    digests = {}
    for name, content in chain(_contents(result), drawn.items()):
        digests[name] = digest(content)
        yield name, content
    yield RECORD, sealed(_strict(_record(result)), RECORD, digests)


def _contents(result: Record) -> Iterator[tuple[str, bytes]]:
    if result._has_design and (workings := result._workings) and workings.verdict:
        yield from _models(workings.verdict)
        for stage, _, verdict in workings.stages:
            yield from ((stage_file(stage.name, name), content) for name, content in _models(verdict))
    yield from ((name, csv_bytes(table)) for name, table in _sheets(result).items())


def _models(verdict: Verdict) -> Iterator[tuple[str, bytes]]:
    yield DESIGN, verdict.patched.text.data
    yield from ((load_file(name), text.data) for name, text in verdict.patched.load_texts.items())


def _sheets(result: Record) -> dict[str, pd.DataFrame]:
    return {name: result._tables[Path(name).stem] for name in SHEETS if Path(name).stem in result._tables}


def _record(result: Record) -> dict[str, Any]:
    units = result.units
    return {
        "format": FORMAT,
        **{name: getattr(result, name) for name in _VALUES},
        "costs": result.costs and asdict(result.costs),
        "capital": result.capital and asdict(result.capital),
        **{name: getattr(result, name) for name in _LATER_VALUES},
        "unserved": result.unserved,
        "units": {"length": units.length, "diameter": units.diameter, **asdict(units)},
        **{name: getattr(result, name) for name in _LISTS},
        "warnings": result.warnings,
        "title": result.title,
        "currency": result.currency,
        "crs": result.crs,
        **{name: getattr(result, name).to_dict("records") for name in _TABLES},
        "loads": loads_of(result).to_dict("records"),
        "design": result._decisions,
        "version": version("wdn-epanet"),
        "numeric_columns": {name: list(table.select_dtypes("number")) for name, table in _sheets(result).items()},
    }


def _strict(value: Any) -> Any:
    """JSON has no NaN or Infinity."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def read_record(path: Path) -> Record:
    file = path / RECORD if path.is_dir() else path
    try:
        record = json.loads(file.read_bytes())
        if record["format"] == FORMAT:
            return _from_record(record, file.parent)
        cause = f"It has format {record['format']}, and this version reads {FORMAT}"
        remedy = "Upgrade wdn-epanet"
    except OSError as error:
        cause = f"{error.filename} cannot be read ({error.strerror})"
        remedy = "Name a whole output folder"
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"It is not a whole saved result ({error!r})"
        remedy = "Run the design again"
    raise InputError([Fault(str(file), "", cause, remedy)])


def _from_record(record: dict[str, Any], folder: Path) -> Record:
    units = record["units"]
    numeric = record["numeric_columns"]
    tables = {name: _table(record[name]) for name in _TABLES if name not in _LATER_TABLES or name in record}
    tables["loads"] = _table(record.get("loads", []))
    tables |= {Path(name).stem: read_csv(folder / name, numeric[name]) for name in SHEETS if name in numeric}
    values: dict[str, Any] = {name: record[name] for name in _VALUES} | {name: tuple(record[name]) for name in _LISTS}
    values |= {name: record.get(name) for name in _LATER_VALUES}
    has_design = record["verified"] or record["status"] == "partial"
    return Record(
        **values,
        warnings=list(record.get("warnings", ())),
        title=record.get("title", ""),
        currency=record.get("currency", ""),
        crs=record.get("crs", ""),
        costs=record["costs"] and Costs(**record["costs"]),
        capital=Capital(**record["capital"]) if record.get("capital") else None,
        unserved=tuple(record.get("unserved", ())),
        units=Units(units["flow"], units["pressure"], units["specific_gravity"]),
        _tables=tables,
        _decisions=record.get("design"),
        _inp=(folder / DESIGN).read_bytes() if has_design else None,
        _layers_file=(folder / LAYERS).absolute() if LAYERS in record.get("files", ()) else None,
    )


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame([{key: float("nan") if cell is None else cell for key, cell in row.items()} for row in rows])
