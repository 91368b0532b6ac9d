"""The sizing LP: at fixed flows, the cheapest shares, lifts and heads (Alperovits and Shamir; Eiger et al.).

    min  sum cost[e,k] x[e,k] + the cost of lifts
    sum_k x[e,k] = 1
    h[start a] - h[end a] = sum_k loss[a,k](q[a]) x[link a, k] - lift[a]        (the energy rows)
    h_min <= h <= h_max

x[e,k] is the share of link e's length in option k, q[a] the flow in arc a (m3/s), and h, loss and lift are in metres.
With `Steps`, the flows may also move a little, to first order. Energy rows carry penalised slacks, so there is always
a solution, and flows that no design can carry show as `shortfall_m`.
"""

from dataclasses import dataclass

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.margins import FLOW_AS_HEAD_M
from wdn_epanet.constraints.rating import rated_options
from wdn_epanet.constraints.resilience import LinearEvenness
from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.tolerances import SOLVER_SLACK_M, STOPPED_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.highs import Basis, Program, Solver
from wdn_epanet.optimize.iterate import Iterate, LimitedCircuit
from wdn_epanet.parallel.clock import Clock

_FITS_WITHIN = SOLVER_SLACK_M / FLOW_AS_HEAD_M / 2  # of a limit on flow: half of what a design may be past it


@dataclass(frozen=True, eq=False)
class Steps:
    """How far each arc's flow may move, and a price on the move.

    With `mixes_capacity`, a link carries the mean of what its options may, so that cost changes smoothly with flow.
    """

    low: Floats
    high: Floats
    cost: Floats
    mixes_capacity: bool


@dataclass(frozen=True, eq=False)
class Sizing:
    cost: float  # with the penalty on the shortfall
    shortfall_m: float
    shares: Floats
    lift: Floats
    step: Floats
    loss_price: Floats  # by arc: the rise in cost for a metre more of loss
    gradient: Floats  # by arc: a subgradient of the cost by the flow
    head: Floats  # by vertex
    index_price: Floats  # by vertex: what a metre more of head saves by raising the resilience index


class SizingLP:
    """Solves one circuit's sizing LPs, each from the basis of the last."""

    def __init__(self, circuit: LimitedCircuit, clock: Clock | None = None) -> None:
        self.circuit = circuit
        self.solver = Solver(clock)
        options = circuit.problem.options
        self.scale = circuit.cost_scale
        # The cost of a metre of shortfall on one arc.
        self.penalty = 30 * self.scale * max(int(options.cost.any(axis=1).sum()), 10)
        self.basis: tuple[Ints, Basis] | None = None

    def size(
        self,
        flow: Floats,
        allowed: Bools | None = None,
        near: Iterate | None = None,
        steps: Steps | None = None,
        least_shares: Floats | float = 0.0,
    ) -> Sizing | None:
        """Return the cheapest design that carries these flows, or None if the time is up.

        `allowed` (links by options) narrows the choice, and is then trusted to respect velocity and gradient. `near`
        is the state that the flows come from: valves stay as they are in it, and steps start from it.
        """
        circuit = self.circuit
        allowed = fitting(circuit, flow, circuit.problem.options.exists) if allowed is None else allowed
        allowed = allowed | (least_shares > 0)
        sizing = _SizingProgram(self, flow, allowed, near, steps is not None)
        sizing.add_steps(steps)
        sizing.add_shares(allowed, least_shares)
        self.solver.load(sizing.program, self._basis_for(sizing))
        solution = self.solver.solve()
        if solution is None:
            return None
        self.basis = sizing.share_keys, self.solver.basis(solution, sizing.program.column_data()[2])
        return sizing.read(solution.value, solution.columns, solution.row_duals)

    def _basis_for(self, sizing: "_SizingProgram") -> Basis | None:
        """Carry the last basis over. Shares are the last columns, and the only ones that come and go."""
        if self.basis is None:
            return None
        keys, basis = self.basis
        others = len(basis.columns) - len(keys)
        by_key = np.zeros(self.circuit.problem.options.cost.size, dtype=np.int8)
        by_key[keys] = basis.columns[others:]
        return Basis(np.r_[basis.columns[:others], by_key[sizing.share_keys]], basis.rows)


