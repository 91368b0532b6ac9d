"""What each limit costs: the sizing LP's multipliers at a design, which are local rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wdn_epanet.constraints.pressure import MaxPressure, MinPressure
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import AT_SETTING_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import lp_work
from wdn_epanet.optimize.heuristics.sequential_lp import SequentialLP
from wdn_epanet.optimize.heuristics.sizing_lp import Sizing
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.steady.screening import first_loads
from wdn_epanet.parallel.clock import Clock

_HOPELESS = 4  # times the time that there is: a program of so much work is not begun


@dataclass(frozen=True, eq=False)
class Marginals:
    """The saving for a metre: by which a limit is eased, or of lift or height that is given free."""

    min_head: Floats  # loads by nodes
    max_head: Floats
    lift: Floats  # loads by sized pumps
    raised: Floats  # by sized tank
    prv_setting: Floats  # by link: for a higher one, in all loads at once
    psv_setting: Floats  # likewise, for a lower one


def marginal_costs(problem: Problem, design: Design, solutions: Sequence[Solution], clock: Clock) -> Marginals | None:
    """Return the rates, or None if the time ran out. Those of a one-size design are of the split design next to it.

    The LP lets the flows move too. With them fixed it would overstate the cost of a limit on a loop.
    """
    limits = MinPressure(), MaxPressure()
    margins = [min(found.slack.min() for limit in limits if (found := limit.measure(each))) for each in solutions]
    tightest = [int(load) for load in np.argsort(margins)[: tuning.FEW_LOADS] if margins[load] <= min(margins) + 1]
    loads = sorted({*first_loads(problem), *tightest})
    if len(loads) > 1 and lp_work(len(loads) * problem.network.link_count) > _HOPELESS * clock.remaining:
        return None
    circuit = LimitedCircuit(problem, loads)
    slp = SequentialLP(circuit, clock)
    state = circuit.solve(design.shares, circuit.lifts_of(design))
    if not state.converged:
        return None
    radii = np.full(circuit.arc_count, 0.05)
    sizing = slp.step(state, slp.buildable(state), radii) if problem.split else None
    if sizing is None or not sizing.loss_price.any():
        is_pipe = problem.network.is_pipe[:, None]  # half of one pump and half of another is no design
        sizing = slp.step(state, np.where(is_pipe, slp.mixing(state), slp.buildable(state)), radii)
    if sizing is None or sizing.shortfall_m > 1e-6:
        return None
    return _rates(circuit, sizing, design)


def _rates(circuit: LimitedCircuit, sizing: Sizing, design: Design) -> Marginals:
    """A head's multiplier belongs to what holds that head: a limit, a valve's setting, or a rating, which has none."""
    loads = list(circuit.load_numbers)
    price = -(circuit.nodal.leaving(sizing.loss_price) + sizing.index_price) * circuit.is_free
    for_less = np.maximum(price, 0)
    for_more = np.maximum(-price, 0)

    def is_at(head: Floats, vertices: Ints | slice = slice(None)) -> Bools:
        return np.abs(sizing.head[vertices] - head) <= AT_SETTING_M

    def by_node(by_vertex: Floats) -> Floats:
        rates = np.zeros(design.head_m.shape)
        rates[loads] = circuit.at_nodes(by_vertex)
        return rates

    # Where a valve holds a head at its limit, easing one of the two alone saves nothing.
    prv = for_more[circuit.end] * (is_at(circuit.holds_end, circuit.end) & ~is_at(circuit.max_head)[circuit.end])
    psv = for_less[circuit.start] * (
        is_at(circuit.holds_start, circuit.start) & ~is_at(circuit.min_head)[circuit.start]
    )
    is_held = np.zeros(circuit.vertex_count, dtype=bool)
    is_held[circuit.end[is_at(circuit.holds_end, circuit.end)]] = True
    is_held[circuit.start[is_at(circuit.holds_start, circuit.start)]] = True
    by_lift = sums(circuit.lift_of_arc[circuit.lifted], sizing.loss_price[circuit.lifted], len(circuit.max_lift))
    lift = np.zeros(design.lift_m.shape)
    lift[loads] = by_lift[: circuit.pump_arcs.size].reshape(circuit.pump_arcs.shape)
    return Marginals(
        min_head=by_node(for_less * (is_at(circuit.min_head) & ~is_held)),
        max_head=by_node(for_more * (is_at(circuit.max_head) & ~is_held)),
        lift=lift,
        raised=by_lift[circuit.pump_arcs.size :],
        prv_setting=circuit.at_links(prv).sum(axis=0),
        psv_setting=circuit.at_links(psv).sum(axis=0),
    )
