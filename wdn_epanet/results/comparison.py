"""What differs between two results: their works, their costs and their limits."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from math import nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from wdn_epanet.constraints.registry import STUDY_LIMITS
from wdn_epanet.decisions.valve_settings import ValveSettings
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import during, figure, listed, measured
from wdn_epanet.results.loads import loads_of
from wdn_epanet.results.pumping import station_words
from wdn_epanet.results.record import Record
from wdn_epanet.results.valves import valve_words

_VERBS = {"replace": "new", "duplicate": "twin", "clean": "cleaned", "enlarge": "enlarged"}
_Element = tuple[str, str]  # its kind and its ID


class _Work(NamedTuple):
    words: str = ""
    cost: float = 0.0


def works_table(first: Record, second: Record) -> pd.DataFrame:
    """Return a row for each element on which the two do other works, or the same in another stage."""
    works = [dict(_works(record)) for record in (first, second)]
    rows = []
    for element in works[0] | works[1]:
        one, other = (each.get(element, _Work()) for each in works)
        if one.words != other.words:
            rows.append((*element, one.words, other.words, other.cost - one.cost))
    table = pd.DataFrame(rows, columns=["kind", "element", "first", "second", "cost_change"])
    return table.astype({"cost_change": float}).round(6)


def _works(record: Record) -> Iterator[tuple[_Element, _Work]]:
    stage_of = {name: row["stage"] for row in record.projects.to_dict("records") for name in row["elements"].split()}
    for (kind, name), work in (*_pipes(record), *_pumps(record), *_tanks(record), *_valves(record)):
        stage = stage_of.get(name)
        yield (kind, name), work._replace(words=f"{work.words}, in {stage}") if stage else work


def _pipes(record: Record) -> Iterator[tuple[_Element, _Work]]:
    pipes = record.pipes
    unit = record.units.length
    for name, pieces in pipes[pipes.action != "keep"].groupby("pipe", sort=False):
        action = pieces.action.iloc[0]
        sizes = list(pieces["size"])
        if len(pieces) > 1:
            sizes = [
                f"{size} for {length:,.0f} {unit}" for size, length in zip(sizes, pieces[f"length_{unit}"], strict=True)
            ]
        words = "omitted" if action == "omit" else f"{_VERBS[action]} {listed(sizes)}".rstrip()
        yield ("pipe", str(name)), _Work(words, float(pieces.cost.sum()))


def _pumps(record: Record) -> Iterator[tuple[_Element, _Work]]:
    for row in record.pumping.to_dict("records"):
        words = {"keep": "", "omit": "omitted"}.get(row["action"])
        words = f"{_VERBS[row['action']]} {station_words(row)}" if words is None else words
        if words := "; ".join(filter(None, (words, row["operation"]))):
            yield ("pump", row["pump"]), _Work(words, np.nan_to_num(row["price"]))


def _tanks(record: Record) -> Iterator[tuple[_Element, _Work]]:
    unit = record.units.length
    for row in record.tanks.to_dict("records"):
        parts = []
        if verb := _VERBS.get(row.get("action", "")):
            parts.append(f"{verb}, of {figure(row[f'volume_{unit}3'])} {unit}3")
        if row[f"raise_{unit}"] and row.get("action") != "omit":
            parts.append(f"raised by {figure(row[f'raise_{unit}'])} {unit}")
        if parts:
            yield ("tank", row["tank"]), _Work(listed(parts), row["cost"])


def _valves(record: Record) -> Iterator[tuple[_Element, _Work]]:
    for name, setting_m in (record._decisions or {}).get(ValveSettings.name, {}).items():
        yield ("valve", name), _Work(f"set to {measured(setting_m, Kind.PRESSURE, record.units)}")
    for row in record.valves.to_dict("records"):
        yield ("valve", row["valve"]), _Work(f"new {valve_words(row, record.units)}", row["cost"])


def costs_table(first: Record, second: Record) -> pd.DataFrame:
    figures = [dict(_figures(record)) for record in (first, second)]
    rows = [(name, figures[0].get(name, nan), figures[1].get(name, nan)) for name in figures[0] | figures[1]]
    table = pd.DataFrame(rows, columns=["figure", "first", "second"]).astype({"first": float, "second": float})
    table = table[table[["first", "second"]].fillna(0).any(axis=1) | (table.figure == "Cost")]
    return table.assign(change=table.second - table["first"]).round(6).reset_index(drop=True)


def _figures(record: Record) -> Iterator[tuple[str, float | None]]:
    yield "Cost", record.cost
    for part, capital in asdict(record.capital).items() if record.capital else ():
        yield f"Capital, {part}", capital
    for stage in record.stages.to_dict("records"):
        yield f"Capital in {stage['name']}", stage["capital"]
    yield "Running cost for a year", record.running_cost
    yield "Budget", record.budget
    yield "Service (%)", None if record.service is None else 100 * record.service
    yield "Loads that fail", len(record.unserved)


def limits_table(first: Record, second: Record) -> pd.DataFrame:
    """Return what the two studies ask differently, and then the loads that fail, and limits that bind, in only one."""
    has_terms = not any(loads_of(record).empty for record in (first, second))
    terms = [dict(_terms(record)) if has_terms else {} for record in (first, second)]
    rows = list(_differences(*terms))
    rows += _differences(*({f"Load {name}": "fails" for name in record.unserved} for record in (first, second)))
    rows += _differences(*(dict(_binding(record)) for record in (first, second)))
    return pd.DataFrame(rows, columns=["limit", "first", "second"])


def _differences(one: Mapping[str, str], other: Mapping[str, str]) -> Iterator[tuple[str, str, str]]:
    for name in {**one, **other}:
        if one.get(name) != other.get(name):
            yield name, one.get(name, ""), other.get(name, "")


def _terms(record: Record) -> Iterator[tuple[str, str]]:
    for row in loads_of(record).to_dict("records"):
        name = row.pop("load").partition(":")[0]
        stage = f" in {stage}" if (stage := row.pop("stage", "")) else ""
        yield from ((f"{name}{stage}, {column.replace('_', ' ')}", words) for column, words in row.items())


def _binding(record: Record) -> Iterator[tuple[str, str]]:
    for row in record.binding.to_dict("records"):
        if row["load"] not in record.unserved and row["margin"] > -0.005:
            limit = STUDY_LIMITS[row["limit"]]
            yield f"{limit.title} {limit.place} {row['element']}{during(row['load'])}", "binds"
