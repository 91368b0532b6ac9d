"""Tries each work of an upgrade left out, and one size smaller, until no such change passes.

Nearly every change fails, so the loads that are likeliest to refuse it are asked first: those in which its pipe carries
much water, and which have little pressure to spare. Their order is by

    flow^2 / (least slack + LEAST_BREACH_M)
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from wdn_epanet.constraints.registry import joint_loads
from wdn_epanet.decisions.registry import costs
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import Screening, period_evaluator
from wdn_epanet.parallel.clock import Clock


class Trimmer:
    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        self._problem = problem
        self._ranked = ranked = RankedOptions(problem)
        self._groups = ranked.groups[(problem.network.is_pipe & ~problem.is_site)[ranked.groups]]
        self._quick = period_evaluator(problem, simulator.in_each_engine()[0], Clock(), by_epanet=True)
        self._screening = Screening(problem, simulator, Clock(), by_epanet=True)
        self._screening.asks_every_engine = problem.period is not None
        apart = set(problem.cases).difference(joint_loads(problem))
        self._loads = [] if problem.is_sized_by_flows else sorted(load for load in apart if load is not None)
        self._exposure = np.zeros((len(self._loads), 0), dtype=np.float32)  # loads by links
        self._refused_by: dict[int, int] = {}  # by group, the load that failed last

    @property
    def work(self) -> float:
        return self._quick.work + self._screening.evaluator.work

    def trimmed(self, design: Design, clock: Clock) -> tuple[Candidate | None, bool]:
        """Return a cheaper design, if there is one, and whether every change to it was tried in the time.

        The quickest engine judges the loads. One that fails the result in the other is watched in that too, and the
        work begins again.
        """
        first = Candidate(design, costs(self._problem, design).total)
        self.expose(design)
        while True:
            best, is_finished = self._descended(first, clock)
            if best is first:
                return None, is_finished
            if self._problem.period or self._screening.evaluate(best.design, inf).passes:
                return best, is_finished

    def _descended(self, best: Candidate, clock: Clock) -> tuple[Candidate, bool]:
        before = None
        while best is not before:
            before = best
            for group in self.works(best.design):
                if clock.expired:
                    return best, False
                best = self._cheapened(best, group)
        return best, True

    def expose(self, design: Design) -> None:
        """Order the loads, for each link, as they are in this design."""
        exposure = np.zeros((len(self._loads), self._problem.network.link_count), dtype=np.float32)
        for row, load in zip(exposure, self._loads, strict=True):
            head_m, flow_m3s, _ = self._quick.in_load(design, load)
            row[:] = flow_m3s**2 / (max(self._quick.spare_head_m(load, head_m), 0) + tuning.LEAST_BREACH_M)
        self._exposure = np.nan_to_num(exposure)

    def _spent(self, design: Design) -> Floats:
        return (design.shares * np.where(self._ranked.exists, self._ranked.cost, 0)).sum(axis=1)

    def works(self, design: Design) -> list[int]:
        """The dearest is first."""
        spent = self._spent(design)[self._groups] - self._ranked.cost[self._groups].min(axis=1)
        return self._groups[np.argsort(-spent, kind="stable")[: np.count_nonzero(spent > 0)]].tolist()

    def _cheapened(self, best: Candidate, group: int) -> Candidate:
        for trial in self.changes(best.design, group):
            if self.is_refused(trial, group):
                continue
            has_passed_every_load = not self._problem.period and bool(self._loads)
            evaluation = self._screening.evaluate(trial, -inf if has_passed_every_load else best.cost)
            if evaluation.passes and not evaluation.is_refused and evaluation.cost < best.cost:
                return Candidate(evaluation.design, evaluation.cost)
        return best

    def changes(self, design: Design, group: int) -> Iterator[Design]:
        """Yield the design without the work, with the next smaller size of it, and with the next cheaper work."""
        ranked = self._ranked
        cost = ranked.cost[group]
        action = self._problem.options.action[group]
        is_cheaper = cost < design.shares[group] @ np.where(ranked.exists[group], cost, 0) * (1 - 1e-9)
        kinds = (cost == 0, action == action[design.shares[group].argmax()], ranked.is_efficient[group])
        offers = (np.where(is_cheaper & kind, cost, -inf) for kind in kinds)
        for option in dict.fromkeys(int(offer.argmax()) for offer in offers if offer.max() > -inf):
            shares = design.shares.copy()
            shares[ranked.leader == group] = np.arange(len(cost)) == option
            yield design.changed(shares=shares)

    def is_refused(self, trial: Design, group: int) -> bool:
        """Where there is a period only a few loads are asked, as it is then the likeliest to fail."""
        loads = [self._loads[place] for place in np.argsort(-self._exposure[:, group], kind="stable")]
        if group in self._refused_by:
            loads.sort(key=lambda load: load != self._refused_by[group])
        for load in loads[: tuning.FEW_LOADS] if self._problem.period else loads:
            if not self._quick.passes_in(trial, load):
                self._refused_by[group] = load
                return True
        return False
