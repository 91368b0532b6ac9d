"""Each kind of edit, as it is written into the text and as it is set in a file that is open."""

from collections.abc import Mapping
from functools import cached_property, lru_cache, singledispatch
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.edits import (
    BuiltValves,
    Edit,
    NewSetting,
    NewVolume,
    PumpDuty,
    PumpSchedule,
    SourceRaise,
    SpeedsInLoads,
    TriggerLevel,
)
from wdn_epanet.decisions.running_units import RunningUnits
from wdn_epanet.epanet.open_session.controls import NotSettable
from wdn_epanet.epanet.open_session.session import OpenSession
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.equipment import set_status
from wdn_epanet.epanet.write.index import FreshIds, Index
from wdn_epanet.epanet.write.layout import Layout, Piece
from wdn_epanet.epanet.write.operation import LevelRow, level_rows, schedule_factors, write_schedule
from wdn_epanet.epanet.write.pumps import speed_pattern_ids, speed_token, write_bypass, write_duty, write_speeds
from wdn_epanet.epanet.write.sources import raise_source, resize_tank, tank_diameter
from wdn_epanet.epanet.write.valves import setting_token, write_valves
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.equipment import Trigger
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Problem

_NO_RAISE_M = 1e-7
_SETTING = 5  # its place in a row of [VALVES]


class Draft:
    """A file while a design is written into it, with what its edits add that the loads' files need to know of."""

    layout: Layout

    def __init__(self, problem: Problem, index: Index, *, is_for_users: bool = True) -> None:
        self.problem = problem
        self.is_for_users = is_for_users  # else only an engine reads it, and its map does not matter
        self.network = problem.network
        self.editor = Editor(index)
        self.ids = FreshIds(index)
        # These are by pump.
        self.speed_pattern_ids = speed_pattern_ids(problem, self.ids)
        self.speeds: dict[int, Floats] = {}
        self.bypasses: dict[int, Piece] = {}
        self.schedule_ids: dict[int, list[str]] = {}

    @cached_property
    def level_rows(self) -> list[LevelRow]:
        return level_rows(self.editor.index, {self.network.node_ids[node] for node in self.network.tanks})


class OpenDraft(NamedTuple):
    """A file that is open, while a design is set in it."""

    problem: Problem
    session: OpenSession
    layout: Layout
    schedule_ids: Mapping[int, list[str]]
    source: Index  # of the user's own text


@singledispatch
def write(edit: Edit, draft: Draft) -> None:
    """What stays as it is in the model keeps its bytes."""
    raise NotImplementedError(type(edit))


@singledispatch
def set_in(edit: Edit, before: Edit, draft: OpenDraft) -> None:
    """Put an edit in the place of the one that the file has. A kind that has no way here is written instead."""
    raise NotSettable(f"there is no way to set a {type(edit).__name__}")


@write.register
def _write_raise(edit: SourceRaise, draft: Draft) -> None:
    if edit.raise_m > _NO_RAISE_M:
        name = draft.network.node_ids[edit.node]
        (row,) = draft.editor.index.named("TANKS", name) + draft.editor.index.named("RESERVOIRS", name)
        raise_source(draft.editor, row, edit.raise_m / draft.network.units.length_m, draft.ids)


@set_in.register
def _set_raise(edit: SourceRaise, before: SourceRaise, draft: OpenDraft) -> None:
    network = draft.problem.network
    name = network.node_ids[edit.node]
    if draft.session.has_head_pattern(name):
        raise NotSettable("a reservoir's pattern would have to follow its height")
    draft.session.raise_source(name, (edit.raise_m - before.raise_m) / network.units.length_m)


@write.register
def _write_volume(edit: NewVolume, draft: Draft) -> None:
    if edit.volume_m3 != draft.network.tanks[edit.node].volume_m3:
        resize_tank(draft.editor, draft.network, edit.node, edit.volume_m3)


@set_in.register
def _set_volume(edit: NewVolume, before: NewVolume, draft: OpenDraft) -> None:
    network = draft.problem.network
    diameter = float(number(tank_diameter(network, edit.node, edit.volume_m3)))
    draft.session.set_tank_diameter(network.node_ids[edit.node], diameter)


@write.register
def _write_trigger(edit: TriggerLevel, draft: Draft) -> None:
    if edit.level_m != edit.trigger.level_m:
        found = draft.level_rows[edit.trigger.place]
        draft.editor.change(found.row, {found.position: number(edit.level_m / draft.network.units.length_m)})


@set_in.register
def _set_trigger(edit: TriggerLevel, before: TriggerLevel, draft: OpenDraft) -> None:
    network = draft.problem.network
    trigger = edit.trigger
    rank = _rank(draft.source, network, trigger)
    tank = draft.session.node(network.node_ids[trigger.tank])
    level = float(number(edit.level_m / network.units.length_m))
    for piece in draft.layout.pieces[trigger.pumps[0]]:
        draft.session.controls.set_level(draft.session.link(piece.id), tank, trigger.is_above, rank, level)


