"""Finding a table in a file as people save it: its sheet, its header, its rows and the role of each column."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.units import Units
from wdn_epanet.study.grids import Grid, GridRow, grids
from wdn_epanet.study.numbers import Marks, decimal_marks, refuse_unsaved_formula
from wdn_epanet.study.sources import Cell, File, FrameCopy, UnsavedFormula
from wdn_epanet.study.stated_units import take_remarked_units, take_unit_columns, take_units_row, unit_columns
from wdn_epanet.study.tables import Remark, Table, TableLayout, as_text, is_remark
from wdn_epanet.study.words import words_of

_TITLE_ROWS = 50
_DECIMAL_MARKS = {",": ".", ";": ","}  # by the delimiter that goes with each


def read_table(
    source: File | FrameCopy, layout: TableLayout, units: Units | None, expected_words: Iterable[str] = ()
) -> Table:
    """`units` are the model's, if there is one. `expected_words` tell a text file's code page."""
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
    of_units = unit_columns(table, layout)
    _assign_columns(table, layout, of_units)
    numeric = [role for role in table.columns if role.split()[0] in layout.numeric]
    take_units_row(table, numeric)
    _settle_marks(table, layout, numeric)
    _check_formulas(table, numeric)
    taken = take_unit_columns(table, layout, of_units)
    table.remarks += _remarks_in_body(table, {*table.columns.values(), *taken})
    if units:
        take_remarked_units(table, layout, units)
    return table


def _find_table(name: str, candidates: list[Grid], layout: TableLayout) -> Table:
    seen: list[tuple[int, list[str]]] = []
    tables = []
    errors = []
    for grid in candidates:
        try:
            tables += _table_in(name, grid, layout, seen)
        except ValueError as error:  # under a wrong delimiter, a quote may seem to stay open
            errors.append(error)
    if not tables:
        raise errors[0] if errors else _no_header(seen, layout)
    if not tables[0].grid.sheet:
        tables = [max(tables, key=lambda table: len(table.headings))]
    own = [table for table in tables if not layout.other_goods(table.grid.sheet, table.headings)]
    if not own:
        first = tables[0]
        cause = f"This seems to be a list of {layout.other_goods(first.grid.sheet, first.headings)}"
        first.fault(first.header_line, None, cause, f"Name a file that has a table such as {layout.example}")
        first.raise_faults()
    if len(own) > 1:
        own[0].notes.append(f"{name} has several such tables; the one on sheet '{own[0].grid.sheet}' is read.")
    return own[0]


def _table_in(name: str, grid: Grid, layout: TableLayout, seen: list[tuple[int, list[str]]]) -> list[Table]:
    """Read a grid up to its header, if it has one. `seen` gathers the rows tried, with how many needs each met."""
    titles = [Remark(None, grid.sheet)] if grid.sheet else []
    for line, cells in islice(grid.rows, _TITLE_ROWS):
        headings = [as_text(cell) for cell in cells]
        roles = layout.roles(headings)
        seen.append((sum(not roles.isdisjoint(choices) for choices in layout.needs), headings))
        if seen[-1][0] == len(layout.needs):
            below = list(islice(grid.rows, 1))
            if not (below and _is_another_header(below[0][1], cells, layout)):
                return [Table(name, replace(grid, rows=chain(below, grid.rows)), line, headings, titles)]
            titles += _remarks_in(line, headings)
            return [Table(name, grid, below[0][0], [as_text(cell) for cell in below[0][1]], titles)]
        titles += _remarks_in(line, headings)
    return []


def _is_another_header(cells: list[Cell], above: list[Cell], layout: TableLayout) -> bool:
    """Tell whether the row above only looked like the header, as "Diameters in mm, prices per metre" does."""
    roles = layout.roles([as_text(cell) for cell in cells])
    return cells != above and not _has_figures(cells) and all(roles.intersection(choices) for choices in layout.needs)


def _has_figures(cells: list[Cell]) -> bool:
    return any(as_text(cell)[:1].isdigit() for cell in cells)


def _no_header(seen: list[tuple[int, list[str]]], layout: TableLayout) -> ValueError:
    remedy = f"Begin the table with a header such as {layout.example}"
    if not seen:
        return ValueError("The file is empty", remedy)
    _, headings = max(seen, key=lambda row: (row[0], len(row[1])))
    roles = layout.roles(headings)
    missing = " and no ".join(choices[0] for choices in layout.needs if roles.isdisjoint(choices))
    return ValueError(f"There is no {missing} column among {', '.join(headings)[:200]!r}", remedy)


def _body(table: Table) -> Iterator[GridRow]:
    """Yield the rows padded to the header's width, less comments and repeats of the header."""
    width = len(table.headings)
    named_width = max(column for column, heading in enumerate(table.headings) if heading) + 1
    for line, cells in table.grid.rows:
        filled = [as_text(cell) for cell in cells if cell != ""]
        if cells == table.headings:
            continue
        is_prose = filled[0].startswith("# ") and not _has_figures(cells)  # which its commas may have split
        if is_prose or (len(filled) == 1 and filled[0].startswith("#")):
            table.remarks += _remarks_in(line, filled)
        elif table.grid.delimiter == "," and any(cell != "" for cell in cells[named_width:]):
            cause = "The row has more cells than the header, as when a number such as 1,200 holds a comma"
            table.fault(line, None, cause, "Write numbers without commas, and put text with a comma in quotes")
        else:
            table.remarks += (Remark(line, cell) for cell in cells[width:] if isinstance(cell, str) and cell)
            yield line, cells[:width] + [""] * (width - len(cells))


