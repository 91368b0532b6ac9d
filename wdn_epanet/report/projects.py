"""The report's pages on an upgrade's projects."""

from math import floor, isnan
from typing import NamedTuple

import numpy as np
import pandas as pd

from wdn_epanet.model.wording import amount, counted, listed
from wdn_epanet.report import cells
from wdn_epanet.report.drawing import Drawing
from wdn_epanet.report.page import BLUE, Figure, chart, line, numbers
from wdn_epanet.report.sketches import Sketch, Sketcher
from wdn_epanet.results.plan.plan import Plan, RankedProject

MOST_CARDS = 60
_OVERVIEW_SIZE = 960, 520
_CARD_SIZE = 300, 190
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
    cards: list[Card]
    left_out: int


def project_pages(plan: Plan, projects: pd.DataFrame, drawing: Drawing, currency: str) -> ProjectPages:
    sketcher = Sketcher(drawing)
    cards = []
    for project in plan.projects[:MOST_CARDS]:
        cost = f"{amount(project.work.cost)} {currency}".rstrip()
        sketch = sketcher.of(project, *_CARD_SIZE)
        cards.append(Card(project.name, project.work.description, cost, _reason(project), sketch))
    length = f"length_{plan.problem.network.units.length}"
    table = projects[["project", "description", length, "cost"]].assign(
        cost_so_far=projects.cost.cumsum(), served_after_percent=100 * projects.served_after
    )
    overview = sketcher.overview(plan.projects, *_OVERVIEW_SIZE)
    left_out = len(plan.projects) - len(cards)
    return ProjectPages(_opening(plan), cells.table(table, totals=(length, "cost")), overview, cards, left_out)


def _opening(plan: Plan) -> str:
    opening = f"The works make {counted(len(plan.projects), 'project')}."
    if len(plan.projects) > 1:
        opening += " Built in this order, each adds the most service for its cost."
    if not isnan(plan.first_service):
        opening += f" As it stands, the network gives {floor(1000 * plan.first_service) / 10:g}% of the service asked."
    return opening


def _reason(project: RankedProject) -> str:
    reason = project.reason
    if not reason.names:
        return "Nothing was found to fail without it."
    if not reason.cases:
        return reason.worst
    return f"Needed for {listed(reason.names, _NAMED_LOADS)}. Without it: {reason.worst}"


def service_chart(plan: Plan, currency: str) -> Figure | None:
    """Return the service against the money spent, project by project."""
    spent = np.cumsum([0.0, *(project.work.cost for project in plan.projects)])
    service = np.array([plan.first_service, *(project.served_after for project in plan.projects)])
    if np.isfinite(service).sum() <= 2:
        return None
    trace = line("Service", numbers(spent), 100 * service, BLUE, shape="hv")
    names = ["As it stands", *(project.name for project in plan.projects)]
    trace |= {"mode": "lines+markers", "marker": {"size": 6}, "text": names}
    spending = f"Capital spent ({currency})" if currency else "Capital spent"
    return chart([trace], spending, "Service (%)", showlegend=False)
