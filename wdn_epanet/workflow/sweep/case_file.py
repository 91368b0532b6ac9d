"""A table of cases as a spreadsheet saves it: a column for each study key, and a row for each case."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.units import Kind
from wdn_epanet.study.decoding import comparable, decode, foreign_words
from wdn_epanet.study.editing import plain
from wdn_epanet.study.grids import Grid, GridRow, grids
from wdn_epanet.study.numbers import Marks, decimal_marks, read_number, refuse_formula_error
from wdn_epanet.study.quantities import find_unit
from wdn_epanet.study.schema import Study
from wdn_epanet.study.sources import Cell, File, FormattedNumber
from wdn_epanet.study.tables import as_text
from wdn_epanet.workflow.sweep.cases import MOST_CASES, parse_value
from wdn_epanet.workflow.sweep.headings import is_key, is_remark

MOST_TITLE_ROWS = 20

log = logging.getLogger(__name__)


def read_cases(path: Path, study: Study) -> pd.DataFrame:
    try:
        grid, ((_, header), *rows) = _table(File(path), _known_words(study))
    except InputError:
        raise
    except ValueError as error:
        raise InputError([Fault(path.name, "", *error.args)]) from None
    keys = {column: as_text(cell) for column, cell in enumerate(header) if cell != ""}
    remarks = {column for column, heading in keys.items() if is_remark(heading)}
    shown = decimal_marks(cell for _, cells in rows for column, cell in enumerate(cells) if column not in remarks)
    marks = Marks(frozenset(), shown | {","} if grid.delimiter == ";" else shown, grid.delimiter == ";")
    cases = []
    faults = []
    for line, cells in rows:
        try:
            if any(cell != "" and column not in keys for column, cell in enumerate(cells)):
                raise ValueError("A cell has no key above it", "Put a value that holds a comma in quotes")
            padded = [*cells, *[""] * len(header)]
            cases.append([as_text(padded[at]) if at in remarks else _value(padded[at], marks) for at in keys])
        except ValueError as error:
            faults.append(Fault(path.name, f"{grid.row_word} {line}", *error.args))
    if faults:
        raise InputError(faults)
    if grid.guessed_encoding:
        page = grid.guessed_encoding
        log.warning("%s is read in the code page %s. If its words look wrong, save it as UTF-8.", path.name, page)
    return pd.DataFrame(cases, columns=list(keys.values()), dtype=object)


def _known_words(study: Study) -> Iterator[str]:
    """Yield what a case may name, which shows the table's code page: files nearby, and words in the study's own."""
    inputs = study.input_paths()
    for folder in {Path(), *(path.parent for path in inputs)}:
        yield from foreign_words(comparable(" ".join(path.name for path in folder.glob("*"))))
    yield from foreign_words(str(plain(study)))
    for path in inputs:
        with suppress(ValueError):  # a workbook, or a fault that the study itself reports
            text, guessed = decode(File(path).read())
            yield from () if guessed else foreign_words(text)


def _table(file: File, known_words: Iterable[str]) -> tuple[Grid, list[GridRow]]:
    """Return the rows from the header on, under the delimiter or in the sheet that shows the most study keys."""
    readings = [(grid, list(islice(grid.rows, MOST_TITLE_ROWS + MOST_CASES + 2))) for grid in grids(file, known_words)]
    tops = ((grid, rows[at:]) for grid, rows in readings for at in range(min(len(rows), MOST_TITLE_ROWS)))
    headers = [(sum(is_key(as_text(cell)) for cell in rows[0][1]), grid, rows) for grid, rows in tops]
    _, grid, rows = max(headers, key=lambda header: header[0], default=(0, None, []))
    if grid is None or len(rows) < 2:
        raise ValueError("The file lists no case", "Give a header of keys such as limits.min_pressure, then the cases")
    return grid, rows


def _value(cell: Cell, marks: Marks) -> Any:
    if isinstance(cell, FormattedNumber) and cell.label != "%" and any(find_unit(cell.label, kind) for kind in Kind):
        return f"{cell * cell.factor:.15g} {cell.label}"
    if isinstance(cell, float):
        return float(cell)
    refuse_formula_error(cell)
    if re.fullmatch(r"[-+]?[\d.]*,[\d.,]+", cell):
        return read_number(cell, marks).number
    return parse_value(cell) if cell else None
