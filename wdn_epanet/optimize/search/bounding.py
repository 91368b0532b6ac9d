"""The proof's jobs, as a worker runs them."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.registry import costs, decisions_of, unsolved_design
from wdn_epanet.hydraulics.newton import design_of
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.simulator import Ruling
from wdn_epanet.optimize.bound.ascent_state import Ascent
from wdn_epanet.optimize.bound.branch_and_bound import BranchAndBound
from wdn_epanet.optimize.bound.tree import TreeNode
from wdn_epanet.optimize.effort import verification_s
from wdn_epanet.optimize.incumbents import cheapest
from wdn_epanet.optimize.outcome import RootBox, Scope
from wdn_epanet.optimize.period.scopes import PeriodScopes
from wdn_epanet.optimize.search import tools
from wdn_epanet.optimize.search.jobs import Report, Worker
from wdn_epanet.optimize.steady.workbench import Workbench


class Bounded(NamedTuple):
    nodes: list[TreeNode]
    ascent: Ascent | None  # None once it has ended
    root: RootBox | None
    boxes: int
    is_cut_short: bool


class Planning(NamedTuple):
    """Choose the scopes of a period's proof."""

    best: Design | None

    def run(self, worker: Worker) -> Report:
        return Report(detail=worker.tool(_period_scopes).planned(self.best))


class Bounding(NamedTuple):
    """Expand some nodes, or go on with an ascent, or begin one."""

    scope: Scope
    start: list[TreeNode] | Ascent | None
    cutoff: float
    to_beat: float
    gap: float

    def run(self, worker: Worker) -> Report:
        report = Report()
        if worker.context.steady is None:
            self._bound(worker.tool(_period_bounders)(self.scope), _Designs(self, worker, report, None))
        else:
            with tools.workbench(worker, self.scope.loads, self.to_beat, report) as bench:
                self._bound(bench.bounder, _Designs(self, worker, report, bench))
        return report

    def _bound(self, bounder: BranchAndBound, designs: "_Designs") -> None:
        clock = designs.worker.job_clock
        work_before = bounder.work
        boxes_before = bounder.boxes
        if isinstance(self.start, list):
            is_first = self.start[0].packed is None
            ascent = None
            nodes = bounder.expand_lowest(self.start, designs, clock)
        else:
            is_first = self.start is None
            ascent, first_box = bounder.ascend(self.start, self.cutoff, clock)
            nodes = [first_box]
        # A verified design can be held against the first box only where its loads are the study's own.
        root = bounder.root if is_first and not designs.worker.problem.needs_simulation else None
        designs.report.detail = Bounded(nodes, ascent, root, bounder.boxes - boxes_before, clock.expired)
        designs.report.work += bounder.work - work_before


class _Designs:
    """What branch and bound asks about designs. Only one that is verified lowers the cutoff."""

    def __init__(self, job: Bounding, worker: Worker, report: Report, bench: Workbench | None) -> None:
        self.worker = worker
        self.report = report
        self.cutoff = job.cutoff
        self._gap = job.gap
        self._bench = bench

    def follow(self, shares: Floats, lift: Floats, is_buildable: bool) -> bool:
        return self._bench is not None and self._bench.follow(shares, lift, is_buildable)

    def settle(self, shares: Floats) -> float | None:
        """EPANET rules on a box's only design, as valves can give it states that our hydraulics lacks."""
        problem = self.worker.problem
        cost = float(np.vdot(shares, problem.options.cost))
        if cost >= self.cutoff:
            return cost
        if decisions_of(problem).others or problem.is_priced_by_run:
            return None
        if self._bench is None:
            return None if problem.energy else self._ruled(unsolved_design(problem, shares))
        state = self._bench.circuit.solve(shares, np.zeros(0))
        self._bench.offer(state)
        energy_cost = state.energy_cost if state.converged else 0.0
        cost += energy_cost
        ruling = self.worker.context.ruling
        if ruling and not state.passes:
            self.report.work += verification_s(problem)
            if ruling(design_of(state)) is Ruling.REFUSED:
                return inf
        if cost >= self.cutoff or self.worker.context.simulator is None:
            return cost if state.passes else None
        return self._ruled(replace(unsolved_design(problem, shares), run_cost=energy_cost))

    def _ruled(self, design: Design) -> float:
        """The report keeps a design that is verified or disputed, so its box is done with."""
        worker = self.worker
        report = self.report
        report.work += verification_s(worker.problem)
        ruling = worker.simulator.ruling(design)
        if ruling not in (Ruling.VERIFIED, Ruling.DISPUTED):
            return inf
        verified = worker.tool(tools.screening).certified(design, self.cutoff) if ruling is Ruling.VERIFIED else None
        if verified:
            report.verified = cheapest(report.verified, verified)
            self.cutoff = min(self.cutoff, verified.cost * (1 - self._gap))
        else:
            report.disputed_cost = min(report.disputed_cost, costs(worker.problem, design).total)
        return inf


def _period_scopes(worker: Worker) -> PeriodScopes:
    return PeriodScopes(worker.problem, worker.simulator, worker.clock)


def _period_bounders(worker: Worker) -> Callable[[Scope], BranchAndBound]:
    scopes = worker.tool(_period_scopes)
    return lru_cache(maxsize=1)(lambda scope: BranchAndBound(scopes.circuit(scope), worker.job_clock))
