"""How well a design serves each case, in the model that stays open."""

from wdn_epanet.constraints.service import is_graded, served
from wdn_epanet.constraints.violation import Violation, breaches
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Case, Problem
from wdn_epanet.model.served import Served
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.solution import Solution
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import simulation_work
from wdn_epanet.optimize.evaluator import Evaluator
from wdn_epanet.parallel.clock import Clock


class ServiceTrials:
    """In the `passed` cases, what the `verified` design breaks is no fault, as verification has excused it."""

    def __init__(
        self,
        problem: Problem,
        simulator: Simulator,
        verified: Design | None = None,
        passed: frozenset[Case] = frozenset(),
    ) -> None:
        self._problem = problem
        self._simulator = simulator
        self._evaluator = Evaluator(problem, Clock(), simulator, by_epanet=True)
        self._verified = verified
        self._passed = passed
        self._excused: dict[Case, set[tuple[object, int | None]]] = {}

    @property
    def work(self) -> float:
        return self._evaluator.work

    def prepared(self, design: Design) -> Design:
        """Return the design as it must be given to the other methods."""
        return self._evaluator.solved(design) if self._problem.is_sized_by_flows else design

    def of(self, design: Design, case: Case) -> Served:
        problem = self._problem
        if case is not None and not problem.loads[case].is_simulated:
            shortfall_m = self._evaluator.in_load(design, case)[2]
            if shortfall_m == 0:
                return Served()
            if shortfall_m > tuning.FAULT_AS_HEAD_M and not is_graded(problem, case):
                return Served(0.0, passes=False, shortfall_m=shortfall_m)
        solution = self.solution(design, case)
        return served(problem, self.faults(solution), solution if is_graded(problem, case) else None)

    def solution(self, design: Design, case: Case) -> Solution:
        solution = self._simulator.run(design) if case is None else self._simulator.run_load(design, case)
        self._evaluator.work += simulation_work(self._problem.network.link_count, len(solution.time_s))
        return solution

    def faults(self, solution: Solution) -> list[Violation]:
        """The first is the worst breach of the first limit that is broken."""
        found = list(breaches(solution))
        case = solution.case.number
        if found and case not in self._excused:
            excused = breaches(self.solution(self._verified, case)) if self._verified and case in self._passed else ()
            self._excused[case] = {(each.constraint, each.index) for each in excused}
        return [each for each in found if (each.constraint, each.index) not in self._excused[case]]
