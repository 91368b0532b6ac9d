"""The options of pumps and valves in the text: new curves, further units and standbys, or closed for good."""

import numpy as np

from wdn_epanet.epanet.write.edits import Draft
from wdn_epanet.epanet.write.equipment import (
    add_curve,
    add_efficiency_curve,
    drop_speed_pattern,
    energy_rows,
    set_efficiency,
    set_pump_curve,
    set_status,
    with_curve,
)
from wdn_epanet.epanet.write.pipes import CLOSED, OPEN, keep_closed, switch_together
from wdn_epanet.epanet.write.pumps import speed_token
from wdn_epanet.epanet.write.routes import draw_unit

_SPEEDS = ("SPEE", "PATT")


def write_stations(draft: Draft) -> None:
    editor = draft.editor
    for link in np.flatnonzero(~draft.network.is_pipe).tolist():
        name = draft.network.link_ids[link]
        if draft.layout.pieces[link]:
            _write_station(draft, link)
            continue
        set_status(editor, name, CLOSED)
        keep_closed(editor, name)
        for row in editor.index.named("PUMPS", name):
            drop_speed_pattern(editor, row)


def _write_station(draft: Draft, link: int) -> None:
    """Its new pumps share their curves."""
    editor = draft.editor
    network = draft.network
    duty = draft.layout.pieces[link]
    curves: dict[int, tuple[str, str]] = {}
    for rank, piece in enumerate((*duty, *draft.layout.standbys.get(link, ()))):
        if (station := draft.problem.options.stations.get((link, piece.option))) is None:
            continue
        model = station.model
        if piece.option not in curves:
            head_id = add_curve(editor, network, draft.ids.make(piece.id, "curve"), f"PUMP: {model.name}", model.head)
            curves[piece.option] = head_id, add_efficiency_curve(editor, network, piece.id, model.efficiency, draft.ids)
        head_id, efficiency_id = curves[piece.option]
        if not rank:
            set_pump_curve(editor, piece.id, head_id, _SPEEDS)
        elif rank < len(duty):
            _add_unit(draft, link, rank, head_id)
        else:
            _add_pump(draft, link, piece.id, with_curve(_tokens(draft, link), head_id, ()))
            set_status(editor, piece.id, CLOSED)
        set_efficiency(editor, piece.id, efficiency_id)
        if rank:
            draw_unit(editor, network, link, piece.id, rank)


def _tokens(draft: Draft, link: int) -> list[str]:
    return draft.editor.tokens(draft.editor.index.named("PUMPS", draft.network.link_ids[link])[0])


def _add_unit(draft: Draft, link: int, rank: int, curve_id: str) -> None:
    """It switches with its pump, and has its speed, unless a schedule gives it a pattern of its own."""
    editor = draft.editor
    index = editor.index
    name = draft.network.link_ids[link]
    unit = draft.layout.pieces[link][rank].id
    tokens = with_curve(_tokens(draft, link), curve_id, _SPEEDS)
    if len(pattern_ids := draft.schedule_ids.get(link, ())) > rank:
        tokens[-1] = pattern_ids[rank]
    _add_pump(draft, link, unit, tokens)
    if link in draft.speeds and draft.problem.period is None:
        set_status(editor, unit, speed_token(draft.speeds[link][0]))
    elif rows := index.covering("STATUS", name):
        editor.add("STATUS", unit, rows[-1].tokens[-1])
    elif index.covering("STATUS", unit):  # the new ID falls in a range
        editor.add("STATUS", unit, OPEN)
    switch_together(editor, name, unit)


def _add_pump(draft: Draft, link: int, new_id: str, tokens: list[str]) -> None:
    """Add a pump below the link's own, with the same tariff."""
    editor = draft.editor
    name = draft.network.link_ids[link]
    editor.repeat(editor.index.named("PUMPS", name)[0], dict(enumerate(tokens)) | {0: new_id}, keep=len(tokens))
    for row in energy_rows(editor, name, ("PRIC", "PATT")):
        editor.repeat(row, {1: new_id})
