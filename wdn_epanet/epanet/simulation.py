"""Run an .inp file in EPANET and return every hydraulic step as arrays in SI units."""

import ctypes
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdn_epanet.epanet.parse import engine_bytes, needs_23
from wdn_epanet.epanet.parse.content import PRESSURE_VALVES
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import Count, EngineError, LinkValue, NodeValue, Option, Project, Statistic, versions
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import LinkKind, NodeKind
from wdn_epanet.model.units import CFS_M3S, FLOW_PER_CFS, FOOT_M, Units

# EPANET's default accuracy of 0.001 leaves errors of several millimetres.
ACCURACY = 1e-5
TRIALS = 500
EXTRA_TRIALS = 20
_STILL_ACCURACY = 1e-3
_AT_REST_ACCURACY = 0.1  # the loosest: the flows are all rounding, and the limit on heads is what counts
_STILL_HEAD_ERROR_M = 1e-5
# In still water EPANET's least slope of 1e-7 ft a cfs turns the rounding of heads into flows that never settle.
# This one adds at most 0.03 mm a cfs to a pipe. It is not written, as EPANET's Windows program does not know the key.
_AT_REST = b"RQTOL 1e-4"

_LEAST_LINKS_TO_SAVE = 50  # with fewer, asking for each value is quicker than reading a saved step
_SAVE = 1
_RESET_FLOWS = 10
_SAVE_AND_RESET_FLOWS = 11
_DURATION = 0
_DEMAND_DRIVEN = 0
_CLOSED_STATUS = 2
_FIRST_OPEN_STATUS = 3
_NO_SETTING = -1e9
_HEADER_BYTES = 32
_BLOCK_VALUES = 300_000  # steps times nodes and links that are read at once, with about 20 MB of working arrays
_SETTING_SI = dict.fromkeys(PRESSURE_VALVES, FOOT_M) | {LinkKind.FCV: CFS_M3S}
_SETTING_SI |= dict.fromkeys((LinkKind.PUMP, LinkKind.TCV, LinkKind.PCV), 1.0)


@dataclass(frozen=True, eq=False)
class RawRun:
    """A file's own nodes and links in EPANET's order, and arrays of steps by nodes or by links.

    The first step's heads, demands and flows have double precision; the rest have single (0.02 mm in 300 m).
    """

    version: str
    node_ids: tuple[str, ...]
    link_ids: tuple[str, ...]
    node_index: Mapping[str, int]
    link_index: Mapping[str, int]
    diameter_m: Floats  # zero for pumps
    floor_m: Floats  # by node: the head at which a tank is empty; -inf at other nodes
    tank_diameter_m: Floats  # by node
    time_s: Ints
    head_m: Floats
    demand_m3s: Floats  # emitters and leaks included; a source that supplies is negative
    flow_m3s: Floats
    is_open: Bools
    is_switched_off: Bools  # closed by a status, a control or its own check, and not for want of lift or by a tank
    setting: Floats  # as in `Conditions`, but a PCV's is how far it is open, in percent
    balanced: Bools  # by step: whether EPANET converged, with every status free to change
    complete: bool  # false if EPANET halted or gave up

    @property
    def converged(self) -> bool:
        return self.complete and bool(self.balanced.all())

    @cached_property
    def velocity_ms(self) -> Floats:
        return np.abs(self.flow_m3s) / np.where(self.diameter_m > 0, np.pi / 4 * self.diameter_m**2, np.inf)


def reads_as_it_is(text: InpText, version: str) -> bool:
    """Tell whether an engine needs no change to a file. Then it needs none to the file's designs and loads either."""
    return engine_bytes(text, version) == text.data


