"""Changes of one link's option, and what they do to the slacks: exact in that link, and linear in the rest.

The rest of the network meets an arc with the impedance z = 1 / (g + bypass), where g is the arc's own conductance. A
new option then acts as the injection t (m3/s) for which the arc's new loss equals its new drop (m):

    loss(q + (1 - g z) t) = drop - z t

Here q is the arc's present flow (m3/s), and `bypass` the conductance of all other ways between its ends (m2/s).
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.problem import Action
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.iterate import Iterate


def bypass_of(state: Iterate, rng: np.random.Generator | None = None) -> Floats:
    """Return by arc the conductance of the rest of the network between its ends. It changes slowly, so it is reused."""
    circuit = state.circuit
    sensitivity = state.sensitivity
    arcs = np.flatnonzero(circuit.exists.sum(axis=1) > 1)
    if len(arcs) > tuning.MOST_QUICK_ARCS:
        own = np.maximum(sensitivity.at_start, sensitivity.at_end)
        passed, returned = sensitivity.probe(own, tuning.SOLVES_AT_ONCE, rng or np.random.default_rng(0))
        return own * passed / (returned + 1e-30 * own)
    conductance = np.zeros(circuit.arc_count)
    conductance[arcs] = 1 / np.maximum(sensitivity.impedance(arcs), 1e-12) - sensitivity.at_start[arcs]
    return np.maximum(conductance, 0)


def neighbours(state: Iterate, reach: int) -> Bools:
    """Return the options within `reach` sizes of those in use, and every change of action."""
    options = state.circuit.problem.options
    used = state.shares > 0
    place = np.arange(used.shape[1])
    first, last = used.argmax(axis=1)[:, None], (used * place).max(axis=1, keepdims=True)
    is_other = options.action != np.take_along_axis(options.action, first, axis=1)
    reach_of = (reach - (first != last) * (reach > 1)) * options.class_count
    is_near = (place >= first - reach_of) & (place <= last + reach_of)
    return options.exists & (is_other | (options.action == Action.OMIT) | is_near)


def _injection(state: Iterate, arc: Ints, option: Ints, impedance: Floats) -> Floats:
    """Solve for t by Newton's method."""
    curves = Curves(state.circuit, arc, option)
    flow = state.flow[arc]
    drop = state.drop[arc]
    impedance = np.maximum(impedance, 1e-9)
    passed_on = np.clip(1 - state.sensitivity.at_start[arc] * impedance, 1e-12, 1)
    # A pipe's new flow lies between its old one and that which the new option carries at the old drop.
    at_old_drop = np.clip(np.copysign(curves.pipes.flow(np.abs(drop)), drop), curves.stop_low, curves.stop_high)
    extra = np.where(np.abs(at_old_drop) < np.abs(flow), 0, (at_old_drop - flow) / passed_on)
    extra = np.clip(extra, -np.abs(drop) / impedance, np.abs(drop) / impedance) * state.circuit.is_pipe[arc]
    for _ in range(12):
        loss, slope = curves.loss(flow + passed_on * extra)
        miss = drop - impedance * extra - loss
        extra = extra + miss / (passed_on * slope + impedance)
        if (np.abs(miss) <= 1e-5 + 1e-2 * np.abs(impedance * extra)).all():
            break
    return extra


