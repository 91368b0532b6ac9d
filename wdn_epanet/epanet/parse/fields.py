"""One line's tokens read as numbers, times, keywords and IDs, the way EPANET reads them."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache

from wdn_epanet.epanet.parse.content import ENGINES, IN_FULL, Columns, Content, Link, Node
from wdn_epanet.epanet.text import Row, guarded, quoted, with_tokens
from wdn_epanet.model.errors import suggest

MAX_TOKENS = 40
MAX_ID_BYTES = 31
SAFE_ID_BYTES = 30  # EPANET leaves the ID of a curve or a pattern unterminated if it is longer
MAX_FAULTS = 200
_LARGEST_NUMBER = 1e20
_LONGEST_TIME_H = 250_000  # twice this many seconds still fit EPANET's 32-bit clock
_SUGGESTION_BUDGET = 100_000  # IDs compared, over all of a file's faults

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?\xa0*", re.ASCII)
_IN_AN_HOUR = {"SEC": 3600, "MIN": 60, "HOU": 1, "DAY": 1 / 24}
# EPANET 2.0 needs fewer letters of these keywords than its successors do.
_OLD_STEMS = {word: word[:4] for word in ("DEMAND", "PRESSURE", "POWER", "FILLTIME", "DRAINTIME", "SYSTEM", "SETTING")}


class BadLine(Exception):
    """A line cannot be read. The arguments are the cause and the remedy."""


class Fields:
    """A line of data, and the means to report or correct it."""

    __slots__ = ("at", "content", "tokens")

    def __init__(self, content: Content, row: Row) -> None:
        self.content = content
        self.at = row.at
        self.tokens = row.tokens[:MAX_TOKENS]

    def __len__(self) -> int:
        return len(self.tokens)

    def __getitem__(self, position: int) -> str:
        return self.tokens[position]

    def need(self, count: int, form: str) -> None:
        if len(self) < count:
            raise BadLine("the line has too few columns", f"Write it as: {form}")

    def number(self, position: int, what: str, default: float | None = None) -> float:
        if position >= len(self) and default is not None:
            return default
        token = self[position]
        value = to_number(token)
        if value is None:
            has_comma = to_number(token.replace(",", "")) is not None
            remedy = "Use a decimal point and no thousands separator" if has_comma else "Write a number such as 12.5"
            raise BadLine(f"the {what} {shown(token)} is not a number", remedy)
        if abs(value) > _LARGEST_NUMBER:
            raise BadLine(f"the {what} {shown(token)} is too large", "Correct it")
        return value

    def positive(self, position: int, what: str, default: float | None = None) -> float:
        if (value := self.number(position, what, default)) < 1 / _LARGEST_NUMBER:
            raise BadLine(f"the {what} is {value:g}", "Make it greater than zero")
        return value

    def not_negative(self, position: int, what: str, default: float | None = None) -> float:
        if (value := self.number(position, what, default)) < 0:
            raise BadLine(f"the {what} is negative ({value:g})", "Make it zero or more")
        return value

    def flow(self, position: int, what: str) -> float:
        """Return a flow in the cleaned copy's unit."""
        return self.scaled(position, self.number(position, what, 0.0), self.content.flow_scale)

    def scaled(self, position: int, value: float, scale: float) -> float:
        """Return a token's value in the cleaned copy's unit, which EPANET 2.2 needs too."""
        if scale != 1 and position < len(self):
            self.correct({position: repr(value * scale)}, ["2.2"])
        return value * scale

    def hours(self, position: int) -> float:
        """Read a time, with the unit or AM or PM that may follow it."""
        unit = self[position + 1] if position + 1 < len(self) else ""
        hours = _to_hours(self[position], unit.upper()[:3])
        if hours is None or not 0 <= hours <= _LONGEST_TIME_H:
            written = f"{self[position]} {unit}".strip()
            raise BadLine(f"{shown(written)} is not a time", "Write it as 1.5, 1:30, 90 MIN, 2 DAYS or 1:30 PM")
        return hours

    def match(self, position: int, keywords: str) -> str | None:
        """Return which of the keywords a token is. Their capitals are the letters that EPANET insists on."""
        token = self[position].upper() if position < len(self) else ""
        for stem, word in _stems(keywords):
            if token.startswith(stem):
                return word
            if word in _OLD_STEMS and token.startswith(_OLD_STEMS[word]):
                self.correct({position % len(self): word})
                self.content.mend_tokens(self.at, {position % len(self): word}, IN_FULL)
                return word
        return None

    def keyword(self, position: int, keywords: str, what: str) -> str:
        if word := self.match(position, keywords):
            return word
        words = keywords.upper().split()
        token = self[position] if position < len(self) else ""
        raise BadLine(f"{shown(token)} is not {what}", suggest(token[:40], words, f"Use one of {', '.join(words)}"))

    def new_id(self, what: str, taken: Mapping[str, Node | Link]) -> str:
        name = self[0]
        if name in taken:
            raise BadLine(f"{what} {shown(name)} is also on line {taken[name].at + 1}", "Give each its own ID")
        return name

    def check_id(self) -> None:
        name = self[0]
        size = id_bytes(self.content, name)
        if not 0 < size <= MAX_ID_BYTES:
            raise BadLine(f"the ID {shown(name)} has {size} bytes", f"Use 1 to {MAX_ID_BYTES} bytes")
        if name.startswith("[") or min(name) < " ":
            raise BadLine(f"the ID {shown(name)} has a character that EPANET cannot read", "Rename it")

    def known(self, position: int, what: str, names: Collection[str]) -> str:
        name = self[position]
        if name not in names:
            affordable = len(names) * (len(self.content.faults) + 1) < _SUGGESTION_BUDGET
            remedy = suggest(name[:40], names if affordable else (), f"Define the {what} or correct the ID")
            raise BadLine(f"there is no {what} {shown(name)}", remedy)
        if what in ("curve", "pattern"):
            self.record_if_long(position)
        return name

    def record_if_long(self, position: int) -> None:
        """Record where a curve or a pattern is named by an ID that must be shortened."""
        if id_bytes(self.content, self[position]) > SAFE_ID_BYTES:
            self.content.long_ids.append((self.at, position, self[position]))

    def node(self, position: int) -> Node:
        node = self.content.nodes[self.known(position, "node", self.content.nodes)]
        self.content.is_out_of_order |= node.at > self.at
        return node

    def link(self, position: int) -> Link:
        link = self.content.links[self.known(position, "link", self.content.links)]
        self.content.is_out_of_order |= link.at > self.at
        return link

    def pattern(self, position: int) -> Columns:
        """Return the column of a pattern, which may be absent."""
        if position >= len(self) or not self[position]:
            return []
        return [self.known(position, "pattern", self.content.patterns)]

    def correct(self, changes: Mapping[int, str], engines: Iterable[str] = ENGINES) -> None:
        correct_tokens(self.content, self.at, changes, engines)

    def rewrite(self, rows: Iterable[Columns], engines: Iterable[str] = ENGINES) -> None:
        """Give the engines other rows in place of this one."""
        newline = self.content.text.newline
        lines = "".join(guarded(" ".join(quoted(str(column)) for column in row) + newline) for row in rows)
        for engine in engines:
            self.content.corrections[engine][self.at] = lines

    def drop(self, engines: Iterable[str] = ENGINES) -> None:
        self.rewrite([[]], engines)

    def refused_by(self, engine: str, what: str) -> None:
        self.content.refusals[engine].setdefault(self.at, what)


