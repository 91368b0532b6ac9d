"""The report's pages on an upgrade's projects."""

from itertools import cycle
from math import isnan
from typing import NamedTuple

import numpy as np

from wdn_epanet.model.wording import amount, counted, listed, share
from wdn_epanet.report import cells
from wdn_epanet.report.drawing import Drawing
from wdn_epanet.report.page import BLUE, SERIES, Figure, chart, label, line, numbers
from wdn_epanet.report.sketches import Sketch, Sketcher
from wdn_epanet.results.plan.plan import Plan, RankedProject
from wdn_epanet.results.record import Record

MOST_CARDS = 60
_WORKS = "#d1451b"
_NAMED_LOADS = 5


class Card(NamedTuple):
    name: str
    description: str
    cost: str
    reason: str
    sketch: Sketch


class ProjectPages(NamedTuple):
    opening: str
    table: cells.ShownTable
    overview: Sketch
    legend: list[tuple[str, str]]  # each stage's name and colour
    has_rings: bool
    cards: list[Card]
    left_out: int


def project_pages(plan: Plan, result: Record, drawing: Drawing) -> ProjectPages:
    sketcher = Sketcher(drawing)
    colours = _colours(plan)
    cards = []
    for project in plan.projects[:MOST_CARDS]:
        name = f"{project.name}, in {project.stage}" if project.stage else project.name
        cost = f"{amount(project.work.cost)} {result.currency}".rstrip()
        sketch = sketcher.of(project, colours[project.stage])
        cards.append(Card(name, project.work.description, cost, _reason(project), sketch))
    length = f"length_{plan.problem.network.units.length}"
    projects = result.projects
    table = projects[["project", "stage", "description", length, "cost"]].assign(
        cost_so_far=projects.cost.cumsum(), served_after_percent=100 * projects.served_after
    )
    failing = [load.hydrant for load in plan.problem.loads if load.hydrant is not None and load.name in result.unserved]
    overview = sketcher.overview(plan.projects, colours, failing)
    legend = [(stage, colour) for stage, colour in colours.items() if stage]
    shown = cells.table(table, totals=(length, "cost"))
    return ProjectPages(_opening(plan), shown, overview, legend, bool(failing), cards, len(plan.projects) - len(cards))


def _colours(plan: Plan) -> dict[str, str]:
    """By stage."""
    return dict(zip(plan.first_service, cycle((_WORKS, BLUE, *SERIES[2:3], *SERIES[4:])), strict=False))


def _opening(plan: Plan) -> str:
    opening = f"The works make {counted(len(plan.projects), 'project')}."
    if "" not in plan.first_service:
        return f"{opening} Built in this order, each adds the most service for its cost, by the loads of its own stage."
    if len(plan.projects) > 1:
        opening += " Built in this order, each adds the most service for its cost."
    if not isnan(plan.first_service[""]):
        opening += f" As it stands, the network gives {share(plan.first_service[''])} of the service asked."
    return opening


def _reason(project: RankedProject) -> str:
    reason = project.reason
    if not reason.names:
        return "Nothing was found to fail without it."
    if not reason.cases:
        return reason.worst
    return f"Needed for {listed(reason.names, _NAMED_LOADS)}. Without it: {reason.worst}"


def service_chart(plan: Plan, currency: str) -> Figure | None:
    """Return the service against the money spent, project by project. Each stage asks more, and has its own line."""
    traces = []
    spent_before = 0.0
    points = 0
    for stage, colour in _colours(plan).items():
        projects = [project for project in plan.projects if project.stage == stage]
        spent = spent_before + np.cumsum([0.0, *(project.work.cost for project in projects)])
        service = np.array([plan.first_service[stage], *(project.served_after for project in projects)])
        names = [f"Before the works of {stage}" if stage else "As it stands", *(project.name for project in projects)]
        trace = line(stage or "Service", numbers(spent), 100 * service, colour if stage else BLUE, shape="hv")
        traces += (
            [trace | {"mode": "lines+markers", "marker": {"size": 6}, "text": list(map(label, names))}]
            if projects
            else []
        )
        points += np.isfinite(service).sum() if projects else 0
        spent_before = spent[-1]
    spending = f"Capital spent ({currency})" if currency else "Capital spent"
    return chart(traces, spending, "Service (%)", showlegend=len(traces) > 1) if points > 2 else None
