"""Pricing and simulating a design that the user made."""

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from wdn_epanet.epanet.diff.verdict import verify_text
from wdn_epanet.epanet.model import load_text
from wdn_epanet.epanet.parse.wntr_io import from_wntr
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.formulate.network import read_network, with_same_what_ifs
from wdn_epanet.formulate.stages import stage_studies
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.network import Network
from wdn_epanet.model.tolerances import ROUNDING
from wdn_epanet.model.wording import amount, listed
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.assembly import bare_record, with_design
from wdn_epanet.results.diagnosis.asked import unstated_limits
from wdn_epanet.results.diagnosis.faults import fault_sentences
from wdn_epanet.results.partial import with_service
from wdn_epanet.results.record import Record
from wdn_epanet.study.schema import Study
from wdn_epanet.workflow.design import core_count
from wdn_epanet.workflow.result import Result

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel


def check(
    study: Study | str | os.PathLike[str],
    edited: "str | os.PathLike[str] | WaterNetworkModel",
    *,
    stage: str | None = None,
) -> Result:
    """Price and simulate the study's network as it stands in another .inp file or WNTR model.

    The result is `verified` if the design makes only changes that the study allows and meets every limit; otherwise
    its `diagnosis` lists the faults. Either way it has a cost and tables, and no bound. In a study with stages it is
    held to one `stage`, by default the last.
    """
    started = time.monotonic()
    whole = study if isinstance(study, Study) else load_study(study)
    study, later, notes = _of_stage(whole, stage)
    path = Path(edited).absolute() if isinstance(edited, str | os.PathLike) else None
    text = load_text(path) if path else from_wntr(edited)
    formulation = formulate(study, later)
    model = formulation.model
    problem = formulation.problem
    name = path.name if path else "the edited model"
    verdict = verify_text(model, problem, with_same_what_ifs(study, model, text, name), name, core_count(None))
    simulator = EpanetSimulator(model, problem)
    if study.budget is not None and any(solution.converged for solution in verdict.solutions):
        verdict = replace(verdict, served=simulator.verifier.service(verdict.design, verdict.patched))
    record = bare_record(study, formulation, Outcome(None, None))
    record = with_design(record, verdict, simulator, Clock(study.time_limit))
    diagnosis = (*fault_sentences(verdict), *unstated_limits(model, problem, verdict.violations))
    record = replace(record, diagnosis=diagnosis, notes=(*notes, *record.notes))
    if study.budget is not None:
        record = _with_budget(record, verdict, simulator.verifier, study.budget)
    return replace(
        Result(**vars(record)),
        method="check",
        seconds=round(time.monotonic() - started, 3),
        _inputs=(*whole.input_paths(), *filter(None, [path])),
    )


def _of_stage(study: Study, name: str | None) -> tuple[Study, Network | None, tuple[str, ...]]:
    """Return the study to check against, the network of its last stage if that is another, and a note."""
    names = [block.name for block in study.stages]
    if name is not None and str(name) not in names:
        remedy = f"Name {listed(names)}" if names else "Leave it out, as the study has no stages"
        raise InputError([Fault(study.file_name, "stage", f"There is no stage '{name}'", remedy)])
    if not names:
        return study, None, ()
    studies = stage_studies(study)
    number = len(names) - 1 if name is None else names.index(str(name))
    own = studies[number]
    later = None if own.network == studies[-1].network else read_network(studies[-1]).network
    note = (
        f"It is checked against stage {names[number]} alone. Its cost is that of all its works at that stage's prices, "
        "and no present worth."
    )
    return own, later, (note,)


def _with_budget(record: Record, verdict: Verdict, verifier: Verifier, budget: float) -> Record:
    """Add the service. A design that is over the budget fails."""
    if verdict.served:
        record = with_service(record, verdict.problem, verdict.served, verifier.service_as_built)
    assert record.capital
    spent = record.capital.total - record.capital.contingency
    if spent <= budget * (1 + ROUNDING):
        return record
    fault = f"Its capital of {amount(spent)} is over the budget of {amount(budget)}."
    return replace(record, status="unknown", verified=False, diagnosis=(fault, *record.diagnosis), _inp=None)
