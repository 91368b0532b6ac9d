"""Makers' lists of pumps, with a row for each point of a curve, and of tanks."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

from wdn_epanet.model.equipment import PumpModel
from wdn_epanet.model.errors import Fault
from wdn_epanet.model.network import Network
from wdn_epanet.model.units import Kind, Units
from wdn_epanet.study.grids import GridRow
from wdn_epanet.study.measures import ColumnMeasure, mentions, unit_spelt
from wdn_epanet.study.money import names_a_currency
from wdn_epanet.study.plant_headings import (
    PUMP_FLOW,
    PUMP_HEAD,
    PUMP_NPSHR,
    PUMP_POWER,
    TANK_VOLUME,
    names_a_pressure,
    not_a_unit,
    part_priced,
    plant_heading_rank,
    pump_role,
    tank_role,
    unit_in_heading,
)
from wdn_epanet.study.prices import PriceColumn, refuse_scaled
from wdn_epanet.study.pump_curves import CurvePoint, pump_model
from wdn_epanet.study.quantities import find_unit
from wdn_epanet.study.sources import File, FrameCopy
from wdn_epanet.study.table_reading import read_table
from wdn_epanet.study.tables import Remark, Table, TableLayout, as_text, is_blank
from wdn_epanet.study.words import PER_WORDS, PIECE_WORDS, UNIT_WORDS, goods_named, names_a_cost, words_of

MAX_POINTS = 5000
MAX_TANK_SIZES = 1000
_PRICE_OF_EACH = "Give the cost of each pump or tank"
_DITTOS = ('"', "''", "\N{DITTO MARK}", "idem", "ditto")


@dataclass(frozen=True, eq=False)
class PumpList:
    models: tuple[PumpModel, ...]  # by rising cost
    notes: tuple[str, ...]
    doubts: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class TankList:
    sizes: tuple[tuple[float, float, str], ...]  # m3, cost and name, by rising volume
    notes: tuple[str, ...]
    doubts: tuple[str, ...]


def _other_than_tanks(sheet: str, headings: list[str]) -> str | None:
    """A pump has a capacity too, and a pipe a volume."""
    goods = goods_named(words_of(sheet))
    has_a_flow = any(any(mentions(words_of(heading), Kind.FLOW)) for heading in headings)
    has_a_head = any("head" in words_of(heading) for heading in headings)
    if "tanks" not in goods and "pumps" in goods and (has_a_flow or has_a_head):
        return "pumps"
    return "pipes" if goods == {"pipes"} else None


_PUMPS = TableLayout(
    role_of=pump_role,
    needs=(("name",), ("flow",), ("head",), ("cost",)),
    numeric=("flow", "head", "efficiency", "power", "npshr", "cost"),
    measures={"flow": PUMP_FLOW, "head": PUMP_HEAD, "power": PUMP_POWER, "npshr": PUMP_NPSHR},
    example="name,flow_lps,head_m,efficiency_percent,cost",
    max_rows=MAX_POINTS,
    row_noun="points",
    optional=("power", "npshr"),
    rank=plant_heading_rank,
    has_whole_prices=True,
)
_TANKS = TableLayout(
    role_of=tank_role,
    needs=(("volume",), ("cost",)),
    numeric=("volume", "cost"),
    measures={"volume": TANK_VOLUME},
    example="name,volume_m3,cost",
    max_rows=MAX_TANK_SIZES,
    row_noun="sizes",
    rank=plant_heading_rank,
    other_goods=_other_than_tanks,
    has_whole_prices=True,
)


class _PlantReader:
    """Reads cells in SI. A figure for which the file names no unit is in the model's."""

    def __init__(self, source: File | FrameCopy, layout: TableLayout, network: Network | None) -> None:
        self.table = read_table(source, layout, network.units if network else None)
        self._measures = layout.measures
        self._units = network.units if network else Units()
        self._heading_units: dict[str, str | None] = {}
        self._bare_roles: set[str] = set()
        self._unusual_labels: dict[str, str] = {}
        self.unread: dict[str, Fault] = {}  # by role, the first fault in a column that need not be read
        self._prices = PriceColumn(self.table)
        self.table.heading_unit("cost", _refuse_partial_price)
        for remark in self.table.remarks:
            if unit := _part_priced_in(remark):
                self.table.refuse_remark(remark, f"The prices seem to be for each {unit}", _PRICE_OF_EACH)
                break

    def quantity(self, row: GridRow, role: str, *, needed: bool = True) -> float | None:
        if role not in self._heading_units:
            self._heading_units[role] = self.table.heading_unit(role, partial(unit_in_heading, self._measures[role]))
        return self.table.value(row, role, partial(self._in_si, role), needed=needed)

    def if_readable(self, row: GridRow, role: str) -> float | None:
        """Read a figure that a list is of use without. What cannot be read is a doubt, and no fault."""
        table = self.table
        known = len(table.faults)
        figure = self.quantity(row, role, needed=False)
        if len(table.faults) > known:
            self.unread.setdefault(role, table.faults[known])
            del table.faults[known:]
        return figure

    def cost(self, row: GridRow, *, needed: bool = True) -> float | None:
        return self.table.value(row, "cost", self._prices.read, needed=needed)

    def finish(self, count: int, noun: str) -> None:
        self._prices.refuse_mixed()
        for role, label in self._unusual_labels.items():
            if role in self._bare_roles:
                reading = f"Some figures are in {label}, and those without a unit are read in the model's"
                self.table.doubt(None, role, reading, "Put their unit in the heading")
        if not count and not self.table.faults:
            self.table.fault(None, None, "The catalogue is empty", f"Add a row for each {noun}")
        self.table.raise_faults()

    def _in_si(self, role: str, number: float, label: str) -> float:
        if number < 0 or (number == 0 and role in ("volume", "power")):
            raise ValueError(f"The {role} {number:g} is not above zero", "Correct it")
        measure = self._measures[role]
        unit = _unit_beside(measure, label) if label else self._heading_units[role]
        if unit is None and role == "head" and names_a_pressure(self.table.heading(role)):
            unit = self._units.pressure
        elif unit is None and number:
            self._bare_roles.add(role)
        elif unit and not measure.is_usual(unit, self._units):
            self._unusual_labels[role] = unit
        return number * measure.in_si(unit, self._units)


