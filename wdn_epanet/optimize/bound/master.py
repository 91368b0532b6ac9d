"""The relaxation's linear program, whose columns are points on the arcs' curves.

    sum of an arc's weights = 1
    h[start] - h[end] = the arc's weighted loss                                    (energy)
    weighted flows leaving a free vertex = -demand                                 (mass balance)
    sum of weighted q * loss <= sum over sources H * supply - sum of demand * h    (power, one row a load)
    sum over a day's loads of (hours / 24) * a tank's weighted outflow <= 0        (where it must be refilled)
    a tank's water at the end of a window <= that at its start - what it gives     (over a period)
    r * (sum of weighted q * loss, but in pumps) <= (1 - r) * sum of demand * (h - least h)    (a resilience of r)
    an arc's weight on an option = that option's share of its link                 (where loads or a group share it)

Flows are in units of the circuit's flow scale, costs in units of `scale`, and heads are from the highest source.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, hstack

from wdn_epanet.constraints.resilience import MinResilience
from wdn_epanet.constraints.tanks import refill_tolerance_m3s
from wdn_epanet.model.arrays import Floats, Ints, sums
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, STILL_M3S
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.bound.cells import Points, Prices
from wdn_epanet.optimize.bound.zones import Rewards, Zones
from wdn_epanet.optimize.highs import Optimum, Program
from wdn_epanet.optimize.iterate import LimitedCircuit, Storage

_POINTS_A_PART = 10_000


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The Lagrangian at some row duals is `constant`, plus the least worth of each arc and of each plain variable."""

    prices: Prices
    rewards: Rewards
    reduced: Floats  # by plain variable
    constant: float


