"""Adaptive operator selection, by stride scheduling.

Each operator has a turn, and the one with the earliest goes next. After a job,

    success = 1 if the job gained, else success * decay^(1 + work)
    turn   += work / (share * need * (least_weight + success))

so that over time each gets work in proportion to that denominator. One with a small share is charged a unit of work in
advance, or its first job would come at once.
"""

from dataclasses import dataclass

from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.parameters import Parameters
from wdn_epanet.optimize.search.operator import URGENT, Operator


@dataclass
class _Standing:
    turn: float = 0.0
    success: float = 1.0
    need: float = 1.0  # when it was last selected in its turn


class Selector:
    def __init__(self, operators: list[Operator], parameters: Parameters) -> None:
        self._parameters = parameters
        self._standings = {operator: _Standing() for operator in operators}

    def urgent(self) -> Operator | None:
        return next((operator for operator in self._standings if _need(operator) == URGENT), None)

    def next_in_turn(self) -> Operator | None:
        needs = {operator: need for operator in self._standings if (need := _need(operator))}
        if not needs:
            return None
        selected = min(needs, key=self._due)
        now = min(self._standings[operator].turn for operator in needs)
        for operator, standing in self._standings.items():
            if operator not in needs:  # one that has had nothing to do saves up no turns
                standing.turn = max(standing.turn, now)
        self._standings[selected].need = needs[selected]
        return selected

    def _due(self, operator: Operator) -> float:
        return self._standings[operator].turn + operator.expected_work() + (1 / operator.share - 1)

    def learn(self, operator: Operator, work: float, gain: float) -> None:
        if (standing := self._standings.get(operator)) is None:
            return
        parameters = self._parameters
        if gain > tuning.NOTABLE_SAVING:
            standing.success = 1.0
        else:
            standing.success *= parameters.decay ** (1 + work)
        weight = standing.need * (parameters.least_weight + standing.success)
        standing.turn += work / weight


def _need(operator: Operator) -> float:
    need = operator.need()
    return need if operator.share == 1 else operator.share * min(need, 1.0)
