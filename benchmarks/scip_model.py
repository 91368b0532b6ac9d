"""The plain nonlinear model of a design problem, for SCIP.

    min  sum cost[e,k] x[e,k] + the cost of lifts
    sum_k x[e,k] = 1,   x binary for one size a pipe
    mass balance at each junction
    h[start] - h[end] + lift = (sum_k r[e,k] x[e,k]) q |q|^(n-1)

Heads and flows get the bounds that follow from the sources, the demand, the widest size and the limits on velocity.
"""

import math
from typing import Any

import numpy as np
from pyscipopt import Model, log, quicksum

from benchmarks.records import CannotModel
from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.hydraulics.headloss import EXPONENT
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import Law
from wdn_epanet.model.problem import Action
from wdn_epanet.optimize.iterate import LimitedCircuit

# SCIP's tolerance is absolute. On a share from 0 to 1 it would hide metres of loss in the narrowest size.
WHOLE = 1000.0
FLOW_UNITS = 30.0  # in the whole demand, which keeps the losses' coefficients near one
SMOOTHING_REYNOLDS = 1000.0  # keeps Swamee and Jain's formula finite at no flow


def check_scope(circuit: LimitedCircuit) -> None:
    problem = circuit.problem
    lacks = {
        "period, tank levels or controls": problem.needs_simulation,
        "regulating valves": len(circuit.regulators)
        or (np.isfinite(circuit.stop_high) & (circuit.stop_high > 0)).any(),
        "curves other than power laws": circuit.shapes,
        "pipes that may be omitted": (problem.options.action == Action.OMIT).any(),
        "twins with minor or Darcy-Weisbach losses": circuit.pipes.is_twin[~circuit.pipes.is_power_law].any(),
    }
    if any(lacks.values()):
        raise CannotModel(", ".join(name for name, is_needed in lacks.items() if is_needed))


