"""Changes that a user could make to a model, written into a design's file so that they can be tried.

Each takes the editor last, so that `partial` makes an `Edit` of it. Figures are in the file's units.
"""

from collections.abc import Callable, Collection

import numpy as np

from wdn_epanet.epanet.simulation import TRIALS
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.equipment import drop_speed_pattern, set_status
from wdn_epanet.epanet.write.index import FreshIds, Index
from wdn_epanet.epanet.write.operation import remove_controls
from wdn_epanet.epanet.write.pipes import OPEN
from wdn_epanet.epanet.write.sources import raise_source
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.wording import clock_time

Edit = Callable[[Editor], None]

_PIPE_DIAMETER = 4
_INITIAL_LEVEL = 2
_MAX_LEVEL = 4
_TANK_DIAMETER = 5
_VOLUME_CURVE = 7


def allow_more_trials(editor: Editor) -> None:
    editor.add("OPTIONS", "Trials", str(TRIALS))


def set_hydraulic_step(step_s: int, editor: Editor) -> None:
    editor.add("TIMES", "Hydraulic", "Timestep", clock_time(step_s, in_full=True))


def scale_pipes(names: Collection[str], factor: float, editor: Editor) -> None:
    for name in names:
        for row in editor.index.named("PIPES", name):
            editor.change(row, {_PIPE_DIAMETER: number(float(row.tokens[_PIPE_DIAMETER]) * factor)})


def scale_pumps(names: Collection[str], by_flow: float, by_head: float, editor: Editor) -> None:
    ids = FreshIds(editor.index)
    for name in names:
        if len(points := head_curve(editor.index, name)):
            _set_head_curve(editor, name, points * [by_flow, by_head], ids)
        elif at := _value_at(editor.index, name, "POWE"):
            row = editor.index.named("PUMPS", name)[0]
            editor.change(row, {at: number(float(row.tokens[at]) * by_flow * by_head)})


def extend_curves(names: Collection[str], editor: Editor) -> None:
    """Carry the first piece of each pump's curve on to no flow."""
    ids = FreshIds(editor.index)
    for name in names:
        points = head_curve(editor.index, name)
        (flow, head), (next_flow, next_head) = points[:2]
        shut_off = head + flow * (head - next_head) / (next_flow - flow)
        _set_head_curve(editor, name, np.vstack([[0.0, shut_off], points]), ids)


def keep_running(names: Collection[str], editor: Editor) -> None:
    remove_controls(editor, names)
    for name in names:
        drop_speed_pattern(editor, editor.index.named("PUMPS", name)[0])
        set_status(editor, name, OPEN)


def set_valve(name: str, setting: float | None, editor: Editor) -> None:
    """With no setting it stands wide open."""
    remove_controls(editor, [name])
    set_status(editor, name, OPEN if setting is None else number(setting))


def move_sources(names: Collection[str], height: float, editor: Editor) -> None:
    ids = FreshIds(editor.index)
    for name in names:
        (row,) = editor.index.named("TANKS", name) + editor.index.named("RESERVOIRS", name)
        raise_source(editor, row, height, ids)


def scale_tanks(names: Collection[str], by_diameter: float, editor: Editor) -> None:
    ids = FreshIds(editor.index)
    for name in names:
        for row in editor.index.named("TANKS", name):
            editor.change(row, {_TANK_DIAMETER: number(float(row.tokens[_TANK_DIAMETER]) * by_diameter)})
            if len(row.tokens) > _VOLUME_CURVE and len(points := _curve(editor.index, row.tokens[_VOLUME_CURVE])):
                curve_id = _add_curve(editor, ids.make(name, "tried"), points * [1, by_diameter**2])
                editor.change(row, {_VOLUME_CURVE: curve_id})


def set_initial_level(name: str, level: float | None, editor: Editor) -> None:
    """With no level the tank begins full."""
    for row in editor.index.named("TANKS", name):
        editor.change(row, {_INITIAL_LEVEL: row.tokens[_MAX_LEVEL] if level is None else number(level)})


def head_curve(index: Index, pump: str) -> Floats:
    """Return its rows of flow and head. A pump of constant power has none."""
    at = _value_at(index, pump, "HEAD")
    return _curve(index, index.named("PUMPS", pump)[0].tokens[at]) if at else np.zeros((0, 2))


def _value_at(index: Index, pump: str, keyword: str) -> int | None:
    tokens = index.named("PUMPS", pump)[0].tokens
    return next((at + 1 for at in range(3, len(tokens) - 1, 2) if tokens[at].upper().startswith(keyword)), None)


def _curve(index: Index, name: str) -> Floats:
    return np.array([[float(token) for token in row.tokens[1:3]] for row in index.named("CURVES", name)])


def _set_head_curve(editor: Editor, pump: str, points: Floats, ids: FreshIds) -> None:
    """The pump gets a curve of its own, as others may share the old one."""
    at = _value_at(editor.index, pump, "HEAD")
    assert at
    editor.change(editor.index.named("PUMPS", pump)[0], {at: _add_curve(editor, ids.make(pump, "tried"), points)})


def _add_curve(editor: Editor, name: str, points: Floats) -> str:
    for point in points:
        editor.add("CURVES", name, *map(number, point))
    return name
