"""Random small changes of a design, of one kind for each kind of decision."""

from dataclasses import replace
from typing import Any

import numpy as np

from wdn_epanet.model.arrays import Bools, Ints
from wdn_epanet.model.design import Design, redesigned
from wdn_epanet.model.problem import Action
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import without_tanks
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.schedules import Schedules

_Rng = np.random.Generator


def decision_counts(ranked: RankedOptions) -> dict[str, int]:
    """Return how many decisions there are of each kind that the problem has."""
    problem, is_pipe = ranked.problem, ranked.problem.network.is_pipe[ranked.groups]
    counts = {"pipes": int(is_pipe.sum()), "pump": int((~is_pipe).sum())}
    if problem.sizes_plant:
        sites = sum(bool(tank.site) for tank in problem.tanks)
        unbuilt = sites - min(sites, problem.period.max_new_tanks or sites) if problem.period else 0
        counts |= {
            "pipes": max(counts["pipes"] - unbuilt, 0),
            "site": sites,
            "volume": max(sum(tank.sizes is not None for tank in problem.tanks) - unbuilt, 0),
            "height": max(int((problem.most_raise_m > 0).sum()) - unbuilt, 0),
            "duty": 2 * len(problem.pumps),
            "lift": int((problem.most_lift_m > 0).sum()),
            "trigger": len(problem.operation.triggers),
            "schedule": len(problem.operation.scheduled) * problem.operation.steps,
        }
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
        self._schedules = Schedules(problem)

    def moved(self, design: Design, kind: str, rng: _Rng) -> Design:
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
        return redesigned(design, shares=shares, **others)

    def _stepped(self, design: Design, link: int, turn: int) -> int:
        rank = int(self._rank[link, design.shares[link].argmax()]) + turn
        return int(self._by_loss[link, min(max(rank, 0), int(self._counts[link]) - 1)])

    def _pipes(self, design: Design, rng: _Rng) -> Design:
        """Narrow one group by a size, and often widen another; now and then give some any option at all."""
        ranked, free = self._ranked, self._free(design, self._is_pipe)
        if not len(free):
            return design
        if rng.random() < 0.15:
            links = rng.choice(free, rng.integers(1, 5) if not self._problem.sizes_plant else 1).tolist()
            return self._with_choice(design, links, [self._by_loss[it, rng.integers(self._counts[it])] for it in links])
        turns = ((1,), (1, -1), (1, 1, -1), (-1,))[rng.integers(4)]
        narrowable = free[self._rank[free, design.choice[free]] < self._counts[free] - 1]
        links = [int(rng.choice(narrowable if turn > 0 and len(narrowable) else free)) for turn in turns]
        options = [self._stepped(design, link, turn) for link, turn in zip(links, turns, strict=True)]
        if self._problem.sizes_plant and turns[0] > 0 and rng.random() < 0.2:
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

    def _some_tank(self, design: Design, among: list[bool] | Bools, rng: _Rng) -> int | None:
        places = np.flatnonzero(self._problem.is_built(design.shares) & among)
        return int(rng.choice(places)) if len(places) else None

    def _volume(self, design: Design, rng: _Rng) -> Design:
        tanks = self._problem.tanks
        place = self._some_tank(design, [tank.sizes is not None for tank in tanks], rng)
        if place is None or (sizes := tanks[place].sizes) is None:
            return design
        volume_m3, offered_m3 = design.plant.volume_m3.copy(), np.array([offer.volume_m3 for offer in sizes.offers])
        if sizes.interpolates and rng.random() < 0.85:
            volume_m3[place] = sizes.nearest(float(f"{volume_m3[place] * np.exp(_step(rng, 0.6)):.3g}")).volume_m3
        else:
            rank = np.abs(offered_m3 - volume_m3[place]).argmin() + rng.choice([-2, -1, -1, -1, 1, 1])
            volume_m3[place] = offered_m3[np.clip(rank, 0, len(offered_m3) - 1)]
        return redesigned(design, plant=replace(design.plant, volume_m3=volume_m3))

    def _height(self, design: Design, rng: _Rng) -> Design:
        most_m, raise_m = self._problem.most_raise_m, design.raise_m.copy()
        if (place := self._some_tank(design, most_m > 0, rng)) is not None:
            raise_m[place] = np.clip(self._rounded(raise_m[place] + most_m[place] * _step(rng, 0.4)), 0, most_m[place])
        return redesigned(design, raise_m=raise_m)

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
        without = redesigned(design, shares=without_tanks(problem, design.shares, np.arange(len(is_built)) == old))
        if not len(unbuilt) or rng.random() < 0.15:
            return without
        return self._built(without, int(rng.choice(unbuilt)), (design, old), rng)

    def _built(self, design: Design, place: int, like: tuple[Design, int] | None, rng: _Rng) -> Design:
        problem, tank = self._problem, self._problem.tanks[place]
        raise_m, volume_m3, links = design.raise_m.copy(), design.plant.volume_m3.copy(), list(tank.site)
        raise_m[place], ranks = tank.max_raise_m * rng.random(), rng.integers(self._counts[links])
        wanted_m3 = tank.sizes.ample_m3 * np.exp(rng.uniform(-2.5, 0)) if tank.sizes else 0.0
        if like:
            before, old = like[0], problem.tanks[like[1]]
            base_m = problem.network.elevation_m[old.node] + before.raise_m[like[1]]
            raise_m[place] = base_m - problem.network.elevation_m[tank.node] + rng.normal(0, 0.05 * tank.max_raise_m)
            ranks = np.minimum(self._rank[old.site[0], before.choice[old.site[0]]], self._counts[links] - 1)
            wanted_m3 = before.plant.volume_m3[like[1]] or wanted_m3
        raise_m[place] = np.clip(self._rounded(raise_m[place]), 0, tank.max_raise_m)
        volume_m3[place] = tank.sizes.nearest(float(f"{wanted_m3:.3g}")).volume_m3 if tank.sizes else 0.0
        plant = replace(design.plant, volume_m3=volume_m3)
        return self._with_choice(design, links, self._by_loss[links, ranks].tolist(), raise_m=raise_m, plant=plant)

    def _duty(self, design: Design, rng: _Rng) -> Design:
        duty, place = design.plant.duty.copy(), rng.integers(len(self._problem.pumps))
        wanted = duty[place] * np.exp([_step(rng, 0.5) * (rng.random() < 0.7), _step(rng, 0.2) * (rng.random() < 0.7)])
        units = np.array([self._problem.network.units.flow_m3s, self._problem.network.units.length_m])
        duty[place] = [float(f"{each:.4g}") for each in wanted / units] * units
        duty[place, 1] = min(duty[place, 1], self._problem.pumps[place].max_lift_m)
        return redesigned(design, plant=replace(design.plant, duty=duty))

    def _lift(self, design: Design, rng: _Rng) -> Design:
        most_m, lift_m = self._problem.most_lift_m, design.lift_m.copy()
        at = tuple(rng.choice(np.argwhere(most_m > 0)))
        lift_m[at] = np.clip(lift_m[at] + most_m[at] * _step(rng, 0.4), 0, most_m[at])
        return redesigned(design, lift_m=lift_m)

    def _trigger(self, design: Design, rng: _Rng) -> Design:
        """Move one level, or all of its pump's together."""
        operation, wanted_m = self._problem.operation, design.plant.trigger_m.copy()
        chosen = operation.triggers[place := int(rng.integers(len(wanted_m)))]
        is_moved = np.array([each.pumps == chosen.pumps and each.tank == chosen.tank for each in operation.triggers])
        moved = is_moved if rng.random() < 0.3 else np.arange(len(wanted_m)) == place
        wanted_m[moved] = self._rounded(wanted_m[moved] + (chosen.top_m - chosen.floor_m) * _step(rng, 0.5))
        for below, above, gap_m in operation.bands:
            if above == place:
                wanted_m[below] = min(wanted_m[below], wanted_m[above] - gap_m)
        return redesigned(design, plant=replace(design.plant, trigger_m=operation.allowed_levels_m(wanted_m)))

    def _schedule(self, design: Design, rng: _Rng) -> Design:
        return redesigned(design, plant=replace(design.plant, is_on=self._schedules.moved(design.plant.is_on, rng)))

    def _rounded(self, metres: Any) -> Any:
        """To a hundredth of the model's unit, which an engineer can read and set."""
        unit_m = self._problem.network.units.length_m
        return np.round(metres / unit_m, 2) * unit_m


def _step(rng: _Rng, most: float) -> float:
    """Return a step of either sign, as likely of one order of magnitude as of another."""
    return float(rng.choice([-most, most]) * tuning.LEAST_STEP ** rng.random())
