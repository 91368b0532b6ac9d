"""What the cleaners learn from a file. Numbers are in the file's own units."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from math import inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.epanet.text import InpText, with_tokens
from wdn_epanet.model.errors import Fault
from wdn_epanet.model.network import Law, LinkKind, NodeKind
from wdn_epanet.model.units import Units

ENGINES = ("2.2", "2.3")
PRESSURE_VALVES = (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV)
IN_FULL = "keywords that only EPANET 2.0 reads are written in full"
_SHUT_COEFFICIENT = 1e12

Columns = list[str | float]


class LinkState(NamedTuple):
    """A link's status, with a pump's speed or a valve's setting. A valve without a setting is fixed open or closed."""

    is_open: bool
    setting: float | None = None


PLAINLY_OPEN = LinkState(True)


@dataclass(slots=True)
class Node:
    at: int
    kind: NodeKind
    curve_levels: tuple[float, float] = (-inf, inf)  # the first and the last of a tank's volume curve
    initial_level: float = 0.0  # of a tank that has such a curve


@dataclass(slots=True)
class Link:
    at: int
    kind: LinkKind
    ends: tuple[str, ...] = ()
    columns: Columns = field(default_factory=list)  # those after the ends that no status can change
    state: LinkState = PLAINLY_OPEN
    is_check_valve: bool = False
    minor_loss: float = 0.0
    curve: str | None = None
    pattern: str | None = None
    travel: tuple[tuple[float, float], ...] = ()  # a PCV's percent of full flow against how far it is open

    def pcv_coefficient(self, percent_open: float) -> float:
        """Return a positional valve's loss coefficient."""
        if percent_open <= 0:
            return _SHUT_COEFFICIENT
        if percent_open >= 100:
            return self.minor_loss
        openings, flows = zip(*sorted({0.0: 0.0, 100.0: 100.0, **dict(self.travel)}.items()), strict=True)
        return self.minor_loss / float(np.clip(np.interp(percent_open, openings, flows) / 100, 1e-6, 1)) ** 2


@dataclass
class Curve:
    lines: list[int] = field(default_factory=list)
    points: list[tuple[float, float]] = field(default_factory=list)


class ControlKind(Enum):
    TIME = "TIME"
    CLOCKTIME = "CLOCKTIME"
    BELOW = "BELOW"
    ABOVE = "ABOVE"


class Control(NamedTuple):
    """A simple control. `value` is a time in seconds, or the level or pressure of `node`."""

    link: str
    state: LinkState
    trigger: ControlKind
    value: float
    node: str | None = None


class Premise(NamedTuple):
    is_or: bool
    variable: str
    relation: str
    value: float | str
    subject: str = ""  # the node or link that it reads


class RuleAction(NamedTuple):
    link: str
    value: float | str  # a setting, OPEN, CLOSED or ACTIVE


@dataclass
class Rule:
    name: str
    premises: list[Premise] = field(default_factory=list)
    actions: dict[bool, list[RuleAction]] = field(default_factory=lambda: {True: [], False: []})
    priority: float = 0.0
    rows: list[Columns] = field(default_factory=list)

    @property
    def reads_only_the_clock(self) -> bool:
        return all(premise.variable in ("TIME", "CLOCKTIME") for premise in self.premises)

    def holds(self, truths: list[bool]) -> bool:
        """Join the truths of its premises as EPANET does: OR binds more tightly than AND."""
        holds = True
        for premise, is_true in zip(self.premises, truths, strict=True):
            if not holds and not premise.is_or:
                return False
            holds = (holds and premise.is_or) or is_true
        return holds


@dataclass
class Times:
    duration_s: int = 0
    hydraulic_step_s: int = 3600
    pattern_step_s: int = 3600
    pattern_start_s: int = 0
    report_step_s: int = 3600
    report_start_s: int = 0
    quality_step_s: int = 0
    rule_step_s: int = 0
    start_clock_s: int = 0

    @property
    def shortest_step_s(self) -> int:
        """EPANET solves at the end of each of these."""
        return max(min(self.hydraulic_step_s, self.pattern_step_s, self.report_step_s), 1)


