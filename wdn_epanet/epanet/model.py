"""A user's model, read and proven: its text, its network, and how it is run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wdn_epanet.epanet.conditions import Operation
from wdn_epanet.epanet.long_runs import refuse_too_long
from wdn_epanet.epanet.parse import clean, needs_23
from wdn_epanet.epanet.parse.connection import refuse_island
from wdn_epanet.epanet.parse.content import Content, Control, Times
from wdn_epanet.epanet.parse.layout import MAX_BYTES, too_large
from wdn_epanet.epanet.parse.links import has_leakage
from wdn_epanet.epanet.parse.read import read_network
from wdn_epanet.epanet.parse.wntr_io import WNTR_MODEL, from_wntr, to_wntr
from wdn_epanet.epanet.read_check import check_reading
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import versions
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.network import Conditions, LinkKind, Network, NodeKind, Scenario
from wdn_epanet.model.outline import Outline, PossibleStates
from wdn_epanet.model.wording import listed

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

__all__ = ["Model", "read_model", "read_text", "to_wntr"]

_ON_PRESSURE = "controls that read a junction's pressure"
_LEAST_PRESSURE_RANGE = 0.1  # between EPANET's minimum and required pressure, in the file's unit


@dataclass(frozen=True, eq=False)
class Model:
    """`text` is the user's own file, unless no EPANET could open that; then a note says what was repaired."""

    name: str
    text: InpText
    network: Network
    times: Times
    demand_multiplier: float
    needs_23: bool
    pressure_driven: bool
    required_pressure_m: float  # at which a junction gets its full demand; zero unless pressure-driven
    notes: tuple[str, ...]
    unmodelled: tuple[str, ...]  # what `conditions` cannot express
    _operation: Operation = field(repr=False)

    def conditions(self, scenario: Scenario) -> Conditions:
        """Return the conditions of a scenario.

        Patterns are at its time. Timed controls, and rules that read only the clock, have acted up to that time, and
        controls on tank levels act at its levels. As at EPANET's time zero, rules that read the network do not act;
        but at rest, which lasts, those on tanks do.
        """
        return self._operation.conditions(scenario)

    def as_built(self, candidates: Bools, running: Mapping[int, float]) -> "Model":
        """Return the model with its candidate pipes open at the start, and some pumps always `running` at a speed."""
        return replace(self, _operation=self._operation.as_built(candidates, running))

    @property
    def switches_with_the_design(self) -> bool:
        """Whether only a design's own run can tell what its controls and rules have done by some time."""
        return self._operation.depends_on_the_design

    def running_speeds(self, pump: int) -> list[float]:
        """Return the speeds at which the model runs a pump, with the one that is most its own first."""
        return self._operation.running_speeds(pump)

    def statuses(self, scenario: Scenario) -> dict[int, str]:
        """Return the [STATUS] that a scenario gives each link that a control, a rule or a speed pattern acts on."""
        return self._operation.statuses(scenario)

    def outline(self, may_empty: Bools, decided: PossibleStates | None) -> Outline:
        """Return what is known of the model's own run, given the states that a design may give links, if known."""
        is_complete = decided is not None and set(self.unmodelled) <= {_ON_PRESSURE}
        return self._operation.outline(may_empty, decided or {}, is_complete=is_complete)

    def peak_time_s(self) -> int:
        """Return the first time in the period at which the demands add up to most."""
        return self._operation.peak_time_s()

    def inflows(self) -> Bools:
        """Tell which nodes have a demand below zero at some time of the period."""
        return self._operation.inflows()

    def steps(self) -> tuple[int, ...] | None:
        """Return the first time of each distinct steady state of the period, or None if they depend on the design."""
        return self._operation.steps()


def read_model(source: "Path | InpText | WaterNetworkModel", name: str | None = None) -> Model:
    """Read an .inp file or a WNTR model, or raise an InputError with all its faults. `name` is for the messages."""
    if isinstance(source, str | Path):
        return read_text(load_text(Path(source)), name or Path(source).name)
    if isinstance(source, InpText):
        return read_text(source, name or "the network")
    return read_text(from_wntr(source), name or WNTR_MODEL)


def load_text(path: Path) -> InpText:
    try:
        if not path.is_file():
            cause = "this is not a file" if path.exists() else "there is no such file"
            raise InputError([Fault(str(path), "", cause, "Give the path of an EPANET .inp file")])
        if path.stat().st_size > MAX_BYTES:
            raise InputError([Fault(path.name, "", *too_large())])
        return InpText(path.read_bytes())
    except OSError as error:
        raise InputError([Fault(str(path), "", f"it cannot be read ({error.strerror})", "Check the file")]) from error