class PlainModel:
    """Flows are in multiples of `unit`."""

    def __init__(self, circuit: LimitedCircuit) -> None:
        self.circuit = circuit
        self.model = Model()
        self.unit = circuit.flow_scale / FLOW_UNITS
        self.options = circuit.problem.options
        self.shares: list[dict[int, Any]] = []  # by link and option
        self._chosen: dict[tuple[int, int], Any] = {}
        self._add_shares()
        self.lifts = [self.model.addVar(ub=most) for most in circuit.max_lift]
        lowest, highest = self._head_ranges()
        self.heads = [self.model.addVar(lb=low, ub=high) for low, high in zip(lowest, highest, strict=True)]
        self.flows = [self.model.addVar(lb=low, ub=high) for low, high in self._flow_ranges(lowest, highest)]
        self._add_mass_balance()
        for arc in np.flatnonzero(~circuit.is_shut.all(axis=1)).tolist():
            self._add_energy(arc)
            self._add_flow_limits(arc)
        self._set_cost()

    def values(self, solution: Any) -> tuple[Floats, Floats]:
        """Return a solution's shares and lifts."""
        shares = np.zeros(self.options.cost.shape)
        for link, row in enumerate(self.shares):
            shares[link, list(row)] = [solution[share] for share in row.values()]
        return shares, np.array([solution[lift] for lift in self.lifts])

    def _add_shares(self) -> None:
        model = self.model
        mixable = self.circuit.problem.mixable
        for link, leader in enumerate(self.options.leader):
            if leader != link:
                self.shares.append(self.shares[leader])
                continue
            row = {
                option: model.addVar(ub=WHOLE) / WHOLE if mixable[link, option] else 1.0 * model.addVar(vtype="B")
                for option in np.flatnonzero(self.options.exists[link]).tolist()
            }
            model.addCons(WHOLE * quicksum(row.values()) == WHOLE)
            self.shares.append(row)

    def _head_ranges(self) -> tuple[Floats, Floats]:
        circuit = self.circuit
        sources = circuit.fixed_head[~circuit.is_free]
        lifted = circuit.max_lift.sum() - np.minimum(circuit.power_laws[0], 0).sum()
        top = np.inf if (circuit.demand < 0).any() else sources.max() + lifted
        bottom = min(sources.min(), circuit.min_head[np.isfinite(circuit.min_head)].min())
        lowest = np.where(circuit.is_free, np.maximum(circuit.min_head, bottom), circuit.fixed_head)
        return lowest, np.where(circuit.is_free, np.minimum(circuit.max_head, top), circuit.fixed_head)

    def _flow_ranges(self, lowest: Floats, highest: Floats) -> Floats:
        circuit = self.circuit
        start = self.circuit.start
        end = self.circuit.end
        arc, option = np.nonzero(circuit.by_arc(self.options.exists) * ~circuit.is_shut)
        pipes = Curves(circuit, arc, option).pipes
        has_one_source = (~circuit.is_free).sum() == len(circuit.loads)
        is_pumped = len(circuit.problem.pumps) or circuit.power_laws[0].any()
        most = circuit.flow_scale if has_one_source and not is_pumped else np.inf
        reach = np.zeros((2, circuit.arc_count))
        for side, drop in enumerate((highest[end] - lowest[start], highest[start] - lowest[end])):
            carried = np.where(circuit.is_pipe[arc], pipes.flow(np.clip(drop[arc], 0, 1e6)), np.inf)
            np.maximum.at(reach[side], arc, np.minimum(np.minimum(carried, circuit.capacity[arc, option]), most))
        low = np.max([-reach[0], circuit.stop_low, circuit.supply_range[0]], axis=0)
        high = np.min([reach[1], circuit.stop_high, circuit.supply_range[1]], axis=0)
        return np.column_stack([low, high]) / self.unit

    def _add_mass_balance(self) -> None:
        circuit = self.circuit
        entering: list[list[Any]] = [[] for _ in range(circuit.vertex_count)]
        for flow, start, end in zip(self.flows, circuit.start, circuit.end, strict=True):
            entering[start].append(-flow)
            entering[end].append(flow)
        for vertex in np.flatnonzero(circuit.is_free):
            self.model.addCons(quicksum(entering[vertex]) == circuit.demand[vertex] / self.unit)

    def _add_energy(self, arc: int) -> None:
        circuit = self.circuit
        flow = self.flows[arc]
        drop = self.heads[circuit.start[arc]] - self.heads[circuit.end[arc]]
        if circuit.lift_of_arc[arc] >= 0:
            drop += self.lifts[circuit.lift_of_arc[arc]]
        if circuit.stop_low[arc] == 0 or circuit.stop_high[arc] == 0:
            # A one-way arc that carries nothing may hold back any head.
            held = self.model.addVar()
            self.model.addConsSOS1([flow, held])
            drop += held if circuit.stop_low[arc] == 0 else -held
        if circuit.is_pipe[arc]:
            loss = self._pipe_loss(arc)
        else:
            offset, coefficient, exponent = circuit.power_laws[:, circuit.first_curve[arc]].tolist()
            coefficient *= self.unit**exponent
            loss = offset + (coefficient * _signed_power(flow, exponent) if coefficient else 0)
        self.model.addCons(drop - loss == 0)

    def _pipe_loss(self, arc: int) -> Any:
        circuit = self.circuit
        flow = self.flows[arc]
        law = self.circuit.problem.network.law
        shares = self.shares[circuit.link[arc]]
        curves = Curves(circuit, np.full(len(shares), arc), np.array(list(shares)))
        friction, minor, reynolds, roughness = curves.pipes.barrels.table[:4]
        if circuit.pipes.is_power_law[circuit.link[arc]]:
            friction = curves.open_loss(np.ones(len(shares)))[0]  # which counts a twin in
        friction = friction * self.unit ** EXPONENT[law]
        if law is Law.DARCY_WEISBACH:
            terms = zip(
                shares.values(), friction.tolist(), (reynolds * self.unit).tolist(), roughness.tolist(), strict=True
            )
            resistance = quicksum(share * r * _swamee_jain(re * flow, e) for share, r, re, e in terms)
        else:
            resistance = self._mixed(shares, friction)
        loss = resistance * _signed_power(flow, EXPONENT[law])
        return loss + self._mixed(shares, minor * self.unit**2) * _signed_power(flow, 2) if minor.any() else loss

    def _mixed(self, shares: dict[int, Any], by_option: Floats) -> Any:
        """Return one variable for the share-weighted sum, so that a pipe has one product and not one a size."""
        least = float(by_option.min())
        mixed = self.model.addVar(lb=1, ub=by_option.max() / least) if least else self.model.addVar(ub=by_option.max())
        weights = (by_option / (least or 1)).tolist()
        self.model.addCons(mixed == quicksum(w * share for w, share in zip(weights, shares.values(), strict=True)))
        return (least or 1) * mixed

    def _add_flow_limits(self, arc: int) -> None:
        circuit = self.circuit
        flow = self.flows[arc]
        link = self.circuit.link[arc]
        if not circuit.is_pipe[arc]:
            return
        shares = self.shares[link]
        most = max(-flow.getLbOriginal(), flow.getUbOriginal())
        room = {option: min(circuit.capacity[arc, option] / self.unit, most) for option in shares}
        if circuit.problem.mixable[link].any():
            limits = [most - (most - room[k]) * self._is_chosen(link, k) for k in shares if room[k] < most]
        else:
            limits = [quicksum(room[k] * shares[k] for k in shares)] if min(room.values()) < most else []
        for limit in limits:
            self.model.addCons(flow <= limit)
            self.model.addCons(-flow <= limit)
        if circuit.least_flow[arc].any():
            least = quicksum(circuit.least_flow[arc, k] / self.unit * share for k, share in shares.items())
            self.model.addCons(abs(flow) - least >= 0)

    def _is_chosen(self, link: int, option: int) -> Any:
        """Return a binary that is one wherever the option has a share."""
        if (link, option) not in self._chosen:
            self._chosen[link, option] = self.model.addVar(vtype="B")
            self.model.addCons(WHOLE * self.shares[link][option] <= WHOLE * self._chosen[link, option])
        return self._chosen[link, option]

    def _set_cost(self) -> None:
        circuit = self.circuit
        model = self.model
        terms = [self.options.cost[link, k] * share for link, row in enumerate(self.shares) for k, share in row.items()]
        terms += [price * lift for price, lift in zip(circuit.lift_cost.tolist(), self.lifts, strict=True)]
        for arcs, capital in zip(circuit.pump_arcs.T.tolist(), circuit.capital_cost.tolist(), strict=True):
            largest = model.addVar()
            terms.append(capital * self.unit * largest)
            for arc in arcs:
                duty = model.addVar()
                model.addCons(duty >= self.flows[arc] * self.lifts[circuit.lift_of_arc[arc]])
                model.addCons(largest >= duty)
                terms.append(circuit.duty_cost[arc] * self.unit * duty)
        for arc in np.flatnonzero(circuit.draw_cost):
            drawn = model.addVar()
            model.addCons(drawn >= self.flows[arc])
            terms.append(circuit.draw_cost[arc] * self.unit * drawn)
        model.setObjective(quicksum(terms) + circuit.fixed_cost)


def _signed_power(flow: Any, exponent: float) -> Any:
    """Return q |q|^(n-1). With SCIP's own `signpower`, presolving cuts off Hanoi's optimum."""
    return flow * abs(flow) ** (exponent - 1)


def _swamee_jain(reynolds: Any, relative_roughness: float) -> Any:
    viscous = 5.74 * (reynolds * reynolds + SMOOTHING_REYNOLDS**2) ** -0.45
    return (math.log(10) / 2) ** 2 * log(relative_roughness / 3.7 + viscous) ** -2
