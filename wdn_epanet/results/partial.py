"""The result of a search within a budget, which may leave loads that fail."""

from dataclasses import replace
from math import inf, isnan

from wdn_epanet.constraints.service import case_name, service_of
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.formulate import Formulation
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.served import ServedCases
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.assembly import bare_record, clock_for_projects, record_of, with_design, with_warnings
from wdn_epanet.results.diagnosis.faults import fault_sentences
from wdn_epanet.results.record import Record
from wdn_epanet.results.warnings.search import service_unfinished
from wdn_epanet.study.schema import Study

_DECIMALS = 6


def budget_record(
    study: Study, formulation: Formulation, outcome: Outcome, simulator: EpanetSimulator, deadline: Clock
) -> Record:
    """The outcome's bound is on the designs that meet every limit."""
    assert study.budget is not None and outcome.served is not None
    verifier = simulator.verifier
    problem = formulation.problem
    bare = bare_record(study, formulation, outcome)
    if outcome.design is None and outcome.is_cut_short:
        return bare
    if outcome.design is None:
        return _without_design(bare, problem, outcome, study.budget, verifier.service_as_built)
    verdict = verifier.verdict(outcome.design)
    if verdict.verified:
        return record_of(study, formulation, outcome, verdict, simulator, deadline)
    verdict = replace(verdict, served=outcome.served, is_partial=True)
    record = with_design(bare, verdict, simulator, clock_for_projects(study, deadline))
    record = with_warnings(record, service_unfinished(outcome) if study.budget else ())
    return replace(
        with_service(record, problem, outcome.served, verifier.service_as_built),
        status="partial",
        assumption="",
        diagnosis=tuple(fault_sentences(verdict)),
        notes=(*record.notes, *_whole_cost(problem, outcome)),
    )


def with_service(record: Record, problem: Problem, served: ServedCases, as_built: ServedCases) -> Record:
    def service(cases: ServedCases) -> float | None:
        share = service_of(problem, {case: each.share for case, each in cases.items()})
        return None if isnan(share) else round(share, _DECIMALS)

    unserved = tuple(case_name(problem, case) for case, each in served.items() if not each.passes)
    return replace(record, service=service(served), service_as_built=service(as_built), unserved=unserved)


def _whole_cost(problem: Problem, outcome: Outcome) -> list[str]:
    if outcome.lower_bound == inf:
        return ["It is proven that no design which the study allows meets every limit, whatever the budget."]
    if outcome.whole_capital < inf:
        return [f"To meet every limit would take about {amount(outcome.whole_capital)}, by a short search."]
    return []


def _without_design(bare: Record, problem: Problem, outcome: Outcome, budget: float, as_built: ServedCases) -> Record:
    """If all passes as built, all must pass, and so a bound on that holds here too."""
    if problem.least_cost > budget:
        why = f"The works that the study demands cost at least {amount(problem.least_cost)}, which is over the budget."
        return replace(bare, status="infeasible", diagnosis=(f"{why} Raise it, or let more pipes be kept.",))
    bound = outcome.lower_bound or 0.0
    is_proven = all(each.passes for each in as_built.values()) and bound > budget and not problem.has_running_cost
    none = "No design" if is_proven else "No design that was found"
    why = (
        f"The works that the study demands must keep serving all that the model serves as it stands. {none} "
        f"within the budget of {amount(budget)} does. Raise it, or let more pipes be kept."
    )
    return replace(bare, status="infeasible" if is_proven else "unknown", diagnosis=(why,))
