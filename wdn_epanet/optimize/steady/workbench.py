"""What the operators share in a worker: the solvers for one set of loads, and the report of the task at hand."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wdn_epanet.constraints.registry import with_tolerances
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.simulator import Ruling
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.ascent_state import Ascent
from wdn_epanet.optimize.bound.branch_and_bound import BranchAndBound
from wdn_epanet.optimize.bound.tree import TreeNode
from wdn_epanet.optimize.effort import is_tiny, step_work
from wdn_epanet.optimize.evaluator import Evaluator
from wdn_epanet.optimize.heuristics.milp_rounding import MilpRounding
from wdn_epanet.optimize.heuristics.perturbations import Perturber
from wdn_epanet.optimize.heuristics.sequential_lp import SequentialLP
from wdn_epanet.optimize.incumbents import Incumbent
from wdn_epanet.optimize.iterate import Iterate, LimitedCircuit
from wdn_epanet.optimize.outcome import RootBox
from wdn_epanet.optimize.salvage import Pins
from wdn_epanet.optimize.steady.screening import screened, widened_for


@dataclass(frozen=True, eq=False)
class Start:
    """A design to go on from. It may mix any options and break limits, and its `merit` is then a penalised cost."""

    merit: float
    shares: Floats
    lift: Floats

    @classmethod
    def of(cls, state: Iterate) -> "Start":
        return cls(state.cost if state.passes else np.inf, state.shares, state.lift)


@dataclass(eq=False)
class TaskReport:
    cost: float
    design: Design | None = None  # passes in every load, and is cheaper than the best when the task began
    failing: tuple[int, ...] = ()  # loads left out that a good design fails in, worst first
    partial_cost: float = np.inf  # of the cheapest design met that passes in the task's loads
    mixed: list[Start] = field(default_factory=list)
    whole: list[Start] = field(default_factory=list)
    nodes: list[TreeNode] = field(default_factory=list)
    ascent: Ascent | None = None
    root: RootBox | None = None
    disputed_cost: float = np.inf  # of the cheapest design that is not verified, though some engine passes it
    verified: Incumbent | None = None
    pins: Pins = field(default_factory=dict)
    sequel: Any = None  # the operator that goes on where the deadline stopped this one
    boxes: int = 0
    work: float = 0.0


class Workbench:
    """`report`, `rng` and `gap` are set anew for each task."""

    report: TaskReport
    rng: np.random.Generator
    gap: float

    def __init__(self, evaluator: Evaluator, loads: tuple[int, ...]) -> None:
        self.evaluator, self.problem = evaluator, evaluator.problem
        self.clock = evaluator.clock.within(np.inf)  # the task's; what it has found by its deadline is still screened
        self.circuit = LimitedCircuit(self.problem, loads)
        self.slp = SequentialLP(self.circuit, self.clock)
        self.rounding = MilpRounding(self.slp)
        self.is_quick = self.circuit.arc_count < tuning.MOST_QUICK_ARCS
        self._verifies_all = (
            bool(evaluator.simulator) and decisions_of(self.problem).is_discrete and is_tiny(self.problem)
        )

    @cached_property
    def bounder(self) -> BranchAndBound:
        """The bound covers the tolerances too where whole options leave room, or where designs lean on a supply's."""
        has_band = any(least < most for load in self.problem.loads for least, most in load.supply_m3s.values())
        if (decisions_of(self.problem).is_discrete and self.evaluator.simulator) or has_band:
            lenient = LimitedCircuit(with_tolerances(self.problem), self.circuit.load_numbers)
            return BranchAndBound(lenient, self.clock, self)
        return BranchAndBound(self.circuit, self.clock, self)

    @cached_property
    def perturber(self) -> Perturber:
        return Perturber(self.circuit)

    @property
    def work(self) -> float:
        return self.slp.work + self.rounding.solver.work + self.evaluator.ruling_work

    @property
    def cutoff(self) -> float:
        return self.report.cost * (1 - self.gap)

    def settle(self, shares: Floats) -> float | None:
        """Rule on a box's only design. EPANET decides, as valves can give it states that our hydraulics lacks."""
        report, cost = self.report, float(np.vdot(shares, self.problem.options.cost))
        if cost >= self.cutoff or len(self.circuit.max_lift):
            return cost if cost >= self.cutoff else None
        state = self.circuit.solve(shares, np.zeros(0))
        cost += state.energy_cost if state.converged else 0.0
        self.offer(state)
        if cost >= self.cutoff or not self.evaluator.simulator:
            return cost if state.passes else None
        ruling = self.evaluator.ruling(shares)
        if ruling is Ruling.VERIFIED:
            report.cost, report.design = cost, predict(self.problem, shares)
        elif ruling is Ruling.DISPUTED:
            report.disputed_cost = min(report.disputed_cost, cost)
        return np.inf

    def follow(self, shares: Floats, lift: Floats, is_buildable: bool) -> None:
        start = Start(np.inf, shares, lift)
        if is_buildable and (self.problem.split or len(lift)):
            if not (state := self.solved(start)).converged:
                return
            state, merit = self.slp.descend(state, self.slp.buildable(state), self.report.cost)
            if merit < self.report.cost:
                self.report.mixed.append(Start(merit, state.shares, state.lift))
                self.offer(self.slp.polish(state))
        else:
            rounded = self.rounded(start)
            self.report.whole.append(Start.of(rounded))
            self.offer(rounded)
            if not is_buildable and self.is_quick:
                self.descend(self.solved(start), self.report.cost)

    def solved(self, start: Start) -> Iterate:
        return self.circuit.solve(start.shares, start.lift, pin_supplies=True)

    def rounded(self, start: Start, perturbations: int = 0) -> Iterate:
        """Return the start with each link's main option alone, and then perturbed so many times."""
        state = self.circuit.solve(whole_shares(self.problem, start.shares.argmax(axis=1)), start.lift)
        return self.perturber.perturb(state, self.rng, perturbations) if perturbations and state.converged else state

    def descend(self, state: Iterate, hopeless_above: float = np.inf) -> tuple[Iterate, float] | None:
        """Run sequential LP on any mix of options, and offer the split design that it leads to."""
        if not state.converged:
            return None
        allowed = self.slp.mixing(state)
        state, merit = self.slp.descend(state, allowed, hopeless_above, mixes_capacity=True)
        if self.problem.split and merit < hopeless_above and self.circuit.has_capacity.any():
            state, merit = self.slp.descend(state, allowed, hopeless_above, radius=0.1)
        if merit < hopeless_above:
            self.report.mixed.append(Start(merit, state.shares, state.lift))
        if self.problem.split and (merit < self.report.cost * (1 - 1e-6) or np.isinf(self.report.cost)):
            self.offer(self.slp.polish(state))
        return state, merit

    def offer_whole(self, state: Iterate | None) -> None:
        """Offer a design of whole options, and its split neighbour if that may be the best."""
        if state is None:
            return
        self.report.whole.append(Start.of(state))
        self.offer(state)
        if self.problem.split and state.cost < tuning.WORTH_SPLITTING * self.report.cost and self.is_quick:
            self.offer(self.slp.finish(self.slp.descend(state, self.slp.buildable(state))[0]))

    def offer(self, state: Iterate | None, *, activates: bool = True) -> None:
        """Report a design if it passes in every load and is the cheapest yet; else note the loads that it fails in."""
        report = self.report
        if state is None or state.cost >= report.cost * (1 - 1e-9) or not state.passes:
            return
        design, failing = screened(self.evaluator, state)
        report.partial_cost = min(report.partial_cost, state.cost)
        report.work += (len(self.problem.loads) / len(self.circuit.loads) - 1) * step_work(self.circuit)
        found = Incumbent(design, state.cost) if design else None
        if not (found or report.failing):
            found = widened_for(self.evaluator, state, failing, report.cost)
        if found and (not self._verifies_all or self.evaluator.ruling(found.design.shares) is Ruling.VERIFIED):
            report.design, report.cost = found
        if activates and not report.failing:
            report.failing = failing
