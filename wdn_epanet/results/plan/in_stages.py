"""The projects of a plan: each stage's own, ranked by that stage's loads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.stages import Stage
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.plan.plan import Plan, RankedProject, plan_of
from wdn_epanet.results.plan.projects import projects_of
from wdn_epanet.results.plan.reasons import Reason, reason_for
from wdn_epanet.results.plan.trials import ProjectTrials
from wdn_epanet.results.tables import laid_pieces
from wdn_epanet.results.works import Work, equipment_works, undoing


class StageWorks(NamedTuple):
    """What one stage builds."""

    verdict: Verdict
    laid: pd.DataFrame
    projects: list[Work]


def works_by_stage(verdicts: Sequence[Verdict]) -> list[StageWorks]:
    built = set[tuple[str, str]]()
    stages = []
    for verdict in verdicts:
        problem = verdict.problem
        laid = laid_pieces(problem, verdict.patched.pieces)
        is_new = np.array([("pipes", name) not in built for name in problem.network.link_ids])
        laid = laid[is_new[laid.link] & ~laid.action.isin([Action.KEEP, Action.OMIT])]
        equipment = [
            work for work in equipment_works(verdict) if (work.section, work.elements(problem)[0]) not in built
        ]
        projects = projects_of(verdict, laid, equipment)
        built |= {(work.section, element) for work in projects for element in work.elements(problem)}
        stages.append(StageWorks(verdict, laid, projects))
    return stages


def plan_of_stages(
    stages: Sequence[Stage], built: Sequence[StageWorks], simulators: Sequence[Simulator], clock: Clock
) -> Plan:
    """Each stage has a part of the time by its number of projects. Elements are numbered as in the last."""
    last = built[-1].verdict.problem
    projects = list[RankedProject]()
    first_service = {}
    notes = dict[str, None]()
    for number, (stage, works) in enumerate(zip(stages, built, strict=True)):
        share = len(works.projects) / max(sum(len(each.projects) for each in built[number:]), 1)
        plan = plan_of(works.verdict, simulators[number], works.projects, clock.within(share * clock.remaining))
        first_service[stage.name] = plan.first_service[""]
        notes |= dict.fromkeys(plan.notes)
        for project in plan.projects:
            reason = project.reason
            for later in range(number + 1, len(stages)):
                if not reason.names:
                    work = _work_in(built[later].verdict, project.work, stage.problem)
                    trials = ProjectTrials(built[later].verdict, simulators[later], [work])
                    reason = _in_stage(stages[later].name, reason_for(trials, 0, clock))
            work = _renumbered(project.work, stage.problem, last)
            projects.append(RankedProject(f"P{len(projects) + 1}", work, reason, project.served_after, stage.name))
    return Plan(last, projects, first_service, tuple(notes))


def _renumbered(work: Work, own: Problem, other: Problem) -> Work:
    links = tuple(other.network.link_index[own.network.link_ids[link]] for link in work.links)
    nodes = tuple(other.network.node_index[own.network.node_ids[node]] for node in work.nodes)
    return work._replace(links=links, nodes=nodes, undo=None)


def _work_in(verdict: Verdict, work: Work, own: Problem) -> Work:
    """Return an earlier stage's work as one of a later stage, from which it can be left out."""
    work = _renumbered(work, own, verdict.problem)
    if work.section == "pipes":
        return work._replace(undo=undoing(verdict.problem, work.links))
    return next(each for each in equipment_works(verdict) if (each.links, each.nodes) == (work.links, work.nodes))


def _in_stage(name: str, reason: Reason) -> Reason:
    names = tuple(f"{name}/{load}" for load in reason.names)
    return reason._replace(names=names, worst=reason.worst and f"In {name}: {reason.worst}")
