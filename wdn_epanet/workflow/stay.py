"""A run that keeps the works of an earlier result, and then asks what a free search would save.

The search is the usual one, on the options that are no less than the earlier works. Projects that are no longer needed
are then left out whole.
"""

from dataclasses import replace
from math import inf

import numpy as np

from wdn_epanet.constraints.service import service_of
from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.wording import amount, counted, figure
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import cheapest_shares, no_less_than
from wdn_epanet.optimize.operators.adoption import Adopt
from wdn_epanet.optimize.operators.greedy import Trim
from wdn_epanet.optimize.operators.stages import search_stages
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.stages.context import StagedContext
from wdn_epanet.optimize.stages.trials import PlanTrials
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.workflow.budget import within_budget
from wdn_epanet.workflow.needless import plan_without_needless, without_needless
from wdn_epanet.workflow.result import Result
from wdn_epanet.workflow.searches import Searches
from wdn_epanet.workflow.warm_start import earlier_works, warm_plan, warm_start

_BRIEF = 1 / 40  # of the time, for each of the two searches: a re-run is expected to be quick
_NO_DESIGN = "No design was found that keeps the earlier works. Without --stay there may be one."


def staying(searches: Searches, earlier: Result) -> Outcome:
    problem = searches.problem
    previous = warm_start(problem, earlier)
    is_held = earlier_works(problem, previous, earlier)
    previous = previous.changed(
        shares=np.where(is_held[:, None], previous.shares, cheapest_shares(problem, problem.options.exists))
    )
    brief_s = max(_BRIEF * searches.clock.remaining, min(tuning.MOMENT_S / 2, searches.clock.remaining / 2))
    if searches.settings.budget < inf:
        brief_s = searches.settings.parameters.split_share * searches.clock.remaining
    outcome = _added_to(searches, previous, is_held, brief_s)
    if outcome.design is None:
        return replace(outcome, lower_bound=None, conditional_bound=None, notes=(_NO_DESIGN, *outcome.notes))
    design = outcome.design if outcome.served else without_needless(searches, outcome.design)
    free = _free_search(searches, design, brief_s)
    cost = costs(problem, design).total
    note = _saving(cost, costs(problem, free.design).total if free.design else inf, brief_s)
    if outcome.served and free.served:
        own, other = (
            service_of(problem, {case: it.share for case, it in each.served.items()})
            for each in (outcome, free)
            if each.served
        )
        note = (
            f"A free search of {figure(round(brief_s, 1))} s gives {other:.1%} of the service." if other > own else note
        )
    notes = (_changes(previous, design, is_held), note, *outcome.notes)
    claims = {
        name: getattr(free, name) for name in ("lower_bound", "conditional_bound", "assumption", "roots", "scope")
    }
    return replace(
        outcome, **claims, design=design, notes=notes, history=(), is_cut_short=False, fallback="", refused=None
    )


def _added_to(searches: Searches, previous: Design, is_held: Bools, brief_s: float) -> Outcome:
    """A brief search tells how much must be added. That share of the time then goes to making it cheaper."""
    problem = searches.problem
    is_offered = no_less_than(RankedOptions(problem).loss, problem, previous.shares) | ~is_held[:, None]
    of_links = replace(problem, options=problem.options.only(problem.options.exists & is_offered))
    held = _with_equipment_held(of_links, previous)
    clock = searches.clock.within(searches.clock.remaining - brief_s)
    outcome = Outcome(None, None)
    if searches.settings.budget == inf:
        outcome = _searched(searches, held, previous, Clock(brief_s + searches.settings.loads_s, clock), workers=1)
    if outcome.design:
        added = 1 - costs(problem, previous).total / max(costs(problem, outcome.design).total, 1.0)
        if (seconds := added * clock.remaining) < 2 * (brief_s + tuning.MOMENT_S):
            return outcome
        return _searched(searches, held, outcome.design, clock.within(seconds))
    if held is not of_links:  # the equipment may have to grow too
        outcome = _searched(searches, held, previous, clock.within(clock.remaining / 2))
    return outcome if outcome.design else _searched(searches, of_links, previous, clock)


def _with_equipment_held(problem: Problem, design: Design) -> Problem:
    for decision in decisions_of(problem).others:
        if decision.element:
            is_work = (design[decision.name] != decision.unbuilt) & decision.is_active(design)
            if is_work.any():
                values = np.where(is_work, design[decision.name], np.nan)
                problem = type(decision)(problem).holding(values, np.full(len(values), np.nan))
    return problem


def _searched(searches: Searches, problem: Problem, start: Design, clock: Clock, workers: int = 0) -> Outcome:
    settings = replace(searches.settings, starts=(start,), proves=False, workers=workers or searches.settings.workers)
    narrowed = replace(searches, problem=problem, settings=settings, clock=clock)
    return within_budget(narrowed, narrowed.first(None))


def _free_search(searches: Searches, design: Design, seconds: float) -> Outcome:
    """Its design is only priced, so it is not verified from its files."""
    settings = replace(searches.settings, starts=(design,), on_progress=None)
    if settings.budget == inf:
        parameters = settings.parameters.without(Adopt.__name__, Trim.__name__)
        workers = settings.workers if seconds > 2 * tuning.MOMENT_S else 1
        settings = replace(settings, verified=design, verifies=False, parameters=parameters, workers=workers)
    free = replace(searches, settings=settings, clock=searches.clock.within(seconds))
    return within_budget(free, free.first(None))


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
    outcome = search_stages(
        narrowed, replace(settings, starts=(previous,), proves=False), clock.within(clock.remaining - free_s)
    )
    if outcome.design is None:
        return replace(outcome, lower_bound=None, notes=(_NO_DESIGN, *outcome.notes))
    trials = PlanTrials(context)
    best = plan_without_needless(trials, outcome.design, outcome.history[-1].cost)
    free_s = clock.remaining
    free = search_stages(
        context, replace(settings, starts=(best.design,), on_progress=None, verifies=False, loads_s=0.0), clock
    )
    notes = (_changes(previous, best.design, is_held), _saving(best.cost, free.history[-1].cost, free_s))
    return replace(outcome, design=best.design, lower_bound=free.lower_bound, notes=notes, history=())


def _changes(previous: Design, design: Design, is_held: Bools) -> str:
    differs = (np.abs(design.shares - previous.shares) > 1e-9).any(axis=1)
    kept = int((is_held & ~differs).sum())
    changed = int((is_held & differs).sum())
    added = int((~is_held & differs).sum())
    return (
        f"Of the earlier result's works on {counted(kept + changed, 'link')}, {kept:,} stay as they were and "
        f"{changed:,} are changed or no longer needed. There are new works on {counted(added, 'link')}."
    )


def _saving(cost: float, free_cost: float, seconds: float) -> str:
    search = f"A free search of {figure(round(seconds, 1))} s"
    if free_cost >= cost * (1 - tuning.NOTABLE_SAVING):
        return f"{search} would save nothing. A longer one, without --stay, might."
    return (
        f"{search} would save about {amount(cost - free_cost)} ({1 - free_cost / cost:.1%}), by changing other works."
    )
