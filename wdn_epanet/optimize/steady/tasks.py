"""The tasks that a worker runs for the steady search. Each has a deadline, and reads the clock only to stop."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from wdn_epanet.decisions.registry import costs
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.ascent_state import Ascent
from wdn_epanet.optimize.bound.tree import TreeNode
from wdn_epanet.optimize.choices import cheapest_shares, standing_shares, widest
from wdn_epanet.optimize.effort import step_work, verification_s
from wdn_epanet.optimize.evaluator import Evaluator
from wdn_epanet.optimize.heuristics.augmented_lagrangian import AugmentedLagrangian
from wdn_epanet.optimize.heuristics.perturbations import economic
from wdn_epanet.optimize.heuristics.tabu import tabu_search, widen
from wdn_epanet.optimize.incumbents import Incumbent
from wdn_epanet.optimize.salvage import Pins, Salvage
from wdn_epanet.optimize.steady.screening import screened
from wdn_epanet.optimize.steady.workbench import Start, TaskReport, Workbench
from wdn_epanet.parallel.clock import Clock


class Operator(Protocol):
    def apply(self, bench: Workbench) -> None: ...


@dataclass(frozen=True, eq=False)
class SteadyTask:
    operator: Operator
    loads: tuple[int, ...]
    best_cost: float
    gap: float
    seed: tuple[int, int]
    seconds: float = inf  # its deadline

    def run(self, bench_for: Callable[[tuple[int, ...]], Workbench]) -> TaskReport:
        with np.errstate(all="ignore"):  # wild trial designs overflow, and are then found not to converge
            bench = bench_for(self.loads)
            bench.report, bench.rng, bench.gap = TaskReport(self.best_cost), np.random.default_rng(self.seed), self.gap
            before = bench.work
            bench.clock.restart(self.seconds)
            self.operator.apply(bench)
        bench.report.work += bench.work - before + 1e-3
        return bench.report


def workbenches(problem: Problem, clock: Clock, simulator: Simulator | None) -> Callable[[tuple[int, ...]], Workbench]:
    """Two are kept, as the bound and the designs may be at different sets of loads."""
    return lru_cache(maxsize=2)(partial(Workbench, Evaluator(problem, clock, simulator)))


class Begin(NamedTuple):
    """Find some design quickly, without any LP: the cheapest, a given one, the model's own, or an economic one."""

    starts: tuple[Design, ...]

    def apply(self, bench: Workbench) -> None:
        problem, circuit, report, no_lift = bench.problem, bench.circuit, bench.report, 0 * bench.circuit.max_lift
        bench.offer(circuit.solve(cheapest_shares(problem, problem.options.exists), no_lift), activates=False)
        if report.design is not None and not len(no_lift) and not problem.energy:
            return
        for start in self.starts:
            if _is_buildable(problem, start):
                lift = np.minimum(circuit.lifts_of(start), circuit.max_lift)
                bench.offer(circuit.solve(start.shares, lift), activates=False)
        for shares in standing_shares(problem):
            bench.offer(circuit.solve(shares, no_lift), activates=False)
        wide = widest(circuit)
        state = economic(wide, bench.clock, np.ones(problem.network.link_count))
        report.whole.append(Start.of(state))
        bench.offer(circuit.solve(state.shares, state.lift, state), activates=False)
        if report.design is None:
            state = circuit.solve(wide.shares, wide.lift, wide)
            bench.offer(state)
            report.failing = report.failing if state.passes else screened(bench.evaluator, state)[1]


class Verify(NamedTuple):
    """Verify a design. If it is refused, keep what can be kept of it, going from the design that was verified last."""

    found: Incumbent
    fallback: Design | None
    pins: Pins

    def apply(self, bench: Workbench) -> None:
        problem, report, simulator = bench.problem, bench.report, bench.evaluator.simulator
        assert simulator
        salvage = Salvage(problem, simulator, bench.clock, self.pins)
        if problem.is_sized_by_flows or problem.tanks:
            design = self.found.design if simulator.confirms(self.found.design) else None
        else:
            design = salvage.near(self.found.design, self.fallback)
        if design is self.found.design:
            report.verified = self.found
        elif design:
            report.verified = Incumbent(predict(problem, design.shares), costs(problem, design).total)
        report.pins, report.work = salvage.pins, max(salvage.verifications, 1) * verification_s(problem)


class Resume(NamedTuple):
    """Start from a design for another problem, or for fewer loads."""

    shares: Floats

    def apply(self, bench: Workbench) -> None:
        state = bench.circuit.solve(self.shares, bench.circuit.max_lift / 2, pin_supplies=True)
        if self.shares.max(axis=1).min() == 1:
            bench.report.whole.append(Start(np.inf, self.shares, state.lift))
            bench.offer_whole(widen(bench.circuit.solve(self.shares, state.lift, state), bench.clock))
        elif bench.problem.split and state.converged:
            bench.offer(bench.slp.finish(state))
        if bench.is_quick:
            bench.descend(state)


