"""A table with named columns, found in a file as people save it. Catalogues and node tables are read through it."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.units import Kind
from wdn_epanet.study.grids import Grid, GridRow, grids
from wdn_epanet.study.numbers import Marks, Reading, decimal_marks, read_number
from wdn_epanet.study.quantities import find_unit
from wdn_epanet.study.sources import Cell, File, FrameCopy

_Found = TypeVar("_Found")
_TITLE_ROWS = 50
MAX_TABLE_FAULTS = 50


@dataclass(frozen=True)
class TableLayout:
    """What a kind of table looks like."""

    role_of: Callable[[list[str]], str | None]  # from a heading's words
    needs: tuple[tuple[str, ...], ...]  # one role from each
    numeric: tuple[str, ...]
    example: str
    max_rows: int
    row_noun: str
    optional: tuple[str, ...] = ()  # roles that a reader may not need, so that two columns for one are no fault yet

    def roles(self, headings: list[str]) -> set[str]:
        """A role may have more words, which tell several columns of its kind apart."""
        return {role.split()[0] for heading in headings if (role := self.role_of(words_of(heading)))}


@dataclass
class Table:
    """Rows under a header, and the faults found in them so far."""

    name: str
    grid: Grid
    header_line: int
    headings: list[str]
    columns: dict[str, int] = field(default_factory=dict)  # by role
    rivals: dict[str, str] = field(default_factory=dict)  # by role, the heading of a second column for it
    rows: list[GridRow] = field(default_factory=list)
    marks: dict[str, Marks] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def heading(self, role: str) -> str:
        return self.headings[self.columns[role]]

    def cell(self, row: GridRow, role: str) -> Cell:
        return row[1][self.columns[role]] if role in self.columns else ""

    def number(self, row: GridRow, role: str) -> Reading | None:
        """Return None for an empty cell. A ValueError carries a cause and a remedy."""
        cell = self.cell(row, role)
        return None if cell == "" else read_number(cell, self.marks[role])

    def value(
        self, row: GridRow, role: str, convert: Callable[[float, str], float], *, needed: bool = True
    ) -> float | None:
        """Convert a cell's number and the text beside it. Return None, after recording any fault, if there is none."""
        try:
            if reading := self.number(row, role):
                return convert(reading.number, reading.label)
            if needed:
                self.fault(row[0], role, f"The {role} is missing", "Fill it in, or remove the row")
        except ValueError as error:
            self.fault(row[0], role, *error.args)
        return None

    def heading_unit(self, role: str, find: Callable[[list[str]], _Found | None]) -> _Found | None:
        try:
            return find(words_of(self.heading(role))) if role in self.columns else None
        except ValueError as error:
            self.fault(self.header_line, role, *error.args)
            return None

    def skips(self, row: GridRow, noun: str) -> bool:
        """Tell whether a row is a total or a line of text, and note it if so."""
        filled = [as_text(cell) for cell in row[1] if cell != ""]
        is_total = filled[0].lower().rstrip(":") in ("total", "totals", "sum")
        is_text = len(filled) == 1 and (" " in filled[0] or not any(map(str.isdigit, filled[0])))
        if is_remark := is_total or (is_text and filled[0][0] not in "0123456789"):
            self.notes.append(f"{self.name}: {self.grid.row_word} {row[0]} is no {noun} and is skipped.")
        return is_remark

    def fault(self, line: int | None, role: str | None, cause: str, remedy: str) -> None:
        """Record a fault. A table with very many is given up, since it is likely to be the wrong file."""
        sheet = f"sheet '{self.grid.sheet}'" if self.grid.sheet else ""
        row = f"{self.grid.row_word} {line}" if line else ""
        place = sheet, row, f"column '{self.heading(role)}'" if role else ""
        if (fault := Fault(self.name, ", ".join(filter(None, place)), cause, remedy)) not in self.faults:
            self.faults.append(fault)
        if len(self.faults) >= MAX_TABLE_FAULTS:
            raise InputError([*self.faults, Fault(self.name, "", "Reading stopped here", "Mend these faults first")])

    def refuse_rivals(self, *roles: str | None) -> None:
        for role in (role for role in self.rivals if role in roles):
            cause = f"Both '{self.heading(role)}' and '{self.rivals[role]}' give the {role}"
            self.fault(self.header_line, None, cause, "Remove or rename one of them")

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults)


