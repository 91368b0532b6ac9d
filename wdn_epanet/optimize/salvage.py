"""What can be kept of a design that verification refuses, and what that teaches about later designs."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import takewhile

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.wording import listed
from wdn_epanet.optimize.heuristics.nudges import nudged
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)
Pins = Mapping[int, Floats]  # by group of links, the shares that it needed for a design to be verified
_Test = Callable[[Design], bool]


class Salvage:
    """It changes only pipes, and so is not for problems with sized pumps or tanks. `pins` grow as it learns."""

    def __init__(self, problem: Problem, simulator: Simulator, clock: Clock, pins: Pins | None = None) -> None:
        self._problem, self._simulator, self._clock = problem, simulator, clock
        self.pins = dict(pins or {})
        self.verifications = 0

    def near(self, design: Design, fallback: Design | None) -> Design | None:
        """Return the design with the pins if that is verified, or else the cheapest near it that is found to be."""
        design = replace(design, shares=self._pinned(design.shares)) if self.pins else design
        if fallback and self._cost(design.shares) >= self._cost(fallback.shares):
            return None
        return design if self._confirms(design) else self.of_refused(design, fallback)

    def of_refused(self, refused: Design, fallback: Design | None) -> Design | None:
        """Return a verified design near this one, if any is found that is cheaper than the verified `fallback`."""
        if self._is_solved(refused):
            return fallback and self._between(refused, fallback, self._confirms, learns=True)
        # Whether EPANET's iterations get through hangs on rounding, and is quick to find out.
        in_time = takewhile(lambda _: not self._clock.expired, nudged(self._problem, refused.shares))
        near = next(filter(self._is_solved, (replace(refused, shares=shares) for shares in in_time)), None)
        if near and (not fallback or self._cost(near.shares) < self._cost(fallback.shares)) and self._confirms(near):
            self._pin(np.flatnonzero((near.shares != refused.shares).any(axis=1)), near.shares)
            return near
        near = fallback and self._between(refused, fallback, self._is_solved, learns=False)
        return near if near and self._confirms(near) else None

    def _between(self, refused: Design, verified: Design, passes: _Test, *, learns: bool) -> Design | None:
        """Make the refused design's widenings, and then by bisection as many of its narrowings as pass."""
        options, best = self._problem.options, verified
        saving = ((verified.shares - refused.shares) * options.group_cost).sum(axis=1)
        shares = np.where((saving < 0)[options.leader, None], refused.shares, verified.shares)
        batches = np.array_split(np.argsort(-saving, kind="stable")[: (saving > 0).sum()], 2)[::-1]
        while batches and not self._clock.expired:
            if not len(batch := batches.pop()):
                continue
            moved = replace(refused, shares=np.where(np.isin(options.leader, batch)[:, None], refused.shares, shares))
            if passes(moved):
                shares, best = moved.shares, min(best, moved, key=lambda each: self._cost(each.shares))
            elif len(batch) > 1:
                batches += np.array_split(batch, 2)[::-1]
            elif learns and best is not verified:  # or else the widenings may be to blame
                self._pin(batch, verified.shares)
        return None if best is verified else best

    def _pin(self, links: Ints, shares: Floats) -> None:
        names = [self._problem.network.link_ids[link] for link in links]
        log.info("For EPANET to verify them, later designs keep the present option of %s", listed(names))
        self.pins |= {int(self._problem.options.leader[link]): shares[link] for link in links}

    def _pinned(self, shares: Floats) -> Floats:
        """A pin never narrows a pipe, as the design may need it wider."""
        shares, options = shares.copy(), self._problem.options
        for link, pinned in self.pins.items():
            if (pinned - shares[link]) @ options.group_cost[link] > 0:
                shares[options.leader == link] = pinned
        return shares

    def _is_solved(self, design: Design) -> bool:
        simulator = self._simulator
        named = (number for number, load in enumerate(self._problem.loads) if load.is_named)
        is_sound = not self._problem.own_limits or simulator.run(design).converged
        return is_sound and all(simulator.run_load(design, load).converged for load in named)

    def _confirms(self, design: Design) -> bool:
        self.verifications += 1
        return self._simulator.confirms(design)

    def _cost(self, shares: Floats) -> float:
        return float(np.vdot(shares, self._problem.options.cost))
