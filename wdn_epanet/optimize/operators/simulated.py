"""The local searches that EPANET judges: sequential LP from several kinds of start, and simulated annealing.

They search a period, and steady loads too for as long as our own hydraulics gives no design that EPANET verifies.
"""

from abc import abstractmethod
from collections import deque
from dataclasses import replace
from functools import cached_property, lru_cache
from math import log2
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import simulation_work
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.period import starts
from wdn_epanet.optimize.period.annealing import Annealer, AnnealingRun, lp_share
from wdn_epanet.optimize.period.feasibility import FeasibilityRun, FeasibilitySearch
from wdn_epanet.optimize.period.neighbours import PIPES, Neighbours
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import LocalSearch
from wdn_epanet.optimize.period.sequential_lp import SlpRun, SlpSettings
from wdn_epanet.optimize.search import tools
from wdn_epanet.optimize.search.jobs import Job, Report, SearchContext, Worker
from wdn_epanet.optimize.search.operator import URGENT, Operator
from wdn_epanet.optimize.search.state import SearchState

_ranked = lru_cache(maxsize=2)(RankedOptions)
_neighbours = lru_cache(maxsize=2)(Neighbours)


def _annealer(worker: Worker) -> Annealer:
    return Annealer(worker.tool(tools.screening), worker.tool(tools.ranked_options), worker.tool(tools.period_slp))


def _feasibility_search(worker: Worker) -> FeasibilitySearch:
    ranked = worker.tool(tools.ranked_options)
    return FeasibilitySearch(worker.tool(tools.screening), ranked, worker.tool(tools.period_slp), worker.clock)


class _Advance(NamedTuple):
    """Take a local search on for a moment, but not past a design that is cheaper than `to_beat`."""

    search: LocalSearch
    to_beat: float
    asks_every_engine: bool

    def run(self, worker: Worker) -> Report:
        search = self.search
        screening = worker.tool(tools.screening)
        screening.asks_every_engine = self.asks_every_engine
        slp = worker.tool(tools.period_slp)
        annealer = worker.tool(_annealer)
        feasibility = worker.tool(_feasibility_search)

        def work() -> float:
            return screening.evaluator.work + slp.work + annealer.work + feasibility.work

        work_before = work()
        refused_before = search.refused
        to_beat = min(search.best_cost, self.to_beat)
        while not (search.done or search.best_cost < to_beat or work() > work_before + tuning.JOB_WORK):
            if isinstance(search, AnnealingRun):
                annealer.step(search, self.to_beat)
            elif isinstance(search, SlpRun):
                slp.step(search, self.to_beat)
            elif isinstance(search, FeasibilityRun):
                feasibility.step(search)
            if worker.job_clock.expired:
                break
        refused = None if search.refused is refused_before else search.refused
        found = search.best if search.best_cost < to_beat else None
        return Report(work() - work_before, found, refused=refused, miss=search.miss, detail=search)


class _LocalSearches(Operator):
    """`paused` holds the searches that have come back from a worker unfinished."""

    moves_whole_network = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self.rng = state.rng
        self.paused: deque[LocalSearch] = deque()
        self.ended = 0

    @property
    def ranked(self) -> RankedOptions:
        return _ranked(self.problem)

    @property
    def counts(self) -> dict[str, int]:
        return _neighbours(self.ranked).counts

    @property
    def is_wanted(self) -> bool:
        state = self.state
        if state.is_opening:
            return False
        if state.context.steady is None:
            return True
        if state.leader is None:
            return state.design_work > state.work_at_gain + self.parameters.least_deadline_s
        return state.refused is not None and state.refused.cost < state.cutoff

    @property
    def split(self) -> bool:
        return self.state.is_splitting and bool(self.state.leader or self.state.refused)

    @cached_property
    def standing(self) -> Design:
        assert self.state.context.simulator
        return starts.standing_design(self.ranked, self.state.context.simulator)

    def base(self) -> Design:
        """Return the design to begin near. One that was refused often lies next to one that would not be."""
        state = self.state
        if state.refused and (state.leader is None or self.rng.random() < 0.5):
            return state.refused.design
        nearest = state.leader or state.miss
        return nearest.design if nearest else self.standing

    def first_design(self) -> Design:
        return self.base() if self.state.leader or self.ended else self.own_design()

    def own_design(self) -> Design:
        """With nothing to go by: the model's own pipes and tanks, new pumps like its own, and ample settings."""
        shares = self.ranked.shares(self.ranked.with_new_pumps(self.standing.choice))
        settings = {decision.name: decision.ample for decision in decisions_of(self.problem) if decision.acts_in_loads}
        return self.standing.changed(shares=shares, **settings)

    @abstractmethod
    def begin(self) -> LocalSearch: ...

    def job(self) -> Job:
        search = self.paused.popleft() if self.paused else self.begin()
        return _Advance(search, self.state.to_beat, self.state.refusals > 0)

    def take(self, job: Job, report: Report) -> None:
        if report.detail.done:
            self.ended += 1
        else:
            self.paused.append(report.detail)


