"""Each kind of edit, as it is written into the text."""

from functools import cached_property, singledispatch

from wdn_epanet.decisions.edits import Edit, PumpDuty, PumpSchedule, SourceRaise, TankVolume, TriggerLevel
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.index import FreshIds, Index
from wdn_epanet.epanet.write.layout import Piece
from wdn_epanet.epanet.write.operation import LevelRow, level_rows, write_schedule
from wdn_epanet.epanet.write.pumps import speed_pattern_ids, write_bypass, write_duty
from wdn_epanet.epanet.write.sources import raise_source, resize_tank
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem

_NO_RAISE_M = 1e-7


class Draft:
    """A file while a design is written into it, with what its edits add that the loads' files need to know of."""

    def __init__(self, problem: Problem, index: Index) -> None:
        self.problem = problem
        self.network = problem.network
        self.editor = Editor(index)
        self.ids = FreshIds(index)
        # These are by pump.
        self.speed_pattern_ids = speed_pattern_ids(problem, self.ids)
        self.speeds: dict[int, Floats] = {}
        self.bypasses: dict[int, Piece] = {}
        self.schedule_ids: dict[int, str] = {}

    @cached_property
    def level_rows(self) -> list[LevelRow]:
        return level_rows(self.editor.index, {self.network.node_ids[node] for node in self.network.tanks})


@singledispatch
def write(edit: Edit, draft: Draft) -> None:
    """What stays as it is in the model keeps its bytes."""
    raise NotImplementedError(type(edit))


@write.register
def _write_raise(edit: SourceRaise, draft: Draft) -> None:
    if edit.raise_m > _NO_RAISE_M:
        name = draft.network.node_ids[edit.node]
        (row,) = draft.editor.index.named("TANKS", name) + draft.editor.index.named("RESERVOIRS", name)
        raise_source(draft.editor, row, edit.raise_m / draft.network.units.length_m, draft.ids)


@write.register
def _write_volume(edit: TankVolume, draft: Draft) -> None:
    if edit.volume_m3 != draft.network.tanks[edit.node].volume_m3:
        resize_tank(draft.editor, draft.network, edit.node, edit.volume_m3)


@write.register
def _write_trigger(edit: TriggerLevel, draft: Draft) -> None:
    if edit.level_m != edit.trigger.level_m:
        found = draft.level_rows[edit.trigger.place]
        draft.editor.change(found.row, {found.position: number(edit.level_m / draft.network.units.length_m)})


@write.register
def _write_schedule(edit: PumpSchedule, draft: Draft) -> None:
    draft.schedule_ids[edit.link] = write_schedule(draft.editor, draft.problem, edit, draft.ids)


@write.register
def _write_duty(edit: PumpDuty, draft: Draft) -> None:
    write_duty(draft.editor, draft.problem, edit, draft.speed_pattern_ids[edit.link], draft.ids)
    draft.speeds[edit.link] = edit.speeds
    if edit.bypassed_m3s:
        draft.bypasses[edit.link] = write_bypass(draft.editor, draft.problem, edit, draft.ids)
