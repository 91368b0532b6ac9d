"""The catalogue: pipe sizes and their prices."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Size
from wdn_epanet.model.units import Kind, Units
from wdn_epanet.study.decoding import comparable
from wdn_epanet.study.grids import GridRow
from wdn_epanet.study.plausibility import dominated_sizes, roughness_in_si, wrong_diameter_unit
from wdn_epanet.study.prices import COST_WORDS, PriceColumn, refuse_scaled
from wdn_epanet.study.quantities import factor, find_unit
from wdn_epanet.study.sources import File, FrameCopy
from wdn_epanet.study.tables import Table, TableLayout, as_text, read_table

MAX_SIZES = 1000

_DIAMETER = {"diameter", "diameters", "diam", "dia", "bore", "diametre"}
_NOT_INNER = {"outer", "outside", "external", "od", "nominal", "dn"}
_ROUGHNESS = (["c"], ["c", "factor"], ["c", "value"], ["hw", "c"], ["hazen", "williams", "c"], ["manning", "n"])
_NAMES = (["name"], ["size", "name"], ["pipe", "name"])


@dataclass(frozen=True)
class Catalogue:
    name: str
    sizes: tuple[Size, ...]  # by rising diameter
    notes: tuple[str, ...]

    @cached_property
    def rows_by_name(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, size in enumerate(self.sizes):
            rows.setdefault(comparable(size.name), []).append(row)
        return rows


def _role_of(words: list[str]) -> str | None:
    found = set(words)
    if found & COST_WORDS:
        return "cost"
    if found & _DIAMETER and not found & _NOT_INNER:
        return "diameter"
    if len(words) == 2 and words[0] in ("id", "d") and find_unit(words[1], Kind.DIAMETER):
        return "diameter"
    if any(word.startswith("rough") for word in words) or words in _ROUGHNESS:
        return "roughness"
    return "name" if words in _NAMES else None


_LAYOUT = TableLayout(
    role_of=_role_of,
    needs=(("diameter",), ("cost",)),
    numeric=("diameter", "cost", "roughness"),
    example="name,diameter_mm,cost_per_m (the diameter is the inner one)",
    max_rows=MAX_SIZES,
    row_noun="sizes",
)


def read_catalogue(source: File | FrameCopy, network: Network | None, expected_names: Iterable[str] = ()) -> Catalogue:
    """Read the sizes in SI. `expected_names` are sizes that the study names, which tell the file's code page.

    Without a network, only the faults that do not depend on one are found.
    """
    table = read_table(source, _LAYOUT, expected_names)
    reader = _SizeReader(table, network)
    sizes = _distinct(table, [(row[0], size) for row in table.rows if (size := reader.size(row))])
    reader.prices.refuse_mixed(table)
    if not sizes and not table.faults:
        table.fault(None, None, "The catalogue is empty", "Add a row for each pipe size")
    if sizes and network and (likely := wrong_diameter_unit(sizes, network, reader.diameter_unit)):
        if reader.states_diameter_unit:
            table.notes.append(f"{table.name}: {likely[0]}, but are read as stated. {likely[1]}.")
        else:
            table.fault(None, "diameter", *likely)
    table.raise_faults()
    if table.grid.guessed_encoding and not all(f"{size.name}{size.extra}".isascii() for size in sizes):
        page = table.grid.guessed_encoding
        table.notes.append(f"{table.name} is read in the code page {page}. If its names look wrong, save it as UTF-8.")
    warnings = (f"{table.name}: {warning}" for warning in dominated_sizes(sizes, network.law)) if network else ()
    return Catalogue(table.name, tuple(sizes), (*table.notes, *warnings))


class _SizeReader:
    def __init__(self, table: Table, network: Network | None) -> None:
        self.table, self.network = table, network
        self.units = network.units if network else Units()
        self.prices = PriceColumn()
        self.diameter_unit = table.heading_unit("diameter", _length_unit_in)
        self.states_diameter_unit = self.diameter_unit is not None  # in the header, or beside a number
        self._cost_unit = table.heading_unit("cost", _priced_length_in)
        self._roughness_unit = table.heading_unit("roughness", _length_unit_in)
        self._other_columns = [n for n, text in enumerate(table.headings) if text and n not in table.columns.values()]
        for column in self._other_columns:
            if get_close_matches(table.headings[column].lower(), ["roughness"], cutoff=0.8):
                cause = f"The column '{table.headings[column]}' would be ignored"
                table.fault(table.header_line, None, cause, "Did you mean 'roughness'? Rename it")

    def size(self, row: GridRow) -> Size | None:
        """Return a row's size, or None if it has a fault or is a line of text under or between the sizes."""
        if self.table.skips(row, "size"):
            return None
        fault_count = len(self.table.faults)
        diameter_m = self.table.value(row, "diameter", self._diameter_m)
        cost_per_m = self.table.value(row, "cost", self._cost_per_m)
        roughness = self.table.value(row, "roughness", self._roughness, needed=False)
        if len(self.table.faults) > fault_count or diameter_m is None or cost_per_m is None:
            return None
        unit = self.diameter_unit or self.units.diameter
        name = as_text(self.table.cell(row, "name"))
        name = name or f"{diameter_m / factor(unit, Kind.DIAMETER, self.units):g}{unit}"
        extra = {self.table.headings[column]: as_text(row[1][column]) for column in self._other_columns}
        return Size(name, diameter_m, cost_per_m, roughness, extra)

    def _diameter_m(self, number: float, label: str) -> float:
        if number <= 0:
            raise ValueError(f"The diameter {number:g} is not above zero", "To let a pipe be left out, allow 'omit'")
        self.states_diameter_unit |= bool(label)
        return number * factor(_cell_unit(label) or self.diameter_unit, Kind.DIAMETER, self.units)

    def _cost_per_m(self, number: float, label: str) -> float:
        currency, *per = (part.strip() for part in re.split(r"/|\bper\b", label, maxsplit=1))
        return self.prices.read(number, currency) / factor(
            _cell_unit("".join(per)) or self._cost_unit, Kind.LENGTH, self.units
        )

    def _roughness(self, number: float, label: str) -> float:
        unit = _cell_unit(label) or self._roughness_unit
        return roughness_in_si(number, unit, self.network) if self.network else number


