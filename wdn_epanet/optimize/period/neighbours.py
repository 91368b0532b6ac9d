"""Random small changes of a design, of one kind for each kind of decision."""

import numpy as np

from wdn_epanet.decisions.domains import Interval
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.decisions.tank_heights import TankHeights
from wdn_epanet.decisions.tank_volumes import TankVolumes
from wdn_epanet.model.arrays import Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Action
from wdn_epanet.optimize.choices import without_tanks
from wdn_epanet.optimize.period.options import RankedOptions

# The links' options move in three ways. Every other kind of move has the name of its decision.
PIPES = "pipes"
MACHINES = "pumps and valves"
SITES = "sites of tanks"
_Rng = np.random.Generator


class Neighbours:
    """`counts` has the number of decisions of each kind. A move returns the same design if its draw changes nothing."""

    def __init__(self, ranked: RankedOptions) -> None:
        self._ranked = ranked
        self._problem = problem = ranked.problem
        is_offered = ranked.exists & ~(problem.is_site[:, None] & (problem.options.action == Action.OMIT))
        self._by_rank = np.lexsort((ranked.loss, ~is_offered))  # links by ranks: the options, widest first
        self._rank = self._by_rank.argsort(axis=1)
        self._ranks = is_offered.sum(axis=1)
        is_pipe = problem.network.is_pipe[ranked.groups]
        self._pipes = ranked.groups[is_pipe]
        self._machines = ranked.groups[~is_pipe]
        self._others = {decision.name: decision for decision in decisions_of(problem).others}
        counts = {PIPES: len(self._pipes), MACHINES: len(self._machines)}
        counts[SITES] = sum(bool(tank.site) for tank in problem.tanks)
        counts |= {name: decision.size for name, decision in self._others.items()}
        self.counts = {kind: count for kind, count in counts.items() if count}

    def moved(self, design: Design, kind: str, rng: _Rng) -> Design:
        if kind in self._others:
            return design.changed(**{kind: self._others[kind].neighbour(design, rng)})
        move = {PIPES: self._move_pipes, MACHINES: self._move_machine, SITES: self._move_site}[kind]
        return move(design, rng)

    def _built(self, design: Design, links: Ints) -> Ints:
        """Leave out the links of tanks that are not built."""
        return links[self._rank[links, design.shares[links].argmax(axis=1)] < self._ranks[links]]

    def _with_options(self, design: Design, options: dict[int, int], **arrays: np.ndarray) -> Design:
        shares = design.shares.copy()
        for link, option in options.items():
            shares[self._ranked.leader == link] = np.arange(shares.shape[1]) == option
        return design.changed(shares=shares, **arrays)

    def _next_option(self, design: Design, link: int, narrower_by: int) -> int:
        rank = self._rank[link, design.shares[link].argmax()] + narrower_by
        return int(self._by_rank[link, min(max(rank, 0), self._ranks[link] - 1)])

    def _any_option(self, link: int, rng: _Rng) -> int:
        return int(self._by_rank[link, rng.integers(self._ranks[link])])

    def _move_pipes(self, design: Design, rng: _Rng) -> Design:
        """Narrow one group by a size, and often widen another; now and then give some any option at all."""
        pipes = self._built(design, self._pipes)
        if not len(pipes):
            return design
        if rng.random() < 0.15:
            links = rng.choice(pipes, rng.geometric(0.5)).tolist()
            return self._with_options(design, {link: self._any_option(link, rng) for link in links})
        narrowable = pipes[self._rank[pipes, design.shares[pipes].argmax(axis=1)] < self._ranks[pipes] - 1]
        options: dict[int, int] = {}
        for narrower_by in ((1,), (1, -1), (1, 1, -1), (-1,))[rng.integers(4)]:
            link = int(rng.choice(narrowable if narrower_by > 0 and len(narrowable) else pipes))
            goes_all_the_way = (
                narrower_by > 0 and not options and not self._problem.is_site[link] and rng.random() < 0.2
            )
            next_option = self._next_option(design, link, narrower_by)
            options[link] = self._ranked.cheapest[link] if goes_all_the_way else next_option
        return self._with_options(design, options)

    def _move_machine(self, design: Design, rng: _Rng) -> Design:
        """Give a pump or a valve its next option, its weakest or any."""
        machines = self._built(design, self._machines)
        if not len(machines):
            return design
        link = int(rng.choice(machines))
        draw = rng.random()
        if draw < 0.4:
            option = self._next_option(design, link, int(rng.choice([-1, 1])))
        elif draw < 0.55:
            option = self._by_rank[link, self._ranks[link] - 1]
        else:
            option = self._any_option(link, rng)
        return self._with_options(design, {link: option})

    def _move_site(self, design: Design, rng: _Rng) -> Design:
        """Omit a tank, build one, or build one like it elsewhere in its place."""
        problem = self._problem
        is_built = problem.is_built(design.shares)
        built = [place for place, tank in enumerate(problem.tanks) if tank.site and is_built[place]]
        unbuilt = np.flatnonzero(~is_built)
        most = problem.period.max_new_tanks if problem.period else None
        may_build = len(unbuilt) > 0 and (most is None or len(built) < most)
        if may_build and (not built or rng.random() < 0.4):
            return self._with_new_tank(design, int(rng.choice(unbuilt)), rng)
        if not built:
            return design
        old = int(rng.choice(built))
        moved = design
        if len(unbuilt) and rng.random() > 0.15:
            moved = self._with_tank_like(design, int(rng.choice(unbuilt)), old, rng)
        return moved.changed(shares=without_tanks(problem, moved.shares, np.arange(len(is_built)) == old))

    def _with_new_tank(self, design: Design, place: int, rng: _Rng) -> Design:
        tank = self._problem.tanks[place]
        volume_m3 = tank.sizes.ample_m3 * np.exp(rng.uniform(-2.5, 0)) if tank.sizes else 0.0
        ranks = rng.integers(self._ranks[list(tank.site)])
        return self._with_tank(design, place, tank.max_raise_m * rng.random(), volume_m3, ranks)

    def _with_tank_like(self, design: Design, place: int, old_place: int, rng: _Rng) -> Design:
        """Build a tank with the floor, the volume and the riser of another."""
        elevation_m = self._problem.network.elevation_m
        tank = self._problem.tanks[place]
        old = self._problem.tanks[old_place]
        floor_m = elevation_m[old.node] + design.raise_m[old_place] + rng.normal(0, 0.05 * tank.max_raise_m)
        volume_m3 = design[TankVolumes.name][old_place if old.sizes else place] if tank.sizes else 0.0
        riser = old.site[0]
        ranks = np.minimum(self._rank[riser, design.choice[riser]], self._ranks[list(tank.site)] - 1)
        return self._with_tank(design, place, floor_m - elevation_m[tank.node], volume_m3, ranks)

    def _with_tank(self, design: Design, place: int, raise_m: float, volume_m3: float, ranks: Ints) -> Design:
        tank = self._problem.tanks[place]
        heights = Interval(0.0, tank.max_raise_m, self._problem.network.units.length_m)
        arrays = {TankHeights.name: design.raise_m.copy()}
        arrays[TankHeights.name][place] = heights.rounded(raise_m)
        if tank.sizes:
            arrays[TankVolumes.name] = design[TankVolumes.name].copy()
            arrays[TankVolumes.name][place] = tank.sizes.near_to(volume_m3)
        options = self._by_rank[list(tank.site), ranks].tolist()
        return self._with_options(design, dict(zip(tank.site, options, strict=True)), **arrays)
