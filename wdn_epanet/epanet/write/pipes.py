"""Pipes in the text: new sizes, segments and twins, with all that names them."""

from itertools import filterfalse
from math import isclose

import numpy as np

from wdn_epanet.epanet.text import Row
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.index import Clause, Index
from wdn_epanet.epanet.write.layout import Layout, Piece
from wdn_epanet.epanet.write.routes import draw_beside, draw_segments
from wdn_epanet.hydraulics.headloss import Barrels
from wdn_epanet.model.network import Law, Network
from wdn_epanet.model.problem import Action, Problem

OPEN = "Open"
CLOSED = "Closed"
CHECK_VALVE = "CV"
_ID, _START, _END, _LENGTH, _DIAMETER, _ROUGHNESS, _MINOR_LOSS, _STATUS = range(8)
_TYPICAL_GRADIENT = 0.005


def write_pipes(editor: Editor, problem: Problem, layout: Layout, *, draws_twins: bool) -> None:
    network = problem.network
    is_candidate = (problem.options.action == Action.OMIT).any(axis=1)
    for link in np.flatnonzero(network.is_pipe).tolist():
        name = network.link_ids[link]
        segments = layout.segments(link)
        if not segments:
            _omit(editor, name)
            continue
        _resize(editor, network, link, segments[0])
        if is_candidate[link] and _status(editor.index, name) == CLOSED:
            set_pipe_status(editor, name, OPEN)
        if len(segments) > 1:
            _add_segments(editor, network, link, segments)
        if twin := layout.twin(link):
            _add_twin(editor, network, link, twin, is_candidate=is_candidate[link])
            if draws_twins:
                draw_beside(editor, network, link, twin.id)


def set_pipe_status(editor: Editor, name: str, status: str) -> None:
    """Open or close a pipe from the start, in its own row.

    [STATUS] may not name a check valve, and there EPANET's window takes some IDs for others.
    """
    index = editor.index
    row = editor.index.named("PIPES", name)[0]
    row = Row(row.at, editor.tokens(row))
    is_whole = len(row.tokens) > _ROUGHNESS
    if _row_status(row) != status and is_whole:
        position = _status_position(row)
        no_minor_loss = {_MINOR_LOSS: "0"} if position == len(row.tokens) == _MINOR_LOSS else {}
        editor.change(row, no_minor_loss | {position + len(no_minor_loss): status}, keep=_STATUS + 1)
    named = index.named("STATUS", name)
    editor.disable(named)
    if len(index.covering("STATUS", name)) > len(named) or not (is_whole or status == OPEN):
        editor.add("STATUS", name, status)


def pipe_tokens(network: Network, piece: Piece, minor_loss: float, status: str) -> list[str]:
    units = network.units
    roughness = piece.roughness / roughness_unit(network)
    sizes = (piece.length_m / units.length_m, piece.diameter_m / units.diameter_m, roughness)
    return [piece.id, piece.start, piece.end, *map(number, (*sizes, minor_loss)), status]


def roughness_unit(network: Network) -> float:
    return network.units.darcy_roughness_m if network.law is Law.DARCY_WEISBACH else 1.0


def _status_position(row: Row) -> int:
    """A status follows the minor loss, or takes its place."""
    return _STATUS if len(row.tokens) > _MINOR_LOSS and not row.tokens[_MINOR_LOSS][:1].isalpha() else _MINOR_LOSS


def _status_named(word: str) -> str | None:
    return next((status for status in (OPEN, CLOSED, CHECK_VALVE) if word.upper().startswith(status.upper())), None)


def _row_status(row: Row) -> str:
    position = _status_position(row)
    return (_status_named(row.tokens[position]) if position < len(row.tokens) else None) or OPEN


def _status(index: Index, name: str) -> str:
    """Return a pipe's status before any control acts."""
    own = _row_status(index.named("PIPES", name)[0])
    overrides = [_status_named(row.tokens[-1]) for row in index.covering("STATUS", name)]
    return own if own == CHECK_VALVE else next(filter(None, reversed(overrides)), own)


def _resize(editor: Editor, network: Network, link: int, piece: Piece) -> None:
    """Change only the tokens that differ, so that a pipe which stays as it was keeps its bytes."""
    differs = {
        _END: piece.end != network.node_ids[network.end[link]],
        _LENGTH: not isclose(piece.length_m, network.length_m[link]),
        _DIAMETER: not isclose(piece.diameter_m, network.diameter_m[link]),
        _ROUGHNESS: not isclose(piece.roughness, network.roughness[link]),
    }
    if any(differs.values()):
        differs[_MINOR_LOSS] = differs[_LENGTH] and network.minor_loss[link] > 0
        row = editor.index.named("PIPES", piece.id)[0]
        tokens = pipe_tokens(network, piece, minor_share(network, link, piece), OPEN)
        missing = range(len(row.tokens), _MINOR_LOSS)
        editor.change(row, {at: tokens[at] for at, changes in differs.items() if changes or at in missing})


