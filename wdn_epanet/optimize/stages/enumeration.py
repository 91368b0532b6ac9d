"""The best of all plans, where each stage has only a few thousand networks.

A plan is one state for each element: no work, or a work and its stage. Plans share their stages' networks, so each
network is run once, and strikes out every plan that has it if it fails.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.plans import BUILT_IN, Plans
from wdn_epanet.model.arrays import Ints
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.stages.trials import PlanTrials
from wdn_epanet.parallel.clock import Clock

_State = Callable[[Design], Design]  # it gives one element of a plan that state


class Enumerated(NamedTuple):
    best: Candidate | None  # of those under the cost to beat
    is_whole: bool


def plan_count(plans: Plans) -> float:
    """Return inf unless a plan is no more than its elements' states, which are few and priced one by one."""
    lasting = plans.lasting(plans.last)
    is_listed = all(np.isfinite(decision.count) for decision in lasting) and not plans.staged.problem.is_site.any()
    if not is_listed or any(map(plans.operating, range(len(plans.stages)))):
        return np.inf
    return prod(float(len(states)) for states in _states(plans))


def _states(plans: Plans) -> list[list[_State]]:
    options = plans.staged.problem.options
    states: list[list[_State]] = []
    for leader in np.unique(options.leader[options.exists.sum(axis=1) > 1]).tolist():
        links = np.flatnonzero(options.leader == leader)
        offered = np.flatnonzero(options.exists[leader])
        states.append(
            [partial(Design.with_options, links=links, options=np.full(len(links), option)) for option in offered]
        )
    for element in range(len(plans.elements)):
        values = [
            [(decision.name, place, value) for value in decision.domains[place].values]
            for decision in plans.lasting(plans.last)
            for place in np.flatnonzero(plans.places(decision) == element).tolist()
        ]
        values.append([(BUILT_IN, element, stage) for stage in range(len(plans.stages))])
        states.append([partial(_with_values, each) for each in product(*values)])
    return states


def _with_values(values: tuple[tuple[str, int, float], ...], plan: Design) -> Design:
    arrays = {name: plan[name].copy() for name, _, _ in values}
    for name, place, value in values:
        arrays[name][place] = value
    return plan.changed(**arrays)


def best_plan(trials: PlanTrials, to_beat: float, clock: Clock) -> Enumerated:
    """The last stage is run first, as it strikes out the most. Energy is taken to cost something."""
    plans = trials.plans
    states = _states(plans)
    least = plans.least()
    singles = [[state(least) for state in of_element] for of_element in states]
    chosen = np.indices([len(each) for each in states], dtype=np.int16).reshape(len(states), -1).T

    def plan_of(row: Ints) -> Design:
        plan = least
        for of_element, state in zip(states, row.tolist(), strict=True):
            plan = of_element[state](plan)
        return plan

    capitals = np.tile(plans.capitals(least), (len(chosen), 1))
    for element, alone in enumerate(singles):
        capitals += np.array([plans.capitals(plan) - plans.capitals(least) for plan in alone])[chosen[:, element]]
    worth = np.where(plans.overspending(capitals).any(axis=1), np.inf, capitals @ plans.discounts)
    for number in reversed(range(len(plans.stages))):
        is_alive = worth < to_beat
        chosen = chosen[is_alive]
        worth = worth[is_alive]
        _, firsts, network = np.unique(
            _networks(plans, singles, chosen, number), return_index=True, return_inverse=True
        )
        energies = np.zeros(len(firsts))
        for place, first in enumerate(firsts.tolist()):
            if clock.expired:
                return Enumerated(None, is_whole=False)
            trial = trials.of_stage(plan_of(chosen[first]), number, in_full=True)
            energies[place] = np.inf if trial.breach_m else trial.energy
        worth = worth + plans.discounts[number] * energies[network]
    is_found = len(worth) and worth.min() < to_beat
    return Enumerated(trials.passing(plan_of(chosen[worth.argmin()])) if is_found else None, is_whole=True)


def _networks(plans: Plans, singles: list[list[Design]], chosen: Ints, number: int) -> Ints:
    """Return by plan a number that it shares with those whose network is the same in this stage."""
    networks = np.zeros(len(chosen), dtype=np.int64)
    for element, alone in enumerate(singles):
        keys = [fingerprint(plans.design(plan, number)) for plan in alone]
        networks = networks * len(keys) + np.array([keys.index(key) for key in keys])[chosen[:, element]]
    return networks
