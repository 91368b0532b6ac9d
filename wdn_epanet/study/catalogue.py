"""The catalogue: pipe sizes and their prices."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, partial
from math import inf

from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Size
from wdn_epanet.model.units import Kind, Units
from wdn_epanet.study.bores import BoreReader, cell_unit, column_for
from wdn_epanet.study.decoding import comparable
from wdn_epanet.study.grids import GridRow
from wdn_epanet.study.headings import (
    ONE_OF,
    PIPE_MEASURES,
    PipeClass,
    catalogue_role,
    length_unit_in,
    other_than_pipes,
    pipe_heading_rank,
)
from wdn_epanet.study.plausibility import dominated_sizes, outer_as_bore, roughness_in_si, wrong_diameter_unit
from wdn_epanet.study.priced_lengths import PricedLengths
from wdn_epanet.study.prices import PriceColumn
from wdn_epanet.study.quantities import factor
from wdn_epanet.study.ratings import RATE_EVERY_SIZE, RatingReader, SizeRating
from wdn_epanet.study.sources import File, FrameCopy
from wdn_epanet.study.table_reading import read_table
from wdn_epanet.study.tables import Table, TableLayout, as_text
from wdn_epanet.study.words import names_a_cost, words_of

MAX_SIZES = 1000
_NOT_OFFERED = re.compile(r"(?i)\W*|n/?a")  # in the column of one class
_LAYOUT = TableLayout(
    role_of=catalogue_role,
    needs=(("diameter", "bore", "outer", "nominal"), ("cost",)),
    numeric=("diameter", "bore", "outer", "wall", "sdr", "rating", "length", "cost", "roughness"),
    measures=PIPE_MEASURES,
    example="name,diameter_mm,cost_per_m (the diameter is the inner one)",
    max_rows=MAX_SIZES,
    row_noun="sizes",
    optional=ONE_OF,
    rank=pipe_heading_rank,
    other_goods=other_than_pipes,
)


@dataclass(frozen=True)
class Catalogue:
    name: str
    sizes: tuple[Size, ...]  # by rising diameter
    notes: tuple[str, ...]
    doubts: tuple[str, ...]  # readings that the user may not have meant

    @cached_property
    def rows_by_name(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, size in enumerate(self.sizes):
            for name in dict.fromkeys((size.name, *size.aliases)):
                rows.setdefault(comparable(name), []).append(row)
        return rows


def read_catalogue(source: File | FrameCopy, network: Network | None, expected_names: Iterable[str] = ()) -> Catalogue:
    """Read the sizes in SI. `expected_names` are sizes that the study names, which tell the file's code page.

    Without a network, only the faults that do not depend on one are found.
    """
    table = read_table(source, _LAYOUT, network.units if network else None, expected_names)
    _release_idle_columns(table)
    prices = PriceColumn(table)
    _refuse_misspelt_roughness(table)
    readers = [_SizeReader(table, network, prices, column) for column in table.columns if column.startswith("cost")]
    offers = [(row, reader) for row in table.entries("size") for reader in readers if reader.is_offered(row)]
    rated = zip(offers, _ratings(table, offers), strict=True)
    sizes = _distinct(table, [(row[0], size) for (row, reader), rating in rated if (size := reader.size(row, rating))])
    prices.refuse_mixed()
    if not sizes and not table.faults:
        table.fault(None, None, "The catalogue is empty", "Add a row for each pipe size")
    bores = readers[0].bores
    if sizes and network and (likely := wrong_diameter_unit(sizes, network, bores.unit)):
        if bores.states_unit:
            table.notes.append(f"{table.name}: {likely[0]}, but are read as stated. {likely[1]}.")
        else:
            table.fault(None, bores.column, *likely)
    table.raise_faults()
    if table.grid.guessed_encoding and not all(f"{size.name}{size.extra}".isascii() for size in sizes):
        page = table.grid.guessed_encoding
        table.notes.append(f"{table.name} is read in the code page {page}. If its names look wrong, save it as UTF-8.")
    remarks = [*(dominated_sizes(sizes, network.law) if network else ()), *outer_as_bore(sizes, bores.column)]
    remarks += _unread_class(table, sizes)
    notes = (*dict.fromkeys(table.notes), *(f"{table.name}: {it}" for it in remarks))
    return Catalogue(table.name, tuple(sizes), notes, tuple(table.doubts))


class _SizeReader:
    """Reads the sizes that one column prices."""

    def __init__(self, table: Table, network: Network | None, prices: PriceColumn, cost_column: str) -> None:
        self._table = table
        self._network = network
        self._prices = prices
        self._cost_column = cost_column
        self._units = network.units if network else Units()
        self._class = PipeClass.named_in(cost_column)
        self.bores = BoreReader(table, self._units, self._class)
        self.ratings = RatingReader(table, self._units, column_for(table, "rating", self._class))
        self._lengths = PricedLengths(table, self._units, cost_column)
        self._roughness_column = column_for(table, "roughness", self._class) or "roughness"
        self._roughness_unit = table.heading_unit(self._roughness_column, length_unit_in)
        hidden = {at for column, at in table.columns.items() if not self._is_passed_on(column)}
        self._other_columns = [at for at, text in enumerate(table.headings) if text and at not in hidden]

    def _is_passed_on(self, column: str) -> bool:
        """The bill of materials has its own columns for some roles, and needs none of another class."""
        role = column.split()[0]
        has_its_own = role in ("name", "cost", "roughness") or (column == self.bores.column and role != "outer")
        return not has_its_own and column == column_for(self._table, role, self._class)

    def is_offered(self, row: GridRow) -> bool:
        price = as_text(self._table.cell(row, self._cost_column))
        return bool(self.bores.column) and not (any(self._class) and _NOT_OFFERED.fullmatch(price))

    def named_class(self, row: GridRow) -> PipeClass:
        if any(self._class):
            return self._class
        return PipeClass.named_in(" ; ".join([*self._extra(row).values(), as_text(self._table.cell(row, "name"))]))

    def _extra(self, row: GridRow) -> dict[str, str]:
        return {self._table.headings[column]: as_text(row[1][column]) for column in self._other_columns}

    def size(self, row: GridRow, rating: SizeRating) -> Size | None:
        """Return a row's size, or None if it has a fault."""
        table = self._table
        fault_count = len(table.faults)
        named = self.named_class(row)
        diameter_m = self.bores.bore_m(row, named)
        cost_per_m = table.value(row, self._cost_column, partial(self._cost_per_m, row))
        roughness = table.value(row, self._roughness_column, self._roughness, needed=False)
        if len(table.faults) > fault_count or diameter_m is None or cost_per_m is None:
            return None
        in_words = rating.words or str(PipeClass(sdr=named.sdr or self._sdr(row)))
        name, *aliases = self._names(row, as_text(table.cell(row, "name")), diameter_m, in_words)
        return Size(name, diameter_m, cost_per_m, roughness, self._extra(row), rating.head_m, tuple(aliases))

    def _sdr(self, row: GridRow) -> float | None:
        """It is part of a name only where the catalogue has no names, and no bores to tell its sizes apart."""
        is_needed = "name" not in self._table.columns and (self.bores.column or "").startswith("outer")
        return PipeClass.named_in(f"SDR{as_text(self._table.cell(row, 'sdr'))}").sdr if is_needed else None

    def _names(self, row: GridRow, name: str, diameter_m: float, pipe_class: str) -> list[str]:
        """Return the name by which a size is ordered, and then the shorter ones that a study may use."""
        prefix, figure = self.bores.ordered_as(row)
        unit = self.bores.unit or self._units.diameter
        material = as_text(self._table.cell(row, "material"))
        by_bore = f"{diameter_m / factor(unit, Kind.DIAMETER, self._units):g}{unit}"
        plain = name or (f"{material} {prefix}{figure}".strip() if figure else by_bore)
        stated = PipeClass.named_in(plain)
        is_said = stated.pn or (stated.sdr and pipe_class.startswith("SDR")) or pipe_class in plain
        shorter = filter(None, [plain, prefix + figure, figure, "" if name else by_bore])
        return [plain if is_said else f"{plain} {pipe_class}", *shorter]

    def _cost_per_m(self, row: GridRow, number: float, label: str) -> float:
        currency, *per = (part.strip() for part in re.split(r"/|\bper\b", label, maxsplit=1))
        priced = self._lengths.of(row, "".join(per))
        return self._prices.read(number, currency) / (priced.many * factor(priced.unit, Kind.LENGTH, self._units))

    def _roughness(self, number: float, label: str) -> float:
        unit = cell_unit(label) or self._roughness_unit
        return roughness_in_si(number, unit, self._network) if self._network else number


