"""An .inp file's bytes as sections, lines and tokens, cut as EPANET cuts them, with nothing lost."""

import locale
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_ENCODINGS = ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_MARKS = tuple(("\ufeff".encode(encoding), encoding) for encoding in _ENCODINGS)
# Only ASCII blanks part tokens: a no-break space may be half of a letter in the file's true code page.
_TOKEN = re.compile(r'"[^"\r\n]*"?|[^ \t\r\n]+')
SECTIONS = tuple(
    """TITLE JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES TAGS DEMANDS STATUS PATTERNS CURVES CONTROLS RULES ENERGY
    EMITTERS LEAKAGE ROUGHNESS QUALITY SOURCES REACTIONS MIXING TIMES REPORT OPTIONS COORDINATES VERTICES LABELS
    BACKDROP END""".split()  # noqa: SIM905
)
# EPANET 2.0 reads only four letters of a header.
_SECTION_BY_STEM = {name[:4]: name for name in SECTIONS if name != "LEAKAGE"}
_LONGEST_DATA = 4096  # far past EPANET's limit; keeps a damaged file's one huge line cheap
_HEADER = re.compile(r"[ \t\r]*\[([^ \t\r\n;\]]*)")


class Row(NamedTuple):
    """A line that holds data. `at` is its index in `InpText.lines`; tokens have lost their quotes."""

    at: int
    tokens: list[str]


class Section(NamedTuple):
    """One appearance of a section: its full name in capitals, its header's index and the index after its last line."""

    name: str
    header: int
    stop: int


@dataclass(frozen=True)
class InpText:
    """An .inp file. `bom + "".join(lines).encode(encoding)` is `data` again."""

    data: bytes

    def __repr__(self) -> str:
        return f"InpText({len(self.data)} bytes)"

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return InpText, (self.data,)

    @property
    def bom(self) -> bytes:
        return next((mark for mark, _ in _MARKS if self.data.startswith(mark)), b"")

    @cached_property
    def encoding(self) -> str:
        """The marked encoding, else UTF-8, else this computer's code page, else a Western one."""
        body = self.data[len(self.bom) :]
        marked = [name for mark, name in _MARKS if mark == self.bom]
        guesses = [*marked, *_unmarked_utf16(body), "utf-8", locale.getencoding(), "cp1252"]
        return next((name for name in guesses if _survives(body, name)), "latin-1")

    @cached_property
    def lines(self) -> tuple[str, ...]:
        """Every line, with its line end."""
        text = self.data[len(self.bom) :].decode(self.encoding)
        end = "\n" if "\n" in text or "\r" not in text else "\r"
        *ended, last = text.split(end)
        return (*(line + end for line in ended), *([last] if last else []))

    @cached_property
    def newline(self) -> str:
        """The first line's end, for new lines."""
        first = self.lines[0] if self.lines else ""
        return next((end for end in ("\r\n", "\r") if first.endswith(end)), "\n")

    @cached_property
    def blocks(self) -> tuple[Section, ...]:
        """The sections in the file's order. EPANET reads nothing after [END], which is then the last."""
        headers = []
        for at, line in enumerate(self.lines):
            if "[" in line and (found := _HEADER.match(line)):
                name = found[1].upper()
                headers.append((_SECTION_BY_STEM.get(name[:4], name), at))
                if headers[-1][0] == "END":
                    break
        stops = [at for _, at in headers[1:]] + [len(self.lines)]
        return tuple(Section(name, at, stop) for (name, at), stop in zip(headers, stops, strict=False))

    def rows(self, section: str) -> Iterator[Row]:
        """Yield the data of every block of a section, such as "PIPES"."""
        for block in self.blocks:
            if block.name == section:
                yield from self.rows_of(block)

    def rows_of(self, block: Section) -> Iterator[Row]:
        for at in range(block.header + 1, block.stop):
            if tokens := tokenise(self.lines[at]):
                yield Row(at, tokens)

    def with_lines(self, lines: Iterable[str]) -> "InpText":
        """Return a file of other lines (each with its end) in this one's encoding."""
        return InpText(self.bom + "".join(lines).encode(self.encoding))

    def edited(self, replacements: Mapping[int, str]) -> "InpText":
        """Return the file with some lines replaced, each by any number of whole lines."""
        return self.with_lines(replacements.get(at, line) for at, line in enumerate(self.lines))


def tokenise(line: str) -> list[str]:
    """Return a line's tokens. A semicolon begins a comment even between quotes."""
    data = _data(line)
    tokens = _TOKEN.findall(data)
    return [_unquoted(token) for token in tokens] if '"' in data else tokens


def token_spans(line: str) -> list[tuple[int, int]]:
    """Return where each token begins and ends in its line, quotes included."""
    return [found.span() for found in _TOKEN.finditer(_data(line))]


def with_tokens(line: str, changes: Mapping[int, str]) -> str:
    """Return the line with tokens replaced by position, or added in order after its last. All else stays."""
    spans = token_spans(line)
    last = spans[-1][1] if spans else 0
    added = "".join(f" {quoted(changes[position])}" for position in sorted(changes) if position >= len(spans))
    line = line[:last] + added + line[last:]
    for position in sorted((position for position in changes if position < len(spans)), reverse=True):
        begin, end = spans[position]
        line = line[:begin] + quoted(changes[position]) + line[end:]
    return guarded(line)


def guarded(line: str) -> str:
    """Pad a line that has quotes, so that EPANET reads it as it is written.

    EPANET miscounts what is left of a line after a quoted token. It then runs on into the comment, or into what a
    longer line left in its buffer, or stops short. Blanks on both sides of a semicolon make either harmless.
    """
    body = line.rstrip("\r\n")
    data, _, comment = body.partition(";")
    if '"' not in data:
        return line
    lengths = [len(token.encode()) for token in _TOKEN.findall(data) if token.startswith('"')]
    before, after = " " * (len(lengths) + 1), " " * sum(lengths)
    if data.endswith(before) and comment.startswith(after):
        return line
    return f"{data.rstrip(' ')}{before};{after}{comment.lstrip(' ')}{line[len(body) :]}"


def quoted(token: str) -> str:
    """Return a token as it must be written to be read as one."""
    return f'"{token}"' if not token or " " in token or "\t" in token else token


def _data(line: str) -> str:
    """EPANET's text ends at a zero byte."""
    return line[:_LONGEST_DATA].partition(";")[0].partition("\0")[0]


def _unquoted(token: str) -> str:
    return token[1:].removesuffix('"') if token.startswith('"') else token


def _unmarked_utf16(body: bytes) -> list[str]:
    """Recognise UTF-16 by the zero byte beside nearly every character."""
    sample = body[:2000]
    halves = (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2]))
    return [name for name, half in halves if 2 * half.count(0) > len(half)]


def _survives(body: bytes, encoding: str) -> bool:
    try:
        return body.decode(encoding).encode(encoding) == body
    except (UnicodeError, LookupError):
        return False
