"""A pump's speed in each load, in the text; and a sized pump's curve through one duty point, and its bypass."""

from collections.abc import Mapping
from math import ceil, pi, sqrt

import numpy as np

from wdn_epanet.constraints.velocity import MaxVelocity
from wdn_epanet.decisions.edits import PumpDuty, SpeedsInLoads
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.equipment import (
    add_curve,
    add_efficiency_curve,
    drop_speed_pattern,
    set_efficiency,
    set_pump_curve,
    set_status,
)
from wdn_epanet.epanet.write.index import FreshIds, Index
from wdn_epanet.epanet.write.layout import NO_OPTION, Piece
from wdn_epanet.epanet.write.pipes import CHECK_VALVE, pipe_tokens
from wdn_epanet.epanet.write.routes import draw_beside
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import Law
from wdn_epanet.model.problem import Problem

# A bypass so short and slow loses about a hundredth of a millimetre.
_BYPASS_LENGTH = 0.1
_BYPASS_VELOCITY_MS = 0.1
SMOOTH = {Law.HAZEN_WILLIAMS: 140.0, Law.DARCY_WEISBACH: 1e-5, Law.CHEZY_MANNING: 0.01}


def speed_pattern_ids(problem: Problem, ids: FreshIds) -> dict[int, str]:
    """Name the patterns that record the speeds in the loads. Called first, it always gives the same names."""
    links = [*(pump.link for pump in problem.pumps), *(link for drive in problem.drives for link in drive.links)]
    return {link: ids.make(problem.network.link_ids[link], "speeds") for link in links}


def write_duty(editor: Editor, problem: Problem, duty: PumpDuty, pattern_id: str, ids: FreshIds) -> None:
    network = problem.network
    name = network.link_ids[duty.link]
    if duty.point:
        title = "PUMP: Duty point at full speed"
        point = np.array([duty.point])
        curve_id = add_curve(editor, network, ids.make(name, "duty"), title, point)
        set_pump_curve(editor, name, curve_id, ("PATT",))
        if problem.period:
            point[0, 1] = next(pump.efficiency for pump in problem.pumps if pump.link == duty.link)
            set_efficiency(editor, name, add_efficiency_curve(editor, network, name, point, ids))
    title = "Speed in each load of the study, in order (0: bypassed, -1: shut)"
    write_speeds(editor, problem, duty, pattern_id, title)


def write_speeds(editor: Editor, problem: Problem, edit: PumpDuty | SpeedsInLoads, pattern_id: str, title: str) -> None:
    """Without a period, the file begins as the first load does. A pattern that no pump has records all the loads."""
    name = problem.network.link_ids[edit.link]
    if problem.period is None:
        if not problem.loads[0].is_named:  # the file is itself that load, so nothing may switch the pump
            drop_speed_pattern(editor, editor.index.named("PUMPS", name)[0])
            editor.disable(editor.index.named("CONTROLS", name))
        set_status(editor, name, speed_token(edit.speeds[0]))
    if any(load.is_named for load in problem.loads):
        editor.add("PATTERNS", comment=title)
        for speed in edit.speeds:
            editor.add("PATTERNS", pattern_id, number(speed))


def recorded_speeds(index: Index, pattern_ids: Mapping[int, str], loads: int) -> dict[int, Floats]:
    """Return the speeds that a written design records for each such pump, where there is one for each load."""
    found = {link: pattern_factors(index, name) for link, name in pattern_ids.items()}
    return {link: speeds for link, speeds in found.items() if len(speeds) == loads}


def pattern_factors(index: Index, name: str) -> Floats:
    return np.array([float(token) for row in index.named("PATTERNS", name) for token in row.tokens[1:]])


def speed_token(speed: float) -> str:
    return number(speed) if speed > 0 else "Closed"


def write_bypass(editor: Editor, problem: Problem, duty: PumpDuty, ids: FreshIds) -> Piece:
    bypass = _bypass(problem, duty.link, duty.bypassed_m3s, ids)
    editor.add("PIPES", *pipe_tokens(problem.network, bypass, 0, CHECK_VALVE), comment="Bypass of an idle pump")
    draw_beside(editor, problem.network, duty.link, bypass.id)
    return bypass


def _bypass(problem: Problem, link: int, flow_m3s: float, ids: FreshIds) -> Piece:
    network = problem.network
    units = network.units
    nodes = network.node_ids
    allowed_ms = min(np.min(load.limits.get(MaxVelocity.name, np.inf)) for load in problem.loads)
    velocity_ms = min(_BYPASS_VELOCITY_MS, allowed_ms / 2)
    diameter_m = ceil(sqrt(4 * flow_m3s / (pi * velocity_ms)) / units.diameter_m) * units.diameter_m
    name = ids.make(network.link_ids[link], "bypass")
    length_m = _BYPASS_LENGTH * units.length_m
    ends = nodes[network.start[link]], nodes[network.end[link]]
    return Piece(name, NO_OPTION, length_m, diameter_m, SMOOTH[network.law], *ends, is_twin=True)
