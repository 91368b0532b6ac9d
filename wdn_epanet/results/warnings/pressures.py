"""Warnings about pressures."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.constraints.extremes import extreme
from wdn_epanet.constraints.pressure import MaxPressure, MinPressure
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, TRICKLE_M3S
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import MOST_NAMED, during, measured, named
from wdn_epanet.results.diagnosis.supply_path import supply_path
from wdn_epanet.results.further_runs import FurtherRuns
from wdn_epanet.results.limits import BINDING_M
from wdn_epanet.results.warnings.caution import Caution

_NEXT_SIZE_LOSS = 2.0  # times its present loss: about what one size less adds to a pipe's
_NOTABLE_STAKE = 0.02  # of what the design costs above the cheapest options


def no_pressure_limit(runs: FurtherRuns) -> Iterator[Caution]:
    network = runs.network
    draws = network.is_customer.copy()
    is_limited = np.zeros(network.node_count, dtype=bool)
    for solution in runs.ordinary:
        draws |= (solution.demand_m3s > TRICKLE_M3S).any(axis=0) & ~network.is_source
        is_limited |= solution.case.limits[0][MinPressure.name] > 0
    names = [network.node_ids[node] for node in np.flatnonzero(draws & ~is_limited)]
    if not network.is_customer.any() and (names or not is_limited.any()):
        message = "min_pressure applies to no junction, as none has a demand in the model. Set min_pressure_no_demand."
    elif names:
        where = named("junction", names) if (draws & is_limited).any() else "any customer"
        message = f"No pressure above zero is asked for at {where}, so taps may run dry. Set min_pressure in [limits]."
    else:
        return
    yield Caution("no-pressure-limit", message, names)


def static_pressure(runs: FurtherRuns) -> Iterator[Caution]:
    """A study that sets `max_static_pressure` has said what holds at rest."""
    network = runs.network
    formulation = runs.formulation
    stated = (formulation.usual_limits, *(each.case.limits[0] for each in runs.ordinary))
    most_m = next((limits[MaxPressure.name] for limits in stated if MaxPressure.name in limits), None)
    if most_m is None or MaxPressure.name in formulation.at_rest.limits:
        return
    if runs.at_rest is None:
        yield Caution(
            "static-pressure", "EPANET cannot solve the design with no demand, so max_pressure may fail then."
        )
        return
    pressure_m = MaxPressure().value(runs.at_rest)[0]
    excess_m = np.nan_to_num(pressure_m - most_m, nan=-np.inf)
    if len(nodes := np.argsort(-excess_m, kind="stable")[: (excess_m > HEAD_TOLERANCE_M).sum()]):
        names = [network.node_ids[node] for node in nodes]
        value, limit = (measured(each[nodes[0]], Kind.PRESSURE, network.units) for each in (pressure_m, most_m))
        message = (
            f"With no demand and full tanks, max_pressure is exceeded at {named('junction', names)}: {names[0]} has "
            f"{value}, against {limit}. Add a pressure-reducing valve, or set max_static_pressure."
        )
        yield Caution("static-pressure", message, names)


def no_demand_node_binds(runs: FurtherRuns) -> Iterator[Caution]:
    network = runs.network
    solutions = runs.in_service
    worst = extreme(map(MinPressure().measure, solutions))
    assert worst
    drawn_m3s = np.array(
        [solutions[at].demand_m3s[step, node] for node, (at, step) in enumerate(zip(*worst[3:], strict=True))]
    )
    is_served = network.is_customer | (drawn_m3s > TRICKLE_M3S)
    nearest_m = max(worst.slack[is_served].min(initial=np.inf), BINDING_M)
    tight = [node for node in np.argsort(worst.slack).tolist() if worst.slack[node] < nearest_m and not is_served[node]]
    states = {node: solutions[worst.solution[node]].of_steps(worst.step[[node]]) for node in tight[:MOST_NAMED]}
    if nodes := [node for node, state in states.items() if _decides(runs, state, node, worst.slack[node])]:
        names = [network.node_ids[node] for node in nodes]
        least = worst.allowed[nodes[0]]
        message = (
            f"The design is decided by {named('junction', names)}, without demand, where "
            f"{measured(least, Kind.PRESSURE, network.units)} is asked for{during(states[nodes[0]].label())}. If less "
            "will do, lower min_pressure_no_demand, or that junction's limit in a node table."
        )
        yield Caution("no-demand-node-binds", message, names)


def _decides(runs: FurtherRuns, state: Solution, node: int, margin_m: float) -> bool:
    """Tell whether much is spent on the way to a node, and one size less there would take it under its limit."""
    problem = runs.problem
    network = runs.network
    design = runs.verdict.design
    path = np.array(supply_path(network, state, node)[0], dtype=int)
    cost = problem.options.cost
    spent = (design.shares * cost).sum(axis=1) - cost.min(axis=1, where=problem.options.exists, initial=np.inf)
    if margin_m <= BINDING_M and (
        design.raise_m.any() or any(it.link in path and design.lift_m.any() for it in problem.pumps)
    ):
        return True
    loss_m = np.abs(state.head_m[0, network.start[path]] - state.head_m[0, network.end[path]])
    would_fail = margin_m <= max(
        _NEXT_SIZE_LOSS * loss_m[(spent[path] > 0) & network.is_pipe[path]].max(initial=0), BINDING_M
    )
    return bool(would_fail and spent[path].sum() > _NOTABLE_STAKE * spent.sum())
