"""The first step of a search that is given designs to start from."""

from typing import NamedTuple

from wdn_epanet.model.design import Design
from wdn_epanet.optimize.choices import is_buildable
from wdn_epanet.optimize.effort import verification_s
from wdn_epanet.optimize.incumbents import cheapest
from wdn_epanet.optimize.search import tools
from wdn_epanet.optimize.search.jobs import Job, Report, Worker
from wdn_epanet.optimize.search.operator import Operator, Phase


class Adopt(Operator):
    """Verifies each start as it is, so that no dearer design is returned than one that still passes."""

    phase = Phase.OPENING

    def need(self) -> float:
        return 1.0 if self.state.settings.starts else 0.0

    def job(self) -> Job:
        return _Adoption([start for start in self.state.settings.starts if is_buildable(self.problem, start.shares)])


class _Adoption(NamedTuple):
    starts: list[Design]

    def run(self, worker: Worker) -> Report:
        screening = worker.tool(tools.screening)
        report = Report()
        for start in self.starts:
            report.work += verification_s(worker.problem)
            report.verified = cheapest(report.verified, screening.verified(start))
        return report
