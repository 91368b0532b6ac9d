"""A run that keeps the works of an earlier result, and then asks what a free search would save.

The search is the usual one, on the options that are no less than the earlier works. Changes and projects that are not
needed are then taken back.
"""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.wording import amount, counted, figure, share
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.budget.allocation import lack_of
from wdn_epanet.optimize.choices import cheapest_shares, is_upgrade, no_less_than
from wdn_epanet.optimize.operators.adoption import Adopt
from wdn_epanet.optimize.operators.greedy import Trim
from wdn_epanet.optimize.operators.stages import search_stages
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.stages.context import StagedContext
from wdn_epanet.optimize.stages.trials import PlanTrials
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.parallel.pool import LONGEST_WAIT_S, Pool
from wdn_epanet.workflow.budget import within_budget
from wdn_epanet.workflow.needless import plan_without_needless, without_needless
from wdn_epanet.workflow.result import Result
from wdn_epanet.workflow.searches import Searches
from wdn_epanet.workflow.warm_start import earlier_works, warm_plan, warm_start

_BRIEF = 1 / 60  # of the time, for the first search: a re-run is expected to be quick
_NO_DESIGN = "No design was found that keeps the earlier works. Without --stay there may be one."
_BOUNDS = ("lower_bound", "conditional_bound", "assumption", "roots", "scope")


class _Round(NamedTuple):
    stayed: Outcome
    free: Outcome
    free_s: float


def staying(searches: Searches, earlier: Result) -> Outcome:
    problem = searches.problem
    previous = warm_start(problem, earlier)
    is_held = earlier_works(problem, previous, earlier)
    cheapest = cheapest_shares(problem, problem.options.exists)
    previous = previous.changed(shares=np.where(is_held[:, None], previous.shares, cheapest))
    stayed, free, free_s = _rounds(searches, previous, is_held)
    if stayed.design is None:
        return replace(stayed, lower_bound=None, conditional_bound=None, notes=(_NO_DESIGN, *stayed.notes))
    design = stayed.design if stayed.served else without_needless(searches, stayed.design, previous)
    free_cost = costs(problem, free.design).total if free.design else inf
    note = _more_service(problem, stayed, free, free_s) or _saving(costs(problem, design).total, free_cost, free_s)
    notes = (_changes(previous, design, is_held), note, *stayed.notes)
    bounds = {name: getattr(free, name) for name in _BOUNDS}
    return Outcome(design, **bounds, served=stayed.served, notes=notes, is_trimmed=stayed.is_trimmed)


def _rounds(searches: Searches, previous: Design, is_held: Bools) -> _Round:
    """A brief search tells how much must be added. That share of the time then goes to making it cheaper."""
    problem = searches.problem
    clock = searches.clock
    is_offered = no_less_than(RankedOptions(problem).loss, problem, previous.shares) | ~is_held[:, None]
    of_links = replace(problem, options=problem.options.only(problem.options.exists & is_offered))
    held = _with_equipment_held(of_links, previous)
    if searches.settings.budget < inf:
        return _round(searches, held, previous, clock.remaining)
    brief_s = max(_BRIEF * clock.remaining, min(tuning.MOMENT_S, clock.remaining) / 2)
    brief_s += min(searches.settings.loads_s, brief_s)  # a search keeps up to half of its time for verification
    first = _round(searches, held, previous, brief_s)
    if first.stayed.design:
        added = 1 - costs(problem, previous).total / max(costs(problem, first.stayed.design).total, 1.0)
        seconds = added * clock.remaining
        is_worth_it = seconds > 2 * (brief_s + searches.settings.loads_s)
        second = _round(searches, held, first.stayed.design, seconds) if is_worth_it else first
        return second if second.stayed.design else first
    if held is not of_links and (second := _round(searches, held, previous, clock.remaining / 2)).stayed.design:
        return second
    return _round(searches, of_links, previous, clock.remaining)  # the equipment may have to change too


def _round(searches: Searches, narrowed: Problem, start: Design, seconds: float) -> _Round:
    """Search the narrowed problem and, beside that on a core of its own if there is one, the whole."""
    settings = replace(searches.settings, starts=(start,))
    is_beside = settings.workers > 1
    if not is_beside:
        seconds = min(seconds, searches.clock.remaining / 2)
    if decisions_of(narrowed).is_discrete and is_upgrade(narrowed):  # the start is then mended, or kept as it is
        settings = replace(settings, parameters=settings.parameters.without(Adopt.__name__))
    own = replace(settings, proves=False, workers=max(settings.workers - 1, 1))
    staying = replace(searches, problem=narrowed, settings=own, clock=searches.clock.within(seconds))
    free_clock = searches.clock.within(seconds + settings.loads_s / 2 if is_beside else 2 * seconds)
    free_search = _FreeSearch(replace(searches, settings=_unverified(settings), clock=free_clock))
    with Pool(1, dict, isolates=is_beside) as pool:
        pool.submit(free_search)
        stayed = within_budget(staying, staying.first(None))
        done = None
        while done is None and not (is_beside and searches.clock.is_stopped):
            done = pool.next(LONGEST_WAIT_S)
    if done and isinstance(done.result, Outcome):
        return _Round(stayed, done.result, done.seconds)
    return _Round(stayed, Outcome(None, None), 0.0)


