"""The steady state of a circuit under a design, by Newton's method on flows and heads (Todini and Pilati).

With q the flows (m3/s) and h the heads (m), the residuals are

    unspent = h[start] - h[end] - loss(q) + lift        on each arc
    sum of q leaving + demand                           at each free vertex

With g = 1 / loss'(q), a step solves the nodal equations of `Sensitivity` for the rise dh that balances the flows

    q <- q + g * unspent + g * (dh[start] - dh[end]),        h <- h + dh

A PRV or PSV that regulates has the residual of its setting in place of its arc's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wdn_epanet.decisions.registry import decisions_of, unsolved_design
from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE
from wdn_epanet.hydraulics.sensitivity import Sensitivity
from wdn_epanet.model.arrays import Bools, Floats, sums
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import CONVERGED_M, SOLVER_SLACK_M

_WILDEST_M = 1e10  # past this a head's rounding hides any error, so nothing counts as converged
MOST_ITERATIONS = 120
_DAMPED_FROM = 15  # valves that keep switching settle under shorter steps
_LEAST_SLOPE_M = 1e-4  # at the circuit's flow scale
_SHARPER_FROM = 6  # a loop of very wide pipes is flatter than that, and would converge by a few percent a step
_SHARPER = 1e-3  # of the least slope, once every residual is under it


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A design's shares and lifts, and the flows and heads that they give in a circuit."""

    circuit: Circuit
    shares: Floats
    lift: Floats
    flow: Floats
    head: Floats
    converged: bool
    sensitivity: Sensitivity

    @property
    def drop(self) -> Floats:
        return self.head[self.circuit.start] - self.head[self.circuit.end]

    @property
    def design(self) -> Design:
        """The design, with a row for each of the circuit's loads alone."""
        circuit = self.circuit
        pumps = self.circuit.pump_arcs
        lift_m = self.lift[: pumps.size].reshape(pumps.shape)
        arrays = {"shares": self.shares, "lift_m": lift_m, "raise_m": self.lift[pumps.size :]}
        arrays |= decisions_of(circuit.problem).ample
        return Design(arrays, circuit.at_links(self.flow), circuit.at_nodes(self.head), self.energy_cost)

    @property
    def energy_cost(self) -> float:
        if self.circuit.energy is None:
            return 0.0
        by_arc = self.circuit.by_arc(self.shares)
        arc, option = np.nonzero(by_arc)
        return float(by_arc[arc, option] @ self.circuit.energy.cost(arc, option, self.flow[arc], self.drop[arc]))

    @cached_property
    def solution(self) -> Solution:
        """A state is not balanced if it has an artificial pressure, or if a pinned source is off its own head."""
        circuit = self.circuit
        loads = self.circuit.loads
        is_open = circuit.is_open(self.flow, self.shares > 0)
        is_dry = circuit.dry(is_open) if circuit.may_be_dry.any() else circuit.may_be_dry
        is_real = not (circuit.is_free & ~is_dry & (self.head > circuit.artificial_head)).any()
        if (is_fixed := np.isfinite(circuit.supply)).any():
            is_real &= bool(np.abs(self.drop + circuit.arc_lift(self.lift))[is_fixed].max() <= SOLVER_SLACK_M)
        figures = circuit.at_nodes(self.head), circuit.at_links(self.flow), circuit.at_links(is_open)
        time_s = np.zeros(len(loads), dtype=int)
        balanced = np.full(len(loads), self.converged and is_real)
        setting = np.array([load.conditions.setting for load in loads])
        return Solution(circuit.case, self.shares, time_s, *figures, setting, circuit.at_nodes(is_dry), balanced)


