"""Bounds the cost of every design in a box from below, by generating columns for the master program.

The bound is never the program's own value. It is the Lagrangian at the program's duals, with each arc's minimum
bounded over its cells, so it is true whatever the solver's tolerances and however early the generation stops.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats, sums
from wdn_epanet.model.tolerances import WHOLE_WITHIN
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.ascent_state import Ascent
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.bound.cells import Cells, Points, cheapest_ends
from wdn_epanet.optimize.bound.master import Master
from wdn_epanet.optimize.bound.narrowing import Narrower
from wdn_epanet.optimize.bound.pricing import Pricing, price
from wdn_epanet.optimize.bound.zones import NO_ZONES, Zones, broken_zones
from wdn_epanet.optimize.highs import AT_LOWER, BASIC, Basis, Optimum, Solver
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.parallel.clock import Clock


@dataclass(frozen=True, eq=False)
class Warm:
    """What a box's program hands on to those of its parts."""

    duals: Floats
    points: Points  # the basic ones
    basis: Basis
    zones: Zones


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A box that could not be ruled out, narrowed, with its program's solution."""

    bound: float
    box: Box
    warm: Warm
    weights: Floats  # of `warm.points`
    pricing: Pricing
    is_converged: bool
    head: Floats  # by vertex

    def mean(self, values: Floats) -> Floats:
        """Return the weighted mean, by arc, of a value of the points."""
        return sums(self.warm.points.arc, self.weights * values, len(self.box.flow_low))

    def shares(self) -> Floats:
        """Return arcs by options."""
        points = self.warm.points
        shares = np.zeros(self.pricing.multipliers.prices.option.shape)
        np.add.at(shares, (points.arc, points.option), self.weights * (1 - points.share))
        np.add.at(shares, (points.arc, points.narrow), self.weights * points.share)
        return shares


