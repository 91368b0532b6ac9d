"""Recognises the option that each pipe of an edited file has taken."""

from dataclasses import replace

import numpy as np

from wdn_epanet.epanet.diff.pair import Pair, differs
from wdn_epanet.epanet.diff.plant import pump_option
from wdn_epanet.epanet.write.layout import Layout, Piece
from wdn_epanet.epanet.write.pipes import roughness_unit
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.problem import Action

_TYPED = 1e-3  # how far a size typed in other units than the catalogue's may be off
_LENGTH_ROUNDING = 100  # lengths are often typed or saved with two decimals


def recognise(pair: Pair, layout: Layout, needed_m: Floats) -> tuple[Floats, Layout]:
    """Return the design's shares, and the layout with each piece's option. A foreign size counts as the nearest.

    A file does not tell classes of one bore apart, so a pipe takes the cheapest that bears the pressure `needed_m`.
    """
    options = pair.problem.options
    network = pair.problem.network
    shares = np.zeros(options.cost.shape)
    pieces = list(layout.pieces)
    for link in range(network.link_count):
        if not network.is_pipe[link]:
            option = pump_option(pair, link, layout)
            shares[link, option] = 1
            if options.action[link, option] == Action.REPLACE:
                pieces[link] = tuple(piece._replace(option=option) for piece in pieces[link])
            continue
        if not pieces[link]:
            shares[link, (options.action[link] == Action.OMIT).argmax()] = 1
            continue
        _check_lengths(pair, link, layout)
        pieces[link] = _pipe(pair, link, layout, options.rating_m[link] >= needed_m[link])
        for piece in pieces[link][-1:] if layout.twin(link) else pieces[link]:
            shares[link, piece.option] += piece.length_m
    shares /= shares.sum(axis=1, keepdims=True)
    choice = shares.argmax(axis=1)
    for link in np.flatnonzero(choice != choice[options.leader]).tolist():
        name = network.link_ids[link]
        leader = network.link_ids[options.leader[link]]
        if network.is_pipe[link]:
            pair.refuse(f"Pipe {name} must have the same size as pipe {leader}.", name)
        else:
            pair.refuse(f"Pump {name} must have the same model and units as pump {leader}.", name)
    return shares, replace(layout, pieces=tuple(pieces))


def _pipe(pair: Pair, link: int, layout: Layout, is_rated: Bools) -> tuple[Piece, ...]:
    network = pair.problem.network
    action = pair.problem.options.action[link]
    name = network.link_ids[link]
    segments = layout.segments(link)
    if twin := layout.twin(link):
        if len(segments) > 1 or not _is_like(pair, segments[0], network.diameter_m[link], network.roughness[link]):
            pair.refuse(f"Pipe {name} has a twin, so it must itself stay as it was.", name)
        return (*segments, _matched(pair, link, twin, action == Action.DUPLICATE, is_rated))
    if len(segments) == 1:
        return (
            _matched(pair, link, segments[0], np.isin(action, (Action.KEEP, Action.REPLACE, Action.CLEAN)), is_rated),
        )
    if not pair.problem.mixable[link].any():
        pair.refuse(f"Pipe {name} is split, which the study does not allow.", name)
    elif min(segment.length_m for segment in segments) < pair.problem.min_segment_m * (1 - _TYPED):
        pair.refuse(f"Pipe {name} has a segment that is shorter than min_segment.", name)
    return tuple(_matched(pair, link, segment, action == Action.REPLACE, is_rated) for segment in segments)


def _matched(pair: Pair, link: int, piece: Piece, allowed: Bools, is_rated: Bools) -> Piece:
    """Give a piece the cheapest allowed option that has its diameter and roughness."""
    options = pair.problem.options
    units = pair.problem.network.units
    matches = allowed & _is_like(pair, piece, options.diameter_m[link], options.roughness[link])
    if matches.any():
        matches = matches & is_rated if (matches & is_rated).any() else matches
        return piece._replace(option=int(np.where(matches, options.cost[link], np.inf).argmin()))
    roughness = piece.roughness / roughness_unit(pair.old.network)
    size = f"{piece.diameter_m / units.diameter_m:g} {units.diameter} with roughness {roughness:g}"
    pair.refuse(f"Pipe {piece.id}: {size} is not a size that it may take. It is priced as the nearest.", piece.id)
    distance = np.abs(options.diameter_m[link] - piece.diameter_m)
    return piece._replace(option=int(np.lexsort((distance, ~allowed, ~options.exists[link]))[0]))


def _is_like(pair: Pair, piece: Piece, diameter_m: Floats, roughness: Floats) -> Bools:
    has_bore = np.abs(diameter_m - piece.diameter_m) <= _TYPED * diameter_m
    return has_bore & ~differs(roughness, piece.roughness, roughness_unit(pair.old.network))


def _check_lengths(pair: Pair, link: int, layout: Layout) -> None:
    old, new = pair.old.network, pair.new.network
    segments = layout.segments(link)
    twin = layout.twin(link)
    unit = old.units.length_m * _LENGTH_ROUNDING
    if differs(old.length_m[link], sum(segment.length_m for segment in segments), unit):
        pair.changed("Pipe", old.link_ids[link], "length")
    if twin and differs(old.length_m[link], twin.length_m, unit):
        pair.refuse(f"Pipe {twin.id} must be as long as pipe {old.link_ids[link]}, which it duplicates.", twin.id)
    minor_loss = sum(new.minor_loss[new.link_index[segment.id]] for segment in segments)
    if differs(old.minor_loss[link], minor_loss, len(segments)):
        pair.changed("Pipe", old.link_ids[link], "minor loss")
