"""Makers' lists of pumps, with a row for each point of a curve, and of tanks."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import log
from typing import NamedTuple

import numpy as np

from wdn_epanet.model.network import Network
from wdn_epanet.model.plant import PumpModel
from wdn_epanet.model.units import Kind, Units
from wdn_epanet.study.grids import GridRow
from wdn_epanet.study.prices import COST_WORDS, PriceColumn, refuse_scaled
from wdn_epanet.study.quantities import factor, find_unit, unit_names
from wdn_epanet.study.sources import File, FrameCopy
from wdn_epanet.study.tables import Table, TableLayout, as_text, read_table

MAX_POINTS, MAX_TANK_SIZES = 5000, 1000
_STEEPEST_EXPONENT = 20  # of a curve of three points, which EPANET accepts
_NAME_WORDS = {"name", "model", "pump", "tank", "type", "size"}
_ROLE_WORDS = {
    "efficiency": {"efficiency", "eff", "effic", "eta", "\N{GREEK SMALL LETTER ETA}"},
    "flow": {"flow", "flowrate", "q", "discharge"},
    "head": {"head", "h", "lift", "tdh"},
    "volume": {"volume", "vol", "capacity", "storage"},
}
_FILLER = {"in", "rate", "total", "dynamic", "pump", "tank", "nominal", "usable", "net", "working", "us"}


@dataclass(frozen=True, eq=False)
class PumpList:
    models: tuple[PumpModel, ...]  # by rising cost
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class TankList:
    sizes: tuple[tuple[float, float, str], ...]  # m3, cost and name, by rising volume
    notes: tuple[str, ...]


class _Point(NamedTuple):
    line: int
    flow_m3s: float
    head_m: float
    efficiency: float | None
    cost: float | None


def _role_of(roles: tuple[str, ...], words: list[str]) -> str | None:
    if COST_WORDS.intersection(words):
        return "cost"
    found = (role for role in roles if _ROLE_WORDS[role].intersection(words) and "npsh" not in "".join(words))
    return next(found, "name" if words and _NAME_WORDS.issuperset(words) else None)


_PUMPS = TableLayout(
    role_of=partial(_role_of, ("efficiency", "flow", "head")),
    needs=(("name",), ("flow",), ("head",), ("cost",)),
    numeric=("flow", "head", "efficiency", "cost"),
    example="name,flow_lps,head_m,efficiency_percent,cost",
    max_rows=MAX_POINTS,
    row_noun="points",
)
_TANKS = TableLayout(
    role_of=partial(_role_of, ("volume",)),
    needs=(("volume",), ("cost",)),
    numeric=("volume", "cost"),
    example="name,volume_m3,cost",
    max_rows=MAX_TANK_SIZES,
    row_noun="sizes",
)


class _PlantReader:
    """Reads cells in SI. A column whose heading names no unit is in the model's."""

    def __init__(self, table: Table, network: Network | None, kinds: dict[str, Kind]) -> None:
        self.table, self.prices = table, PriceColumn()
        self._units, self._kinds = network.units if network else Units(), kinds
        self._stated = {role: table.heading_unit(role, partial(self._unit_in, role)) for role in kinds}
        table.heading_unit("cost", _whole_prices)

    def quantity(self, row: GridRow, role: str) -> float | None:
        return self.table.value(row, role, partial(self._in_si, role))

    def finish(self, count: int, noun: str) -> None:
        self.prices.refuse_mixed(self.table)
        if not count and not self.table.faults:
            self.table.fault(None, None, "The catalogue is empty", f"Add a row for each {noun}")
        self.table.raise_faults()

    def _in_si(self, role: str, number: float, label: str) -> float:
        if number < 0 or (number == 0 and role == "volume"):
            raise ValueError(f"The {role} {number:g} is not above zero", "Correct it")
        return number * factor(self._unit(role, label) or self._stated[role], self._kinds[role], self._units)

    def _unit_in(self, role: str, words: list[str]) -> str | None:
        rest = list(words)
        rest.remove(next(word for word in words if word in _ROLE_WORDS[role]))
        rest = [word for word in rest if word not in _FILLER and (word == "h" or word not in _ROLE_WORDS[role])]
        return self._unit(role, "/".join(word for word in rest if word != "per"))

    def _unit(self, role: str, text: str) -> str | None:
        kind = self._kinds[role]
        if text and find_unit(text, kind) is None:
            raise ValueError(f"'{text}' is not a unit of {role}", f"Use one of {', '.join(unit_names(kind))}")
        return find_unit(text, kind)


def _whole_prices(words: list[str]) -> None:
    refuse_scaled(words)
    if "per" in words and words[-1] not in ("unit", "pump", "tank", "piece"):
        raise ValueError("The price is not that of a whole one", "Give the cost of each pump or tank")


