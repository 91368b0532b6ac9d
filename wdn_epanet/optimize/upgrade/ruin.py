"""Ruin and recreate within one district, on its reduced model."""

from enum import IntEnum

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import covering_step_work
from wdn_epanet.optimize.upgrade.covering import Covering
from wdn_epanet.optimize.upgrade.reduced import Point, ReducedModel


class _Ruin(IntEnum):
    """What is done to a chain of pipes."""

    NEW_ROUTE = 0  # all get their dearest option, and must keep some work
    NARROWED = 1  # all get their next cheaper option, and the first may not go back
    BANNED = 2  # all lose their works, and none may come back
    REMOVED = 3  # all lose their works, and the first may not come back


def descended(
    start: Point, cost: Floats, rng: np.random.Generator, least_relief: float = 0.0, hopeless_above: float = np.inf
) -> Point:
    """Go from one covering to the next at these costs. Return the cheapest point that passes, or else the last.

    Effects do not quite add up, so a large breach is mended only in part before the model is solved again.
    """
    model = start.model
    groups = np.arange(len(start.choice))
    left = rng.uniform(0, 0.5)
    point = start
    passed = []
    seen = set[bytes]()
    for number in range(tuning.DISTRICT_STEPS):
        if point.passes:
            passed.append(point)
        seen.add(point.choice.tobytes())
        covering = Covering(point.choice, point.slack, point.effects, cost)
        covering.mend(left * max(covering.breach_m - tuning.LINEAR_WITHIN_M, 0), least_relief)
        if covering.passes and (point.passes or not passed):
            covering.prune()
            while covering.exchange():
                covering.prune()
        model.work += covering.steps * covering_step_work(point.effects.size)
        if covering.choice.tobytes() in seen or (number and model.cost[groups, covering.choice].sum() > hopeless_above):
            break
        point = model.moved(point, covering.choice)
    return min(passed, key=lambda each: cost[groups, each.choice].sum(), default=point)


def cheapest_point(model: ReducedModel, touches: Bools, rng: np.random.Generator, patience: int) -> Point:
    """Return the cheapest point found that passes, if any does. It ends after `patience` ruins without a gain."""
    point = descended(model.first, model.cost, rng)
    descents = {point.choice.tobytes(): point}
    idle = 0
    while idle < patience:
        idle += 1
        choice, cost = _ruined(point, touches, rng)
        hopeless_above = point.cost + _mean_work(point) if point.passes else np.inf
        trial = descended(model.moved(point, choice), cost, rng, hopeless_above=hopeless_above)
        if not trial.passes or trial.cost > hopeless_above:
            continue
        if (key := trial.choice.tobytes()) not in descents:
            descents[key] = descended(trial, model.cost, rng)
        trial = descents[key]
        if not point.passes or trial.cost < point.cost * (1 - 1e-9):
            point = trial
            idle = 0
    return point


def _spent(point: Point) -> Floats:
    cost = point.model.cost
    return cost[np.arange(len(cost)), point.choice] - cost.min(axis=1)


def _mean_work(point: Point) -> float:
    spent = _spent(point)
    return float(spent.sum() / max(np.count_nonzero(spent), 1))


def _ruined(point: Point, touches: Bools, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Return a choice with a few pipes that touch made cheaper or dearer, and costs that are noisy and keep them so."""
    cost = point.model.cost
    choice = point.choice.copy()
    is_work = _spent(point) > 0
    ruin = _Ruin(int(rng.integers(len(_Ruin)))) if is_work.any() else _Ruin.NEW_ROUTE
    among = np.ones(len(cost), dtype=bool) if ruin is _Ruin.NEW_ROUTE else is_work
    chain = touching(touches, int(rng.choice(np.flatnonzero(among))), among, rng)
    is_cheapest = cost[chain] == cost[chain].min(axis=1, keepdims=True)
    if ruin is _Ruin.NEW_ROUTE:
        is_allowed = np.isfinite(cost[chain]) & ~is_cheapest
    elif ruin is _Ruin.NARROWED:
        is_allowed = cost[chain] < cost[chain, choice[chain], None]
    else:
        is_allowed = is_cheapest
    is_allowed |= ~is_allowed.any(axis=1, keepdims=True)
    choice[chain] = np.where(is_allowed & np.isfinite(cost[chain]), cost[chain], -1).argmax(axis=1)
    held = chain if ruin in (_Ruin.NEW_ROUTE, _Ruin.BANNED) else chain[:1]
    noisy = cost * np.exp(rng.normal(0, rng.uniform(0, tuning.RUIN_NOISE), (len(cost), 1)))
    noisy[held] = np.where(is_allowed[: len(held)], noisy[held], np.inf)
    return choice, noisy


def touching(touches: Bools, first: int, among: Bools, rng: np.random.Generator) -> Ints:
    """Return `first` and a random number of others that hang together with it."""
    chain = [first]
    is_near = touches[first].copy()
    for _ in range(rng.geometric(tuning.CHAIN_ENDS) - 1):
        is_near[chain] = False
        if not len(nearby := np.flatnonzero(is_near & among)):
            break
        chain.append(int(rng.choice(nearby)))
        is_near |= touches[chain[-1]]
    return np.array(chain)
