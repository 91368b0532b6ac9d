"""One layout of links that can stand for every design's, and the changes that make it one design's in an open file.

It has every candidate pipe, every twin and every unit of a pump. Those that a design does not build are held shut. For
split designs a second layout has two segments in each pipe that may be split.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from wdn_epanet.epanet.open_session.controls import NotSettable
from wdn_epanet.epanet.open_session.session import OpenSession
from wdn_epanet.epanet.write.editor import number
from wdn_epanet.epanet.write.equipment import with_shut_off
from wdn_epanet.epanet.write.index import FreshIds
from wdn_epanet.epanet.write.layout import Layout, Piece, further_units, lay, segment_options
from wdn_epanet.epanet.write.pipes import minor_share, old_share, roughness_unit
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.equipment import PumpModel
from wdn_epanet.model.problem import Action, Problem

Pieces = tuple[tuple[Piece, ...], ...]


def fullest_shares(problem: Problem) -> Floats:
    """Return the shares that build every candidate and every twin. They keep a link as it is where they can."""
    action = problem.options.action
    is_built = problem.options.exists & (action != Action.OMIT)
    rank = np.select([action == Action.DUPLICATE, action == Action.KEEP, is_built], [3, 2, 1])
    return whole_shares(problem, rank.argmax(axis=1))


def lay_all(problem: Problem, design: Design, ids: FreshIds, *, is_split: bool) -> Pieces:
    """Return the pieces of a design that has the `fullest_shares`, with pipes cut in halves if it `is_split`."""
    pieces = list(lay(problem, design, ids))
    for link in np.flatnonzero(is_split & (problem.mixable.sum(axis=1) > 1)).tolist():
        whole, *twin = pieces[link]
        joint = ids.make(whole.id, "j1")
        first = whole._replace(length_m=whole.length_m / 2, end=joint)
        second = first._replace(id=ids.make(whole.id, "s2"), start=joint, end=whole.end)
        pieces[link] = (first, second, *twin)
    for link, most in problem.options.most_pumps.items():
        own = pieces[link]
        like = own[0]._replace(option=next(option for pump, option in problem.options.stations if pump == link))
        pieces[link] += further_units(like, like.id, range(len(own) + 1, most + 1), ids)
    return tuple(pieces)


class OpenLinks:
    """The links of one open file, which was written with the `fullest_shares`."""

    def __init__(self, problem: Problem, session: OpenSession, layout: Layout, *, is_at_rest: bool) -> None:
        self._problem = problem
        self._session = session
        self._is_at_rest = is_at_rest
        self.layout = layout  # with the lengths that its segments have now
        self._shares = fullest_shares(problem)
        self._nudge = 0.0
        self._burst: frozenset[int] = frozenset()
        # A search gives a pipe the same few sizes again and again.
        self._segments = lru_cache(maxsize=problem.network.link_count * 8)(self._laid_segments)
        self._values = lru_cache(maxsize=problem.network.link_count * 8)(self._written_values)
        pumps = problem.options.most_pumps
        self._models = {piece.id: self._model(link, piece.option) for link in pumps for piece in layout.pieces[link]}
        for link in pumps:
            self._shut(link)

    def _model(self, link: int, option: int) -> PumpModel | None:
        station = self._problem.options.stations.get((link, option))
        return station.model if station else None

    def take(self, design: Design, nudge: float) -> None:
        """Give the links a design's options, with every pipe's diameter times `1 + nudge`."""
        network = self._problem.network
        if design.shares is self._shares and nudge == self._nudge:
            return
        is_changed: Bools = (design.shares != self._shares).any(axis=1) | (network.is_pipe & (nudge != self._nudge))
        before = self._shares
        self._shares = design.shares
        self._nudge = nudge
        resized = {}
        links = np.flatnonzero(is_changed)
        old, new = (self._problem.options.action[links, each[links].argmax(axis=1)] for each in (before, design.shares))
        for link, has_other_action in zip(links.tolist(), (old != new).tolist(), strict=True):
            if network.is_pipe[link]:
                self._follow_twin(link, int(before[link].argmax()))
                resized[link] = self._resize(link, design)
            else:
                self._set_pump(link)
            if has_other_action or not network.is_pipe[link]:
                self._shut(link)
        if any(len(self.layout.segments(link)) > 1 for link in resized):
            pieces = (resized.get(link, own) for link, own in enumerate(self.layout.pieces))
            self.layout = replace(self.layout, pieces=tuple(pieces))

    def burst(self, links: frozenset[int]) -> None:
        """Put these links, and no others, out of service."""
        changed = links ^ self._burst
        self._burst = links
        for link in changed:
            self._shut(link)
            if bypass := self.layout.bypasses.get(link):
                self._session.hold_shut(bypass.id, link in links)

    def _option(self, link: int) -> int:
        return int(self._shares[link].argmax())

    def _action(self, link: int) -> int:
        return self._problem.options.action[link, self._option(link)]

    def _shut(self, link: int) -> None:
        """A pump whose standby takes its place stays open instead."""
        action = self._action(link)
        station = self._problem.options.stations.get((link, self._option(link)))
        is_out = link in self._burst and not (station and station.is_covered and action == Action.REPLACE)
        self._session.hold_shut(self.layout.pieces[link][0].id, action == Action.OMIT or is_out)
        built = (station.units if station else 1) - (action != Action.DUPLICATE)
        for rank, twin in enumerate(piece for piece in self.layout.pieces[link] if piece.is_twin):
            self._session.hold_shut(twin.id, rank >= built)
        if self._problem.network.is_pipe[link] and "pipe leakage" in self._problem.unmodelled:
            for segment in self.layout.segments(link):
                self._session.set_leaking(segment.id, action != Action.OMIT)

    def _resize(self, link: int, design: Design) -> tuple[Piece, ...]:
        """Return the link's pieces as they then are."""
        options = tuple(segment_options(self._problem, design, link))
        segments = self._segments(link, options, self._shares[link, options[0]])
        for piece in segments:
            if len(segments) > 1:
                self._session.set_length(piece.id, _as_written(piece.length_m / self._problem.network.units.length_m))
            self._set_size(link, piece)
        twin = self.layout.twin(link)
        if twin and self._action(link) == Action.DUPLICATE:
            self._set_size(link, self._twin(link, options[0]))
        return (*segments, twin) if twin else segments

    def _laid_segments(self, link: int, options: tuple[int, ...], first_share: float) -> tuple[Piece, ...]:
        network = self._problem.network
        segments = self.layout.segments(link)
        sizes = [self._size(link, option) for option in options]
        shares = [first_share, 1 - first_share][: len(sizes)]
        if self._problem.options.action[link, options[0]] in (Action.KEEP, Action.DUPLICATE, Action.OMIT):
            sizes = [(network.diameter_m[link], network.roughness[link])]
        if len(sizes) > len(segments):
            raise NotSettable("a pipe has more segments than the open file")
        if len(sizes) < len(segments):
            sizes *= 2
            shares = [0.5, 0.5]
        return tuple(
            segment._replace(length_m=share * network.length_m[link], diameter_m=diameter_m, roughness=roughness)
            for segment, share, (diameter_m, roughness) in zip(segments, shares, sizes, strict=True)
        )

    def _size(self, link: int, option: int) -> tuple[float, float]:
        options = self._problem.options
        return options.diameter_m[link, option], options.roughness[link, option]

    def _twin(self, link: int, option: int) -> Piece:
        diameter_m, roughness = self._size(link, option)
        return self.layout.pieces[link][-1]._replace(diameter_m=diameter_m, roughness=roughness)

    def _set_size(self, link: int, piece: Piece) -> None:
        self._session.resize(piece.id, *self._values(link, piece, self._nudge))

    def _written_values(self, link: int, piece: Piece, nudge: float) -> tuple[float, float, float]:
        """Return the diameter, the roughness and the minor loss that a file would have."""
        network = self._problem.network
        diameter = _as_written(piece.diameter_m * (1 + nudge) / network.units.diameter_m)
        roughness = _as_written(piece.roughness / roughness_unit(network))
        return diameter, roughness, _as_written(minor_share(network, link, piece))

    def _follow_twin(self, link: int, before: int) -> None:
        """A rule that reads a pipe's flow must trip at the same flow through the pipe and its twin together."""
        own = self._session.link(self._problem.network.link_ids[link])
        if self._session.controls.reads_flow(own):
            factor = self._old_share(link, self._option(link)) / self._old_share(link, before)
            self._session.controls.scale_flow(own, factor)

    def _old_share(self, link: int, option: int) -> float:
        if self._problem.options.action[link, option] != Action.DUPLICATE:
            return 1.0
        return old_share(self._problem.network, link, self._twin(link, option))

    def _set_pump(self, link: int) -> None:
        action = self._action(link)
        if action == Action.OMIT or link not in self._problem.options.most_pumps:
            return
        option = self._option(link)
        model = self._model(link, option)
        own, *twins = self.layout.pieces[link][: sum(self._problem.options.unit_counts(link, option))]
        self._set_curve(link, own.id, model if action == Action.REPLACE else None)
        for twin in twins:
            self._set_curve(link, twin.id, model)

    def _set_curve(self, link: int, name: str, model: PumpModel | None) -> None:
        """Without a model it gets the curve that it had in the user's file."""
        network = self._problem.network
        if model is self._models[name]:
            return
        if model is None and link in network.power_m4s:
            raise NotSettable("a pump cannot be given back its constant power")
        points = model.head if model else network.curves[link]
        points = np.vectorize(_as_written)(points / [network.units.flow_m3s, network.units.length_m])
        self._session.set_pump_curve(name, with_shut_off(points) if self._is_at_rest else points)
        self._models[name] = model


def _as_written(value: float) -> float:
    """Round as the file does, so that both give EPANET the very same numbers."""
    return float(number(value))
