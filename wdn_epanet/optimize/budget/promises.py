"""Holds an upgrade to a part of the study's limits, and measures what it then serves."""

from collections import defaultdict

from wdn_epanet.constraints.service import harmed_cases, is_graded, service_case
from wdn_epanet.decisions.registry import capital, costs
from wdn_epanet.model.design import Design
from wdn_epanet.model.energy import priced_by_run
from wdn_epanet.model.problem import Case
from wdn_epanet.model.served import Served, ServedCases
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.budget.allocation import Allocation, BudgetContext, best_of, lack_of
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.service import ServiceTrials
from wdn_epanet.optimize.upgrade.checks import CaseCheck, Engines
from wdn_epanet.optimize.upgrade.reinforcer import Reinforcer
from wdn_epanet.optimize.upgrade.resistances import Resistances
from wdn_epanet.optimize.upgrade.watch import Watch
from wdn_epanet.parallel.clock import Clock


class Promises:
    """A promise is a service that must be given. It always includes what is served as built."""

    def __init__(self, context: BudgetContext, ranked: RankedOptions, clock: Clock) -> None:
        assert context.simulator
        self._context = context
        self._problem = problem = context.problem
        self._clock = clock
        self._trials = ServiceTrials(problem, context.simulator)
        checks = Engines(Resistances(ranked), context.simulator).checks()
        self.reinforcer = Reinforcer(Watch(ranked, checks))
        self.checks: dict[Case, list[CaseCheck]] = defaultdict(list)
        for check in checks:
            self.checks[service_case(problem, check.case)].append(check)
        self._promised: ServedCases = context.as_built

    @property
    def work(self) -> float:
        return self.reinforcer.work + self._trials.work

    def make(self, design: Design, served: ServedCases) -> None:
        """From now on, hold designs near this one to this service."""
        self._promised = best_of(served, self._context.as_built)
        for case, promised in self._promised.items():
            for check in self.checks[case]:
                if not is_graded(self._problem, case):
                    check.applies = promised.passes
                elif (check.waiver.nodes, check.waiver.faults) != (promised.nodes, promised.faults):
                    check.waiver = promised
                    check.shortfall_m(design)

    def mended(self, design: Design, case: Case) -> Design:
        for check in self.checks[case]:
            design = self.reinforcer.mended(design, check, self._clock)
        return design

    def kept(self, design: Design, *, in_full: bool = False) -> Allocation | None:
        """Add the works that the promise needs, if some will keep it. `in_full` tries every case, in every engine."""
        for _ in range(tuning.REPAIR_AFTER):
            if in_full:
                self.reinforcer.watch.failing(design)
            allocation = self.measured(design, in_full=in_full)
            if not (broken := harmed_cases(self._problem, allocation.served, self._promised)):
                return allocation
            for case in broken:
                design = self.mended(design, case)
            if design is allocation.design:
                break
        return None

    def loosely_kept(self, design: Design, like: Allocation) -> Allocation | None:
        """Like `kept`, for a design that may serve less than one that it is `like`."""
        self.make(like.design, like.served)
        allocation = self.measured(design, in_full=False)
        if not harmed_cases(self._problem, allocation.served, self._context.as_built):
            return allocation
        self.make(design, allocation.served)
        return self.kept(design)

    def afresh(self, design: Design) -> Allocation | None:
        """Like `loosely_kept`, for a design that is like no other."""
        self.make(design, self.measured(design, in_full=True).served)
        return self.kept(design, in_full=True)

    def measured(self, design: Design, *, in_full: bool) -> Allocation:
        """A fire or an outage that is promised is taken to pass, unless its record puts that in doubt."""
        problem = self._problem
        prepared = self._trials.prepared(design)
        at_risk = set(self.reinforcer.watch.at_risk(design))
        served = {}
        for case, promised in self._promised.items():
            if is_graded(problem, case):
                served[case] = self._graded(prepared, case)
                continue
            (check,) = self.checks[case]
            is_unknown = check.record is None and not self._context.as_built[case].passes
            is_sure = promised.passes and not (in_full or is_unknown or check in at_risk)
            breach_m = 0.0 if is_sure else check.breach_m(design)
            served[case] = Served(0.0, passes=False, shortfall_m=breach_m) if breach_m else Served()
        spent, cost = self._prices(prepared)
        return Allocation(design, served, lack_of(problem, served), spent, cost)

    def _graded(self, design: Design, case: Case) -> Served:
        """What breaks no limit that the search knows of is left to verification, which may excuse it."""
        served = self._trials.of(design, case)
        if served.passes or not self._context.as_built[case].passes:
            return served
        return Served() if all(check.passes(design) for check in self.checks[case]) else served

    def _prices(self, design: Design) -> tuple[float, float]:
        """Return the capital, and the whole cost."""
        problem = self._problem
        run = self._trials.solution(design, None) if problem.is_priced_by_run else None
        design = priced_by_run(design, run) if run else design
        return capital(problem, design, run), costs(problem, design).total
