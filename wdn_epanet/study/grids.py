"""The cells of a delimited text file, a workbook or a DataFrame, before any meaning is given to them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from wdn_epanet.study.decoding import decode
from wdn_epanet.study.sources import MEGABYTE, Cell, File, FrameCopy, to_cell

MAX_TABLE_BYTES = 50 * MEGABYTE
MAX_UNPACKED_BYTES = 200 * MEGABYTE
MAX_COLUMNS = 256
_SHEET_ROWS = 2**20
_END = "\0"  # which `decode` lets no text hold
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))

GridRow = tuple[int, list[Cell]]  # with its line, from 1


@dataclass(frozen=True)
class Grid:
    """One way to see a source as rows. The rows are read lazily; a ValueError carries a cause and a remedy."""

    rows: Iterator[GridRow]
    row_word: str = "row"
    delimiter: str = ""
    sheet: str = ""
    guessed_encoding: str | None = None


def grids(source: File | FrameCopy, expected_words: Iterable[str]) -> list[Grid]:
    """Return a grid for each sheet of a workbook, or for each delimiter that a text file may have."""
    if isinstance(source, FrameCopy):
        return [Grid(_tidy(enumerate(source.rows)))]
    content = source.read(MAX_TABLE_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return _sheets(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old .xls workbook, or one with a password", "Save it as .xlsx or .csv")
    text, guessed = decode(content, expected_words)
    delimiters = [delimiter for delimiter in ",;\t|" if delimiter in text] or [","]
    return [Grid(_tidy(_text_rows(text, each)), "line", each, guessed_encoding=guessed) for each in delimiters]


def _tidy(rows: Iterable[tuple[int, Iterable[Cell]]]) -> Iterator[GridRow]:
    """Trim the cells, and pass over empty rows."""
    for line, row in rows:
        cells = [_trimmed(cell) if isinstance(cell, str) else cell for cell in islice(row, MAX_COLUMNS)]
        if any(cell != "" for cell in cells):
            yield line, cells


def _trimmed(cell: str) -> str:
    cell = cell.translate(_INVISIBLE).strip()
    as_text = re.fullmatch(r'="(.*)"', cell)  # how a spreadsheet is told to keep 007
    return as_text[1] if as_text else cell


def _text_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # A quote that is never closed swallows the rows after it without any error, and with them this last line.
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    line = 1
    with suppress(csv.Error):
        for row in reader:
            if row == [_END]:
                return
            if row and row[-1].endswith(_END):
                break
            yield line, row
            line = reader.line_num + 1
    raise ValueError(f"A cell on line {line} never ends", "Close its quote")


def _sheets(content: bytes) -> list[Grid]:
    import openpyxl  # slow to import, and most tables are text

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings(action="ignore"):
            fits = sum(entry.file_size for entry in archive.infolist()) <= MAX_UNPACKED_BYTES
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True) if fits else None
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise _damaged(error) from None
    if book is None:
        cause = f"The workbook unpacks to over the limit of {MAX_UNPACKED_BYTES // MEGABYTE} MB"
        raise ValueError(cause, "Save the table alone")
    visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
    return [Grid(_tidy(_sheet_rows(sheet)), sheet=sheet.title) for sheet in visible]


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, list[Cell]]]:
    try:
        sheet.reset_dimensions()  # some programs record a wrong size
        for line, row in enumerate(islice(sheet.iter_rows(), _SHEET_ROWS), 1):
            yield line, [_sheet_cell(cell) for cell in row[:MAX_COLUMNS]]
    except Exception as error:
        raise _damaged(error) from None


def _sheet_cell(cell: Any) -> Cell:
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # 7 shown as 007
    return to_cell(cell.value)


def _damaged(error: Exception) -> ValueError:
    return ValueError(f"This is not a readable .xlsx workbook ({error})", "Save it again as .xlsx or .csv")
