"""Pressure limits by node."""

from collections.abc import Iterable
from dataclasses import dataclass

from wdn_epanet.model.errors import suggest
from wdn_epanet.model.network import Network
from wdn_epanet.model.units import Kind, Units
from wdn_epanet.study.decoding import comparable
from wdn_epanet.study.grids import GridRow
from wdn_epanet.study.measures import ColumnMeasure
from wdn_epanet.study.quantities import factor, find_unit, unit_names
from wdn_epanet.study.sources import File, FrameCopy
from wdn_epanet.study.table_reading import read_table
from wdn_epanet.study.tables import Table, TableLayout, as_text
from wdn_epanet.study.words import any_of, words_of

MAX_NODES = 400_000

_SIDES = {"min": "min_pressure", "minimum": "min_pressure", "max": "max_pressure", "maximum": "max_pressure"}
_NODE_WORDS = {"node", "nodes", "junction", "id", "name", "nodeid"}
_FILLER = {*_SIDES, "pressure", "pressures", "p", "in", "of", "water", "required", "allowed"}


@dataclass(frozen=True)
class NodeTable:
    """Pressure heads in metres, by node index."""

    min_pressure_m: dict[int, float]
    max_pressure_m: dict[int, float]
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def _role_of(words: list[str]) -> str | None:
    if words and _NODE_WORDS.issuperset(words):
        return "node" if words != ["name"] else None
    sides = [_SIDES[word] for word in words if word in _SIDES]
    return sides[0] if len(sides) == 1 and any(word in ("p", "pressure", "pressures") for word in words) else None


_PRESSURE = ColumnMeasure("pressure", Kind.PRESSURE, any_of("pressures? heads? limits?"))
_LAYOUT = TableLayout(
    role_of=_role_of,
    needs=(("node",), ("min_pressure", "max_pressure")),
    numeric=("min_pressure", "max_pressure"),
    measures=dict.fromkeys(("min_pressure", "max_pressure"), _PRESSURE),
    example="node,min_pressure,max_pressure",
    max_rows=MAX_NODES,
    row_noun="nodes",
)


def read_node_rows(source: File | FrameCopy, node_ids: Iterable[str], units: Units | None = None) -> Table:
    """Read as much of a node table as needs no network."""
    table = read_table(source, _LAYOUT, units, node_ids)
    _refuse_misspelt_columns(table)
    return table


def read_node_table(source: File | FrameCopy, network: Network) -> NodeTable:
    table = read_node_rows(source, network.node_ids, network.units)
    units = {role: _heading_unit(table, role) for role in _LAYOUT.numeric if role in table.columns}
    limits: dict[str, dict[int, float]] = {role: {} for role in _LAYOUT.numeric}
    finder = _NodeFinder(table, network)
    for row in table.rows:
        node = finder.junction(row)
        for role, unit in units.items():
            try:
                pressure_m = _pressure_m(table, row, role, unit, network)
            except ValueError as error:
                table.fault(row[0], role, *error.args)
                continue
            if node is not None and pressure_m is not None and limits[role].setdefault(node, pressure_m) != pressure_m:
                table.fault(row[0], role, f"Node '{network.node_ids[node]}' has another value above", "Keep one")
    table.raise_faults()
    return NodeTable(limits["min_pressure"], limits["max_pressure"], tuple(table.notes), tuple(table.doubts))


class _NodeFinder:
    def __init__(self, table: Table, network: Network) -> None:
        self.table = table
        self.network = network
        self._accented = {comparable(name): n for name, n in network.node_index.items() if not name.isascii()}

    def junction(self, row: GridRow) -> int | None:
        """Return the junction that a row sets a limit for, or None if it sets none or has a fault."""
        name = as_text(self.table.cell(row, "node"))
        if all(self.table.cell(row, role) == "" for role in _LAYOUT.numeric):
            if name and " " not in name and self._index(name) is None:  # an ID has no space, so the rest are remarks
                self._refuse_unknown(row, name)
            return None
        node = self._index(name)
        if node is None:
            self._refuse_unknown(row, name)
        elif self.network.is_source[node]:
            self.table.fault(row[0], "node", f"'{name}' is a tank or reservoir", "Limit the pressure of junctions only")
            return None
        return node

    def _index(self, name: str) -> int | None:
        for spelling in (name, name.removeprefix("'")):  # a spreadsheet's mark for text
            if (node := self.network.node_index.get(spelling, self._accented.get(comparable(spelling)))) is not None:
                return node
        return None

    def _refuse_unknown(self, row: GridRow, name: str) -> None:
        ids = self.network.node_ids
        padded = next((other for other in ids if name and other.lstrip("0") == name), None)
        if padded:
            remedy = f"Did you mean '{padded}'? A spreadsheet drops leading zeros unless the column is text"
        else:
            remedy = suggest(name, ids if len(self.table.faults) < 5 else (), "Use the ID of a junction")
        self.table.fault(row[0], "node", f"The model has no node '{name}'" if name else "The node is missing", remedy)


def _refuse_misspelt_columns(table: Table) -> None:
    """Refuse a column that looks like a limit, since to pass over it would drop that limit unseen."""
    for column, heading in enumerate(table.headings):
        words = words_of(heading)
        looks_like_limit = any(word.startswith(("min", "max", "pmin", "pmax")) for word in words)
        if looks_like_limit and column not in table.columns.values():
            remedy = suggest(heading, _LAYOUT.numeric, "A node table sets only min_pressure and max_pressure")
            table.fault(table.header_line, None, f"Unknown column '{heading}'", remedy)


def _heading_unit(table: Table, role: str) -> str | None:
    rest = "".join(word for word in words_of(table.heading(role)) if word not in _FILLER).removeprefix("head")
    try:
        return _unit(rest)
    except ValueError as error:
        table.fault(table.header_line, role, *error.args)
        return None


def _unit(text: str) -> str | None:
    unit = find_unit(text, Kind.PRESSURE)
    if text and unit is None:
        raise ValueError(f"'{text}' is not a unit of pressure", f"Use one of {', '.join(unit_names(Kind.PRESSURE))}")
    return unit


def _pressure_m(table: Table, row: GridRow, role: str, unit: str | None, network: Network) -> float | None:
    reading = table.number(row, role)
    if reading is None:
        return None
    return reading.number * factor(_unit(reading.label) or unit, Kind.PRESSURE, network.units)
