"""What passes between the search and its workers: a job goes out, and a report comes back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Ruling, Simulator
from wdn_epanet.optimize.effort import slp_step_work, step_work, sweep_work
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.parameters import Parameters
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import Miss
from wdn_epanet.optimize.steady.workbench import SteadyFindings
from wdn_epanet.optimize.upgrade.checks import Check, Engines
from wdn_epanet.optimize.upgrade.resistances import Resistances
from wdn_epanet.parallel.clock import Clock

_Tool = TypeVar("_Tool")


@dataclass(frozen=True, eq=False)
class SearchContext:
    """What stays the same throughout a search. Without a simulator, a design that our hydraulics passes is final."""

    problem: Problem
    steady: Problem | None  # the problem as our own hydraulics sees it, or None if it cannot
    simulator: Simulator | None
    parameters: Parameters
    ruling: Callable[[Design], Ruling] | None = field(default=None, kw_only=True)  # for a proof without a simulator

    @property
    def decision_count(self) -> int:
        return decisions_of(self.problem).size

    @property
    def step_work(self) -> float:
        """Of one step of a local search, by which patience is measured."""
        return slp_step_work(self.problem)

    @property
    def sweep_work(self) -> float:
        """Of finding whether a design passes every check."""
        return sweep_work(self.problem)

    def checks(self, ranked: RankedOptions) -> Sequence[Check]:
        """Return what an upgrade must pass."""
        assert self.simulator
        return Engines(Resistances(ranked), self.simulator).checks()


@dataclass(eq=False)
class Report:
    work: float = 0.0
    found: Candidate | None = None  # it passes by the job's own judge, and is yet to be verified
    verified: Candidate | None = None
    refused: Candidate | None = None  # it passes by some judge, but will not be verified
    miss: Miss | None = None  # the design that came nearest to passing, if none did
    starts: list[Design] = field(default_factory=list)  # for other operators to begin from
    findings: SteadyFindings | None = None  # of work in our own hydraulics
    proven: float = -inf  # a bound on every design
    disputed_cost: float = inf  # of the cheapest design that is not verified, though some engine passes it
    detail: Any = None  # for the sender alone


class Worker:
    """One for each process. Its `clock` ends with the search, and its `job_clock` at the job's deadline."""

    rng: np.random.Generator

    def __init__(self, context: SearchContext, clock: Clock) -> None:
        self.context = context
        self.problem = context.problem
        self.clock = clock.within(inf)
        self.job_clock = self.clock.within(inf)
        self._tools: dict[Callable[[Worker], Any], Any] = {}

    @property
    def simulator(self) -> Simulator:
        assert self.context.simulator
        return self.context.simulator

    def tool(self, build: Callable[["Worker"], _Tool]) -> _Tool:
        """Return what `build` makes of this worker. It is built once, and kept for later jobs."""
        if build not in self._tools:
            self._tools[build] = build(self)
        tool: _Tool = self._tools[build]
        return tool


class Job(Protocol):
    """It can be pickled, and it reads the worker's `job_clock` only to stop."""

    def run(self, worker: Worker, /) -> Report: ...


class SearchTask(NamedTuple):
    job: Job
    seed: tuple[int, int]
    deadline_s: float
    clock: Clock

    def run(self, worker: Worker) -> Report:
        worker.rng = np.random.default_rng(self.seed)
        worker.clock.restart(self.clock.remaining)
        worker.job_clock.restart(self.deadline_s)
        with np.errstate(all="ignore"):  # wild trial designs overflow, and are then found not to converge
            report = self.job.run(worker)
        report.work += step_work(arcs=0)  # for sending it
        return report
