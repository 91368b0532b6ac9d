"""The steady state of a circuit under a design, by Newton's method on flows and heads (Todini and Pilati)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE
from wdn_epanet.hydraulics.nodal import Solve
from wdn_epanet.model.arrays import Bools, Floats, sums
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem

HEAD_TOLERANCE_M = 1e-5
FLOW_TOLERANCE = 1e-6  # of the limit
_CONVERGED_M = 1e-7
_WILDEST_M = 1e10  # past this a head's rounding hides any error, so nothing counts as converged
_MOST_ITERATIONS = 120
_DAMPED_FROM = 40  # valves that keep switching settle under shorter steps
_LEAST_SLOPE_M = 1e-4  # at the circuit's flow scale


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A design and its steady state. Near it, an arc's flow moves by `at_start * dh[start] - at_end * dh[end]`."""

    circuit: Circuit
    shares: Floats
    lift: Floats
    flow: Floats
    head: Floats
    converged: bool
    at_start: Floats
    at_end: Floats
    solve: Solve
    solve_transposed: Solve

    @property
    def cost(self) -> float:
        return self.circuit.cost(self.shares, self.lift, self.flow)

    @property
    def drop(self) -> Floats:
        return self.head[self.circuit.start] - self.head[self.circuit.end]

    @cached_property
    def head_limits(self) -> tuple[Floats, Floats]:
        """The least and the most head at each vertex. A dry one has neither."""
        return self.circuit.head_limits(self.flow, self.shares > 0)

    def shortfall(self) -> float:
        """Return the worst breach of a limit, in multiples of its tolerance: at most 1 where the design passes."""
        if not self.converged:
            return np.inf
        circuit, size = self.circuit, np.abs(self.flow)
        arc, option = np.nonzero(circuit.by_arc(self.shares))
        low, high = self.head_limits
        high = np.where(np.isfinite(low), np.minimum(high, circuit.artificial_head), high)
        heads = np.maximum(low - self.head, self.head - high).max() / HEAD_TOLERANCE_M
        fast = (size[arc] / circuit.capacity[arc, option]).max() - 1
        least = circuit.least_flow_at(self.flow)[arc, option]
        slow = ((least - size[arc]) / np.maximum(least, 1e-12)).max()
        supply = np.maximum(circuit.supply_low - self.flow, self.flow - circuit.supply_high).max() / circuit.flow_scale
        # A source whose supply was pinned may not be at its own head.
        strained = np.abs(self.drop + circuit.arc_lift(self.lift))[np.isfinite(circuit.supply_low)].max(initial=0)
        return float(max(heads, strained / HEAD_TOLERANCE_M, max(fast, slow, supply / 10) / FLOW_TOLERANCE))

    @property
    def passes(self) -> bool:
        return self.shortfall() <= 1