def fitting(
    circuit: LimitedCircuit, flow: Floats, among: Bools, slack: float = _FITS_WITHIN, *, one_more: bool = False
) -> Bools:
    """Return the options, of `among`, that carry these flows within the limits; where none does, the best there is.

    `slack` is the share by which a flow may be past its limit. `one_more` adds the next option that is too narrow.
    """
    size = np.abs(flow)[:, None]
    least = circuit.least_flow_at(flow)
    if circuit.has_capacity.any():
        among = _least_strained(circuit, size / circuit.capacity, among, slack, one_more)
    return _least_strained(circuit, least / np.maximum(size, 1e-30), among, slack, False) if least.any() else among


def rated(state: Iterate, among: Bools) -> Bools:
    """Return the options, of `among`, whose class bears this state's pressures; where none does, the highest."""
    options = state.circuit.problem.options
    if not len(options.ratings_m):
        return among
    highest_m = options.rating_m.max(axis=1, where=among, initial=0, keepdims=True)
    return among & (rated_options(state.circuit.problem, [state.solution]) | (options.rating_m == highest_m))


def _least_strained(circuit: LimitedCircuit, strain: Floats, among: Bools, slack: float, one_more: bool) -> Bools:
    """`strain` is arcs by options, and above one where a limit is broken. The worst load and group member count."""
    strain = circuit.at_links(strain).max(axis=0)
    leader = circuit.problem.options.leader
    np.maximum.at(strain, leader, strain.copy())
    strain = np.where(among, strain[leader], np.inf)
    most = np.maximum(strain.min(axis=1), 1 + slack)
    if one_more:
        most = np.where(strain > 1 + slack, strain, np.inf).min(axis=1)
    return among & (strain <= most[:, None])


