"""A catalogue's pressure ratings."""

from math import inf

from wdn_epanet.model.units import Kind, Units
from wdn_epanet.study.grids import GridRow
from wdn_epanet.study.headings import PipeClass
from wdn_epanet.study.quantities import factor, find_unit
from wdn_epanet.study.tables import Table, as_text

_IN_BAR = {"mpa": 10.0, "kg": 0.980665, "kgf": 0.980665, "atm": 1.01325}  # units that only price lists use


class RatingReader:
    """A rating comes from its column, or else from the class of its price or in its name."""

    def __init__(self, table: Table, units: Units, column: str | None) -> None:
        self._table, self._units, self._column = table, units, column
        self._unit = table.heading_unit(column, _unit_in) if column else None

    def rating(self, row: GridRow, named: PipeClass) -> tuple[float, str] | None:
        """Return it in metres and in words: (inf, "") if the table has none, and None after a fault."""
        cell = as_text(self._table.cell(row, self._column or ""))
        if pn := PipeClass.named_in(cell).pn or (None if cell else named.pn):
            return self._metres(pn, "bar"), f"PN{pn:g}"
        if self._column is None:
            return inf, ""
        words = []

        def convert(number: float, label: str) -> float:
            unit = _unit_in(label.lower().split("/")[:1]) if label else self._unit
            if unit is None or number <= 0:
                cause = f"'{cell}' is no pressure rating" if label or number <= 0 else "The ratings have no unit"
                raise ValueError(cause, "Name the column rating_bar, rating_m or rating_psi, and give each pressure")
            words.append(f"PN{number:g}" if unit == "bar" else f"{number:g} {unit}")
            return self._metres(number, unit)

        rating_m = self._table.value(row, self._column, convert)
        return None if rating_m is None else (rating_m, words[0])

    def _metres(self, number: float, unit: str) -> float:
        return number * _IN_BAR.get(unit, 1) * factor("bar" if unit in _IN_BAR else unit, Kind.PRESSURE, self._units)


def _unit_in(words: list[str]) -> str | None:
    units = [unit for word in words if (unit := word if word in _IN_BAR else find_unit(word, Kind.PRESSURE))]
    return units[-1] if units else "bar" if {"pn", "pfa"} & set(words) else None