class _SequentialLp(_LocalSearches):
    """A run goes on ahead of all others until it ends, as it is short and its start soon goes stale."""

    def need(self) -> float:
        if self.paused:
            return URGENT
        return self.need_to_begin() if self.is_wanted else 0.0

    def need_to_begin(self) -> float:
        """Return the share of all decisions that a linear program can move."""
        in_circuit = sum(decision.size for decision in decisions_of(self.problem).others if decision.is_in_circuit)
        return (self.counts.get(PIPES, 0) + in_circuit) / max(sum(self.counts.values()), 1)

    @property
    def margin_m(self) -> float:
        """Each refusal doubles the distance that the searches keep from the limits, up to that of a fault."""
        doublings = min(self.state.refusals, log2(tuning.FAULT_AS_HEAD_M / SlpSettings.margin_m))
        return float(SlpSettings.margin_m * 2**doublings)

    def at(self, design: Design) -> SlpRun:
        settings = SlpSettings(reach=2, margin_m=self.margin_m, patience=8, split=self.split)
        return SlpRun(starts.buildable(self.ranked, design, split=self.split), self.rng.spawn(1)[0], settings)

    def perturbed(self, design: Design, before: Design | None, **settings: object) -> SlpRun:
        """Begin a run whose reach, stiffness and caution are drawn at random."""
        rng = self.rng
        patience = 3 + round(3 * lp_share(self.counts.get(PIPES, 0)))
        reach = int(rng.integers(1, 4))
        stiffness = float(np.exp(rng.uniform(0, 3)))
        drawn = SlpSettings(reach, stiffness, self.margin_m, patience, self.split)
        drawn = replace(drawn, **settings)  # type: ignore[arg-type]
        design = starts.buildable(self.ranked, design, split=self.split)
        return SlpRun(design, rng.spawn(1)[0], drawn, caution=rng.uniform(0, 0.2), previous=before)

    def random_prices(self) -> Floats:
        return np.exp(self.rng.normal(0, self.rng.uniform(0.2, 0.8), len(self.ranked.leader)))


class Follow(_SequentialLp):
    """Sequential LP from each start that is given, the newest first, and from the model as it stands."""

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._followed: set[int] = set()  # places in the list of starts, which the standing design comes before

    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        return context.steady is None

    def need_to_begin(self) -> float:
        return URGENT if len(self._followed) <= len(self.state.starts) and super().need_to_begin() else 0.0

    def begin(self) -> SlpRun:
        place = max(set(range(-1, len(self.state.starts))) - self._followed)
        self._followed.add(place)
        design = self.standing if place < 0 else self.state.starts[place]
        if self.problem.split and design.shares.max(axis=1).min() < 1:
            self.state.is_splitting = True
        return self.at(design)

    def caveat(self) -> str:
        return "" if self.ended else "the time ran out before one local search over the period had ended"


class Repair(_SequentialLp):
    """Sequential LP from each design that verification refuses, on EPANET's own figures and with a margin."""

    moves_whole_network = False  # it does, but nothing else would mend the design
    _tried: Candidate | None = None

    def need_to_begin(self) -> float:
        return 0.0 if self.state.refused in (None, self._tried) else 1.0

    @property
    def is_wanted(self) -> bool:
        return True

    def begin(self) -> SlpRun:
        self._tried = self.state.refused
        assert self._tried
        return self.at(self._tried.design)


class Split(_SequentialLp):
    """Lets pipes be split, once the search on whole ones has converged or has had its time."""

    moves_whole_network = False  # it does, but nothing else would split them
    _has_begun = False

    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        return bool(context.problem.mixable.any())

    @property
    def is_wanted(self) -> bool:
        """Not if other operators have been splitting pipes all along."""
        return not self.state.is_splitting or self.state.whole_network_share < 1

    def need_to_begin(self) -> float:
        state = self.state
        if self._has_begun or state.leader is None:
            return 0.0
        is_late = state.clock.remaining < self.parameters.split_share * state.allowed_s
        return URGENT if is_late or state.has_converged else 0.0

    def begin(self) -> SlpRun:
        assert self.state.leader
        self._has_begun = True
        self.state.is_splitting = True
        return self.at(self.state.leader.design)


class _Restart(_SequentialLp):
    begins_anywhere = False  # and not only near a design that is within the limits

    def need_to_begin(self) -> float:
        """Where there is equipment that no linear program moves, the annealing takes steps of LP among its moves.

        The more pipes there are, the more it stands in for a restart.
        """
        if not (self.state.leader or self.state.refused or self.begins_anywhere):
            return 0.0
        movable = super().need_to_begin()
        return 1.0 if movable == 1 else (movable * (1 - lp_share(self.counts.get(PIPES, 0)))) ** 2


class Reprice(_Restart):
    """Sequential LP from a good design, whose first steps see each pipe's prices changed at random."""

    def begin(self) -> SlpRun:
        base = self.base()
        return self.perturbed(base, base, perturbed_steps=2, cost_factor=self.random_prices())


