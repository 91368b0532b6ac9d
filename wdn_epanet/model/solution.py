"""What a design does: heads, flows and statuses by step, from our own solver or from EPANET."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import LimitValues, Load, Problem
from wdn_epanet.model.wording import clock_time

_unread: Callable[[], Any] = partial(np.zeros, (0, 0))
_OF_THE_WHOLE_RUN = ("case", "shares", "complete", "tank_floor_m", "tank_diameter_m", "pumps")


@dataclass(frozen=True, eq=False)
class LoadCase:
    """What a solution is held to: some of a problem's loads, one for each step, or else the model's own run."""

    problem: Problem
    numbers: tuple[int, ...] = ()

    @classmethod
    def of(cls, problem: Problem, load: int | None) -> "LoadCase":
        return cls(problem, () if load is None else (load,))

    @property
    def number(self) -> int | None:
        """The first load's, or None for the model's own run."""
        return self.numbers[0] if self.numbers else None

    @cached_property
    def loads(self) -> list[Load]:
        return [self.problem.loads[number] for number in self.numbers]

    @property
    def limits(self) -> list[LimitValues]:
        """The limits at each step. The model's own run has the same at all steps, and lists them once."""
        return [load.limits for load in self.loads] or [self.problem.own_limits]

    @cached_property
    def is_burst(self) -> Bools:
        """Links out of service, in a row for each of `limits`."""
        is_burst = np.zeros((len(self.limits), self.problem.network.link_count), dtype=bool)
        for row, load in zip(is_burst, self.loads, strict=False):
            row[list(load.scenario.closed)] = True
        return is_burst


class PumpLog(NamedTuple):
    """What pumps do at every step of a run, however long.

    Arrays are steps by pumps, by two banks of identical units: those in the pump's own place, and its twins.
    """

    time_s: Ints
    lift_m: Floats  # steps by pumps
    flow_m3s: Floats  # of the whole bank
    speed: Floats  # zero while it is told to stand, and NaN if its units differ
    running: Ints  # how many of its units are switched on

    @property
    def unit_flow_m3s(self) -> Floats:
        return self.flow_m3s / np.maximum(self.running, 1)


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays of steps by the original network's nodes or links. Only EPANET gives those that have a default."""

    case: LoadCase
    shares: Floats  # the design's, links by options; all zero for the untouched model
    time_s: Ints
    head_m: Floats
    flow_m3s: Floats  # a twin's or a bypass's flow included
    is_open: Bools  # false too while a check valve or a full or empty tank holds it shut
    setting: Floats  # as in `Conditions`; a pipe has that of its new valve
    is_dry: Bools  # by node: cut off and without demand, so that it has no limits
    balanced: Bools  # by step: whether the solver converged, with every status free to change
    complete: bool = True  # false if EPANET halted or gave up
    demand_m3s: Floats = field(default_factory=_unread)  # with emitters and leaks; a source that supplies is negative
    twin_flow_m3s: Floats = field(default_factory=_unread)  # the part of the flow in the twin or the bypass
    velocity_ms: Floats = field(default_factory=_unread)  # the highest among a pipe's segments and twin
    gradient: Floats = field(default_factory=_unread)  # the steepest head loss a unit of length among them
    is_stalled: Bools = field(default_factory=_unread)  # a pump of constant power that runs, and has no outlet
    is_cut_off: Bools = field(default_factory=_unread)  # no open links join it to a source: its head is artificial
    is_switched_off: Bools = field(default_factory=_unread)  # by a status or a control, and not by a tank or by lift
    tank_floor_m: Floats = field(default_factory=_unread)  # by tank: the head at which it is empty, as it is built
    tank_diameter_m: Floats = field(default_factory=_unread)
    joint_pressure_m: Floats = field(default_factory=_unread)  # where a split pipe's segments meet; else -inf
    inlet_head_m: Floats = field(default_factory=_unread)  # by link: between a pipe and its new valve; else NaN
    pumps: PumpLog | None = None

    @property
    def network(self) -> Network:
        return self.case.problem.network

    @property
    def converged(self) -> bool:
        return self.complete and bool(self.balanced.all())

    @property
    def real_head_m(self) -> Floats:
        """The heads, with NaN in place of the artificial ones."""
        return np.where(self.is_cut_off, np.nan, self.head_m) if self.is_cut_off.any() else self.head_m

    @cached_property
    def level_m(self) -> Floats:
        """Steps by tanks, as EPANET counts them."""
        return self.head_m[:, list(self.network.tanks)] - self.tank_floor_m + self.network.tank_levels_m[1]

    def label(self, step: int = 0) -> str:
        """Return the load's name, or the time into the period; nothing for the one state of a model without one."""
        if self.case.loads:
            return load_label(self.case.problem, self.case.loads[step % len(self.case.loads)])
        return clock_time(self.time_s[step]) if self.network.duration_s else ""

    def at(self, time_s: int, case: LoadCase | None = None) -> "Solution":
        """Return the one step that is in force at a time, as the solution of another `case` if that is given."""
        step = int(np.searchsorted(self.time_s, time_s, side="right")) - 1
        return replace(self.of_steps(slice(step, step + 1)), case=case or self.case)

    def of_steps(self, steps: Ints | slice) -> "Solution":
        return replace(self, **{name: values[steps] for name, values in self._by_step().items()})

    def followed_by(self, *later: "Solution") -> "Solution":
        if not later:
            return self
        parts = (self, *later)
        joined: dict[str, Any] = {}
        for name in self._by_step():
            joined[name] = np.concatenate([getattr(part, name) for part in parts])
        logs = [part.pumps for part in parts if part.pumps]
        log = PumpLog._make(map(np.concatenate, zip(*logs, strict=True)))
        return replace(self, **joined, pumps=log)

    def _by_step(self) -> dict[str, Any]:
        names = (each.name for each in fields(self) if each.name not in _OF_THE_WHOLE_RUN)
        return {name: getattr(self, name) for name in names}


def load_label(problem: Problem, load: Load) -> str:
    return load.name if load.is_named or problem.network.duration_s else ""
