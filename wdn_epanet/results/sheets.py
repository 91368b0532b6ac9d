"""Tables as CSV files in which users' text stays text."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

# A spreadsheet runs a cell that begins with one of these. The apostrophe is here so that escaping can be undone.
ACTIVE = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Return UTF-8, with a byte-order mark if Excel needs one to see that."""
    inert = table.rename(columns=_inert)
    words = inert.select_dtypes(exclude=["number", "bool"]).columns
    inert[words] = inert[words].map(_inert)
    text = inert.to_csv(index=False, lineterminator="\r\n", float_format="%.12g")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="backslashreplace")


def read_csv(path: Path, numeric: Collection[str]) -> pd.DataFrame:
    """Read what `csv_bytes` wrote. All but the `numeric` columns stay text."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig").rename(columns=_plain)
    for name in table:
        table[name] = table[name].replace("", "nan").astype(float) if name in numeric else table[name].map(_plain)
    return table


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(ACTIVE) else cell


def _plain(cell: str) -> str:
    return cell.removeprefix("'")
