"""One worker's walk among the designs that a budget affords.

A step serves one more case whatever that costs, or changes something at random. It then gives up what serves least for
its cost until the budget holds, and spends what is left on what serves most. The walk follows a step by

    merit = lack of service + price * cost,      price = SERVICE_PRICE * service that is bought / budget

if that rises by less than a random allowance. Only the best design counts, by its service and then its cost.

Service comes in steps, and the next may be only a little over the budget. So a second walk makes the cheapest design
that serves more than the best cheaper still. It gets more of the steps the nearer it is to the budget.
"""

from collections.abc import Iterator
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.service import is_graded, weights_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Case
from wdn_epanet.model.served import Served
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.budget.allocation import Allocation, BudgetContext, lack_of
from wdn_epanet.optimize.budget.promises import Promises
from wdn_epanet.optimize.budget.shedding import without_bundles
from wdn_epanet.optimize.period.neighbours import PIPES, Neighbours
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.upgrade.checks import Check
from wdn_epanet.parallel.clock import Clock


class _Quote(NamedTuple):
    """What it last took to mend a fire or an outage."""

    capital: float
    shortfall_m: float


class Allocator:
    def __init__(self, context: BudgetContext, ranked: RankedOptions, clock: Clock) -> None:
        self._context = context
        self._problem = context.problem
        self._clock = clock
        self._promises = Promises(context, ranked, clock)
        self._reinforcer = self._promises.reinforcer
        self._neighbours = Neighbours(ranked)
        self._weights = weights_of(self._problem)
        self._quotes: dict[Case, _Quote] = {}
        self._limit = context.budget  # of the step that is under way
        self._stretched: Allocation | None = None
        self.standing: Allocation | None = None  # where the walk is
        self.best: Allocation | None = None  # it has been tried in every case

    @property
    def work(self) -> float:
        return self._promises.work

    @property
    def rng(self) -> np.random.Generator:
        return self._reinforcer.rng

    @rng.setter
    def rng(self, rng: np.random.Generator) -> None:
        self._reinforcer.rng = rng

    def begin_at(self, design: Design) -> None:
        """Go on from a design, once it is brought within the budget."""
        self._limit = self._context.budget
        if allocation := self._shed(self._promises.afresh(design)):
            self._note(allocation)
            self.standing = self._note(self._filled(allocation))

    def step(self) -> None:
        assert self.standing
        if self._stretched and self.best and self._stretched.lack >= self.best.lack:
            self._stretched = None
        excess = self._stretched.capital / max(self._context.budget, 1.0) - 1 if self._stretched else inf
        if self._stretched and self.rng.random() < np.exp(-excess / tuning.RUIN_NOISE) / 2:
            self._stretch(self._walked(self._stretched, self._stretched.capital))
            return
        standing = self.standing
        if trial := self._walked(standing, self._context.budget):
            price = tuning.SERVICE_PRICE * self._bought(standing) / max(standing.cost, 1.0)
            rise = trial.lack - standing.lack + price * (trial.cost - standing.cost)
            if rise <= tuning.LARGE_SAVING * price * standing.cost * self.rng.exponential():
                self.standing = trial

    def _walked(self, start: Allocation, limit: float) -> Allocation | None:
        """Return where a step leads whose design may take so much capital."""
        self._limit = limit
        trial = self._changed(start)
        trial = self._shed(self._stretch(trial and self._polished(trial, start)))
        return trial and self._note(self._filled(trial))

    def _stretch(self, allocation: Allocation | None) -> Allocation | None:
        """Keep a design if it is the cheapest yet that serves more than the best. Return it."""
        serves_more = allocation and self.best and allocation.lack < self.best.lack
        if allocation and serves_more and allocation.capital < (self._stretched.capital if self._stretched else inf):
            self._stretched = allocation
        return allocation

    def _fits(self, allocation: Allocation) -> bool:
        return allocation.capital <= self._limit

    def _bought(self, allocation: Allocation) -> float:
        return max(lack_of(self._problem, self._context.as_built) - allocation.lack, tuning.NOTABLE_SAVING)

    def _note(self, allocation: Allocation) -> Allocation:
        """Keep a design that is the best yet, once it has been tried in every case. Return it as that leaves it."""
        if not self._context.affords(allocation.capital) or (self.best and self.best.rank <= allocation.rank):
            return allocation
        self._promises.make(allocation.design, allocation.served)
        whole = self._promises.kept(allocation.design, in_full=True)
        if not (whole and self._context.affords(whole.capital)):
            return allocation
        if self.best is None or whole.rank < self.best.rank:
            self.best = self.standing = whole
        return whole

    def _changed(self, allocation: Allocation) -> Allocation | None:
        """Serve one more case, or move a decision at random, or leave the design to be polished as it is."""
        rng = self.rng
        wanted = self._wanted(allocation)
        draw = rng.random()
        if wanted and draw < 0.5:
            odds = np.array([self._weights[case] / self._quoted(allocation, case, 1.0) for case in wanted])
            return self._extended(allocation, wanted[rng.choice(len(wanted), p=odds / odds.sum())])
        if draw < 0.75 and self._neighbours.counts:
            return self._promises.loosely_kept(self._moved(allocation.design), allocation)
        return allocation

    def _moved(self, design: Design) -> Design:
        kinds = list(self._neighbours.counts)
        return self._neighbours.moved(design, kinds[self.rng.integers(len(kinds))], self.rng)

    def _wanted(self, allocation: Allocation) -> list[Case]:
        return [case for case, served in allocation.served.items() if self._weights[case] and not served.passes]

    def _quoted(self, allocation: Allocation, case: Case, otherwise: float) -> float:
        """Return what a case is expected to cost now, by how far it is from passing."""
        if (quote := self._quotes.get(case)) is None:
            return otherwise
        return max(quote.capital * min(allocation.served[case].shortfall_m / quote.shortfall_m, 1.0), 1.0)

    def _with_case(self, allocation: Allocation, case: Case) -> Design:
        """Promise a fire or an outage, or some of a load's junctions, and add the works for that."""
        served = allocation.served[case]
        promised = Served()
        if is_graded(self._problem, case) and self.rng.random() > tuning.CHAIN_ENDS:
            count = min(self.rng.geometric(tuning.CHAIN_ENDS), len(served.nodes))
            won = self.rng.choice(sorted(served.nodes), count, replace=False).tolist()
            promised = served._replace(nodes=served.nodes.difference(won))
        self._promises.make(allocation.design, {**allocation.served, case: promised})
        design = self._promises.mended(allocation.design, case)
        if not is_graded(self._problem, case) and served.shortfall_m < inf:
            extra = self._reinforcer.cost(design) - self._reinforcer.cost(allocation.design)
            self._quotes[case] = _Quote(extra if design is not allocation.design else inf, served.shortfall_m)
        return design

    def _extended(self, allocation: Allocation, case: Case) -> Allocation | None:
        return self._promises.kept(self._with_case(allocation, case))

    def _polished(self, allocation: Allocation, before: Allocation) -> Allocation:
        """Make the same service cheaper, where the design differs from one `before`, or else anywhere."""
        is_changed = allocation.design.choice != before.design.choice
        self._promises.make(allocation.design, allocation.served)
        design = allocation.design
        for _ in range(min(np.count_nonzero(is_changed) or tuning.REPAIR_AFTER, tuning.REPAIR_AFTER)):
            if is_changed.any():
                design = self._reinforcer.improved(design, is_changed)
            else:
                design = self._reinforcer.step(design, self._clock)
        polished = None if design is allocation.design else self._promises.kept(design)
        return polished if polished and polished.rank < allocation.rank else allocation

    def _filled(self, allocation: Allocation) -> Allocation:
        """Spend what is left, on the most service for the money first. A case is tried once, if it may fit."""
        tried = set[Case]()
        while not self._clock.expired:
            left = self._limit - allocation.capital
            wanted = [case for case in self._wanted(allocation) if case not in tried]
            for case in wanted:
                if case not in self._quotes and not is_graded(self._problem, case):
                    self._with_case(allocation, case)
            quoted = {case: self._quoted(allocation, case, min(left, 1.0)) for case in wanted}
            if not (fitting := [case for case in wanted if 0 < quoted[case] <= left * (1 + tuning.RUIN_NOISE)]):
                break
            noise = np.exp(self.rng.normal(0, tuning.RUIN_NOISE, len(fitting)))
            case = fitting[int(np.argmax(noise * [self._weights[case] / quoted[case] for case in fitting]))]
            if more := self._best_extension(allocation, case):
                allocation = more
            else:
                tried.add(case)
        return allocation

    def _best_extension(self, allocation: Allocation, case: Case) -> Allocation | None:
        """Of a load, a few draws of junctions are tried."""
        extensions = []
        for _ in range(tuning.REPAIR_AFTER if is_graded(self._problem, case) else 1):
            trial = self._extended(allocation, case)
            if trial and not self._fits(trial):
                is_near = trial.capital - self._limit < tuning.RUIN_NOISE * (trial.capital - allocation.capital)
                trial = self._polished(trial, allocation) if is_near else None
            if trial and self._fits(trial) and trial.lack < allocation.lack:
                extensions.append(trial)

        def price(trial: Allocation) -> float:
            return (trial.capital - allocation.capital) / (allocation.lack - trial.lack)

        return min(extensions, key=price, default=None)

    def _shed(self, allocation: Allocation | None) -> Allocation | None:
        """Give up the least service for the saving, again and again, until the budget holds."""
        before = allocation
        while allocation and not self._fits(allocation):
            allocation = None if self._clock.expired else self._cheapened(allocation)
        return self._polished(allocation, before) if allocation and before and allocation is not before else allocation

    def _cheapened(self, allocation: Allocation) -> Allocation | None:
        excess = allocation.capital - self._limit
        trials = (self._promises.loosely_kept(design, allocation) for design in self._lesser(allocation, excess))
        cheaper = (trial for trial in trials if trial and trial.capital < allocation.capital)

        def loss(trial: Allocation) -> tuple[float, float]:
            saving = allocation.capital - trial.capital
            return (trial.lack - allocation.lack) / min(saving, excess), -saving

        return min(islice(cheaper, tuning.REPAIR_AFTER // 2), key=loss, default=None)

    def _lesser(self, allocation: Allocation, excess: float) -> Iterator[Design]:
        """Yield designs without bundles of works that only fires and outages need, and others with less at random."""
        design = allocation.design
        self._promises.make(design, allocation.served)
        weights: dict[Check, float] = {}
        for case, served in self._context.as_built.items():
            if not (served.passes or is_graded(self._problem, case)):
                weights |= dict.fromkeys(self._promises.checks[case], self._weights[case])
        bundles = without_bundles(self._reinforcer, design, weights, excess)
        buys_shares = any(
            each.share > self._context.as_built[case].share
            for case, each in allocation.served.items()
            if is_graded(self._problem, case)
        )
        is_plain = self._neighbours.counts.keys() == {PIPES} and not buys_shares
        for _ in range(tuning.FEW_LOADS):
            bundle = next(bundles, None) if is_plain or self.rng.random() < 0.5 else None
            yield bundle or self._with_less(design)

    def _with_less(self, design: Design) -> Design:
        """Give one work a cheaper option, or move a decision of another kind."""
        ranked = self._reinforcer.watch.ranked
        spent = self._reinforcer.districts.spent(design)
        has_others = self._neighbours.counts.keys() - {PIPES}
        if not spent.any() or (has_others and self.rng.random() < 0.5):
            return self._moved(design) if self._neighbours.counts else design
        group = self.rng.choice(len(spent), p=spent / spent.sum())
        cost = ranked.cost[group]
        next_cheaper = np.where(cost < cost[design.choice[group]], cost, -inf).argmax()
        option = self.rng.choice([ranked.cheapest[group], next_cheaper])
        return self._reinforcer.districts.with_options(design, np.array([group]), np.array([option]))
