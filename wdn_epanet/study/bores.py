"""A catalogue's bores: as they are given, or from outer diameters and walls.

bore = outer diameter - 2 * wall,        wall = outer diameter / SDR
"""

import re
from functools import partial

from wdn_epanet.model.units import Kind, Units
from wdn_epanet.study.grids import GridRow
from wdn_epanet.study.headings import PipeClass, length_unit_in
from wdn_epanet.study.numbers import is_fraction
from wdn_epanet.study.quantities import factor, find_unit
from wdn_epanet.study.tables import Table, as_text

_DOCUMENTED_BORE = re.compile(r"(?i)diameter_(?:mm|cm|m|in|ft)")  # which the manual gives for the inner diameter
_HOW_TO_NAME = "Name it inner_diameter if it is the bore, or outer_diameter if it is the outer one"


def column_for(table: Table, role: str, pipe_class: PipeClass) -> str | None:
    """Return the role's column that is for this class, or else the one that is for all."""
    own = (it for it in table.columns if it.startswith(f"{role} ") and PipeClass.named_in(it).agrees_with(pipe_class))
    return next(own, role if role in table.columns else None)


class BoreReader:
    """Reads the bores of one class. `column` holds the diameters that they come from, if any will do."""

    def __init__(self, table: Table, units: Units, pipe_class: PipeClass) -> None:
        self._table = table
        self._units = units
        self._class = pipe_class
        roles = ("bore", "diameter", "outer", "nominal", "wall", "sdr")
        bore, plain, self._outer, self._nominal, self._wall, self._sdr = (
            column_for(table, role, pipe_class) for role in roles
        )
        has_wall = bool(self._wall or self._sdr or pipe_class.sdr)
        self.column = bore or plain or self._outer
        if plain and has_wall and not (bore or self._outer):
            self._question(plain)
        elif not self.column and self._nominal:
            self._refuse(self._nominal, "A nominal diameter is no bore", f"Add the inner diameter. Or: {_HOW_TO_NAME}")
        elif not self.column:
            table.fault(table.header_line, None, f"There is no diameter for {pipe_class}", "Add its column")
        elif self.column == self._outer:
            table.refuse_rivals(self._outer, self._wall or self._sdr)
        self.unit = self._unit_of(self.column)
        self.states_unit = self.unit is not None  # in the header, or beside a number

    def _question(self, plain: str) -> None:
        if _DOCUMENTED_BORE.fullmatch(self._table.heading(plain)):
            reading = "It is read as the bore, although beside a wall or an SDR it may be the outer diameter"
            self._table.doubt(None, plain, reading, _HOW_TO_NAME)
        else:
            self._refuse(plain, "Beside a wall or an SDR, this may be the outer diameter or the bore", _HOW_TO_NAME)

    def _refuse(self, column: str, cause: str, remedy: str) -> None:
        self._table.fault(self._table.header_line, column, cause, remedy)
        self.column = None

    def _unit_of(self, column: str | None) -> str | None:
        """Only inches are written as fractions."""
        if column is None:
            return None
        has_fractions = any(is_fraction(self._table.cell(row, column)) for row in self._table.rows)
        return self._table.heading_unit(column, length_unit_in) or ("in" if has_fractions else None)

    def bore_m(self, row: GridRow, named: PipeClass) -> float | None:
        """Return None, after recording the fault, if the row has none. `named` is the class in its name."""
        assert self.column
        diameter_m = self._table.value(row, self.column, partial(self._length_m, self.unit))
        if diameter_m is None or self.column != self._outer:
            return diameter_m
        if (wall_m := self._wall_m(row, diameter_m, named)) is not None and 2 * wall_m >= diameter_m:
            self._table.fault(row[0], self._wall or self._sdr, "The walls leave no bore", "Check their unit")
            return None
        return None if wall_m is None else round(diameter_m - 2 * wall_m, 6)

    def _wall_m(self, row: GridRow, outer_m: float, named: PipeClass) -> float | None:
        table = self._table
        if self._wall and table.cell(row, self._wall) != "":
            return table.value(row, self._wall, partial(self._length_m, self._unit_of(self._wall) or self.unit))
        if self._sdr and table.cell(row, self._sdr) != "":
            sdr = PipeClass.named_in(as_text(table.cell(row, self._sdr))).sdr or table.value(row, self._sdr, _ratio)
            return None if sdr is None else outer_m / sdr
        if sdr := self._class.sdr or named.sdr:
            return outer_m / sdr
        cause = "An outer diameter is no bore, and there is no wall or SDR"
        remedy = "Give the wall thickness, the SDR or the inner diameter"
        table.fault(row[0] if self._wall or self._sdr else table.header_line, self.column, cause, remedy)
        return None

    def _length_m(self, unit: str | None, number: float, label: str) -> float:
        if number <= 0:
            raise ValueError(f"The size {number:g} is not above zero", "To let a pipe be left out, allow 'omit'")
        self.states_unit |= bool(label)
        return number * factor(cell_unit(label) or unit, Kind.DIAMETER, self._units)

    def ordered_as(self, row: GridRow) -> tuple[str, str]:
        """Return "DN" or "OD" and the figure by which the size is ordered, if the table has one."""
        for prefix, column in (("DN", self._nominal), ("OD", self._outer)):
            if column and (cell := as_text(self._table.cell(row, column))):
                figure = cell.upper().removeprefix(prefix).strip() if cell.upper().startswith(prefix) else cell
                return prefix, figure
        return "", ""


def _ratio(number: float, label: str) -> float:
    if label or number <= 2:
        raise ValueError(f"{number:g} {label}".strip() + " is no SDR", "Give the outer diameter over the wall, as 17")
    return number


def cell_unit(label: str) -> str | None:
    unit = find_unit(label, Kind.LENGTH)
    if label and unit is None:
        raise ValueError(f"'{label}' beside the number is not a unit of length", "Write a plain number")
    return unit
