"""Why there is no design, in an engineer's terms: what fails even with the widest pipes, and what would help."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.constraints.registry import CONSTRAINTS
from wdn_epanet.constraints.soundness import Balance, CutOff, ValveSetting
from wdn_epanet.constraints.violation import Violation
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.epanet.write.remedies import set_valve
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.wording import MOST_NAMED, link_name, listed
from wdn_epanet.results.diagnosis.asked import unstated_limits
from wdn_epanet.results.diagnosis.cut_off import causes, held_too_high
from wdn_epanet.results.diagnosis.modelling import modelling_causes
from wdn_epanet.results.diagnosis.pressure import MOST_IN_FULL, more_pressure, short_of_pressure
from wdn_epanet.results.diagnosis.remedies import remedies
from wdn_epanet.results.diagnosis.states import state_of
from wdn_epanet.results.diagnosis.supplies import unreachable_supplies
from wdn_epanet.results.diagnosis.trial import Trial


def diagnose(strongest: Verdict, verifier: Verifier) -> tuple[str, ...]:
    """Explain the breaches of the design that has the widest pipes and the highest pumps and tanks."""
    problem = strongest.problem
    by_kind = grouped(strongest.violations)
    tried = "With the widest pipes that the study allows" + ", in their highest class" * (
        problem.options.class_count > 1
    )
    if equipment := ["pumps"] * bool(problem.pumps) + ["tanks"] * bool(problem.tanks):
        tried += f", and its {listed(equipment)} at their highest"
    if problem.guards_tanks:
        tried = "With the widest pipes, the dearest pumps running all that they may, and the largest tanks"
    tried += ", and no new valve" if problem.valve_sites else ""
    sentences = list(unreachable_supplies(problem, strongest.design))
    # The strongest design may break the limits that capacity does not help with, where a weaker one would not.
    too_weak = [each.name for each in CONSTRAINTS if each.wants_capacity and each.name in by_kind]
    telling = too_weak or ([] if sentences else list(by_kind))
    for place, kind in enumerate(telling):
        violations = by_kind[kind]
        sentences += _stated(strongest, violations, "With the same pipes" if place else tried)
        trial = Trial(verifier, strongest, min(violations, key=_severity))
        if found := modelling_causes(trial):  # what else fails may only follow from it
            sentences += found
            break
        sentences += _advice(trial, violations)
    if problem.valve_sites and not too_weak:
        more = "more sites or settings" if problem.max_new_valves is None else "a higher max_new_valves, or more sites"
        sentences.append(f"No placing of the valves on offer was found to mend that. Try {more} in [[valves]].")
    return tuple(dict.fromkeys(sentences))


def grouped(violations: Sequence[Violation]) -> dict[str, list[Violation]]:
    by_kind: dict[str, list[Violation]] = {}
    for violation in violations:
        by_kind.setdefault(violation.constraint.name, []).append(violation)
    return by_kind


def worst_of(violations: Sequence[Violation], most: int) -> list[str]:
    """Return the sentences of the worst breaches of one kind, and a count of the rest."""
    distinct = {each.sentence: each for each in violations}.values()
    ranked = sorted(distinct, key=_severity)
    if len(ranked) <= most + 1:
        return [each.sentence for each in ranked]
    rest = list(dict.fromkeys(each.element for each in ranked[most:] if each.element))
    where = f", at {listed(rest, MOST_NAMED)}" if rest else ""
    return [*(each.sentence for each in ranked[:most]), f"There are {len(ranked) - most:,} more such faults{where}."]


def _severity(violation: Violation) -> float:
    """The worst has the least."""
    return -float(np.nan_to_num(abs(violation.value - violation.limit)))


def _stated(verdict: Verdict, violations: list[Violation], lead: str) -> Iterator[str]:
    if isinstance(violations[0].constraint, MinPressure):
        yield from short_of_pressure(verdict, violations, lead)
        return
    first, *others = worst_of(violations, MOST_IN_FULL)
    yield f"{lead}: {first[0].lower()}{first[1:]}"
    yield from others


def _advice(trial: Trial, violations: list[Violation]) -> Iterator[str]:
    match trial.fault.constraint:
        case MinPressure():
            yield from unstated_limits(trial.verifier.model, trial.problem, violations)
            yield from more_pressure(trial)
        case CutOff():
            yield from causes(trial, violations)
        case ValveSetting():
            yield _forced_open(trial.verdict, violations[0])
        case Balance() if psvs := list(_blocking_psvs(trial)):
            yield from psvs
        case _:
            yield from remedies(trial, violations)


def _blocking_psvs(trial: Trial) -> Iterator[str]:
    """Rounding decides whether EPANET forces such a valve open, or balances nothing."""
    network = trial.network
    conditions = trial.problem.loads[trial.fault.load or 0].conditions
    for link in np.flatnonzero((network.link_kind == LinkKind.PSV) & np.isfinite(conditions.setting)).tolist():
        if trial.of(partial(set_valve, network.link_ids[link], None)).mends:
            why = held_too_high(network, link, conditions.setting[link], conditions.source_head_m)
            yield f"{link_name(network, link)} {why}"


def _forced_open(verdict: Verdict, violation: Violation) -> str:
    network = verdict.problem.network
    link = violation.index or 0
    if network.link_kind[link] == LinkKind.PSV:
        state = state_of(verdict, violation)
        return f"{link_name(network, link)} {held_too_high(network, link, state.setting[0, link], state.head_m[0])}"
    return f"{link_name(network, link)} is forced open by EPANET. Its status report shows what cuts off its supply."
