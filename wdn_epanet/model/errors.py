"""Faults in a user's input, collected so that one run reports them all."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong: in which file, where in it, why, and what to do about it."""

    file: str
    place: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        return f"{where}: {self.cause}. {self.remedy}." if where else f"{self.cause}. {self.remedy}."


class InputError(ValueError):
    """The input cannot be used. `faults` lists every reason that was found."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(str(fault) for fault in self.faults)


def suggest(word: str, known: Iterable[str], otherwise: str) -> str:
    """Return a remedy that names the known word nearest to `word`, or `otherwise` if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.5)
    return f"Did you mean '{by_lower_case[nearest[0]]}'? {otherwise}" if nearest else otherwise
