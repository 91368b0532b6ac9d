"""How a search asks EPANET about a design."""

from collections.abc import Iterator
from enum import Enum, auto
from math import inf
from typing import Protocol

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.outline import Outline
from wdn_epanet.model.served import ServedCases
from wdn_epanet.model.solution import Solution


class Ruling(Enum):
    VERIFIED = auto()
    DISPUTED = auto()  # it is not verified, yet some engine finds it within every limit, so no bound may pass its cost
    REFUSED = auto()


class Simulator(Protocol):
    """EPANET, for a search that must not know files."""

    def run(self, design: Design, nudge: float = 0.0, most_steps: float = inf) -> Solution:
        """Simulate the model's own period, with every pipe's diameter times `1 + nudge`, for up to so many steps."""

    def other_runs(self, design: Design) -> Iterator[Solution]:
        """Simulate the model's own period in each other engine that can balance the untouched model.

        A run in which the design stalls a pump counts as incomplete.
        """

    def run_load(self, design: Design, index: int) -> Solution:
        """Simulate one of the problem's loads."""

    def steady_state(self, design: Design, index: int) -> tuple[Floats, Floats] | None:
        """Return only a load's heads and flows, in a fraction of the time. With None, it takes `run_load` to tell."""

    def in_each_engine(self) -> "list[Simulator]":
        """Return a simulator for each engine that judges a design, the quickest first."""

    def solves_start(self, design: Design) -> bool:
        """Tell whether the first step of the model's own run converges in every engine, which is quick to find."""

    def original(self) -> Solution:
        """Return the course of the untouched model's own period: its eventful steps, and its pumps' whole log."""

    def outline(self) -> Outline:
        """Return what is known of the model's own run whatever the design."""

    def settles_as_saved(self, design: Design) -> bool:
        """Tell whether the design's own run converges with the file's own trials, if the untouched model's does."""

    def confirms(self, design: Design) -> bool:
        """Write the design and verify it in full, as the final result is."""

    def service(self, design: Design) -> ServedCases:
        """Like `confirms`, but tell how well each case is served."""

    def ruling(self, design: Design) -> Ruling:
        """Like `confirms`, but tell too whether any engine passes a design that is not verified."""
