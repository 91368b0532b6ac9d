"""How much of what a study asks a design serves.

    service = sum of weight * served / sum of weight        over the model's own run, ordinary loads, fires and outages

A fire or an outage is served if it passes. Another load, or the own run, is served by the share of its demand that is
drawn where and when the limits hold. A pipe that breaks a limit counts against the junctions at its ends.

The cases here are the named loads, and None for the model's own run, whether or not that is a period.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from wdn_epanet.constraints.constraint import Constraint, Variable
from wdn_epanet.constraints.registry import CONSTRAINTS, JOINT_LIMITS
from wdn_epanet.constraints.violation import Violation, lenient
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.energy import step_hours
from wdn_epanet.model.problem import Case, LoadKind, Problem
from wdn_epanet.model.served import Served, ServedCases
from wdn_epanet.model.solution import Solution

_LOCAL = frozenset(
    constraint
    for constraint in CONSTRAINTS
    if not (constraint.in_any_state or constraint.is_of_whole_run)
    and constraint.variable not in (Variable.INDEX, Variable.DAILY_SUPPLY)
)


@lru_cache(maxsize=8)
def weights_of(problem: Problem) -> dict[Case, float]:
    weights: dict[Case, float] = {None: 1.0} if problem.own_limits else {}
    for number, load in enumerate(problem.loads):
        if load.is_named:
            weights[number] = 0.0 if load.kind is LoadKind.STATIC else load.weight
    return weights


def service_of(problem: Problem, shares: Mapping[Case, float]) -> float:
    weights = weights_of(problem)
    whole = sum(weights.values())
    return sum(weight * shares[case] for case, weight in weights.items()) / whole if whole else np.nan


def service_case(problem: Problem, load: int | None) -> Case:
    """A load that has no name is a moment of the model's own run."""
    return load if load is not None and problem.loads[load].is_named else None


def case_name(problem: Problem, case: Case) -> str:
    if case is not None:
        return problem.loads[case].name
    return "period" if problem.network.duration_s else "base"


def is_graded(problem: Problem, case: Case) -> bool:
    """Tell whether a case that fails is still served in part."""
    return case is None or problem.loads[case].kind not in (LoadKind.FIRE, LoadKind.OUTAGE)


def counts_at_nodes(constraint: Constraint) -> bool:
    """Tell whether a breach is one of supply to some nodes, and not one of the whole network or of a new pipe."""
    return constraint in _LOCAL and constraint.variable is not Variable.CHOICE


def served(problem: Problem, violations: Sequence[Violation], solution: Solution | None) -> Served:
    """`violations` are those of one case. Without its `solution`, a case that fails is not served at all."""
    if not violations:
        return Served()
    network = problem.network
    nodes = set[int]()
    faults = set[tuple[str, int | None]]()
    for violation in violations:
        if violation.index is None or not counts_at_nodes(violation.constraint):
            faults.add((violation.constraint.name, violation.index))
        elif violation.constraint.on_links:
            nodes.update((int(network.start[violation.index]), int(network.end[violation.index])))
        else:
            nodes.add(violation.index)
    if solution and not solution.converged:
        nodes.update(range(network.node_count))
    shortfall_m = float(np.nan_to_num(abs(violations[0].value - violations[0].limit), nan=np.inf))
    share = _share_served(solution) if solution else 0.0
    return Served(share, False, frozenset(nodes), frozenset(faults), shortfall_m)


def harmed_cases(problem: Problem, now: ServedCases, before: ServedCases) -> list[Case]:
    """Return the cases in which something fails that passed before."""
    old_faults = {fault for each in before.values() for fault in each.faults}
    harmed = []
    for case, own in now.items():
        new_faults = own.faults - old_faults
        if before[case].passes:
            is_harmed = not own.passes
        elif is_graded(problem, case):
            is_harmed = bool(new_faults or own.nodes - before[case].nodes)
        else:  # a limit that any load may meet is told in just one of them
            is_harmed = any(name in JOINT_LIMITS for name, _ in new_faults)
        if is_harmed:
            harmed.append(case)
    return harmed


def is_unserved(solution: Solution) -> Bools:
    """Return steps by nodes: whether a limit is broken at a junction, or in a link that ends there."""
    network = solution.network
    fails = np.repeat(~solution.balanced[:, None], network.node_count, axis=1)
    for constraint in _LOCAL:
        if measure := lenient(constraint, solution):
            step, place = np.nonzero(measure.slack < 0)
            element = constraint.elements(solution.case)[place]
            for node in (network.start[element], network.end[element]) if constraint.on_links else (element,):
                fails[step, node] = True
    return fails


def _share_served(solution: Solution) -> float:
    """The part of a run that EPANET did not reach is not served."""
    network = solution.network
    duration_s = 0 if solution.case.loads else network.duration_s
    hours = step_hours(solution.time_s, duration_s) if duration_s else np.ones(len(solution.time_s))
    drawn = np.fmax(solution.demand_m3s, 0) * ~network.is_source * hours[:, None]
    if not drawn.any():
        return 0.0
    reached = min(solution.time_s[-1] / duration_s, 1.0) if duration_s else 1.0
    return float(reached * drawn[~is_unserved(solution)].sum() / drawn.sum())
