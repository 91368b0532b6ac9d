"""The least cost of a tree's pipes and valves, from its leaves up.

Two heads decide all that lies behind a node v: its head h in the load, and its level s at rest, which is that of the
source or of the last valve above it. With c a child, and a valve that holds the head t,

    F[v](s, h) = sum over c of  min over options that bear s of  cost + G[c](s, h - loss)
    G[c](s, h) = min( F[c](s, h),  min over t < s of  price + F[c](t, min(h, t)) )

Levels are exact, and heads lie on a grid. Rounded against the design, the result is a design; rounded for it, a bound.
"""

from dataclasses import dataclass, replace
from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.new_valves import NewValves
from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.tolerances import DUST_M, HEAD_TOLERANCE_M, STILL_M3S
from wdn_epanet.model.valves import NO_VALVE
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.gravity.pipe_costs import PipeCosts
from wdn_epanet.optimize.gravity.tree import ROOT, Needs, PipeTrees
from wdn_epanet.parallel.clock import Clock


class _Valve(NamedTuple):
    level_m: float
    price: float
    least_head_m: float  # at the node that it faces
    place: int  # of its site
    setting_m: float


@dataclass(frozen=True, eq=False)
class Placing:
    cost: float  # of the trees' pipes and valves, with the premiums; inf if there is no way
    settings_m: Floats  # by site
    shares: Floats  # a link that is in no tree has none
    level_m: Floats  # by node