def _length_unit_in(words: list[str]) -> str | None:
    units = [unit for word in words if (unit := find_unit(word, Kind.LENGTH))]
    return units[-1] if units else None  # the last, for "diameter in mm"


def _priced_length_in(words: list[str]) -> str | None:
    if "per" not in words:
        unit = _length_unit_in([word for word in words if word != "in"])  # "cost in EUR"
    else:
        after = [word for word in words[words.index("per") + 1 :] if word not in ("linear", "lin", "running")]
        unit = find_unit(after[0], Kind.LENGTH) if after else None
        if unit is None and after[:1] not in (["unit"], ["length"]):
            raise ValueError(f"The price is for each '{' '.join(after)}'", "Give cost_per_m or cost_per_ft")
    refuse_scaled(words)
    return unit


def _cell_unit(label: str) -> str | None:
    unit = find_unit(label, Kind.LENGTH)
    if label and unit is None:
        raise ValueError(f"'{label}' beside the number is not a unit of length", "Write a plain number")
    return unit


def _distinct(table: Table, sizes: list[tuple[int, Size]]) -> list[Size]:
    """Drop repeated rows, and sort so that the order of rows cannot change a result."""
    seen: dict[tuple[object, ...], tuple[int, Size]] = {}
    for line, size in sizes:
        is_named = "name" in table.columns
        key = (size.name, *size.extra.values(), *(() if is_named else (size.cost_per_m, size.roughness)))
        first_line, first = seen.setdefault(key, (line, size))
        if first != size:
            cause = f"The size '{size.name}' is also on {table.grid.row_word} {first_line}, with other values"
            table.fault(line, None, cause, "Give each size its own name")
    distinct = (size for _, size in seen.values())
    return sorted(
        distinct, key=lambda s: (s.diameter_m, s.cost_per_m, s.roughness or 0, s.name, sorted(s.extra.items()))
    )
