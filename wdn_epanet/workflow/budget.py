"""A search that keeps to the study's budget, if it has one."""

from dataclasses import replace
from math import inf

from wdn_epanet.decisions.registry import capital
from wdn_epanet.optimize.budget.allocation import BudgetContext
from wdn_epanet.optimize.operators.budget import search_within_budget
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.workflow.searches import Searches

_WHOLE_PIPES = "As the budget does not allow the cheapest design that meets every limit, each pipe has one size."


def within_budget(searches: Searches, first: Outcome) -> Outcome:
    """Return the `first` outcome if the budget allows its design, or else that with the most service.

    Only the second has `served`. Its bound is still that on the designs which meet every limit.
    """
    if _is_affordable(searches, first):
        return first
    if searches.clock.is_stopped:  # the network as it stands must not take the place of an earlier run's design
        return Outcome(None, None, served={}, is_cut_short=True)
    problem = searches.problem
    settings = searches.settings
    as_built = searches.verifier.service_as_built
    context = BudgetContext(problem, None, searches.simulator, settings.parameters, settings.budget, as_built)
    whole = (first.design,) if first.design else first.starts
    starts = (*settings.starts, *whole)
    clock = searches.clock.within(searches.clock.remaining - settings.loads_s / 2)  # its files are run once more
    found = search_within_budget(context, replace(settings, budget=inf, starts=starts, verified=None), clock)
    serves_all = found.served is not None and all(each.passes for each in found.served.values())
    if found.design and serves_all and not problem.has_running_cost:
        onward = replace(settings, starts=(found.design,), verified=found.design, budget=inf)
        return replace(searches, settings=onward).first(None)
    notes = (*first.notes, _WHOLE_PIPES) if found.design and problem.mixable.any() else first.notes
    return replace(
        found,
        lower_bound=first.lower_bound,
        conditional_bound=first.conditional_bound,
        assumption=first.assumption,
        whole_capital=min((capital(problem, design) for design in whole), default=inf),
        served=found.served or {},
        history=found.history[-1:] if found.design else (),
        notes=notes,
        refused=None,
        is_cut_short=found.is_cut_short and found.design is not None,
    )


def _is_affordable(searches: Searches, outcome: Outcome) -> bool:
    problem = searches.problem
    budget = searches.settings.budget
    if budget == inf or outcome.design is None:
        return budget == inf
    run = searches.simulator.run(outcome.design) if problem.pumps and problem.period else None
    return capital(problem, outcome.design, run) <= budget