class Moves:
    """A move gives a link, and all that share its size, one whole option that it does not have.

    An entry is one arc that a move changes. A row is a place in `Iterate.slack`.
    """

    def __init__(self, state: Iterate, offered: Bools, bypass: Floats) -> None:
        circuit = state.circuit
        options = state.circuit.problem.options
        self.state = state
        self.circuit = circuit
        self._width = state.margins.slack.shape[1]
        offered = (offered & (state.shares < 1))[options.leader]
        self.link, self.option = np.nonzero(offered & (options.leader == np.arange(len(offered)))[:, None])
        cost = options.group_cost
        self.cost = cost[self.link, self.option] - (cost * state.shares).sum(axis=1)[self.link]
        number = np.zeros(offered.shape, dtype=int)
        number[self.link, self.option] = np.arange(len(self.link))

        self._arc, option = np.nonzero(np.vstack([offered, np.zeros(offered.shape[1], dtype=bool)])[circuit.link])
        load = circuit.load_of_arc[self._arc]
        link = circuit.link[self._arc]
        self._move = number[options.leader[link], option]
        self._impedance = 1 / (state.sensitivity.at_start + bypass + 1e-30)[self._arc]
        self._injection = _injection(state, self._arc, option, self._impedance)
        # For each limit on flows, by entry: the arc's own row, and what the new option's threshold adds to its slack.
        self._own = [(load * self._width + row, gain) for row, gain in state.margins.own_limits(load, link, option)]
        # The same for the coupled limits, whose rows need not be the arc's own.
        self._coupled = [
            (load * self._width + row, gain) for row, gain in state.margins.option_gains(load, link, option)
        ]

    def __len__(self) -> int:
        return len(self.link)

    def by_move(self, by_arc: Floats) -> Floats:
        """Turn responses to an injection on each arc (rows by arcs) into responses to each move."""
        if len(self._arc) == len(self):
            return by_arc[:, self._arc] * self._injection
        return by_arc @ csr_array((self._injection, (self._arc, self._move)), shape=(self.circuit.arc_count, len(self)))

    def effects(self, rows: Ints) -> Floats:
        """Return rows by moves: what each move adds to the slack of these rows."""
        circuit = self.circuit
        load, row = np.divmod(rows, self._width)
        by_head, by_flow = self.state.margins.gradients(load, row)
        if by_flow is not None:
            by_flow = _in_loads(by_flow, load, circuit.arcs_a_load, len(circuit.loads))
        for daily in np.flatnonzero(self.state.margins.variable[row] == Variable.DAILY_SUPPLY):
            by_flow = np.zeros((len(rows), circuit.arc_count)) if by_flow is None else by_flow
            by_flow[daily] = circuit.by_link(self.state.margins.daily_gradient(row[daily]), 0.0)
        by_head = _in_loads(by_head, load, circuit.vertices_a_load, len(circuit.loads))
        by_arc = self.state.sensitivity.adjoint(by_head, by_flow)
        by_move = self.by_move(by_arc)
        place = np.full(len(self.state.slack), -1)
        place[rows] = np.arange(len(rows))
        for own, gain in self._own:
            entries = np.flatnonzero(place[own] >= 0)
            by_move[place[own[entries]], self._move[entries]] += gain[entries]
        for row, gain in self._coupled:
            entries = np.flatnonzero(place[row] >= 0)
            np.add.at(by_move, (place[row[entries]], self._move[entries]), gain[entries])
        return by_move

    def _own_slacks(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Yield by entry the arc's own row, its slack after the move, and the part in that of the change in flow."""
        state = self.state
        arc = self._arc
        for own, gain in self._own:
            more = self._injection * (1 - state.sensitivity.at_start[arc] * self._impedance)
            by_flow = state.margins.weight.ravel()[own] * np.copysign(1, state.flow[arc]) * more
            yield own, state.slack[own] + by_flow + gain, by_flow

    def own_breaches(self) -> Floats | float:
        """Return, by move, how far it takes its own pipes past their limits on flow, and on their choice."""
        by_flow = sum(sums(self._move, np.maximum(-after, 0), len(self)) for _, after, _ in self._own_slacks())
        return by_flow + self._choice_change(lambda slack, _: np.maximum(-slack, 0))

    def _choice_change(self, penalty: Callable[[Floats, Ints], Floats]) -> Floats | float:
        """Return what each move adds to a penalty on the limits of its own choice, at the present heads."""
        slack = self.state.slack
        variable = self.state.margins.variable
        change = []
        for row, gain in self._coupled:
            if len(row) and variable[row[0] % self._width] == Variable.CHOICE:
                change.append(sums(self._move, penalty(slack[row] + gain, row) - penalty(slack[row], row), len(self)))
        return sum(change, 0.0)

    def penalty_change(self, rates: Floats, softness_m: float, penalty: Callable[[Floats, Ints], Floats]) -> Floats:
        """Return what each move adds to a penalty that falls at `rates` as slacks rise, and e-fold in `softness_m`.

        A move's own rows are priced exactly. In a tree, all that lies beyond a pipe moves by the change d in its loss,
        so the first-order gain of the other rows is scaled by (e^s - 1) / s, with s = -d / softness.
        """
        circuit = self.circuit
        state = self.state
        indices = np.flatnonzero(np.tile(state.margins.variable == Variable.INDEX, len(circuit.loads)) & (rates > 0))
        exact = self._choice_change(penalty)
        if len(indices):  # an index sums the whole network, and so moves by far less than the heads beyond a pipe
            slack = state.slack[indices, None]
            rows = indices[:, None]
            exact = exact + (penalty(slack + self.effects(indices), rows) - penalty(slack, rows)).sum(axis=0)
            rates = rates * ~np.isin(np.arange(len(rates)), indices)
        by_head, by_flow = state.margins.total_gradient(rates.reshape(-1, self._width))
        by_arc = state.sensitivity.adjoint(circuit.by_vertex(by_head, 0.0)[None], circuit.by_link(by_flow, 0.0)[None])
        eased = by_arc[0, self._arc] * self._injection
        own_change = 0.0 * self._injection
        for own, after, moved in self._own_slacks():
            eased -= rates[own] * moved
            own_change += penalty(after, own) - penalty(state.slack[own], own)
        shift = np.clip(-np.sign(eased) * np.abs(self._injection * self._impedance) / softness_m, -60, 60) + 1e-9
        return exact + sums(self._move, own_change - eased * np.expm1(shift) / shift, len(self))

    def applied(self, chosen: Ints) -> Floats:
        shares = self.state.shares.copy()
        shares[self.link[chosen]] = np.arange(shares.shape[1]) == self.option[chosen, None]
        return shares[self.circuit.problem.options.leader]


def _in_loads(values: Floats, load: Ints, width: int, loads: int) -> Floats:
    """Place each row of values by node or link in its own load's part of a row by vertex or arc."""
    placed = np.zeros((len(load), loads, width))
    placed[np.arange(len(load)), load, : values.shape[1]] = values
    return placed.reshape(len(load), loads * width)
