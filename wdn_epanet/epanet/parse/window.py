"""Where EPANET's Windows program, which has a reader of its own, takes a file otherwise than the engine does."""

import re
from collections import Counter
from collections.abc import Iterator

from wdn_epanet.epanet.parse.content import Content
from wdn_epanet.epanet.parse.layout import is_too_long
from wdn_epanet.epanet.text import tokenise
from wdn_epanet.model.wording import listed

_LONGEST_COMMENT = 256  # with its semicolon
_COPIED_AS_TEXT = ("TITLE", "CONTROLS", "RULES", "END")
_INTEGER = re.compile(r"\+?(?:(?P<decimal>[0-9]+)|(?:\$|0?[xX])(?P<hexadecimal>[0-9a-fA-F]+))")


def status_id(name: str) -> str:
    """Return the ID that the window takes `name` for in [STATUS], where it first tries it as a 32-bit integer."""
    if not (found := _INTEGER.fullmatch(name)):
        return name
    value = int(found["decimal"]) if found["decimal"] else int(found["hexadecimal"], 16)
    return str(value) if 0 < value < 2**31 else name


def note_misreadings(content: Content) -> None:
    for find in (_text_before_sections, _pressure_unit, _rule_step, _long_comments, _ids_alike, _numbered_statuses):
        for what, remedy in find(content):
            content.note(f"In {content.name}, and so in design.inp, EPANET's Windows program {what}. {remedy}.")


def _text_before_sections(content: Content) -> Iterator[tuple[str, str]]:
    if any(map(tokenise, content.text.lines[: content.text.blocks[0].header])):
        yield "refuses the text before the first section", "Move it under [TITLE]"


def _pressure_unit(content: Content) -> Iterator[tuple[str, str]]:
    if (unit := content.units.pressure) != (usual := content.plain_units.pressure):
        what = f"drops the Pressure option, and takes pressures, settings and controls to be in {usual}, not {unit}"
        yield what, f"Convert the model to {usual} to check the design there"


def _rule_step(content: Content) -> Iterator[tuple[str, str]]:
    times = content.times
    if content.rules and times.duration_s and times.rule_step_s != max(times.hydraulic_step_s // 10, 1):
        yield "drops the Rule Timestep, so that rules act at other times", "Remove it to get the same run there"


def _long_comments(content: Content) -> Iterator[tuple[str, str]]:
    """A line that is too long for the engine too is wrapped in design.inp."""
    text = content.text
    codec = "utf-8" if text.encoding.startswith("utf") else text.encoding
    read = (at for it in text.blocks if it.name not in _COPIED_AS_TEXT for at in range(it.header + 1, it.stop))
    long = [
        str(at + 1)
        for at in read
        if len(text.lines[at].partition(";")[2].rstrip().encode(codec)) >= _LONGEST_COMMENT
        and not is_too_long(text.lines[at], text.encoding)
    ]
    if long:
        what = f"reads what is past {_LONGEST_COMMENT} characters of a comment as data"
        yield what, f"Shorten the comment on line {listed(long)}"


def _ids_alike(content: Content) -> Iterator[tuple[str, str]]:
    for kind in ("nodes", "links", "patterns", "curves"):
        names = list(getattr(content, kind))
        counts = Counter(name.lower() for name in names)
        if alike := [name for name in names if counts[name.lower()] > 1]:
            yield f"confuses the {kind} {listed(alike)}, whose IDs differ only in case", "Rename them"


def _numbered_statuses(content: Content) -> Iterator[tuple[str, str]]:
    named = dict.fromkeys(row.tokens[0] for row in content.text.rows("STATUS") if len(row.tokens) == 2)
    if lost := [name for name in named if status_id(name) != name]:
        what = f"takes {listed(lost)} in [STATUS] for a number, and leaves the link as its own row has it"
        yield what, "Put a pipe's status on its row in [PIPES], and rename a pump or valve"