def _release_idle_columns(table: Table) -> None:
    """Take its role from a column that only looks like one, and pass it on as any other."""
    for role, column in list(table.columns.items()):
        texts = [text for _, text in table.texts(column)]
        is_a_lining = role == "bore" and "diameter" in table.columns and not re.search(r"\d", "".join(texts))
        is_a_bare_class = role.startswith("cost ") and not names_a_cost(words_of(table.heading(role)))
        if is_a_lining or (is_a_bare_class and "cost" in table.columns) or (role == "length" and not texts):
            del table.columns[role]


def _refuse_misspelt_roughness(table: Table) -> None:
    for column, heading in enumerate(table.headings):
        if column not in table.columns.values() and get_close_matches(heading.lower(), ["roughness"], cutoff=0.8):
            cause = f"The column '{heading}' would be ignored"
            table.fault(table.header_line, None, cause, "Did you mean 'roughness'? Rename it")


def _unread_class(table: Table, sizes: list[Size]) -> list[str]:
    """A class such as K9 or 150 means another pressure in each standard."""
    unread = (it for column, it in enumerate(table.headings) if column not in table.columns.values())
    headings = [it for it in unread if {"class", "clase", "classe", "klasse"} & set(words_of(it))]
    remedy = "To have a class chosen for each pipe, add a column rating_bar."
    return [f"'{it}' is not read as a pressure rating. {remedy}" for it in headings if sizes[0].rating_m == inf]


