"""Pumps and valves in the text: their statuses and curves, and the options that they may take."""

import numpy as np

from wdn_epanet.epanet.text import Row
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.index import FreshIds
from wdn_epanet.epanet.write.pipes import CLOSED, keep_closed
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Action, Problem


def write_equipment(editor: Editor, problem: Problem, design: Design, ids: FreshIds) -> None:
    """Close each pump or valve that is omitted for good, and give each new pump its curve."""
    network, options, choice = problem.network, problem.options, design.choice.tolist()
    for link in np.flatnonzero(~network.is_pipe).tolist():
        name = network.link_ids[link]
        if options.action[link, choice[link]] == Action.OMIT:
            set_status(editor, name, CLOSED)
            keep_closed(editor, name)
            for row in editor.index.named("PUMPS", name):
                drop_speed_pattern(editor, row)
        elif (points := options.curves.get((link, choice[link]))) is not None:
            set_pump_curve(editor, network, link, ids.make(name, "curve"), "New pump", points, ("SPEE", "PATT"))


def set_pump_curve(
    editor: Editor, network: Network, link: int, curve_id: str, title: str, points: Floats, kept: tuple[str, ...]
) -> None:
    """Give a pump a new curve of (m3/s, m). Of its other keywords, only those that begin with one of `kept` stay."""
    editor.add("CURVES", comment=f"PUMP: {title}")
    for point in points / [network.units.flow_m3s, network.units.length_m]:
        editor.add("CURVES", curve_id, *map(number, point))
    row = editor.index.named("PUMPS", network.link_ids[link])[0]
    others = [token for at in _keywords_at(row, kept) for token in row.tokens[at : at + 2]]
    editor.change(row, dict(enumerate(["HEAD", curve_id, *others], start=3)), keep=5 + len(others))


def set_status(editor: Editor, name: str, token: str) -> None:
    """Give a link its status or setting from the start."""
    rows = editor.index.covering("STATUS", name)
    if rows and rows[-1] in editor.index.named("STATUS", name):
        editor.change(rows[-1], {1: token})
    else:
        editor.add("STATUS", name, token)


def drop_speed_pattern(editor: Editor, row: Row) -> None:
    for at in _keywords_at(row, ("PATT",))[-1:]:
        rest = row.tokens[at + 2 :]
        editor.change(row, dict(enumerate(rest, start=at)), keep=at + len(rest))


def _keywords_at(row: Row, stems: tuple[str, ...]) -> list[int]:
    return [at for at in range(3, len(row.tokens) - 1, 2) if row.tokens[at].upper().startswith(stems)]
