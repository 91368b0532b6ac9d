"""From what a search found to a design that EPANET verifies."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.constraints.soundness import Balance
from wdn_epanet.constraints.taper import Taper
from wdn_epanet.constraints.violation import Violation
from wdn_epanet.decisions.registry import costs
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.hydraulics.newton import with_steady_states
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Load, Problem
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.heuristics.nudges import least_widened, nudged
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.workflow.searches import Searches

log = logging.getLogger(__name__)


def verified_design(searches: Searches, outcome: Outcome) -> Verdict | None:
    """Return the search's best design or, if EPANET refuses it, the cheapest that can be made to pass in the time."""
    verifier, problem = searches.verifier, searches.verifier.problem
    if outcome.design is None and outcome.refused is None:
        if outcome.lower_bound == inf or problem.needs_simulation:
            return None
        found = verifier.first_to_pass([searches.with_whole_pipes()])
        return found or verifier.first_to_pass([searches.with_epanet(None)])
    designs = [each for each in (outcome.design, *outcome.runners_up) if each]
    if outcome.refused and not (designs and searches.clock.expired):
        designs.insert(0, outcome.refused)
    best = verifier.verdict(designs[0])
    if best.verified:
        return best
    log.info("EPANET refused the best design, so it is repaired. %s", best.violations[0])
    last = best if problem.needs_simulation else _tightened_until_it_passes(best, searches)
    repaired = last if last.verified else _repaired_in_epanet(last, searches)
    cheaper = [each for each in designs[1:] if not repaired or costs(problem, each).total < repaired.costs.total]
    # The dearest is the surest, so it gets its turn however late it is.
    in_time = (each for each in cheaper if each is cheaper[-1] or not searches.deadline.expired)
    return verifier.first_to_pass(in_time) or repaired


def _tightened_until_it_passes(verdict: Verdict, searches: Searches) -> Verdict:
    """Return the last verdict, which fails if the rounds or the time run out."""
    problem, verdict = verdict.problem, _balanced(verdict, searches)
    for _ in range(tuning.REPAIR_ROUNDS):
        if verdict.verified or searches.clock.expired:
            break
        tighter = tightened(problem, verdict)
        if tighter is None or (design := searches.briefly(tighter, verdict.design)) is None:
            break
        problem, verdict = tighter, _balanced(searches.verifier.verdict(design), searches)
    return verdict


def _repaired_in_epanet(verdict: Verdict, searches: Searches) -> Verdict | None:
    """Search on by simulation, from a design that EPANET can at least balance."""
    verifier, problem, design, wider = searches.verifier, verdict.problem, verdict.design, None

    def is_solved(shares: Floats) -> bool:
        return _is_balanced(verifier.verdict(design.with_arrays(shares=shares)))

    if not _is_balanced(verdict):
        wider = least_widened(problem, design.shares, is_solved, searches.part(tuning.RETRY_SHARE))
    if wider is None:
        return verifier.first_to_pass([searches.with_epanet(design)])
    found = searches.with_epanet(design.with_arrays(shares=wider))
    return verifier.first_to_pass([found or with_steady_states(problem, design.with_arrays(shares=wider))])


def _balanced(verdict: Verdict, searches: Searches) -> Verdict:
    """Return the verdict or, if EPANET cannot balance it, the first design close to it that it can."""
    for shares in () if _is_balanced(verdict) else nudged(verdict.problem, verdict.design.shares):
        if searches.clock.expired:
            break
        if _is_balanced(other := searches.verifier.verdict(verdict.design.with_arrays(shares=shares))):
            return other
    return verdict


def _is_balanced(verdict: Verdict) -> bool:
    return not any(isinstance(violation.constraint, Balance) for violation in verdict.violations)


def tightened(problem: Problem, verdict: Verdict) -> Problem | None:
    """Return the problem with each broken limit moved by its shortfall, or None if a breach is not of that kind."""
    violations = verdict.violations
    loads = list(_allowing_for_error(problem, verdict))
    own_moments = [place for place, load in enumerate(loads) if not load.is_named]
    for violation in violations:
        for place in own_moments if violation.load is None else [violation.load]:
            if (load := _tightened_load(loads[place], problem.loads[place], violation)) is None:
                return None
            loads[place] = load
    return replace(problem, loads=tuple(loads))


def _allowing_for_error(problem: Problem, verdict: Verdict) -> Iterator[Load]:
    """Yield the loads with every least head raised by the most that EPANET fell short of our heads at that node.

    Otherwise repairing one node in one load would only make its neighbour fail in the next. No node gets more than the
    worst breach, as the larger errors are those of valves in another state.
    """
    breaches = (each.limit - each.value for each in verdict.violations if isinstance(each.constraint, MinPressure))
    error_m = np.fmax.reduce(verdict.design.head_m - np.array([solution.real_head_m[0] for solution in verdict.loads]))
    raised_m = tuning.REPAIR_OVERSHOOT * np.clip(np.nan_to_num(error_m), 0, max(breaches, default=0.0))
    raised_m[raised_m < HEAD_TOLERANCE_M / 2] = 0
    for load in problem.loads:
        yield _with_limit(load, MinPressure.name, load.limits[MinPressure.name] + raised_m) if raised_m.any() else load


def _tightened_load(load: Load, before: Load, violation: Violation) -> Load | None:
    """Move a limit at its node, or for all pipes. Moves start from `before`, so that two breaches do not add up."""
    constraint, sense = violation.constraint, violation.constraint.sense
    if (old := before.limits.get(constraint.name)) is None or isinstance(constraint, Taper):
        return None
    moved, where = old.copy(), slice(None) if constraint.on_links else violation.index
    moved[where] += tuning.REPAIR_OVERSHOOT * (violation.limit - violation.value)
    return _with_limit(load, constraint.name, sense * np.maximum(sense * load.limits[constraint.name], sense * moved))


def _with_limit(load: Load, name: str, allowed: Floats) -> Load:
    return replace(load, limits={**load.limits, name: allowed})
