"""What a run that stays with an earlier result can do without: changes to its works, and whole projects."""

from collections.abc import Iterator
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.model.arrays import Ints
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.period.screening import Screening
from wdn_epanet.optimize.stages.trials import PlanTrials
from wdn_epanet.optimize.upgrade.trimming import Trimmer
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.plan.projects import connected, projects_of
from wdn_epanet.results.tables import laid_pieces
from wdn_epanet.results.works import Undo, equipment_works
from wdn_epanet.workflow.searches import Searches


class _Undoing(NamedTuple):
    undo: Undo
    link: int | None = None  # that it narrows, by which the likeliest load to refuse it is found
    must_save: bool = False


def without_needless(searches: Searches, design: Design, previous: Design) -> Design:
    """Take back each change from the `previous` design that is not needed, and then each project, the dearest first.

    The design must be verified, and so is the one that is returned.
    """
    problem = searches.problem
    trimmer = Trimmer(problem, searches.simulator)
    trimmer.expose(design)
    screening = Screening(problem, searches.simulator, Clock(), by_epanet=True)
    steps = [Candidate(design, costs(problem, design).total)]
    for undo, link, must_save in (*_changes(problem, design, previous), *_projects(searches, design)):
        trial = undo(steps[-1].design)
        if searches.deadline.expired or fingerprint(trial) == fingerprint(steps[-1].design):
            continue
        if link is None or not trimmer.is_refused(trial, link):
            evaluation = screening.evaluate(trial, inf)
            if evaluation.passes and not (must_save and evaluation.cost > steps[-1].cost):
                steps.append(Candidate(evaluation.design, evaluation.cost))
    verified = (screening.verified(step.design) for step in reversed(steps[1:]))
    return next(filter(None, verified), steps[0]).design


def _changes(problem: Problem, design: Design, previous: Design) -> Iterator[_Undoing]:
    """A search may shorten the wider part of a split pipe, or lower a tank, and make up for that elsewhere."""
    changed = np.flatnonzero((design.shares != previous.shares).any(axis=1))
    extra = ((design.shares - previous.shares) * problem.options.group_cost).sum(axis=1)
    leader = problem.options.leader
    for decision in decisions_of(problem).others:
        yield _Undoing(partial(_with_part_of, previous, decision.name))
    yield _Undoing(partial(_with_links_of, previous, changed[extra[leader[changed]] < 0]))
    for link in np.argsort(-extra)[: np.count_nonzero(extra > 0)].tolist():
        yield _Undoing(partial(_with_links_of, previous, np.flatnonzero(leader == link)), link)


def _with_part_of(previous: Design, name: str, design: Design) -> Design:
    return design.changed(**{name: previous[name]})


def _with_links_of(previous: Design, links: Ints, design: Design) -> Design:
    shares = design.shares.copy()
    shares[links] = previous.shares[links]
    return design.changed(shares=shares)


def _projects(searches: Searches, design: Design) -> Iterator[_Undoing]:
    verdict = searches.verifier.verdict(design)
    projects = projects_of(verdict, laid_pieces(searches.problem, verdict.patched.pieces), equipment_works(verdict))
    for project in sorted(projects, key=lambda each: -each.cost):
        if project.undo:
            yield _Undoing(project.undo, project.links[0] if project.links else None, must_save=True)


def plan_without_needless(trials: PlanTrials, plan: Design, worth: float) -> Candidate:
    """Likewise for a plan, whose projects are those of each stage's links."""
    plans = trials.plans
    problem = plans.staged.problem
    stages = plans.link_stages(plan)
    least = plans.least()
    projects = []
    for number in range(len(plans.stages)):
        links = np.flatnonzero((stages == number) & (plans.link_stages(least) > plans.last))
        labels = connected(problem.network, links)
        projects += [links[labels == label] for label in np.unique(labels)]
    spent = (plan.shares * problem.options.cost).sum(axis=1)
    steps = [Candidate(plan, worth)]
    for links in sorted(projects, key=lambda links: -spent[links].sum()):
        passing = trials.passing(steps[-1].design.with_options(links, least.choice[links]))
        if passing and passing.cost <= steps[-1].cost:
            steps.append(passing)
    verified = (trials.verified(step.design) for step in reversed(steps[1:]))
    return next(filter(None, verified), steps[0])