class _Arcs:
    """The curve of each arc under a design."""

    def __init__(self, circuit: Circuit, shares: Floats, lift: Floats, pinned: Bools | None) -> None:
        by_arc = circuit.by_arc(shares)
        self.circuit = circuit
        self.pinned = pinned
        self.arc, option = np.nonzero(by_arc)
        self.share = by_arc[self.arc, option]
        self.curves = Curves(circuit, self.arc, option)
        self.is_live = sums(self.arc, ~circuit.is_shut[self.arc, option]) > 0
        self.lift = circuit.arc_lift(lift) * self.is_live
        self.least_slope = self.valve_slope = _LEAST_SLOPE_M / circuit.flow_scale

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        loss, slope = self.curves.loss(flow[self.arc])
        if len(self.arc) > len(flow):
            loss = sums(self.arc, self.share * loss)
            slope = sums(self.arc, self.share * slope)
        if self.pinned is not None:
            wanted = self.circuit.supply[self.pinned]
            loss[self.pinned] = SHUT_RESISTANCE * (flow[self.pinned] - wanted)
            slope[self.pinned] = SHUT_RESISTANCE
        return loss - self.lift, np.maximum(slope, self.least_slope)

    def linearise(self, flow: Floats, head: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each arc's unspent head, its conductance, and its response to the heads at its start and its end."""
        circuit = self.circuit
        loss, slope = self.loss(flow)
        upper = head[circuit.start]
        lower = head[circuit.end]
        unspent = upper - lower - loss
        if not len(circuit.regulators):
            conductance = 1 / slope
            return unspent, conductance, conductance, conductance
        # A regulator follows whichever of its two laws lets less water through.
        backwards = SHUT_RESISTANCE * np.minimum(flow, 0)
        reducing = circuit.holds_end - lower - backwards
        sustaining = upper - circuit.holds_start - backwards
        reduces = self.is_live & (reducing < unspent)
        sustains = self.is_live & (sustaining < unspent)
        unspent = np.where(reduces, reducing, np.where(sustains, sustaining, unspent))
        conductance = 1 / np.where((reduces | sustains) & (flow >= 0), self.valve_slope, slope)
        return unspent, conductance, conductance * ~reduces, conductance * ~sustains


def solve(
    circuit: Circuit, shares: Floats, lift: Floats, near: SteadyState | None = None, *, pin_supplies: bool = False
) -> SteadyState:
    """Return the steady state. With `pin_supplies` a source gives its fixed supply, at whatever head that takes."""
    arcs = _Arcs(circuit, shares, lift, _pinned(circuit) if pin_supplies else None)
    flow, head = (near.flow, near.head) if near and near.converged else _first_guess(circuit, shares)
    converged = False
    for iteration in range(MOST_ITERATIONS):
        unspent, conductance, at_start, at_end = arcs.linearise(flow, head)
        if iteration and _is_settled(circuit, unspent, conductance, head):
            converged = True
            break
        if iteration >= _SHARPER_FROM:
            is_near = (np.abs(unspent) * (conductance * arcs.valve_slope > 1e-3)).max() < 10 * _LEAST_SLOPE_M
            arcs.least_slope = arcs.valve_slope * (_SHARPER if is_near else 1)
        sensitivity = Sensitivity(circuit.nodal, at_start, at_end)
        rise, moved = sensitivity.forward(flow + conductance * unspent, circuit.solved_demand)
        if not np.abs(moved).max() < 1e12:
            break
        if iteration >= _DAMPED_FROM and iteration % 3 and arcs.least_slope == arcs.valve_slope:
            moved = (flow + moved) / 2
            rise = rise / 2
        flow = moved
        head = head + rise
    if not converged and near and near.converged:
        return solve(circuit, shares, lift, pin_supplies=pin_supplies)
    return SteadyState(circuit, shares, lift, flow, head, converged, sensitivity)


def _is_settled(circuit: Circuit, unspent: Floats, conductance: Floats, head: Floats) -> bool:
    # Rounding in the flows shows as metres across a closed link, and in absurd heads as more than the tolerance.
    highest = np.abs(head).max()
    noise = 1e-11 * circuit.flow_scale / conductance + 1e-12 * highest
    return bool(highest < _WILDEST_M and (np.abs(unspent) <= CONVERGED_M + noise).all())


def _first_guess(circuit: Circuit, shares: Floats) -> tuple[Floats, Floats]:
    option = circuit.by_arc(shares).argmax(axis=1)
    area = np.pi / 4 * circuit.pipes.diameter_m[circuit.link, option] ** 2
    flow = np.where(circuit.is_pipe, 0.3 * area, 0.1 * circuit.flow_scale)
    flow = np.where(circuit.stop_high > 0, np.minimum(flow, circuit.stop_high), -flow)
    flow[circuit.is_shut[np.arange(len(flow)), option]] = 0
    return flow, np.where(circuit.is_free, np.nanmax(circuit.fixed_head), circuit.fixed_head)


def _pinned(circuit: Circuit) -> Bools:
    """Return the feeds with a fixed supply, but for one in each load where no other source would set the heads."""
    pinned = np.isfinite(circuit.supply).reshape(len(circuit.loads), -1)
    for feeds in pinned:
        if feeds.sum() == circuit.problem.network.is_source.sum():
            feeds[feeds.argmax()] = False
    return pinned.ravel()


def design_of(state: SteadyState) -> Design:
    """Return the state's design. The loads that its circuit lacks are left at zero, for the caller to fill."""
    own = state.design
    loads = list(state.circuit.load_numbers)
    count = len(state.circuit.problem.loads)
    lift, flow, head = (np.zeros((count, each.shape[1])) for each in (own.lift_m, own.flow_m3s, own.head_m))
    lift[loads] = own.lift_m
    flow[loads] = own.flow_m3s
    head[loads] = own.head_m
    return replace(own.with_arrays(lift_m=lift), flow_m3s=flow, head_m=head)


def predict(problem: Problem, shares: Floats, **arrays: np.ndarray) -> Design:
    """Return the design with these decisions and its steady state in every load."""
    return with_steady_states(problem, unsolved_design(problem, shares, **arrays))


def with_steady_states(problem: Problem, design: Design) -> Design:
    network = problem.network
    loads = len(problem.loads)
    shares = design.shares
    energy_cost = 0.0
    flow = np.zeros((loads, network.link_count))
    head = np.zeros((loads, network.node_count))
    state = None
    for load in range(loads):
        circuit = Circuit(problem, [load])
        near = state and replace(state, head=np.where(circuit.is_free, state.head, circuit.fixed_head))
        state = solve(circuit, shares, circuit.lifts_of(design), near)
        flow[load] = state.flow[: network.link_count]
        head[load] = state.head[: network.node_count]
        energy_cost += state.energy_cost
    return replace(design, flow_m3s=flow, head_m=head, run_cost=design.run_cost if problem.period else energy_cost)