def read_text(text: InpText, name: str) -> Model:
    content = clean(text, name)
    text = content.text
    network, patterns = read_network(content)
    _refuse_without_engine(name, text, network)
    refuse_too_long(name, network, content.times)
    operation = Operation(content, network, patterns)
    on_pressure = _controls_on_pressure(content)
    falling = _falling_gpvs(network)
    unsure = {network.link_index[control.link] for control in on_pressure} | falling
    unsure |= {network.link_index[name] for name in content.switched_by_chance}
    is_proven = check_reading(content, network, operation.conditions(Scenario()), unsure)
    if content.islands and not is_proven:
        for names in content.islands:
            refuse_island(content, names)
        raise InputError(fault for _, fault in content.faults)
    pressure_driven = content.option("DEMAND MODEL", "DDA") == "PDA"
    unmodelled = [_ON_PRESSURE] * bool(on_pressure) + ["pipe leakage"] * has_leakage(text)
    unmodelled += ["a GPV whose loss falls as its flow rises"] * bool(falling)
    if content.switched_by_chance:
        unmodelled.append("a control at a level beyond the end of the volume curve where its tank starts")
    return Model(
        name=name,
        text=text,
        network=network,
        times=content.times,
        demand_multiplier=float(content.option("DEMAND MULTIPLIER", 1.0)),
        needs_23=needs_23(text),
        pressure_driven=pressure_driven,
        required_pressure_m=_required_pressure_m(content) if pressure_driven else 0.0,
        notes=_notes(content, pressure_driven, is_proven),
        unmodelled=tuple(unmodelled),
        _operation=operation,
    )


def _refuse_without_engine(name: str, text: InpText, network: Network) -> None:
    install = 'Install that engine with: pip install "wdn-epanet[epanet23]"'
    if not versions():
        fault = "WNTR has no EPANET for this computer's processor, so EPANET 2.3 is needed", install
    elif needs_23(text) and "2.3" not in versions():
        fault = "it has pipe leakage or positional control valves, which only EPANET 2.3 computes", install
    elif network.has_kw_pump and "2.2" not in versions():
        cause = "EPANET 2.3 miscalculates a pump's power in kW, and WNTR has no 2.2 for this computer's processor"
        fault = cause, "Give the pump a head curve, or use an x86 computer"
    else:
        return
    raise InputError([Fault(name, "", *fault)])


def _controls_on_pressure(content: Content) -> list[Control]:
    gauged = (control for control in content.controls if control.node is not None)
    return [control for control in gauged if content.nodes[str(control.node)].kind == NodeKind.JUNCTION]


def _falling_gpvs(network: Network) -> set[int]:
    """Where a curve falls EPANET does not follow it, but takes the loss at which that piece would meet zero flow."""
    curves = ((link, curve) for link, curve in network.curves.items() if network.link_kind[link] == LinkKind.GPV)
    return {link for link, curve in curves if (np.diff(curve[:, 1]) < 0).any()}


def _required_pressure_m(content: Content) -> float:
    default = float(content.option("MINIMUM PRESSURE", 0.0)) + _LEAST_PRESSURE_RANGE
    return float(content.option("REQUIRED PRESSURE", default)) * content.units.pressure_m


def _notes(content: Content, pressure_driven: bool, is_proven: bool) -> tuple[str, ...]:
    notes = list(content.notes)
    is_guessed = not content.text.encoding.startswith("utf")
    if is_guessed and not all(name.isascii() for name in (*content.nodes, *content.links)):
        notes.append(
            f"{content.name} is not in UTF-8, so its IDs are read as {content.text.encoding}. "
            "If they look wrong, save it as UTF-8; design.inp keeps their bytes either way."
        )
    if islands := [name for names in content.islands for name in names]:
        notes.append(
            f"No link joins junctions {listed(islands)} to a source. They have no demand, so no limit holds there and "
            "their pipes stay as they are. Connect or remove them: EPANET solves such an island only by chance."
        )
    if pressure_driven:
        notes.append("The model is pressure-driven. It is designed to deliver its full demand.")
    if not is_proven:
        notes.append("EPANET cannot balance the model with the pipes that it has now. The design is still checked.")
    return tuple(notes)