def _ratings(table: Table, offers: list[tuple[GridRow, _SizeReader]]) -> list[SizeRating]:
    """Return each offer's rating. All have one or none has, since a size without one is laid under any pressure."""
    ratings = []
    gaps = []
    for row, reader in offers:
        try:
            ratings.append(reader.ratings.rating(row, reader.named_class(row)))
        except ValueError as error:
            gaps.append((row[0], reader.ratings.column, error.args[0]))
    if not gaps and any(rating.words for rating in ratings):
        unrated = (row[0] for (row, _), rating in zip(offers, ratings, strict=True) if not rating.words)
        gaps = [(line, None, "Other sizes have a pressure class, but this one has none") for line in unrated]
    if not gaps:
        return ratings
    line, column, cause = gaps[0]
    # A list of bores with one price each is whole without ratings. Other lists are laid out by class.
    if "cost" in table.columns and all(reader.bores.column in ("bore", "diameter") for _, reader in offers):
        table.doubt(line, column, f"{cause}, so no pipe is held to a pressure rating", RATE_EVERY_SIZE)
    else:
        table.fault(line, column, cause, RATE_EVERY_SIZE)
    return [SizeRating()] * len(offers)


def _distinct(table: Table, sizes: list[tuple[int, Size]]) -> list[Size]:
    """Drop repeated rows, and sort so that the order of rows cannot change a result."""
    seen: dict[tuple[object, ...], tuple[int, Size]] = {}
    for line, size in sizes:
        figures = () if "name" in table.columns else (size.diameter_m, size.cost_per_m, size.roughness)
        first_line, first = seen.setdefault((size.name, *size.extra.values(), *figures), (line, size))
        if first != size:
            cause = f"The size '{size.name}' is also on {table.grid.row_word} {first_line}, with other values"
            table.fault(line, None, cause, "Give each size its own name")
    distinct = (size for _, size in seen.values())
    return sorted(
        distinct, key=lambda s: (s.diameter_m, s.cost_per_m, s.roughness or 0, s.name, sorted(s.extra.items()))
    )
