"""Proof that a file was read as EPANET reads it: the engine's solution must obey our demands, statuses and laws.

Residuals are compared, and not two solutions, because placeholder diameters make a solution too wild to repeat.
"""

import re
from collections.abc import Collection, Iterator

import numpy as np

from wdn_epanet.epanet.parse.content import Content
from wdn_epanet.epanet.parse.links import has_leakage
from wdn_epanet.epanet.simulation import ACCURACY, RawRun, Session
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import EngineError
from wdn_epanet.hydraulics.equipment import link_curve
from wdn_epanet.hydraulics.headloss import Barrels
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.network import Conditions, LinkKind, Network
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.model.units import CFS_M3S, FOOT_M

_RELATIVE = 1e-4
_HEAD_ROUNDING = 1e-9  # of the largest head
_NO_FLOW_M3S = 3e-6  # EPANET takes less than this for no flow
_HIGHEST_LIFT_M = 1000.0
_LEAST_SLOPE = 1e-7  # feet a cfs: EPANET puts a straight line in place of a flatter loss curve
_SHOWN = 5
_REGULATORS = (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)
_REMEDY = "No design is made on a doubtful reading. Save the file again from EPANET, and report this if it persists"

Mismatch = tuple[str, str]  # the element, and what differs


def check_reading(content: Content, network: Network, start: Conditions, unsure: Collection[int]) -> bool:
    """Raise an InputError if EPANET refuses the file or reads it otherwise; return False if it cannot solve it.

    `unsure` are the links that only EPANET computes, such as those that a junction's pressure may switch.
    """
    name = content.name
    text = content.text
    try:
        session = Session(text, is_clean=not any(content.corrections.values()))
    except EngineError as error:
        raise InputError(_refusals(name, text, error)) from error
    try:
        with session:
            run = session.run(start_only=True)
    except EngineError:
        return False
    least_slope = float(content.option("RQTOL", _LEAST_SLOPE)) * FOOT_M / CFS_M3S
    with np.errstate(all="ignore"):
        mismatches = list(_Comparison(network, start, run, unsure).mismatches(has_leakage(text), least_slope))
    if mismatches:
        raise InputError(Fault(name, place, cause, _REMEDY) for place, cause in mismatches)
    return run.converged


def _refusals(name: str, text: InpText, error: EngineError) -> list[Fault]:
    """EPANET's report follows each error with the line that it is about."""
    numbers = {" ".join(line.split()): number for number, line in enumerate(text.lines, start=1)}
    faults = []
    for message, echo in zip(error.details, (*error.details[1:], ""), strict=False):
        if re.match(r"(Input )?Error (?!200)", message):
            place = f"line {numbers[echo]}" if echo and echo in numbers else ""
            faults.append(Fault(name, place, f"EPANET refuses it: {message.rstrip(':.')}", "Correct the line"))
    return faults or [Fault(name, "", f"EPANET refuses it: {error}", "Open it in EPANET and mend what that reports")]


