"""Finds which links of an edited file stand for each original link."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from wdn_epanet.epanet.diff.pair import Pair
from wdn_epanet.epanet.diff.valves import new_valves, with_found_valves
from wdn_epanet.epanet.parse.content import Content, ControlKind
from wdn_epanet.epanet.write.index import FreshIds, Index
from wdn_epanet.epanet.write.layout import Layout, Piece, twin_ids, untouched
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.problem import Action

Chain = list[Piece]


def trace(pair: Pair) -> Layout:
    """Return the edited file's layout, with no option named yet. Links that fit nowhere are refused."""
    old = pair.old.network
    pieces: list[Chain] = [[] for _ in old.link_ids]
    additions = []
    valves = new_valves(pair)
    for chain in _chains(pair, valves):
        own = [old.link_index[piece.id] for piece in chain if piece.id in old.link_index]
        if len(own) == 1 and _fits(pair, own[0], chain):
            pieces[own[0]] = _facing(pair, own[0], chain)
        else:
            additions.append(chain)
    is_candidate = (pair.problem.options.action == Action.OMIT).any(axis=1)
    shut = _never_open(pair.new_content)
    for link, name in enumerate(old.link_ids):
        if not pieces[link] and not is_candidate[link]:
            pair.refuse(f"Link {name} is gone, or no longer of its kind between its nodes.", name)
        elif is_candidate[link] and any(piece.id in shut for piece in pieces[link]):
            pieces[link] = []
    standbys = _place_units(pair, additions, pieces, shut)
    bypasses = _place(pair, additions, pieces)
    return with_found_valves(pair, Layout(tuple(map(tuple, pieces)), bypasses, standbys), valves)


def _chains(pair: Pair, valves: Mapping[str, Piece]) -> Iterator[Chain]:
    """Yield each run of links that leads from an original node, through new joints only, as far as it goes.

    A link to the inlet of one of the new `valves` is taken for a link to the node that this faces.
    """
    known = pair.old.network.node_index
    new = pair.new.network
    touching = defaultdict(list)
    faced = {inlet: valve.end for inlet, valve in valves.items()}
    for (piece,) in untouched(new):
        if piece not in valves.values():
            piece = piece._replace(start=faced.get(piece.start, piece.start), end=faced.get(piece.end, piece.end))
            touching[piece.start].append(piece)
            touching[piece.end].append(_turned(piece))
    joints = {name for name in new.node_ids if name not in known and _is_joint(pair, name, touching[name])}
    for name in new.node_ids:
        if name not in known and name not in joints and name not in valves:
            pair.refuse(f"Node {name} is new, and is not a plain joint between two segments of a pipe.", name)
    walked: set[str] = set()
    for name in known:
        for piece in touching[name]:
            if piece.id in walked:
                continue
            chain = [piece]
            while chain[-1].end in joints:
                chain.append(next(onward for onward in touching[chain[-1].end] if onward.id != chain[-1].id))
            walked.update(piece.id for piece in chain)
            yield chain


def _is_joint(pair: Pair, name: str, touching: Chain) -> bool:
    new = pair.new.network
    joins_pipes = len(touching) == 2 and all(new.is_pipe[new.link_index[piece.id]] for piece in touching)
    return joins_pipes and pair.is_plain_addition(name)


def _turned(piece: Piece) -> Piece:
    return piece._replace(start=piece.end, end=piece.start, is_reversed=not piece.is_reversed)


def _ends(pair: Pair, link: int) -> tuple[str, str]:
    old = pair.old.network
    return old.node_ids[old.start[link]], old.node_ids[old.end[link]]


def _facing(pair: Pair, link: int, chain: Chain) -> Chain:
    """Return a chain as it runs from a link's start to its end."""
    return chain if chain[0].start == _ends(pair, link)[0] else [_turned(piece) for piece in reversed(chain)]


def _fits(pair: Pair, link: int, chain: Chain) -> bool:
    old, new = pair.old.network, pair.new.network
    chain = _facing(pair, link, chain)
    is_same_kind = new.link_kind[new.link_index[chain[0].id]] == old.link_kind[link]
    has_same_ends = (chain[0].start, chain[-1].end) == _ends(pair, link)
    return has_same_ends and is_same_kind and (old.is_pipe[link] or not chain[0].is_reversed)