def _unit_beside(measure: ColumnMeasure, label: str) -> str:
    if unit := find_unit(label, measure.kind) or unit_spelt(words_of(label), measure.kind):
        return unit
    raise not_a_unit(measure, label)


def _refuse_partial_price(heading: str) -> None:
    refuse_scaled(heading)
    words = words_of(heading)
    sold_by = [after for word, after in pairwise(words) if word in PER_WORDS and word != "au"]
    is_of_a_whole = all(word in PIECE_WORDS | UNIT_WORDS or goods_named([word]) for word in sold_by)
    if not is_of_a_whole or any(any(mentions(words, kind)) for kind in (Kind.VOLUME, Kind.FLOW, Kind.POWER)):
        raise ValueError("The price is not that of a whole one", _PRICE_OF_EACH)


def _part_priced_in(remark: Remark) -> str | None:
    """Return the unit in "Prices per m3", or in a bill's column of units that no figures claim."""
    words = words_of(remark.text)
    heading = words_of(remark.heading)
    if heading and (UNIT_WORDS | {"per", "basis"}).issuperset(heading) and (unit := unit_spelt(words, Kind.VOLUME)):
        return unit
    is_about_prices = names_a_cost(words) or names_a_currency(remark.text) or {"rate", "rates"}.intersection(words)
    return part_priced(remark.text) if is_about_prices or set(words[:1]) <= set(PER_WORDS) else None


def read_tanks(source: File | FrameCopy, network: Network | None) -> TankList:
    reader = _PlantReader(source, _TANKS, network)
    table = reader.table
    sizes: dict[float, tuple[float, float, str]] = {}
    for row in table.entries("size"):
        volume_m3 = reader.quantity(row, "volume")
        cost = reader.cost(row)
        if volume_m3 is not None and cost is not None:
            size = volume_m3, cost, _name(table, row)
            sizes[volume_m3] = min(size, sizes.get(volume_m3, size))
    reader.finish(len(sizes), "size of tank")
    return TankList(tuple(sorted(sizes.values())), tuple(table.notes), tuple(table.doubts))


def read_pumps(source: File | FrameCopy, network: Network | None) -> PumpList:
    reader = _PlantReader(source, _PUMPS, network)
    table = reader.table
    curves = {name: _points(reader, rows) for name, rows in _rows_by_pump(table).items()}
    reader.finish(len(curves), "point of a pump's curve")
    if fault := reader.unread.get("npshr"):
        table.doubts.append(str(replace(fault, cause=f"{fault.cause}, so no suction head is checked")))
        curves = {name: [point._replace(npshr_m=None) for point in points] for name, points in curves.items()}
    elif rival := table.rivals.get("npshr"):
        table.doubt(None, "npshr", f"This is read as the suction head that is needed, and not '{rival}'", "Keep one")
    usual = network.usual_efficiency if network else 1.0
    models = [pump_model(table, name, points, usual) for name, points in curves.items()]
    table.raise_faults()
    models.sort(key=lambda model: (model.cost, model.name))
    return PumpList(tuple(models), tuple(table.notes), tuple(table.doubts))


def _name(table: Table, row: GridRow) -> str:
    name = as_text(table.cell(row, "name"))
    return "" if is_blank(name) or name.lower() in _DITTOS else name


def _rows_by_pump(table: Table) -> dict[str, list[GridRow]]:
    """A row without a name is a point of the pump above it."""
    rows: dict[str, list[GridRow]] = {}
    name = ""
    for row in table.entries("point of a curve"):
        name = _name(table, row) or name
        if not name:
            table.fault(row[0], "name", "The name is missing", "Name the pump in its first row")
        rows.setdefault(name, []).append(row)
    return rows


def _points(reader: _PlantReader, rows: list[GridRow]) -> list[CurvePoint]:
    """Read one pump's points. Its power counts only if it has no efficiency."""
    table = reader.table
    needs_power = all(table.cell(row, "efficiency") == "" for row in rows)
    if needs_power:
        table.refuse_rivals("power")
    points = []
    for row in rows:
        flow_m3s = reader.quantity(row, "flow")
        head_m = reader.quantity(row, "head")
        efficiency = table.value(row, "efficiency", _percent, needed=False)
        power_kw = reader.quantity(row, "power", needed=False) if needs_power else None
        cost = reader.cost(row, needed=False)
        if flow_m3s is not None and head_m is not None:
            points.append(
                CurvePoint(row[0], flow_m3s, head_m, efficiency, power_kw, cost, reader.if_readable(row, "npshr"))
            )
    return points


def _percent(number: float, label: str) -> float:
    if label not in ("", "%") or not 0 <= number <= 100:
        raise ValueError(f"An efficiency of {number:g}{label or '%'} is not between 0 and 100%", "Give it in percent")
    return number