class _Comparison:
    def __init__(self, network: Network, start: Conditions, run: RawRun, unsure: Collection[int]) -> None:
        self.network = network
        self.start = start
        self.run = run
        self.head_m = run.head_m[0]
        self.flow_m3s = run.flow_m3s[0]
        self.is_sure = ~np.isin(np.arange(network.link_count), list(unsure))
        # The engine stops when its flows change by no more than this in all.
        emitted_m3s = np.abs(run.demand_m3s[0]).sum()
        self.slack_m3s = ACCURACY * (np.abs(self.flow_m3s).sum() + emitted_m3s) + _NO_FLOW_M3S
        self.slack_m = HEAD_TOLERANCE_M + _HEAD_ROUNDING * np.abs(self.head_m).max()

    def mismatches(self, leaks: bool, least_slope: float) -> Iterator[Mismatch]:
        network = self.network
        start = self.start
        run = self.run
        if (network.node_ids, network.link_ids) != (run.node_ids, run.link_ids):
            yield "", "EPANET finds other nodes or links in it than were read"
            return
        yield from self._differences("node", "head (m)", start.source_head_m, self.head_m, network.is_source)
        is_plain = ~network.is_source & (network.emitter == 0) & (not leaks)
        yield from self._differences("node", "demand (m3/s)", start.demand_m3s, run.demand_m3s[0], is_plain)
        has_bore = network.link_kind != LinkKind.PUMP
        yield from self._differences("link", "diameter (m)", network.diameter_m, run.diameter_m, has_bore)
        has_setting = ~np.isin(network.link_kind, (LinkKind.PIPE, LinkKind.GPV, LinkKind.PCV))
        is_set = self.is_sure & start.is_open & has_setting
        yield from self._differences("link", "setting", start.setting, run.setting[0], is_set)
        statuses = start.is_open * 1.0, run.is_open[0] * 1.0
        yield from self._differences("link", "status (1 is open)", *statuses, self._is_firm())
        if run.converged:
            yield from self._losses(least_slope)
            if not leaks:
                yield from self._emitters()

    def _is_firm(self) -> Bools:
        """Tell which links have a status that does not depend on the solution."""
        network = self.network
        start = self.start
        is_tank = np.isin(np.arange(network.node_count), list(network.tanks))
        may_be_blocked = is_tank[network.start] | is_tank[network.end]
        return self.is_sure & np.where(start.is_open, network.is_pipe & (start.direction == 0), ~may_be_blocked)

    def _losses(self, least_slope: float) -> Iterator[Mismatch]:
        network = self.network
        start = self.start
        drop_m = self.head_m[network.start] - self.head_m[network.end]
        flows = self.flow_m3s + np.array([[-self.slack_m3s], [0], [self.slack_m3s]])
        may_regulate = np.isin(network.link_kind, _REGULATORS) & ~np.isnan(start.setting)
        is_stalled = flows[0] <= self._least_pump_flows()
        is_checked = self.is_sure & start.is_open & self.run.is_open[0] & ~may_regulate & ~is_stalled
        losses = np.zeros(flows.shape)
        pipes = network.is_pipe
        sizes = (network.length_m, network.diameter_m, network.roughness, network.minor_loss)
        barrels = Barrels.of(network.law, network.viscosity_m2s, *(values[pipes] for values in sizes))
        losses[:, pipes] = [np.copysign(barrels.loss(np.abs(flow))[0], flow) for flow in flows[:, pipes]]
        for link in np.flatnonzero(is_checked & ~pipes).tolist():
            losses[:, link] = link_curve(network, link, start.setting[link]).loss(flows[:, link])[0]
        is_off = is_checked & _is_outside(drop_m, losses, self.slack_m + least_slope * np.abs(self.flow_m3s))
        yield from self._report("link", "head loss (m)", losses[1], drop_m, is_off)

    def _least_pump_flows(self) -> Floats:
        """Return the flow under which a pump is choked, as placeholders choke it, and EPANET leaves its curve."""
        network = self.network
        least = np.where(network.link_kind == LinkKind.PUMP, 0.0, -np.inf)
        for link in np.flatnonzero(network.link_kind == LinkKind.PUMP).tolist():
            if link in network.power_m4s:
                least[link] = network.power_m4s[link] / _HIGHEST_LIFT_M
            elif len(network.curves[link]) > 1:
                least[link] = network.curves[link][0, 0] * self.start.setting[link]
        return least

    def _emitters(self) -> Iterator[Mismatch]:
        network = self.network
        pressures_m = self.head_m - network.elevation_m + np.array([[-self.slack_m], [0], [self.slack_m]])
        outflows = network.emitter * np.copysign(np.abs(pressures_m) ** network.emitter_exponent, pressures_m)
        found = self.run.demand_m3s[0] - self.start.demand_m3s
        is_off = (network.emitter > 0) & (pressures_m[0] > 0) & _is_outside(found, outflows, self.slack_m3s)
        yield from self._report("node", "emitter's flow (m3/s)", outflows[1], found, is_off)

    def _differences(self, kind: str, what: str, ours: Floats, theirs: Floats, where: Bools) -> Iterator[Mismatch]:
        agree = np.isclose(ours, theirs, rtol=1e-6, atol=1e-12, equal_nan=True)
        return self._report(kind, what, ours, theirs, where & ~agree)

    def _report(self, kind: str, what: str, ours: Floats, theirs: Floats, is_off: Bools) -> Iterator[Mismatch]:
        names = self.network.node_ids if kind == "node" else self.network.link_ids
        for at in np.flatnonzero(is_off)[:_SHOWN]:
            yield f"{kind} {names[at]}", f"its {what} is {ours[at]:.6g} as read here, but {theirs[at]:.6g} in EPANET"


def _is_outside(value: Floats, candidates: Floats, slack: float | Floats) -> Bools:
    margin = slack + _RELATIVE * np.abs(value)
    return (value < candidates.min(axis=0) - margin) | (value > candidates.max(axis=0) + margin)
