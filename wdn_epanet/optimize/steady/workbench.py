"""What the operators in our own hydraulics share in a worker: the solvers for one set of loads, and their findings."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from wdn_epanet.constraints.registry import with_tolerances
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.hydraulics.newton import MOST_ITERATIONS
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import whole_shares
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.branch_and_bound import BranchAndBound
from wdn_epanet.optimize.effort import step_work
from wdn_epanet.optimize.evaluator import Evaluator
from wdn_epanet.optimize.heuristics.perturbations import Perturber
from wdn_epanet.optimize.heuristics.sequential_lp import SequentialLP
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.iterate import Iterate, LimitedCircuit
from wdn_epanet.optimize.steady.screening import screened, widened_for
from wdn_epanet.parallel.clock import Clock


@dataclass(frozen=True, eq=False)
class Start:
    """A design to go on from. It may mix any options and break limits, and its `merit` is then a penalised cost."""

    merit: float
    shares: Floats
    lift: Floats

    @classmethod
    def of(cls, state: Iterate) -> "Start":
        return cls(state.cost if state.passes else inf, state.shares, state.lift)


@dataclass(eq=False)
class SteadyFindings:
    """What one job has met."""

    loads: tuple[int, ...]
    to_beat: float  # it falls with each design that is found
    found: Candidate | None = None  # it passes in every load
    failing: tuple[int, ...] = ()  # loads left out that a good design fails in, worst first
    partial_cost: float = inf  # of the cheapest design met that passes in `loads`
    mixed: list[Start] = field(default_factory=list)
    whole: list[Start] = field(default_factory=list)


class Workbench:
    """`findings` and `rng` are set anew for each job. What a job has found when its `clock` ends is still screened."""

    findings: SteadyFindings
    rng: np.random.Generator

    def __init__(self, evaluator: Evaluator, clock: Clock, loads: tuple[int, ...]) -> None:
        self.evaluator = evaluator
        self.problem = evaluator.problem
        self.clock = clock
        self.circuit = LimitedCircuit(self.problem, loads)
        self.slp = SequentialLP(self.circuit, clock)
        self.is_quick = self.circuit.arc_count < tuning.MOST_QUICK_ARCS
        self.steps = 0.0  # solves of the hydraulics outside the linear programs

    @cached_property
    def bounder(self) -> BranchAndBound:
        """The bound covers the tolerances too where whole options leave room, or where designs lean on a supply's."""
        problem = self.problem
        has_band = any(least < most for load in problem.loads for least, most in load.supply_m3s.values())
        if has_band or (decisions_of(problem).is_discrete and self.evaluator.simulator):
            return BranchAndBound(LimitedCircuit(with_tolerances(problem), self.circuit.load_numbers), self.clock)
        return BranchAndBound(self.circuit, self.clock)

    @cached_property
    def perturber(self) -> Perturber:
        return Perturber(self.circuit)

    @property
    def work(self) -> float:
        return self.slp.work + self.steps * step_work(self.circuit.arc_count)

    def follow(self, shares: Floats, lift: Floats, is_buildable: bool) -> bool:
        """Look for a design near a relaxation's, and tell whether one was found that is the cheapest yet."""
        start = Start(inf, shares, lift)
        to_beat = self.findings.to_beat
        if is_buildable and (self.problem.split or len(lift)):
            self._follow_as_it_is(self.solved(start))
        else:
            rounded = self.rounded(start)
            self.findings.whole.append(Start.of(rounded))
            self.offer(rounded)
            if not is_buildable and self.is_quick:
                self.descend(self.solved(start), self.findings.to_beat)
        return self.findings.to_beat < to_beat

    def _follow_as_it_is(self, state: Iterate) -> None:
        if not state.converged:
            return
        state, merit = self.slp.descend(state, self.slp.buildable(state), self.findings.to_beat)
        if merit < self.findings.to_beat:
            self.findings.mixed.append(Start(merit, state.shares, state.lift))
            self.offer(self.slp.polish(state))

    def solved(self, start: Start) -> Iterate:
        return self.circuit.solve(start.shares, start.lift, pin_supplies=True)

    def rounded(self, start: Start, perturbations: int = 0) -> Iterate:
        """Return the start with each link's main option alone, and then perturbed so many times."""
        state = self.circuit.solve(whole_shares(self.problem, start.shares.argmax(axis=1)), start.lift)
        if not state.converged:
            self.steps += MOST_ITERATIONS
            return state
        return self.perturber.perturb(state, self.rng, perturbations) if perturbations else state

    def with_best_lifts(self, state: Iterate) -> Iterate:
        """Return the same options with the lifts of least cost, as the searches on whole options hold lifts fixed."""
        if not len(state.lift):
            return state
        held = state.shares > 0
        fitted, _ = self.slp.descend(state, held)
        return self.slp.settle(fitted, held) or fitted

    def descend(self, state: Iterate, hopeless_above: float = inf) -> tuple[Iterate, float] | None:
        """Run sequential LP on any mix of options, and offer the split design that it leads to."""
        if not state.converged:
            return None
        to_beat = self.findings.to_beat
        allowed = self.slp.mixing(state)
        state, merit = self.slp.descend(state, allowed, hopeless_above, mixes_capacity=True)
        if self.problem.split and merit < hopeless_above and self.circuit.has_capacity.any():
            state, merit = self.slp.descend(state, allowed, hopeless_above, radius=0.1)
        if merit < hopeless_above:
            self.findings.mixed.append(Start(merit, state.shares, state.lift))
        if self.problem.split and (merit < to_beat * (1 - 1e-6) or to_beat == inf):
            self.offer(self.slp.polish(state))
        return state, merit

    def offer_whole(self, state: Iterate | None) -> None:
        """Offer a design of whole options, and its split neighbour if that may be the best."""
        if state is None:
            return
        self.findings.whole.append(Start.of(state))
        self.offer(state)
        if self.problem.split and self.is_quick and state.cost < (1 + tuning.LARGE_SAVING) * self.findings.to_beat:
            split, _ = self.slp.descend(state, self.slp.buildable(state))
            self.offer(self.slp.finish(split))

    def offer(self, state: Iterate | None, *, takes_up_loads: bool = True) -> None:
        """Keep a design if it passes in every load and is the cheapest yet; else note the loads that it fails in."""
        findings = self.findings
        if state is None or state.cost >= findings.to_beat * (1 - 1e-9) or not state.passes:
            return
        findings.partial_cost = min(findings.partial_cost, state.cost)
        design, failing = screened(self.evaluator, state)
        self.steps += len(self.problem.loads) / len(self.circuit.loads) - 1
        found = Candidate(design, state.cost) if design else None
        if not (found or findings.failing):
            found = widened_for(self.evaluator, state, failing, findings.to_beat)
        if found:
            findings.found = found
            findings.to_beat = found.cost
        if takes_up_loads and not findings.failing:
            findings.failing = failing
