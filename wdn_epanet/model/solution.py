"""What a simulation tells of a design, and how a search asks for one."""

from dataclasses import dataclass, fields, replace
from enum import Enum, auto
from typing import Protocol

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Period
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M

EMPTY_WITHIN_M = 1e-4


@dataclass(frozen=True, eq=False)
class Solution:
    """A run on the original nodes and links, as arrays of hydraulic steps by nodes or by links."""

    time_s: Ints
    head_m: Floats
    demand_m3s: Floats  # all that leaves at a node, emitters and leaks included; a source that supplies is negative
    flow_m3s: Floats  # a twin's or a bypass's flow included
    twin_flow_m3s: Floats  # the part of that in the twin or the bypass
    velocity_ms: Floats  # the highest among a pipe's segments and twin
    gradient: Floats  # the steepest head loss a unit of length among them; zero in closed pipes, pumps and valves
    is_open: Bools  # false too while a check valve or a full or empty tank holds it shut
    is_stalled: Bools  # by link: a pump of constant power that is told to run, and has no outlet
    setting: Floats  # as in `Conditions`
    is_cut_off: Bools  # by node: no open links join it to a source, so that its head is artificial
    is_dry: Bools  # by node: cut off and without demand, so that it has no limits
    balanced: Bools  # by step: whether EPANET converged, with every status free to change
    complete: bool = True  # false if EPANET halted or gave up

    @property
    def converged(self) -> bool:
        return self.complete and bool(self.balanced.all())

    @property
    def real_head_m(self) -> Floats:
        """The heads, with NaN in place of the artificial ones."""
        return np.where(self.is_cut_off, np.nan, self.head_m) if self.is_cut_off.any() else self.head_m

    def at(self, time_s: int) -> "Solution":
        """Return the one step that is in force at a time."""
        step = int(np.searchsorted(self.time_s, time_s, side="right")) - 1
        arrays = (field.name for field in fields(self) if field.name != "complete")
        return replace(self, **{name: getattr(self, name)[step : step + 1] for name in arrays})


class Ruling(Enum):
    VERIFIED = auto()
    DISPUTED = auto()  # it is not verified, yet some engine finds it within every limit, so no bound may pass its cost
    REFUSED = auto()


class Simulator(Protocol):
    """EPANET, for a search that must not know files."""

    def run(self, design: Design, nudge: float = 0.0) -> Solution:
        """Simulate the model's own period, with every pipe's diameter times `1 + nudge`."""

    def run_load(self, design: Design, index: int) -> Solution:
        """Simulate one of the problem's loads."""

    def steady_states(self, choices: Ints, index: int) -> tuple[Floats, Floats]:
        """Return the heads and flows of many whole designs in one load, quickly and not from their own files."""

    def original(self) -> Solution:
        """Simulate the untouched model's own period."""

    def settles_as_saved(self, design: Design) -> bool:
        """Tell whether the design's own run converges with the file's own trials, if the untouched model's does."""

    def confirms(self, design: Design) -> bool:
        """Write the design and verify it in full, as the final result is."""

    def ruling(self, design: Design) -> Ruling:
        """Like `confirms`, but tell too whether any engine passes a design that is not verified."""


@dataclass(frozen=True, eq=False)
class TankLevels:
    """How the tanks fare over a period. Arrays are by tank."""

    node: Ints
    level_m: Floats  # steps by tanks
    spare_m: Floats  # the lowest level reached, above the least allowed; inf if the original runs empty too
    shortfall_m: Floats  # how far the end lies below the start; -inf unless the tanks must recover

    @property
    def emptied(self) -> Bools:
        return self.spare_m <= EMPTY_WITHIN_M

    @property
    def unrecovered(self) -> Bools:
        return self.shortfall_m > HEAD_TOLERANCE_M


def tank_levels(network: Network, period: Period, history: Solution, original: Solution | None) -> TankLevels:
    """Measure a run against the period's two demands on tanks: none newly empty, and all refilled if that is asked."""
    node = np.array(list(network.tanks), dtype=int)
    initial_m = np.array([tank.initial_level_m for tank in network.tanks.values()])
    least_m = np.array([tank.min_level_m for tank in network.tanks.values()])

    def levels_m(run: Solution) -> Floats:
        # Measured from the start, so that a raised tank needs no correction.
        return run.head_m[:, node] - run.head_m[0, node] + initial_m

    level_m = levels_m(history)
    was_empty = original is not None and levels_m(original).min(axis=0) - least_m <= EMPTY_WITHIN_M
    spare_m = np.where(was_empty, np.inf, level_m.min(axis=0) - least_m)
    return TankLevels(node, level_m, spare_m, np.where(period.tanks_recover, initial_m - level_m[-1], -np.inf))
