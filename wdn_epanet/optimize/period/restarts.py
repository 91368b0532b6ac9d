"""Where local searches begin: at the model's own pipes, at plain designs, and at perturbations of a good design."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import ample_design
from wdn_epanet.optimize.effort import moves_equipment
from wdn_epanet.optimize.period.annealing import AnnealingRun, CoolingRun
from wdn_epanet.optimize.period.neighbours import Neighbours, decision_counts
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import LocalSearch
from wdn_epanet.optimize.period.sequential_lp import SlpRun, SlpSettings


class Restarts:
    def __init__(self, ranked: RankedOptions, seed: int) -> None:
        self._ranked, self._problem, self._rng = ranked, ranked.problem, np.random.default_rng(seed)
        self.margin_m = SlpSettings.margin_m
        self._unguided_starts, self._is_small = 0, len(ranked.groups) <= tuning.SMALL
        counts, self._neighbours = decision_counts(ranked), Neighbours(ranked)
        self._coolings, self._decisions = 0, max(sum(counts.values()), 1)
        self._heat = tuning.FIRST_TEMPERATURE * tuning.SCHEDULE_HEAT ** (counts.get("is_on", 0) / self._decisions)
        self._heat *= 1 if moves_equipment(self._problem) else tuning.PIPES_HEAT
        self._structural = [kind for kind in ("site", "pump") if kind in counts]  # changes that the pipes must follow

    def widen_margin(self) -> None:
        self.margin_m = min(3 * self.margin_m, tuning.MOST_MARGIN_M)

    def narrow_margin(self) -> None:
        self.margin_m = max(self.margin_m / 2, SlpSettings.margin_m)

    def at(self, design: Design, split: bool = False) -> SlpRun:
        """Begin at a design, made one that the problem allows: of one size a pipe unless `split`."""
        ranked, shares = self._ranked, design.shares
        is_kept = (shares.max(axis=1) == 1) | (split & (self._problem.mixable | (shares == 0)).all(axis=1))
        is_kept &= (ranked.exists | (shares == 0)).all(axis=1)
        whole = ranked.shares(ranked.at_most(ranked.loss_of(shares)))
        shares = np.where(is_kept[:, None], shares, whole)[ranked.leader]
        settings = SlpSettings(reach=2, margin_m=self.margin_m, patience=8, split=split)
        return SlpRun(self.with_shares(design, ranked.two_sizes(shares)), self._rng.spawn(1)[0], settings)

    def with_shares(self, design: Design | None, shares: Floats) -> Design:
        """Give a design other pipes, and keep its plant where that fits the problem; else take an ample one."""
        problem, lift_m, raise_m = self._problem, self._problem.most_lift_m, self._problem.most_raise_m
        if not (design and design.lift_m.shape == lift_m.shape and design.raise_m.shape == raise_m.shape):
            return ample_design(problem, shares)
        if moves_equipment(problem):
            is_held = ~problem.network.is_pipe | (
                problem.is_site & (problem.is_omitted(design.shares) | problem.is_omitted(shares))
            )
            shares = np.where(is_held[:, None], design.shares, shares)
        lift_m, raise_m = np.minimum(design.lift_m, lift_m), np.minimum(design.raise_m, raise_m)
        return design.changed(shares=shares, lift_m=lift_m, raise_m=raise_m)

    def unguided(self, like: Design | None) -> LocalSearch:
        """Begin while no design has passed: in turn at the widest pipes, at plain ones, and by annealing.

        Lifts and raises are those of `like`.
        """
        self._unguided_starts += 1
        if self._unguided_starts % 3 == 1:
            widest = self.with_shares(like, self._ranked.shares(self._ranked.widest))
            return SlpRun(widest, self._rng.spawn(1)[0], replace(self._settings(), reach=4, patience=6))
        run = self._fresh(like)
        return run if self._unguided_starts % 3 or not self._is_small else self._annealing(run.design)

    def perturbed(self, design: Design, split: bool) -> LocalSearch:
        """Begin near a good design, in one of several ways."""
        groups, settings = len(self._ranked.groups), replace(self._settings(), split=split)
        seldom = min(tuning.SMALL / max(groups, 1), 1) ** 2
        odds = {"again": 1.0, "prices": 1.0}
        if groups and not split:
            odds |= {
                "narrow": 1.0,
                "main": 1.0,
                "anneal": seldom * (not moves_equipment(self._problem)),
                "fresh": seldom,
            }
        if self._structural:
            odds["plant"] = tuning.PLANT_ODDS
        odds = {kind: chance * tuning.RESTART_ODDS.get(kind, 1) for kind, chance in odds.items()}
        kind, start = self._rng.choice(list(odds), p=np.array(list(odds.values())) / sum(odds.values())), design
        if kind in ("fresh", "anneal"):
            return self._fresh(design) if kind == "fresh" else self._annealing(design)
        if kind == "plant":
            start = self._neighbours.moved(design, str(self._rng.choice(self._structural)), self._rng)
            return SlpRun(
                start, self._rng.spawn(1)[0], replace(settings, patience=6), caution=self._rng.uniform(0, 0.2)
            )
        if kind == "prices":
            settings = replace(settings, perturbed_steps=2, cost_factor=self._prices())
        elif kind != "again":
            start, held = self._narrowed(design) if kind == "narrow" else self._with_main(design)
            settings = replace(settings, perturbed_steps=2, held=held)
        return SlpRun(start, self._rng.spawn(1)[0], settings, caution=self._rng.uniform(0, 0.2), previous=design)

    def _fresh(self, like: Design | None) -> SlpRun:
        """Begin with every pipe of about one bore."""
        bores = np.maximum(self._problem.options.diameter_m[self._ranked.exists], 0.01)
        choice = self._ranked.like(np.full(len(self._ranked.leader), np.quantile(bores, self._rng.uniform(0.3, 1))))
        settings = replace(self._settings(), perturbed_steps=4, cost_factor=self._prices(), patience=4)
        return SlpRun(self.with_shares(like, self._ranked.shares(choice)), self._rng.spawn(1)[0], settings)

    def _annealing(self, design: Design) -> LocalSearch:
        ranked, rng = self._ranked, self._rng
        if not len(ranked.groups):
            return self.at(design)
        cost = np.sort(np.where(ranked.exists, ranked.cost, np.nan)[ranked.groups], axis=1)
        typical = float(np.nanmean(cost[:, 1] - cost[:, 0])) + 1e-9
        temperature, price = typical * np.exp(rng.uniform([-2, -1], [1, 2]))
        return AnnealingRun(self.at(design).design, rng.spawn(1)[0], temperature, price, tuning.ANNEALING_STEPS)

    def cooling(self, design: Design, most_steps: float) -> CoolingRun:
        """Begin a long annealing. Each is longer than the last, while that fits into `most_steps`."""
        self._coolings += 1
        steps = tuning.STEPS_A_DECISION * self._decisions * tuning.LONGER_COOLING**self._coolings
        steps = int(max(min(steps, most_steps), tuning.ANNEALING_STEPS))
        # With few steps for each decision, a run cannot come back from far.
        boldness = min(steps / (tuning.STEPS_FOR_FULL_HEAT * self._decisions), 1) ** 0.5 * np.exp(
            self._rng.uniform(-2, 0)
        )
        heat = self._heat * boldness / np.sqrt(self._decisions)
        return CoolingRun(
            design,
            self._rng.spawn(1)[0],
            heat,
            tuning.BREACH_PRICES[1],
            steps,
            cooling=tuning.LAST_TEMPERATURE ** (1 / steps),
            is_strict=not moves_equipment(self._problem),
        )

    def first_plant(self, standing: Design) -> Design:
        """Return the model's own pipes and tanks, with new pumps like its own, which start early."""
        shares = self._ranked.shares(self._ranked.with_new_pumps(standing.choice))
        early = {name: values for name, values in decisions_of(self._problem).ample.items() if name == "trigger_m"}
        return standing.changed(shares=shares, **early)

    def _settings(self) -> SlpSettings:
        reach, stiffness = int(self._rng.integers(1, 4)), float(np.exp(self._rng.uniform(0, 3)))
        return SlpSettings(reach, stiffness, self.margin_m, patience=3 if self._is_small else 6)

    def _prices(self) -> Floats:
        return np.exp(self._rng.normal(0, self._rng.uniform(0.2, 0.8), len(self._ranked.leader)))

    def _narrowed(self, design: Design) -> tuple[Design, Bools]:
        """Narrow a dear pipe, so that the water must find another way."""
        ranked, choice = self._ranked, design.choice
        groups = ranked.groups
        extra = ranked.cost[groups, choice[groups]] - ranked.cost[groups, ranked.cheapest[groups]] + 1e-9
        link = self._rng.choice(groups, p=extra / extra.sum())
        cheaper = np.flatnonzero(ranked.is_efficient[link] & (ranked.cost[link] < ranked.cost[link, choice[link]]))
        if len(cheaper):
            choice[link] = self._rng.choice([ranked.cheapest[link], cheaper[ranked.cost[link, cheaper].argmax()]])
        return self.with_shares(design, ranked.shares(choice)), ranked.leader == link

    def _with_main(self, design: Design) -> tuple[Design, Bools]:
        """Lay a main along a route, which no step that widens one pipe at a time would find worth its cost."""
        ranked, choice = self._ranked, design.choice
        route = self._route()
        bores = self._problem.options.diameter_m[np.arange(len(choice)), choice]
        bore = np.quantile(bores[route], self._rng.uniform(0.6, 1)) * self._rng.uniform(1, 1.3)
        wide = ranked.like(np.full(len(choice), bore))
        held = np.zeros(len(choice), dtype=bool)
        held[ranked.leader[route]] = True
        held &= ranked.loss[np.arange(len(choice)), wide] < ranked.loss[np.arange(len(choice)), choice]
        return self.with_shares(design, ranked.shares(np.where(held, wide, choice))), held

    def _route(self) -> Ints:
        """Return a random pipe, and a short way on from each of its ends."""
        network, rng = self._problem.network, self._rng
        first = rng.choice(self._ranked.groups)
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
