"""The result of a study with stages: the last stage's network, with the works and the costs of them all."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, nan

import pandas as pd

from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import Formulation
from wdn_epanet.formulate.stages import StagedFormulation
from wdn_epanet.model.design import Capital, Costs
from wdn_epanet.model.stages import Stage
from wdn_epanet.model.wording import amount, figure, listed
from wdn_epanet.optimize.choices import strongest_design
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.assembly import bare_record, clock_for_projects, with_bound, with_tables, with_warnings
from wdn_epanet.results.bill import Bill, bill_of_stages
from wdn_epanet.results.diagnosis import diagnose
from wdn_epanet.results.further_runs import FurtherRuns
from wdn_epanet.results.plan.in_stages import StageWorks, plan_of_stages, works_by_stage
from wdn_epanet.results.record import Record, StageWorkings
from wdn_epanet.results.tables import laid_pieces, materials_table
from wdn_epanet.results.warnings import cautions
from wdn_epanet.study.schema import Study

_DECIMALS = 6


def staged_record(
    study: Study,
    formulation: StagedFormulation,
    outcome: Outcome,
    verdicts: Sequence[Verdict],
    simulators: Sequence[EpanetSimulator],
    deadline: Clock,
) -> Record:
    """Every verdict must be verified."""
    stages = formulation.staged.stages
    last = verdicts[-1]
    built = works_by_stage(verdicts)
    bills = [_bill(each, works) for each, works in zip(formulation.formulations, built, strict=True)]
    plan = plan_of_stages(stages, built, simulators, clock_for_projects(study, deadline))
    bare = _bare(study, formulation, outcome)
    record = with_tables(bare, last, simulators[-1].verifier, _as_paid(last, built), plan)
    worths = [bill.costs.scaled(stage.discount) for stage, bill in zip(stages, bills, strict=True)]
    costs = sum(worths, Costs())
    capital = Capital(*map(sum, zip(*(vars(bill.capital).values() for bill in bills), strict=True)))
    tables = {"stages": _table(stages, bills, worths), "bill": bill_of_stages([each.name for each in stages], bills)}
    assert record._workings
    workings = tuple(map(StageWorkings, stages, formulation.formulations, verdicts))
    record = replace(
        record,
        cost=costs.total,
        costs=costs,
        capital=capital,
        running_cost=bills[-1].running_cost,
        _tables={**record._tables, **tables},
        _workings=replace(record._workings, stages=workings),
    )
    for stage, simulator in zip(reversed(workings[:-1]), reversed(simulators[:-1]), strict=True):
        record = _with_stage_warnings(record, stage, simulator.verifier)
    return with_bound(record, study, outcome, lost_costs=[])


def _bare(study: Study, formulation: StagedFormulation, outcome: Outcome) -> Record:
    """A note that not every stage has says which do."""
    stages_with: dict[str, list[str]] = {}
    for stage, each in zip(formulation.staged.stages, formulation.formulations, strict=True):
        for note in each.notes:
            stages_with.setdefault(note, []).append(stage.name)
    count = len(formulation.formulations)
    notes = [note if len(names) == count else f"In {listed(names)}: {note}" for note, names in stages_with.items()]
    last = formulation.formulations[-1]
    terms = {**last.terms, "Interest": f"{100 * formulation.interest_rate:g}% a year"}
    if "Energy" in terms and study.economics and study.economics.life_years:
        price = terms["Energy"].partition(", over")[0]
        terms["Energy"] = f"{price}, each stage's until the next, up to year {figure(study.economics.life_years)}"
    return bare_record(study, replace(last, notes=(*formulation.notes, *notes), terms=terms), outcome)


def _bill(formulation: Formulation, works: StageWorks) -> Bill:
    """Return the bill of what one stage builds, and of its energy."""
    verdict = works.verdict

    def spent(section: str) -> float:
        return float(sum(work.cost for work in works.projects if work.section == section))

    costs = Costs(spent("pipes"), spent("pumps") + verdict.design.run_cost, spent("tanks"), spent("valves"))
    equipment = [work for work in works.projects if work.section != "pipes"]
    return Bill(formulation, costs, materials_table(verdict.problem, works.laid), equipment)


def _as_paid(last: Verdict, built: Sequence[StageWorks]) -> pd.DataFrame:
    """Return the last stage's pieces, each at the price of the stage that lays it."""
    laid = laid_pieces(last.problem, last.patched.pieces)
    paid = {piece: cost for works in built for piece, cost in zip(works.laid.id, works.laid.cost, strict=True)}
    return laid.assign(cost=laid.id.map(paid).fillna(0.0))


def _table(stages: Sequence[Stage], bills: Sequence[Bill], worths: Sequence[Costs]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "name": [stage.name for stage in stages],
            "year": [float(stage.year) for stage in stages],
            "capital": [bill.capital.total - bill.capital.contingency for bill in bills],
            "budget": [stage.budget if stage.budget < inf else nan for stage in stages],
            "running_cost": [bill.running_cost or 0.0 for bill in bills],
            "present_worth": [worth.total for worth in worths],
        }
    ).round(_DECIMALS)


def _with_stage_warnings(record: Record, stage: StageWorkings, verifier: Verifier) -> Record:
    """Add those of an earlier stage, if no later one has a warning of their kind."""
    told = {each["code"] for each in record.warnings}
    found = cautions(FurtherRuns(stage.formulation, stage.verdict, verifier))
    new = (each._replace(message=f"In {stage.stage.name}: {each.message}") for each in found if each.code not in told)
    return with_warnings(record, new)


def unplanned_record(
    study: Study, formulation: StagedFormulation, outcome: Outcome, verifiers: Sequence[Verifier]
) -> Record:
    """Say why there is no plan: by the first stage that the widest pipes fail, or else by what ties the stages."""
    bare = _bare(study, formulation, replace(outcome, design=None))
    is_proven = outcome.lower_bound == inf
    stages = formulation.staged.stages
    for stage, verifier in zip(stages, verifiers, strict=True):
        verdict = verifier.verdict(strongest_design(stage.problem))
        if not verdict.verified:
            diagnosis = tuple(f"In {stage.name}: {sentence}" for sentence in diagnose(verdict, verifier))
            return replace(bare, status="infeasible" if is_proven else "unknown", diagnosis=diagnosis)
    caps = [f"{amount(stage.budget)} in {stage.name}" for stage in stages if stage.budget < inf]
    why = "Each stage has a design of its own, but no plan was found "
    if caps:
        why += f"within the budgets of {listed(caps)}. Raise one, or run without them to see what each stage needs."
    else:
        why += "in which each keeps the works of those before it. A longer time limit may yet find one."
    return replace(bare, status="infeasible" if is_proven else "unknown", diagnosis=(why,))
