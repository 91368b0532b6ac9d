"""A last check of the proof: it is withdrawn if a design that EPANET passes contradicts it."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from wdn_epanet.constraints.registry import with_tolerances
from wdn_epanet.decisions.registry import costs
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.tolerances import BOUND_TOLERANCE, ROOT_FLOW_TOLERANCE, ROOT_HEAD_TOLERANCE_M, STATUS_FLOW_M3S
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.fixed_options import bound_with_options
from wdn_epanet.optimize.choices import cheapest_shares, standing_shares, widest_shares
from wdn_epanet.optimize.effort import ascent_round_s, verification_s
from wdn_epanet.optimize.fixing import solved
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.outcome import Outcome, RootBox, Scope
from wdn_epanet.optimize.period.scopes import PeriodScopes
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.workflow.searches import Searches

WITHDRAWN = "A proof was withdrawn"
_ROUGHLY = 2  # times the cost: a relaxation that is sought near its own value is worked out to the last digit


def challenged(
    searches: Searches, outcome: Outcome, verdict: Verdict, *, keeps_design: bool = False
) -> tuple[Outcome, Verdict]:
    """Return both as they are if the proof stands. If not, withdraw it and search on with the time that is left.

    `keeps_design` is for a design that is held to more than the limits, so that a cheaper one may not replace it.
    """
    problem = searches.verifier.problem
    given = verdict
    if outcome.lower_bound is None or outcome.lower_bound <= problem.least_cost:
        return outcome, verdict
    reason = None
    if verdict.verified:
        reason = _contradiction(outcome, verdict) or _left_out_by_the_relaxation(searches, outcome.scope, verdict)
    # The pipes alone do not tell what a design costs whose pumps are priced by its run.
    has_examples = not problem.is_priced_by_run or outcome.lower_bound == inf
    if not reason and has_examples and _is_final(searches, outcome.lower_bound, verdict):
        examples = _counter_examples(searches, outcome.lower_bound, verdict)
        if example := next(filter(searches.simulator.confirms, examples), None):
            verdict = searches.verifier.verdict(solved(problem, example))
            reason = _contradiction(outcome, verdict)
    if not reason:
        return outcome, verdict
    note = f"{WITHDRAWN}, because EPANET passed a design {reason}. No bound is claimed. Please report this study."
    if keeps_design:
        return outcome.unproven(note), given
    design = searches.again(verdict.design, is_verified=True)
    if design and costs(problem, design).total < verdict.costs.total:
        verdict = searches.verifier.verdict(design)
    return outcome.unproven(note), verdict


def _is_final(searches: Searches, bound: float, verdict: Verdict) -> bool:
    """Tell whether the result would be `infeasible` or `optimal`."""
    return bound >= (verdict.costs.total * (1 - searches.settings.gap - BOUND_TOLERANCE) if verdict.verified else inf)


def _contradiction(outcome: Outcome, verdict: Verdict) -> str | None:
    """Say how a verified design contradicts the proof, if it does."""
    bound = outcome.lower_bound
    cost = verdict.costs.total
    assert bound is not None
    if bound == inf:
        return "though none was thought to exist"
    if bound > cost + BOUND_TOLERANCE * abs(cost):
        return f"that costs {amount(cost)}, under the bound of {amount(bound)}"
    places = (place for root in outcome.roots for place in _outside(root, verdict))
    return next((f"whose {place} the proof had ruled out" for place in places), None)


def _left_out_by_the_relaxation(searches: Searches, scope: Scope | None, verdict: Verdict) -> str | None:
    """A proof ends at the best cost, so a relaxation that is too tight need not show in the bound. It shows here."""
    problem = searches.verifier.problem
    cost = verdict.costs.total
    if scope is None or ascent_round_s(problem, scope.size) > tuning.MOMENT_S:
        return None
    clock = Clock(tuning.MOMENT_S)
    if problem.needs_simulation:
        circuit: LimitedCircuit = PeriodScopes(problem, searches.simulator, clock).circuit(scope)
    else:  # once for the check's tolerance, and once for EPANET's own error
        circuit = LimitedCircuit(with_tolerances(with_tolerances(problem)), scope.loads)
    too_high = cost * (1 + BOUND_TOLERANCE) + BOUND_TOLERANCE * circuit.cost_scale
    if bound_with_options(circuit, verdict.design.shares, _ROUGHLY * too_high, clock) < too_high:
        return None
    return f"that costs {amount(cost)}, which the proof's own equations rule out at that cost"


def _outside(root: RootBox, verdict: Verdict) -> Iterator[str]:
    network = verdict.problem.network
    for row, load in enumerate(root.loads):
        flow_m3s = verdict.loads[load].flow_m3s[0]
        head_m = verdict.loads[load].head_m[0]
        beyond_m3s = np.maximum(root.flow_low_m3s[row] - flow_m3s, flow_m3s - root.flow_high_m3s[row])
        beyond_m = np.maximum(root.head_low_m[row] - head_m, head_m - root.head_high_m[row])
        room_m3s = ROOT_FLOW_TOLERANCE * np.abs(flow_m3s).max() + STATUS_FLOW_M3S
        yield from (f"flow in link {network.link_ids[link]}" for link in np.flatnonzero(beyond_m3s > room_m3s))
        yield from (f"head at node {network.node_ids[at]}" for at in np.flatnonzero(beyond_m > ROOT_HEAD_TOLERANCE_M))
    is_barred = ((verdict.design.shares > 0) & ~root.allowed).any(axis=1)
    yield from (f"choice for pipe {network.link_ids[link]}" for link in np.flatnonzero(is_barred))


def _counter_examples(searches: Searches, bound: float, verdict: Verdict) -> Iterator[Design]:
    """Yield a few designs that are cheaper than the bound, and so must fail. Our own hydraulics has no say in which."""
    problem = searches.verifier.problem
    like = verdict.design
    tries = min(tuning.COUNTER_EXAMPLES, int(tuning.MOMENT_S / verification_s(problem)) + 1)
    candidates = _plain_shares(problem, like.choice, np.random.default_rng(searches.settings.seed))
    below = bound / (1 + BOUND_TOLERANCE)
    cheaper = (
        each
        for each in candidates
        if costs(problem, replace(like.with_arrays(shares=each), run_cost=0.0)).total < below
    )
    seen = set[bytes]()
    for shares in cheaper:
        if len(seen) == tries or searches.clock.expired:
            return
        if (key := shares.argmax(axis=1).tobytes()) not in seen:
            seen.add(key)
            design = like.changed(shares=shares)
            if problem.is_sized_by_flows:
                design = solved(problem, design)
            if costs(problem, design).total < below:
                yield design


def _plain_shares(problem: Problem, choice: Ints, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield the plain designs, then `choice` with one pipe a step cheaper, then with a few pipes changed at random."""
    options = problem.options
    yield cheapest_shares(problem, options.exists)
    yield widest_shares(problem)
    yield from standing_shares(problem)
    counts = options.exists.sum(axis=1)
    links = np.arange(len(choice))
    groups = np.flatnonzero((options.leader == links) & (counts > 1))
    saving = options.group_cost[links, choice][:, None] - options.group_cost
    saving = np.where(options.exists & (saving > 0), saving, inf)
    least = saving.min(axis=1)
    for link in np.argsort(least, kind="stable")[: min(np.isfinite(least).sum(), tuning.COUNTER_EXAMPLES // 2)]:
        yield whole_shares(problem, np.where(options.leader == link, saving[link].argmin(), choice))
    for _ in range(4 * tuning.COUNTER_EXAMPLES if len(groups) else 0):
        changed = choice.copy()
        some = rng.choice(groups, rng.integers(2, 5))
        changed[some] = rng.integers(counts[some])
        yield whole_shares(problem, changed[options.leader])
