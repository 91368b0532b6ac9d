"""The changes of one link's option that can be made to a design, and a linear model of what they do to its limits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from wdn_epanet.hydraulics import sensitivity
from wdn_epanet.hydraulics.newton import SteadyState
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.problem import Action

_METRES_A_FLOW = 10.0  # a flow that is off by all of its limit weighs as this many metres of head
_MOST_IMPEDANCE_WORK = 2e6  # vertices times arcs


def flow_limits(state: SteadyState, arc: Ints, option: Ints) -> tuple[Floats, Floats]:
    """Return the least and most flow of some arcs under some options, if they keep their direction."""
    circuit, flow = state.circuit, state.flow[arc]
    most = np.minimum(circuit.capacity[arc, option], 2 * (np.abs(flow) + circuit.flow_scale))
    least = circuit.least_flow_at(state.flow)[arc, option]
    low, high = np.where((least > 0) & (flow >= 0), least, -most), np.where((least > 0) & (flow < 0), -least, most)
    return np.maximum(low, circuit.supply_low[arc]), np.minimum(high, circuit.supply_high[arc])


class Limits:
    """All of a state's limits in one list: least heads, most heads, least flows, most flows. Margins are in metres."""

    def __init__(self, state: SteadyState) -> None:
        self.circuit = circuit = state.circuit
        self._min_head, self._max_head = state.head_limits
        option = circuit.by_arc(state.shares).argmax(axis=1)
        self.low, self.high = flow_limits(state, np.arange(circuit.arc_count), option)
        nearest = np.maximum(np.minimum(np.abs(self.low), np.abs(self.high)), 1e-3 * circuit.flow_scale)
        self.weight = _METRES_A_FLOW / nearest
        self._is_limited = circuit.has_capacity | (circuit.min_flow > 0) | np.isfinite(circuit.supply_low)
        self.margins = self.margins_at(state.head, state.flow)

    def margins_at(self, head: Floats, flow: Floats, low: Floats | None = None, high: Floats | None = None) -> Floats:
        flows = (flow - (self.low if low is None else low), (self.high if high is None else high) - flow)
        by_flow = [np.where(self._is_limited, margin * self.weight, np.inf) for margin in flows]
        return np.concatenate([head - self._min_head, self._max_head - head, *by_flow])


@dataclass(frozen=True, eq=False)
class Bypass:
    """By arc, the conductance of the rest of the network between its ends. It changes slowly, so it is reused."""

    conductance: Floats

    @classmethod
    def of(cls, state: SteadyState, rng: np.random.Generator | None = None) -> "Bypass":
        circuit = state.circuit
        arcs = np.flatnonzero(circuit.by_arc(circuit.problem.options.exists).sum(axis=1) > 1)
        if len(arcs) * circuit.vertex_count > _MOST_IMPEDANCE_WORK:
            return cls(sensitivity.sampled_bypass(state, rng or np.random.default_rng(0)))
        conductance = np.zeros(circuit.arc_count)
        conductance[arcs] = 1 / np.maximum(sensitivity.impedance(state, arcs), 1e-12) - state.at_start[arcs]
        return cls(np.maximum(conductance, 0))


def neighbours(state: SteadyState, reach: int) -> Bools:
    """Return the options within `reach` sizes of those in use, and every change of action."""
    options, used = state.circuit.problem.options, state.shares > 0
    place = np.arange(used.shape[1])
    first, last = used.argmax(axis=1)[:, None], (used * place).max(axis=1, keepdims=True)
    is_other = options.action != np.take_along_axis(options.action, first, axis=1)
    reach_of = reach - (first != last) * (reach > 1)
    return options.exists & (
        is_other | (options.action == Action.OMIT) | (place >= first - reach_of) & (place <= last + reach_of)
    )


