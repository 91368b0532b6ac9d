"""A sweep: design each variation of a study, starting from its neighbours' designs and from what is already saved."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.parallel.pool import WorkerDied
from wdn_epanet.study.schema import Study
from wdn_epanet.workflow.design import core_count
from wdn_epanet.workflow.result import Result
from wdn_epanet.workflow.sweep.case_file import read_cases
from wdn_epanet.workflow.sweep.cases import Case, grid_cases, positions, table_cases
from wdn_epanet.workflow.sweep.progress import Display
from wdn_epanet.workflow.sweep.runners import Runner, cluster_runner, local_runner
from wdn_epanet.workflow.sweep.solving import Answer, CaseFigures, CaseJob, failure
from wdn_epanet.workflow.sweep.store import Store

FIGURES = ("cost", "lower_bound", "gap_percent", "seconds", "conditional_bound")
# How often to look for workers that have joined a cluster.
WAIT_S = 1.0

_Cases: TypeAlias = Mapping[str, Any] | pd.DataFrame | str | PathLike[str]


def sweep(
    study: Study | str | PathLike[str],
    cases: _Cases,
    *,
    out: str | PathLike[str] | None = None,
    gap_percent: float | None = None,
    time_limit: float | None = None,
    sizing: str | None = None,
    method: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Design the study once for each case, and return a table with a row for each.

    `cases` maps dotted study keys to lists of values, of which every combination is a case; or it is a table, or the
    path of one, with a column for each key and a row for each case. `time_limit` is for each case.

    Without `out` nothing is written. With it, each case is saved as it ends, and a later call designs only the cases
    that are missing or whose inputs have changed. Cases run on `workers` local cores (by default all), or else on the
    Dask cluster of a `scheduler` address or a `client`.
    """
    base = study if isinstance(study, Study) else Study.load(Path(study))
    options = {"gap": gap_percent, "time_limit": time_limit, "sizing": sizing, "method": method, "seed": seed}
    base = base.with_values({key: value for key, value in options.items() if value is not None})
    cores = core_count(workers)
    listed, inputs = _listed(cases, base)
    plans = _plans(base, listed)
    inputs |= {*base.input_paths(), *(path for plan in plans for path in plan.inputs)}
    store = None if out is None else Store(Path(out), inputs)
    with Display(len(plans), shown=progress) as display:
        work = _Sweep(base, listed, plans, store, display)
        on_cluster = work.waiting and (scheduler is not None or client is not None)
        with cluster_runner(scheduler, client) if on_cluster else local_runner(cores, len(work.waiting)) as runner:
            return work.run(runner)


@dataclass(frozen=True, eq=False)
class _Plan:
    """A distinct case. The fingerprint is empty if its values are refused."""

    case: Case
    fingerprint: str = ""
    inputs: tuple[Path, ...] = ()
    faults: tuple[Fault, ...] = ()


def _listed(cases: _Cases, study: Study) -> tuple[list[Case], set[Path]]:
    """Return the cases, and the file that they came from."""
    if isinstance(cases, Mapping):
        return grid_cases(cases), set()
    if isinstance(cases, str | PathLike):
        return table_cases(read_cases(Path(cases), study), study), {Path(cases)}
    return table_cases(pd.DataFrame(cases), study), set()


def _plans(base: Study, cases: Sequence[Case]) -> list[_Plan]:
    plans = []
    for case in {case.name: case for case in cases}.values():
        try:
            study = base.with_values(case.values)
            plans.append(_Plan(case, study.fingerprint(), tuple(study.input_paths())))
        except InputError as error:
            plans.append(_Plan(case, faults=error.faults))
    _refuse_if_all_bad([plan.faults for plan in plans])
    return plans


def _refuse_if_all_bad(faults_by_case: Sequence[tuple[Fault, ...]]) -> None:
    """One bad case is a row, but when every case is bad the fault is in the study or in a key."""
    if all(faults_by_case):
        raise InputError(dict.fromkeys(fault for faults in faults_by_case for fault in faults))


