"""Leaves out, whole and the dearest first, each project that a design can do without."""

from math import inf

import numpy as np

from wdn_epanet.model.design import Design
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.period.screening import Screening
from wdn_epanet.optimize.stages.trials import PlanTrials
from wdn_epanet.optimize.upgrade.trimming import Trimmer
from wdn_epanet.results.plan.projects import connected, projects_of
from wdn_epanet.results.tables import laid_pieces
from wdn_epanet.results.works import equipment_works
from wdn_epanet.workflow.searches import Searches


def without_needless(searches: Searches, design: Design) -> Design:
    """The design must be verified, and so is the one that is returned."""
    problem = searches.problem
    verdict = searches.verifier.verdict(design)
    projects = projects_of(verdict, laid_pieces(problem, verdict.patched.pieces), equipment_works(verdict))
    trimmer = Trimmer(problem, searches.simulator)
    trimmer.expose(design)
    screening = Screening(problem, searches.simulator, searches.deadline, by_epanet=True)
    steps = [Candidate(design, verdict.costs.total)]
    for project in sorted(projects, key=lambda each: -each.cost):
        if project.undo is None or searches.deadline.expired:
            continue
        trial = project.undo(steps[-1].design)
        if project.links and trimmer.is_refused(trial, project.links[0]):
            continue
        evaluation = screening.evaluate(trial, inf)
        if evaluation.passes and evaluation.cost <= steps[-1].cost:
            steps.append(Candidate(evaluation.design, evaluation.cost))
    verified = (screening.verified(step.design) for step in reversed(steps[1:]))
    return next(filter(None, verified), steps[0]).design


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
