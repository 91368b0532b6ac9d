"""The tasks that a worker runs for the search. Each is short, and none looks at the time but to stop."""

import heapq
import time
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.newton import SteadyState, predict, solve
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Ruling, Simulator
from wdn_epanet.model.tolerances import with_tolerances
from wdn_epanet.optimize.bound.branch_and_bound import BranchAndBound, Hint
from wdn_epanet.optimize.bound.tree import TreeNode
from wdn_epanet.optimize.choices import cheapest_shares, standing_options
from wdn_epanet.optimize.heuristics.augmented_lagrangian import AugmentedLagrangian
from wdn_epanet.optimize.heuristics.milp_rounding import MilpRounding
from wdn_epanet.optimize.heuristics.perturbations import Perturber, economic, widest
from wdn_epanet.optimize.heuristics.sequential_lp import SequentialLP
from wdn_epanet.optimize.heuristics.tabu import step_work, tabu_search, widen
from wdn_epanet.optimize.judge import Judge
from wdn_epanet.optimize.outcome import RootBox
from wdn_epanet.optimize.steady.screening import Screen
from wdn_epanet.parallel.clock import Clock

_TASK_WORK = 0.1  # about seconds
_PATIENCE = 200  # steps of tabu search without a gain
_PATIENCE_A_LINK = 8  # a handful of links has fewer designs to tabu through
_MOST_QUICK_ARCS = 700  # up to here a slp is a matter of a second or two


@dataclass(frozen=True, eq=False)
class Sketch:
    """A design to go on from. It may mix any options, and break limits, which its `value` then pays for."""

    value: float
    shares: Floats
    lift: Floats


@dataclass(frozen=True)
class Brief:
    loads: tuple[int, ...]
    best_cost: float
    gap: float
    seed: tuple[int, int]


@dataclass(eq=False)
class Report:
    cost: float
    design: Design | None = None  # passes in every load, and is cheaper than the brief's best
    failing: tuple[int, ...] = ()  # loads left out that a good design fails in, worst first
    partial_cost: float = np.inf  # of the cheapest design met that passes in the brief's loads
    mixed: list[Sketch] = field(default_factory=list)
    whole: list[Sketch] = field(default_factory=list)
    nodes: list[TreeNode] = field(default_factory=list)
    root: RootBox | None = None
    disputed_cost: float = np.inf  # of the cheapest design that is not verified, though some engine passes it
    boxes: int = 0
    work: float = 0.0
    seconds: float = 0.0


class SteadyWorker:
    def __init__(self, problem: Problem, clock: Clock, simulator: Simulator | None) -> None:
        screen, judge = Screen(problem, clock), Judge(problem, simulator) if simulator else None
        # The proof and the designs may be at different sets of loads.
        self._tasks = lru_cache(maxsize=2)(lambda loads: Tasks(Circuit(problem, loads), screen, judge, clock))

    def run(self, name: str, brief: Brief, *arguments: object) -> Report:
        started = time.monotonic()
        with np.errstate(all="ignore"):  # wild trial designs overflow, and are then found not to converge
            report = self._tasks(brief.loads).run(name, brief, *arguments)
        report.seconds = time.monotonic() - started
        return report


