"""Which links of a written file stand for each link of the original."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.taper import tapers_in
from wdn_epanet.epanet.write.index import FreshIds
from wdn_epanet.model.design import Design
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.tolerances import LEAST_SHARE
from wdn_epanet.model.valves import ValveSite

NO_OPTION = -1


class Piece(NamedTuple):
    """A link in a written file. The old half of a duplicated pipe, and a bypass, have `NO_OPTION`."""

    id: str
    option: int
    length_m: float
    diameter_m: float
    roughness: float
    start: str
    end: str
    is_twin: bool = False
    is_reversed: bool = False  # drawn against the original link


@dataclass(frozen=True, eq=False)
class Layout:
    """For each original link, its segments from start to end and then any twin; nothing if it is omitted.

    Each further unit of a pump is a twin. A pipe with a new valve ends at that valve's inlet.
    """

    pieces: tuple[tuple[Piece, ...], ...]
    bypasses: Mapping[int, Piece] = field(default_factory=dict)  # by pump
    standbys: Mapping[int, tuple[Piece, ...]] = field(default_factory=dict)  # by pump
    valves: Mapping[int, Piece] = field(default_factory=dict)  # by pipe

    def segments(self, link: int) -> list[Piece]:
        return [piece for piece in self.pieces[link] if not piece.is_twin]

    def twin(self, link: int) -> Piece | None:
        pieces = self.pieces[link]
        return pieces[-1] if pieces and pieces[-1].is_twin else None


def untouched(network: Network) -> tuple[tuple[Piece, ...], ...]:
    """Return each link as its own only piece."""
    nodes = network.node_ids
    numbers = (network.length_m, network.diameter_m, network.roughness, network.start, network.end)
    return tuple(
        (Piece(name, NO_OPTION, length, diameter, roughness, nodes[start], nodes[end]),)
        for name, length, diameter, roughness, start, end in zip(
            network.link_ids, *(column.tolist() for column in numbers), strict=True
        )
    )


def twin_ids(problem: Problem, ids: FreshIds) -> dict[int, str]:
    """Name the twin of every link that may have one, so that a name tells its link whatever else is built."""
    links = np.flatnonzero((problem.options.action == Action.DUPLICATE).any(axis=1)).tolist()
    return {link: ids.make(problem.network.link_ids[link], "twin") for link in links}


def lay(problem: Problem, design: Design, ids: FreshIds) -> tuple[tuple[Piece, ...], ...]:
    """Return the pieces that a design makes of each link."""
    options = problem.options
    choice = design.choice
    chosen = np.arange(len(choice)), choice
    is_split = (design.shares > LEAST_SHARE).sum(axis=1) > 1
    columns = (choice, options.action[chosen], options.diameter_m[chosen], options.roughness[chosen])
    rows = zip(untouched(problem.network), *(column.tolist() for column in columns), strict=True)
    twins = twin_ids(problem, ids)
    laid: list[tuple[Piece, ...]] = []
    for link, ((old,), option, action, diameter_m, roughness) in enumerate(rows):
        new = Piece(old.id, option, old.length_m, diameter_m, roughness, old.start, old.end)
        if is_split[link]:
            laid.append(_split(problem, design, link, old, ids))
        elif action == Action.DUPLICATE:
            laid.append((old, new._replace(id=twins[link], is_twin=True)))
        elif action == Action.KEEP:
            laid.append((old._replace(option=option),))
        else:
            laid.append(() if action == Action.OMIT else (new,))
        if station := options.stations.get((link, option)):
            laid[-1] += further_units(new, laid[-1][-1].id, range(2, station.units + 1), ids)
    return tuple(laid)


def further_units(like: Piece, first_id: str, numbers: range, ids: FreshIds) -> tuple[Piece, ...]:
    return tuple(like._replace(id=ids.make(first_id, f"unit{number}"), is_twin=True) for number in numbers)


def standbys_of(problem: Problem, pieces: tuple[tuple[Piece, ...], ...], ids: FreshIds) -> dict[int, tuple[Piece, ...]]:
    found = {}
    for link in problem.options.most_pumps:
        last = pieces[link][-1] if pieces[link] else None
        station = last and problem.options.stations.get((link, last.option))
        if last and station and station.standby:
            suffixes = ["standby", *(f"standby{number}" for number in range(2, station.standby + 1))]
            names = (ids.make(problem.network.link_ids[link], suffix) for suffix in suffixes)
            found[link] = tuple(last._replace(id=name, is_twin=True) for name in names)
    return found


def with_valves(layout: Layout, sites: Iterable[ValveSite]) -> Layout:
    """Return the layout with a valve at the end of some pipes, which is as wide as the widest that leads to it."""
    pieces = list(layout.pieces)
    valves = {}
    for site in sites:
        last = layout.segments(site.link)[-1]
        own = pieces[site.link]
        bore_m = max(piece.diameter_m for piece in own if piece.end == last.end)
        valves[site.link] = Piece(site.id, NO_OPTION, 0.0, bore_m, 0.0, site.inlet_id, last.end)
        pieces[site.link] = tuple(it._replace(end=site.inlet_id) if it.end == last.end else it for it in own)
    return replace(layout, pieces=tuple(pieces), valves=valves)


def segment_options(problem: Problem, design: Design, link: int) -> list[int]:
    """Return a pipe's options from its start, with the widest upstream in the load that carries most, or must taper."""
    used = np.flatnonzero(design.shares[link] > LEAST_SHARE).tolist()
    if len(used) == 1:
        return used
    tapered = [tapers_in(problem, load) for load in problem.loads]
    flow_m3s = np.nan_to_num(design.flow_m3s[tapered if any(tapered) else slice(None), link])
    runs_forward = flow_m3s.max(initial=0) >= -flow_m3s.min(initial=0)
    return sorted(used, key=problem.options.diameter_m[link].__getitem__, reverse=bool(runs_forward))


def _split(problem: Problem, design: Design, link: int, old: Piece, ids: FreshIds) -> tuple[Piece, ...]:
    shares = design.shares[link]
    diameter_m = problem.options.diameter_m[link]
    used = segment_options(problem, design, link)
    names = [old.id, *(ids.make(old.id, f"s{rank}") for rank in range(2, len(used) + 1))]
    nodes = [old.start, *(ids.make(old.id, f"j{rank}") for rank in range(1, len(used))), old.end]
    lengths_m = old.length_m * shares[used] / shares[used].sum()
    return tuple(
        Piece(name, option, float(length_m), float(diameter_m[option]), float(roughness), start, end)
        for name, option, length_m, roughness, start, end in zip(
            names, used, lengths_m, problem.options.roughness[link, used], nodes, nodes[1:], strict=False
        )
    )
