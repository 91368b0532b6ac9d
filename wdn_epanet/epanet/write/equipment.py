"""Pumps and valves in the text: their statuses and curves, and the options that they may take."""

import numpy as np

from wdn_epanet.epanet.parse.window import status_id
from wdn_epanet.epanet.text import Row
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.index import FreshIds
from wdn_epanet.epanet.write.layout import Layout
from wdn_epanet.epanet.write.pipes import CLOSED, OPEN, keep_closed, switch_together
from wdn_epanet.epanet.write.routes import draw_beside
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.equipment import PumpModel
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Action, Problem

_SPEEDS = ("SPEE", "PATT")
_AT_THE_START = ["AT", "TIME", "0"]
_LONGEST_TITLE = 100


def write_equipment(editor: Editor, problem: Problem, design: Design, layout: Layout, ids: FreshIds) -> None:
    """Close each pump or valve that is omitted for good, and give each new pump its curves."""
    network = problem.network
    options = problem.options
    choice = design.choice.tolist()
    for link in np.flatnonzero(~network.is_pipe).tolist():
        name = network.link_ids[link]
        model = options.models.get((link, choice[link]))
        if options.action[link, choice[link]] == Action.OMIT:
            set_status(editor, name, CLOSED)
            keep_closed(editor, name)
            for row in editor.index.named("PUMPS", name):
                drop_speed_pattern(editor, row)
        elif model and (twin := layout.twin(link)):
            _add_twin(editor, network, link, twin.id, model, ids)
        elif model:
            curve_id = add_curve(editor, network, ids.make(name, "curve"), f"PUMP: {model.name}", model.head)
            set_pump_curve(editor, name, curve_id, _SPEEDS)
            set_efficiency(editor, network, name, model.efficiency, ids)


def _add_twin(editor: Editor, network: Network, link: int, twin: str, model: PumpModel, ids: FreshIds) -> None:
    """A twin switches with its pump, and has its speed and its tariff."""
    index = editor.index
    name = network.link_ids[link]
    curve_id = add_curve(editor, network, ids.make(twin, "curve"), f"PUMP: {model.name}", model.head)
    tokens = _with_curve(editor.tokens(row := index.named("PUMPS", name)[0]), curve_id, _SPEEDS)
    editor.repeat(row, dict(enumerate(tokens)) | {0: twin}, keep=len(tokens))
    for row in index.covering("STATUS", name)[-1:]:
        editor.add("STATUS", twin, row.tokens[-1])
    if index.covering("STATUS", twin) and not index.covering("STATUS", name):  # the new ID falls in a range
        editor.add("STATUS", twin, OPEN)
    switch_together(editor, name, twin)
    for row in _energy_rows(editor, name, ("PRIC", "PATT")):
        editor.repeat(row, {1: twin})
    set_efficiency(editor, network, twin, model.efficiency, ids)
    draw_beside(editor, network, link, twin)


def add_curve(editor: Editor, network: Network, curve_id: str, title: str, points: Floats, unit: float = 0) -> str:
    """Add rows of m3/s and of metres, or of another `unit`. The title's first word tells EPANET's window its kind."""
    editor.add("CURVES", comment=" ".join(title.split())[:_LONGEST_TITLE].encode("ascii", "replace").decode())
    for point in points / [network.units.flow_m3s, unit or network.units.length_m]:
        editor.add("CURVES", curve_id, *map(number, point))
    return curve_id


def set_efficiency(editor: Editor, network: Network, name: str, points: Floats, ids: FreshIds) -> None:
    editor.disable(_energy_rows(editor, name, ("EFFI",)))
    curve_id = add_curve(editor, network, ids.make(name, "efficiency"), f"EFFICIENCY: Pump {name}", points, 0.01)
    editor.add("ENERGY", "Pump", name, "Efficiency", curve_id)


def _energy_rows(editor: Editor, name: str, stems: tuple[str, ...]) -> list[Row]:
    rows = (row for row in editor.index.named("ENERGY", name) if row.tokens[0].upper().startswith("PUMP"))
    return [row for row in rows if row.tokens[-2].upper().startswith(stems)]


def set_pump_curve(editor: Editor, name: str, curve_id: str, kept: tuple[str, ...]) -> None:
    """Give a pump another curve. Of its other keywords, only those that begin with one of `kept` stay."""
    tokens = _with_curve(editor.tokens(row := editor.index.named("PUMPS", name)[0]), curve_id, kept)
    editor.change(row, dict(enumerate(tokens[3:], start=3)), keep=len(tokens))


def _with_curve(tokens: list[str], curve_id: str, kept: tuple[str, ...]) -> list[str]:
    return [
        *tokens[:3],
        "HEAD",
        curve_id,
        *(token for at in _keywords_at(tokens, kept) for token in tokens[at : at + 2]),
    ]


def set_status(editor: Editor, name: str, token: str) -> None:
    """Give a pump or valve its status or setting from the start.

    Where EPANET's window would take its ID in [STATUS] for another, a control at time zero does it.
    """
    if status_id(name) != name:
        editor.add("CONTROLS", "LINK", name, token, *_AT_THE_START)
        return
    rows = editor.index.covering("STATUS", name)
    if rows and rows[-1] in editor.index.named("STATUS", name):
        editor.change(rows[-1], {1: token})
    else:
        editor.add("STATUS", name, token)


def stands_for_a_status(control: Row) -> bool:
    return status_id(control.tokens[1]) != control.tokens[1] and control.tokens[3:] == _AT_THE_START


def drop_speed_pattern(editor: Editor, row: Row) -> None:
    for at in _keywords_at(tokens := editor.tokens(row), ("PATT",))[-1:]:
        rest = tokens[at + 2 :]
        editor.change(row, dict(enumerate(rest, start=at)), keep=at + len(rest))


def _keywords_at(tokens: list[str], stems: tuple[str, ...]) -> list[int]:
    return [at for at in range(3, len(tokens) - 1, 2) if tokens[at].upper().startswith(stems)]


def add_shut_off(editor: Editor, pump: Row, ids: FreshIds) -> None:
    """Give a pump whose curve begins at some flow a copy of it that runs on level, to no flow."""
    tokens = editor.tokens(pump)
    at = next((at + 1 for at in range(3, len(tokens) - 1) if tokens[at].upper().startswith("HEAD")), None)
    rows = editor.index.named("CURVES", tokens[at]) if at else []
    points = np.array([(float(row.tokens[1]), float(row.tokens[2])) for row in rows])
    if at and len(longer := with_shut_off(points)) > len(points):
        curve_id = ids.make(tokens[0], "at_rest")
        for flow, lift in longer:
            editor.add("CURVES", curve_id, number(flow), number(lift))
        editor.change(pump, {at: curve_id})


def with_shut_off(points: Floats) -> Floats:
    """Return a curve that reaches no flow. EPANET wants heads that fall, and would fit a power law to three points."""
    if len(points) < 2 or points[0, 0] <= 0:
        return points
    first, head = points[0]
    return np.vstack([(0.0, head * (1 + 2e-6)), (first / 2, head * (1 + 1e-6)), points])
