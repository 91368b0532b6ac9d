"""Why there is no design, in an engineer's terms: what fails even with the widest pipes, and what would help."""

from collections.abc import Iterator, Sequence

import numpy as np

from wdn_epanet.constraints.violation import Breach, Violation
from wdn_epanet.epanet.verification import Verdict
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.wording import link_name, listed
from wdn_epanet.results.diagnosis.cut_off import causes, held_too_high
from wdn_epanet.results.diagnosis.pressure import MOST_IN_FULL, MOST_NAMED, short_of_pressure
from wdn_epanet.results.diagnosis.states import state_of
from wdn_epanet.results.diagnosis.supplies import unreachable_supplies

# What wider pipes and higher heads help with. The strongest design may break the other limits where a weaker would not.
_TOO_WEAK = (
    Breach.CUT_OFF,
    Breach.VALVE_SETTING,
    Breach.MIN_PRESSURE,
    Breach.MAX_VELOCITY,
    Breach.MAX_GRADIENT,
    Breach.TANK_EMPTY,
)
_REMEDIES = {
    Breach.PUMP_STALLED: "Close the pump in that load, or give it a curve.",
    Breach.MAX_VELOCITY: "A larger size or a duplicate would help there, or a higher max_velocity.",
    Breach.MAX_GRADIENT: "A larger size or a duplicate would help there, or a higher max_gradient.",
    Breach.MAX_PRESSURE: "Narrower pipes lower a pressure only while water flows, and starve the nodes beyond. "
    "A pressure-reducing valve or a lower source would help, or a higher max_pressure.",
    Breach.MIN_FLOW: "The demands set how much water the pipes can share. A lower min_flow would help, or keeping or "
    "omitting these pipes.",
    Breach.SUPPLY: "The sizes, lifts and heights must also deliver each fixed supply. Freeing a supply would help, "
    "or a higher max_head or max_raise.",
    Breach.TANK_EMPTY: "More pumping or a larger tank would help.",
    Breach.TANK_SPENT: "Give the tank a level above its minimum, or close its pipe. EPANET 2.3 shuts it by itself: "
    "pip install 'wdn-epanet[epanet23]'.",
    Breach.TANK_RECOVERY: "More pumping would help, or tanks_recover = false.",
    Breach.UNBALANCED: "More Trials in [OPTIONS] may help. If not, run the model in EPANET, and look at the valves, "
    "pumps and controls that its status report names.",
}


def diagnose(strongest: Verdict) -> tuple[str, ...]:
    """Explain the breaches of the design that has the widest pipes and the highest pumps and tanks."""
    problem, by_kind = strongest.problem, grouped(strongest.violations)
    tried = "With the widest pipes that the study allows"
    if equipment := ["pumps"] * bool(problem.pumps) + ["tanks"] * bool(problem.tanks):
        tried += f", and its {listed(equipment)} at their highest"
    sentences = list(unreachable_supplies(problem, strongest.design))
    telling = [kind for kind in _TOO_WEAK if kind in by_kind] or ([] if sentences else list(by_kind))
    for place, kind in enumerate(telling):
        sentences += _explained(strongest, by_kind[kind], "With the same pipes" if place else tried)
    return tuple(sentences)


def grouped(violations: Sequence[Violation]) -> dict[Breach, list[Violation]]:
    by_kind: dict[Breach, list[Violation]] = {}
    for violation in violations:
        by_kind.setdefault(violation.kind, []).append(violation)
    return by_kind


def worst_of(violations: Sequence[Violation], most: int) -> list[str]:
    """Return the sentences of the worst breaches of one kind, and a count of the rest."""
    ranked = sorted(violations, key=lambda each: -np.nan_to_num(abs(each.value - each.limit)))
    if len(ranked) <= most + 1:
        return [each.sentence for each in ranked]
    rest = list(dict.fromkeys(each.element for each in ranked[most:] if each.element))
    where = f", at {listed(rest, MOST_NAMED)}" if rest else ""
    return [*(each.sentence for each in ranked[:most]), f"There are {len(ranked) - most:,} more such faults{where}."]


def _explained(verdict: Verdict, violations: list[Violation], lead: str) -> Iterator[str]:
    kind = violations[0].kind
    if kind is Breach.MIN_PRESSURE:
        yield from short_of_pressure(verdict, violations, lead)
        return
    first, *others = worst_of(violations, MOST_IN_FULL)
    yield f"{lead}: {first[0].lower()}{first[1:]}"
    yield from others
    if kind is Breach.CUT_OFF:
        yield from causes(verdict, violations)
    elif kind is Breach.VALVE_SETTING:
        yield _forced_open(verdict, violations[0])
    elif kind in _REMEDIES:
        yield _REMEDIES[kind]


def _forced_open(verdict: Verdict, violation: Violation) -> str:
    network, link = verdict.problem.network, violation.index or 0
    if network.link_kind[link] == LinkKind.PSV:
        return f"{link_name(network, link)} {held_too_high(network, state_of(verdict, violation), link)}"
    return f"{link_name(network, link)} is forced open by EPANET. Its status report shows what cuts off its supply."
