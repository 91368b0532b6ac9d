"""Pricing and simulating a design that the user made."""

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from wdn_epanet.assembly import bare_result, with_design
from wdn_epanet.diagnosis import grouped, worst_of
from wdn_epanet.epanet.model import load_text
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.epanet.wntr_io import from_wntr
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.formulate.network import with_same_what_ifs
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.result import Result
from wdn_epanet.study.schema import Study
from wdn_epanet.trial import Trial
from wdn_epanet.verify import verify_text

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
    checked = verify_text(model, problem, with_same_what_ifs(study, model, text, name), name)
    trial = Trial(Verifier(model, problem), checked.design, checked.patched, checked.verdict, checked.costs)
    by_kind = grouped(checked.verdict.violations).values()
    return replace(
        with_design(bare_result(study, formulation, Outcome(None, None)), trial),
        method="check",
        diagnosis=tuple(line for violations in by_kind for line in worst_of(violations, MOST_SENTENCES)),
        seconds=round(time.monotonic() - started, 3),
        _inputs=(*study.input_paths(), *filter(None, [path])),
    )
