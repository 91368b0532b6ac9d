"""The one way through.

study files -> Study -> Problem -> Design + bound -> design.inp -> EPANET's verdict -> Result
"""

import logging
import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.formulate import Formulation, formulate, load_study
from wdn_epanet.formulate.stages import StagedFormulation, formulate_stages
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.optimize.outcome import Outcome, Progress
from wdn_epanet.optimize.static_classes import without_underrated
from wdn_epanet.optimize.thesis.scope import unsupported
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.parallel.interpreter import interpreter
from wdn_epanet.parallel.interrupt import ending_only_afterwards, finishing_on_interrupt
from wdn_epanet.results.assembly import bare_record, with_phases
from wdn_epanet.results.folder import (
    DESIGN,
    OWN_NAMES,
    check_folder,
    load_file,
    refuse_open_files,
    saved_elsewhere,
    stage_file,
)
from wdn_epanet.study.schema import Study
from wdn_epanet.workflow.result import Result
from wdn_epanet.workflow.run import Phases, Run
from wdn_epanet.workflow.single import designed
from wdn_epanet.workflow.staged import planned

MOST_WORKERS = 256
_NO_INTERPRETER = "No Python interpreter was found beside the program that this runs in, so the search used one core."
log = logging.getLogger(__name__)


def design(
    study: Study | str | os.PathLike[str],
    *,
    gap_percent: float | None = None,
    time_limit: float | None = None,
    sizing: str | None = None,
    method: str | None = None,
    workers: int | None = None,
    seed: int | None = None,
    budget: float | None = None,
    start: Result | None = None,
    stay: Result | str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Return the cheapest design found that EPANET verifies, or the reason why there is none.

    Arguments that are given replace the study's values. The search ends when the design is proven within
    `gap_percent` of the least cost, `time_limit` seconds after this call, or at Ctrl-C. It uses every core unless
    `workers` says otherwise, and begins from the design of `start`, if any. With `stay`, a result or its folder, it
    keeps the projects of that result which are still needed. A `budget` that cannot meet every limit gives the design
    with the most service, whose status is "partial".

    With `out` the result is saved in that folder, which is checked before the search. A run that is interrupted without
    a design saves nothing. Raises InputError, with every fault, for input that cannot be used and for output that
    cannot be written.
    """
    clock = Clock()
    phases = Phases(clock)
    with finishing_on_interrupt(clock.stop) as presses, nullcontext() if out is None else ending_only_afterwards():
        with phases.timed("reading"):
            values = {"gap": gap_percent, "time_limit": time_limit, "sizing": sizing, "method": method, "seed": seed}
            values["budget"] = budget
            study = _study_with(study, {key: value for key, value in values.items() if value is not None})
            cores, notes = _usable_cores(core_count(workers))
            earlier = _earlier(stay, start)
            formulation = _checked(study, None if out is None else Path(out), stays=earlier is not None)
        run = Run(study, cores, phases, on_progress)
        if presses:  # with no time to search, the widest pipes would take the place of the folder's previous design
            record = bare_record(study, _each_stage(formulation)[-1], Outcome(None, None))
        elif isinstance(formulation, StagedFormulation):
            record = planned(run, formulation, start, earlier)
        else:
            record = designed(run, _with_classes_settled(formulation), start, earlier)
        record = with_phases(record, phases.seconds)
        record = replace(record, seconds=round(clock.elapsed, 3), interrupted=bool(presses))
        result = Result(**vars(replace(record, notes=(*record.notes, *notes))))
        if out is None or (result.interrupted and not result._has_design):
            return result
        return _saved(result, Path(out))


def _saved(result: Result, out: Path) -> Result:
    folder = result.save(out)
    return replace(result, _folder=folder, notes=(*[saved_elsewhere(out, folder)] * (folder != out), *result.notes))


def _usable_cores(wanted: int) -> tuple[int, tuple[str, ...]]:
    """Return how many processes can be had, and a note if they are fewer than wanted."""
    if wanted == 1 or interpreter():
        return wanted, ()
    log.warning(_NO_INTERPRETER)
    return 1, (_NO_INTERPRETER,)


def core_count(workers: int | None) -> int:
    """Return how many processes to use: every core that this process may run on, unless `workers` is given."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(workers, Integral) or not 1 <= workers <= MOST_WORKERS:
        raise InputError([Fault("", "workers", f"{workers!r} is out of range", f"Give 1 to {MOST_WORKERS}")])
    return int(workers)


def _study_with(study: Study | str | os.PathLike[str], values: dict[str, object]) -> Study:
    if isinstance(study, Study):
        return study.with_values(values) if values else study
    return load_study(study, values)


def _earlier(stay: Result | str | os.PathLike[str] | None, start: Result | None) -> Result | None:
    if stay is None:
        return None
    if start is not None:
        raise InputError([Fault("", "stay", "A run that stays with one result cannot start from another", "Give one")])
    earlier = stay if isinstance(stay, Result) else Result.load(stay)
    if not earlier._has_design:
        where = "" if isinstance(stay, Result) else str(stay)
        raise InputError([Fault(where, "stay", "That result has no design to stay with", "Name another")])
    return earlier


def _each_stage(formulation: Formulation | StagedFormulation) -> tuple[Formulation, ...]:
    return formulation.formulations if isinstance(formulation, StagedFormulation) else (formulation,)


def _file_names(study: Study, formulation: Formulation | StagedFormulation) -> list[str]:
    """Return the names of the .inp files that a design has."""
    by_stage = [
        [DESIGN, *(load_file(load.name) for load in each.problem.loads if load.is_named)]
        for each in _each_stage(formulation)
    ]
    of_stages = zip(study.stages, by_stage, strict=False)
    return [*by_stage[-1], *(stage_file(stage.name, name) for stage, names in of_stages for name in names)]


def _thesis_faults(study: Study, formulation: Formulation | StagedFormulation, *, stays: bool) -> list[Fault]:
    if study.method != "thesis":
        return []
    plans = {"stages": bool(study.stages), "a budget": study.budget is not None, "a result to stay with": stays}
    reasons = [*unsupported(_each_stage(formulation)[-1].problem), *(name for name, has in plans.items() if has)]
    causes = (f"The 1991 method cannot take {reason}" for reason in reasons)
    return [Fault(study.file_name, "method", cause, "Use the default method") for cause in causes]


def _checked(study: Study, folder: Path | None, *, stays: bool) -> Formulation | StagedFormulation:
    """Find every fault that can be found before the search, those of the output folder among them."""
    faults = list[Fault]()
    formulation: Formulation | StagedFormulation | None = None
    names = list(OWN_NAMES)
    try:
        formulation = formulate_stages(study) if study.stages else formulate(study)
        names = list(dict.fromkeys([*names, *_file_names(study, formulation)]))
        faults += _thesis_faults(study, formulation, stays=stays)
    except InputError as error:
        faults += error.faults
    try:
        if folder:
            check_folder(folder, names, study.input_paths())
            refuse_open_files(folder, names)
    except InputError as error:
        faults += error.faults
    if faults or formulation is None:
        raise InputError(faults)
    return formulation


def _with_classes_settled(formulation: Formulation) -> Formulation:
    model = formulation.model
    problem = formulation.problem
    if not len(problem.options.ratings_m):
        return formulation
    return replace(formulation, problem=without_underrated(problem, EpanetSimulator(model, problem)))
