"""What each operator in our own hydraulics does on a workbench."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import cheapest_shares, is_buildable, standing_shares, widest
from wdn_epanet.optimize.heuristics.augmented_lagrangian import AugmentedLagrangian
from wdn_epanet.optimize.heuristics.perturbations import economic
from wdn_epanet.optimize.heuristics.tabu import tabu_search, widen
from wdn_epanet.optimize.steady.screening import screened
from wdn_epanet.optimize.steady.workbench import Start, Workbench
from wdn_epanet.parallel.clock import Clock


def begin(bench: Workbench) -> None:
    """Offer the cheapest design, the model's own, an economic one and the widest."""
    problem = bench.problem
    circuit = bench.circuit
    findings = bench.findings
    no_lift = np.zeros(len(circuit.max_lift))
    bench.offer(circuit.solve(cheapest_shares(problem, problem.options.exists), no_lift), takes_up_loads=False)
    if findings.found and not len(no_lift) and not problem.energy:
        return
    for shares in standing_shares(problem):
        bench.offer(circuit.solve(shares, no_lift), takes_up_loads=False)
    wide = widest(circuit)
    state = economic(wide, bench.clock)
    findings.whole.append(Start.of(state))
    bench.offer(circuit.solve(state.shares, state.lift, state), takes_up_loads=False)
    if not findings.found:
        state = circuit.solve(wide.shares, wide.lift, wide)
        bench.offer(state)
        if not state.passes:
            _, findings.failing = screened(bench.evaluator, state)


def adopt(bench: Workbench, design: Design) -> None:
    """Offer a design as it is, if it can be built, and go on from it."""
    circuit = bench.circuit
    if is_buildable(bench.problem, design.shares):
        lift = np.minimum(circuit.lifts_of(design), circuit.max_lift)
        bench.offer(circuit.solve(design.shares, lift), takes_up_loads=False)
    resume(bench, design.shares)


def resume(bench: Workbench, shares: Floats) -> None:
    """Go on from a design for another problem, or for fewer loads."""
    circuit = bench.circuit
    state = circuit.solve(shares, circuit.max_lift / 2, pin_supplies=True)
    if shares.max(axis=1).min() == 1:
        bench.findings.whole.append(Start(inf, shares, state.lift))
        bench.offer_whole(widen(circuit.solve(shares, state.lift, state), bench.clock))
    elif bench.problem.split and state.converged:
        bench.offer(bench.slp.finish(state))
    if bench.is_quick:
        bench.descend(state)


def descend(bench: Workbench, start: Start) -> None:
    bench.descend(bench.solved(start))


def perturb(bench: Workbench, start: Start) -> None:
    """Perturb, run sequential LP, and go on from each design that is better."""
    state = bench.solved(start)
    merit = start.merit
    last_work = bench.work + tuning.JOB_WORK
    while bench.work < last_work and not bench.clock.expired:
        perturbed = bench.perturber.perturb(state, bench.rng, min(bench.rng.geometric(0.5), 5))
        bench.steps += 1
        found = bench.descend(perturbed, merit * tuning.PROMISING)
        if found and found[1] < merit:
            state, merit = found


def tabu(bench: Workbench, start: Start, perturbations: int) -> None:
    state = bench.rounded(start, perturbations)
    if not state.converged:
        return
    state = bench.with_best_lifts(state)
    patience = min(tuning.TABU_PATIENCE, bench.problem.network.link_count**2)
    best, steps = tabu_search(state, bench.rng, patience, bench.clock)
    bench.steps += steps
    bench.offer_whole(best and bench.with_best_lifts(best))


@dataclass(frozen=True, eq=False)
class Resizing:
    """A run of the augmented Lagrangian. The softer its limits begin, the further it strays from the start."""

    loads: tuple[int, ...]
    start: Start
    perturbations: int
    softness_m: float
    cool_by: Clock
    price: Floats | None = None  # by limit, from a run that met its deadline

    def run(self, bench: Workbench) -> "Resizing | None":
        """Return the rest of the run, if it met its deadline."""
        state = bench.rounded(self.start, self.perturbations)
        if not state.converged:
            return None
        lagrangian = AugmentedLagrangian(state, bench.rng, bench.clock)
        best = lagrangian.run(self.softness_m, self.price, self.cool_by)
        bench.offer_whole(best and bench.with_best_lifts(best))
        bench.steps += lagrangian.steps
        if (rest := lagrangian.unfinished) is None:
            return None
        start = Start.of(lagrangian.state)
        return replace(self, start=start, perturbations=0, softness_m=rest.softness, price=rest.price)