class ChosenWord(NamedTuple):
    """An option's value and the line that set it last."""

    at: int
    value: str | float


@dataclass
class Content:
    """A file's meaning, with its faults, and the lines that each engine needs changed to see that meaning."""

    text: InpText
    name: str
    faults: list[tuple[int, Fault]] = field(default_factory=list)
    islands: list[list[str]] = field(default_factory=list)  # junctions without demand that no link joins to a source
    notes: dict[str, None] = field(default_factory=dict)  # an ordered set
    corrections: dict[str, dict[int, str]] = field(default_factory=lambda: {engine: {} for engine in ENGINES})
    is_out_of_order: bool = False
    switched_by_chance: set[str] = field(default_factory=set)  # links whose first status hangs on EPANET's rounding
    # By engine and line: what makes it refuse the file as it stands, and design.inp too.
    refusals: dict[str, dict[int, str]] = field(default_factory=lambda: {engine: {} for engine in ENGINES})
    mends: dict[int, str] = field(default_factory=dict)  # lines as design.inp has them, so that every EPANET opens it
    mend_reasons: dict[str, None] = field(default_factory=dict)  # an ordered set
    inline_curves: list[str] = field(default_factory=list)  # the names given to curves on pumps' own lines
    long_ids: list[tuple[int, int, str]] = field(default_factory=list)  # of curves and patterns: line, position, ID

    units: Units = field(default_factory=lambda: Units("GPM", "psi"))
    options: dict[str, ChosenWord] = field(default_factory=dict)
    choices: list[tuple[str, ChosenWord]] = field(default_factory=list)  # each option that is a word, overridden or not
    times: Times = field(default_factory=Times)
    patterns: dict[str, list[float]] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    nodes: dict[str, Node] = field(default_factory=dict)
    links: dict[str, Link] = field(default_factory=dict)
    controls: list[Control] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    vertices: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    tags: dict[str, dict[str, str]] = field(default_factory=lambda: {"NODE": {}, "LINK": {}})

    # The cleaned copy's rows by section, in units that WNTR and EPANET 2.2 know; and its name for each use of a curve.
    rows: dict[str, list[Columns]] = field(default_factory=lambda: defaultdict(list))
    curve_uses: dict[tuple[str, str], str] = field(default_factory=dict)

    def option(self, name: str, default: str | float) -> str | float:
        return self.options[name].value if name in self.options else default

    @property
    def law(self) -> Law:
        return Law(self.option("HEADLOSS", "H-W"))

    @property
    def plain_units(self) -> Units:
        """The nearest units that WNTR and EPANET 2.2 read as 2.3 does: no CMS, and psi or metres of head."""
        if self.units.is_us:
            return Units(self.units.flow, "psi", self.units.specific_gravity)
        return Units("LPS" if self.units.flow == "CMS" else self.units.flow)

    @property
    def flow_scale(self) -> float:
        """Turns a flow into `plain_units`."""
        return 1000.0 if self.units.flow == "CMS" else 1.0

    @property
    def pressure_scale(self) -> float:
        """Turns a pressure into `plain_units`."""
        return self.units.pressure_m / self.plain_units.pressure_m

    def setting_scale(self, kind: LinkKind) -> float:
        if kind in PRESSURE_VALVES:
            return self.pressure_scale
        return self.flow_scale if kind == LinkKind.FCV else 1.0

    def note(self, sentence: str) -> None:
        self.notes[sentence] = None

    def mend(self, at: int, line: str, reason: str) -> None:
        self.mends[at] = line
        self.mend_reasons[reason] = None

    def mend_tokens(self, at: int, changes: Mapping[int, str], reason: str) -> None:
        self.mend(at, with_tokens(self.mends.get(at, self.text.lines[at]), changes), reason)

    def fault(self, at: int | None, cause: str, remedy: str) -> None:
        place = "" if at is None else f"line {at + 1}"
        self.faults.append((-1 if at is None else at, Fault(self.name, place, cause, remedy)))
