"""Recognises the new valves of an edited file."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wdn_epanet.epanet.diff.pair import Pair
from wdn_epanet.epanet.write.index import Clause, Index
from wdn_epanet.epanet.write.layout import Layout, Piece, untouched
from wdn_epanet.model.network import LinkKind, Scenario


def new_valves(pair: Pair) -> dict[str, Piece]:
    """Return by their inlets the new PRVs that lead from a new junction to a node of the model."""
    old, new = pair.old.network, pair.new.network
    if not pair.problem.valve_sites:
        return {}
    pieces = untouched(new)
    valves = (pieces[link][0] for link in np.flatnonzero(new.link_kind == LinkKind.PRV).tolist())
    added = (valve for valve in valves if valve.id not in old.link_index and valve.end in old.node_index)
    return {valve.start: valve for valve in added if pair.is_plain_addition(valve.start)}


def with_found_valves(pair: Pair, layout: Layout, valves: Mapping[str, Piece]) -> Layout:
    """Give each valve to the pipe that ends at its inlet, with any twin. Any other valve is refused."""
    old = pair.old.network
    leading = defaultdict(set)
    for (piece,) in untouched(pair.new.network) if valves else ():
        leading[piece.start].add(piece.id)
        leading[piece.end].add(piece.id)
    pieces = list(layout.pieces)
    found = {}
    for inlet, valve in valves.items():
        for link in (site.link for site in pair.problem.valve_sites if old.node_ids[old.end[site.link]] == valve.end):
            ending = {piece.id for piece in pieces[link] if piece.end == valve.end}
            if ending and ending == leading[inlet] - {valve.id}:
                found[link] = valve
                pieces[link] = tuple(it._replace(end=inlet) if it.id in ending else it for it in pieces[link])
        if valve not in found.values():
            pair.refuse(f"Valve {valve.id} is new, and is not at the end of one pipe that may get one.", valve.id)
    return replace(layout, pieces=tuple(pieces), valves=found)


def new_settings_m(pair: Pair, layout: Layout) -> dict[int, float]:
    """Return them by pipe. A valve that has no one setting is refused."""
    if not layout.valves:
        return {}
    index = Index(pair.new.text)
    start = pair.new.conditions(Scenario())
    settings_m = {}
    for link, valve in layout.valves.items():
        own = pair.new.network.link_index[valve.id]
        is_operated = index.named("CONTROLS", valve.id) or index.clauses(Clause.SETS_LINK, valve.id)
        if is_operated or np.isnan(start.setting[own]) or not start.is_open[own]:
            pair.refuse(f"Valve {valve.id} must have one setting, and no status, control or rule.", valve.id)
        settings_m[link] = float(np.nan_to_num(start.setting[own]))
    return settings_m
