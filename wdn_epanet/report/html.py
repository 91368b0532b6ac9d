"""report.html, and a result's display in a notebook."""

from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from wdn_epanet.constraints.registry import STUDY_LIMITS
from wdn_epanet.model.network import Network
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import PLACEHOLDER_M
from wdn_epanet.model.wording import amount, counted, during, figure, percent, share
from wdn_epanet.report import cells
from wdn_epanet.report.basis import basis_of
from wdn_epanet.report.charts import pressure_chart, search_chart, tank_chart
from wdn_epanet.report.drawing import drawing_of
from wdn_epanet.report.grade_line import Profile, critical_profile, grade_chart, stepped_profile
from wdn_epanet.report.keys import without_advice
from wdn_epanet.report.layout import is_surveyed
from wdn_epanet.report.network_map import map_data
from wdn_epanet.report.page import Figure, fill, fill_page
from wdn_epanet.report.projects import project_pages, service_chart
from wdn_epanet.report.pump_charts import curve_chart, power_chart, station_chart
from wdn_epanet.report.summary import (
    capital_apart,
    cost_parts,
    cost_title,
    few,
    has_useful_gap,
    headline,
    marginal_sentences,
    other_notes,
)
from wdn_epanet.results.audit import Audit
from wdn_epanet.results.loads import loads_table
from wdn_epanet.results.record import Record
from wdn_epanet.results.states import least_pressure, states_of

MOST_BINDING = 20
MOST_SAVINGS = 8
MOST_DUTIES = 40
MOST_PIPES = 200
MOST_FAILING = 20


def render(result: Record, audit: Audit) -> str:
    """Return the report as one page that needs no network. The result must not be one that was loaded."""
    workings = result._workings
    assert workings is not None
    problem = workings.problem
    verdict = workings.verdict
    network = workings.problem.network
    uses = audit.uses
    states = states_of(verdict.solutions) if verdict else []
    profile = critical_profile(network, states) if states else None
    charts = _charts(result, network, states, profile, verdict.period if verdict else None)
    log = verdict.period.pumps if verdict and verdict.period and problem.guards_tanks else None
    stations = _station_charts(network, audit)
    others = [use for use in uses if use.bank.link not in stations]
    of_pumps = {"curves": curve_chart(network, others), "power": log and power_chart(log.time_s, uses, result.currency)}
    of_pumps |= {f"station{link}": chart for link, chart in stations.items()}
    if profile and not result.valves.empty:
        charts["steps"] = grade_chart(network, stepped_profile(network, states), audit.at_rest)
    charts |= {name: chart for name, chart in of_pumps.items() if chart}
    drawing = drawing_of(result, network)
    plan = workings.plan if workings.plan and workings.plan.projects else None
    if plan and (service := service_chart(plan, result.currency)):
        charts["service"] = service
    drawn = map_data(drawing, result.pipes, states, profile.nodes[-1:] if profile else [])
    has_before = audit.resilience.filter(like="before").notna().any(axis=None)
    resilience = audit.resilience.rename(columns=lambda name: name if has_before else name.replace("_after", ""))
    findings = [without_advice(each["message"]) for each in result.warnings]
    return fill_page(
        "report.html.j2",
        {"charts": charts, "map": drawn},
        **_overview(result),
        title=result.title
        or next((workings.model.text.lines[row.at].strip() for row in workings.model.text.rows("TITLE")), ""),
        charts=charts,
        projects=plan and project_pages(plan, result, drawing),
        findings=findings,
        advice=[each["message"] for each in result.warnings if each["message"] not in findings],
        diagnosis=few(list(result.diagnosis), MOST_FAILING) if result.status == "partial" else result.diagnosis,
        stages=cells.table(_stages(result), totals=("projects", "capital", "present_worth")),
        bill=cells.table(_bill(result)),
        views=drawn["views"],
        pressures=[view["name"] for view in drawn["pressures"]],
        is_surveyed=is_surveyed(network),
        critical=profile and _critical_sentence(network, profile),
        pumps=cells.table(result.pumps, MOST_DUTIES),
        pumping=cells.table(result.pumping.drop(columns=["operation", "price"], errors="ignore")),
        operation=[f"{row.pump}: {row.operation}." for row in result.pumping.itertuples() if row.operation],
        stations={f"station{link}": network.link_ids[link] for link in stations},
        tanks=cells.table(_built_tanks(result)),
        valves=cells.table(result.valves),
        resilience=cells.table(resilience),
        has_before=has_before,
        counts_evenness=problem.counts_evenness,
        hydrants=cells.table(audit.hydrants),
        classes=cells.table(_classes(result, audit)),
        loads=cells.table(loads_table(workings)),
        schedule=cells.table(_schedule(result, audit), MOST_PIPES),
        basis=basis_of(result, workings),
        version=version("wdn-epanet"),
    )


def notebook_html(result: Record) -> str:
    """Return a fragment without scripts, which any notebook viewer shows."""
    return fill("notebook.html.j2", **_overview(result))


def _overview(result: Record) -> dict[str, Any]:
    savings = marginal_sentences(result)
    binding = result.binding
    if not binding.empty:
        place = binding["limit"].map(
            lambda name: f"{STUDY_LIMITS[name].label.capitalize()} {STUDY_LIMITS[name].place} "
        )
        binding["limit"] = place + binding.pop("element")
    return {
        "result": result,
        "headline": headline(result),
        "warnings": [each["message"] for each in result.warnings],
        "notes": other_notes(result),
        "figures": _figures(result),
        "materials": cells.table(result.materials, totals=("pieces", f"length_{result.units.length}", "cost")),
        "binding": cells.table(binding.rename(columns={"load": "load_or_hour"}), MOST_BINDING),
        "savings": savings[:MOST_SAVINGS],
        "more_savings": len(savings[MOST_SAVINGS:]),
    }


