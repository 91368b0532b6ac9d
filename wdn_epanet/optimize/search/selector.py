"""Adaptive operator selection, by stride scheduling.

Each operator has a turn, and the one with the earliest goes next. After a job,

    success = 1 if the job gained, else success * decay^(1 + work)
    turn   += work / (need * (least_weight + success))

so that over time each gets work in proportion to that denominator.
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
        return next((operator for operator in self._standings if operator.need() == URGENT), None)

    def next_in_turn(self) -> Operator | None:
        needs = {operator: need for operator in self._standings if (need := operator.need())}
        if not needs:
            return None
        selected = min(needs, key=lambda operator: self._standings[operator].turn + operator.expected_work())
        now = min(self._standings[operator].turn for operator in needs)
        for operator, standing in self._standings.items():
            if operator not in needs:  # one that has had nothing to do saves up no turns
                standing.turn = max(standing.turn, now)
        self._standings[selected].need = needs[selected]
        return selected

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
