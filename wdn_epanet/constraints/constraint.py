"""What every limit states."""

from dataclasses import dataclass
from enum import IntEnum, auto
from typing import ClassVar, NamedTuple

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.units import Kind

AT_LEAST = 1
AT_MOST = -1


class Variable(IntEnum):
    """The hydraulic unknowns by which the searches and the bound see a limit."""

    HEAD = auto()  # at a node, m
    LEVEL = auto()  # in a tank, m
    FLOW = auto()  # its size in a link, m3/s
    SUPPLY = auto()  # what leaves a source, m3/s
    DAILY_SUPPLY = auto()  # its mean over the loads that make up a day
    CHOICE = auto()  # a link's option, against the heads or the options around it
    INDEX = auto()  # one figure for the whole network


class Measure(NamedTuple):
    """Arrays of steps by elements, in SI. The slack is sense * (value - allowed), or inf where no limit applies."""

    value: Floats
    allowed: Floats
    slack: Floats


@dataclass(frozen=True)
class Constraint:
    """A limit: sense * (value - allowed) >= 0, at each element and step where it applies.

    The verifier and the report use `value`. The searches and the bound use `threshold`, which says the same of one
    `variable`. A constraint with no variable is left out of the bound, which is then weaker but true.
    """

    name: ClassVar[str]  # the study's key, if it has one
    sense: ClassVar[int] = AT_LEAST
    kind: ClassVar[Kind] = Kind.PRESSURE
    on_links: ClassVar[bool] = False
    variable: ClassVar[Variable | None] = None
    absolute_tolerance: ClassVar[float] = 0.0
    relative_tolerance: ClassVar[float] = 0.0
    in_any_state: ClassVar[bool] = False  # it is enough to meet it in one of the loads and steps that have it
    is_of_whole_run: ClassVar[bool] = False  # a breach has no one time
    needs_balance: ClassVar[bool] = True  # a step that did not converge says nothing of it

    title: ClassVar[str] = ""  # in the list of limits that bind; only a study's own limits have one
    wording: ClassVar[str] = ""  # a breach, with the fields name, value and limit
    unreal_wording: ClassVar[str] = ""  # the same, where the value is one that no real network has
    remedy: ClassVar[str] = ""  # what holds in any network; the diagnosis tries other remedies before it names them
    wants_capacity: ClassVar[bool] = False  # wider pipes and higher heads help
    can_bind: ClassVar[bool] = True  # meeting it exactly is worth telling
    digits: ClassVar[int] = 3  # decimals in a breach

    @property
    def label(self) -> str:
        """Its name in words, as in "minimum pressure"."""
        return self.name.replace("min_", "minimum ").replace("max_", "maximum ").replace("_", " ")

    @property
    def place(self) -> str:
        return "in pipe" if self.on_links else "at node"

    def elements(self, case: LoadCase) -> Ints:
        """Return the nodes or links that the columns of its arrays stand for."""
        return np.arange(len(self.ids(case.problem.network)))

    def ids(self, network: Network) -> tuple[str, ...]:
        return network.link_ids if self.on_links else network.node_ids

    def allowed(self, case: LoadCase) -> Floats | None:
        """Return the limit, in a row for each of `case.limits`, or None if the case has no such limit."""
        rows = [limits.get(self.name) for limits in case.limits]
        if all(row is None for row in rows):
            return None
        unlimited = np.full(len(self.elements(case)), -self.sense * np.inf)
        return np.array([unlimited if row is None else row for row in rows])

    def value(self, solution: Solution) -> Floats:
        """Return the figure that is limited, as EPANET found it. NaN is no breach."""
        raise NotImplementedError

    def applies(self, solution: Solution) -> Bools | bool:
        return True

    def threshold(self, case: LoadCase, allowed: Floats) -> Floats:
        """Return the value of `variable` that just meets the limit. That of a flow has a last axis for the options."""
        return allowed

    def is_moved(self, problem: Problem) -> bool:
        """Tell whether a design's speeds or valves may move its threshold."""
        return False

    def moved(self, solution: Solution, threshold: Floats) -> Floats:
        """Return steps by elements: the threshold, for the solution's own options, as its design moves it."""
        return threshold

    def tolerance(self, case: LoadCase, allowed: Floats, shares: Floats | None = None) -> Floats:
        """Return how far past the limit a design still passes. Without `shares`, one of whole pipes."""
        return self.absolute_tolerance + self.relative_tolerance * np.where(np.isfinite(allowed), np.abs(allowed), 0)

    def measure(self, solution: Solution) -> Measure | None:
        allowed = self.allowed(solution.case)
        return None if allowed is None else self.against(solution, allowed)

    def against(self, solution: Solution, allowed: Floats) -> Measure:
        value, allowed = np.broadcast_arrays(self.value(solution), allowed)
        slack = self.sense * (value - allowed)
        return Measure(value, allowed, np.where(self.applies(solution) & ~np.isnan(slack), slack, np.inf))


def flagged(is_breach: Bools, value: Floats) -> Measure | None:
    """Return the measure of a limit that is simply met or broken."""
    return Measure(value, np.zeros(value.shape), np.where(is_breach, -1.0, np.inf)) if is_breach.any() else None