class TreeProgram:
    def __init__(self, trees: PipeTrees, needs: Needs, *, is_hopeful: bool) -> None:
        self._trees = trees
        self._needs = needs
        self._problem = problem = trees.problem
        self._is_hopeful = is_hopeful
        network = problem.network
        table = pipe_table(network, problem.options)
        self._loss_m = table.losses_m(needs.flow_m3s, np.zeros(network.link_count, dtype=bool))
        carries = needs.flow_m3s > STILL_M3S
        self._is_allowed: Bools = needs.is_allowed & ~(table.is_shut[:-1] & carries[:, None])
        # A branch that carries nothing may be left dry, and so without limits.
        self._nodes = [
            node for node in trees.order if not is_hopeful or self._is_root(node) or carries[trees.feeder[node]]
        ]
        self._valves = self._offered()
        self._need_m, self._levels_m = self._reach()
        self._top_m = self._highest_heads_m()
        spans_m = np.maximum(self._top_m - self._need_m, 0)
        area_m = sum(len(self._levels_m[node]) * spans_m[node] for node in self._nodes if np.isfinite(spans_m[node]))
        self._step_m = max(area_m / tuning.MOST_VALUES, HEAD_TOLERANCE_M)
        self._premium = 0.0
        self._tables: dict[int, Floats] = {}  # F, by levels and by heads from the node's need on
        self.work = 0.0

    def _is_root(self, node: int) -> bool:
        return self._trees.feeder[node] == ROOT

    def _offered(self) -> dict[int, list[_Valve]]:
        """Return by node the valves that may face it, by rising level. One that must be built is paid for anyhow."""
        problem = self._problem
        decision = NewValves(problem)
        valves: dict[int, list[_Valve]] = {node: [] for node in self._nodes}
        for place, site in enumerate(problem.valve_sites):
            node = int(problem.network.end[site.link])
            elevation_m = problem.network.elevation_m[node]
            for setting_m in decision.settings_m(site) if self._trees.may_break[site.link] and node in valves else ():
                least_m = elevation_m if site.is_tank(setting_m) else self._needs.least_head_m[node]
                price = site.price(setting_m) * site.is_optional
                if elevation_m + setting_m >= least_m:
                    valves[node].append(_Valve(elevation_m + setting_m, price, least_m, place, setting_m))
        return valves

    def _reach(self) -> tuple[Floats, dict[int, Floats]]:
        """Return by node the least head that all behind it needs, and the levels that it may have."""
        network = self._problem.network
        needs = self._needs
        trees = self._trees
        rating_m = self._problem.options.rating_m.max(axis=1, where=self._is_allowed, initial=-inf)
        need_m = needs.least_head_m.copy()
        most_m = needs.most_level_m.copy()
        for node in self._nodes:
            need_m[node] = min([need_m[node], *(valve.least_head_m for valve in self._valves[node])])
        for node in reversed(self._nodes):
            self._valves[node] = [it for it in self._valves[node] if need_m[node] <= it.level_m <= most_m[node]]
            if not self._is_root(node):
                parent = trees.parent[node]
                link = trees.feeder[node]
                need_m[parent] = max(need_m[parent], need_m[node])
                borne_m = network.lower_end_m[link] + rating_m[link] + self._room_m
                most_m[parent] = min(most_m[parent], borne_m, inf if self._valves[node] else most_m[node])
        levels_m: dict[int, Floats] = {}
        for node in self._nodes:
            above_m = needs.root_level_m[[node]] if self._is_root(node) else levels_m[trees.parent[node]]
            own_m = [valve.level_m for valve in self._valves[node] if valve.level_m < above_m.max(initial=-inf)]
            levels_m[node] = np.union1d(above_m[above_m <= most_m[node]], own_m)
        return need_m, levels_m

    @property
    def _room_m(self) -> float:
        """What a bound allows past a rating: the check's tolerance, and as much for EPANET's own error."""
        return 2 * HEAD_TOLERANCE_M * self._is_hopeful

    def _highest_heads_m(self) -> Floats:
        top_m = self._needs.root_head_m.copy()
        for node in self._nodes:
            if not self._is_root(node):
                top_m[node] = min(top_m[self._trees.parent[node]], self._levels_m[node].max(initial=-inf))
        return top_m

    def _given(self, head_m: float) -> int:
        """Return the step of a head that is there."""
        return ceil(head_m / self._step_m) if self._is_hopeful else floor(head_m / self._step_m)

    def _asked(self, head_m: float) -> int:
        return floor(head_m / self._step_m) if self._is_hopeful else ceil(head_m / self._step_m)

    def _heads(self, node: int) -> Ints:
        """Return the steps that a node's table has."""
        lowest = floor(self._need_m[node] / self._step_m)
        return np.arange(lowest, max(self._given(self._top_m[node]), lowest) + 1)

    def solve(self, premium: float, clock: Clock) -> Placing | None:
        """Each valve costs a `premium` more. Returns None if the time runs out."""
        self._premium = premium
        network = self._problem.network
        roots = [node for node in self._nodes if self._is_root(node) and np.isfinite(self._need_m[node])]
        branches = [node for node in self._nodes if not self._is_root(node)]
        placing = Placing(
            inf,
            np.full(len(self._problem.valve_sites), NO_VALVE),
            np.zeros(self._problem.options.cost.shape),
            np.full(network.node_count, np.nan),
        )
        if not all(len(self._levels_m[node]) and np.isfinite(self._top_m[node]) for node in (*roots, *branches)):
            return placing
        self._tables = {
            node: np.zeros((len(self._levels_m[node]), len(self._heads(node)))) for node in (*roots, *branches)
        }
        for node in reversed(branches):
            if clock.expired:
                return None
            self._add_to_parent(node)
        heads = {node: self._given(self._top_m[node]) for node in roots}
        cost = sum(self._at(node, 0, np.array([head]), -inf)[0] for node, head in heads.items())
        if cost < inf:
            placing.level_m[roots] = self._needs.root_level_m[roots]
            for node in branches:
                heads[node] = self._choose(node, heads[self._trees.parent[node]], placing)
        return replace(placing, cost=float(cost))

    def _at(self, node: int, row: int | Ints, heads: Ints, least_m: float) -> Floats:
        """Return F at some heads, with inf where they are under a least one."""
        table = self._tables[node]
        columns = heads - floor(self._need_m[node] / self._step_m)
        is_enough = (columns >= 0) & (heads >= (self._asked(least_m) if least_m > -inf else -inf))
        return np.where(is_enough, table[row].take(columns.clip(0, table.shape[1] - 1), axis=-1), inf)

    def _without_valve(self, node: int, levels_m: Floats, heads: Ints) -> Floats:
        own_m = self._levels_m[node]
        rows = np.searchsorted(own_m, levels_m).clip(max=len(own_m) - 1)
        costs = self._at(node, rows, heads, self._needs.least_head_m[node])
        costs[own_m[rows] != levels_m] = inf
        return costs

    def _with_valve(self, node: int, valve: _Valve, heads: Ints) -> Floats:
        row = int(np.searchsorted(self._levels_m[node], valve.level_m))
        behind = self._at(node, row, np.minimum(heads, self._given(valve.level_m)), -inf)
        return np.where(heads >= self._asked(valve.least_head_m), behind + valve.price + self._premium, inf)

    def _useful(self, node: int, level_m: float) -> list[_Valve]:
        return [valve for valve in self._valves[node] if valve.level_m < level_m]

    def _add_to_parent(self, node: int) -> None:
        parent = self._trees.parent[node]
        levels_m = self._levels_m[parent]
        lowest = floor(self._need_m[node] / self._step_m)
        heads = np.arange(lowest, self._heads(parent)[-1] + 1)
        beyond = self._without_valve(node, levels_m, heads)
        for valve in self._useful(node, levels_m[-1]):
            above = beyond[np.searchsorted(levels_m, valve.level_m, side="right") :]
            np.minimum(above, self._with_valve(node, valve, heads), out=above)
        link = self._trees.feeder[node]
        bears = self._bearing(link, levels_m)
        table = self._tables[parent]
        for count in np.unique(bears.sum(axis=1)).tolist():  # a higher level leaves some of the options of a lower one
            rows = np.flatnonzero(bears.sum(axis=1) == count)
            costs = self._costs(link, bears[rows[0]], len(heads) - 1)
            table[rows] += costs.through(beyond[rows])[:, -table.shape[1] :]
        self.work += 1e-3 + 3e-9 * beyond.size * bears[0].sum()

    def _bearing(self, link: int, levels_m: Floats) -> Bools:
        """Return levels by options."""
        pressure_m = levels_m[:, None] - self._problem.network.lower_end_m[link]
        return self._is_allowed[link] & (self._problem.options.rating_m[link] + self._room_m >= pressure_m)

    def _costs(self, link: int, is_offered: Bools, most: int) -> PipeCosts:
        drops = self._loss_m[link, is_offered] / self._step_m
        costs = self._problem.options.cost[link, is_offered]
        return PipeCosts(drops, costs, self._problem.mixable[link, is_offered], most, is_hopeful=self._is_hopeful)

    def _choose(self, node: int, head: int, placing: Placing) -> int:
        """Note the best pipe and valve to a node, given the head at its parent. Return the head that it then has."""
        link = self._trees.feeder[node]
        levels_m = placing.level_m[[self._trees.parent[node]]]
        heads = np.arange(head, floor(self._need_m[node] / self._step_m) - 1, -1)
        valves = self._useful(node, levels_m[0])
        ways = [self._without_valve(node, levels_m, heads)[0], *(self._with_valve(node, it, heads) for it in valves)]
        (bears,) = self._bearing(link, levels_m)
        costs = self._costs(link, bears, len(heads) - 1)
        totals = np.array(ways) + costs.by_drop
        way, drop = np.unravel_index(totals.argmin(), totals.shape)
        shortest_m = self._problem.min_segment_m + DUST_M
        placing.shares[link, bears] = costs.shares(
            int(drop) + self._is_hopeful, shortest_m / self._problem.network.length_m[link]
        )
        placing.level_m[node] = valves[way - 1].level_m if way else levels_m[0]
        if way:
            placing.settings_m[valves[way - 1].place] = valves[way - 1].setting_m
        return min(int(heads[drop]), self._given(min(placing.level_m[node], self._top_m[node])))
