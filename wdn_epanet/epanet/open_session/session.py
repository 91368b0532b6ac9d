"""An open file in which sizes, statuses, curves and levels are set: by ID, and in the file's units."""

from collections.abc import Sequence
from ctypes import byref, c_double, c_int
from typing import NamedTuple

from wdn_epanet.epanet.open_session.controls import OpenControls
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import Count, EngineError, LinkValue, NodeValue
from wdn_epanet.model.arrays import Floats

_OPEN = "OPEN"
_CLOSED = "CLOSED"
_CHECK_VALVE, _PIPE, _PUMP = range(3)  # the toolkit's kinds of link; valves follow
_GPV = 8
_IS_ACTIVE = 2  # a valve's status in EPANET 2.3
_NO_SETTING = -1e9
_HAIR = 1e-9  # of a level, which keeps rounding from taking it past the tank's limits


class _Held(NamedTuple):
    """What a link that is held shut gets back."""

    status: str
    is_check_valve: bool
    pattern: float


class OpenSession(Session):
    """Each change lasts until it is undone. One that the toolkit cannot make raises NotSettable."""

    def __init__(self, text: InpText, version: str, *, is_clean: bool = False, is_at_rest: bool = False) -> None:
        super().__init__(text, version, is_clean=is_clean, is_at_rest=is_at_rest)
        self.controls = OpenControls(self.project, version)
        self._is_stale = False  # EPANET's solver has to be opened again before it sees a change
        self._held: dict[str, _Held] = {}
        self._leaks: dict[str, list[float]] = {}
        self._own_curves: dict[str, tuple[int, int]] = {}

    def link(self, name: str) -> int:
        return self.link_index[name] + 1

    def node(self, name: str) -> int:
        return self.node_index[name] + 1

    def resize(self, name: str, diameter: float, roughness: float, minor_loss: float) -> None:
        self._set(name, LinkValue.DIAMETER, diameter)
        self._set(name, LinkValue.ROUGHNESS, roughness)
        if minor_loss:  # set anew, or rounding would build up as EPANET rescales it for each diameter
            self._set(name, LinkValue.MINOR_LOSS, minor_loss)
        self._diameter_m[self.link_index[name]] = diameter * self._units.diameter_m

    def set_length(self, name: str, length: float) -> None:
        self._set(name, LinkValue.LENGTH, length)

    def set_leaking(self, name: str, leaks: bool) -> None:
        """Stop a pipe's leaks, or give them back."""
        codes = (LinkValue.LEAK_AREA, LinkValue.LEAK_EXPANSION)
        own = self._leaks.setdefault(name, [self._get(name, code) for code in codes])
        for code, value in zip(codes, own, strict=True):
            self._set(name, code, value if leaks else 0.0)

    def set_status(self, name: str, status: str) -> None:
        """Give a link the status or the setting that it starts with, as a word of [STATUS] would."""
        if name in self._held:
            self._held[name] = self._held[name]._replace(status=status)
        else:
            self._store_status(name, status)

    def hold_shut(self, name: str, is_shut: bool) -> None:
        """Close a link for the whole run, whatever its controls, pattern or check valve say; or else undo that."""
        if is_shut == (name in self._held):
            return
        self.controls.hold_shut(self.link(name), is_shut)
        kind = self._kind(name)
        if is_shut:
            pattern = self._get(name, LinkValue.PATTERN) if kind == _PUMP else 0.0
            held = self._held[name] = _Held(self._status(name), kind == _CHECK_VALVE, pattern)
        else:
            held = self._held.pop(name)
        if held.pattern:
            self._set(name, LinkValue.PATTERN, 0.0 if is_shut else held.pattern)
        if held.is_check_valve:
            self._close_solver()
            self.project.call("setlinktype", byref(c_int(self.link(name))), _PIPE if is_shut else _CHECK_VALVE, 0)
        if is_shut or not held.is_check_valve:
            self._store_status(name, _CLOSED if is_shut else held.status)

    def set_pump_curve(self, name: str, points: Floats) -> None:
        """The pump gets two curves of its own, and takes them in turn.

        Others may share the one that it has. And WNTR's EPANET 2.2 writes outside its memory if a curve is set while a
        pump has it.
        """
        if name not in self._own_curves:
            self._own_curves[name] = self._new_curve(), self._new_curve()
        idle, in_use = self._own_curves[name]
        self._close_solver()
        self.project.call("setcurve", idle, *map(_doubles, points.T), len(points))
        self.project.call("setheadcurveindex", self.link(name), idle)
        self._own_curves[name] = in_use, idle

    def _new_curve(self) -> int:
        number: int = self.project.get(c_int, "getcount", Count.CURVES) + 1
        self.project.call("addcurve", f"open~curve~{number}".encode())
        return number

    def set_pattern(self, name: str, factors: Floats) -> None:
        number = self.project.get(c_int, "getpatternindex", name.encode(self._codec))
        self.project.call("setpattern", number, _doubles(factors), len(factors))

    def raise_source(self, name: str, height: float) -> None:
        """Raise a tank or a reservoir from where it is, with what its controls and rules compare it with."""
        node = self.node(name)
        elevation = self.project.get(c_double, "getnodevalue", node, NodeValue.ELEVATION)
        self.project.call("setnodevalue", node, NodeValue.ELEVATION, elevation + height)
        self.controls.follow_raise(node, height)
        self._read_tanks()

    def has_head_pattern(self, name: str) -> bool:
        return self.project.get(c_double, "getnodevalue", self.node(name), NodeValue.PATTERN) > 0

    def set_tank_diameter(self, name: str, diameter: float) -> None:
        self.project.call("setnodevalue", self.node(name), NodeValue.TANK_DIAMETER, diameter)
        self._read_tanks()

    def set_tank_level(self, name: str, level: float, lowest: float, highest: float) -> None:
        try:
            self.project.call("setnodevalue", self.node(name), NodeValue.TANK_LEVEL, min(max(level, lowest), highest))
        except EngineError:
            within = min(max(level, lowest + _HAIR), highest - _HAIR)
            self.project.call("setnodevalue", self.node(name), NodeValue.TANK_LEVEL, within)

    def _restart(self, flags: int) -> None:
        if self._is_stale:
            self.project.call("openH")
            self._is_stale = False
        super()._restart(flags)

    def _close_solver(self) -> None:
        if not self._is_stale:
            self.project.call("closeH")
            self._is_stale = True

    def _status(self, name: str) -> str:
        status = self._get(name, LinkValue.STATUS)
        if not status:
            return _CLOSED
        kind = self._kind(name)
        setting = self._get(name, LinkValue.SETTING)
        if kind == _PUMP:
            return repr(setting)
        is_active = status == _IS_ACTIVE if self.version == "2.3" else setting > _NO_SETTING
        return repr(setting) if is_active and kind > _PUMP and kind != _GPV else _OPEN

    def _store_status(self, name: str, status: str) -> None:
        word = status.upper()
        if self._kind(name) == _PUMP:
            speed = float({_OPEN: 1, _CLOSED: 0}.get(word, word))
            self._set(name, LinkValue.STATUS, float(speed > 0))
            self._set(name, LinkValue.SETTING, speed)
            return
        self._set(name, LinkValue.STATUS, float(word != _CLOSED))
        if word not in (_OPEN, _CLOSED):
            self._set(name, LinkValue.SETTING, float(word))

    def _kind(self, name: str) -> int:
        return self.project.get(c_int, "getlinktype", self.link(name))

    def _get(self, name: str, code: LinkValue) -> float:
        return self.project.get(c_double, "getlinkvalue", self.link(name), code)

    def _set(self, name: str, code: LinkValue, value: float) -> None:
        self.project.call("setlinkvalue", self.link(name), code, value)


def _doubles(values: Sequence[float] | Floats) -> object:
    return (c_double * len(values))(*values)
