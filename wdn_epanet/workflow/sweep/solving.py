"""One case from start to finish, as a worker does it. It reads and writes none of the user's files."""

import logging
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.wording import listed
from wdn_epanet.results.folder import undrawn
from wdn_epanet.study.schema import Study
from wdn_epanet.workflow.design import design
from wdn_epanet.workflow.result import Result, files_of

FAILED = "failed"
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CaseFigures:
    """A case's figures in the sweep's table."""

    status: str
    cost: float | None = None
    lower_bound: float | None = None
    gap_percent: float | None = None
    seconds: float | None = None
    verified: bool = False
    conditional_bound: float | None = None
    message: str = ""
    warnings: str = ""  # their codes
    service: float | None = None  # where there is a budget

    @property
    def has_design(self) -> bool:
        return self.verified or self.status == "partial"


@dataclass(frozen=True, eq=False)
class Answer:
    row: CaseFigures
    files: dict[str, bytes] = field(default_factory=dict)
    start: Result | None = None  # the verified design, light enough to keep for the case's neighbours
    faults: tuple[Fault, ...] = ()  # of a case that failed on its input
    interrupted: bool = False


@dataclass(frozen=True, eq=False)
class CaseJob:
    index: int  # of the case
    study: Study
    start: Result | None
    wants_files: bool

    def run(self, cores: int) -> Answer:
        try:
            result = design(self.study, workers=cores, start=self.start)
            contents, failures = files_of(result) if self.wants_files else ((), {})
            files = dict(contents)
        except Exception as error:  # whatever ends one case must not end the sweep
            log.info("Case %d failed", self.index + 1, exc_info=True)
            return failure(error)
        start = replace(result, _workings=None) if result._has_design else None
        answer = Answer(_row(result), files, start, interrupted=result.interrupted)
        if not failures:
            return answer
        faults = tuple(undrawn(Path(name), error) for name, error in failures.items())
        return replace(
            answer, row=replace(answer.row, status=FAILED, message=" ".join(map(str, faults))), faults=faults
        )


def failure(error: BaseException) -> Answer:
    if isinstance(error, InputError):
        return Answer(CaseFigures(FAILED, message=" ".join(map(str, error.faults))), faults=error.faults)
    return Answer(CaseFigures(FAILED, message=f"{type(error).__name__}: {error}"))


def _row(result: Result) -> CaseFigures:
    figures = {each.name: getattr(result, each.name) for each in fields(CaseFigures) if each.name != "message"}
    figures["warnings"] = " ".join(dict.fromkeys(each["code"] for each in result.warnings))
    if result.status == "partial":
        return CaseFigures(**figures, message=f"Within the budget, these still fail: {listed(result.unserved)}.")
    return CaseFigures(**figures, message=result.diagnosis[0] if result.diagnosis else "")