class Relaxation:
    def __init__(self, circuit: LimitedCircuit, clock: Clock) -> None:
        self.circuit = circuit
        self.solver = Solver(clock)
        self.narrower = Narrower(circuit)
        self.master = Master(circuit)
        self._rng = np.random.default_rng(0)

    @cached_property
    def ceiling(self) -> float:
        """More than any design can cost, so that a bound this high proves that there is none."""
        box = self.narrower.root or self.narrower.intervals.root()
        return 1.01 * self.circuit.most_cost(box.flow_high) + 1

    def relax(self, box: Box, warm: Warm | None, cutoff: float) -> Relaxed | float:
        """Return the box's relaxation, or only a bound if that reaches `cutoff` or the solver gave up."""
        covered = self.narrower.covered(box)
        if covered is None:
            return np.inf
        master = self.master
        box, cells = covered
        goal = (cutoff - self.circuit.fixed_cost) / master.scale
        zones = warm.zones if warm else NO_ZONES
        best = self._price(box, zones, cells, warm.duals if warm else np.zeros(master.row_count), np.inf)
        if best.bound >= goal:
            return cutoff
        points = self._load(box, best, warm)
        best, points, solution = self._generate(box, zones, best, points, goal)
        bound = best.bound * master.scale + self.circuit.fixed_cost
        if best.bound >= goal or solution is None:
            return bound
        narrowed = self.narrower.within_gap(box, best, goal - best.bound)
        if narrowed is None:
            return cutoff
        basis = self.solver.basis(solution, master.plain_bounds(box)[1])
        basic = np.flatnonzero(basis.columns[master.first_point :] == BASIC)
        rows = (np.arange(len(basis.rows)) < master.row_count) | (basis.rows != BASIC) | (best.duals > 0)
        kept = Basis(basis.columns[: master.first_point], basis.rows[rows])
        warm = Warm(best.duals[rows], points.take(basic), kept, zones.where(rows[master.row_count :]))
        weights = np.maximum(solution.columns[master.first_point + basic], 0)
        is_converged = solution.value - best.bound <= 2 * _close_enough(solution.value, goal)
        return Relaxed(bound, narrowed, warm, weights, best, is_converged, master.heads(solution))

    def with_cuts(self, relaxed: Relaxed) -> Warm:
        """Return the warm start with the cuts added that the relaxation breaks."""
        warm = relaxed.warm
        broken = broken_zones(self.circuit, warm.points, relaxed.weights, warm.zones, self._rng)
        basis = Basis(warm.basis.columns, np.r_[warm.basis.rows, np.full(len(broken), BASIC, dtype=np.int8)])
        return Warm(np.r_[warm.duals, np.zeros(len(broken))], warm.points, basis, warm.zones.join(broken))

    def after(self, ascent: Ascent) -> Warm:
        """Return a warm start with the points and the cuts that an ascent has come to use."""
        master = self.master
        used = np.flatnonzero(ascent.weights > WHOLE_WITHIN)
        zones = ascent.zones.where(ascent.duals[master.row_count :] > 0)
        columns = np.where(np.arange(master.first_point) < master.plain_count, BASIC, AT_LOWER)
        basis = Basis(columns, np.full(master.row_count + len(zones), AT_LOWER))
        return Warm(np.zeros(len(basis.rows)), ascent.points.take(used), basis, zones)

    def _load(self, box: Box, pricing: Pricing, warm: Warm | None) -> Points:
        """Load the program with the parent's basic columns, and those that its duals favour."""
        circuit = self.circuit
        cells = pricing.cells
        master = self.master
        excess = pricing.ends - pricing.least[cells.arc]
        by_cuts = pricing.duals[master.row_count :].sum() + circuit.arc_count
        paid = np.r_[np.abs(pricing.duals[master.slack_rows]), by_cuts]
        penalty = np.maximum(tuning.SLACK_PENALTIES[0], 2 * paid)
        if warm is None:
            points = cells.spanning(excess, np.ones(circuit.arc_count, dtype=bool))
            self.solver.load(master.program(box, NO_ZONES, penalty, points, np.full(len(points.arc), np.inf)))
            return points
        is_inside = self._is_inside(box, warm.points)
        is_moved = sums(warm.points.arc, ~is_inside, circuit.arc_count) > 0
        side, cell = cheapest_ends(cells.kinds(by_option=True), excess)
        near = np.argsort(excess[side, cell] * np.where(is_moved[cells.arc[cell]], 0.1, 1))[: 4 * circuit.arc_count]
        fresh = cells.ends(side[near], cell[near]).join(cells.spanning(excess, is_moved))
        points = warm.points.join(fresh)
        count = len(fresh.arc)
        upper = np.r_[np.where(is_inside, np.inf, 0), np.full(count, np.inf)]
        statuses = np.r_[warm.basis.columns, np.full(len(is_inside), BASIC), np.zeros(count, dtype=int)]
        self.solver.load(master.program(box, warm.zones, penalty, points, upper), Basis(statuses, warm.basis.rows))
        return points

    def _is_inside(self, box: Box, points: Points) -> Bools:
        arc = points.arc
        least, most = box.drops(self.circuit)
        allowed = self.circuit.by_arc(box.allowed)
        margin = 1e-7 * self.circuit.flow_scale
        flows = (points.flow >= box.flow_low[arc] - margin) & (points.flow <= box.flow_high[arc] + margin)
        size = np.where(points.flow < 0, -least[arc], most[arc])
        losses = (np.abs(points.loss) <= size + 1e-6) | ~self.circuit.is_pipe[arc] | (points.flow == 0)
        return flows & losses & allowed[arc, points.option]

    def _generate(
        self, box: Box, zones: Zones, best: Pricing, points: Points, goal: float
    ) -> tuple[Pricing, Points, Optimum | None]:
        master = self.master
        cells = best.cells
        penalties = iter(tuning.SLACK_PENALTIES[1:])
        solution = None
        last_work = self.solver.work + tuning.BOX_WORK
        for round_ in range(tuning.GENERATION_ROUNDS):
            solution = self.solver.solve(primal=round_ > 0)
            if solution is None:
                break
            enough = _close_enough(solution.value, goal)
            # Rough cells will do while they show a column to add.
            for tolerance in (max(enough, (solution.value - best.bound) / 4) / 2, enough / 2):
                pricing = self._price(box, zones, cells, solution.row_duals, tolerance)
                cells = pricing.cells
                best = max(best, pricing, key=lambda priced: priced.bound)
                reduced = pricing.ends - solution.row_duals[master.whole][cells.arc]
                side, cell = cheapest_ends(cells.kinds(by_option=master.is_shared[cells.arc]), reduced)
                useful = reduced[side, cell] < -max(1e-7, enough / self.circuit.arc_count / 10)
                if useful.any() or solution.value - best.bound <= enough:
                    break
            if best.bound >= goal or round_ == tuning.GENERATION_ROUNDS - 1 or self.solver.work > last_work:
                break
            if solution.value - best.bound > enough and useful.any():
                fresh = cells.ends(side[useful], cell[useful])
                self.solver.add_columns(*master.columns(fresh, zones))
                points = points.join(fresh)
            elif solution.columns[master.slacks].sum() > 1e-7 and (penalty := next(penalties, None)):
                self.solver.set_costs(master.slacks, np.full(len(master.slacks), penalty))
            else:
                break
        return best, points, solution

    def _price(self, box: Box, zones: Zones, cells: Cells, duals: Floats, tolerance: float) -> Pricing:
        pricing = price(self.master, self.narrower.cover, box, zones, cells, duals, tolerance)
        self.solver.work += pricing.work
        return pricing


def _close_enough(value: float, goal: float) -> float:
    """Return how near the bound must come to the program's value. Far from the goal, a rough one will do."""
    gap = min(max(goal - value, 0), 0.1 * max(value, min(goal, 10)))
    return tuning.CLOSE_ENOUGH * gap + 1e-8 * abs(value)
