"""Growth by zone, written into the demands of the model's text.

    base demand = old base demand * product of multipliers + sum of shares of extras / the file's demand multiplier

An inflow, which is a demand below zero, does not grow.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.parse.fields import to_number
from wdn_epanet.epanet.text import InpText, Row, with_tokens
from wdn_epanet.formulate.context import Context
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import counted, discharge
from wdn_epanet.study.validation import block_place

_DEMAND_COLUMN = {"DEMANDS": 1, "JUNCTIONS": 2}


class Rise(NamedTuple):
    multiplier: float = 1.0
    extra_m3s: float = 0.0


def rises_of(context: Context) -> dict[str, Rise]:
    """Return the growth at each junction that has any, by its ID."""
    network = context.network
    rises: dict[str, Rise] = defaultdict(Rise)
    for number, block in enumerate(context.study.growth):
        place = block_place("growth", number, block.name or None)
        if (block.multiplier is None) == (block.extra is None):
            cause = "It has neither multiplier nor extra" if block.extra is None else "It has both multiplier and extra"
            context.fault(place, cause, "Give one of them; for both, write two blocks")
            continue
        nodes = context.select(context.junctions, block, place)
        multiplier = 1.0 if block.multiplier is None else block.multiplier
        extra_m3s = context.si(block.extra or 0.0, Kind.FLOW)
        if block.ids == ():
            context.fault(f"{place}, ids", "The list is empty", "List at least one, or remove the block")
        elif nodes and block.extra is None and not (network.base_demand_m3s[nodes] > 0).any():
            context.fault(place, "None of its junctions has a demand to multiply", "Give the growth as extra")
        for name in (network.node_ids[node] for node in nodes):
            rises[name] = Rise(rises[name].multiplier * multiplier, rises[name].extra_m3s + extra_m3s / len(nodes))
        change = f"{discharge(extra_m3s, network.units)} more" if block.extra else f"{multiplier:g} times the demand"
        zone = f" of '{block.name}'" if block.name else ""
        context.note(f"The design's files have {change} at {counted(len(nodes), 'junction')}{zone}.")
    return dict(rises)


def with_rises(text: InpText, model: Model, rises: Mapping[str, Rise], demand_multiplier: float) -> InpText:
    """An extra joins the junction's first demand that is no inflow, and so follows its pattern."""
    lines = {}
    for name, rows in _demand_rows(text, rises).items():
        rise = rises[name]
        demands = [_demand(row, column) for row, column in rows]
        demands = [demand * rise.multiplier if demand > 0 else demand for demand in demands]
        first = next((place for place, demand in enumerate(demands) if demand >= 0), 0)
        demands[first] += rise.extra_m3s / demand_multiplier / model.network.units.flow_m3s
        for (row, column), demand in zip(rows, demands, strict=True):
            if demand != _demand(row, column):
                missing = dict.fromkeys(range(len(row.tokens), column), "0")
                lines[row.at] = with_tokens(text.lines[row.at], {**missing, column: f"{demand:.12g}"})
    return text.edited(lines)


def _demand_rows(text: InpText, rises: Mapping[str, Rise]) -> dict[str, list[tuple[Row, int]]]:
    """Return each junction's lines of demand, with their columns. Those in [DEMANDS] replace that in [JUNCTIONS]."""
    found: dict[str, list[tuple[Row, int]]] = {}
    for section, column in _DEMAND_COLUMN.items():
        in_section = defaultdict(list)
        for row in text.rows(section):
            if row.tokens[0] in rises:
                in_section[row.tokens[0]].append((row, column))
        found = in_section | found
    return found


def _demand(row: Row, column: int) -> float:
    return (to_number(row.tokens[column]) or 0.0) if len(row.tokens) > column else 0.0
