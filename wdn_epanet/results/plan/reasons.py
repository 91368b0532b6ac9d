"""What fails if one project alone is left out."""

from typing import NamedTuple

from wdn_epanet.constraints.service import is_unserved
from wdn_epanet.constraints.violation import without_vacuum
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Case
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.wording import spells
from wdn_epanet.optimize import tuning
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.plan.trials import ProjectTrials

_BY_THE_STUDY = "The study does not let it stay as it is."
_BY_VERIFICATION = "Each load passes alone, but EPANET does not verify the design."


class Reason(NamedTuple):
    cases: frozenset[Case] = frozenset()
    names: tuple[str, ...] = ()  # of the loads, or hours
    worst: str = ""
    is_whole: bool = True  # false if the time ran out before each case was tried


def reason_for(trials: ProjectTrials, place: int, clock: Clock) -> Reason:
    """The likeliest cases are tried first. Once the time is up only a few are, until one fails."""
    if place not in trials.optional:
        return Reason(names=("study",), worst=_BY_THE_STUDY)
    service = trials.service
    design = trials.design_with(trials.optional - {place})
    exposed = [case for case in trials.weights if trials.exposure[case][place] >= 1 and trials.own_service(case).share]
    exposed.sort(key=lambda case: -trials.exposure[case][place])
    shortfalls_m: dict[Case, float] = {}
    is_whole = True
    for tried, case in enumerate(exposed):
        if clock.expired and (shortfalls_m or tried >= tuning.FEW_LOADS):
            is_whole = False
            break
        served = service.of(design, case)
        own = trials.own_service(case)
        if not served.passes and (own.passes or served.share < own.share or served.nodes > own.nodes):
            shortfalls_m[case] = served.shortfall_m
    if shortfalls_m:
        return _by_cases(trials, design, shortfalls_m)._replace(is_whole=is_whole)
    if clock.expired:
        return Reason(is_whole=False)
    if trials.verdict.verified and not trials.simulator.confirms(design):
        return Reason(names=("verification",), worst=_BY_VERIFICATION)
    return Reason()


def _by_cases(trials: ProjectTrials, design: Design, shortfalls_m: dict[Case, float]) -> Reason:
    service = trials.service
    loads = trials.verdict.problem.loads
    worst_first = sorted(shortfalls_m, key=lambda case: -shortfalls_m[case])
    solution = service.solution(design, worst_first[0])
    names = list[str]()
    for case in worst_first:
        if case is not None:
            names.append(loads[case].name)
        else:
            names += _failing_hours(solution if worst_first[0] is None else service.solution(design, None))
    failing = trials.own_service(worst_first[0]).nodes  # even with the project
    faults = sorted(
        service.faults(solution), key=lambda fault: not fault.constraint.on_links and fault.index in failing
    )
    return Reason(frozenset(shortfalls_m), tuple(names), without_vacuum(solution.network, faults[0]) if faults else "")


def _failing_hours(run: Solution) -> list[str]:
    """Return spells such as "7:00-9:00". A limit of the whole run has none."""
    if not run.network.duration_s:
        return ["base"]
    minutes_s = run.time_s // 60 * 60
    return spells(minutes_s, is_unserved(run).max(axis=1), int(minutes_s[-1])) or ["period"]
