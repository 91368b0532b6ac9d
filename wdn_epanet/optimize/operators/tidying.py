"""The last word on the best design: what an engineer would rather have, at the same cost."""

from typing import NamedTuple

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.search.jobs import Job, Report, Worker
from wdn_epanet.optimize.search.operator import Operator, Phase


class Tidy(Operator):
    phase = Phase.CLOSING

    def need(self) -> float:
        assert self.state.incumbent.best
        return 0.0 if fingerprint(self._tidied()) == fingerprint(self.state.incumbent.best.design) else 1.0

    def _tidied(self) -> Design:
        assert self.state.incumbent.best
        design = self.state.incumbent.best.design
        return design.with_arrays(**{decision.name: decision.tidied(design) for decision in decisions_of(self.problem)})

    def job(self) -> Job:
        return _Confirming(self._tidied())

    def take(self, job: Job, report: Report) -> None:
        assert isinstance(job, _Confirming)
        if report.detail:
            self.state.incumbent.best = Candidate(job.design, self.state.incumbent.cost)


class _Confirming(NamedTuple):
    design: Design

    def run(self, worker: Worker) -> Report:
        return Report(detail=worker.simulator.confirms(self.design))
