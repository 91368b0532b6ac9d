"""A result in a few plain lines."""

from dataclasses import asdict
from math import isclose, nan
from typing import Any

import pandas as pd

from wdn_epanet.constraints.registry import STUDY_LIMITS
from wdn_epanet.model.design import Capital, Costs
from wdn_epanet.model.wording import amount, counted, during, figure, listed, percent, share
from wdn_epanet.results.pumping import station_words
from wdn_epanet.results.record import Record
from wdn_epanet.results.valves import valve_words

MOST_LINES = 8
_USELESS_GAP_PERCENT = 50  # "within 90% of the least cost" tells a reader nothing
_UNIT_WORDS = {"m": "metre", "ft": "foot"}
_EASING = {
    "min_pressure": "One {one} less at node {element}{when}",
    "required_pressure": "One {one} less of the model's Required Pressure at node {element}{when}",
    "pressure_ceiling": "One {one} more than the ceiling on free head at node {element}{when}",
    "max_pressure": "One {one} more allowed at node {element}{when}",
    "max_static_pressure": "One {one} more allowed at node {element} at rest",
    "prv_setting": "One {one} more on the setting of valve {element} (PRV)",
    "psv_setting": "One {one} less on the setting of valve {element} (PSV)",
    "pump_lift": "One {one} of free lift at pump {element}{when}",
    "tank_height": "One {one} of free height at {element}",
}


def summary(result: Record) -> str:
    is_partial = result.status == "partial"
    sections = {
        "What still fails:": few(list(result.diagnosis), 12) if is_partial else [],
        "Warnings:": [each["message"] for each in result.warnings],
        "": _figures(result),
        "Faults:" if result.method == "check" else "Why:": [] if is_partial else list(result.diagnosis),
        "Stages:": _stage_lines(result),
        "Projects, in the order to build them:": few(_project_lines(result), rest_in="projects.csv"),
        "Pumps:": few(_pumping_lines(result), 12) + few(_pump_lines(result)),
        "Tanks:": few(_tank_lines(result)),
        "New valves:": few(_valve_lines(result)),
        "Limits that bind, or come nearest:": few(_binding_lines(result)) if result.verified else [],
        "What the limits cost (local rates, true for small changes):": few(marginal_sentences(result), 4),
        "Passes of the 1991 method:": _pass_lines(result.passes),
        "Notes:": other_notes(result),
    }
    parts = [headline(result)]
    for title, lines in sections.items():
        if lines:
            parts.append("\n".join(filter(None, [title, *(f"  {line}" for line in lines)])))
    return "\n\n".join(parts)


def headline(result: Record) -> str:
    """Return the verdict, the cost, the proven gap and the number of warnings."""
    return _verdict(result) + f" It has {counted(len(result.warnings), 'warning')}." * bool(result.warnings)


def cost_title(result: Record) -> str:
    return "Present worth" if len(result.stages) else "Cost"


def cost_parts(costs: Costs | Capital) -> str:
    return ", ".join(f"{name} {amount(cost)}" for name, cost in asdict(costs).items() if cost and name != "total")


def capital_apart(result: Record) -> Capital | None:
    """Return the capital, unless there is none or it is the whole cost."""
    capital = result.capital
    return capital if capital and capital.total and not isclose(capital.total, result.cost or 0) else None


def other_notes(result: Record) -> list[str]:
    return [note for note in result.notes if all(note != each["message"] for each in result.warnings)]


def has_useful_gap(result: Record) -> bool:
    return result.gap_percent is not None and result.gap_percent < _USELESS_GAP_PERCENT


def _verdict(result: Record) -> str:
    if result.cost is None:
        if result.status == "infeasible":
            return "The study is infeasible: it is proven that no design it allows meets its limits."
        ended = "before the search was interrupted" if result.interrupted else "in the time"
        return f"No design was found {ended}. That is no proof that none exists."
    cost = amount(result.cost)
    if result.method == "check":
        return f"The design {'passes' if result.verified else 'FAILS'} the check with EPANET. It costs {cost}."
    if result.status == "partial":
        return _partial_verdict(result, cost)
    if result.cost == 0:
        return "EPANET verified that the network meets its limits at a cost of 0: there is nothing to buy."
    verified = f"EPANET verified a design that costs {cost}"
    if count := len(result.stages):
        verified = f"EPANET verified a plan of {counted(count, 'stage')} with a present worth of {cost}"
    if result.gap_percent is None or not has_useful_gap(result):
        return f"{verified}. How near that is to the least cost is not proven."
    if percent(result.gap_percent) == "0%":
        return f"{verified}, proven to be the least cost."
    return f"{verified}, proven within {percent(result.gap_percent)} of the least cost."


