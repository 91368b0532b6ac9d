"""Path relinking by bisection: from a design that passes a test towards one that does not, while it passes."""

from collections.abc import Callable

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem
from wdn_epanet.parallel.clock import Clock


def relinked(
    problem: Problem,
    origin: Floats,
    target: Floats,
    passes: Callable[[Floats], bool],
    clock: Clock,
    rng: np.random.Generator | None = None,
) -> tuple[Floats, list[int]]:
    """Return the cheapest shares that passed, or else `origin` itself; and the links that failed by themselves.

    The target's widenings are made first. Its narrowings follow in batches, and a batch that fails is halved. The
    largest savings come first, or with `rng` any.
    """
    options = problem.options
    saving = ((origin - target) * options.group_cost).sum(axis=1)
    narrowings = np.argsort(-saving, kind="stable")[: (saving > 0).sum()]
    batches = np.array_split(rng.permutation(narrowings) if rng else narrowings, 2)[::-1]
    shares = np.where((saving < 0)[options.leader, None], target, origin)
    has_moved = False
    blamed: list[int] = []
    while batches and not clock.expired:
        batch = batches.pop()
        if not len(batch):
            continue
        moved = np.where(np.isin(options.leader, batch)[:, None], target, shares)
        if passes(moved):
            shares = moved
            has_moved = True
        elif len(batch) > 1:
            batches += np.array_split(batch, 2)[::-1]
        else:
            blamed.append(int(batch[0]))
    if not has_moved:  # the widenings may be to blame
        return origin, []
    return (shares if np.vdot(shares - origin, options.cost) < 0 else origin), blamed
