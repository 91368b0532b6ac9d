"""Places valves down the network's trees, together with the sizes and classes of their pipes.

Where the network is a tree and nothing else, the same program bounds every design. A cap on the number of valves is
met by a premium on each:  least cost >= least of (cost + premium * valves) - premium * cap.
"""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from math import inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.registry import with_tolerances
from wdn_epanet.decisions.new_valves import NewValves
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import BOUND_TOLERANCE
from wdn_epanet.model.valves import NO_VALVE
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import ample_design, widest_shares
from wdn_epanet.optimize.fixing import fixing_of
from wdn_epanet.optimize.gravity.program import Placing, TreeProgram
from wdn_epanet.optimize.gravity.tree import Needs, PipeTrees, needs_of
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.search import tools
from wdn_epanet.optimize.search.jobs import Job, Report, SearchContext, Worker
from wdn_epanet.optimize.search.operator import URGENT, Operator
from wdn_epanet.optimize.search.state import SearchState
from wdn_epanet.parallel.clock import Clock


class _Aim(Enum):
    """The program takes one load. Several, such as fires, never all come at once, so it is given a few in turn."""

    EVERY_LOAD = auto()
    BOUND = auto()
    HALF_WAY = auto()
    HEAVIEST_LOAD = auto()


class Cascade(Operator):
    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        proves = state.settings.proves and not any(site.has_range for site in self.problem.valve_sites)
        self._aims = [aim for aim in _Aim if proves or aim is not _Aim.BOUND]

    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        return context.simulator is not None and bool(context.problem.valve_sites)

    def need(self) -> float:
        return URGENT if self._aims and not self.state.is_opening else 0.0

    def deadline_s(self) -> float:
        return self.parameters.long_share * self.state.clock.remaining

    def job(self) -> Job:
        return _Placement(self._aims.pop(0), self.state.to_beat)


class _Survey:
    """How the widest pipes run, with no valves."""

    def __init__(self, worker: Worker) -> None:
        self._problem = problem = worker.problem
        self.design = ample_design(problem, widest_shares(problem))
        design = worker.tool(tools.screening).evaluator.solved(self.design) if problem.pumps else self.design
        simulator = worker.simulator
        cases = problem.cases
        runs = (simulator.run(design) if case is None else simulator.run_load(design, case) for case in cases)
        solutions = [replace(run, case=LoadCase.of(problem, case)) for case, run in zip(cases, runs, strict=True)]
        self._solutions = [solution for solution in solutions if solution.converged]
        self._at_rest = [each for each in self._solutions if each.case.numbers == (problem.static,)]
        self._in_service = [each for each in self._solutions if each not in self._at_rest]
        self._heaviest = max(self._in_service, key=_drawn_m3s, default=None)
        self.trees = PipeTrees(problem, self._heaviest) if self._heaviest else None

    def needs(self, aim: _Aim) -> Needs | None:
        """Return None where that has nothing to add."""
        heaviest = self._heaviest
        if heaviest is None:
            return None
        if aim is _Aim.BOUND:
            return self._hopeful_needs(heaviest)
        every = needs_of(self._in_service, self._solutions)
        one = needs_of([heaviest], self._solutions)
        if aim is _Aim.EVERY_LOAD:
            return every
        if np.allclose(one.flow_m3s, every.flow_m3s, rtol=tuning.PROGRESS):
            return None
        return one if aim is _Aim.HEAVIEST_LOAD else every.between(one)

    def _hopeful_needs(self, solution: Solution) -> Needs | None:
        """The limits are widened once for the check's tolerance, and once for EPANET's own error."""
        problem = self._problem
        assert self.trees
        is_known = solution.case.loads and (problem.static is None or self._at_rest)
        if not (is_known and self.trees.is_whole_in(solution.case.loads[0])):
            return None
        lenient = with_tolerances(with_tolerances(problem))
        own, *at_rest = (replace(it, case=LoadCase(lenient, it.case.numbers)) for it in (solution, *self._at_rest))
        # Each open valve stirs up some 1e-8 m3/s in EPANET, which a bound must not count as demand.
        needs = needs_of([replace(own, flow_m3s=self.trees.flows_m3s(own.case.loads[0])[None])], at_rest)
        if at_rest and (needs.root_head_m > needs.root_level_m)[problem.network.is_source].any():
            return None
        return replace(needs, flow_m3s=(1 - BOUND_TOLERANCE) * needs.flow_m3s)