class _Sweep:
    """The state of a sweep. Cases are known by their index in `plans`."""

    def __init__(
        self, base: Study, listed: Sequence[Case], plans: Sequence[_Plan], store: Store | None, display: Display
    ) -> None:
        self._base = base
        self._plans = plans
        self._store = store
        self._display = display
        index_of = {plan.case.name: index for index, plan in enumerate(plans)}
        self._listed = [(case, index_of[case.name]) for case in listed]
        self._names = list(index_of)
        self._positions = positions([plan.case for plan in plans])
        self._fingerprints = [plan.fingerprint for plan in plans]
        self._faults: list[tuple[Fault, ...]] = [()] * len(plans)
        self._starts: dict[int, Result | None] = {}
        self._rows: dict[int, CaseFigures] = {}
        for index, name in enumerate(self._names):
            if store and (row := store.recall(name, self._fingerprints[index])):
                self._rows[index] = row
        display.kept(len(self._rows))
        self.waiting = deque(index for index in range(len(plans)) if index not in self._rows)

    def run(self, runner: Runner) -> pd.DataFrame:
        try:
            while self.waiting or runner.busy:
                while self.waiting and runner.idle:
                    self._submit(runner, self.waiting.popleft())
                if finished := runner.next(WAIT_S):
                    answer = finished.result
                    self._record(finished.task.index, failure(answer) if isinstance(answer, WorkerDied) else answer)
        finally:
            table = self._table()
            if self._store:
                self._store.finish(table, len(self._listed), self._base)
        _refuse_if_all_bad(self._faults)
        return table

    def _submit(self, runner: Runner, index: int) -> None:
        try:
            study = self._base.with_values(self._plans[index].case.values).portable()
            # Taken afresh, because a file may have been edited since the sweep began.
            self._fingerprints[index] = study.fingerprint()
        except InputError as error:
            self._record(index, failure(error))
        else:
            runner.submit(CaseJob(index, study, self._nearest_design(index), self._store is not None))

    def _nearest_design(self, index: int) -> Result | None:
        designed = [other for other, row in self._rows.items() if row.has_design]
        if not designed:
            return None
        nearest = designed[np.abs(self._positions[designed] - self._positions[index]).sum(axis=1).argmin()]
        return self._store.start(self._names[nearest]) if self._store else self._starts[nearest]

    def _record(self, index: int, answer: Answer) -> None:
        if answer.interrupted:
            raise KeyboardInterrupt  # a search that was cut short must not pass for a finished case
        if self._store:
            self._store.save_case(self._names[index], self._fingerprints[index], answer)
        else:
            self._starts[index] = answer.start
        self._rows[index] = answer.row
        self._faults[index] = answer.faults
        if self._store:
            self._store.save_table(self._table())
        self._display.finished(self._plans[index].case, answer.row)

    def _table(self) -> pd.DataFrame:
        """Return the cases that have ended, in the order in which they were listed."""
        ended = [(case, index) for case, index in self._listed if index in self._rows]
        varied = pd.DataFrame([case.labels for case, _ in ended], columns=list(self._plans[0].case.labels))
        figures = pd.DataFrame([vars(self._rows[index]) for _, index in ended], columns=list(asdict(CaseFigures(""))))
        figures = figures.astype(dict.fromkeys(FIGURES, float) | {"verified": bool})
        folders = [self._store.folder_of(self._names[index]) if self._store else "" for _, index in ended]
        service = figures.pop("service").astype(float)
        figures.insert(len(figures.columns) - 1, "folder", folders)
        if service.notna().any():
            figures["service"] = service
        remarks = pd.DataFrame([case.remarks for case, _ in ended], columns=list(self._plans[0].case.remarks))
        remarks = remarks.rename(columns=lambda name: f"{name} (yours)" if name in figures else name)
        return pd.concat([varied, figures, remarks], axis=1)
