"""Random small changes of a design, of one kind for each kind of decision."""

from typing import Any

import numpy as np

from wdn_epanet.decisions.domains import Interval
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.decisions.tank_heights import TankHeights
from wdn_epanet.decisions.tank_volumes import TankVolumes
from wdn_epanet.model.arrays import Bools, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Action
from wdn_epanet.optimize.choices import without_tanks
from wdn_epanet.optimize.effort import moves_equipment
from wdn_epanet.optimize.period.options import RankedOptions

_Rng = np.random.Generator


def decision_counts(ranked: RankedOptions) -> dict[str, int]:
    """Return how many decisions there are of each kind that the problem has."""
    problem, is_pipe = ranked.problem, ranked.problem.network.is_pipe[ranked.groups]
    counts = {"pipes": int(is_pipe.sum()), "pump": int((~is_pipe).sum())}
    if moves_equipment(problem):
        sites = sum(bool(tank.site) for tank in problem.tanks)
        unbuilt = sites - min(sites, problem.period.max_new_tanks or sites) if problem.period else 0
        counts |= {"pipes": max(counts["pipes"] - unbuilt, 0), "site": sites}
        for decision in decisions_of(problem).others:
            is_of_tanks = isinstance(decision, TankVolumes | TankHeights)
            counts[decision.name] = max(decision.size - unbuilt * is_of_tanks, 0)
    return {kind: count for kind, count in counts.items() if count}


class Neighbours:
    """Each kind is a method that returns the changed design, or the same one if its draw changes nothing."""

    def __init__(self, ranked: RankedOptions) -> None:
        self._ranked, self._problem = ranked, ranked.problem
        problem, counts = ranked.problem, decision_counts(ranked)
        self.kinds, self.odds = list(counts), np.sqrt(list(counts.values()))
        exists = ranked.exists & ~(problem.is_site[:, None] & (problem.options.action == Action.OMIT))
        self._by_loss = np.lexsort((ranked.loss, ~exists))  # links by ranks, widest first
        self._rank, self._counts = self._by_loss.argsort(axis=1), exists.sum(axis=1)
        self._is_pipe = problem.network.is_pipe[ranked.groups]
        self._others = {decision.name: decision for decision in decisions_of(problem).others}

    def moved(self, design: Design, kind: str, rng: _Rng) -> Design:
        if kind in self._others:
            return design.changed(**{kind: self._others[kind].neighbour(design, rng)})
        return getattr(self, f"_{kind}")(design, rng)

    def _free(self, design: Design, among: Bools) -> Ints:
        links = self._ranked.groups[among]
        return links[
            self._rank[links, design.shares[links].argmax(axis=1)] < self._counts[links]
        ]  # not those of an unbuilt tank

    def _with_choice(self, design: Design, links: list[int], options: list[int], **others: Any) -> Design:
        shares, leader = design.shares.copy(), self._ranked.leader
        for link, option in zip(links, options, strict=True):
            shares[leader == link] = np.arange(shares.shape[1]) == option
        return design.changed(shares=shares, **others)

    def _stepped(self, design: Design, link: int, turn: int) -> int:
        rank = int(self._rank[link, design.shares[link].argmax()]) + turn
        return int(self._by_loss[link, min(max(rank, 0), int(self._counts[link]) - 1)])

    def _pipes(self, design: Design, rng: _Rng) -> Design:
        """Narrow one group by a size, and often widen another; now and then give some any option at all."""
        ranked, free = self._ranked, self._free(design, self._is_pipe)
        if not len(free):
            return design
        if rng.random() < 0.15:
            links = rng.choice(free, rng.integers(1, 5) if not moves_equipment(self._problem) else 1).tolist()
            return self._with_choice(design, links, [self._by_loss[it, rng.integers(self._counts[it])] for it in links])
        turns = ((1,), (1, -1), (1, 1, -1), (-1,))[rng.integers(4)]
        narrowable = free[self._rank[free, design.choice[free]] < self._counts[free] - 1]
        links = [int(rng.choice(narrowable if turn > 0 and len(narrowable) else free)) for turn in turns]
        options = [self._stepped(design, link, turn) for link, turn in zip(links, turns, strict=True)]
        if moves_equipment(self._problem) and turns[0] > 0 and rng.random() < 0.2:
            options[0] = ranked.cheapest[links[0]] if not self._problem.is_site[links[0]] else options[0]
        return self._with_choice(design, links, options)

    def _pump(self, design: Design, rng: _Rng) -> Design:
        if not len(free := self._free(design, ~self._is_pipe)):
            return design
        link, draw = int(rng.choice(free)), rng.random()
        if draw < 0.4:
            return self._with_choice(design, [link], [self._stepped(design, link, int(rng.choice([-1, 1])))])
        rank = self._counts[link] - 1 if draw < 0.55 else rng.integers(self._counts[link])
        return self._with_choice(design, [link], [self._by_loss[link, rank]])

    def _site(self, design: Design, rng: _Rng) -> Design:
        """Omit a tank, build one, or build one like it elsewhere in its place."""
        problem = self._problem
        is_candidate, is_built = np.array([bool(tank.site) for tank in problem.tanks]), problem.is_built(design.shares)
        built, unbuilt = np.flatnonzero(is_candidate & is_built), np.flatnonzero(~is_built)
        most = problem.period.max_new_tanks if problem.period else None
        may_build = len(unbuilt) > 0 and (most is None or len(built) < most)
        if not len(built) or (may_build and rng.random() < 0.4):
            return self._built(design, int(rng.choice(unbuilt)), None, rng) if may_build else design
        old = int(rng.choice(built))
        without = design.changed(shares=without_tanks(problem, design.shares, np.arange(len(is_built)) == old))
        if not len(unbuilt) or rng.random() < 0.15:
            return without
        return self._built(without, int(rng.choice(unbuilt)), (design, old), rng)

    def _built(self, design: Design, place: int, like: tuple[Design, int] | None, rng: _Rng) -> Design:
        problem, tank = self._problem, self._problem.tanks[place]
        links = list(tank.site)
        height_m = tank.max_raise_m * rng.random()
        ranks = rng.integers(self._counts[links])
        wanted_m3 = tank.sizes.ample_m3 * np.exp(rng.uniform(-2.5, 0)) if tank.sizes else 0.0
        if like:
            before, old_place = like
            old = problem.tanks[old_place]
            base_m = problem.network.elevation_m[old.node] + before.raise_m[old_place]
            height_m = base_m - problem.network.elevation_m[tank.node] + rng.normal(0, 0.05 * tank.max_raise_m)
            ranks = np.minimum(self._rank[old.site[0], before.choice[old.site[0]]], self._counts[links] - 1)
            wanted_m3 = before[TankVolumes.name][old_place] if old.sizes else wanted_m3
        arrays = {TankHeights.name: design.raise_m.copy()}
        heights = Interval(0.0, tank.max_raise_m, problem.network.units.length_m)
        arrays[TankHeights.name][place] = heights.rounded(height_m)
        if tank.sizes:
            arrays[TankVolumes.name] = design[TankVolumes.name].copy()
            arrays[TankVolumes.name][place] = tank.sizes.near_to(wanted_m3)
        return self._with_choice(design, links, self._by_loss[links, ranks].tolist(), **arrays)
