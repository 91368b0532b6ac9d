"""Constraint generation on loads: the search takes up a load only once a good design has failed in it."""

import numpy as np

from wdn_epanet.constraints.registry import joint_loads
from wdn_epanet.hydraulics.newton import design_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.evaluator import Evaluator
from wdn_epanet.optimize.heuristics.tabu import widen
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.iterate import Iterate


def first_loads(problem: Problem) -> tuple[int, ...]:
    """Return the loads to begin with: the heaviest, and any with a running cost, a fixed supply or a joint limit."""
    if problem.is_sized_by_flows or any(tank.must_refill for tank in problem.tanks):
        return tuple(range(len(problem.loads)))
    needed = {int(np.argmax([load.conditions.demand_m3s.sum() for load in problem.loads])), *joint_loads(problem)}
    if problem.static is not None and problem.options.class_count > 1:  # it decides nearly every pipe's class
        needed.add(problem.static)
    return tuple(number for number, load in enumerate(problem.loads) if load.supply_m3s or number in needed)


def screened(evaluator: Evaluator, state: Iterate) -> tuple[Design | None, tuple[int, ...]]:
    """Return the state's design if it passes in every load; and the loads outside its circuit that it fails."""
    others = sorted(set(range(len(evaluator.problem.loads))) - set(state.circuit.load_numbers))
    design, failing = evaluator.screen(design_of(state), others) or (None, ())
    return design if state.passes and not failing else None, failing


def widened_for(evaluator: Evaluator, state: Iterate, failing: tuple[int, ...], below: float) -> Candidate | None:
    """Widen pipes for one failing load after another, and return the design if it then passes at a cost `below`."""
    while failing:
        shares = state.shares
        for load in failing:
            widened = widen(evaluator.circuit(load).solve(shares, state.lift), evaluator.clock)
            if widened is None or widened.cost >= below:
                return None
            shares = widened.shares
        widened = widen(state.circuit.solve(shares, state.lift, state), evaluator.clock)
        if widened is None or not state.cost < widened.cost < below:
            return None
        state = widened
        design, failing = screened(evaluator, widened)
        if design:
            return Candidate(design, state.cost)
    return None
