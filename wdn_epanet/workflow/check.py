"""Pricing and simulating a design that the user made."""

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from wdn_epanet.epanet.diff.verdict import verify_text
from wdn_epanet.epanet.model import load_text
from wdn_epanet.epanet.parse.wntr_io import from_wntr
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.formulate.network import with_same_what_ifs
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.results.assembly import bare_record, with_design
from wdn_epanet.results.diagnosis import grouped, worst_of
from wdn_epanet.study.schema import Study
from wdn_epanet.workflow.result import Result

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

MOST_SENTENCES = 10  # of each kind of fault


def check(study: Study | str | os.PathLike[str], edited: "str | os.PathLike[str] | WaterNetworkModel") -> Result:
    """Price and simulate the study's network as it stands in another .inp file or WNTR model.

    The result is `verified` if the design makes only changes that the study allows and meets every limit; otherwise
    its `diagnosis` lists the faults. Either way it has a cost and tables, and no bound.
    """
    started = time.monotonic()
    study = study if isinstance(study, Study) else load_study(study)
    path = Path(edited).absolute() if isinstance(edited, str | os.PathLike) else None
    text = load_text(path) if path else from_wntr(edited)
    formulation = formulate(study)
    model, problem = formulation.model, formulation.problem
    name = path.name if path else "the edited model"
    verdict = verify_text(model, problem, with_same_what_ifs(study, model, text, name), name)
    by_kind = grouped(verdict.violations).values()
    record = with_design(bare_record(study, formulation, Outcome(None, None)), verdict, Verifier(model, problem))
    return replace(
        Result(**vars(record)),
        method="check",
        diagnosis=tuple(line for violations in by_kind for line in worst_of(violations, MOST_SENTENCES)),
        seconds=round(time.monotonic() - started, 3),
        _inputs=(*study.input_paths(), *filter(None, [path])),
    )