def _partial_verdict(result: Record, cost: str) -> str:
    count = len(result.unserved)
    verdict = f"{counted(count, 'load')} still {'FAILS' if count == 1 else 'FAIL'}."
    verdict += f" The best design that was found within the budget of {amount(result.budget or 0)} costs {cost}."
    if result.service is None or result.service_as_built is None:
        return verdict
    return (
        f"{verdict} It gives {share(result.service)} of the service, against {share(result.service_as_built)} as built."
    )


def _stage_lines(result: Record) -> list[str]:
    lines = []
    for row in _rows(result.stages):
        projects = counted(int((result.projects.stage == row["name"]).sum()), "project")
        budget = "" if pd.isna(row["budget"]) else f" of {amount(row['budget'])}"
        energy = f", and {amount(row['running_cost'])} a year to run" if row["running_cost"] else ""
        spending = f"{projects} for {amount(row['capital'])}{budget}{energy}"
        lines.append(f"{row['name']} (year {row['year']:g}): {spending}; worth {amount(row['present_worth'])} now")
    return lines


def marginal_sentences(result: Record) -> list[str]:
    return [
        _EASING[row["limit"]].format(one=_UNIT_WORDS.get(row["unit"], row["unit"]), when=during(row["load"]), **row)
        + f" saves about {amount(row['saving'])}."
        for row in _rows(result.marginal_costs)
    ]


def _figures(result: Record) -> list[str]:
    status = f"{result.status} ({result.sizing} sizing, {result.seconds:.1f} s{', interrupted' * result.interrupted})"
    rows = {} if result.method == "check" else {"Status": status}
    if costs := result.costs:
        parts = f" ({cost_parts(costs)})" if costs.pipes != costs.total else ""
        rows[cost_title(result)] = f"{amount(costs.total)} {result.currency}".rstrip() + parts
    if result.unserved and result.service is not None and result.method == "check":
        rows["Service"] = f"{share(result.service)}; {counted(len(result.unserved), 'load')} failing"
    if capital := capital_apart(result):
        rows["Capital"] = f"{amount(capital.total)} ({cost_parts(capital)})"
    if result.running_cost:
        rows["Running cost"] = f"{amount(result.running_cost)} a year"
    if result.lower_bound is not None:
        gap = "" if result.gap_percent is None else f" (gap {percent(result.gap_percent)})"
        rows["Lower bound"] = amount(result.lower_bound) + gap
    if result.conditional_bound and result.lower_bound is None:
        rows["Conditional bound"] = f"{amount(result.conditional_bound)}, not proven. {result.assumption}"
    if len(pipes := result.pipes):
        rows["Pipes"] = _pipe_counts(pipes)
    width = max(map(len, rows), default=0)
    return [f"{name:{width}}  {value}" for name, value in rows.items()]


def _pipe_counts(pipes: pd.DataFrame) -> str:
    done = {"replace": "laid new", "duplicate": "duplicated", "clean": "cleaned", "keep": "kept", "omit": "omitted"}
    counts = pipes.drop_duplicates("pipe", keep="last").action.value_counts()  # a twin is its pipe's last row
    laid = pipes.loc[pipes.action == "replace", "pipe"]
    split = laid[laid.duplicated()].nunique()
    in_two = {"replace": f" ({split:,} in two sizes)"} if split else {}
    return ", ".join(f"{counts[it]:,} {word}{in_two.get(it, '')}" for it, word in done.items() if it in counts)


def _project_lines(result: Record) -> list[str]:
    lines = []
    for row in _rows(result.projects):
        stage = f" in {row['stage']}" if row["stage"] else ""
        lines.append(f"{row['project']}{stage}: {row['description']}, for {amount(row['cost'])}")
    return lines