def _figures(result: Record) -> list[tuple[str, str, str]]:
    """Return the few figures that head the page: a name, a value and a remark each."""
    figures = []
    costs = result.costs
    pipes = result.pipes
    if costs:
        remark = cost_parts(costs)
        figures.append(
            (
                cost_title(result),
                f"{amount(costs.total)} {result.currency}",
                remark if costs.pipes < costs.total else "at catalogue prices",
            )
        )
    if capital := capital_apart(result):
        figures.append(("Capital", f"{amount(capital.total)} {result.currency}", cost_parts(capital)))
    if result.budget is not None and result.service is not None:
        before = "" if result.service_as_built is None else f"against {share(result.service_as_built)} as built"
        figures.append(("Service", share(result.service), before or f"within the budget of {amount(result.budget)}"))
    if result.lower_bound and (has_useful_gap(result) or not costs):
        figures.append(("Lower bound", amount(result.lower_bound), "no allowed design costs less"))
    if result.gap_percent is not None and has_useful_gap(result):
        figures.append(("Proven gap", percent(result.gap_percent), "the most that is left to save"))
    if not pipes.empty:
        new = pipes[pipes["action"].isin(["replace", "duplicate"])]
        unit = result.units.length
        remark = f"in {new['pipe'].nunique():,} of {counted(pipes['pipe'].nunique(), 'pipe')}"
        figures.append(("New pipe", f"{new[f'length_{unit}'].sum():,.0f} {unit}", remark))
    return figures


def _charts(
    result: Record, network: Network, states: list[Solution], profile: Profile | None, period: Solution | None
) -> dict[str, Figure]:
    is_proven = result.lower_bound is not None or result.status == "infeasible"
    search = search_chart(result.history, "Proven bound" if is_proven else "Bound (not proven)")
    charts = {"search": search, "grade": profile and grade_chart(network, profile)}
    steps = [state for state in states if not state.case.loads]
    if len(steps) > 1 and period:
        charts["pressure"] = pressure_chart(network, steps, critical_profile(network, steps).nodes[-1])
        charts["levels"] = tank_chart(network, period)
    return {name: chart for name, chart in charts.items() if chart}


def _station_charts(network: Network, audit: Audit) -> dict[int, Figure]:
    charts = {}
    for link, systems in audit.systems.items():
        if chart := station_chart(network, [use for use in audit.uses if use.bank.link == link], systems):
            charts[link] = chart
    return charts


def _critical_sentence(network: Network, profile: Profile) -> str:
    state = profile.state
    node = profile.nodes[-1]
    units = network.units
    pressure, least, _ = np.array(least_pressure(state))[:, node] / units.pressure_m
    return (
        f"The critical node is {network.node_ids[node]}{during(state.label())}, with {figure(round(pressure, 2))} "
        f"{units.pressure} where {figure(round(least, 2))} {units.pressure} is the least allowed. The line follows the "
        f"main flow to it from source {network.node_ids[profile.nodes[0]]}."
    )


def _work(result: Record, audit: Audit) -> pd.DataFrame:
    pipes = pd.concat([result.pipes, audit.pressures], axis=1)
    return pipes if pipes.empty else pipes[~pipes["action"].isin(["keep", "omit"])]


def _schedule(result: Record, audit: Audit) -> pd.DataFrame:
    """Return the work to be done, a row for each piece."""
    if (work := _work(result, audit)).empty:
        return work
    units = result.units
    sizes = [f"old_diameter_{units.diameter}", "size", f"length_{units.length}", f"velocity_{units.length}_s"]
    columns = ["segment", "from_node", "to_node", "action", *sizes, *audit.pressures, "cost"]
    work = work.assign(**{sizes[0]: work[sizes[0]].where(work[sizes[0]] * units.diameter_m >= PLACEHOLDER_M)})
    return work[columns].rename(columns={"segment": "pipe", "from_node": "from", "to_node": "to"})


def _classes(result: Record, audit: Audit) -> pd.DataFrame:
    """Return for each size that is laid its highest and static pressures, where the greater is, and its rating."""
    if audit.pressures.empty or (work := _work(result, audit).query("size != ''")).empty:
        return pd.DataFrame()
    highest, static, rating = audit.pressures
    work = work.assign(most=work[[highest, static]].max(axis=1)).sort_values("most", ascending=False)
    by_size = work.groupby([f"diameter_{result.units.diameter}", "size"], as_index=False)
    table = by_size.agg(
        **{it: (it, "max") for it in (highest, static, rating, "most")}, most_in_pipe=("segment", "first")
    )
    table[rating.replace("rating", "margin")] = table[rating] - table.pop("most")
    return table.iloc[:, 1:]


def _bill(result: Record) -> pd.DataFrame:
    """Where only pipes are bought, the bill of materials says it all."""
    bill = result.bill
    if bill.empty or bill.section.isin(["pipes", "total"]).all():
        return pd.DataFrame()
    return bill.assign(section=bill.section.str.capitalize())


def _stages(result: Record) -> pd.DataFrame:
    if (stages := result.stages).empty:
        return stages
    stages.insert(2, "projects", stages.name.map(result.projects.stage.value_counts()).fillna(0).astype(float))
    stages["running_cost"] = stages.running_cost.where(stages.running_cost != 0)
    return stages.rename(columns={"name": "stage", "running_cost": "running_cost_a_year"})


def _built_tanks(result: Record) -> pd.DataFrame:
    """Over a period the chart of levels shows the day's course, and its columns would not fit the page."""
    tanks = result.tanks
    return tanks.query("action != 'omit'").filter(regex="^(?!daily_|first_|last_)") if "action" in tanks else tanks
