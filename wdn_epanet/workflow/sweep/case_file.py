"""A table of cases as a spreadsheet saves it: a column for each study key, and a row for each case."""

import re
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.study.grids import Grid, GridRow, grids
from wdn_epanet.study.numbers import Marks, decimal_marks, read_number
from wdn_epanet.study.schema import Study
from wdn_epanet.study.sources import Cell, File
from wdn_epanet.study.tables import as_text
from wdn_epanet.workflow.sweep.cases import MOST_CASES, parse_value

MOST_TITLE_ROWS = 20


def read_cases(path: Path) -> pd.DataFrame:
    try:
        grid, ((_, header), *rows) = _table(File(path))
    except InputError:
        raise
    except ValueError as error:
        raise InputError([Fault(path.name, "", *error.args)]) from None
    keys = {column: as_text(cell) for column, cell in enumerate(header) if cell != ""}
    shown = decimal_marks(cell for _, cells in rows for cell in cells)
    marks = Marks(frozenset(), shown | {","} if grid.delimiter == ";" else shown, grid.delimiter == ";")
    cases, faults = [], []
    for line, cells in rows:
        try:
            if any(cell != "" and column not in keys for column, cell in enumerate(cells)):
                raise ValueError("A cell has no key above it", "Put a value that holds a comma in quotes")
            cases.append([_value(cells[column], marks) if column < len(cells) else None for column in keys])
        except ValueError as error:
            faults.append(Fault(path.name, f"{grid.row_word} {line}", *error.args))
    if faults:
        raise InputError(faults)
    return pd.DataFrame(cases, columns=list(keys.values()), dtype=object)


def _table(file: File) -> tuple[Grid, list[GridRow]]:
    """Return the rows from the header on, under the delimiter or in the sheet that shows the most study keys."""
    readings = [(grid, list(islice(grid.rows, MOST_TITLE_ROWS + MOST_CASES + 2))) for grid in grids(file, ())]
    tops = ((grid, rows[at:]) for grid, rows in readings for at in range(min(len(rows), MOST_TITLE_ROWS)))
    headers = [(sum(map(_is_key, rows[0][1])), grid, rows) for grid, rows in tops]
    _, grid, rows = max(headers, key=lambda header: header[0], default=(0, None, []))
    if grid is None or len(rows) < 2:
        raise ValueError("The file lists no case", "Give a header of keys such as limits.min_pressure, then the cases")
    return grid, rows


def _is_key(cell: Cell) -> bool:
    return as_text(cell).partition(".")[0] in Study.model_fields and not re.search(r"[,;\t]", as_text(cell))


def _value(cell: Cell, marks: Marks) -> Any:
    if isinstance(cell, float):
        return cell
    if re.fullmatch(r"[-+]?[\d.]*,[\d.,]+", cell):
        return read_number(cell, marks).number
    return parse_value(cell) if cell else None