def _pumping_lines(result: Record) -> list[str]:
    units = result.units
    lines = []
    for row in _rows(result.pumping):
        new = f"is {'' if row.get('units', 1) > 1 else 'a new '}{station_words(row)}"
        work = {"keep": "is kept", "omit": "is omitted", "duplicate": f"{new}, in parallel"}
        line = f"{row['pump']} {work.get(row['action'], new)}"
        if not pd.isna(row["power_kw"]):
            flow = figure(row[f"flow_{units.flow.lower()}"])
            lift = figure(row[f"lift_{units.length}"])
            line += f": {flow} {units.flow} at {lift} {units.length}, {figure(row['power_kw'])} kW"
            line += f", {row['efficiency_percent']:.0f}% efficient"
            if not pd.isna(row["hours_per_day"]):
                starts = "" if pd.isna(row["starts"]) else f", {counted(int(row['starts']), 'start')}"
                cost = "" if pd.isna(row["yearly_cost"]) else f" for {amount(row['yearly_cost'])}"
                line += f"; {row['hours_per_day']:.1f} h a day{starts}, {row['yearly_kwh']:,.0f} kWh a year{cost}"
        elif row["action"] != "omit":
            line += ", and delivers nothing"
        lines.append(line + f"; {row['operation']}" * bool(row["operation"]))
    return lines


def _pump_lines(result: Record) -> list[str]:
    units = result.units
    lines = []
    for row in _rows(result.pumps):
        flow = f"{figure(row[f'flow_{units.flow.lower()}'])} {units.flow}"
        lift = f"{figure(row[f'lift_{units.length}'])} {units.length}"
        duty = {
            "running": f"lifts {flow} by {lift}",
            "bypassed": f"idles, with {flow} through its bypass",
            "off": "is off",
        }
        lines.append(f"{row['pump']} {duty[row['state']]}{during(row['load'])}")
    return lines


def _tank_lines(result: Record) -> list[str]:
    unit = result.units.length
    lines = []
    rows = _rows(result.tanks)
    for row in (row for row in rows if row.get("action") != "omit"):
        raised = row[f"raise_{unit}"]
        elevation = figure(row[f"elevation_{unit}"])
        volume = row[f"volume_{unit}3"]
        work = {
            "replace": f"is a new {row.get('size') or 'tank'}",
            "enlarge": "is enlarged" + f" by {row.get('size')}" * bool(row.get("size")),
        }
        line = f"{row['tank']} " + (f"{work[row['action']]} and " if row.get("action") in work else "")
        line += f"is raised by {figure(raised)} {unit} to" if raised else "stays at"
        holds = "" if pd.isna(volume) else f"; it holds {figure(volume)} {unit}3"
        wide = holds and f" and is {figure(row[f'diameter_{unit}'])} {unit} across"
        low, high = (row.get(f"{end}_level_{unit}", nan) for end in ("lowest", "highest"))
        levels = "" if pd.isna(low) else f"; its level moves between {figure(low)} and {figure(high)} {unit}"
        lines.append(f"{line} {elevation} {unit}{holds}{wide}{levels}")
    unbuilt = [row["tank"] for row in rows if row.get("action") == "omit"]
    return lines + [f"Not built: {listed(unbuilt)}"] * bool(unbuilt)


def _valve_lines(result: Record) -> list[str]:
    units = result.units
    lines = []
    for row in _rows(result.valves):
        flow = f"{figure(row[f'highest_flow_{units.flow.lower()}'])} {units.flow}"
        inlet = f"{figure(row[f'highest_inlet_{units.pressure.lower()}'])} {units.pressure}"
        lines.append(f"{row['valve']} is a {valve_words(row, units)}; up to {flow}, and {inlet} at its inlet")
    return lines


def _binding_lines(result: Record) -> list[str]:
    table = result.binding
    lines = list[str]()
    if table.empty:
        return lines
    for _, group in table.groupby(["limit", "load", "allowed"], sort=False):
        first = _rows(group)[0]
        limit = STUDY_LIMITS[first["limit"]]
        spare = f" ({figure(first['margin'])} {first['unit']} to spare)" * (first["margin"] >= 0.005)
        allowed = f"{figure(first['allowed'])} {first['unit']}" if first["unit"] else f"{first['allowed']:g}"
        lines.append(
            f"{limit.title} {allowed} {limit.place}{'s' * (len(group) > 1)} "
            f"{listed(list(group.element))}{during(first['load'])}{spare}"
        )
    return lines


def _pass_lines(passes: pd.DataFrame) -> list[str]:
    if passes.empty:
        return []
    shown = {"cost": amount, "bound": amount, "pass": figure, "duals": figure, "alpha": "{:.3g}".format}
    return passes.to_string(index=False, formatters=shown, float_format="{:.2f}".format, na_rep="-").splitlines()


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")


def few(lines: list[str], most: int = MOST_LINES, rest_in: str = "result.json") -> list[str]:
    return lines if len(lines) <= most + 1 else [*lines[:most], f"and {len(lines) - most:,} more in {rest_in}"]
