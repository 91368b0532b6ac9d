"""EPANET's figures held against the limits: each breach as data, and as a sentence in the model's units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from wdn_epanet.constraints.constraint import Constraint, Measure
from wdn_epanet.constraints.extremes import extreme
from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.constraints.registry import CONSTRAINTS
from wdn_epanet.constraints.soundness import Balance
from wdn_epanet.constraints.tanks import TankRefill
from wdn_epanet.model.network import Network
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import clock_time, measured

_VACUUM_M = -10.3


@dataclass(frozen=True)
class Violation:
    """One element's worst breach of one limit. Values are SI, with pressures and levels in metres."""

    constraint: Constraint
    sentence: str
    index: int | None = None  # of the node or link
    element: str = ""
    load: int | None = None
    time_s: int | None = None  # in the model's own run
    value: float = nan
    limit: float = nan

    def __str__(self) -> str:
        return self.sentence


def breaches(solution: Solution, where: str = "") -> Iterator[Violation]:
    """Yield what one solution breaks by itself. `where` joins each sentence's opening, as in " with EPANET 2.3"."""
    yield from imbalances(solution, where)
    for constraint in CONSTRAINTS:
        if not constraint.in_any_state:
            yield from violations(constraint, [solution], where)


def unrefilled(loads: Sequence[Solution], where: str) -> Iterator[Violation]:
    """Yield the tanks that the solutions of all the loads, which make up a day, do not refill."""
    limit = TankRefill()
    problem = loads[0].case.problem
    shortfalls_m3 = limit.shortfall_m3(problem, np.array([each.flow_m3s[0] for each in loads]))
    for node, shortfall_m3 in zip(limit.elements(loads[0].case).tolist(), shortfalls_m3.tolist(), strict=True):
        if shortfall_m3 > 0:
            name = problem.network.node_ids[node]
            sentence = f"Over a day{where}, {describe(problem.network, limit, name, shortfall_m3, 0)}."
            yield Violation(limit, sentence, node, name, value=shortfall_m3, limit=0)


def imbalances(solution: Solution, where: str) -> Iterator[Violation]:
    for step in np.flatnonzero(~solution.balanced)[:1]:
        yield _placed(Violation(Balance(), "EPANET could not balance the network"), solution, step, where)
    if not solution.complete and solution.balanced.all():
        yield _placed(Violation(Balance(), "EPANET stopped before the end of the run"), solution, -1, where)


def violations(constraint: Constraint, solutions: Sequence[Solution], where: str = "") -> Iterator[Violation]:
    """Yield, worst first, the elements that break a limit by more than its tolerance."""
    worst = extreme((lenient(constraint, each) for each in solutions), in_any_state=constraint.in_any_state)
    if worst is None:
        return
    network = solutions[0].network
    elements = constraint.elements(solutions[0].case)
    for at in np.argsort(worst.slack, kind="stable")[: (worst.slack < 0).sum()]:
        index = int(elements[at])
        value = float(worst.value[at])
        limit = float(worst.allowed[at])
        name = constraint.ids(network)[index]
        clause = describe(network, constraint, name, value, limit)
        violation = Violation(constraint, clause, index, name, value=value, limit=limit)
        yield _placed(violation, solutions[worst.solution[at]], worst.step[at], where)


def lenient(constraint: Constraint, solution: Solution) -> Measure | None:
    """Return the measure with the tolerance added to its slack, or None if that is nowhere negative."""
    measure = constraint.measure(solution)
    if measure is None:
        return None
    slack = measure.slack + constraint.tolerance(solution.case, measure.allowed, solution.shares)
    if constraint.needs_balance:
        slack[~solution.balanced] = np.inf
    return measure._replace(slack=slack) if constraint.in_any_state or (slack < 0).any() else None


def describe(network: Network, constraint: Constraint, name: str, value: float, limit: float) -> str:
    """Return the clause that states a breach."""
    wording = (abs(value) > network.artificial_head_m and constraint.unreal_wording) or constraint.wording
    unit, factor = network.units.of(constraint.kind)
    digits = 5 if unit == "CMS" else constraint.digits
    value_text, limit_text = (f"{round(si / factor, digits) + 0.0:,.12g} {unit}".rstrip() for si in (value, limit))
    return wording.format(name=name, value=value_text, limit=limit_text)


def without_vacuum(network: Network, fault: Violation) -> str:
    """EPANET draws a demand at any pressure, but a figure below a vacuum would only puzzle a reader."""
    if not (isinstance(fault.constraint, MinPressure) and fault.value < min(_VACUUM_M, fault.limit + _VACUUM_M)):
        return fault.sentence
    stated = describe(network, fault.constraint, fault.element, fault.value, fault.limit)
    least = measured(fault.limit, Kind.PRESSURE, network.units)
    return fault.sentence.replace(stated, f"node {fault.element} has no pressure left, against a minimum of {least}")


def _placed(violation: Violation, solution: Solution, step: int, where: str) -> Violation:
    """Make a sentence of the violation's clause, and give it its load or time."""
    problem = solution.case.problem
    load = solution.case.number
    time_s = int(solution.time_s[step])
    if violation.constraint.is_of_whole_run:
        return replace(violation, sentence=f"Over the period{where}, {violation}.")
    if load is not None and problem.loads[load].is_named:
        after = f" after {clock_time(time_s - time_s % 60)}" * bool(problem.loads[load].duration_s)
        return replace(
            violation,
            sentence=f"In load '{solution.label()}'{after}{where}, {violation}.",
            load=load,
            time_s=time_s if after else None,
        )
    moment = f"At {clock_time(time_s - time_s % 60)}" if problem.network.duration_s else "In the steady state"
    moments = (at for at, each in enumerate(problem.loads) if not each.is_named and each.scenario.time_s == time_s)
    load = None if problem.period else next(moments, None)
    return replace(violation, sentence=f"{moment}{where}, {violation}.", load=load, time_s=time_s)
