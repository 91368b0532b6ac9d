"""What a design that fails breaks, load by load."""

from collections import defaultdict
from collections.abc import Iterator

from wdn_epanet.constraints.service import case_name, service_case
from wdn_epanet.constraints.tanks import TankEmpty, TankSpent
from wdn_epanet.constraints.violation import Violation, without_vacuum
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.problem import Case
from wdn_epanet.model.wording import counted, listed
from wdn_epanet.results.diagnosis import grouped, worst_of

MOST_SENTENCES = 10  # of each kind of fault


def fault_sentences(verdict: Verdict) -> Iterator[str]:
    """Yield the worst faults of each kind in the file and its own run, and then one line for each load that fails."""
    by_case: dict[Case, list[Violation]] = defaultdict(list)
    for violation in verdict.violations:
        by_case[service_case(verdict.problem, violation.load)].append(violation)
    failing = [case for case, served in (verdict.served or {}).items() if not (served.passes or case in by_case)]
    for violations in grouped(by_case.pop(None, [])).values():
        yield from worst_of(violations, MOST_SENTENCES)
    for violations in by_case.values():
        # A tank that runs empty is the cause of what else fails.
        first, *others = sorted(violations, key=lambda each: not isinstance(each.constraint, TankEmpty | TankSpent))
        places = list(dict.fromkeys(each.element for each in others if each.element))
        sentence = without_vacuum(verdict.problem.network, first) if verdict.is_partial else first.sentence
        yield sentence + f" It has {counted(len(others), 'more fault')}, at {listed(places)}." * bool(places)
    for case in failing:
        name = case_name(verdict.problem, case)
        yield f"Load '{name}' fails only in another version of EPANET, or with the file's own accuracy and trials."