def each_row(content: Content, cleaners: Mapping[str, Callable[[Fields], None]]) -> None:
    """Clean some sections' rows in the file's order, and record the lines that are at fault."""
    for block in content.text.blocks:
        if block.name not in cleaners:
            continue
        for row in content.text.rows_of(block):
            if len(content.faults) > MAX_FAULTS:
                return
            try:
                cleaners[block.name](Fields(content, row))
            except BadLine as bad:
                cause, remedy = bad.args
                content.fault(row.at, f"in [{block.name}], {cause}", remedy)


def correct_tokens(content: Content, at: int, changes: Mapping[int, str], engines: Iterable[str]) -> None:
    for engine in engines:
        corrections = content.corrections[engine]
        corrections[at] = with_tokens(corrections.get(at, content.text.lines[at]), changes)


def id_bytes(content: Content, name: str) -> int:
    """Return an ID's length as EPANET will get it."""
    encoding = content.text.encoding
    return len(name.encode("utf-8" if encoding.startswith(("utf-16", "utf-32")) else encoding, "replace"))


def in_range(names: Iterable[str], first: str, last: str) -> list[str]:
    """Return the IDs between two others: by their leading digits if both have some, else in alphabetical order."""
    low, high = _leading_integer(first), _leading_integer(last)
    if low > 0 and high > 0:
        return [name for name in names if low <= _leading_integer(name) <= high]
    return [name for name in names if first <= name <= last]


def to_number(token: str) -> float | None:
    return float(token) if _NUMBER.fullmatch(token) else None


def shown(token: str) -> str:
    """Quote a user's token for a message, short and without control characters."""
    return repr(token if len(token) <= 50 else token[:50] + "...")


@cache
def _stems(keywords: str) -> list[tuple[str, str]]:
    return [(re.sub("[a-z][a-z-]*$", "", word), word.upper()) for word in keywords.split()]


def _leading_integer(name: str) -> int:
    found = re.match(r"[+-]?[0-9]{1,18}", name)
    return int(found[0]) if found else 0


def hours_of(tokens: list[str]) -> float:
    """Return a time that is known to be sound, from its token and any unit after it."""
    return _to_hours(tokens[0], "".join(tokens[1:2]).upper()[:3]) or 0.0


def _to_hours(token: str, unit: str) -> float | None:
    parts = [to_number(part) for part in token.split(":") if part]
    if not 1 <= len(parts) <= 3 or None in parts:
        return None
    hours = sum((part or 0.0) / 60**place for place, part in enumerate(parts))
    if len(parts) == 1 and unit in _IN_AN_HOUR:
        return hours / _IN_AN_HOUR[unit]
    if unit[:2] in ("AM", "PM") and 0 <= hours < 13:
        return hours % 12 + (12 if unit[0] == "P" else 0)
    return None if unit else hours
