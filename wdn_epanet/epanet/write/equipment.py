"""Pumps and valves in the text: their statuses and curves."""

import numpy as np

from wdn_epanet.epanet.parse.window import status_id
from wdn_epanet.epanet.text import Row
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.index import FreshIds
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import Network

_AT_THE_START = ["AT", "TIME", "0"]
_LONGEST_TITLE = 100


def add_curve(editor: Editor, network: Network, curve_id: str, title: str, points: Floats, unit: float = 0) -> str:
    """Add rows of m3/s and of metres, or of another `unit`. The title's first word tells EPANET's window its kind."""
    editor.add("CURVES", comment=" ".join(title.split())[:_LONGEST_TITLE].encode("ascii", "replace").decode())
    for point in points / [network.units.flow_m3s, unit or network.units.length_m]:
        editor.add("CURVES", curve_id, *map(number, point))
    return curve_id


def add_efficiency_curve(editor: Editor, network: Network, name: str, points: Floats, ids: FreshIds) -> str:
    return add_curve(editor, network, ids.make(name, "efficiency"), f"EFFICIENCY: Pump {name}", points, 0.01)


def set_efficiency(editor: Editor, name: str, curve_id: str) -> None:
    editor.disable(energy_rows(editor, name, ("EFFI",)))
    editor.add("ENERGY", "Pump", name, "Efficiency", curve_id)


def energy_rows(editor: Editor, name: str, stems: tuple[str, ...]) -> list[Row]:
    rows = (row for row in editor.index.named("ENERGY", name) if row.tokens[0].upper().startswith("PUMP"))
    return [row for row in rows if row.tokens[-2].upper().startswith(stems)]


def set_pump_curve(editor: Editor, name: str, curve_id: str, kept: tuple[str, ...]) -> None:
    """Give a pump another curve. Of its other keywords, only those that begin with one of `kept` stay."""
    tokens = with_curve(editor.tokens(row := editor.index.named("PUMPS", name)[0]), curve_id, kept)
    editor.change(row, dict(enumerate(tokens[3:], start=3)), keep=len(tokens))


def with_curve(tokens: list[str], curve_id: str, kept: tuple[str, ...]) -> list[str]:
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
