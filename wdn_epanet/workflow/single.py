"""The run of a study that has no stages."""

from dataclasses import replace

from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import Formulation
from wdn_epanet.optimize.choices import strongest_design
from wdn_epanet.optimize.thesis.parameters import ThesisParameters
from wdn_epanet.results.assembly import record_of
from wdn_epanet.results.partial import budget_record
from wdn_epanet.results.record import Record
from wdn_epanet.workflow.budget import within_budget
from wdn_epanet.workflow.refutation import challenged
from wdn_epanet.workflow.result import Result
from wdn_epanet.workflow.run import Run
from wdn_epanet.workflow.searches import Searches
from wdn_epanet.workflow.stay import staying
from wdn_epanet.workflow.warm_start import warm_start

_WIDEST = "it has the widest pipes that the study allows, as no search had a verified design in the time"


def designed(run: Run, formulation: Formulation, start: Result | None, stay: Result | None) -> Record:
    study = run.study
    problem = formulation.problem
    verifier = Verifier(formulation.model, problem, run.cores)
    with run.phases.timed("search"):
        starts = (warm_start(problem, start),) if start is not None and start._has_design else ()
        searches = Searches.within(verifier, run.settings(problem, starts), run.clock, study.time_limit)
        thesis = ThesisParameters(**study.thesis) if study.method == "thesis" else None
        outcome = staying(searches, stay) if stay else within_budget(searches, searches.first(thesis))
    if outcome.served is not None:
        with run.phases.timed("tables"):
            return budget_record(study, formulation, outcome, searches.simulator, searches.deadline)
    with run.phases.timed("verification"):
        if outcome.design is None:
            outcome = replace(outcome, fallback=_WIDEST)
        verdict = verifier.verdict(outcome.design or strongest_design(problem))
        outcome, verdict = challenged(searches, outcome, verdict, keeps_design=bool(stay) or study.budget is not None)
    with run.phases.timed("tables"):
        return record_of(study, formulation, outcome, verdict, searches.simulator, searches.deadline)