class _Arcs:
    """The curve of each arc under a design."""

    def __init__(self, circuit: Circuit, shares: Floats, lift: Floats, pinned: Bools | None) -> None:
        by_arc = circuit.by_arc(shares)
        self.circuit, self.pinned = circuit, pinned
        self.arc, option = np.nonzero(by_arc)
        self.share = by_arc[self.arc, option]
        self.curves = Curves(circuit, self.arc, option)
        self.lift = circuit.arc_lift(lift) * ~circuit.is_shut[:, 0]
        self.least_slope = _LEAST_SLOPE_M / circuit.flow_scale

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        loss, slope = self.curves.loss(flow[self.arc])
        if len(self.arc) > len(flow):
            loss, slope = sums(self.arc, self.share * loss), sums(self.arc, self.share * slope)
        if self.pinned is not None:
            wanted = (self.circuit.supply_low[self.pinned] + self.circuit.supply_high[self.pinned]) / 2
            loss[self.pinned], slope[self.pinned] = SHUT_RESISTANCE * (flow[self.pinned] - wanted), SHUT_RESISTANCE
        return loss - self.lift, np.maximum(slope, self.least_slope)

    def linearise(self, flow: Floats, head: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each arc's unspent head, its conductance, and its response to the heads at its start and its end."""
        circuit = self.circuit
        loss, slope = self.loss(flow)
        upper, lower = head[circuit.start], head[circuit.end]
        unspent = upper - lower - loss
        if not len(circuit.regulators):
            conductance = 1 / slope
            return unspent, conductance, conductance, conductance
        # A regulator follows whichever of its two laws lets less water through.
        backwards = SHUT_RESISTANCE * np.minimum(flow, 0)
        reducing, sustaining = circuit.holds_end - lower - backwards, upper - circuit.holds_start - backwards
        is_live = ~circuit.is_shut[:, 0]
        reduces, sustains = is_live & (reducing < unspent), is_live & (sustaining < unspent)
        unspent = np.where(reduces, reducing, np.where(sustains, sustaining, unspent))
        conductance = 1 / np.where((reduces | sustains) & (flow >= 0), self.least_slope, slope)
        return unspent, conductance, conductance * ~reduces, conductance * ~sustains


def solve(
    circuit: Circuit, shares: Floats, lift: Floats, near: SteadyState | None = None, *, pin_supplies: bool = False
) -> SteadyState:
    """Return the steady state. With `pin_supplies` a source gives its fixed supply, at whatever head that takes."""
    arcs = _Arcs(circuit, shares, lift, _pinned(circuit) if pin_supplies else None)
    flow, head = (near.flow, near.head) if near and near.converged else _first_guess(circuit, shares)
    converged = False
    for iteration in range(_MOST_ITERATIONS):
        unspent, conductance, at_start, at_end = arcs.linearise(flow, head)
        if iteration and _is_settled(circuit, unspent, conductance, head):
            converged = True
            break
        step, step_transposed = circuit.nodal.factor(at_start, at_end)
        rushed = flow + conductance * unspent
        rise = step(-circuit.demand - circuit.leaving(rushed))
        moved = rushed + at_start * rise[circuit.start] - at_end * rise[circuit.end]
        if not np.abs(moved).max() < 1e12:
            break
        if iteration >= _DAMPED_FROM and iteration % 3:
            moved, rise = (flow + moved) / 2, rise / 2
        flow, head = moved, head + rise
    if not converged and near and near.converged:
        return solve(circuit, shares, lift, pin_supplies=pin_supplies)
    return SteadyState(circuit, shares, lift, flow, head, converged, at_start, at_end, step, step_transposed)


def _is_settled(circuit: Circuit, unspent: Floats, conductance: Floats, head: Floats) -> bool:
    # Rounding in the flows shows as metres across a closed link, and in absurd heads as more than the tolerance.
    highest = np.abs(head).max()
    noise = 1e-11 * circuit.flow_scale / conductance + 1e-12 * highest
    return bool(highest < _WILDEST_M and (np.abs(unspent) <= _CONVERGED_M + noise).all())


def _first_guess(circuit: Circuit, shares: Floats) -> tuple[Floats, Floats]:
    option = circuit.by_arc(shares).argmax(axis=1)
    area = np.pi / 4 * circuit.pipes.diameter_m[circuit.link, option] ** 2
    flow = np.where(circuit.is_pipe, 0.3 * area, 0.1 * circuit.flow_scale)
    flow = np.where(circuit.stop_high > 0, np.minimum(flow, circuit.stop_high), -flow)
    flow[circuit.is_shut[np.arange(len(flow)), option]] = 0
    return flow, np.where(circuit.is_free, np.nanmax(circuit.fixed_head), circuit.fixed_head)


def _pinned(circuit: Circuit) -> Bools:
    """Return the feeds with a fixed supply, but for one in each load where no other source would set the heads."""
    pinned = np.isfinite(circuit.supply_low).reshape(len(circuit.loads), -1)
    for feeds in pinned:
        if feeds.sum() == circuit.problem.network.is_source.sum():
            feeds[feeds.argmax()] = False
    return pinned.ravel()


def design_of(problem: Problem, state: SteadyState) -> Design:
    """Return the state's design. The loads that its circuit lacks are left at zero, for the caller to fill."""
    network, loads, pumps = problem.network, list(state.circuit.load_numbers), state.circuit.pump_arcs
    flow, head, lift = (
        np.zeros((len(problem.loads), n)) for n in (network.link_count, network.node_count, len(problem.pumps))
    )
    flow[loads] = state.flow.reshape(len(loads), -1)[:, : network.link_count]
    head[loads] = state.head.reshape(len(loads), -1)[:, : network.node_count]
    lift[loads] = state.lift[: pumps.size].reshape(pumps.shape)
    return Design(state.shares, lift, state.lift[pumps.size :], flow, head)


def predict(problem: Problem, shares: Floats, lift_m: Floats | None = None, raise_m: Floats | None = None) -> Design:
    """Return the design with these decisions and its steady state in every load."""
    network, loads = problem.network, len(problem.loads)
    lift_m = np.zeros((loads, len(problem.pumps))) if lift_m is None else lift_m
    raise_m = np.zeros(len(problem.tanks)) if raise_m is None else raise_m
    flow, head = np.zeros((loads, network.link_count)), np.zeros((loads, network.node_count))
    state = None
    for load in range(loads):
        circuit = Circuit(problem, [load])
        near = state and replace(state, head=np.where(circuit.is_free, state.head, circuit.fixed_head))
        state = solve(circuit, shares, np.r_[lift_m[load], raise_m], near)
        flow[load], head[load] = state.flow[: network.link_count], state.head[: network.node_count]
    return Design(shares, lift_m, raise_m, flow, head)
