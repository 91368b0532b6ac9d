"""The best of a few thousand designs of pipes, pumps and tanks over a period, with its proof: EPANET runs them all."""

from collections.abc import Iterator
from math import inf

from wdn_epanet.constraints.tanks import misbuilt_tanks
from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Ruling, Simulator
from wdn_epanet.optimize.incumbents import Incumbents
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.period.screening import period_evaluator
from wdn_epanet.parallel.clock import Clock


def enumerated(problem: Problem, simulator: Simulator, clock: Clock) -> Outcome:
    """Return the cheapest design that is verified. If the time sufficed and no pipe may be split, that is proven.

    Designs are run by rising capital. If no energy has a price below zero, they end where that reaches the best cost.
    """
    evaluator, incumbents, disputed = (
        period_evaluator(problem, simulator, clock, by_epanet=True),
        Incumbents(Settings(), clock),
        inf,
    )
    designs = sorted(((costs(problem, each).total, place, each) for place, each in enumerate(_designs(problem))))
    waiting: list[tuple[float, int, Design]] = []
    for capital, place, design in designs:
        if clock.expired or (capital >= incumbents.cost and not problem.may_earn):
            break
        evaluation = evaluator.evaluate(design, problem.cases)
        if evaluation.cost < incumbents.cost:
            if evaluation.passes and simulator.confirms(evaluation.design):
                incumbents.add(evaluator.solved(evaluation.design), evaluation.cost, is_verified=True)
            else:
                waiting.append((evaluation.cost, place, evaluation.design))
    for cost, _, design in sorted(waiting):
        if clock.expired or cost >= incumbents.cost:
            break
        if (ruling := simulator.ruling(design)) is Ruling.VERIFIED:
            incumbents.add(evaluator.solved(design), cost, is_verified=True)
        disputed = min(disputed, cost) if ruling is Ruling.DISPUTED else disputed
    bound = None if clock.expired or problem.mixable.sum(axis=1).max() > 1 else min(incumbents.cost, disputed)
    return incumbents.outcome(problem.least_cost if bound is None else bound, lower_bound=bound, disputed_cost=disputed)


def _designs(problem: Problem) -> Iterator[Design]:
    designs = decisions_of(problem).every()
    return (each for each in designs if not (problem.is_site.any() and misbuilt_tanks(problem, each.shares).any()))
