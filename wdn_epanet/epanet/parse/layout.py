"""The file as a whole: its size, its sections and its lines; and the repair of a layout that no EPANET opens."""

import codecs

from wdn_epanet.epanet.parse.content import ENGINES, IN_FULL, Content
from wdn_epanet.epanet.parse.fields import MAX_FAULTS, shown
from wdn_epanet.epanet.text import SECTIONS, InpText, guarded, tokenise
from wdn_epanet.model.errors import suggest

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000
MAX_ELEMENTS = 200_000  # of links, and of nodes
_LINE_BYTES = 1021  # EPANET reads what lies past this as a line of its own
_FREE_TEXT = ("TITLE", "LABELS", "BACKDROP", "ROUGHNESS", "END")
_NODES = ("JUNCTIONS", "RESERVOIRS", "TANKS")
_LINKS = ("PIPES", "PUMPS", "VALVES")


def check_whole(content: Content) -> None:
    """Record why a file is not worth reading line by line, if so."""
    text = content.text
    if len(text.data) > MAX_BYTES or max(text.data.count(b"\n"), text.data.count(b"\r")) > MAX_LINES:
        content.fault(None, *too_large())
    elif b"<EPANET2>" in text.data[:20]:
        content.fault(None, "this is an EPANET project (.net) file", "In EPANET, choose File > Export > Network")
    elif not any(block.name in _NODES for block in text.blocks):
        content.fault(None, "the file has no [JUNCTIONS], so it is no EPANET input file", "Give the model's .inp file")
    else:
        for what, sections in (("links", _LINKS), ("nodes", _NODES)):
            if _has_too_many(text, sections):
                content.fault(None, f"the model has more than {MAX_ELEMENTS:,} {what}", "Design it in parts")


def too_large() -> tuple[str, str]:
    return f"the file is larger than {MAX_BYTES // 10**6} MB or {MAX_LINES:,} lines", "Design the network in parts"


def clean_layout(content: Content) -> None:
    text = content.text
    first = content.text.blocks[0].header
    before = [at for at in range(first) if tokenise(text.lines[at])]
    content.corrections["2.2"] |= dict.fromkeys(before, text.newline)
    content.refusals["2.2"] |= dict.fromkeys(before, "text before the first section")
    for block in text.blocks:
        if len(content.faults) > MAX_FAULTS:
            return
        header = f"[{block.name}]"
        if block.name not in SECTIONS:
            alike = [name for name in SECTIONS if name[0] == block.name[:1]]
            remedy = suggest(block.name[:40], alike, "Correct its name, or remove the section")
            content.fault(block.header, f"EPANET has no section {shown(header)}", remedy)
        elif not text.lines[block.header].lstrip().upper().startswith(header):
            for engine in ENGINES:
                content.corrections[engine][block.header] = header + text.newline
            content.mend(block.header, header + text.newline, IN_FULL)
        if block.name == "LEAKAGE":
            content.corrections["2.2"][block.header] = text.newline
            content.refusals["2.2"][block.header] = header
        if block.name not in _FREE_TEXT:
            _check_lines(content, range(block.header + 1, block.stop))


def repaired(content: Content) -> InpText:
    """Return the file itself, or a copy with the same meaning if EPANET would not open it. Notes say what changed."""
    text = content.text
    changes = []
    lines = list(text.lines)
    if text.newline == "\r":
        lines = [line.replace("\r", "\n") for line in lines]
        changes.append("its lines end in line feeds")
    encoding = text.encoding
    if encoding.startswith(("utf-16", "utf-32")):
        encoding = "utf-8"
        changes.append("it is in UTF-8")
    elif text.bom:  # which EPANET's Windows program refuses
        changes.append("it has no byte-order mark")
    newline = text.newline if text.newline != "\r" else "\n"
    if _fit_lines(text, lines, newline):
        changes.append("long comments are wrapped and quoted IDs are padded")
    if content.is_out_of_order:
        lines = _in_order(text, lines, newline)
        changes.append("nodes and links come before the sections that name them")
    if not changes:
        return text
    content.note(f"EPANET cannot open {content.name} as it stands. So that it opens design.inp, {', '.join(changes)}.")
    return InpText("".join(lines).encode(encoding))


def for_engine(content: Content, engine: str) -> bytes:
    corrections = content.corrections[engine]
    data = (content.text.edited(corrections) if corrections else content.text).data
    return data.removeprefix(codecs.BOM_UTF8) if engine == "2.2" else data


def _has_too_many(text: InpText, sections: tuple[str, ...]) -> bool:
    spans = [text.lines[block.header + 1 : block.stop] for block in text.blocks if block.name in sections]
    return sum(line.lstrip()[:1] not in ";" for lines in spans for line in lines) > MAX_ELEMENTS


def is_too_long(line: str, encoding: str) -> bool:
    encoding = "utf-8" if encoding.startswith("utf") else encoding
    return len(line) > _LINE_BYTES // 4 and len(line.rstrip().encode(encoding)) > _LINE_BYTES


def _check_lines(content: Content, span: range) -> None:
    for at in span:
        line = content.text.lines[at]
        if is_too_long(line, content.text.encoding) and is_too_long(line.partition(";")[0], content.text.encoding):
            content.fault(at, f"the line is longer than EPANET's limit of {_LINE_BYTES} bytes", "Shorten or split it")
        elif '"' in line and (padded := guarded(line)) != line:
            for engine in ENGINES:
                content.corrections[engine][at] = padded


def _fit_lines(text: InpText, lines: list[str], newline: str) -> bool:
    """Wrap comments that are too long and pad quotes where they matter. Return whether anything changed."""
    changed = False
    for block in text.blocks:
        for at in range(block.header, block.stop) if block.name not in _FREE_TEXT else ():
            line = lines[at]
            if is_too_long(line, text.encoding):
                data, _, comment = line.partition(";")
                comment = comment.rstrip(" \t\r\n")
                width = _LINE_BYTES // 5
                parts = [comment[begin : begin + width] for begin in range(0, len(comment), width)]
                lines[at] = guarded(data.rstrip() + newline) + "".join(f";{part}{newline}" for part in parts)
            elif '"' in line and _quotes_matter(block.name, line):
                lines[at] = guarded(line)
            changed |= lines[at] != line
    return changed


def _quotes_matter(section: str, line: str) -> bool:
    """Stray tokens do no harm after a pipe's last column, or in what has no bearing on hydraulics."""
    return section not in ("TAGS", "OPTIONS", "REPORT") and not (section == "PIPES" and len(tokenise(line)) >= 8)


def _in_order(text: InpText, lines: list[str], newline: str) -> list[str]:
    rank = {"TITLE": 0} | dict.fromkeys(_NODES, 1) | dict.fromkeys(_LINKS, 2)
    ordered = lines[: text.blocks[0].header]
    for block in sorted(text.blocks, key=lambda block: rank.get(block.name, 3)):
        ordered += lines[block.header : block.stop]
    return [line if line.endswith("\n") else line + newline for line in ordered]
