"""An upgrade's projects in the order of their rank, and their table."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isnan, nan
from typing import NamedTuple

import pandas as pd

from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.units import Kind
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.plan.ranking import Ranking
from wdn_epanet.results.plan.reasons import Reason, reason_for
from wdn_epanet.results.plan.trials import ProjectTrials
from wdn_epanet.results.tables import unit_column
from wdn_epanet.results.works import Work

_CUT_SHORT = (
    "The time ran out before every load had been run without each project, so some are needed for more than is listed, "
    "and the later ones are ranked by an estimate. A longer time_limit completes them."
)


class RankedProject(NamedTuple):
    name: str
    work: Work
    reason: Reason
    served_after: float
    stage: str = ""


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    projects: list[RankedProject]
    first_service: Mapping[str, float]  # by stage, or under "", before its works; NaN if the study demands some
    notes: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        projects = self.projects
        works = [project.work for project in projects]
        words = {
            "project": [project.name for project in projects],
            "stage": [project.stage for project in projects],
            "elements": [" ".join(work.elements(self.problem)) for work in works],
            "description": [work.description for work in works],
        }
        reasons = {
            "needed_for": [" ".join(project.reason.names) for project in projects],
            "worst_without": [project.reason.worst for project in projects],
        }
        figures = {
            **unit_column(self.problem.network, Kind.LENGTH, "length", [work.length_m for work in works]),
            "cost": [round(work.cost, 6) for work in works],
        }
        ranks = {
            "rank": range(1, len(projects) + 1),
            "served_after": [round(project.served_after, 6) for project in projects],
        }
        parts = ((words, str), (figures, float), (reasons, str), (ranks, float))
        return pd.concat([pd.DataFrame(columns, dtype=kind) for columns, kind in parts], axis=1)


def plan_of(verdict: Verdict, simulator: Simulator, works: list[Work], clock: Clock) -> Plan:
    """A design that EPANET cannot run at all has projects, but no reasons."""
    problem = verdict.problem
    if not (works and any(solution.converged for solution in verdict.solutions)):
        return Plan(
            problem, [RankedProject(f"P{at + 1}", work, Reason(), nan) for at, work in enumerate(works)], {"": nan}
        )
    trials = ProjectTrials(verdict, simulator, works)
    reasons = [reason_for(trials, place, clock) for place in range(len(works))]
    ranking = Ranking(trials, reasons, clock)
    order = ranking.order()
    projects = [
        RankedProject(f"P{rank}", works[place], reasons[place], order[place]) for rank, place in enumerate(order, 1)
    ]
    is_whole = all(reason.is_whole for reason in reasons) and not any(isnan(order[at]) for at in trials.optional)
    first_service = ranking.first_service if len(trials.optional) == len(works) else nan
    return Plan(problem, projects, {"": first_service}, (_CUT_SHORT,) if clock.expired and not is_whole else ())


def with_projects(pipes: pd.DataFrame, plan: Plan | None) -> pd.DataFrame:
    """Name each piece's project and stage in the table of pipes. The old pipe beside a twin has none."""
    of_pipe: dict[str, RankedProject] = {}
    for project in plan.projects if plan else ():
        if plan and project.work.section == "pipes":
            of_pipe |= dict.fromkeys(project.work.elements(plan.problem), project)
    rows = zip(pipes["pipe"], pipes.action, strict=True)
    projects = [None if action == "keep" else of_pipe.get(pipe) for pipe, action in rows]
    names = [project.name if project else "" for project in projects]
    return pipes.assign(project=names, stage=[project.stage if project else "" for project in projects])
