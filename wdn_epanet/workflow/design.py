"""The one way through.

study files -> Study -> Problem -> Design + bound -> design.inp -> EPANET's verdict -> Result
"""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import Formulation, formulate, load_study
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.tolerances import BOUND_TOLERANCE
from wdn_epanet.optimize.choices import strongest_design
from wdn_epanet.optimize.outcome import Outcome, Progress, Settings
from wdn_epanet.optimize.static_classes import without_underrated
from wdn_epanet.optimize.thesis.parameters import ThesisParameters
from wdn_epanet.optimize.thesis.scope import unsupported
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.parallel.interpreter import interpreter
from wdn_epanet.parallel.interrupt import ending_only_afterwards, finishing_on_interrupt
from wdn_epanet.results.assembly import bare_record, record_of, with_phases
from wdn_epanet.results.folder import OWN_NAMES, check_folder, load_file, refuse_open_files, saved_elsewhere
from wdn_epanet.results.record import Record
from wdn_epanet.study.schema import Study
from wdn_epanet.workflow.refutation import challenged
from wdn_epanet.workflow.result import Result
from wdn_epanet.workflow.searches import Searches
from wdn_epanet.workflow.warm_start import warm_start

MOST_WORKERS = 256
_WIDEST = "it has the widest pipes that the study allows, as no search had a verified design in the time"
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
    start: Result | None = None,
    out: str | os.PathLike[str] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Return the cheapest design found that EPANET verifies, or the reason why there is none.

    Arguments that are given replace the study's values. The search ends when the design is proven within
    `gap_percent` of the least cost, `time_limit` seconds after this call, or at Ctrl-C. It uses every core unless
    `workers` says otherwise, and begins from the design of `start`, if any. With `out` the result is saved in that
    folder, which is checked before the search. A run that is interrupted without a design saves nothing. Raises
    InputError, with every fault, for input that cannot be used and for output that cannot be written.
    """
    clock = Clock()
    phases = dict[str, float]()

    @contextmanager
    def phase(name: str) -> Iterator[None]:
        log.info("%.1f s: %s", began := clock.elapsed, name)
        yield
        phases[name] = clock.elapsed - began

    def searched(study: Study, formulation: Formulation, cores: int) -> Record:
        problem = formulation.problem
        verifier = Verifier(formulation.model, formulation.problem, cores)
        with phase("search"):
            starts = (warm_start(problem, start),) if start is not None and start.verified else ()
            # EPANET prices the energy in the end, and its figure differs a little from the search's.
            gap = max(study.gap / 100 - BOUND_TOLERANCE * bool(problem.energy), study.gap / 200)
            settings = Settings(gap, cores, study.seed, starts, on_progress)
            searches = Searches.within(verifier, settings, clock, study.time_limit)
            outcome = searches.first(ThesisParameters(**study.thesis) if study.method == "thesis" else None)
        with phase("verification"):
            if outcome.design is None:
                outcome = replace(outcome, fallback=_WIDEST)
            verdict = verifier.verdict(outcome.design or strongest_design(problem))
            outcome, verdict = challenged(searches, outcome, verdict)
        with phase("tables"):
            return record_of(study, formulation, outcome, verdict, searches.simulator, searches.deadline)

    with finishing_on_interrupt(clock.stop) as presses, nullcontext() if out is None else ending_only_afterwards():
        with phase("reading"):
            values = {"gap": gap_percent, "time_limit": time_limit, "sizing": sizing, "method": method, "seed": seed}
            study = _study_with(study, {key: value for key, value in values.items() if value is not None})
            cores, notes = _usable_cores(core_count(workers))
            formulation = _with_classes_settled(_checked(study, None if out is None else Path(out)))
        if presses:  # with no time to search, the widest pipes would take the place of the folder's previous design
            record = bare_record(study, formulation, Outcome(None, None))
        else:
            record = searched(study, formulation, cores)
        record = replace(with_phases(record, phases), seconds=round(clock.elapsed, 3), interrupted=bool(presses))
        result = Result(**vars(replace(record, notes=(*record.notes, *notes))))
        if out is None or (result.interrupted and not result.verified):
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


def _checked(study: Study, folder: Path | None) -> Formulation:
    """Find every fault that can be found before the search, those of the output folder among them."""
    faults = list[Fault]()
    formulation = None
    names = list(OWN_NAMES)
    try:
        formulation = formulate(study)
        names += [load_file(load.name) for load in formulation.problem.loads if load.is_named]
        reasons = unsupported(formulation.problem) if study.method == "thesis" else []
        causes = (f"The 1991 method cannot take {reason}" for reason in reasons)
        faults += [Fault(study.file_name, "method", cause, "Use the default method") for cause in causes]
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
