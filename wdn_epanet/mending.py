"""From what a search found to a design that EPANET verifies."""

from collections.abc import Iterable
from dataclasses import replace

from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.model.design import Design, costs
from wdn_epanet.model.problem import Load, Problem
from wdn_epanet.model.violation import Breach, Violation
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.searching import Searches
from wdn_epanet.trial import Trial

ROUNDS = 3
OVERSHOOT = 1.2  # tighten by a little more than the shortfall, which moves with the design


def verified_design(searches: Searches, outcome: Outcome) -> Trial | None:
    """Return the search's best design or, if EPANET refuses it, the cheapest that can be made to pass."""
    if outcome.design is None:
        return None
    verifier, problem = searches.verifier, searches.verifier.problem
    best = Trial.of(verifier, outcome.design)
    if best.verdict.verified:
        return best
    mended = None if problem.needs_simulation else _tightened_until_it_passes(best, searches)
    mended = mended or _first_to_pass(verifier, filter(None, [searches.with_epanet(outcome.design)]))
    cheaper = (each for each in outcome.runners_up if not mended or costs(problem, each).total < mended.costs.total)
    return _first_to_pass(verifier, cheaper) or mended


def _first_to_pass(verifier: Verifier, designs: Iterable[Design]) -> Trial | None:
    trials = (Trial.of(verifier, design) for design in designs)
    return next((trial for trial in trials if trial.verdict.verified), None)


def _tightened_until_it_passes(trial: Trial, searches: Searches) -> Trial | None:
    problem = trial.verifier.problem
    for _ in range(ROUNDS):
        tighter = tightened(problem, trial.verdict.violations)
        if tighter is None or (design := searches.briefly(tighter, trial.design)) is None:
            return None
        problem, trial = tighter, Trial.of(trial.verifier, design)
        if trial.verdict.verified:
            return trial
    return None


def tightened(problem: Problem, violations: Iterable[Violation]) -> Problem | None:
    """Return the problem with each broken limit moved by its shortfall, or None if a breach is not of that kind."""
    loads = list(problem.loads)
    own_moments = [place for place, load in enumerate(loads) if not load.is_named]
    for violation in violations:
        for place in own_moments if violation.load is None else [violation.load]:
            if (load := _tightened_load(loads[place], problem.loads[place], violation)) is None:
                return None
            loads[place] = load
    return replace(problem, loads=tuple(loads))


def _tightened_load(load: Load, before: Load, violation: Violation) -> Load | None:
    """Moves are made from the limits as they were `before`, so that two breaches of one limit do not add up."""
    bounds, old, index = load.bounds, before.bounds, violation.index
    move = OVERSHOOT * (violation.limit - violation.value)
    match violation.kind:
        case Breach.MIN_PRESSURE:
            bounds = replace(bounds, min_head_m=bounds.min_head_m.copy())
            bounds.min_head_m[index] = max(bounds.min_head_m[index], old.min_head_m[index] + move)
        case Breach.MAX_PRESSURE:
            bounds = replace(bounds, max_head_m=bounds.max_head_m.copy())
            bounds.max_head_m[index] = min(bounds.max_head_m[index], old.max_head_m[index] + move)
        case Breach.MAX_VELOCITY:
            bounds = replace(bounds, max_velocity_ms=min(bounds.max_velocity_ms, old.max_velocity_ms + move))
        case Breach.MAX_GRADIENT:
            bounds = replace(bounds, max_gradient=min(bounds.max_gradient, old.max_gradient + move))
        case Breach.MIN_FLOW:
            bounds = replace(bounds, min_flow_m3s=max(bounds.min_flow_m3s, old.min_flow_m3s + move))
        case _:
            return None
    return replace(load, bounds=bounds)