def _assign_columns(table: Table, layout: TableLayout, of_units: Collection[int]) -> None:
    candidates: dict[str, list[int]] = defaultdict(list)
    for column, heading in enumerate(table.headings):
        if column not in of_units and (role := layout.role_of(words_of(heading))):
            candidates[role].append(column)
    for role, columns in candidates.items():
        ranks = [layout.rank(words_of(table.headings[column])) for column in columns]
        best = [column for column, rank in zip(columns, ranks, strict=True) if rank == min(ranks)]
        table.columns[role] = best[0]
        if len(best) > 1 and (
            role.split()[0] in layout.numeric or min(ranks) == 0
        ):  # any of several codes will do for a name
            table.rivals[role] = table.headings[best[1]]
    table.refuse_rivals(*(role for role in table.rivals if role.split()[0] not in layout.optional))
    for choices in layout.needs:
        if not any(role.split()[0] in choices for role in table.columns):
            table.fault(table.header_line, None, f"No column has figures for the {choices[0]}", "Add one")
            table.raise_faults()


def _settle_marks(table: Table, layout: TableLayout, numeric: list[str]) -> None:
    shown = {role: decimal_marks(table.cell(row, role) for row in table.rows) for role in numeric}
    anywhere = frozenset[str]().union(*shown.values())
    delimiter = table.grid.delimiter
    for role, marks in shown.items():
        is_whole_price = layout.has_whole_prices and role == "cost"
        table.marks[role] = Marks(marks, anywhere, delimiter == ";", _DECIMAL_MARKS.get(delimiter, ""), is_whole_price)


def _check_formulas(table: Table, numeric: list[str]) -> None:
    """A formula with no saved value is refused in a name, and is left out of a column that is only passed on."""
    names = [role for role in table.columns if role not in numeric]
    unread = [column for column in range(len(table.headings)) if column not in table.columns.values()]
    for line, cells in table.rows:
        for role in names:
            try:
                refuse_unsaved_formula(cells[table.columns[role]])
            except ValueError as error:
                table.fault(line, role, *error.args)
        for column in unread:
            if isinstance(cells[column], UnsavedFormula):
                cells[column] = ""
                note = f"{table.name}: formulas under '{table.headings[column]}' have no saved value, and are left out."
                if note not in table.notes:
                    table.notes.append(note)


def _remarks_in(line: int, texts: list[str]) -> list[Remark]:
    return [Remark(line, text) for text in texts if text]


def _remarks_in_body(table: Table, read: Collection[int]) -> list[Remark]:
    remarks = []
    for line, cells in filter(is_remark, table.rows):
        remarks += _remarks_in(line, [as_text(cell) for cell in cells])
    for column, heading in enumerate(table.headings):
        if column not in read:
            first_lines = {text: line for line, text in reversed(list(table.texts(column)))}
            remarks += (Remark(line, text, heading) for text, line in reversed(first_lines.items()))
            if heading and not first_lines:
                remarks.append(Remark(table.header_line, heading))
    return remarks