def read_tanks(source: File | FrameCopy, network: Network | None) -> TankList:
    table = read_table(source, _TANKS)
    reader, sizes = _PlantReader(table, network, {"volume": Kind.VOLUME}), dict[float, tuple[float, float, str]]()
    for row in (row for row in table.rows if not table.skips(row, "size")):
        volume_m3, cost = reader.quantity(row, "volume"), table.value(row, "cost", reader.prices.read)
        if volume_m3 is not None and cost is not None:
            size = volume_m3, cost, as_text(table.cell(row, "name"))
            sizes[volume_m3] = min(size, sizes.get(volume_m3, size))
    reader.finish(len(sizes), "size of tank")
    return TankList(tuple(sorted(sizes.values())), tuple(table.notes))


def read_pumps(source: File | FrameCopy, network: Network | None) -> PumpList:
    """A row without a name is a point of the pump above it."""
    table = read_table(source, _PUMPS)
    reader = _PlantReader(table, network, {"flow": Kind.FLOW, "head": Kind.PRESSURE})
    curves: dict[str, list[_Point]] = {}
    name = ""
    for row in (row for row in table.rows if not table.skips(row, "point of a curve")):
        if not (name := as_text(table.cell(row, "name")) or name):
            table.fault(row[0], "name", "The name is missing", "Name the pump in its first row")
        flow_m3s, head_m = reader.quantity(row, "flow"), reader.quantity(row, "head")
        efficiency = table.value(row, "efficiency", _percent, needed=False)
        cost = table.value(row, "cost", reader.prices.read, needed=False)
        if flow_m3s is not None and head_m is not None:
            curves.setdefault(name, []).append(_Point(row[0], flow_m3s, head_m, efficiency, cost))
    reader.finish(len(curves), "point of a pump's curve")
    usual = network.usual_efficiency if network else 1.0
    models = [_model(table, name, points, usual) for name, points in curves.items()]
    table.raise_faults()
    return PumpList(tuple(sorted(models, key=lambda model: (model.cost, model.name))), tuple(table.notes))


def _percent(number: float, label: str) -> float:
    if label not in ("", "%") or not 0 <= number <= 100:
        raise ValueError(f"An efficiency of {number:g}{label or '%'} is not between 0 and 100%", "Give it in percent")
    return number


def _model(table: Table, name: str, rows: list[_Point], usual_efficiency: float) -> PumpModel:
    costs, first = sorted({point.cost for point in rows if point.cost is not None}), rows[0].line
    if len(costs) != 1:
        cause = f"Pump '{name}' has {'several prices' if costs else 'no price'}"
        table.fault(first, "cost", cause, "Give one, in its first row, and give each pump its own name")
    points = sorted({point[1:4]: point for point in rows}.values(), key=lambda point: point.flow_m3s)
    _check_curve(table, name, points)
    efficiency = np.array([(it.flow_m3s, it.efficiency) for it in points if it.efficiency is not None]).reshape(-1, 2)
    if not efficiency[:, 1].any():
        table.notes.append(
            f"{table.name} gives pump '{name}' no efficiency, so it has the model's {usual_efficiency:.0%}."
        )
        efficiency = np.array([(points[-1].flow_m3s, usual_efficiency)])
    elif efficiency[:, 1].max() > 1:  # a spreadsheet's cell in percent holds a share
        efficiency[:, 1] /= 100
    return PumpModel(name, np.array([(it.flow_m3s, it.head_m) for it in points]), efficiency, costs[0] if costs else 0)


def _check_curve(table: Table, name: str, points: list[_Point]) -> None:
    """EPANET takes one point, three from no flow as a power law, and any others as straight lines."""
    for low, high in pairwise(points):
        if high.flow_m3s == low.flow_m3s:
            table.fault(high.line, "flow", f"Pump '{name}' has two points at one flow", "Keep one of them")
            return
        if high.head_m >= low.head_m:
            cause = f"The curve of pump '{name}' does not fall as its flow rises, which EPANET refuses"
            table.fault(high.line, "head", cause, "Leave out the points before its highest head, and any level ones")
            return
    if len(points) == 1 and not (points[0].flow_m3s > 0 < points[0].head_m):
        table.fault(
            points[0].line, None, f"The one point of pump '{name}' has no flow or no head", "Give its duty point"
        )
    elif len(points) == 3 and points[0].flow_m3s == 0:
        shutoff, middle, last = points
        drops = (shutoff.head_m - last.head_m) / (shutoff.head_m - middle.head_m)
        if log(drops) > _STEEPEST_EXPONENT * log(last.flow_m3s / middle.flow_m3s):
            table.fault(last.line, "head", f"EPANET can fit no curve to the points of pump '{name}'", "Add a fourth")
