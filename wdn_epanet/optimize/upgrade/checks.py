"""What an upgrade must pass: each case of a problem, as EPANET judges it in the model that stays open."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from math import inf

import numpy as np

from wdn_epanet.constraints.margins import Margins
from wdn_epanet.constraints.registry import joint_loads
from wdn_epanet.constraints.service import counts_at_nodes
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Case
from wdn_epanet.model.served import Served
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.tolerances import EPANET_SLACK_M
from wdn_epanet.optimize.evaluator import Evaluation, Evaluator
from wdn_epanet.optimize.period.screening import most_steps, period_evaluator
from wdn_epanet.optimize.upgrade.records import CaseRecord, CheckRecord, PeriodRecord, SteadyRecord
from wdn_epanet.optimize.upgrade.resistances import Resistances
from wdn_epanet.parallel.clock import Clock


class Check(ABC):
    """It has a `record` from the time when it first fails: that of the design which it last solved."""

    record: CheckRecord | None = None
    applies = True
    work = 0.0

    @abstractmethod
    def passes(self, design: Design) -> bool:
        """This is far quicker than a record."""

    @abstractmethod
    def shortfall_m(self, design: Design) -> float:
        """Solve it, keep its record, and watch its worst breach. Return inf if nothing can be learnt."""

    def passes_other_engines(self, design: Design) -> bool:
        """Try it in the engines that do not yet judge it. One that fails it does so from now on."""
        return True

    def trial_record(self, design: Design) -> CheckRecord:
        """Return the record of a design that is not going to be kept."""
        kept = self.record
        self.shortfall_m(design)
        record = self.record
        self.record = kept
        assert record
        return record


class Engines:
    """Those of one problem, the quickest first. `own_design` makes a design of that problem from the search's."""

    def __init__(
        self, resistances: Resistances, simulator: Simulator, own_design: Callable[[Design], Design] | None = None
    ) -> None:
        self.resistances = resistances
        self.problem = problem = resistances.ranked.problem
        self.each = [period_evaluator(problem, it, Clock(), by_epanet=True) for it in simulator.in_each_engine()]
        self.joint = [case for case in problem.cases if case in joint_loads(problem)]
        self.own_design = lru_cache(maxsize=2)(own_design or self._prepared)
        self._most_steps = most_steps(problem, simulator)
        self._jointly = lru_cache(maxsize=len(self.each))(self._joint_evaluation)

    def checks(self) -> list["CaseCheck"]:
        return [CaseCheck(self, case) for case in self.problem.cases]

    def _prepared(self, design: Design) -> Design:
        return self.each[0].solved(design) if self.problem.is_sized_by_flows else design

    def margins(self, engine: Evaluator, design: Design, case: Case) -> tuple[Margins, float]:
        """Return a case's margins, and the breach of the limits that have none."""
        if case in self.joint:
            evaluation = self._jointly(engine, design)
            return evaluation.margins[self.joint.index(case)], evaluation.rowless_m
        evaluation = engine.evaluate(design, [case], most_steps=self._most_steps)
        return evaluation.margins[0], evaluation.rowless_m

    def _joint_evaluation(self, engine: Evaluator, design: Design) -> Evaluation:
        return engine.evaluate(design, self.joint, most_steps=self._most_steps)


class CaseCheck(Check):
    """The quickest engine judges it, until another has found it to fail. What `waiver` leaves unserved may fail."""

    record: CaseRecord | None

    def __init__(self, engines: Engines, case: Case) -> None:
        self.case = case
        self.waiver = Served()
        self._engines = engines
        self._judges = engines.each[:1]
        self._rows = np.zeros(0, dtype=int)

    def passes(self, design: Design) -> bool:
        return self.breach_m(design) == 0

    def breach_m(self, design: Design) -> float:
        """Like the shortfall, but it keeps no record."""
        return max(self._breach_m(engine, design) for engine in self._judges)

    def passes_other_engines(self, design: Design) -> bool:
        if any(self._breach_m(engine, design) for engine in self._engines.each[len(self._judges) :]):
            self._judges = self._engines.each
            return False
        return True

    def _breach_m(self, engine: Evaluator, design: Design) -> float:
        case = self.case
        if case is None or case in self._engines.joint or not self.waiver.passes:
            margins, rowless_m = self._margins(engine, design)
            breach_m = max(self._worst_m(margins), rowless_m)
        else:
            work_before = engine.work
            breach_m = engine.in_load(self._engines.own_design(design), case)[2]
            self.work += engine.work - work_before
        return breach_m if breach_m > EPANET_SLACK_M else 0.0

    def _margins(self, engine: Evaluator, design: Design) -> tuple[Margins, float]:
        work_before = engine.work
        margins, rowless_m = self._engines.margins(engine, self._engines.own_design(design), self.case)
        self.work += engine.work - work_before
        return margins, rowless_m if self.waiver.passes else 0.0

    def _worst_m(self, margins: Margins) -> float:
        return -float(self._slack(margins).min(initial=0)) if margins.solution.converged else inf

    def _slack(self, margins: Margins) -> Floats:
        return margins.least if self.waiver.passes else np.where(self._is_waived(margins), inf, margins.least)

    def _is_waived(self, margins: Margins) -> Bools:
        network = margins.solution.network
        at_node = np.isin(np.arange(network.node_count), list(self.waiver.nodes))
        in_link = at_node[network.start] & at_node[network.end]
        parts = []
        for constraint, elements in margins.limits():
            if counts_at_nodes(constraint):
                parts.append((in_link if constraint.on_links else at_node)[elements])
            else:
                parts.append(np.array([(constraint.name, at) in self.waiver.faults for at in elements.tolist()], bool))
        return np.concatenate(parts)

    def shortfall_m(self, design: Design) -> float:
        solved = (self._margins(engine, design) for engine in self._judges)
        margins, rowless_m = max(solved, key=lambda each: max(self._worst_m(each[0]), each[1]))
        if not margins.solution.converged:
            return inf
        slack = self._slack(margins)
        shortfall_m = self._worst_m(margins)
        if shortfall_m > EPANET_SLACK_M:
            self._rows = np.union1d(self._rows, [slack.argmin()])
        rows = self._rows if self.waiver.passes else self._rows[~self._is_waived(margins)[self._rows]]
        self.record = None
        if len(rows):
            kind = SteadyRecord if len(margins.slack) == 1 else PeriodRecord
            engines = self._engines
            self.record = kind(engines.resistances, design.choice, engines.own_design(design), margins, rows)
            self.work += self.record.work
        if shortfall_m > EPANET_SLACK_M:
            return shortfall_m
        return inf if rowless_m > EPANET_SLACK_M else 0.0

    def trial_record(self, design: Design) -> CheckRecord:
        """The record that is kept watches a new row too."""
        record = super().trial_record(design)
        assert self.record and isinstance(record, CaseRecord)
        if len(self.record.rows) < len(record.rows):
            self.record = self.record.watching(record.rows)
        return record
