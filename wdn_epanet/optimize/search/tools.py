"""What a worker builds once, through `Worker.tool`, for the jobs of several operators."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial

from wdn_epanet.optimize.evaluator import Evaluator
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import Screening
from wdn_epanet.optimize.period.sequential_lp import PeriodSlp
from wdn_epanet.optimize.search.jobs import Report, Worker
from wdn_epanet.optimize.steady.workbench import SteadyFindings, Workbench


def screening(worker: Worker) -> Screening:
    return Screening(worker.problem, worker.simulator, worker.clock)


def ranked_options(worker: Worker) -> RankedOptions:
    return RankedOptions(worker.problem)


def period_slp(worker: Worker) -> PeriodSlp:
    return PeriodSlp(worker.tool(screening), worker.tool(ranked_options), worker.clock)


def _workbenches(worker: Worker) -> Callable[[tuple[int, ...]], Workbench]:
    """Two are kept, as the bound and the designs may be at different sets of loads."""
    context = worker.context
    assert context.steady
    simulator = None if context.problem.needs_simulation else context.simulator
    evaluator = Evaluator(context.steady, worker.clock, simulator)
    return lru_cache(maxsize=2)(partial(Workbench, evaluator, worker.job_clock))


@contextmanager
def workbench(worker: Worker, loads: tuple[int, ...], to_beat: float, report: Report) -> Iterator[Workbench]:
    """Lend the workbench for some loads, and add what is done on it to the report."""
    bench = worker.tool(_workbenches)(loads)
    bench.findings = SteadyFindings(loads, to_beat)
    bench.rng = worker.rng
    work_before = bench.work
    yield bench
    report.work += bench.work - work_before
    report.findings = bench.findings
    report.found = bench.findings.found
