"""Edits to an .inp file that leave every other byte as it was."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from wdn_epanet.epanet.text import InpText, Row, guarded, quoted, token_spans, tokenise, with_tokens
from wdn_epanet.epanet.write.index import Index

_FACTORS_A_LINE = 6


def number(value: float) -> str:
    """Write a number with digits enough for any limit, and few enough to hide the conversion of units."""
    return f"{value + 0.0:.11g}"


class Editor:
    """Collects changes to rows and new rows. New lines are given without their line end."""

    def __init__(self, index: Index) -> None:
        self.index = index
        self._text = index.text
        self._changed: dict[int, str] = {}
        self._after: dict[int, list[str]] = defaultdict(list)
        self._added: dict[str, list[str]] = defaultdict(list)

    def change(self, row: Row, tokens: Mapping[int, str], *, keep: int | None = None) -> None:
        """Replace or add tokens by position, after dropping all but the first `keep`."""
        line = self._line(row)
        if keep is not None:
            line = _head(line, keep) + line[token_spans(line)[-1][1] :]
        self._changed[row.at] = with_tokens(line, tokens)

    def disable(self, rows: Iterable[Row]) -> None:
        """Turn rows into comments."""
        for row in rows:
            if not self.is_disabled(row):
                self._changed[row.at] = ";" + self._line(row)

    def is_disabled(self, row: Row) -> bool:
        return self._line(row).startswith(";")

    def tokens(self, row: Row) -> list[str]:
        """Return a row's tokens as it now stands."""
        return tokenise(self._line(row))

    def repeat(self, row: Row, tokens: Mapping[int, str], *, keep: int | None = None) -> None:
        """Add a copy of a row, as it now stands, below it: changed likewise, and without its comment."""
        self._after[row.at].append(with_tokens(_head(self._line(row), keep), tokens))

    def add(self, section: str, *tokens: str, comment: str = "") -> None:
        """Add a row, a comment or both at the end of a section."""
        data = "".join(f" {quoted(token)}" for token in tokens)
        remark = f"{' ' if data else ''};{comment}" if comment else ""
        self._added[section].append(guarded(data + remark))

    def add_pattern(self, name: str, factors: Iterable[float], comment: str = "") -> None:
        tokens = [number(factor) for factor in factors]
        if comment:
            self.add("PATTERNS", comment=comment)
        for first in range(0, len(tokens), _FACTORS_A_LINE):
            self.add("PATTERNS", name, *tokens[first : first + _FACTORS_A_LINE])

    def result(self) -> InpText:
        if not (self._changed or self._after or self._added):
            return self._text
        lines = list(self._text.lines)
        for at, line in self._changed.items():
            lines[at] = line
        # A new section comes last, or it would take in the rows that are added to the section above it.
        sections = sorted(self._added, key=lambda section: self.index.place_for(section) is None)
        for at, new in (*self._after.items(), *map(self._placed, sections)):
            lines[at] = self._followed_by(lines[at], new)
        return self._text.with_lines(lines)

    def _placed(self, section: str) -> tuple[int, list[str]]:
        if (at := self.index.place_for(section)) is not None:
            return at, self._added[section]
        if section == "VALVES" and (at := self.index.place_for("PIPES")) is not None:  # before all that names them
            return at, ["", f"[{section}]", *self._added[section]]
        before = "PIPES" if section == "JUNCTIONS" else "END"
        stop = next((block.header for block in self._text.blocks if block.name == before), len(self._text.lines))
        return stop - 1, [f"[{section}]", *self._added[section], ""]

    def _followed_by(self, line: str, new: list[str]) -> str:
        newline = self._text.newline
        return (line if line.endswith(("\n", "\r")) else line + newline) + "".join(row + newline for row in new)

    def _line(self, row: Row) -> str:
        return self._changed.get(row.at, self._text.lines[row.at])


def _head(line: str, count: int | None) -> str:
    """Return a line up to the end of its first `count` tokens, or of them all."""
    return line[: token_spans(line)[:count][-1][1]]
