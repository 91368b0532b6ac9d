"""The 1991 method: outer passes, each a depth-first branch and bound on a box of loop flows with local searches."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.heuristics.sequential_lp import SequentialLP
from wdn_epanet.optimize.incumbents import Candidate, Incumbent
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.thesis.dual import TwoPointDual
from wdn_epanet.optimize.thesis.local import FlowCost, Minimum, OutOfTime
from wdn_epanet.optimize.thesis.loops import LoopBasis, LoopBox
from wdn_epanet.optimize.thesis.parameters import ThesisParameters
from wdn_epanet.parallel.clock import Clock

LEAST_PASS_GAP = 1e-6
NOTABLE_GAIN = 1e-5  # of the cost
SMALLEST_BOX = 1e-9  # of the circuit's flow scale
WIDENINGS = 3  # how often a box that does not hold the best design, or any, is widened
WIDENING = 3.0
LOCAL = "local search"
DUAL = "bound"


def search(problem: Problem, settings: Settings, clock: Clock, parameters: ThesisParameters) -> Outcome:
    """Return the best design found, and a bound that holds only for loop flows inside the box of one pass."""
    return _ThesisSearch(problem, settings, clock, parameters).run()


class _ThesisSearch:
    def __init__(self, problem: Problem, settings: Settings, clock: Clock, parameters: ThesisParameters) -> None:
        self.settings = settings
        self.clock = clock
        self.parameters = parameters
        self.circuit = circuit = LimitedCircuit(problem)
        self.basis = LoopBasis(circuit)
        self.flow_cost = FlowCost(circuit, self.basis, clock)
        self.dual = TwoPointDual(circuit, clock)
        self.incumbent = Incumbent(settings, clock)
        self.relaxed_cost = inf  # the sizing LP's, before short segments are rounded away
        self.best_flows: Floats = np.zeros(self.basis.count)
        self.passes: list[dict[str, float]] = []
        self.reported: dict[str, float] | None = None  # the pass whose bound is given
        self.seconds = {LOCAL: 0.0, DUAL: 0.0}
        self.duals = 0
        self.branchings_left = self.fruitless = 0

    @property
    def cost(self) -> float:
        return self.incumbent.cost

    def run(self) -> Outcome:
        last_gap = max(self.settings.gap, LEAST_PASS_GAP)
        gap = max(self.parameters.first_gap_percent / 100, last_gap) if self.basis.count else last_gap
        alpha = self.parameters.alpha
        starts = self._starts()
        widenings = 0
        while True:
            box = self.basis.box_round(self.best_flows, alpha)
            if not self._run_pass(box, alpha, gap, starts):
                break
            holds_design = bool(self.incumbent.best) and box.holds(self.best_flows)
            if not holds_design and self.basis.count and widenings < WIDENINGS:
                alpha = alpha * WIDENING
                widenings += 1
            elif not self.incumbent.best or gap <= last_gap:
                break
            else:
                alpha = alpha * self.parameters.alpha_factor
                gap = max(gap * self.parameters.gap_factor, last_gap)
            starts = []
        return self._outcome()

    def _starts(self) -> list[Floats]:
        no_lift = np.zeros(len(self.circuit.max_lift))
        states = (self.circuit.solve(start.shares, no_lift, pin_supplies=True) for start in self.settings.starts)
        return [*(self.basis.loop_flows(state.flow) for state in states if state.converged), self.best_flows]

    def _run_pass(self, box: LoopBox, alpha: float, gap: float, starts: list[Floats]) -> bool:
        """Search a box, add a row to the table, and tell whether there was time to finish."""
        began = self.clock.elapsed
        duals = self.duals
        local = self.seconds[LOCAL]
        bound, finished = self._branch_and_bound(box, gap, starts)
        bound = min(bound, self.cost)
        seconds = max(self.clock.elapsed - began, 1e-9)
        row = {
            "pass": len(self.passes) + 1,
            "cost": self.cost,
            "bound": bound,
            "gap_percent": 100 * (1 - bound / self.cost) if 0 < self.cost < inf else 100.0 * (not self.incumbent.best),
            "duals": self.duals - duals,
            "alpha": alpha,
            "seconds": seconds,
            "local_percent": 100 * (self.seconds[LOCAL] - local) / seconds,
        }
        self.passes.append(row)
        if self.incumbent.best and (finished or self.reported is None):
            self.reported = row
            self.incumbent.report(self._conditional_bound())
        return finished

    def _branch_and_bound(self, root: LoopBox, gap: float, starts: list[Floats]) -> tuple[float, bool]:
        """Return the least bound of the box's parts, and whether all of them were dropped."""
        waiting = [(self._bound(root, 0.0), root)]
        for start in starts:
            self._descend(start, root)
        least = inf
        while waiting and not self.clock.expired:
            bound, box = waiting.pop()
            is_point = box.longest_side <= SMALLEST_BOX * self.circuit.flow_scale
            if bound < self._cutoff(gap) and (is_point or self.branchings_left <= 0):
                self._descend(box.centre, root)
            if is_point or bound >= self._cutoff(gap):
                least = min(least, bound)
                continue
            parts = [(self._bound(part, bound), part) for part in box.thirds()]
            waiting += sorted(parts, key=lambda part: -part[0])
            self.branchings_left -= 1
        return min([least, *(bound for bound, _ in waiting)]), not waiting

    def _cutoff(self, gap: float) -> float:
        """Return the bound at which a box is dropped. No bound passes the sizing LP's cost, so it stays below that."""
        return min(self.cost * (1 - gap), self.relaxed_cost * (1 - gap / 2))

    def _bound(self, box: LoopBox, parent: float) -> float:
        self.duals += 1
        with self._timing(DUAL):
            return max(self.dual.bound(*self.basis.intervals(box)), parent)

    def _descend(self, start: Floats, box: LoopBox) -> None:
        """Run a local search. Each one that finds nothing puts the next off by one more branching."""
        before = self.cost
        with self._timing(LOCAL), suppress(OutOfTime):
            # A search that ran out of steps has further to go, so a new best design is searched from again.
            while self._improves(start, box):
                start = self.best_flows
        self.fruitless = 0 if self.cost < before else self.fruitless + 1
        self.branchings_left = self.parameters.branchings + self.fruitless

    def _improves(self, start: Floats, box: LoopBox) -> bool:
        """Search from a start, which may be infeasible, and tell whether the best cost fell notably."""
        before = self.cost
        for minimum in self.flow_cost.minima(start, box, self.parameters):
            if minimum.value >= self.cost * (1 - LEAST_PASS_GAP):
                break
            self._build(minimum)
        return self.cost < before * (1 - NOTABLE_GAIN)

    def _build(self, minimum: Minimum) -> None:
        """Make a design that meets every limit from a local minimum, and keep it if it is the best so far."""
        state = self.circuit.solve(minimum.sizing.shares, minimum.sizing.lift, pin_supplies=True)
        built = SequentialLP(self.circuit, self.clock).finish(state)
        if built is None:
            return
        if minimum.is_feasible:
            self.relaxed_cost = min(self.relaxed_cost, minimum.value)
        if built.cost < self.cost:
            self.incumbent.offer(Candidate(built.design, built.cost))
            self.best_flows = self.basis.loop_flows(built.flow)
            self.incumbent.report(self._conditional_bound())

    @contextmanager
    def _timing(self, phase: str) -> Iterator[None]:
        began = self.clock.elapsed
        yield
        self.seconds[phase] += self.clock.elapsed - began

    def _conditional_bound(self) -> float:
        return min(self.reported["bound"], self.cost) if self.reported else 0.0

    def _outcome(self) -> Outcome:
        assumption = ""
        if self.reported:
            assumption = (
                f"It holds only for loop flows inside the box of pass {self.reported['pass']}: within "
                f"{self.reported['alpha']:.3g} times each loop's largest flow of the flows that the pass began with."
            )
        bound = self._conditional_bound()
        effort = {"phase_seconds": dict(self.seconds), "boxes": self.duals}
        claims = {"lower_bound": None, "conditional_bound": bound if self.reported else None, "assumption": assumption}
        return self.incumbent.outcome(bound, passes=tuple(self.passes), **claims, **effort)
