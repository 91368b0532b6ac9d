"""Decisions in; cost, slacks and failing loads out. Both searches judge designs here, by our solver or by EPANET."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from wdn_epanet.constraints.constraint import Constraint
from wdn_epanet.constraints.margins import Margins, Rows, rows_of
from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.constraints.tanks import TankEmpty, empty_steps
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design, costs, unsolved_design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Ruling, Simulator
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import EMPTY_WITHIN_M, EPANET_SLACK_M, SOLVER_SLACK_M, TANK_RESERVE_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import verification_s
from wdn_epanet.optimize.empty_tanks import allow_for_empty_tanks
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.parallel.clock import Clock


@dataclass(frozen=True, eq=False)
class Evaluation:
    design: Design
    cost: float
    margins: tuple[Margins, ...]
    shortfall_m: float  # the worst breach: zero where the design passes, and inf where its solutions are of no use
    is_refused: bool = False  # it meets the limits, and so may be built on, but it will not be verified

    @property
    def passes(self) -> bool:
        return self.shortfall_m == 0


class Evaluator:
    """A case is a load's number, or None for the period. EPANET runs the period, and the loads if `by_epanet`."""

    def __init__(
        self, problem: Problem, clock: Clock, simulator: Simulator | None = None, *, by_epanet: bool = False
    ) -> None:
        self.problem, self.clock, self.simulator = problem, clock, simulator
        self._by_epanet = by_epanet
        self._slack_m = EPANET_SLACK_M if by_epanet or problem.period else SOLVER_SLACK_M
        kept = max(tuning.MOST_KEPT_ARCS // problem.network.link_count, 1)
        self.circuit = lru_cache(maxsize=kept)(lambda load: LimitedCircuit(problem, [load]))
        self._case = lru_cache(maxsize=kept)(partial(LoadCase.of, problem))
        self._rulings: dict[bytes, Ruling] = {}
        self.ruling_work = 0.0

    def evaluate(self, design: Design, cases: Iterable[int | None], nudge: float = 0.0) -> Evaluation:
        """Over the period, every pipe's diameter is multiplied by `1 + nudge`."""
        return self._evaluation(design, [self._solution(design, case, nudge) for case in cases])

    def in_other_engines(self, design: Design) -> Iterator[Evaluation]:
        """Over a period, a switch that trips a second sooner in one version of EPANET can change the rest of a day."""
        assert self.simulator
        runs = self.simulator.other_runs(design)
        return (self._evaluation(design, [replace(run, case=self._case(None))]) for run in runs)

    def _evaluation(self, design: Design, solutions: list[Solution]) -> Evaluation:
        margins = tuple(map(self._margins, solutions, rows_of(solutions)))
        worst_m = max(each.shortfall_m for each in margins)
        shortfall_m = 0.0 if worst_m <= self._slack_m else worst_m if worst_m < tuning.CUT_OFF_M else np.inf
        return Evaluation(design, costs(self.problem, design).total, margins, shortfall_m)

    def screen(self, design: Design, loads: Iterable[int]) -> tuple[Design, tuple[int, ...]] | None:
        """Return the design with its flows and heads in these loads too, and those that it fails, worst first.

        The answer is None if the time runs out. No margins are kept, as there may be thousands of loads.
        """
        flow_m3s, head_m, shortfalls_m = design.flow_m3s.copy(), design.head_m.copy(), {}
        for load in loads:
            if self.clock.expired:
                return None
            solution = self._solution(design, load)
            flow_m3s[load], head_m[load] = solution.flow_m3s[0], solution.head_m[0]
            shortfalls_m[load] = Margins(solution, rows_of([solution])[0]).shortfall_m
        failing = (load for load, shortfall_m in shortfalls_m.items() if shortfall_m > self._slack_m)
        worst_first = tuple(sorted(failing, key=lambda load: -shortfalls_m[load]))
        return replace(design, flow_m3s=flow_m3s, head_m=head_m), worst_first

    def solved(self, design: Design) -> Design:
        """Return the design with its steady state in every load."""
        problem = self.problem
        if problem.pumps or problem.tanks or not self._by_epanet:  # a sized pump's curve is drawn through our flows
            return predict(problem, design.shares, design.lift_m, design.raise_m)
        solutions = [self._solution(design, load) for load in range(len(problem.loads))]
        flow_m3s = np.vstack([each.flow_m3s for each in solutions])
        head_m = np.vstack([each.head_m for each in solutions])
        return replace(design, flow_m3s=flow_m3s, head_m=head_m)

    def ruling(self, shares: Floats) -> Ruling:
        """Return the verifier's ruling on a design of whole options. It is asked once about each."""
        assert self.simulator
        key = shares.argmax(axis=1).astype(np.int16).tobytes()
        if key not in self._rulings:
            self._rulings[key] = self.simulator.ruling(unsolved_design(self.problem, shares))
            self.ruling_work += verification_s(self.problem)
        return self._rulings[key]

    def _solution(self, design: Design, case: int | None, nudge: float = 0.0) -> Solution:
        if case is not None and not self._by_epanet:
            return self.circuit(case).solve(design.shares, self.circuit(case).lifts_of(design)).solution
        assert self.simulator
        solution = self.simulator.run(design, nudge) if case is None else self.simulator.run_load(design, case)
        return replace(solution, case=self._case(case))  # whose limits may differ from the simulator's

    def _margins(self, solution: Solution, blocks: dict[Constraint, Rows]) -> Margins:
        if TankEmpty() in blocks:
            blocks[TankEmpty()].slack[:] += self._waived_reserve_m
            allow_for_empty_tanks(solution, blocks[TankEmpty()].slack, blocks[MinPressure()].slack, self._may_empty)
        return Margins(solution, blocks)

    @cached_property
    def _waived_reserve_m(self) -> Floats:
        """By tank. Where the model's own controls take it nearer to its floor than the reserve, so may a design."""
        assert self.simulator
        start_m, floor_m, _ = self.problem.network.tank_levels_m
        kept_m = np.maximum((self.simulator.original().level_m.min(axis=0) - floor_m) / 2, 2 * EMPTY_WITHIN_M)
        return np.nan_to_num(np.maximum(np.minimum(TANK_RESERVE_M, start_m - floor_m) - kept_m, 0)) * ~self._may_empty

    @cached_property
    def _may_empty(self) -> Bools:
        assert self.simulator
        return empty_steps(self.simulator.original()).max(axis=0)