def as_text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def words_of(heading: str) -> list[str]:
    """Split "Cost ($/m)" or "costPerM" into lower-case words without accents, with "per" for a slash."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKD", heading[:200]))
    plain = "".join(each for each in spaced if not unicodedata.combining(each))
    return re.findall(r'[^\W_]+(?:(?<=\d)[.,]\d[^\W_]*)?|"', plain.replace("/", " per ").casefold())


def read_table(source: File | FrameCopy, layout: TableLayout, expected_words: Iterable[str] = ()) -> Table:
    try:
        table = _find_table(source.name, grids(source, expected_words), layout)
        table.rows = list(islice(_body(table), layout.max_rows + 1))
    except InputError:
        raise
    except ValueError as error:
        raise InputError([Fault(source.name, "", *error.args)]) from None
    if len(table.rows) > layout.max_rows:
        cause = f"The table is over the limit of {layout.max_rows:,} {layout.row_noun}"
        raise InputError([Fault(source.name, "", cause, f"Keep only the {layout.row_noun} that the study needs")])
    _take_units_row(table, layout)
    shown = {role: decimal_marks(table.cell(row, role) for row in table.rows) for role in _numeric(table, layout)}
    anywhere = frozenset[str]().union(*shown.values())
    table.marks = {role: Marks(marks, anywhere, table.grid.delimiter == ";") for role, marks in shown.items()}
    return table


def _find_table(name: str, candidates: list[Grid], layout: TableLayout) -> Table:
    seen: list[tuple[int, list[str]]] = []
    tables, errors = [], []
    for grid in candidates:
        try:
            tables += _table_in(name, grid, layout, seen)
        except ValueError as error:  # under a wrong delimiter, a quote may seem to stay open
            errors.append(error)
    if not tables:
        raise errors[0] if errors else _no_header(seen, layout)
    if len(tables) > 1 and tables[0].grid.sheet:
        tables[0].notes.append(f"{name} has several such tables; the one on sheet '{tables[0].grid.sheet}' is read.")
    table = tables[0] if tables[0].grid.sheet else max(tables, key=lambda table: len(table.headings))
    _assign_columns(table, layout)
    return table


def _table_in(name: str, grid: Grid, layout: TableLayout, seen: list[tuple[int, list[str]]]) -> list[Table]:
    """Read a grid up to its header, if it has one. `seen` gathers the rows tried, with how many needs each met."""
    for line, cells in islice(grid.rows, _TITLE_ROWS):
        headings = [as_text(cell) for cell in cells]
        roles = layout.roles(headings)
        seen.append((sum(not roles.isdisjoint(choices) for choices in layout.needs), headings))
        if seen[-1][0] == len(layout.needs):
            return [Table(name, grid, line, headings)]
    return []


def _no_header(seen: list[tuple[int, list[str]]], layout: TableLayout) -> ValueError:
    remedy = f"Begin the table with a header such as {layout.example}"
    if not seen:
        return ValueError("The file is empty", remedy)
    _, headings = max(seen, key=lambda row: (row[0], len(row[1])))
    roles = layout.roles(headings)
    missing = " and no ".join(choices[0] for choices in layout.needs if roles.isdisjoint(choices))
    return ValueError(f"There is no {missing} column among {', '.join(headings)[:200]!r}", remedy)


def _assign_columns(table: Table, layout: TableLayout) -> None:
    for column, heading in enumerate(table.headings):
        if (role := layout.role_of(words_of(heading))) and table.columns.setdefault(role, column) != column:
            table.rivals[role] = heading
    table.refuse_rivals(*(role for role in table.rivals if role.split()[0] not in layout.optional))


def _numeric(table: Table, layout: TableLayout) -> list[str]:
    return [role for role in table.columns if role.split()[0] in layout.numeric]


def _take_units_row(table: Table, layout: TableLayout) -> None:
    """Move a row of units under the header, such as "mm" and "$/m", or only "$", into the headings."""
    if not table.rows:
        return
    cells = {role: as_text(table.cell(table.rows[0], role)) for role in _numeric(table, layout)}
    units = {role: cell for role, cell in cells.items() if _ends_in_unit(cell)}
    has_a_currency = any(unicodedata.category(each) == "Sc" for each in cells.get("cost", ""))
    if (units or has_a_currency) and not any(re.search(r"(?<![a-zA-Z^])\d", cell) for cell in cells.values()):
        del table.rows[0]
        for role, unit in units.items():
            if words_of(table.headings[table.columns[role]])[-len(words_of(unit)) :] != words_of(unit):
                table.headings[table.columns[role]] += f" ({unit})"


def _ends_in_unit(text: str) -> bool:
    kinds = (Kind.LENGTH, Kind.PRESSURE, Kind.FLOW, Kind.VOLUME)
    return any(find_unit(word, kind) for word in (*words_of(text)[-1:], text.strip("()[]")) for kind in kinds)


def _body(table: Table) -> Iterator[GridRow]:
    """Yield the rows padded to the header's width, less comments and repeats of the header."""
    width = len(table.headings)
    named_width = max(column for column, heading in enumerate(table.headings) if heading) + 1
    for line, cells in table.grid.rows:
        filled = [cell for cell in cells if cell != ""]
        if cells == table.headings or (len(filled) == 1 and as_text(filled[0]).startswith("#")):
            continue
        if table.grid.delimiter == "," and any(cell != "" for cell in cells[named_width:]):
            cause = "The row has more cells than the header, as when a number such as 1,200 holds a comma"
            table.fault(line, None, cause, "Write numbers without commas, and put text with a comma in quotes")
        else:
            yield line, cells[:width] + [""] * (width - len(cells))
