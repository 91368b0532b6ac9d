"""Where walks begin: at the model's own pipes, at plain designs, and at good designs knocked out of their rut."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import Design, unsolved_design
from wdn_epanet.optimize.simulated.menu import Menu
from wdn_epanet.optimize.simulated.stroll import Stroll
from wdn_epanet.optimize.simulated.walk import Style, Walk

_MOST_MARGIN_M = 0.3
_STROLL_STEPS = 60
_SMALL = 150  # groups of pipes; with more, a stroll or a fresh start seldom repays its simulations


class Departures:
    def __init__(self, menu: Menu, seed: int) -> None:
        self._menu, self._problem, self._rng = menu, menu.problem, np.random.default_rng(seed)
        self.margin_m = Style.margin_m
        self._blind_starts = 0

    def widen_margin(self) -> None:
        self.margin_m = min(3 * self.margin_m, _MOST_MARGIN_M)

    def narrow_margin(self) -> None:
        self.margin_m = max(self.margin_m / 2, Style.margin_m)

    def at(self, design: Design, split: bool = False) -> Walk:
        """Begin at a design, made one that the problem allows: of one size a pipe unless `split`."""
        menu, shares = self._menu, design.shares
        is_kept = (shares.max(axis=1) == 1) | (split & (self._problem.mixable | (shares == 0)).all(axis=1))
        is_kept &= (menu.exists | (shares == 0)).all(axis=1)
        shares = np.where(is_kept[:, None], shares, menu.shares(menu.at_most(menu.loss_of(shares))))[menu.leader]
        style = Style(reach=2, margin_m=self.margin_m, patience=8, split=split)
        return Walk(self.with_shares(design, menu.two_sizes(shares)), style, self._rng.spawn(1)[0])

    def with_shares(self, design: Design | None, shares: Floats) -> Design:
        """Keep a design's lifts and raises where they fit the problem; else take the most allowed."""
        problem = self._problem
        lift_m = np.tile([pump.max_lift_m for pump in problem.pumps], (len(problem.loads), 1))
        raise_m = np.array([tank.max_raise_m for tank in problem.tanks])
        if design and design.lift_m.shape == lift_m.shape and design.raise_m.shape == raise_m.shape:
            lift_m, raise_m = np.minimum(design.lift_m, lift_m), np.minimum(design.raise_m, raise_m)
        return unsolved_design(problem, shares, lift_m, raise_m)

    def blind(self, like: Design | None) -> Walk | Stroll:
        """Begin while no design has passed: in turn at the widest pipes, at plain ones, and by strolling.

        Lifts and raises are those of `like`.
        """
        self._blind_starts += 1
        if self._blind_starts % 3 == 1:
            widest = self.with_shares(like, self._menu.shares(self._menu.widest))
            return Walk(widest, replace(self._style(), reach=4, patience=6), self._rng.spawn(1)[0])
        walk = self._fresh(like)
        return walk if self._blind_starts % 3 or len(self._menu.groups) > _SMALL else self._stroll(walk.design)

    def kicked(self, design: Design, split: bool) -> Walk | Stroll:
        """Begin near a good design, in one of several ways."""
        groups, style = len(self._menu.groups), replace(self._style(), split=split)
        seldom = min(_SMALL / max(groups, 1), 1) ** 2
        odds = {"again": 1.0, "prices": 1.0}
        if groups and not split:
            odds |= {"choke": 1.0, "flood": 1.0, "stroll": seldom, "fresh": seldom}
        kind, start = self._rng.choice(list(odds), p=np.array(list(odds.values())) / sum(odds.values())), design
        if kind in ("fresh", "stroll"):
            return self._fresh(design) if kind == "fresh" else self._stroll(design)
        if kind == "prices":
            style = replace(style, kicked_steps=2, cost_factor=self._prices())
        elif kind != "again":
            start, held = self._choked(design) if kind == "choke" else self._flooded(design)
            style = replace(style, kicked_steps=2, held=held)
        return Walk(start, style, self._rng.spawn(1)[0], caution=self._rng.uniform(0, 0.2), previous=design)

    def _fresh(self, like: Design | None) -> Walk:
        """Begin with every pipe of about one bore."""
        bores = np.maximum(self._problem.options.diameter_m[self._menu.exists], 0.01)
        choice = self._menu.like(np.full(len(self._menu.leader), np.quantile(bores, self._rng.uniform(0.3, 1))))
        style = replace(self._style(), kicked_steps=4, cost_factor=self._prices(), patience=4)
        return Walk(self.with_shares(like, self._menu.shares(choice)), style, self._rng.spawn(1)[0])

    def _stroll(self, design: Design) -> Stroll | Walk:
        menu, rng = self._menu, self._rng
        if not len(menu.groups):
            return self.at(design)
        cost = np.sort(np.where(menu.exists, menu.cost, np.nan)[menu.groups], axis=1)
        typical = float(np.nanmean(cost[:, 1] - cost[:, 0])) + 1e-9
        temperature, price = typical * np.exp(rng.uniform([-2, -1], [1, 2]))
        return Stroll(self.at(design).design, rng.spawn(1)[0], temperature, price, _STROLL_STEPS)

    def _style(self) -> Style:
        reach, stiffness = int(self._rng.integers(1, 4)), float(np.exp(self._rng.uniform(0, 3)))
        return Style(reach, stiffness, self.margin_m, patience=3 if len(self._menu.groups) <= _SMALL else 6)

    def _prices(self) -> Floats:
        return np.exp(self._rng.normal(0, self._rng.uniform(0.2, 0.8), len(self._menu.leader)))

    def _choked(self, design: Design) -> tuple[Design, Bools]:
        """Narrow a dear pipe, so that the water must find another way."""
        menu, choice = self._menu, design.choice
        groups = menu.groups
        extra = menu.cost[groups, choice[groups]] - menu.cost[groups, menu.cheapest[groups]] + 1e-9
        link = self._rng.choice(groups, p=extra / extra.sum())
        cheaper = np.flatnonzero(menu.is_efficient[link] & (menu.cost[link] < menu.cost[link, choice[link]]))
        if len(cheaper):
            choice[link] = self._rng.choice([menu.cheapest[link], cheaper[menu.cost[link, cheaper].argmax()]])
        return self.with_shares(design, menu.shares(choice)), menu.leader == link

    def _flooded(self, design: Design) -> tuple[Design, Bools]:
        """Lay a main along a route, which no step that widens one pipe at a time would find worth its cost."""
        menu, choice = self._menu, design.choice
        route = self._route()
        bores = self._problem.options.diameter_m[np.arange(len(choice)), choice]
        bore = np.quantile(bores[route], self._rng.uniform(0.6, 1)) * self._rng.uniform(1, 1.3)
        wide = menu.like(np.full(len(choice), bore))
        held = np.zeros(len(choice), dtype=bool)
        held[menu.leader[route]] = True
        held &= menu.loss[np.arange(len(choice)), wide] < menu.loss[np.arange(len(choice)), choice]
        return self.with_shares(design, menu.shares(np.where(held, wide, choice))), held

    def _route(self) -> Ints:
        """Return a random pipe, and a short way on from each of its ends."""
        network, rng = self._problem.network, self._rng
        first = rng.choice(self._menu.groups)
        lengths = (network.length_m + 1) * rng.uniform(0.5, 1.5, network.link_count)
        others = np.arange(network.link_count) != first
        graph = csr_array((lengths[others], (network.start[others], network.end[others])), (network.node_count,) * 2)
        on_route = np.zeros(network.node_count, dtype=bool)
        for end in (network.start[first], network.end[first]):
            distance, before = dijkstra(graph, directed=False, indices=end, return_predecessors=True)
            node = np.argsort(distance)[rng.integers(min(np.isfinite(distance).sum(), 30))]
            while node >= 0:
                on_route[node], node = True, before[node]
        return np.flatnonzero(on_route[network.start] & on_route[network.end])