def _never_open(content: Content) -> set[str]:
    opened = {control.link for control in content.controls if control.state.is_open}
    for rule in content.rules:
        opened.update(action.link for action in rule.actions[True] + rule.actions[False] if action.value != "CLOSED")
    speeds = {name: max(content.patterns[link.pattern]) for name, link in content.links.items() if link.pattern}
    opened.update(name for name, speed in speeds.items() if speed > 0)
    at_start = (it.link for it in content.controls if it.trigger is ControlKind.TIME and not it.value)
    shut = {name for name in at_start if content.links[name].kind != LinkKind.PIPE}
    return (shut | {name for name, link in content.links.items() if not link.state.is_open}) - opened


def _place_units(
    pair: Pair, additions: list[Chain], pieces: list[Chain], shut: set[str]
) -> dict[int, tuple[Piece, ...]]:
    """Take each new pump from the additions, as a unit of a station that may be bought. Return those on standby."""
    old, new = pair.old.network, pair.new.network
    options = pair.problem.options
    has_standby = {link for (link, _), station in options.stations.items() if station.standby}
    standbys: dict[int, tuple[Piece, ...]] = {}
    for chain in list(additions):
        name = chain[0].id
        if len(chain) > 1 or name in old.link_index or new.link_kind[new.link_index[name]] != LinkKind.PUMP:
            continue
        unit = (_turned(chain[0]) if chain[0].is_reversed else chain[0])._replace(is_twin=True)
        beside = [link for link in options.most_pumps if pieces[link] and _ends(pair, link) == (unit.start, unit.end)]
        if name in shut and has_standby.intersection(beside):
            link = _namesake(pair, name, sorted(has_standby.intersection(beside)))
            standbys[link] = (*standbys.get(link, ()), unit)
        elif roomy := [link for link in beside if len(pieces[link]) < options.most_pumps[link]]:
            pieces[_namesake(pair, name, roomy)].append(unit)
        else:
            pair.refuse(f"Pump {name} is new, and is no unit that the study allows beside another pump.", name)
        additions.remove(chain)
    return standbys


def _namesake(pair: Pair, name: str, links: list[int]) -> int:
    """Among parallel links, a new one that is named after one belongs to it."""
    link_ids = pair.old.network.link_ids
    return max(links, key=lambda link: len(link_ids[link]) * name.startswith(link_ids[link]))


def _place(pair: Pair, additions: list[Chain], pieces: list[Chain]) -> dict[int, Piece]:
    """Make each new pipe the twin of one that may have a twin, or a sized pump's bypass. Return the bypasses."""
    old, new = pair.old.network, pair.new.network
    takes_one = (pair.problem.options.action == Action.DUPLICATE).any(axis=1) & old.is_pipe
    takes_one[sized := [pump.link for pump in pair.problem.pumps]] = True
    vacant = defaultdict(list)
    for link in takes_one.nonzero()[0].tolist():
        if pieces[link]:
            vacant[frozenset(_ends(pair, link))].append(link)
    parents = {name: link for link, name in twin_ids(pair.problem, FreshIds(Index(pair.old.text))).items()}
    bypasses = {}
    for chain in additions:
        name = chain[0].id
        beside = vacant[frozenset((chain[0].start, chain[-1].end))]
        kind = new.link_kind[new.link_index[name]]
        fitting = list(beside) if kind == LinkKind.PIPE else []
        if not fitting or len(chain) > 1:
            if name not in old.link_index:
                pair.refuse(f"Link {name} is new, and is not one pipe beside a pipe that may be duplicated.", name)
            continue
        link = _namesake(pair, name, fitting)
        if parents.get(name) in fitting:  # its name may hold only the first part of a long ID
            link = parents[name]
        beside.remove(link)
        twin = _facing(pair, link, chain)[0]._replace(is_twin=True)
        if link not in sized:
            pieces[link].append(twin)
        else:
            bypasses[link] = twin
            if twin.is_reversed or not pair.new_content.links[name].is_check_valve:
                pair.refuse(f"Pipe {name} bypasses a pump, so it must be a check valve that faces the same way.", name)
    return bypasses