class _SizingProgram:
    """One sizing LP. Costs are in units of `SizingLP.scale`, and steps in units of the circuit's flow scale."""

    def __init__(self, sizing_lp: SizingLP, flow: Floats, allowed: Bools, near: Iterate | None, moves: bool) -> None:
        circuit = sizing_lp.circuit
        self.circuit = circuit
        self.flow = flow
        self.near = near
        self.program = Program()
        self.scale = sizing_lp.scale
        self.penalty = sizing_lp.penalty / sizing_lp.scale
        self.arc, self.option = np.nonzero(circuit.by_arc(allowed))
        curves = Curves(circuit, self.arc, self.option)
        within = np.clip(flow[self.arc], curves.stop_low, curves.stop_high)
        self.loss, self.slope = curves.open_loss(within)
        pressed = np.where(curves.stop_low == curves.stop_high, np.nan, (flow[self.arc] - within) * SHUT_RESISTANCE)
        # By arc: the head that holds it against a stop, or NaN if it is shut.
        self.pressed = sums(self.arc, pressed) / np.bincount(self.arc)
        self.is_running = np.abs(self.pressed) <= STOPPED_M
        min_head, max_head = circuit.head_limits(flow, allowed)
        rated_head = circuit.rated_heads(allowed, is_sure=not moves, is_stopped=~self.is_running)
        self._add_energy_rows(min_head, np.minimum(max_head, rated_head))
        self._add_lifts()

    def _add_energy_rows(self, min_head: Floats, max_head: Floats) -> None:
        """h[start] - h[end] - loss + lift = 0, or one side of that where a valve takes up the difference."""
        circuit = self.circuit
        program = self.program
        low = np.where(np.isnan(self.pressed) | (self.pressed < -STOPPED_M), -np.inf, 0)
        high = np.where(np.isnan(self.pressed) | (self.pressed > STOPPED_M), np.inf, 0)
        lowest = np.where(circuit.is_free, min_head, circuit.fixed_head)
        highest = np.where(circuit.is_free, max_head, circuit.fixed_head)
        if self.near is not None:
            self._hold_regulators(self.near, high, lowest, highest)
        is_extra = ~circuit.is_link[self.arc]
        known = sums(self.arc, self.loss * is_extra)
        self.energy = program.rows(low + known, high + known)
        self.heads = program.columns(0, lowest, np.maximum(highest, lowest))
        program.add(self.energy, self.heads[circuit.start], 1.0)
        program.add(self.energy, self.heads[circuit.end], -1.0)
        self.slacks = program.columns(np.full(2 * circuit.arc_count, self.penalty), 0, np.inf)
        program.add(np.tile(self.energy, 2), self.slacks, np.repeat([1.0, -1.0], circuit.arc_count))

    def _hold_regulators(self, near: Iterate, high: Floats, lowest: Floats, highest: Floats) -> None:
        circuit = self.circuit
        for arc in circuit.regulators:
            reduces = np.isnan(circuit.holds_start[arc])
            vertex = circuit.end[arc] if reduces else circuit.start[arc]
            setting = circuit.holds_end[arc] if reduces else circuit.holds_start[arc]
            satisfied, wanting = (lowest, highest) if reduces else (highest, lowest)
            if near.sensitivity.at_start[arc] != near.sensitivity.at_end[arc]:
                high[arc] = np.inf
                satisfied[vertex] = np.clip(setting, lowest[vertex], highest[vertex])
            else:
                setting += -tuning.CLEAR_OF_SETTING_M if reduces else tuning.CLEAR_OF_SETTING_M
            if self.is_running[arc]:
                wanting[vertex] = np.clip(setting, lowest[vertex], highest[vertex])

    def _add_lifts(self) -> None:
        circuit = self.circuit
        program = self.program
        scale = self.scale
        lifted = circuit.lifted
        forward = np.maximum(self.flow, 0)
        running = sums(circuit.lift_of_arc[lifted], (circuit.duty_cost * forward)[lifted], len(circuit.max_lift))
        self.lifts = program.columns((circuit.lift_cost + running) / scale, 0, circuit.max_lift)
        program.add(self.energy[lifted], self.lifts[circuit.lift_of_arc[lifted]], 1.0)
        # A pump's largest duty is at least its duty in each load.
        pumps = circuit.pump_arcs.ravel()
        largest = program.columns(circuit.capital_cost * circuit.flow_scale / scale, 0, np.inf)
        self.duties = program.rows(np.zeros(len(pumps)), np.inf)
        program.add(self.duties, np.tile(largest, len(circuit.loads)), 1.0)
        program.add(self.duties, self.lifts[: len(pumps)], -forward[pumps] / circuit.flow_scale)

    def add_steps(self, steps: Steps | None) -> None:
        """Steps keep the mass balance, and change each loss by its slope in the design that they start from."""
        circuit = self.circuit
        program = self.program
        unit = self.circuit.flow_scale
        balance = np.full(circuit.vertex_count, -1)
        balance[circuit.is_free] = program.rows(np.zeros(circuit.is_free.sum()), 0)
        slope: Floats
        lift: Floats
        if steps is None or self.near is None:
            self.steps = program.columns(np.zeros(circuit.arc_count), 0, 0)
            slope = np.zeros(circuit.arc_count)
            lift = np.zeros(circuit.arc_count)
        else:
            slope = self._slope(self.near.shares)
            lift = circuit.arc_lift(self.near.lift)
            cost = (steps.cost + self._running_cost(lift) + self._energy_slope(self.near.shares)) * unit / self.scale
            self.steps = program.columns(cost, steps.low * self.is_running / unit, steps.high * self.is_running / unit)
        program.add(balance[circuit.start], self.steps, 1.0)
        program.add(balance[circuit.end], self.steps, -1.0)
        program.add(self.energy, self.steps, -slope * unit)
        program.add(self.duties, self.steps[circuit.pump_arcs.ravel()], -lift[circuit.pump_arcs.ravel()])
        self._add_capacity_rows(steps is not None and steps.mixes_capacity)
        self._add_refill_rows(0.0 if steps is None else _FITS_WITHIN * 4)
        self._add_index_rows()

    def _add_index_rows(self) -> None:
        """slack + its derivatives * the changes in heads and flows >= 0, for each load's resilience.

        The options' own part in it comes with the shares.
        """
        circuit = self.circuit
        program = self.program
        near = self.near
        self.indices = np.full(len(circuit.loads), -1)
        self.index_by_head = np.zeros(circuit.vertex_count)
        if near is None or not (is_index := near.margins.variable == Variable.INDEX).any():
            return
        loads = np.arange(len(circuit.loads))
        by_head, by_flow = near.margins.gradients(loads, np.full(len(loads), is_index.argmax()))
        assert by_flow is not None
        by_vertex = circuit.by_vertex(by_head, 0.0)
        by_arc = circuit.by_link(by_flow, 0.0)
        least = sums(circuit.load_of_vertex, by_vertex * near.head) - near.margins.slack[:, is_index.argmax()]
        if evenness := near.margins.linear_evenness:
            least += (evenness.by_option * near.shares).sum(axis=(1, 2))
            least += (evenness.by_largest * evenness.largest_m).sum(axis=1)
        self.indices = program.rows(least + SOLVER_SLACK_M, np.inf)
        if evenness:
            self._add_largest_bores(evenness)
        program.add(self.indices[circuit.load_of_vertex], self.heads, by_vertex)
        self.index_by_head = by_vertex
        program.add(self.indices[circuit.load_of_arc], self.steps, by_arc * circuit.flow_scale)
        short = program.columns(np.full(len(loads), self.penalty), 0, np.inf)
        program.add(self.indices, short, 1.0)
        self.slacks = np.r_[self.slacks, short]

    def _add_largest_bores(self, evenness: LinearEvenness) -> None:
        """The largest bore at a node >= the mean bore of each pipe there. The pipes' side comes with the shares."""
        network = self.circuit.problem.network
        program = self.program
        largest = program.columns(np.zeros(evenness.by_largest.size), 0, np.inf).reshape(evenness.by_largest.shape)
        program.add(np.repeat(self.indices, network.node_count), largest.ravel(), evenness.by_largest.ravel())
        self.bore_rows = np.full((2, *evenness.is_open.shape), -1)
        load, link = np.nonzero(evenness.is_open & network.is_pipe)
        for rows, node in zip(self.bore_rows, (network.start, network.end), strict=True):
            rows[load, link] = program.rows(np.zeros(len(link)), np.inf)
            program.add(rows[load, link], largest[load, node[link]], 1.0)

    def _add_refill_rows(self, spare: float) -> None:
        """sum over the loads of (hours / 24) * (q + step) <= -spare, on the feed of each tank that must be refilled."""
        program = self.program
        shares = self.circuit.refill_shares
        rows = program.rows(np.full(len(shares), -np.inf), -shares @ self.flow / self.circuit.flow_scale - spare)
        tank, arc = np.nonzero(shares)
        program.add(rows[tank], self.steps[arc], shares[tank, arc])
        unfilled = program.columns(np.full(len(rows), self.penalty), 0, np.inf)
        program.add(rows, unfilled, -1 / FLOW_AS_HEAD_M)
        self.slacks = np.r_[self.slacks, unfilled]

    def _add_capacity_rows(self, binds: bool) -> None:
        """|q + step| <= sum_k capacity[k] x[k]. The rows are there even when idle, so that every basis fits."""
        circuit = self.circuit
        program = self.program
        unit = self.circuit.flow_scale
        limited = np.flatnonzero(circuit.has_capacity)
        self.capacity = np.full(circuit.arc_count, -1)
        least = np.abs(self.flow[limited]) / unit if binds else np.full(len(limited), -np.inf)
        self.capacity[limited] = rows = program.rows(least, np.inf)
        program.add(rows, self.steps[limited], -np.sign(self.flow[limited]))
        program.add(rows, program.columns(np.full(len(rows), 10 * self.penalty), 0, np.inf), 1.0)

    def add_shares(self, allowed: Bools, least_shares: Floats | float) -> None:
        circuit = self.circuit
        program = self.program
        options = self.circuit.problem.options
        links, width = allowed.shape
        is_link = circuit.link[self.arc] < links
        arc = self.arc[is_link]
        loss = self.loss[is_link]
        keys = options.leader[circuit.link[arc]] * width + self.option[is_link]
        is_leader = options.leader == np.arange(links)
        self.share_keys = np.flatnonzero(allowed & is_leader[:, None])
        place = np.searchsorted(self.share_keys, keys)
        least = np.broadcast_to(least_shares, allowed.shape).ravel()[self.share_keys]
        cost = options.group_cost.ravel()[self.share_keys]
        if circuit.energy:
            cost = cost + sums(place, circuit.energy.cost(arc, self.option[is_link], self.flow[arc], loss), len(cost))
        shares = program.columns(cost / self.scale, least, np.inf)
        program.add(self.energy[arc], shares[place], -np.clip(loss, -tuning.CUT_OFF_M, tuning.CUT_OFF_M))
        capacity = np.minimum(circuit.capacity[arc, self.option[is_link]] / circuit.flow_scale, 100)
        program.add(self.capacity[arc], shares[place], capacity)
        if self.near and (evenness := self.near.margins.linear_evenness):
            link, option = np.nonzero(allowed)
            columns = shares[np.searchsorted(self.share_keys, options.leader[link] * width + option)]
            for row, gains in zip(self.indices, evenness.by_option, strict=True):
                program.add(np.full(len(link), row), columns, gains[link, option])
            for rows in self.bore_rows.reshape(-1, links):
                program.add(rows[link], columns, -evenness.bore_m[link, option])
        whole = np.full(links, -1)
        whole[is_leader] = program.rows(np.ones(is_leader.sum()), 1)
        program.add(whole[self.share_keys // width], shares, 1.0)
        self.shares = shares

    def _slope(self, shares: Floats) -> Floats:
        by_arc = self.circuit.by_arc(shares)
        arc, option = np.nonzero(by_arc)
        slope = Curves(self.circuit, arc, option).open_loss(self.flow[arc])[1]
        return sums(arc, by_arc[arc, option] * slope) * self.is_running

    def _energy_slope(self, shares: Floats) -> Floats | float:
        """Return by arc what a unit more of flow adds to the cost of energy, along each pump's curve."""
        if (energy := self.circuit.energy) is None:
            return 0.0
        by_arc = self.circuit.by_arc(shares)
        step = 1e-4 * self.circuit.flow_scale
        arc, option = np.nonzero(by_arc)
        flows = (self.flow[arc], self.flow[arc] + step)
        curves = Curves(self.circuit, arc, option)
        before, after = (energy.cost(arc, option, flow, curves.open_loss(flow)[0]) for flow in flows)
        return sums(arc, by_arc[arc, option] * (after - before) / step)

    def _running_cost(self, lift: Floats) -> Floats:
        return self.circuit.duty_cost * lift + self.circuit.draw_cost * (self.flow > 0)

    def read(self, value: float, columns: Floats, duals: Floats) -> Sizing:
        circuit = self.circuit
        scale = self.scale
        options = self.circuit.problem.options
        shares = np.zeros(options.cost.shape)
        shares.ravel()[self.share_keys] = np.where(columns[self.shares] > 1e-11, columns[self.shares], 0)
        shares = shares[options.leader]
        shares /= shares.sum(axis=1, keepdims=True)
        lift = np.clip(columns[self.lifts], 0, circuit.max_lift)
        loss_price = duals[self.energy] * scale
        arc_lift = circuit.arc_lift(lift)
        pumps = circuit.pump_arcs.ravel()
        slope = sums(self.arc, circuit.by_arc(shares)[self.arc, self.option] * self.slope)
        gradient = loss_price * slope + self._running_cost(arc_lift)
        gradient[pumps] += duals[self.duties] * scale * arc_lift[pumps] / circuit.flow_scale
        cost = value * scale + circuit.fixed_cost + circuit.draw_cost @ np.maximum(self.flow, 0)
        step = columns[self.steps] * circuit.flow_scale
        shortfall = float(columns[self.slacks].sum())
        index_price = duals[self.indices[circuit.load_of_vertex]] * self.index_by_head * scale
        return Sizing(
            float(cost), shortfall, shares, lift, step, loss_price, gradient, columns[self.heads], index_price
        )