class Descend(NamedTuple):
    """Run sequential LP."""

    start: Start

    def apply(self, bench: Workbench) -> None:
        bench.descend(bench.solved(self.start))


class Restart(NamedTuple):
    """Run sequential LP from an economic design whose price on energy varies from pipe to pipe."""

    spread: float

    def apply(self, bench: Workbench) -> None:
        noise = bench.rng.lognormal(0, self.spread, bench.problem.network.link_count)
        bench.descend(economic(widest(bench.circuit), bench.clock, noise))
        bench.report.work += 20 * step_work(bench.circuit)


class Perturb(NamedTuple):
    """Iterated local search: perturb, run sequential LP, and go on from each design that is better."""

    start: Start

    def apply(self, bench: Workbench) -> None:
        state, merit, end = bench.solved(self.start), self.start.merit, bench.slp.work + tuning.TASK_WORK
        while bench.slp.work < end and not bench.clock.expired:
            perturbed = bench.perturber.perturb(state, bench.rng, min(bench.rng.geometric(0.5), 5))
            bench.slp.sizing_lp.solver.work += step_work(bench.circuit)
            found = bench.descend(perturbed, merit * tuning.PERTURBED_HOPELESS)
            if found and found[1] < merit:
                state, merit = found


class Resize(NamedTuple):
    """Run the augmented Lagrangian. The softer its limits begin, the further it strays from the start."""

    start: Start
    perturbations: int
    softness_m: float
    price: Floats | None = None  # by limit, from a run that met its deadline
    kept_s: float | None = None  # the search's time that is to be left when that run has cooled

    def apply(self, bench: Workbench) -> None:
        left_s = min(bench.evaluator.clock.remaining, tuning.AS_GOOD_AS_ENDLESS_S)
        kept_s = self.kept_s or (1 - tuning.RESIZING_SHARE) * left_s
        if (state := bench.rounded(self.start, self.perturbations)).converged:
            lagrangian = AugmentedLagrangian(state, bench.rng, bench.clock)
            bench.offer_whole(lagrangian.run(self.softness_m, self.price, Clock(left_s - kept_s)))
            bench.report.work += lagrangian.steps * step_work(bench.circuit)
            if rest := lagrangian.unfinished:
                bench.report.sequel = Resize(Start.of(lagrangian.state), 0, rest.softness, rest.price, kept_s)


class Round(NamedTuple):
    """Choose whole options by integer programs."""

    start: Start

    def apply(self, bench: Workbench) -> None:
        if (state := bench.solved(self.start)).converged:
            bench.offer_whole(bench.rounding.improve(state, bench.report.cost * tuning.ROUNDING_HOPELESS))


class Tabu(NamedTuple):
    """Choose whole options by tabu search."""

    start: Start
    perturbations: int

    def apply(self, bench: Workbench) -> None:
        state = bench.rounded(self.start, self.perturbations)
        if state.converged and len(state.lift):  # tabu search cannot move a lift
            bench.offer_whole(bench.rounding.improve(state))
        elif state.converged:
            patience = min(tuning.TABU_PATIENCE, tuning.TABU_PATIENCE_A_LINK * bench.problem.network.link_count)
            best, steps = tabu_search(state, bench.rng, patience, bench.clock)
            bench.report.work += steps * step_work(bench.circuit)
            bench.offer_whole(best)


class Ascend(NamedTuple):
    """Raise the bound of the first box by some rounds of the dual ascent."""

    ascent: Ascent | None

    def apply(self, bench: Workbench) -> None:
        bounder, report = bench.bounder, bench.report
        work = bounder.work
        report.ascent, root = bounder.ascend(self.ascent, bench.cutoff, bench.clock)
        report.nodes, report.work = [root], report.work + bounder.work - work
        if self.ascent is None:
            report.root, report.boxes = bounder.root, 1


class Expand(NamedTuple):
    """Bound the parts of the lowest of these nodes and of their own parts, until the task's work is done."""

    nodes: list[TreeNode]

    def apply(self, bench: Workbench) -> None:
        bounder, report = bench.bounder, bench.report
        work, boxes = bounder.work, bounder.boxes
        report.nodes = bounder.expand_lowest(self.nodes, bench.clock)
        if self.nodes[0].packed is None:
            report.root = bounder.root
        report.boxes = bounder.boxes - boxes
        report.work += bounder.work - work


def _is_buildable(problem: Problem, design: Design) -> bool:
    pieces = (design.shares > 0) & (design.shares < 1)
    is_long = design.shares * problem.network.length_m[:, None] >= problem.min_segment_m
    fits = (pieces <= (problem.mixable & is_long)).all() and pieces.sum(axis=1).max() <= 2
    return bool(fits and (design.shares == design.shares[problem.options.leader]).all())
