"""One worker's upgrade, which it builds, improves a district at a time, and crosses with those of the others."""

from math import inf

import numpy as np

from wdn_epanet.model.arrays import Bools, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import step_work
from wdn_epanet.optimize.upgrade.checks import Check
from wdn_epanet.optimize.upgrade.districts import Districts
from wdn_epanet.optimize.upgrade.reduced import ReducedModel
from wdn_epanet.optimize.upgrade.ruin import cheapest_point, descended, touching
from wdn_epanet.optimize.upgrade.watch import Watch
from wdn_epanet.parallel.clock import Clock


class Reinforcer:
    """`design` is the last that passed every check."""

    rng: np.random.Generator

    def __init__(self, watch: Watch) -> None:
        self.watch = watch
        self.design: Design | None = None
        self.has_built = False  # or has tried to
        self._problem = watch.ranked.problem
        self.districts = Districts(watch)
        self._visits = np.zeros(self._problem.network.link_count)  # of each work, since its district last gained
        self._model_work = 0.0
        self._rebuilding_work = 0.0  # that is due

    @property
    def work(self) -> float:
        return self.watch.work + self._model_work

    def cost(self, design: Design) -> float:
        return float(np.vdot(design.shares, self._problem.options.cost))

    def build(self, standing: Design, clock: Clock) -> None:
        self.has_built = True
        self.keep(standing, clock)

    def keep(self, design: Design, clock: Clock) -> None:
        """Add works, for one failing check after another, and go on from the design if it then passes them all."""
        while not clock.expired:
            failing = self.watch.failing(design)
            if not failing:
                self.design = design
                return
            before = design
            for check in failing:
                design = self.mended(design, check, clock)
            if design is before:
                return

    def keep_if_cheaper(self, design: Design, clock: Clock) -> None:
        own = self.design
        if own is None or self.cost(design) < self.cost(own):
            self.keep(design, clock)
        self.design = min(filter(None, (own, self.design)), key=self.cost, default=None)

    def mended(self, design: Design, check: Check, clock: Clock) -> Design:
        """Relieve the check's worst limit, again and again. No work is made cheaper, as other checks may need it."""
        districts = self.districts
        while len(districts.groups) and not clock.expired and 0 < check.shortfall_m(design) < inf:
            record = check.record
            assert record
            worst = np.array([record.slack.argmin()])
            choice = design.choice
            merits = districts.merits(record, worst, choice)
            by_merit = districts.groups[np.argsort(-merits[districts.groups])]
            groups = np.sort(by_merit[: tuning.DISTRICT_PIPES])
            limits = districts.limits(design, groups, record, worst)
            model = ReducedModel(self.watch.ranked, design, groups, [limits])
            cost = np.where(districts.is_no_less(groups, choice), model.cost, inf)
            # A pipe outside the district gets its turn before a worse one inside.
            best_outside = merits[by_merit[tuning.DISTRICT_PIPES :]].max(initial=0)
            point = descended(model.first, cost, self.rng, best_outside)
            if point is model.first:
                point = descended(model.first, cost, self.rng)
            self._model_work += model.work
            if point is model.first:
                break
            design = districts.with_options(design, groups, point.choice)
        return design

    def step(self, design: Design, clock: Clock) -> Design:
        """Improve a district, or rebuild. Rebuilding gets as much work as the districts that gained nothing had."""
        work_before = self.work
        if self._rebuilding_work > 0:
            better = self._rebuilt(design, clock)
            self._rebuilding_work -= self.work - work_before if better is design else 0.0
            return better
        better = self.improved(design)
        self._rebuilding_work += self.work - work_before if better is design else 0.0
        return better

    def improved(self, design: Design, among: Bools | None = None) -> Design:
        """Search the district of a few works that touch. Dear works are drawn most, until they have proved hard.

        The first is drawn `among` some links, if they have any work.
        """
        districts = self.districts
        self._model_work += step_work(len(self._visits))
        spent = districts.spent(design)
        works = np.flatnonzero(spent > 0)
        if not len(works):
            return design
        odds = np.sqrt(spent[works]) / (1 + self._visits[works]) ** 2
        if among is not None and among[works].any():
            odds *= among[works]
        first = int(self.rng.choice(len(works), p=odds / odds.sum()))
        ruined = works[touching(districts.touches(works), first, np.ones(len(works), dtype=bool), self.rng)]
        groups = districts.around(design, ruined, self.rng)
        patience = round(tuning.DISTRICT_PATIENCE * np.sqrt(1 + self._visits[ruined[0]]))
        better = self._searched(design, groups, patience)
        self._visits[ruined] += 1
        if better:
            self._visits[groups] = 0
        return better or design

    def _searched(self, design: Design, groups: Ints, patience: int) -> Design | None:
        """Return a cheaper design that differs only in these groups, and passes the checks that are at risk.

        Where EPANET fails the model's choice, the model is made again about that choice, and only has to mend it.
        """
        districts = self.districts
        touches = districts.touches(groups)
        to_beat = self.cost(design) * (1 - 1e-9)
        for _ in range(tuning.REPAIR_AFTER):
            model = districts.model(design, groups)
            point = cheapest_point(model, touches, self.rng, patience)
            self._model_work += model.work
            design = districts.with_options(design, groups, point.choice)
            if not point.passes or self.cost(design) >= to_beat:
                return None
            shortfalls_m = [check.shortfall_m(design) for check in self.watch.at_risk(design)]
            if not any(shortfalls_m):
                return design
            if inf in shortfalls_m:
                return None
            patience //= tuning.DISTRICT_PATIENCE
        return None

    def _rebuilt(self, design: Design, clock: Clock) -> Design:
        """Take out every work that helps one check, mend what then fails in a random order, and improve on that.

        No district would go so far from the routes that the first works chose. It is kept only if it is cheaper.
        """
        districts = self.districts
        self._model_work += step_work(len(self._visits))
        works = np.flatnonzero(districts.spent(design) > 0)
        if not (checks := self.watch.exposed(districts.stripped(design, works))):
            return design
        help_m = districts.help_m(
            self.watch.fresh_record(design, checks[self.rng.integers(len(checks))]), design, works
        )
        if not help_m.size:  # what fails is no limit that a pipe helps, or there is no work
            return design
        trial = districts.stripped(design, works[help_m.max(axis=0) >= tuning.LARGE_SAVING * help_m.max()])
        for _ in range(tuning.REPAIR_AFTER):
            before = trial
            at_risk = self.watch.at_risk(trial)
            for place in self.rng.permutation(len(at_risk)):
                trial = self.mended(trial, at_risk[place], clock)
            if trial is before:
                break
        if not all(check.passes(trial) for check in self.watch.at_risk(trial)):
            return design
        visits = self._visits
        self._visits = np.zeros(len(visits))
        idle = 0
        while idle < tuning.REPAIR_AFTER // 2 and (trial.choice != design.choice).any() and not clock.expired:
            better = self.improved(trial, trial.choice != design.choice)
            idle = idle + 1 if better is trial else 0
            trial = better
        self._visits = visits
        return trial if self.cost(trial) < self.cost(design) else design

    def crossed(self, design: Design, other: Design) -> Design:
        """Partition crossover: return the cheaper design, with each part of the other that is cheaper and passes."""
        design, other = sorted((design, other), key=self.cost)
        saving = self.districts.spent(design) - self.districts.spent(other)
        for part in self.districts.parts(design, other):
            if saving[part].sum() > 0:
                trial = self.districts.with_options(design, part, other.choice[part])
                if all(check.passes(trial) for check in self.watch.at_risk(trial)):
                    design = trial
        return design