@lru_cache(maxsize=256)
def _rank(index: Index, network: Network, trigger: Trigger) -> int:
    """Return how many levels before it switch the same pump, at the same tank and from the same side."""
    earlier = level_rows(index, {network.node_ids[node] for node in network.tanks})[: trigger.place]
    pump = network.link_ids[trigger.pumps[0]]
    side = network.node_ids[trigger.tank], trigger.is_above
    return sum(pump in row.links and (row.tank, row.is_above) == side for row in earlier)


@write.register
def _write_setting(edit: NewSetting, draft: Draft) -> None:
    """A setting in [STATUS] overrides the valve's own, so it is changed too."""
    index = draft.editor.index
    name = draft.network.link_ids[edit.link]
    setting = number(edit.setting_m / draft.network.units.pressure_m)
    (row,) = index.named("VALVES", name)
    if float(row.tokens[_SETTING]) != float(setting):
        draft.editor.change(row, {_SETTING: setting})
    if index.covering("STATUS", name):
        set_status(draft.editor, name, setting)


@set_in.register
def _set_setting(edit: NewSetting, before: NewSetting, draft: OpenDraft) -> None:
    network = draft.problem.network
    draft.session.set_status(network.link_ids[edit.link], number(edit.setting_m / network.units.pressure_m))


@write.register
def _write_schedule(edit: PumpSchedule, draft: Draft) -> None:
    """Units have patterns of their own only where the schedule may choose how many run."""
    units = [draft.network.link_ids[edit.link]]
    if edit.link in RunningUnits(draft.problem).most_units:
        units += [piece.id for piece in draft.layout.pieces[edit.link][1:]]
    draft.schedule_ids[edit.link] = write_schedule(draft.editor, draft.problem, edit, units, draft.ids)


@set_in.register
def _set_schedule(edit: PumpSchedule, before: PumpSchedule, draft: OpenDraft) -> None:
    for pattern_id, speeds in zip(draft.schedule_ids[edit.link], edit.speeds, strict=False):
        draft.session.set_pattern(pattern_id, schedule_factors(draft.problem, speeds))


@write.register
def _write_speeds(edit: SpeedsInLoads, draft: Draft) -> None:
    title = f"Speed of pump {draft.network.link_ids[edit.link]} in each load of the study, in order"
    write_speeds(draft.editor, draft.problem, edit, draft.speed_pattern_ids[edit.link], title)
    draft.speeds[edit.link] = edit.speeds


@set_in.register
def _set_speeds(edit: SpeedsInLoads, before: SpeedsInLoads, draft: OpenDraft) -> None:
    """Its speed in a load is set with the load's other statuses."""
    for piece in draft.layout.pieces[edit.link] if draft.problem.period is None else ():
        draft.session.controls.drop_at_start(draft.session.link(piece.id))
        draft.session.set_status(piece.id, speed_token(edit.speeds[0]))


@write.register
def _write_valves(edit: BuiltValves, draft: Draft) -> None:
    write_valves(draft.editor, draft.problem, draft.layout, edit.settings_m, draft.ids)


@set_in.register
def _set_valves(edit: BuiltValves, before: BuiltValves, draft: OpenDraft) -> None:
    for place in np.flatnonzero(edit.settings_m != before.settings_m).tolist():
        status = setting_token(draft.problem.network, edit.settings_m[place])
        draft.session.set_status(draft.problem.valve_sites[place].id, status)


@write.register
def _write_duty(edit: PumpDuty, draft: Draft) -> None:
    write_duty(draft.editor, draft.problem, edit, draft.speed_pattern_ids[edit.link], draft.ids)
    draft.speeds[edit.link] = edit.speeds
    if edit.bypassed_m3s:
        draft.bypasses[edit.link] = write_bypass(draft.editor, draft.problem, edit, draft.ids)


@set_in.register
def _set_duty(edit: PumpDuty, before: PumpDuty, draft: OpenDraft) -> None:
    """Its speed in a load is set with the load's other statuses."""
    network = draft.problem.network
    if not (edit.point and before.point) or edit.bypassed_m3s or before.bypassed_m3s:
        raise NotSettable("a sized pump has a bypass, or has no curve of its own")
    point = np.array(edit.point) / [network.units.flow_m3s, network.units.length_m]
    name = network.link_ids[edit.link]
    draft.session.set_pump_curve(name, np.array([[float(number(each)) for each in point]]))
    if draft.problem.period is None:
        draft.session.controls.drop_at_start(draft.session.link(name))
        draft.session.set_status(name, speed_token(edit.speeds[0]))
