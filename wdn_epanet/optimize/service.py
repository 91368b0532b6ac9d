"""How much of what a study asks a design serves.

    service = sum of weight * served / sum of weight        over the model's own run, ordinary loads, fires and outages

A fire or an outage is served if it passes. Another load, or the own run, is served by the share of its demand that is
drawn where and when the limits hold. A pipe that breaks a limit counts against the junctions at its ends.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.registry import CONSTRAINTS
from wdn_epanet.constraints.violation import Violation, breaches, lenient
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.design import Design
from wdn_epanet.model.energy import step_hours
from wdn_epanet.model.problem import LoadKind, Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.solution import Solution
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.evaluator import Evaluator
from wdn_epanet.parallel.clock import Clock

Case = int | None  # a named load's number, or None for the model's own run


class Served(NamedTuple):
    share: float
    passes: bool
    shortfall_m: float = 0.0  # by which to tell the worse of two failures


class Service:
    """What the `verified` design breaks is no fault, as verification has excused it."""

    def __init__(self, problem: Problem, simulator: Simulator, verified: Design | None = None) -> None:
        self._problem = problem
        self._simulator = simulator
        self._evaluator = Evaluator(problem, Clock(), simulator, by_epanet=True)
        self._verified = verified
        self._excused: dict[Case, set[tuple[object, int | None]]] = {}
        self.weights: dict[Case, float] = {None: 1.0} if problem.own_limits else {}
        for number, load in enumerate(problem.loads):
            if load.is_named:
                self.weights[number] = 0.0 if load.kind is LoadKind.STATIC else load.weight

    def total(self, shares: Mapping[Case, float]) -> float:
        weighted = sum(weight * shares[case] for case, weight in self.weights.items())
        whole = sum(self.weights.values())
        return weighted / whole if whole else np.nan

    def is_graded(self, case: Case) -> bool:
        """Tell whether a case that fails is still served in part."""
        return case is None or self._problem.loads[case].kind is LoadKind.ORDINARY

    def prepared(self, design: Design) -> Design:
        """Return the design as it must be given to the other methods."""
        return self._evaluator.solved(design) if self._problem.is_sized_by_flows else design

    def of(self, design: Design, case: Case) -> Served:
        if case is not None and not self._problem.loads[case].is_simulated:
            shortfall_m = self._evaluator.in_load(design, case)[2]
            if shortfall_m == 0:
                return Served(1.0, passes=True)
            if shortfall_m > tuning.FAULT_AS_HEAD_M and not self.is_graded(case):
                return Served(0.0, passes=False, shortfall_m=shortfall_m)
        solution = self.solution(design, case)
        faults = self.faults(solution)
        if not faults:
            return Served(1.0, passes=True)
        shortfall_m = float(np.nan_to_num(abs(faults[0].value - faults[0].limit), nan=np.inf))
        return Served(_share_served(solution) if self.is_graded(case) else 0.0, False, shortfall_m)

    def solution(self, design: Design, case: Case) -> Solution:
        return self._simulator.run(design) if case is None else self._simulator.run_load(design, case)

    def faults(self, solution: Solution) -> list[Violation]:
        """The first is the worst breach of the first limit that is broken."""
        found = list(breaches(solution))
        case = solution.case.number
        if found and case not in self._excused:
            excused = breaches(self.solution(self._verified, case)) if self._verified else ()
            self._excused[case] = {(each.constraint, each.index) for each in excused}
        return [each for each in found if (each.constraint, each.index) not in self._excused[case]]


def is_unserved(solution: Solution) -> Bools:
    """Return steps by nodes: whether a limit is broken at a junction, or in a link that ends there."""
    network = solution.network
    fails = np.repeat(~solution.balanced[:, None], network.node_count, axis=1)
    for constraint in CONSTRAINTS:
        is_local = not (constraint.in_any_state or constraint.is_of_whole_run or constraint.variable is Variable.INDEX)
        if is_local and (measure := lenient(constraint, solution)):
            step, place = np.nonzero(measure.slack < 0)
            element = constraint.elements(solution.case)[place]
            for node in (network.start[element], network.end[element]) if constraint.on_links else (element,):
                fails[step, node] = True
    return fails


def _share_served(solution: Solution) -> float:
    """The part of a run that EPANET did not reach is not served."""
    network = solution.network
    duration_s = 0 if solution.case.loads else network.duration_s
    hours = step_hours(solution.time_s, duration_s) if duration_s else np.ones(len(solution.time_s))
    drawn = np.fmax(solution.demand_m3s, 0) * ~network.is_source * hours[:, None]
    if not drawn.any():
        return 0.0
    reached = min(solution.time_s[-1] / duration_s, 1.0) if duration_s else 1.0
    return float(reached * drawn[~is_unserved(solution)].sum() / drawn.sum())
