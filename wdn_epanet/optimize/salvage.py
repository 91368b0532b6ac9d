"""What can be kept of a design that verification refuses, and what that teaches about later designs."""

import logging
from collections.abc import Callable, Mapping
from itertools import takewhile

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.wording import listed
from wdn_epanet.optimize import tuning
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
        design = design.with_arrays(shares=self._pinned(design.shares)) if self.pins else design
        if fallback and self._cost(design.shares) >= self._cost(fallback.shares):
            return None
        return design if self._confirms(design) else self.of_refused(design, fallback)

    def of_refused(self, refused: Design, fallback: Design | None) -> Design | None:
        """Return a verified design near this one, if any is found that is cheaper than the verified `fallback`."""
        if self._is_solved(refused):
            return fallback and self._between(refused, fallback, self._confirms, learns=True)
        # Whether EPANET's iterations get through hangs on rounding, and is quick to find out.
        in_time = takewhile(lambda _: not self._clock.expired, nudged(self._problem, refused.shares))
        near = next(filter(self._is_solved, (refused.with_arrays(shares=shares) for shares in in_time)), None)
        if near and (not fallback or self._cost(near.shares) < self._cost(fallback.shares)) and self._confirms(near):
            self._pin(np.flatnonzero((near.shares != refused.shares).any(axis=1)), near.shares)
            return near
        if fallback and not self._simulator.solves_start(refused):
            return self._while_it_starts(refused, fallback)
        near = fallback and self._between(refused, fallback, self._is_solved, learns=False)
        return near if near and self._confirms(near) else None

    def _while_it_starts(self, refused: Design, verified: Design) -> Design | None:
        """Approach the refused design again and again, each time in another order, and test only the first step."""
        rng, found, idle = np.random.default_rng(int(self._cost(refused.shares))), [verified], 0
        clock = self._clock.within(tuning.APPROACHING_SHARE * self._clock.remaining)
        approach = Salvage(self._problem, self._simulator, clock)._between
        while idle < tuning.IDLE_APPROACHES and not clock.expired:
            near = approach(refused, found[-1], self._simulator.solves_start, learns=False, rng=rng)
            found, idle = ([*found, near], 0) if near else (found, idle + 1)
        in_time = takewhile(lambda each: each is found[-1] or not self._clock.expired, found[:0:-1])
        return next(filter(self._confirms, in_time), None)

    def _between(
        self, refused: Design, verified: Design, passes: _Test, *, learns: bool, rng: np.random.Generator | None = None
    ) -> Design | None:
        """Make the refused design's widenings, and then by bisection as many of its narrowings as pass.

        The largest savings come first, or with `rng` any.
        """
        options, best = self._problem.options, verified
        saving = ((verified.shares - refused.shares) * options.group_cost).sum(axis=1)
        shares = np.where((saving < 0)[options.leader, None], refused.shares, verified.shares)
        order = np.argsort(-saving, kind="stable")[: (saving > 0).sum()]
        batches = np.array_split(rng.permutation(order) if rng else order, 2)[::-1]
        while batches and not self._clock.expired:
            if not len(batch := batches.pop()):
                continue
            moved = refused.with_arrays(
                shares=np.where(np.isin(options.leader, batch)[:, None], refused.shares, shares)
            )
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
        is_sound = not self._problem.own_limits or (simulator.solves_start(design) and simulator.run(design).converged)
        return is_sound and all(simulator.run_load(design, load).converged for load in named)

    def _confirms(self, design: Design) -> bool:
        self.verifications += 1
        return self._simulator.confirms(design)

    def _cost(self, shares: Floats) -> float:
        return float(np.vdot(shares, self._problem.options.cost))