def minor_share(network: Network, link: int, piece: Piece) -> float:
    return 0.0 if piece.is_twin else network.minor_loss[link] * piece.length_m / network.length_m[link]


def _omit(editor: Editor, name: str) -> None:
    """Close a pipe for good. Deleting it would break what names it, and could leave a node with no link."""
    if _status(editor.index, name) != CLOSED:
        set_pipe_status(editor, name, CLOSED)
    keep_closed(editor, name)


def keep_closed(editor: Editor, name: str) -> None:
    """Let no control or rule open a link."""
    index = editor.index
    editor.disable(index.named("CONTROLS", name) + index.named("LEAKAGE", name))
    for row in filterfalse(editor.is_disabled, index.clauses(Clause.SETS_LINK, name)):
        editor.change(row, {3: "STATUS", 5: "CLOSED"})


def _add_segments(editor: Editor, network: Network, link: int, segments: list[Piece]) -> None:
    """The first segment keeps the check valve, status and controls, which so still govern the whole pipe."""
    index = editor.index
    name = segments[0].id
    cuts = np.cumsum([segment.length_m for segment in segments[:-1]]) / network.length_m[link]
    elevations_m = np.interp(cuts, [0, 1], network.elevation_m[[network.start[link], network.end[link]]])
    for segment, elevation_m in zip(segments[1:], elevations_m, strict=True):
        editor.add("JUNCTIONS", segment.start, number(round(elevation_m / network.units.length_m, 4)), "0")
        _add_pipe(editor, name, pipe_tokens(network, segment, minor_share(network, link, segment), OPEN))
        for row in index.named("LEAKAGE", name):  # stated for each unit of length
            editor.repeat(row, {0: segment.id})
        for row in index.covering("QUALITY", segments[-1].end)[-1:]:
            editor.add("QUALITY", segment.start, row.tokens[-1])
    draw_segments(editor, network, link, segments, cuts)


def _add_twin(editor: Editor, network: Network, link: int, twin: Piece, *, is_candidate: bool) -> None:
    """A twin opens and closes with its pipe. Being new, it has no minor loss and no leak."""
    index = editor.index
    name = network.link_ids[link]
    status = _status(index, name)
    _add_pipe(editor, name, pipe_tokens(network, twin, 0, OPEN if is_candidate and status == CLOSED else status))
    switch_together(editor, name, twin.id)
    for row in index.clauses(Clause.READS_LINK, name):
        if row.tokens[3].upper().startswith("FLOW"):  # the rule must still trip at the same flow through both
            editor.change(row, {5: number(float(row.tokens[5]) * old_share(network, link, twin))})


def switch_together(editor: Editor, name: str, twin: str) -> None:
    """Let each control and rule that acts on a link act on its twin too."""
    for row in filterfalse(editor.is_disabled, editor.index.named("CONTROLS", name)):
        editor.repeat(row, {1: twin})
    for row in filterfalse(editor.is_disabled, editor.index.clauses(Clause.SETS_LINK, name)):
        editor.repeat(row, {0: "AND", 2: twin})


def old_share(network: Network, link: int, twin: Piece) -> float:
    """Return the part of a pair's flow in the old pipe. Only Darcy-Weisbach and minor losses make it vary."""
    old = network.diameter_m[link], network.roughness[link], network.minor_loss[link]
    new = twin.diameter_m, twin.roughness, 0.0
    pair = Barrels.of(network.law, network.viscosity_m2s, np.full(2, twin.length_m), *np.column_stack([old, new]))
    flows = pair.flow(np.full(2, _TYPICAL_GRADIENT * twin.length_m))
    return float(flows[0] / flows.sum())


def _add_pipe(editor: Editor, parent: str, tokens: list[str]) -> None:
    """Add a pipe below its parent, with the parent's tag and reaction coefficients."""
    index = editor.index
    name = tokens[_ID]
    status = tokens[_STATUS]
    editor.repeat(index.named("PIPES", parent)[0], dict(enumerate(tokens)), keep=len(tokens))
    if status != CHECK_VALVE and index.covering("STATUS", name):  # the new ID falls in a range
        editor.add("STATUS", name, status)
    for row in index.named("TAGS", parent):
        if row.tokens[0].upper().startswith("LINK"):
            editor.repeat(row, {1: name})
    coefficients = {row.tokens[0].upper()[:4]: row.tokens[-1] for row in index.covering("REACTIONS", parent)}
    for kind in ("BULK", "WALL"):
        if kind in coefficients:
            editor.add("REACTIONS", kind, name, coefficients[kind])