def _unverified(settings: Settings) -> Settings:
    """The free search's design is only priced. What it serves within a budget is known only from its files."""
    settings = replace(settings, on_progress=None, workers=1)
    if settings.budget < inf:
        return settings
    return replace(settings, verifies=False, parameters=settings.parameters.without(Trim.__name__))


class _FreeSearch(NamedTuple):
    searches: Searches

    def run(self, _: object) -> Outcome:
        return within_budget(self.searches, self.searches.first(None))


def _with_equipment_held(problem: Problem, design: Design) -> Problem:
    for decision in decisions_of(problem).others:
        if decision.element:
            is_work = (design[decision.name] != decision.unbuilt) & decision.is_active(design)
            if is_work.any():
                values = np.where(is_work, design[decision.name], np.nan)
                problem = type(decision)(problem).holding(values, np.full(len(values), np.nan))
    return problem


def staying_in_stages(context: StagedContext, settings: Settings, clock: Clock, earlier: Result) -> Outcome:
    """An earlier work on a link is built no smaller and no later."""
    plans = context.plans
    staged = context.staged
    last = staged.stages[-1].problem
    previous = warm_plan(plans, earlier)
    final = plans.design(previous, plans.last)
    is_held = earlier_works(last, final, earlier)
    is_no_less = np.take_along_axis(no_less_than(RankedOptions(last).loss, last, final.shares), staged.work, axis=1)
    is_kept = is_no_less & (staged.built_in <= plans.link_stages(previous)[:, None])
    options = staged.problem.options
    problem = replace(staged.problem, options=options.only(options.exists & (is_kept | ~is_held[:, None])))
    previous = previous.changed(shares=np.where(is_held[:, None], previous.shares, plans.least().shares))
    narrowed = replace(context, problem=problem, staged=replace(staged, problem=problem))
    free_s = context.parameters.split_share * clock.remaining
    own_clock = clock.within(clock.remaining - free_s)
    outcome = search_stages(narrowed, replace(settings, starts=(previous,), proves=False), own_clock)
    if outcome.design is None:
        return replace(outcome, lower_bound=None, notes=(_NO_DESIGN, *outcome.notes))
    trials = PlanTrials(context)
    best = plan_without_needless(trials, outcome.design, outcome.history[-1].cost)
    free_s = clock.remaining
    unverified = replace(settings, starts=(best.design,), on_progress=None, verifies=False)
    free = search_stages(context, unverified, clock)
    notes = (_changes(previous, best.design, is_held), _saving(best.cost, free.history[-1].cost, free_s))
    return Outcome(best.design, free.lower_bound, notes=notes, is_trimmed=outcome.is_trimmed)


def _changes(previous: Design, design: Design, is_held: Bools) -> str:
    differs = (np.abs(design.shares - previous.shares) > 1e-9).any(axis=1)
    kept = int((is_held & ~differs).sum())
    changed = int((is_held & differs).sum())
    added = int((~is_held & differs).sum())
    return (
        f"Of the earlier result's works on {counted(kept + changed, 'link')}, {kept:,} stay as they were and "
        f"{changed:,} are changed or no longer needed. There are new works on {counted(added, 'link')}."
    )


def _more_service(problem: Problem, stayed: Outcome, free: Outcome, seconds: float) -> str:
    """Say what service a free search gives, unless that is the same."""
    own, other = (lack_of(problem, each.served) if each.served else 0.0 for each in (stayed, free))
    if free.design is None or own == other:
        return ""
    gives = f"{share(1 - other)} of the service" if other < own else "no more service"
    return f"A free search of {figure(round(seconds, 1))} s gives {gives}."


def _saving(cost: float, free_cost: float, seconds: float) -> str:
    search = f"A free search of {figure(round(seconds, 1))} s"
    if free_cost == inf:
        return f"{search} found no design to compare this with."
    if free_cost >= cost * (1 - tuning.NOTABLE_SAVING):
        return f"{search} would save nothing. A longer one, without --stay, might."
    saving = f"{amount(cost - free_cost)} ({1 - free_cost / cost:.1%})"
    return f"{search} would save about {saving}, by changing other works."
