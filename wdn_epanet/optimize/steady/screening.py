"""Checks a design in the loads that the search leaves out because they have not yet been seen to bind."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.newton import SteadyState, design_of, solve
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.heuristics.sequential_lp import SequentialLP
from wdn_epanet.optimize.heuristics.tabu import widen
from wdn_epanet.parallel.clock import Clock

_MOST_KEPT_ARCS = 200_000  # in the circuits that are kept between checks
_MOST_REPAIR_ROUNDS = 4


def first_loads(problem: Problem) -> tuple[int, ...]:
    """Return the loads to begin with: those with a running cost or a fixed supply, and the one that draws most."""
    if problem.pumps or any(tank.sizes_volume for tank in problem.tanks):
        return tuple(range(len(problem.loads)))
    heaviest = int(np.argmax([load.conditions.demand_m3s.sum() for load in problem.loads]))
    return tuple(number for number, load in enumerate(problem.loads) if load.supply_m3s or number == heaviest)


@dataclass(frozen=True, eq=False)
class Screened:
    design: Design | None  # if it passes in every load
    failing: tuple[int, ...]  # worst first


class Screen:
    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        kept = _MOST_KEPT_ARCS // problem.network.link_count
        self._circuit = lru_cache(maxsize=kept)(lambda load: Circuit(problem, [load]))

    def _in_load(self, load: int, shares: Floats, state: SteadyState) -> SteadyState:
        return solve(self._circuit(load), shares, state.lift)

    def _others(self, state: SteadyState) -> list[int]:
        return sorted(set(range(len(self.problem.loads))) - set(state.circuit.load_numbers))

    def check(self, state: SteadyState) -> Screened:
        """Check the other loads. Only their flows and heads are kept, as there may be thousands."""
        design, shortfalls = design_of(self.problem, state), {}
        nodes, links = self.problem.network.node_count, self.problem.network.link_count
        for load in self._others(state):
            if self.clock.expired:
                return Screened(None, ())
            other = self._in_load(load, state.shares, state)
            design.flow_m3s[load], design.head_m[load] = other.flow[:links], other.head[:nodes]
            shortfalls[load] = other.shortfall()
        failing = sorted(
            (load for load, shortfall in shortfalls.items() if shortfall > 1), key=lambda load: -shortfalls[load]
        )
        return Screened(None if failing or not state.passes else design, tuple(failing))

    def repair(self, state: SteadyState, failing: tuple[int, ...], below: float) -> tuple[SteadyState, Design] | None:
        """Widen pipes for one failing load after another, and return the design if it then passes at a cost `below`."""
        for _ in range(_MOST_REPAIR_ROUNDS):
            shares = state.shares
            for load in failing:
                repaired = widen(self._in_load(load, shares, state), self.clock)
                if repaired is None or repaired.cost >= below:
                    return None
                shares = repaired.shares
            widened = widen(solve(state.circuit, shares, state.lift, state), self.clock)
            if widened is None or widened.cost >= below:
                return None
            state, screened = widened, self.check(widened)
            if screened.design is not None:
                return state, screened.design
            failing = screened.failing
        return None


def resized_at_its_flows(problem: Problem, design: Design, clock: Clock) -> Design | None:
    """Return a split design that meets limits which have moved by a little, or None if its flows allow none."""
    screen, loads = Screen(problem, clock), first_loads(problem)
    with np.errstate(all="ignore"):
        while not clock.expired:
            circuit = Circuit(problem, loads)
            state = solve(circuit, design.shares, circuit.lifts_of(design))
            if not (state.converged and (resized := SequentialLP(circuit, clock).finish(state))):
                break
            screened = screen.check(resized)
            if not screened.failing:
                return screened.design
            loads = tuple(sorted({*loads, *screened.failing[: 2 * len(loads)]}))
    return None
