"""A result, put together from what the search claims and what EPANET found."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from math import inf, isfinite

import pandas as pd

from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import Formulation
from wdn_epanet.model.tolerances import BOUND_TOLERANCE, LEAST_GAP
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.optimize.steady.marginals import marginal_costs
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.bill import Bill
from wdn_epanet.results.diagnosis import diagnose
from wdn_epanet.results.energy_report import energy_report_notes
from wdn_epanet.results.equipment import pumps_table, tanks_table
from wdn_epanet.results.extremes import Extremes
from wdn_epanet.results.further_runs import FurtherRuns
from wdn_epanet.results.limits import binding_table, marginal_table
from wdn_epanet.results.plan.plan import Plan, plan_of, with_projects
from wdn_epanet.results.plan.projects import may_keep, projects_of
from wdn_epanet.results.pumping import charge_notes, pumping_table
from wdn_epanet.results.record import Record, Workings
from wdn_epanet.results.tables import laid_pieces, materials_table, nodes_table, pipes_table
from wdn_epanet.results.valves import valves_table
from wdn_epanet.results.warnings import cautions
from wdn_epanet.results.warnings.caution import Caution
from wdn_epanet.results.warnings.search import search_unfinished
from wdn_epanet.results.works import equipment_works
from wdn_epanet.study.schema import Study

_RATES_S = 2.0
_LEAST_PROJECTS_S = 1.0
_OVERRUN = 0.05  # of the time limit, which the reasons for the projects are worth
_NOT_PROVEN = "Narrower pipes can sometimes do what wider ones cannot, so a longer time limit may yet find a design."
_DISPUTED = (
    "The bound stops at a design that costs {cost}. One run of EPANET finds it within the limits, but it fails in "
    "another version, or with the file's own accuracy and trials, or it stalls a pump."
)


def record_of(
    study: Study,
    formulation: Formulation,
    outcome: Outcome,
    verdict: Verdict,
    simulator: EpanetSimulator,
    deadline: Clock,
) -> Record:
    """`verdict` is the verified design or, failing that, the strongest one, whose faults say why there is none."""
    bare = bare_record(study, formulation, outcome)
    if outcome.lower_bound == outcome.disputed_cost < (verdict.costs.total if verdict.verified else inf):
        bare = replace(bare, notes=(_DISPUTED.format(cost=amount(outcome.disputed_cost)), *bare.notes))
    if not verdict.verified:
        proven = outcome.lower_bound == inf
        refused = ("EPANET refused the designs that the search found.",) * bool(outcome.design or outcome.refused)
        return replace(
            bare,
            status="infeasible" if proven else "unknown",
            lower_bound=_at_most(outcome.lower_bound, inf),
            conditional_bound=_at_most(outcome.conditional_bound, inf),
            diagnosis=(*diagnose(verdict, simulator.verifier), *refused, *[_NOT_PROVEN] * (not proven)),
        )
    result = with_design(bare, verdict, simulator, clock_for_projects(study, deadline))
    cost = verdict.costs.total
    problem = formulation.problem
    has_rates = cost > 0 and not problem.needs_simulation  # the sizing program knows nothing of a period
    rates_s = min(max(study.time_limit / 30, _RATES_S), max(deadline.remaining, study.time_limit / 30))
    if has_rates and (rates := marginal_costs(problem, verdict.design, verdict.loads, Clock(rates_s))):
        result = replace(result, _tables={**result._tables, "marginal_costs": marginal_table(formulation, rates, cost)})
    lost_costs = [costs(problem, design).total for design in (outcome.refused, outcome.design) if design]
    result = with_bound(result, study, outcome, lost_costs)
    return result if study.budget is None else replace(result, service=1.0)


def with_bound(result: Record, study: Study, outcome: Outcome, lost_costs: list[float]) -> Record:
    """Give a verified result its bound and its status. `lost_costs` are of designs that may have been refused."""
    cost = result.cost
    assert cost is not None and result._workings
    bound = _at_most(outcome.lower_bound, cost) if cost > 0 or result._workings.may_earn else 0.0
    gap_percent = None if bound is None else _gap_percent(bound, cost)
    asked_percent = max(study.gap, 100 * LEAST_GAP) + 10 * LEAST_GAP
    is_optimal = gap_percent is not None and gap_percent <= asked_percent
    return replace(
        with_warnings(result, () if is_optimal else search_unfinished(outcome, cost, lost_costs)),
        status="optimal" if is_optimal else "feasible",
        lower_bound=bound,
        gap_percent=gap_percent,
        conditional_bound=_at_most(outcome.conditional_bound, cost),
    )


def clock_for_projects(study: Study, deadline: Clock) -> Clock:
    return Clock(max(deadline.remaining, 0) + max(_OVERRUN * study.time_limit, _LEAST_PROJECTS_S))


def bare_record(study: Study, formulation: Formulation, outcome: Outcome) -> Record:
    """Return a result without a design."""
    history = pd.DataFrame(map(asdict, outcome.history), columns=["seconds", "cost", "bound"], dtype=float)
    tables = {"history": history, "passes": pd.DataFrame(map(dict, outcome.passes))}
    record = Record(
        status="unknown",
        verified=False,
        cost=None,
        lower_bound=None,
        gap_percent=None,
        seconds=0.0,
        sizing=study.sizing,
        method=study.method,
        network=formulation.model.name,
        title=study.title,
        currency=study.currency,
        crs=study.crs,
        budget=study.budget,
        units=formulation.problem.network.units,
        assumption=outcome.assumption,
        notes=(*outcome.notes, *formulation.notes),
        _tables={name: table.replace([inf, -inf], float("nan")) for name, table in tables.items()},
        _inputs=study.input_paths(),
        _workings=Workings(formulation, outcome),
    )
    return with_warnings(record, (Caution("table-reading", doubt) for doubt in formulation.table_doubts))


def with_design(result: Record, verdict: Verdict, simulator: EpanetSimulator, clock: Clock) -> Record:
    """`clock` limits the runs that find what each project is needed for."""
    problem = verdict.problem
    laid = laid_pieces(problem, verdict.patched.pieces)
    works = equipment_works(verdict)
    plan = plan_of(verdict, simulator, projects_of(verdict, laid, works), clock) if may_keep(problem) else None
    result = with_tables(result, verdict, simulator.verifier, laid, plan)
    assert result._workings
    bill = Bill(result._workings.formulation, verdict.costs, result.materials, works)
    tables = {**result._tables, "bill": bill.table()}
    return replace(result, capital=bill.capital, running_cost=bill.running_cost, _tables=tables)


def with_tables(result: Record, verdict: Verdict, verifier: Verifier, laid: pd.DataFrame, plan: Plan | None) -> Record:
    """Add all that a verdict tells, but for the bill."""
    problem = verdict.problem
    design = verdict.design
    workings = result._workings
    assert workings
    extremes = Extremes(verdict)
    pipes = pipes_table(laid, extremes, verifier.original().own_run if not problem.stated_loads else None)
    tables = {
        "pipes": with_projects(pipes, plan),
        "nodes": nodes_table(extremes),
        "materials": materials_table(problem, laid),
        "pumps": pumps_table(problem, design),
        "pumping": pumping_table(verdict),
        "tanks": tanks_table(verdict),
        "valves": valves_table(verdict),
        "binding": binding_table(extremes),
    }
    if plan:
        tables["projects"] = plan.table()
    difference = verdict.head_difference_m / problem.network.units.length_m
    decisions = decisions_of(problem)
    notes = [sentence for decision in decisions for sentence in decision.instructions(design)]
    notes += [*charge_notes(verdict), *energy_report_notes(verdict), *(plan.notes if plan else ())]
    result = replace(
        result,
        status="feasible" if verdict.verified else "unknown",
        verified=verdict.verified,
        cost=verdict.costs.total,
        costs=verdict.costs,
        engines=verdict.engines,
        head_difference=round(difference, 6) if isfinite(difference) else None,
        notes=(*notes, *verdict.notes, *result.notes),
        _tables={**result._tables, **tables},
        _inp=verdict.patched.text.data if verdict.is_offered else None,
        _decisions=decisions.saved(design),
        _workings=replace(workings, verdict=verdict, plan=plan),
    )
    return with_warnings(
        result, cautions(FurtherRuns(workings.formulation, verdict, verifier)) if verdict.is_offered else ()
    )


def with_warnings(result: Record, found: Iterable[Caution]) -> Record:
    new = [each.as_saved() for each in found]
    return replace(result, warnings=[*result.warnings, *new], notes=(*(each["message"] for each in new), *result.notes))


def with_phases(result: Record, seconds: Mapping[str, float]) -> Record:
    """Add the time by phase: the run's own, and then the parts of its search."""
    parts = result._workings.outcome.phase_seconds if result._workings else {}
    rows = [*seconds.items(), *((f"search: {name}", spent) for name, spent in parts.items())]
    phases = pd.DataFrame(rows, columns=["phase", "seconds"]).round(3)
    return replace(result, _tables={**result._tables, "phases": phases})


def _at_most(bound: float | None, cost: float) -> float | None:
    """A design may pass within EPANET's millimetre and cost a trifle less than a bound. More refutes the bound."""
    if bound is None or not isfinite(bound) or bound > cost + BOUND_TOLERANCE * abs(cost):
        return None
    return float(min(bound, cost))


def _gap_percent(bound: float, cost: float) -> float:
    return 100 * (cost - bound) / abs(cost) if cost else 100.0 * (bound < 0)
