"""The limits that designs have broken, case by case. They tell which few cases a change has to be tried in."""

from collections.abc import Iterable, Iterator
from math import inf

import numpy as np

from wdn_epanet.constraints.registry import joint_loads
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.tolerances import EPANET_SLACK_M, HEAD_TOLERANCE_M
from wdn_epanet.optimize.evaluator import Evaluation, Evaluator
from wdn_epanet.optimize.period.screening import most_steps, period_evaluator
from wdn_epanet.optimize.upgrade.records import CaseRecord, record_of
from wdn_epanet.optimize.upgrade.resistances import Resistances
from wdn_epanet.parallel.clock import Clock

Case = int | None  # a load's number, or None for the period


class Watch:
    """The quickest engine judges a case, until another has found it to fail. From then on the two both do."""

    def __init__(self, resistances: Resistances, simulator: Simulator) -> None:
        self.resistances = resistances
        self.problem = problem = resistances.ranked.problem
        self._engines = [period_evaluator(problem, it, Clock(), by_epanet=True) for it in simulator.in_each_engine()]
        self._disputed: set[Case] = set()
        self._joint = [case for case in problem.cases if case in joint_loads(problem)]
        self._most_steps = most_steps(problem, simulator)
        self._rows: dict[Case, Ints] = {}
        self.records: dict[Case, CaseRecord] = {}  # of the cases that have failed, as each was last solved
        self._linearising_work = 0.0

    @property
    def work(self) -> float:
        return self._linearising_work + sum(engine.work for engine in self._engines)

    def shortfall_m(self, design: Design, case: Case) -> float:
        """Solve a case, keep its record, and watch its worst breach. Return inf if nothing can be learnt."""
        evaluations = (self._evaluation(engine, design, case) for engine in self._judges(case))
        evaluation = max(evaluations, key=lambda each: each.shortfall_m)
        margins = evaluation.margins[self._joint.index(case) if case in self._joint else 0]
        if not margins.solution.converged:
            return inf
        rows = self._rows.get(case, np.zeros(0, dtype=int))
        if margins.shortfall_m > EPANET_SLACK_M:
            rows = np.union1d(rows, [margins.least.argmin()])
        if len(rows):
            self._rows[case] = rows
            self.records[case] = record_of(self.resistances, design, margins, rows)
            self._linearising_work += self.records[case].work
        if margins.shortfall_m > EPANET_SLACK_M:
            return margins.shortfall_m
        return inf if evaluation.rowless_m > EPANET_SLACK_M else 0.0

    def _judges(self, case: Case) -> list[Evaluator]:
        return self._engines if case in self._disputed else self._engines[:1]

    def _evaluation(self, engine: Evaluator, design: Design, case: Case) -> Evaluation:
        return engine.evaluate(design, self._joint if case in self._joint else [case], most_steps=self._most_steps)

    def trial_record(self, design: Design, case: Case) -> CaseRecord:
        """Return a watched case's record for a design that is not going to be kept."""
        kept = self.records[case]
        self.shortfall_m(design, case)
        record = self.records[case]
        rows = self._rows[case]
        if len(kept.rows) < len(rows):
            kept = record_of(self.resistances, kept.design, kept.margins, rows)
        self.records[case] = kept
        return record

    def fresh_record(self, design: Design, case: Case) -> CaseRecord:
        """Return the case's record, which is solved again unless it predicts this design well."""
        record = self.records[case]
        slack, doubt = record.predicted(self.resistances.of(design))
        if (doubt > np.maximum(np.abs(slack) / 4, HEAD_TOLERANCE_M)).any():
            self.shortfall_m(design, case)
        return self.records[case]

    def at_risk(self, design: Design) -> list[Case]:
        """Return the cases that a design is not sure to pass, by their records. The worst is first."""
        resistance = self.resistances.of(design)
        risks = {}
        for case, record in self.records.items():
            slack, doubt = record.predicted(resistance)
            if (slack - doubt / 2 < -EPANET_SLACK_M).any():
                risks[case] = slack.min()
        return sorted(risks, key=risks.__getitem__)

    def exposed(self, resistance: Floats) -> list[Case]:
        """Return the cases that are predicted to fail with these resistances. The worst is first."""
        least = {case: record.predicted(resistance)[0].min() for case, record in self.records.items()}
        return sorted((case for case in least if least[case] < -EPANET_SLACK_M), key=least.__getitem__)

    def failing(self, design: Design, cases: Iterable[Case]) -> Iterator[Case]:
        """Yield those of these cases that a design fails. This is far quicker than their records."""
        for case in cases:
            if not all(self._passes(engine, design, case) for engine in self._judges(case)):
                yield case

    def failing_in_other_engines(self, design: Design) -> Iterator[Case]:
        """Yield the cases that a design fails in an engine which does not yet judge them. From now on it does."""
        for case in self.problem.cases:
            others = self._engines[len(self._judges(case)) :]
            if not all(self._passes(engine, design, case) for engine in others):
                self._disputed.add(case)
                yield case

    def _passes(self, engine: Evaluator, design: Design, case: Case) -> bool:
        if case is None or case in self._joint:
            return self._evaluation(engine, design, case).passes
        return engine.passes_in(design, case)