class _WholePipes(_Restart):
    def need_to_begin(self) -> float:
        return super().need_to_begin() if PIPES in self.counts and not self.split else 0.0


class Narrow(_WholePipes):
    """Sequential LP from a good design with one dear pipe held narrower."""

    def begin(self) -> SlpRun:
        base = self.base()
        design, held = starts.narrowed(self.ranked, base, self.rng)
        return self.perturbed(design, base, perturbed_steps=2, held=held)


class LayMain(_WholePipes):
    """Sequential LP from a good design with the pipes along a route held wider."""

    def begin(self) -> SlpRun:
        base = self.base()
        design, held = starts.with_main(self.ranked, base, self.rng)
        return self.perturbed(design, base, perturbed_steps=2, held=held)


class Afresh(_WholePipes):
    """Sequential LP from pipes that are all of about one bore. Among many pipes that seldom beats a good design."""

    begins_anywhere = True

    def need_to_begin(self) -> float:
        chance = 1 - lp_share(self.counts.get(PIPES, 0)) if self.state.leader else 1.0
        return chance * super().need_to_begin()

    def begin(self) -> SlpRun:
        quantile = self.rng.uniform(0.3, 1) if self.ended or self.state.leader else 1.0
        design = starts.with_pipes(self.ranked, self.base(), starts.of_one_bore(self.ranked, quantile))
        return self.perturbed(design, None, perturbed_steps=4, cost_factor=self.random_prices(), patience=6)


class Anneal(_LocalSearches):
    """Simulated annealing, which moves every kind of decision. Each run is longer than the last, while time allows."""

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._begun = 0
        self._steps = 1  # of all runs so far, and their seconds
        self._seconds = simulation_work(self.problem.network.link_count, self.problem.network.step_count)

    def need(self) -> float:
        if not (self.is_wanted and self.counts):
            return 0.0
        if self.counts.keys() != {PIPES}:
            return 1.0
        return 0.0 if self.split else 1 - lp_share(self.counts[PIPES])

    def begin(self) -> AnnealingRun:
        """The first temperature is that of a few decisions' part of the cost, less for a run that is too short.

        heat = min(HOT_DECISIONS / decisions, MOST_HEAT) * sqrt(min(steps / (STEPS_FOR_FULL_HEAT * decisions), 1))
        """
        state = self.state
        self._begun += 1
        decisions = sum(self.counts.values())
        clock = state.clock.within((1 - self.parameters.deadline_share) * state.clock.remaining)
        steps_in_time = clock.remaining * self._steps / self._seconds
        steps = tuning.STEPS_A_DECISION * decisions * tuning.LONGER_ANNEALING**self._begun
        if steps > self.parameters.long_share * steps_in_time:  # the next run could be no longer, so this is the last
            steps = max(steps_in_time, tuning.TRIES_A_STEP)
        heat = min(tuning.HOT_DECISIONS / decisions, tuning.MOST_HEAT)
        heat *= min(steps / (tuning.STEPS_FOR_FULL_HEAT * decisions), 1) ** 0.5
        heat *= np.exp(self.rng.uniform(-2, 0))
        # A run with only a few steps for each decision needs them all to descend.
        breach_heat = tuning.MOST_HEAT if steps >= tuning.STEPS_A_DECISION * decisions else 0.0
        # The nearest miss can be a dead end, so while there is nothing better every other run begins anew.
        begins_anew = breach_heat and self._begun % 2 == 0 and not (state.leader or state.refused)
        design = self.own_design() if begins_anew else self.first_design()
        return AnnealingRun(design, self.rng.spawn(1)[0], heat, int(steps), clock, breach_heat)

    def take(self, job: Job, report: Report) -> None:
        super().take(job, report)
        run: AnnealingRun = report.detail
        if run.done:
            self._steps += run.steps_done
            self._seconds += run.seconds
        if run.done and run.breach_m:
            self.state.starts.append(run.design)


class Satisfy(_LocalSearches):
    """While there is no design, it seeks one that passes at any cost."""

    def need(self) -> float:
        """It has most of the work where most decisions are pipes, and few enough for a random move to tell."""
        state = self.state
        is_early = state.context.steady is not None and state.design_work < self.parameters.least_deadline_s
        if state.leader or state.is_opening or is_early:
            return 0.0
        pipes = self.counts.get(PIPES, 0)
        return pipes / max(sum(self.counts.values()), 1) * (1 - lp_share(pipes)) / self.parameters.least_weight

    def begin(self) -> FeasibilityRun:
        return FeasibilityRun(self.first_design(), self.rng.spawn(1)[0], refused=self.state.refused)

    def job(self) -> Job:
        for search in self.paused:
            search.refused = search.refused or self.state.refused
        return super().job()

    def take(self, job: Job, report: Report) -> None:
        super().take(job, report)
        if report.found:
            self.state.starts.append(report.found.design)


SIMULATED = (Follow, Split, Repair, Satisfy, Anneal, Reprice, Narrow, LayMain, Afresh)
