"""Decisions in; cost, slacks and failing loads out. Every operator judges designs here, by our solver or by EPANET."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.margins import FLOW_AS_HEAD_M, Blocks, Margins, rows_of
from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.constraints.pumps import PumpDeadHead, PumpLift, PumpStarts
from wdn_epanet.constraints.ranges import Ranges
from wdn_epanet.constraints.soundness import CutOff
from wdn_epanet.constraints.tanks import TankEmpty, TankRefill, TankSites, empty_steps, may_stay_empty
from wdn_epanet.decisions.registry import costs
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.energy import priced_by_run, step_hours
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import EMPTY_WITHIN_M, EPANET_SLACK_M, SOLVER_SLACK_M, TANK_RESERVE_M
from wdn_epanet.model.units import DAY_S
from wdn_epanet.optimize import fixing, tuning
from wdn_epanet.optimize.effort import simulation_work
from wdn_epanet.optimize.empty_tanks import allow_for_empty_tanks
from wdn_epanet.optimize.iterate import Iterate, LimitedCircuit
from wdn_epanet.parallel.clock import Clock


@dataclass(frozen=True, eq=False)
class Evaluation:
    design: Design
    cost: float
    margins: tuple[Margins, ...]
    shortfall_m: float  # the worst breach: zero where the design passes, and inf where its solutions are of no use
    is_refused: bool = False  # it meets the limits, and so may be built on, but it will not be verified
    rowless_m: float = 0.0  # the breach of the limits that have no margins

    @property
    def passes(self) -> bool:
        return self.shortfall_m == 0

    @property
    def breach_m(self) -> float:
        """Like the shortfall, but summed over the cases and over the tanks, so that mending any one of them counts."""
        if self.shortfall_m in (0, np.inf):
            return self.shortfall_m
        total_m = self.rowless_m
        for margins in self.margins:
            short_m = np.maximum(-margins.least, 0)
            is_level = margins.variable == Variable.LEVEL
            total_m += short_m[is_level].sum() + short_m[~is_level].max(initial=0)
        return max(total_m, self.shortfall_m)


class Evaluator:
    """A case is a load's number, or None for the period. EPANET runs the period, and the loads if `by_epanet`."""

    def __init__(
        self, problem: Problem, clock: Clock, simulator: Simulator | None = None, *, by_epanet: bool = False
    ) -> None:
        self.problem = problem
        self.clock = clock
        self.simulator = simulator
        self._by_epanet = by_epanet
        self._slack_m = EPANET_SLACK_M if by_epanet or problem.period else SOLVER_SLACK_M
        kept = max(tuning.MOST_KEPT_ARCS // problem.network.link_count, 1)
        self.circuit = lru_cache(maxsize=kept)(lambda load: LimitedCircuit(problem, [load]))
        self._case = lru_cache(maxsize=kept)(partial(LoadCase.of, problem))
        self._ranges = lru_cache(maxsize=kept)(lambda load: Ranges(self._case(load)))
        self._last_states: dict[int, Iterate] = {}
        self.work = 0.0

    def evaluate(
        self, design: Design, cases: Iterable[int | None], nudge: float = 0.0, most_steps: float = np.inf
    ) -> Evaluation:
        """Over the period, every pipe's diameter is multiplied by `1 + nudge`, and a run fails after `most_steps`."""
        return self._evaluation(design, [self._solution(design, case, nudge, most_steps) for case in cases])

    def in_other_engines(self, design: Design) -> Iterator[Evaluation]:
        """Over a period, a switch that trips a second sooner in one version of EPANET can change the rest of a day."""
        assert self.simulator
        runs = self.simulator.other_runs(design)
        return (self._evaluation(design, [replace(run, case=self._case(None))]) for run in runs)

    def _evaluation(self, design: Design, solutions: list[Solution]) -> Evaluation:
        margins = tuple(map(self._margins, solutions, rows_of(solutions)))
        rowless_m = self._rowless_shortfall_m(solutions)
        worst_m = max(*(each.shortfall_m for each in margins), rowless_m)
        if self.problem.is_priced_by_run and not solutions[0].case.loads:
            design = priced_by_run(design, solutions[0])
        shortfall_m = worst_m if worst_m < tuning.CUT_OFF_M else np.inf
        if worst_m <= self._slack_m:
            shortfall_m = 0.0
        return Evaluation(design, costs(self.problem, design).total, margins, shortfall_m, rowless_m=rowless_m)

    def _rowless_shortfall_m(self, solutions: list[Solution]) -> float:
        """Return the worst breach of the limits that have no rows in a case's margins."""
        problem = self.problem
        if problem.period and not solutions[0].case.loads:
            run = solutions[0]
            return max(_operation_breach_m(run), _equipment_breach_m(run), _cut_off_breach_m(run))
        if len(solutions) == len(problem.loads) and any(tank.must_refill for tank in problem.tanks):
            unfilled_m3 = TankRefill().shortfall_m3(problem, np.array([each.flow_m3s[0] for each in solutions]))
            return float(FLOW_AS_HEAD_M * unfilled_m3.sum() / DAY_S / self.circuit(0).flow_scale)
        return 0.0

    def screen(self, design: Design, loads: Iterable[int]) -> tuple[Design, tuple[int, ...]] | None:
        """Return the design with its flows and heads in these loads too, and those that it fails, worst first.

        The answer is None if the time runs out. No margins are kept, as there may be thousands of loads.
        """
        flow_m3s = design.flow_m3s.copy()
        head_m = design.head_m.copy()
        shortfalls_m = {}
        for load in loads:
            if self.clock.expired:
                return None
            head_m[load], flow_m3s[load], shortfalls_m[load] = self.in_load(design, load)
        failing = (load for load, shortfall_m in shortfalls_m.items() if shortfall_m > self._slack_m)
        worst_first = tuple(sorted(failing, key=lambda load: -shortfalls_m[load]))
        return replace(design, flow_m3s=flow_m3s, head_m=head_m), worst_first

    def in_load(self, design: Design, load: int) -> tuple[Floats, Floats, float]:
        """Return a load's heads and flows, and its worst breach (m). No solution is built where those two tell it."""
        simulator = self.simulator if self._by_epanet and self._ranges(load).is_whole else None
        if simulator and (state := simulator.steady_state(design, load)):
            self.work += simulation_work(self.problem.network.link_count, 1) / 4
            least_m, most_m = self._ranges(load).shortfall_m(design.shares, *state)
            if least_m > self._slack_m or most_m <= self._slack_m:
                return *state, least_m
        solution = self._solution(design, load)
        return solution.head_m[0], solution.flow_m3s[0], Margins(solution, rows_of([solution])[0]).shortfall_m

    def passes_in(self, design: Design, load: int) -> bool:
        return self.in_load(design, load)[2] <= self._slack_m

    def spare_head_m(self, load: int, head_m: Floats) -> float:
        return self._ranges(load).spare_head_m(head_m)

    def solved(self, design: Design) -> Design:
        """Return the design with its steady state in every load."""
        problem = self.problem
        if problem.is_sized_by_flows or not self._by_epanet:  # a sized pump's curve is drawn through our flows
            return fixing.solved(problem, design)
        solutions = [self._solution(design, load) for load in range(len(problem.loads))]
        flow_m3s = np.array([each.flow_m3s[0] for each in solutions])
        head_m = np.array([each.head_m[0] for each in solutions])
        return replace(design, flow_m3s=flow_m3s, head_m=head_m)

    def _solution(self, design: Design, case: int | None, nudge: float = 0.0, most_steps: float = np.inf) -> Solution:
        if case is not None and not (self._by_epanet or self.problem.loads[case].is_simulated):
            self.work += simulation_work(self.problem.network.link_count, 1)
            return self._steady_solution(design, case)
        assert self.simulator
        if case is None:
            solution = self.simulator.run(design, nudge, most_steps)
        else:
            solution = self.simulator.run_load(design, case)
        self.work += simulation_work(self.problem.network.link_count, len(solution.time_s))
        return replace(solution, case=self._case(case))  # whose limits may differ from the simulator's

    def _steady_solution(self, design: Design, load: int) -> Solution:
        """A schedule or a volume changes no steady load, so the last solution is kept; it is a good start too."""
        circuit = self.circuit(load)
        last = self._last_states.get(load)
        lift = circuit.lifts_of(design)
        if not (last and np.array_equal(last.shares, design.shares) and np.array_equal(last.lift, lift)):
            last = circuit.solve(design.shares, lift, last if last and last.circuit is circuit else None)
            if len(self._last_states) < tuning.MOST_LINEARISED:
                self._last_states[load] = last
        return last.solution

    def _margins(self, solution: Solution, blocks: Blocks) -> Margins:
        if TankEmpty() in blocks:
            level_slack_m = blocks[TankEmpty()].slack
            if not solution.case.loads:
                level_slack_m += self._waived_reserve_m
            may_empty = empty_steps(solution)[0] if solution.case.loads else self._may_empty
            allow_for_empty_tanks(solution, level_slack_m, blocks[MinPressure()].slack, may_empty)
        return Margins(solution, blocks)

    @cached_property
    def _waived_reserve_m(self) -> Floats:
        """By tank. Where the model's own controls take it nearer to its floor than the reserve, so may a design."""
        assert self.simulator
        start_m, floor_m, _ = self.problem.network.tank_levels_m
        kept_m = np.maximum((self.simulator.original().level_m.min(axis=0) - floor_m) / 2, 2 * EMPTY_WITHIN_M)
        waived_m = np.nan_to_num(np.maximum(np.minimum(TANK_RESERVE_M, start_m - floor_m) - kept_m, 0))
        return waived_m * ~empty_steps(self.simulator.original()).max(axis=0)

    @cached_property
    def _may_empty(self) -> Bools:
        assert self.simulator
        return may_stay_empty(self.simulator.original())


def _equipment_breach_m(run: Solution) -> float:
    """Return by how much sized pumps lift too far, or inf if tanks are built that may not be."""
    if (sites := TankSites().measure(run)) and sites.slack.min() < 0:
        return np.inf
    lifts = PumpLift().measure(run)
    return float(-lifts.slack.clip(max=0).min(axis=0).sum()) if lifts else 0.0


def _cut_off_breach_m(run: Solution) -> float:
    """An inflow that is cut off has a head that is not too low but absurd. The longer it lasts, the worse."""
    if not (measure := CutOff().measure(run)):
        return 0.0
    hours = step_hours(run.time_s, run.network.duration_s) @ (measure.slack < 0).any(axis=1)
    return tuning.FAULT_AS_HEAD_M * (1 + float(hours))


def _operation_breach_m(run: Solution) -> float:
    """Sum over the pumps, so that mending any one counts.

    A pump that is on at a full tank starts at every other step. Those starts follow from that fault, and are left out.
    """
    by_link_m = np.zeros(run.network.link_count)
    if starts := PumpStarts().measure(run):
        by_link_m[PumpStarts().elements(run.case)] = tuning.FAULT_AS_HEAD_M * np.maximum(-starts.slack[0], 0)
    if dead_head := PumpDeadHead().measure(run):
        hours = dead_head.value[0]
        by_link_m[PumpDeadHead().elements(run.case)[hours > 0]] = tuning.FAULT_AS_HEAD_M * (1 + hours[hours > 0])
    return float(by_link_m.sum())
