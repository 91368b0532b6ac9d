"""What each limit costs: the sizing LP's multipliers at a design, which are local rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wdn_epanet.constraints.pressure import MaxPressure, MinPressure
from wdn_epanet.model.arrays import Floats, sums
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.heuristics.sequential_lp import SequentialLP
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.steady.screening import first_loads
from wdn_epanet.parallel.clock import Clock


@dataclass(frozen=True, eq=False)
class Marginals:
    """The saving for a metre: by which a limit is eased, or of lift or height that is given free."""

    min_head: Floats  # loads by nodes
    max_head: Floats
    lift: Floats  # loads by sized pumps
    raised: Floats  # by sized tank


def marginal_costs(problem: Problem, design: Design, solutions: Sequence[Solution], clock: Clock) -> Marginals | None:
    """Return the rates, or None if the time ran out. Those of a one-size design are of the split design next to it.

    The LP lets the flows move too. With them fixed it would overstate the cost of a limit on a loop.
    """
    limits = MinPressure(), MaxPressure()
    margins = [min(found.slack.min() for limit in limits if (found := limit.measure(each))) for each in solutions]
    tightest = [int(load) for load in np.argsort(margins)[: tuning.MARGINAL_LOADS] if margins[load] <= min(margins) + 1]
    loads = sorted({*first_loads(problem), *tightest})
    circuit = LimitedCircuit(problem, loads)
    slp, state = SequentialLP(circuit, clock), circuit.solve(design.shares, circuit.lifts_of(design))
    if not state.converged:
        return None
    radii = np.full(circuit.arc_count, 0.05)
    sizing = slp.step(state, slp.buildable(state), radii) if problem.split else None
    if sizing is None or not sizing.loss_price.any():
        is_pipe = problem.network.is_pipe[:, None]  # half of one pump and half of another is no design
        sizing = slp.step(state, np.where(is_pipe, slp.mixing(state), slp.buildable(state)), radii)
    if sizing is None or sizing.shortfall_m > 1e-6:
        return None
    by_head = np.zeros(design.head_m.shape)
    by_head[loads] = -circuit.at_nodes(circuit.nodal.leaving(sizing.loss_price))
    by_head[:, problem.network.is_source] = 0
    by_lift = sums(circuit.lift_of_arc[circuit.lifted], sizing.loss_price[circuit.lifted], len(circuit.max_lift))
    lift = np.zeros(design.lift_m.shape)
    lift[loads] = by_lift[: circuit.pump_arcs.size].reshape(circuit.pump_arcs.shape)
    return Marginals(np.maximum(by_head, 0), np.maximum(-by_head, 0), lift, by_lift[circuit.pump_arcs.size :])