class Moves:
    """A move gives a link, and all that share its size, one whole option that it does not have."""

    def __init__(self, state: SteadyState, offered: Bools, bypass: Bypass) -> None:
        circuit, options = state.circuit, state.circuit.problem.options
        self.state, self.circuit, self.limits = state, circuit, Limits(state)
        offered = (offered & (state.shares < 1))[options.leader]
        self.link, self.option = np.nonzero(offered & (options.leader == np.arange(len(offered)))[:, None])
        cost = options.group_cost
        self.cost = cost[self.link, self.option] - (cost * state.shares).sum(axis=1)[self.link]
        number = np.zeros(offered.shape, dtype=int)
        number[self.link, self.option] = np.arange(len(self.link))
        # One entry for each arc that a move changes.
        self._arc, option = np.nonzero(np.vstack([offered, np.zeros(offered.shape[1], dtype=bool)])[circuit.link])
        self._move = number[options.leader[circuit.link[self._arc]], option]
        self._impedance = 1 / (state.at_start + bypass.conductance + 1e-30)[self._arc]
        self._injection = sensitivity.injection(state, self._arc, option, self._impedance)
        low, high = flow_limits(state, self._arc, option)
        self._limit_changes = low - self.limits.low[self._arc], high - self.limits.high[self._arc]

    def __len__(self) -> int:
        return len(self.link)

    def by_move(self, by_arc: Floats) -> Floats:
        """Turn responses to a injection on each arc (rows by arcs) into responses to each move."""
        if len(self._arc) == len(self):
            return by_arc[:, self._arc] * self._injection
        return by_arc @ csr_array((self._injection, (self._arc, self._move)), shape=(self.circuit.arc_count, len(self)))

    def effects(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return what each move, and a injection on each arc, adds to the margins of some limits (in rising order)."""
        vertices, arcs = self.circuit.vertex_count, self.circuit.arc_count
        is_head = rows < 2 * vertices
        (head_side, vertex), (flow_side, arc) = (
            np.divmod(rows[is_head], vertices),
            np.divmod(rows[~is_head] - 2 * vertices, arcs),
        )
        flow_weight = (1 - 2 * flow_side) * self.limits.weight[arc]
        by_arc = sensitivity.head_response(self.state, vertex) * (1 - 2 * head_side)[:, None]
        if len(arc):
            by_arc = np.vstack([by_arc, sensitivity.flow_response(self.state, arc) * flow_weight[:, None]])
        by_move = self.by_move(by_arc)
        for side, change in enumerate(self._limit_changes if len(arc) else ()):
            row_of = np.full(arcs, -1)
            row_of[arc[flow_side == side]] = np.flatnonzero(flow_side == side)
            own = np.flatnonzero(row_of[self._arc] >= 0)
            row = row_of[self._arc[own]]
            by_move[len(vertex) + row, self._move[own]] -= flow_weight[row] * change[own]
        return by_move, by_arc

    def margins_after(self, taken: Floats, injections: Floats | float = 0.0) -> Floats:
        """Return every limit's margin after a part `taken` of each move, and further injections."""
        arcs, part = self.circuit.arc_count, taken[self._move]
        head, flow = sensitivity.after_injections(
            self.state, sums(self._arc, self._injection * part, arcs) + injections
        )
        low, high = (sums(self._arc, change * part, arcs) for change in self._limit_changes)
        return self.limits.margins_at(head, flow, self.limits.low + low, self.limits.high + high)

    def _own_margins(self) -> tuple[Ints, Floats, Floats]:
        """Return the rows of the changed arcs' own limits, their margins after the move, and the flow's part in it."""
        limits, arc, first = self.limits, self._arc, 2 * self.circuit.vertex_count
        rows = np.array([first + arc, first + self.circuit.arc_count + arc])
        sides = np.array([[1], [-1]]) * limits.weight[arc]
        by_flow = sides * self._injection * (1 - self.state.at_start[arc] * self._impedance)
        return rows, limits.margins[rows] + by_flow - sides * np.array(self._limit_changes), by_flow

    def own_breaches(self) -> Floats:
        """Return, by move, how far it takes its own pipes past their limits on flow."""
        return sums(self._move, np.maximum(-self._own_margins()[1], 0).sum(axis=0), len(self))

    def penalty_change(self, rates: Floats, softness: float, penalty: Callable[[Floats, Ints], Floats]) -> Floats:
        """Return what each move adds to a penalty that falls at `rates` with the margins, and e-fold in `softness`."""
        by_head, by_flow = (
            part[0] - part[1]
            for part in (
                rates[: 2 * self.circuit.vertex_count].reshape(2, -1),
                rates[2 * self.circuit.vertex_count :].reshape(2, -1),
            )
        )
        rows, margins, moved = self._own_margins()
        eased = (
            sensitivity.weighted_response(self.state, by_head, by_flow * self.limits.weight)[self._arc]
            * self._injection
        )
        eased -= (rates[rows] * moved).sum(axis=0)
        # In a tree, all that lies beyond a pipe moves by the change in its loss, and its penalty grows exponentially.
        shift = np.clip(-np.sign(eased) * np.abs(self._injection * self._impedance) / softness, -60, 60) + 1e-9
        own = (penalty(margins, rows) - penalty(self.limits.margins[rows], rows)).sum(axis=0)
        return sums(self._move, own - eased * np.expm1(shift) / shift, len(self))

    def applied(self, chosen: Ints) -> Floats:
        shares = self.state.shares.copy()
        shares[self.link[chosen]] = np.arange(shares.shape[1]) == self.option[chosen, None]
        return shares[self.circuit.problem.options.leader]
