"""A file's rows by section and ID, and IDs that it does not use yet."""

import re
from collections import defaultdict
from collections.abc import Mapping
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from wdn_epanet.epanet.parse.fields import SAFE_ID_BYTES, in_range
from wdn_epanet.epanet.text import InpText, Row, Section, token_spans

_ELEMENTS = ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES")
_ID_POSITION = {"CONTROLS": 1, "TAGS": 1, "REACTIONS": 1, "ENERGY": 1}
_RANGE_TOKENS = {"STATUS": 3, "QUALITY": 3, "REACTIONS": 4}
_CLAUSE_TOKENS = 6


class Clause(Enum):
    READS_NODE = auto()
    READS_LINK = auto()
    SETS_LINK = auto()


class RuleRows(NamedTuple):
    rows: list[Row]  # all of them
    premises: list[Row]
    then: list[Row]
    otherwise: list[Row]

    @property
    def links(self) -> set[str]:
        """Those that it acts on."""
        return {row.tokens[2] for row in self.then + self.otherwise}


class Index:
    """A file's rows, read once however many edits are made."""

    def __init__(self, text: InpText) -> None:
        self.text = text
        self._rows: dict[str, list[Row]] = {}
        self._by_id: dict[str, dict[str, list[Row]]] = {}
        self._ranges: dict[str, list[Row]] = {}

    def rows(self, section: str) -> list[Row]:
        if section not in self._rows:
            self._rows[section] = list(self.text.rows(section))
        return self._rows[section]

    def by_id(self, section: str) -> Mapping[str, list[Row]]:
        """Return a section's rows by the one element that they describe or act on."""
        if section not in self._by_id:
            found = self._by_id[section] = {}
            position = _ID_POSITION.get(section, 0)
            for row in self.rows(section):
                if position < len(row.tokens) and not _is_range(section, row):
                    found.setdefault(row.tokens[position], []).append(row)
        return self._by_id[section]

    def named(self, section: str, name: str) -> list[Row]:
        return self.by_id(section).get(name, [])

    def covering(self, section: str, name: str) -> list[Row]:
        """Return the rows that name an element or a range that holds it, in the file's order."""
        if section not in self._ranges:
            self._ranges[section] = [row for row in self.rows(section) if _is_range(section, row)]
        ranges = [row for row in self._ranges[section] if in_range([name], *row.tokens[-3:-1])]
        return sorted(self.named(section, name) + ranges)

    @cached_property
    def rule_clauses(self) -> Mapping[tuple[Clause, str], list[Row]]:
        """The lines of rules, by what they do with which ID."""
        found: dict[tuple[Clause, str], list[Row]] = {}
        is_action = False
        for row in self.rows("RULES"):
            word = row.tokens[0].upper()
            is_action = word.startswith(("THEN", "ELSE")) or (is_action and word.startswith("AND"))
            if len(row.tokens) >= _CLAUSE_TOKENS and word.startswith(("IF", "AND", "OR", "THEN", "ELSE")):
                reads_link = row.tokens[1].upper().startswith(("LINK", "PIPE", "PUMP", "VALVE"))
                clause = Clause.SETS_LINK if is_action else Clause.READS_LINK if reads_link else Clause.READS_NODE
                found.setdefault((clause, row.tokens[2]), []).append(row)
        return found

    @cached_property
    def rules(self) -> list[RuleRows]:
        found: list[RuleRows] = []
        part: list[Row] = []
        for row in self.rows("RULES"):
            word = row.tokens[0].upper()
            if word.startswith("RULE"):
                found.append(RuleRows([], [], [], []))
            rule = found[-1]
            starts = {"IF": rule.premises, "THEN": rule.then, "ELSE": rule.otherwise}
            part = next((rows for stem, rows in starts.items() if word.startswith(stem)), part)
            rule.rows.append(row)
            if word.startswith(("AND", "OR", *starts)):
                part.append(row)
        return found

    def clauses(self, clause: Clause, name: str) -> list[Row]:
        return self.rule_clauses.get((clause, name), [])

    @cached_property
    def taken_ids(self) -> frozenset[str]:
        """Every ID in lower case, with those that only stale rows still name."""
        sections = (*_ELEMENTS, "CURVES", "PATTERNS", "COORDINATES", "VERTICES")
        return frozenset(name.lower() for section in sections for name in self.by_id(section))

    def place_for(self, section: str) -> int | None:
        """Return the line after which EPANET will accept a section's new rows, or None if no block will do."""
        blocks = [block for block in self.text.blocks if block.name == section]
        if section == "JUNCTIONS":  # a node must come before its pipes, and an element before any use of it
            blocks = blocks[:1]
        elif section == "VALVES":
            defined = max(block.header for block in self.text.blocks if block.name == "JUNCTIONS")
            blocks = [block for block in blocks if block.header > defined]
        elif section not in ("PIPES", "CURVES", "PATTERNS", "TIMES", "OPTIONS"):
            defined = max(block.header for block in self.text.blocks if block.name in _ELEMENTS)
            blocks = [block for block in blocks if block.header > defined]
        return self._last_line(blocks[-1]) if blocks else None

    def _last_line(self, block: Section) -> int:
        backwards = range(block.stop - 1, block.header, -1)
        lines = self.text.lines
        last_row = next((at for at in backwards if token_spans(lines[at])), None)
        return last_row or next((at for at in backwards if lines[at].strip()), block.header)


class FreshIds:
    """Makes IDs that no node, link, curve or pattern has, in any case of letters."""

    def __init__(self, index: Index) -> None:
        self._index = index
        self._made: set[str] = set()
        self._clashes: dict[str, int] = defaultdict(int)

    def make(self, parent: str, suffix: str) -> str:
        stem = re.sub(r'[ \t"]', "_", parent)
        wanted = name = self._shortened(stem, f"_{suffix}")
        while name.lower() in self._made or name.lower() in self._index.taken_ids:
            self._clashes[wanted] += 1
            name = self._shortened(stem, f"_{suffix}_{self._clashes[wanted] + 1}")
        self._made.add(name.lower())
        return name

    def _shortened(self, stem: str, ending: str) -> str:
        # UTF-8 is the longest form that the ID may take, and is what WNTR writes.
        room = SAFE_ID_BYTES - len(ending)
        return stem.encode()[:room].decode(errors="ignore") + ending


def _is_range(section: str, row: Row) -> bool:
    return len(row.tokens) == _RANGE_TOKENS.get(section)
