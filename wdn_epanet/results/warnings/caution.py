"""One warning."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Caution(NamedTuple):
    """The message says what is wrong, where, and which key mends it. Python has its own `Warning`."""

    code: str
    message: str
    elements: Sequence[str] = ()

    def as_saved(self) -> dict[str, Any]:
        return {"code": self.code, "message": self.message, "elements": list(self.elements)}
