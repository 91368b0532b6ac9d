"""What a search is asked for, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.served import ServedCases
from wdn_epanet.model.tolerances import LEAST_GAP
from wdn_epanet.optimize.parameters import Parameters


@dataclass(frozen=True)
class Progress:
    seconds: float
    cost: float  # inf until there is a design
    bound: float


@dataclass(frozen=True)
class Settings:
    gap: float = 0.005  # stop when the bound is within this share of the cost
    workers: int = 1
    seed: int = 0
    starts: tuple[Design, ...] = ()  # designs of this problem to start from, which need not meet its limits
    on_progress: Callable[[Progress], None] | None = None
    verified: Design | None = None  # one that EPANET has passed, whatever our own hydraulics says of it
    proves: bool = True  # false leaves all the time to the search for designs
    verifies: bool = True  # false takes a design that passes in the open model for verified, as an estimate may
    loads_s: float = 0.0  # what the calling process takes to verify the named loads, if that has been measured
    to_beat: float = inf  # the cost of a design from elsewhere, at which the proof may stop
    budget: float = inf  # of capital. While every design is over it, the search has only a part of the time
    parameters: Parameters = field(default_factory=Parameters)

    @property
    def sought_gap(self) -> float:
        """A little under the gap, so that rounding leaves the proof within it."""
        return max(self.gap * (1 - 1e-3), LEAST_GAP)


class Scope(NamedTuple):
    """The loads of one bound: so many windows that make up the run, its heaviest moments, and loads of the study."""

    windows: int
    peaks: int
    loads: tuple[int, ...]

    @property
    def size(self) -> int:
        return self.windows + self.peaks + len(self.loads)


@dataclass(frozen=True, eq=False)
class RootBox:
    """What a proof takes for granted of every design that passes. Arrays are its `loads` by links or by nodes."""

    loads: tuple[int, ...]
    flow_low_m3s: Floats
    flow_high_m3s: Floats
    head_low_m: Floats
    head_high_m: Floats
    allowed: Bools  # links by options


@dataclass
class Tally:
    """What one operator has cost and gained."""

    calls: int = 0
    seconds: float = 0.0
    work: float = 0.0
    gains: int = 0  # designs that were the cheapest yet
    saved: float = 0.0  # by those, but for the first design of all


@dataclass(frozen=True, eq=False)
class Outcome:
    design: Design | None  # verified, if the search had a simulator
    # Proven for every design that the problem allows; inf proves that there is none. It is never cut down to the cost
    # of a design, as that would hide a false one.
    lower_bound: float | None
    conditional_bound: float | None = None
    assumption: str = ""  # what the conditional bound rests on, in plain words
    history: tuple[Progress, ...] = ()
    leads: tuple[Progress, ...] = ()  # when each cheaper design, or each with more service, was found
    phase_seconds: Mapping[str, float] = field(default_factory=dict)
    boxes: int = 0  # how many were bounded
    tallies: Mapping[str, Tally] = field(default_factory=dict)  # by operator
    passes: tuple[Mapping[str, float], ...] = ()  # the 1991 method's table
    roots: tuple[RootBox, ...] = ()  # what the lower bound rests on
    scope: Scope | None = None  # the last loads that it was proven on
    disputed_cost: float = inf  # of the cheapest design that is not verified, though some engine passes it
    notes: tuple[str, ...] = ()
    refused: Design | None = None  # cheaper than `design` and within the limits by some judge, but not verified
    served: ServedCases | None = None  # by the design, if it is from a search within the budget
    starts: tuple[Design, ...] = ()  # for a search within the budget, where this one has given up
    whole_capital: float = inf  # of a design that meets every limit, where the budget does not allow that
    is_cut_short: bool = False  # by the time limit or by Ctrl-C
    is_trimmed: bool = True  # false if the time ran out before each work of an upgrade was tried smaller
    fallback: str = ""  # why the design is not one that a search has improved, in plain words

    @property
    def work(self) -> float:
        return sum(tally.work for tally in self.tallies.values())

    def unproven(self, why: str) -> "Outcome":
        """Return the outcome without its bounds, and with a note."""
        history = tuple(replace(point, bound=-inf) for point in self.history)
        notes = (*self.notes, why)
        return replace(self, lower_bound=None, conditional_bound=None, assumption="", history=history, notes=notes)
