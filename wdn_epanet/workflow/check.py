"""Pricing and simulating a design that the user made."""

import os
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from wdn_epanet.constraints.tanks import TankEmpty, TankSpent
from wdn_epanet.constraints.violation import Violation
from wdn_epanet.epanet.diff.verdict import verify_text
from wdn_epanet.epanet.model import load_text
from wdn_epanet.epanet.parse.wntr_io import from_wntr
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.formulate.network import with_same_what_ifs
from wdn_epanet.model.wording import counted, listed
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.assembly import bare_record, with_design
from wdn_epanet.results.diagnosis import grouped, worst_of
from wdn_epanet.results.diagnosis.asked import unstated_limits
from wdn_epanet.study.schema import Study
from wdn_epanet.workflow.design import core_count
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
    model = formulation.model
    problem = formulation.problem
    name = path.name if path else "the edited model"
    verdict = verify_text(model, problem, with_same_what_ifs(study, model, text, name), name, core_count(None))
    record = bare_record(study, formulation, Outcome(None, None))
    record = with_design(record, verdict, EpanetSimulator(model, problem), Clock(study.time_limit))
    return replace(
        Result(**vars(record)),
        method="check",
        diagnosis=(*_faults(verdict), *unstated_limits(model, problem, verdict.violations)),
        seconds=round(time.monotonic() - started, 3),
        _inputs=(*study.input_paths(), *filter(None, [path])),
    )


def _faults(verdict: Verdict) -> Iterator[str]:
    """Yield the worst faults of each kind in the file and its own run, and then one line for each load that fails."""
    by_load: dict[int | None, list[Violation]] = defaultdict(list)
    for violation in verdict.violations:
        is_named = violation.load is not None and verdict.problem.loads[violation.load].is_named
        by_load[violation.load if is_named else None].append(violation)
    for violations in grouped(by_load.pop(None, [])).values():
        yield from worst_of(violations, MOST_SENTENCES)
    for violations in by_load.values():
        # A tank that runs empty is the cause of what else fails.
        first, *others = sorted(violations, key=lambda each: not isinstance(each.constraint, TankEmpty | TankSpent))
        places = list(dict.fromkeys(each.element for each in others if each.element))
        yield first.sentence + f" It has {counted(len(others), 'more fault')}, at {listed(places)}." * bool(places)