class Session(AbstractContextManager["Session"]):
    """A file kept open, so that it can be run again. Raises EngineError if EPANET refuses it.

    The engine is 2.2 unless the file needs 2.3. It solves tightly and for the full demand, unless `as_saved` asks for
    the file's own options, which are what its user sees in EPANET.
    `is_clean` saves parsing a text that the engine `reads_as_it_is`. `is_at_rest` is for a file without demand.
    """

    def __init__(
        self,
        text: InpText,
        version: str | None = None,
        *,
        as_saved: bool = False,
        is_clean: bool = False,
        is_at_rest: bool = False,
    ) -> None:
        self.version = version or ("2.3" if needs_23(text) else versions()[0])
        data = text.data if is_clean else engine_bytes(text, self.version)
        self.project = project = Project(data, self.version, _AT_REST if is_at_rest else b"")
        self._codec = codec = "utf-8" if text.encoding.startswith("utf-") else text.encoding
        self._node_ids = tuple(name.decode(codec, "replace") for name in project.ids(Count.NODES))
        self._link_ids = tuple(name.decode(codec, "replace") for name in project.ids(Count.LINKS))
        self.node_index = {name: index for index, name in enumerate(self._node_ids)}
        self.link_index = {name: index for index, name in enumerate(self._link_ids)}
        self._units = Units(list(FLOW_PER_CFS)[project.get(ctypes.c_int, "getflowunits")])
        self._diameter_m = project.values(LinkValue.DIAMETER, len(self._link_ids)) * self._units.diameter_m
        # The toolkit counts a pipe with a check valve as type 0, before the other kinds.
        by_type = np.array([np.nan, *(_SETTING_SI.get(kind, np.nan) for kind in LinkKind)], np.float32)
        self._setting_si = by_type[project.link_types(len(self._link_ids))]
        self._read_tanks()
        at_nodes = [(name, "f4", (len(self._node_ids),)) for name in ("demand", "head")]
        at_links = [(name, "f4", (len(self._link_ids),)) for name in ("flow", "status", "setting")]
        self._record = np.dtype([("time", "i4"), *at_nodes, *at_links, ("step", "i4")])
        self._is_warm = False  # its flows are those of a solution
        self._as_saved = True
        self._trials = self._option(Option.TRIALS)
        self._is_noisy = False
        self._still_accuracy = _AT_REST_ACCURACY if is_at_rest else _STILL_ACCURACY
        if not as_saved:
            self.tighten()
        project.call("openH")

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.project.close()

    def set_demand(self, name: str, demand_m3s: float) -> None:
        """Give a junction's last category of demand another base."""
        node = self.node_index[name] + 1
        last = self.project.get(ctypes.c_int, "getnumdemands", node)
        self.project.call("setbasedemand", node, last, float(demand_m3s / self._units.flow_m3s))

    def run(self, *, start_only: bool = False) -> RawRun:
        """Simulate from the start. Raises EngineError if not even the first step can be solved."""
        return next(self.blocks(start_only=start_only, is_whole=True))

    def blocks(
        self, *, start_only: bool = False, is_whole: bool = False, most_steps: float = np.inf
    ) -> Iterator[RawRun]:
        """Like `run`, but a long run comes in consecutive parts, unless it `is_whole`. It gives up at `most_steps`."""
        project = self.project
        self._restart(_SAVE_AND_RESET_FLOWS)
        balanced = [self._solve_step()]
        exact = self._exact_step()
        time_s = 0
        try:
            # Moving on is what saves a step.
            while (step_s := project.get(ctypes.c_long, "nextH")) > 0 and not start_only and len(balanced) < most_steps:
                balanced.append(self._solve_step())
                time_s += step_s
        except EngineError:
            pass  # the run is then short of its duration, and so not complete
        has_ended = start_only or time_s >= project.get(ctypes.c_long, "gettimeparam", _DURATION)
        complete = has_ended and not self._has_halted()
        elements = len(self._node_ids) + len(self._link_ids)
        size = len(balanced) if is_whole else max(_BLOCK_VALUES // elements, 1)
        for first in range(0, len(balanced), size):
            run = self._block(first, balanced[first : first + size], complete)
            if not first:
                run.head_m[0], run.demand_m3s[0], run.flow_m3s[0] = exact
            yield run

    def _block(self, first: int, balanced: list[bool], complete: bool) -> RawRun:
        saved = self._saved_steps(first, len(balanced))
        return RawRun(
            self.version,
            self._node_ids,
            self._link_ids,
            self.node_index,
            self.link_index,
            self._diameter_m.copy(),
            self._floor_m,
            self._tank_diameter_m,
            saved["time"].astype(int),
            saved["head"].astype(float) * FOOT_M,
            saved["demand"].astype(float) * CFS_M3S,
            saved["flow"].astype(float) * CFS_M3S,
            saved["status"] >= _FIRST_OPEN_STATUS,
            saved["status"] == _CLOSED_STATUS,
            np.where(saved["setting"] > _NO_SETTING, saved["setting"] * self._setting_si, np.nan),
            np.array(balanced) & np.isfinite(saved["head"]).all(axis=1),
            complete,
        )

    def solves_start(self) -> bool:
        self._restart(_RESET_FLOWS)
        return self._solve_step()

    def steady_state(self) -> tuple[Floats, Floats] | None:
        """Return only the first step's heads and flows, or None if it does not converge."""
        project = self.project
        units = self._units
        if not self.solves_start():
            return None
        heads = project.values(NodeValue.HEAD, len(self._node_ids))
        return heads * units.length_m, project.values(LinkValue.FLOW, len(self._link_ids)) * units.flow_m3s

    def warm_state(self) -> tuple[Floats, Floats] | None:
        """Like `steady_state`, but in a third of the time: it starts from the last flows, and has single precision."""
        if len(self._link_ids) < _LEAST_LINKS_TO_SAVE:
            return self.steady_state()
        self._restart(_SAVE if self._is_warm else _SAVE_AND_RESET_FLOWS)
        if not self._solve_step():
            return None
        self.project.get(ctypes.c_long, "nextH")
        (saved,) = self._saved_steps(0, 1)
        self._is_warm = bool(np.isfinite(saved["head"]).all())
        return (saved["head"].astype(float) * FOOT_M, saved["flow"].astype(float) * CFS_M3S) if self._is_warm else None

    def places(self, node_ids: Iterable[str], link_ids: Iterable[str]) -> tuple[list[int], list[int]]:
        """Return where some nodes and links stand in EPANET's order."""
        return [self.node_index[name] for name in node_ids], [self.link_index[name] for name in link_ids]

    def _read_tanks(self) -> None:
        """Keep by node the head at a tank's floor, and its diameter."""
        project = self.project
        shapes = np.full((2, len(self._node_ids)), -np.inf)
        for node in range(shapes.shape[1] - project.get(ctypes.c_int, "getcount", Count.SOURCES), shapes.shape[1]):
            if project.get(ctypes.c_int, "getnodetype", node + 1) == NodeKind.TANK:
                parts = (NodeValue.ELEVATION, NodeValue.MIN_LEVEL, NodeValue.TANK_DIAMETER)
                base, least, diameter = (project.get(ctypes.c_double, "getnodevalue", node + 1, it) for it in parts)
                shapes[:, node] = base + least, diameter
        self._floor_m, self._tank_diameter_m = shapes * self._units.length_m

    def tighten(self) -> None:
        """Solve tightly, and for the full demand, from now on."""
        project = self.project
        self._as_saved = False
        self._trials = TRIALS
        project.call("setoption", Option.ACCURACY, ACCURACY)
        project.call("setoption", Option.TRIALS, float(TRIALS))
        project.call("setoption", Option.EXTRA_TRIALS, float(EXTRA_TRIALS))
        # The pressures and exponent have no effect on full demands, but must be valid.
        project.call("setdemandmodel", _DEMAND_DRIVEN, 0.0, 1.0, 0.5)

    def _solve_step(self) -> bool:
        """Once rounding has spoilt a step, later ones go to the limit on heads first, which saves their trials."""
        if self._is_noisy and self._solve_still_water():
            return True
        self.project.get(ctypes.c_long, "runH")
        if (has_converged := self._has_converged()) or self._as_saved or self._is_noisy:
            return has_converged
        self._is_noisy = self._solve_still_water()
        return self._is_noisy

    def _restart(self, flags: int) -> None:
        self.project.call("initH", flags)
        self._is_noisy = self._is_warm = False

    def _has_converged(self) -> bool:
        """The extra trials freeze every status, so what they reach is no solution, however small its error."""
        return self._statistic(Statistic.TRIALS) <= self._trials

    def _has_halted(self) -> bool:
        """Under `Unbalanced Stop`, which has no extra trials, EPANET halts at a step whose error is too large."""
        is_off = self._statistic(Statistic.RELATIVE_ERROR) > self._option(Option.ACCURACY)
        return is_off and self._option(Option.EXTRA_TRIALS) < 0

    def _option(self, option: Option) -> float:
        return self.project.get(ctypes.c_double, "getoption", option)

    def _statistic(self, statistic: Statistic) -> float:
        return self.project.get(ctypes.c_double, "getstatistic", statistic)

    def _solve_still_water(self) -> bool:
        """Solve a step to a limit on heads. With next to no flow, rounding alone spoils the relative error."""
        project = self.project
        own_limit = self._option(Option.HEAD_ERROR)
        project.call("setoption", Option.ACCURACY, self._still_accuracy)
        project.call("setoption", Option.HEAD_ERROR, _STILL_HEAD_ERROR_M / self._units.length_m)
        try:
            project.get(ctypes.c_long, "runH")
        finally:
            project.call("setoption", Option.ACCURACY, ACCURACY)
            project.call("setoption", Option.HEAD_ERROR, own_limit)
        return self._has_converged()

    def _exact_step(self) -> tuple[Floats, Floats, Floats]:
        values = self.project.values
        units = self._units
        nodes = len(self._node_ids)
        head = values(NodeValue.HEAD, nodes)
        demand = values(NodeValue.DEMAND, nodes)
        flow = values(LinkValue.FLOW, len(self._link_ids))
        return head * units.length_m, demand * units.flow_m3s, flow * units.flow_m3s

    def _saved_steps(self, first: int, count: int) -> np.ndarray:
        """Read EPANET's hydraulics file, in feet and cfs. Asking for each value would take longer than the run."""
        record = self._record
        steps = np.empty(count, record)
        with self.project.hydraulics_file.open("rb") as file:
            file.seek(_HEADER_BYTES + first * record.itemsize)
            # EPANET has not yet flushed the last record's last field.
            if file.readinto(steps.view(np.uint8).data) < steps.nbytes - record["step"].itemsize:
                raise OSError(f"EPANET could not save its results in {file.name}: the disk may be full")
        return steps
