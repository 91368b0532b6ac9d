"""Reading the TOML of a study file as editors save it."""

import re
import tomllib
from typing import Any

from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.study.decoding import decode
from wdn_epanet.study.sources import MEGABYTE, File

MAX_STUDY_BYTES = 20 * MEGABYTE

_QUOTED_PATH = re.compile(r'(\b(?:network|catalogue|nodes)[ \t]*=[ \t]*)"([^"\n]*)"')
_UNICODE_ESCAPE = r"\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}"
# Western words have single accents, so a run of them outside a comment is another script, misread.
_NOT_WESTERN = re.compile(r"^[^#\n]*?([^\x00-\x7f]{3}|Ã[\x80-\xbf])", re.MULTILINE)
_HINTS = (
    ("\N{NO-BREAK SPACE}", "Replace its no-break space with a plain one"),
    (r"[“”\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}]", "Use straight quotes"),
    (r"\\", "Put text with a backslash in single quotes"),
    (r"=\s*-?\d+,\d", "Write a decimal point, not a comma"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case"),
    (r"=\s*[-\d.:]*\s*[^\W\d]|=\s*\d+:\d", 'Put text, times and values with units in quotes, as in "30 m"'),
)


def read_toml(file: File) -> dict[str, Any]:
    content = file.read(MAX_STUDY_BYTES)
    try:
        text, guessed = decode(content)
    except ValueError as error:
        raise InputError([Fault(file.name, "", *error.args)]) from None
    if guessed == "cp1252" and (garbled := _NOT_WESTERN.search(text)):
        line = text.count("\n", 0, garbled.start()) + 1
        raise InputError([Fault(file.name, f"line {line}", "The text is in an unknown code page", "Save it as UTF-8")])
    try:
        return tomllib.loads(_QUOTED_PATH.sub(_with_forward_slashes, text))
    except (ValueError, RecursionError) as error:
        raise InputError([_syntax_fault(file.name, text, str(error))]) from None


def _with_forward_slashes(match: re.Match[str]) -> str:
    r"""Keep "data\new.csv" a path, where TOML would read a line break into it."""
    path = re.sub(rf"({_UNICODE_ESCAPE})|\\\\?", lambda found: found[1] or "/", match[2])
    return f'{match[1]}"{path}"'


def _syntax_fault(name: str, text: str, message: str) -> Fault:
    position = re.search(r" \(at line (\d+), column \d+\)", message)
    if position is None:
        return Fault(name, "", f"This is not valid TOML: {message}", "Check that each quote and bracket is closed")
    line = text.split("\n")[int(position[1]) - 1].strip()[:200]
    if "twice" in message or "overwrite" in message:
        remedy = "Give each key once, and write repeated blocks in double brackets, as in [[pipes]]"
    else:
        remedy = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "Write key = value")
    return Fault(name, f"line {position[1]}", f"{line!r} is not valid TOML ({message[: position.start()]})", remedy)