class Tasks:
    def __init__(self, circuit: Circuit, screen: Screen, judge: Judge | None, clock: Clock) -> None:
        self.circuit, self.problem, self.screen, self.clock = circuit, circuit.problem, screen, clock
        self.judge = judge
        self.slp = SequentialLP(circuit, clock)
        self.rounding = MilpRounding(self.slp)

    @cached_property
    def bounder(self) -> BranchAndBound:
        """The proof covers the tolerances too where whole options leave room, or where designs lean on a supply's."""
        has_band = any(least < most for load in self.problem.loads for least, most in load.supply_m3s.values())
        if (self.problem.is_discrete and self.judge) or has_band:
            return BranchAndBound(Circuit(with_tolerances(self.problem), self.circuit.load_numbers), self.clock, self)
        return BranchAndBound(self.circuit, self.clock, self)

    @cached_property
    def perturber(self) -> Perturber:
        return Perturber(self.circuit)

    def run(self, name: str, brief: Brief, *arguments: object) -> Report:
        self.brief, self.report, self.rng = brief, Report(brief.best_cost), np.random.default_rng(brief.seed)
        before = self.slp.work + self.rounding.solver.work
        getattr(self, name)(*arguments)
        self.report.work += self.slp.work + self.rounding.solver.work - before + 1e-3
        return self.report

    def begin(self, starts: tuple[Design, ...]) -> None:
        """Find some design quickly, without any LP: the cheapest, a given one, the model's own, or an economic one."""
        problem, circuit, no_lift = self.problem, self.circuit, 0 * self.circuit.max_lift
        self._offer(solve(circuit, cheapest_shares(problem, problem.options.exists), no_lift), activates=False)
        if self.report.design is not None and not len(no_lift):
            return
        for start in starts:
            if _is_buildable(problem, start):
                lift = np.minimum(circuit.lifts_of(start), circuit.max_lift)
                self._offer(solve(circuit, start.shares, lift), activates=False)
        # The loads do not say which candidates the model has closed, so try all of them and none.
        for standing in (standing_options(problem, True), standing_options(problem, False)):
            if standing.any(axis=1).all():
                self._offer(solve(circuit, cheapest_shares(problem, standing), no_lift), activates=False)
        wide = widest(self.circuit)
        state = economic(wide, self.clock, np.ones(self.problem.network.link_count))
        self.report.whole.append(_sketch(state))
        self._offer(solve(self.circuit, state.shares, state.lift, state), activates=False)
        if self.report.design is None:
            state = solve(self.circuit, wide.shares, wide.lift, wide)
            self._offer(state)
            self.report.failing = self.report.failing if state.passes else self.screen.check(state).failing

    def resume(self, shares: Floats) -> None:
        """Start from a design for another problem, or for fewer loads."""
        state = solve(self.circuit, shares, self.circuit.max_lift / 2, pin_supplies=True)
        if shares.max(axis=1).min() == 1:
            self.report.whole.append(Sketch(np.inf, shares, state.lift))
            self._offer_whole(widen(solve(self.circuit, shares, state.lift, state), self.clock))
        elif self.problem.split and state.converged:
            self._offer(self.slp.finish(state))
        if self.circuit.arc_count < _MOST_QUICK_ARCS:
            self._descend(state)

    def descend(self, parent: Sketch) -> None:
        self._descend(self._state(parent))

    def restart(self, spread: float) -> None:
        """Descend from an economic design whose price on energy varies from pipe to pipe."""
        noise = self.rng.lognormal(0, spread, self.problem.network.link_count)
        self._descend(economic(widest(self.circuit), self.clock, noise))
        self.report.work += 20 * step_work(self.circuit)

    def perturb(self, parent: Sketch) -> None:
        """Reroute and descend, again and again, going on from each design that is about as good or better."""
        state, value, end = self._state(parent), parent.value, self.slp.work + _TASK_WORK
        while self.slp.work < end and not self.clock.expired:
            perturbed = self.perturber.perturb(state, self.rng, min(self.rng.geometric(0.5), 5))
            self.slp.sizing_lp.solver.work += step_work(self.circuit)
            found = self._descend(perturbed, value * 1.002)
            if found and found[1] < value:
                state, value = found

    def resize(self, parent: Sketch, perturbations: int, softness_m: float) -> None:
        """Resize whole pipes in lagrangian. The softer the limits begin, the further it strays from the parent."""
        state = self._perturbed_whole(parent, perturbations)
        if state.converged:
            lagrangian = AugmentedLagrangian(state, self.rng, self.clock)
            self._offer_whole(lagrangian.run(softness_m))
            self.report.work += lagrangian.steps * step_work(self.circuit)

    def round(self, parent: Sketch) -> None:
        """Choose whole options by integer programs."""
        if (state := self._state(parent)).converged:
            self._offer_whole(self.rounding.improve(state, self.report.cost * 1.02))

    def tabu(self, parent: Sketch, perturbations: int) -> None:
        """Choose whole options by tabu search."""
        state = self._perturbed_whole(parent, perturbations)
        if state.converged and len(state.lift):  # tabu search cannot move a lift
            self._offer_whole(self.rounding.improve(state))
        elif state.converged:
            patience = min(_PATIENCE, _PATIENCE_A_LINK * self.problem.network.link_count)
            best, steps = tabu_search(state, self.rng, patience, self.clock)
            self.report.work += steps * step_work(self.circuit)
            self._offer_whole(best)

    def prove(self, nodes: list[TreeNode]) -> None:
        """Expand the lowest of these nodes and of their parts, until the task's work is done."""
        bounder, work, boxes = self.bounder, self.bounder.work, self.bounder.boxes
        nodes = list(nodes)
        for _ in range(len(nodes)):
            if not nodes or self.clock.expired or bounder.work > work + _TASK_WORK:
                break
            node = heapq.heappop(nodes)
            for part in bounder.expand(node, self.cutoff):
                if part.packed:
                    heapq.heappush(nodes, part)
                else:
                    self.report.nodes.append(part)
            if node.packed is None:
                self.report.root = bounder.root
        self.report.nodes += nodes
        self.report.boxes = bounder.boxes - boxes
        self.report.work += bounder.work - work

    @property
    def cutoff(self) -> float:
        return self.report.cost * (1 - self.brief.gap)

    def settle(self, shares: Floats) -> float | None:
        """EPANET has the last word on a single design, as valves can give it states that our hydraulics lacks."""
        report, cost = self.report, float(np.vdot(shares, self.problem.options.cost))
        if cost >= self.cutoff:
            return cost
        state = solve(self.circuit, shares, np.zeros(0))
        self._offer(state)
        if cost >= self.cutoff or not self.judge:
            return cost if state.passes else None
        ruling = self._ruling(self.judge, shares)
        if ruling is Ruling.VERIFIED:
            report.cost, report.design = cost, predict(self.problem, shares)
        elif ruling is Ruling.DISPUTED:
            report.disputed_cost = min(report.disputed_cost, cost)
        return np.inf

    def _ruling(self, judge: Judge, shares: Floats) -> Ruling:
        before = judge.work
        ruling = judge.ruling(shares)
        self.report.work += judge.work - before
        return ruling

    def follow(self, hint: Hint) -> None:
        if hint.is_buildable and (self.problem.split or len(hint.lift)):
            if not (state := self._state(hint)).converged:
                return
            state, value = self.slp.descend(state, self.slp.buildable(state), self.report.cost)
            if value < self.report.cost:
                self.report.mixed.append(Sketch(value, state.shares, state.lift))
                self._offer(self.slp.polish(state))
        else:
            rounded = self._perturbed_whole(hint, 0)
            self.report.whole.append(_sketch(rounded))
            self._offer(rounded)
            if not hint.is_buildable and self.circuit.arc_count < _MOST_QUICK_ARCS:
                self._descend(self._state(hint), self.report.cost)

    def _state(self, sketch: Sketch | Hint) -> SteadyState:
        return solve(self.circuit, sketch.shares, sketch.lift, pin_supplies=True)

    def _perturbed_whole(self, sketch: Sketch | Hint, perturbations: int) -> SteadyState:
        state = solve(self.circuit, whole_shares(self.problem, sketch.shares.argmax(axis=1)), sketch.lift)
        return self.perturber.perturb(state, self.rng, perturbations) if perturbations and state.converged else state

    def _descend(self, state: SteadyState, hopeless_above: float = np.inf) -> tuple[SteadyState, float] | None:
        if not state.converged:
            return None
        allowed = self.slp.mixing(state)
        state, value = self.slp.descend(state, allowed, hopeless_above, mixes_capacity=True)
        if self.problem.split and value < hopeless_above and self.circuit.has_capacity.any():
            state, value = self.slp.descend(state, allowed, hopeless_above, radius=0.1)
        if value < hopeless_above:
            self.report.mixed.append(Sketch(value, state.shares, state.lift))
        if self.problem.split and (value < self.report.cost * (1 - 1e-6) or np.isinf(self.report.cost)):
            self._offer(self.slp.polish(state))
        return state, value

    def _offer_whole(self, state: SteadyState | None) -> None:
        if state is None:
            return
        self.report.whole.append(_sketch(state))
        self._offer(state)
        if self.problem.split and state.cost < 1.05 * self.report.cost and self.circuit.arc_count < _MOST_QUICK_ARCS:
            self._offer(self.slp.finish(self.slp.descend(state, self.slp.buildable(state))[0]))

    def _offer(self, state: SteadyState | None, *, activates: bool = True) -> None:
        """Report a design if it passes in every load and is the cheapest yet; else note the loads that it fails in."""
        report = self.report
        if state is None or state.cost >= report.cost * (1 - 1e-9) or not state.passes:
            return
        screened, report.partial_cost = self.screen.check(state), min(report.partial_cost, state.cost)
        report.work += (len(self.problem.loads) / len(self.circuit.loads) - 1) * step_work(self.circuit)
        if screened.design is not None:
            self._accept(state.cost, screened.design)
        elif not report.failing and (repaired := self.screen.repair(state, screened.failing, report.cost)):
            self._accept(repaired[0].cost, repaired[1])
        if activates and not report.failing:
            report.failing = screened.failing

    def _accept(self, cost: float, design: Design) -> None:
        judge = self.judge
        if not (judge and judge.hears_every_design) or self._ruling(judge, design.shares) is Ruling.VERIFIED:
            self.report.cost, self.report.design = cost, design


def _sketch(state: SteadyState) -> Sketch:
    return Sketch(state.cost if state.passes else np.inf, state.shares, state.lift)


def _is_buildable(problem: Problem, design: Design) -> bool:
    pieces = (design.shares > 0) & (design.shares < 1)
    is_long = design.shares * problem.network.length_m[:, None] >= problem.min_segment_m
    fits = (pieces <= (problem.mixable & is_long)).all() and pieces.sum(axis=1).max() <= 2
    return bool(fits and (design.shares == design.shares[problem.options.leader]).all())
