"""Tables as a page shows them: plain headings, and figures to a sensible number of places."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wdn_epanet.model.units import FLOW_PER_CFS

# By the suffix of a column's name, longest first.
UNITS = {
    **{"m_s": "m/s", "ft_s": "ft/s", "m3": "m³", "ft3": "ft³", "kw": "kW", "kwh": "kWh", "kpa": "kPa", "percent": "%"},
    **{unit: unit for unit in ("mm", "in", "m", "ft", "psi", "bar")},
    **{unit.lower(): unit for unit in FLOW_PER_CFS},
}


@dataclass(frozen=True)
class ShownTable:
    headings: list[str]
    is_figure: list[bool]
    rows: list[tuple[str, ...]]
    left_out: int
    total: tuple[str, ...] = ()


def table(frame: pd.DataFrame, most: int = 1000, verbatim: int = 0, totals: tuple[str, ...] = ()) -> ShownTable:
    """Format the first rows, without the columns that are empty. The first `verbatim` columns stay as they are.

    A last row sums the columns in `totals`.
    """
    shown = frame.head(most)
    has_total = bool(totals) and len(frame) > 1
    left_out = len(frame) - len(shown)
    if has_total:
        shown = pd.concat([shown, frame[list(totals)].sum().to_frame().T], ignore_index=True)
    headings = []
    is_figure = []
    columns = []
    for position, (name, cells) in enumerate(shown.items()):
        as_figures = pd.api.types.is_float_dtype(cells) and position >= verbatim
        texts = _figures(str(name), cells.to_numpy()) if as_figures else [text(cell) for cell in cells]
        if any(texts):
            headings.append(str(name) if position < verbatim else heading(str(name)))
            is_figure.append(as_figures)
            columns.append(texts)
    rows = list(zip(*columns, strict=True))
    total = ("Total", *rows.pop()[1:]) if has_total else ()
    return ShownTable(headings, is_figure, rows, left_out, total)


def with_headings(shown: ShownTable, others: Mapping[str, str]) -> ShownTable:
    return replace(shown, headings=[others.get(each, each) for each in shown.headings])


def as_text(shown: ShownTable) -> str:
    """Return a table for a terminal."""
    rows = [shown.headings, *shown.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    signs = [">" if is_figure else "<" for is_figure in shown.is_figure]
    lines = ["  ".join(map("{:{}{}}".format, row, signs, widths)).rstrip() for row in rows]
    return "\n".join([*lines, f"and {shown.left_out:,} more"] if shown.left_out else lines)


def heading(column: str) -> str:
    """Turn "old_diameter_mm" into "Old diameter (mm)"."""
    words = column
    for suffix, unit in UNITS.items():
        if column.endswith(f"_{suffix}"):
            stem = column.removesuffix(f"_{suffix}")
            words = f"{stem} {unit}" if stem.endswith("_per") else f"{stem} ({unit})"
            break
    words = words.replace("_", " ")
    return words[:1].upper() + words[1:]


def text(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    return f"{cell:.12g}" if isinstance(cell, float) else str(cell)


def _figures(name: str, values: np.ndarray) -> list[str]:
    """Give a column the same places throughout, and fewer for large figures."""
    finite = values[np.isfinite(values)].round(3)
    largest = np.abs(finite).max(initial=0)
    places = 0 if largest >= 1000 else 3 if largest < 0.1 or name.startswith("index") else 2
    if name.rpartition("_")[0].endswith("diameter"):  # a size is named by its diameter, which must not be rounded
        return [f"{value:g}" if np.isfinite(value) else "" for value in values]
    if (finite == finite.round()).all():
        places = 0
    return [f"{value:z,.{places}f}" if np.isfinite(value) else "" for value in values]