def _drawn_m3s(solution: Solution) -> float:
    return float(np.maximum(solution.demand_m3s[:, ~solution.network.is_source], 0).sum(axis=1).max())


class _Placement(NamedTuple):
    aim: _Aim
    to_beat: float

    def run(self, worker: Worker) -> Report:
        problem = worker.problem
        survey = worker.tool(_Survey)
        report = Report()
        if (needs := survey.needs(self.aim)) is None:
            return report
        assert survey.trees
        program = TreeProgram(survey.trees, needs, is_hopeful=self.aim is _Aim.BOUND)
        most = len(problem.valve_sites) if problem.max_new_valves is None else problem.max_new_valves
        best = None
        for premium, placing in _within_cap(problem, program, most, worker.job_clock):
            if self.aim is _Aim.BOUND:
                report.proven = max(report.proven, placing.cost - premium * most + _least_elsewhere(problem, placing))
            if placing.cost < inf and np.count_nonzero(placing.settings_m != NO_VALVE) <= most:
                best = placing
        if report.proven > _dearest_cost(problem):
            report.proven = inf
        report.work = program.work
        report.starts = [_design(problem, survey.design, best)] if best else []
        # The grid leaves slivers in split pipes, which a linear program is quick to be rid of.
        if best and not (problem.split and fixing_of(problem).is_whole):
            evaluation = worker.tool(tools.screening).evaluate(report.starts[0], self.to_beat)
            report.found = Candidate(evaluation.design, evaluation.cost) if evaluation.passes else None
        return report


def _within_cap(problem: Problem, program: TreeProgram, most: int, clock: Clock) -> Iterator[tuple[float, Placing]]:
    """Yield placings with their premiums, which close in on the least that leaves no more than `most` valves."""
    low, high = 0.0, inf
    premium = 0.0
    for _ in range(tuning.PRICE_BISECTIONS + 1):
        if (placing := program.solve(premium, clock)) is None:
            return
        yield premium, placing
        if np.count_nonzero(placing.settings_m != NO_VALVE) > most:
            low = premium
        elif not (high := premium):
            return
        premium = (low + high) / 2 if high < inf else max(4 * low, placing.cost / (most + 1) / 100)


def _dearest_cost(problem: Problem) -> float:
    """A tree has no pumps, and so nothing else to pay for."""
    return float(problem.options.cost.max(axis=1).sum() + NewValves(problem).dearest.sum())


def _least_elsewhere(problem: Problem, placing: Placing) -> float:
    options = problem.options
    return float(options.cost.min(axis=1, where=options.exists, initial=inf)[~placing.shares.any(axis=1)].sum())


def _design(problem: Problem, like: Design, placing: Placing) -> Design:
    """A pipe that closes a loop gets its cheapest option that bears its level."""
    network = problem.network
    options = problem.options
    pressure_m = np.fmax(placing.level_m[network.start], placing.level_m[network.end]) - network.lower_end_m
    bears = options.exists & (options.rating_m >= pressure_m[:, None])
    closing = np.where(
        bears.any(axis=1) & network.is_pipe, np.where(bears, options.cost, inf).argmin(axis=1), like.choice
    )
    shares = np.where(placing.shares.any(axis=1, keepdims=True), placing.shares, whole_shares(problem, closing))
    (valves,) = (decision for decision in decisions_of(problem).others if isinstance(decision, NewValves))
    settings_m = valves.allowed(placing.settings_m)
    return like.changed(shares=shares[options.leader], **{valves.name: settings_m})