class Master:
    """The rows, and the plain variables: heads first, then shares, raises and largest duties. Then come the slacks."""

    def __init__(self, circuit: LimitedCircuit, usual_head: Floats | None = None) -> None:
        """`usual_head`, by vertex, changes how the row of power is written and not what it says."""
        self.circuit = circuit
        self.scale = circuit.cost_scale
        self.unit = circuit.flow_scale
        self.datum = float(np.nanmax(circuit.fixed_head))
        self._program = program = Program()
        self.whole = program.rows(np.ones(circuit.arc_count), 1)
        self._heads = program.columns(np.zeros(circuit.vertex_count), 0, 0)
        self._add_physics(np.full(circuit.vertex_count, self.datum) if usual_head is None else usual_head)
        self._add_sharing()
        self._add_lifts()
        self._add_refilling()
        for store in circuit.stores:
            self._add_store(store)
        self._add_resilience()
        self._plain = program.matrix().T.tocsr()
        self._cost, _, self._upper = program.column_data()
        self.row_low, self.row_high = program.row_data()
        self.right_side = np.where(np.isfinite(self.row_high), self.row_high, self.row_low)
        self.dual_low = np.where(np.isinf(self.row_high), 0, -np.inf)
        self.dual_high = np.where(np.isinf(self.row_low), 0, np.inf)
        self.plain_count = program.column_count
        elastic = np.r_[self.energy, self.balance[circuit.is_free], self._sharing[self._sharing >= 0]]
        self.whole_loads = np.r_[self.power, *(np.unique(rows[rows >= 0]) for rows in (self._refill, self._resilience))]
        self.slack_rows = np.r_[elastic, elastic, self.whole_loads]
        self._slack_signs = np.r_[np.ones(len(elastic)), -np.ones(len(self.slack_rows) - len(elastic))]
        self.slacks = self.plain_count + np.arange(len(self.slack_rows) + 1)  # the last serves all cuts
        self.first_point = self.plain_count + len(self.slacks)
        self.row_count = program.row_count

    def _add_physics(self, usual_head: Floats) -> None:
        circuit = self.circuit
        program = self._program
        self.energy = program.rows(np.zeros(circuit.arc_count), 0)
        program.add(self.energy, self._heads[circuit.start], 1.0)
        program.add(self.energy, self._heads[circuit.end], -1.0)
        drawn = circuit.demand / self.unit
        self.balance = np.full(circuit.vertex_count, -1)
        self.balance[circuit.is_free] = program.rows(-drawn[circuit.is_free], -drawn[circuit.is_free])
        # Any multiple of the balance rows may be added to that of power. This one makes its terms small.
        known = np.where(circuit.is_free, usual_head, circuit.fixed_head) - self.datum
        self.power = program.rows(np.full(len(circuit.loads), -np.inf), sums(circuit.load_of_vertex, drawn * known))
        least = circuit.demand_range[0] / self.unit
        program.add(self.power[circuit.load_of_vertex], self._heads, least)
        # What a demand has above its least is drawn at some other mean of the same vertex's heads.
        self._varying = np.flatnonzero(drawn > least)
        self._peak_heads = program.columns(np.zeros(len(self._varying)), 0, 0)
        program.add(self.power[circuit.load_of_vertex[self._varying]], self._peak_heads, (drawn - least)[self._varying])
        self._known_drop = known[circuit.start] - known[circuit.end]

    def _add_sharing(self) -> None:
        """A link that only one arc decides carries its cost on that arc's columns, and needs no shares."""
        circuit = self.circuit
        program = self._program
        options = self.circuit.problem.options
        links = len(options.leader)
        leader = np.r_[options.leader, links][circuit.link]
        has_choice = np.r_[options.exists.sum(axis=1) > 1, False][circuit.link]
        self.is_shared = is_shared = has_choice & (np.bincount(leader)[leader] > 1)
        cost = np.vstack([options.cost, np.zeros(options.cost.shape[1])])[circuit.link]
        self._option_cost = cost / self.scale / len(circuit.loads)
        arc, option = np.nonzero(is_shared[:, None] & circuit.exists)
        self._sharing = np.full(cost.shape, -1)
        self._sharing[arc, option] = program.rows(np.zeros(len(arc)), 0)
        self._share_keys, place = np.unique(leader[arc] * cost.shape[1] + option, return_inverse=True)
        self.shares = program.columns(np.zeros(len(self._share_keys)), 0, 1)
        program.add(self._sharing[arc, option], self.shares[place], -1.0)

    def _add_lifts(self) -> None:
        circuit = self.circuit
        program = self._program
        pumps = circuit.pump_arcs.ravel()
        feeds = circuit.lifted[circuit.lift_of_arc[circuit.lifted] >= len(pumps)]
        raises = program.columns(circuit.lift_cost[len(pumps) :] / self.scale, 0, circuit.max_lift[len(pumps) :])
        raised = program.rows(np.zeros(len(feeds)), 0)
        program.add(raised, self._heads[circuit.end[feeds]], 1.0)
        program.add(raised, self._heads[circuit.start[feeds]], -1.0)
        program.add(raised, raises[circuit.lift_of_arc[feeds] - len(pumps)], -1.0)
        has_level = circuit.level_range[feeds] > 0
        program.add(raised[has_level], program.columns(0, 0, circuit.level_range[feeds[has_level]]), -1.0)
        self._largest = program.columns(circuit.capital_cost * self.unit / self.scale, 0, 0)
        self._duty = np.full(circuit.arc_count, -1)
        self._duty[pumps] = program.rows(np.zeros(len(pumps)), np.inf)
        program.add(self._duty[pumps], np.tile(self._largest, len(circuit.loads)), 1.0)

    def _add_refilling(self) -> None:
        shares = self.circuit.refill_shares
        most = refill_tolerance_m3s(self.circuit.problem) / self.unit
        self._refill = np.full(self.circuit.arc_count, -1)
        self._day_share = shares.sum(axis=0)
        tank, arc = np.nonzero(shares)
        self._refill[arc] = self._program.rows(np.full(len(shares), -np.inf), most)[tank]

    def _add_store(self, store: Storage) -> None:
        """With v[w] the water in a tank when window w begins, and V its volume:

        v[w + 1] <= v[w] - seconds[w] * mean outflow[w],    0 <= v[w] <= V,    v[last] - v[0] >= gained share * V
        """
        program = self._program
        count = len(store.feeds)
        share = store.seconds / store.seconds.sum()
        volumes = store.volumes_m3 / self.unit / store.seconds.sum()
        mix = program.columns(store.costs / self.scale, 0, 1)
        held = program.columns(np.zeros(count + 1), 0, volumes.max())
        program.add(np.repeat(program.rows(1, 1), len(mix)), mix, 1.0)
        self._refill[store.feeds] = rows = program.rows(-np.inf, share * store.spare_m3s / self.unit)
        self._day_share[store.feeds] = share
        program.add(rows, held[1:], 1.0)
        program.add(rows, held[:-1], -1.0)
        # Each of these rows is: plus or minus some of the v, less a share of V, <= 0.
        shares = np.r_[store.first_share[1], np.ones(count), -store.first_share[0], -store.gained_share]
        rows = program.rows(np.full(len(shares), -np.inf), 0)
        program.add(
            rows[np.r_[: count + 1, -2, -1, -1]],
            held[np.r_[: count + 1, 0, 0, -1]],
            np.r_[np.ones(count + 1), -1, 1, -1],
        )
        program.add(np.repeat(rows, len(mix)), np.tile(mix, len(rows)), -np.outer(shares, volumes).ravel())

    def _add_resilience(self) -> None:
        """Spare power is surplus plus loss, so index = surplus / (surplus + loss). No evenness is above one.

        An emitter's surplus is q * (its loss - the least pressure). An inflow is a source, and has none.
        """
        circuit = self.circuit
        network = self.circuit.problem.network
        least = MinResilience().allowed(circuit.case)
        least = np.full(len(circuit.loads), -np.inf) if least is None else least[:, 0]
        needed_m = np.nan_to_num(circuit.min_head, neginf=0) - HEAD_TOLERANCE_M
        is_outlet = ~circuit.is_link & ~circuit.is_free[circuit.end]
        outlet_m = (needed_m[circuit.start] - np.nan_to_num(circuit.fixed_head)[circuit.end]) * is_outlet
        may_suck = sums(circuit.load_of_arc, outlet_m < -3 * HEAD_TOLERANCE_M) > 0
        holds = (
            np.isfinite(least)
            & ~may_suck
            & (sums(circuit.load_of_vertex, np.maximum(circuit.demand, 0)) > 2 * STILL_M3S)
        )
        least = np.where(holds, least, 0)
        weight = (least[circuit.load_of_vertex] - 1) * np.maximum(circuit.demand, 0) / self.unit
        # The heads that are needed are known only to the tolerance, in the surplus and in the spare power.
        slop = 3 * HEAD_TOLERANCE_M * sums(circuit.load_of_vertex, np.abs(circuit.demand)) / self.unit
        rows = np.full(len(least), -1)
        most = sums(circuit.load_of_vertex, weight * (needed_m - self.datum)) + slop
        rows[holds] = self._program.rows(np.full(holds.sum(), -np.inf), most[holds])
        self._program.add(rows[circuit.load_of_vertex], self._heads, weight)
        self._resilience = rows[circuit.load_of_arc]
        index = least[circuit.load_of_arc]
        loses = circuit.is_link & ~np.isin(circuit.link, network.pumps)
        self._power_weight = index * loses - (1 - index) * is_outlet
        self._flow_weight = (1 - index) * outlet_m - 3 * HEAD_TOLERANCE_M * is_outlet

    def heads(self, solution: Optimum) -> Floats:
        return solution.columns[self._heads] + self.datum

    def plain_bounds(self, box: Box) -> tuple[Floats, Floats]:
        circuit = self.circuit
        low = np.zeros(self.plain_count)
        high = self._upper.copy()
        low[self._heads], high[self._heads] = box.head_low - self.datum, box.head_high - self.datum
        low[self._peak_heads], high[self._peak_heads] = (ends[self._heads[self._varying]] for ends in (low, high))
        high[self.shares] = box.allowed.ravel()[self._share_keys]
        most_duty = np.maximum(box.flow_high, 0) * circuit.arc_lift(circuit.max_lift) / self.unit
        high[self._largest] = most_duty[circuit.pump_arcs].max(axis=0) + 1
        return low, high

    def program(self, box: Box, zones: Zones, penalty: Floats, points: Points, upper: Floats) -> Program:
        program = Program()
        program.rows(self.row_low, self.row_high)
        program.columns(self._cost, *self.plain_bounds(box))
        plain = self._plain
        program.add(plain.indices, np.repeat(np.arange(self.plain_count), np.diff(plain.indptr)), plain.data)
        slacks = program.columns(penalty, 0, np.inf)
        program.add(self.slack_rows, slacks[:-1], self._slack_signs)
        program.add(program.rows(np.ones(len(zones)), np.inf), np.full(len(zones), slacks[-1]), 1.0)
        cost, rows, columns, values = self.columns(points, zones)
        program.add(rows, program.columns(cost, 0, upper)[columns], values)
        return program

    def matrix(self, points: Points, zones: Zones) -> tuple[Floats, csc_array]:
        """Return the costs and the matrix of the plain variables and these points, with no slacks.

        It is built in parts, as the entries take ten times its memory while they are sorted.
        """
        height = self.row_count + len(zones)
        plain = self._plain
        indices = plain.indices.astype(np.int32), plain.indptr.astype(np.int32)
        costs = [self._cost]
        parts = [csc_array((plain.data, *indices), shape=(height, self.plain_count))]
        for some in np.array_split(np.arange(len(points.arc)), 1 + len(points.arc) // _POINTS_A_PART):
            cost, rows, columns, values = self.columns(points.take(some), zones)
            kept = (rows >= 0) & (values != 0)
            places = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
            costs.append(cost)
            parts.append(csc_array((values[kept], places), shape=(height, len(some))))
        return np.concatenate(costs), hstack(parts, format="csc")

    def columns(self, points: Points, zones: Zones) -> tuple[Floats, Ints, Ints, Floats]:
        """Return the points' costs, and the rows, columns and values of their entries."""
        circuit = self.circuit
        arc = points.arc
        share = points.share
        flow = points.flow / self.unit
        loss = points.loss
        cost = (1 - share) * self._option_cost[arc, points.option] + share * self._option_cost[arc, points.narrow]
        running = circuit.draw_cost[arc] * np.maximum(flow, 0) - circuit.duty_cost[arc] * flow * loss
        cost += running * self.unit / self.scale
        if circuit.energy:
            cost += circuit.energy.cost(arc, points.option, points.flow, loss) / self.scale
        rows, values = zip(
            (self.whole[arc], np.ones(len(arc))),
            (self.energy[arc], -loss),
            (self.balance[circuit.start[arc]], flow),
            (self.balance[circuit.end[arc]], -flow),
            (self.power[circuit.load_of_arc[arc]], flow * (loss - self._known_drop[arc])),
            (self._sharing[arc, points.option], 1 - share),
            (self._sharing[arc, points.narrow], share),
            (self._duty[arc], flow * loss),
            (self._refill[arc], flow * self._day_share[arc]),
            (self._resilience[arc], flow * (loss * self._power_weight[arc] + self._flow_weight[arc])),
            strict=True,
        )
        zone, point, served = zones.entries(points)
        columns = np.r_[np.tile(np.arange(len(arc)), len(rows)), point]
        return cost, np.concatenate([*rows, self.row_count + zone]), columns, np.concatenate([*values, served])

    def multipliers(self, duals: Floats, zones: Zones) -> Multipliers:
        """Any duals give a true bound, once those of inequalities have the right sign."""
        circuit = self.circuit
        paid = np.maximum(duals[self.row_count :], 0)
        duals = np.clip(duals[: self.row_count], self.dual_low, self.dual_high)
        duals = np.append(duals, 0.0)  # index -1, which is no row, finds the zero
        resilience = duals[self._resilience]
        duals[self.whole] = 0
        by_flow = duals[self._refill] * self._day_share + resilience * self._flow_weight
        power = duals[self.power][circuit.load_of_arc]
        balance = duals[self.balance]
        prices = Prices(
            option=self._option_cost - duals[self._sharing],
            flow=(balance[circuit.end] - balance[circuit.start] + power * self._known_drop - by_flow) / self.unit,
            loss=duals[self.energy],
            power=-(power + duals[self._duty] + resilience * self._power_weight) / self.unit
            - circuit.duty_cost / self.scale,
            draw=circuit.draw_cost / self.scale,
        )
        duals = duals[:-1]
        reduced = self._cost - self._plain @ duals
        constant = float(duals @ self.right_side + paid.sum())
        return Multipliers(prices, Rewards(zones, paid, circuit.arc_count), reduced, constant)
