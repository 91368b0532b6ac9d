"""The report's charts against time: the search, and pressures and tank levels over the period."""

import numpy as np
import pandas as pd

from wdn_epanet.constraints.tanks import TankLevel, TankLimit
from wdn_epanet.model.network import Network
from wdn_epanet.model.solution import Solution
from wdn_epanet.report.page import BLUE, GREY, INK, RED, SERIES, Figure, chart, label, line, numbers
from wdn_epanet.results.extremes import served_junctions
from wdn_epanet.results.states import least_pressure

MOST_POINTS = 500
MOST_TANKS = 40
HOURS = "Time into the run (hours)"


def search_chart(history: pd.DataFrame, bound_name: str) -> Figure | None:
    """A single cost with no bound is no chart."""
    if history.cost.nunique() <= 1 and not (history.bound > 0).any():
        return None
    steps = history.iloc[np.unique(np.linspace(0, len(history) - 1, MOST_POINTS).round().astype(int))]
    x = numbers(steps["seconds"], 3)
    cost, bound = (steps[name].to_numpy(float) for name in ("cost", "bound"))
    bound = np.where(bound > 0, bound, np.nan)
    traces = [
        line(name, x, values, colour, shape="hv") | {"mode": "lines+markers", "marker": {"size": 3}}
        for name, values, colour in (("Best cost", cost, BLUE), (bound_name, bound, SERIES[1]))
        if np.isfinite(values).any()
    ]
    return chart(traces, "Time (seconds)", "Cost", **{"xaxis.rangemode": "tozero"}) if traces else None


def pressure_chart(network: Network, steps: list[Solution], critical: int) -> Figure:
    """Show the range of pressure among the junctions with a demand, and the critical node's against its limit."""
    units = network.units
    hours = numbers([step.time_s[0] / 3600 for step in steps], 3)
    nodes = np.flatnonzero(served_junctions(network))
    pressure, allowed, _ = np.stack([np.array(least_pressure(step)) for step in steps], axis=1) / units.pressure_m
    served = np.ma.masked_invalid(pressure[:, nodes])
    highest, lowest, median = (of(served, axis=1).filled(np.nan) for of in (np.ma.max, np.ma.min, np.ma.median))
    name = network.node_ids[critical]
    traces = [
        line("Highest", hours, highest, "#a9c7e4", width=1),
        line("Lowest", hours, lowest, "#a9c7e4", width=1) | {"fill": "tonexty", "fillcolor": "#e6eff8"},
        line("Median", hours, median, BLUE, width=1.5),
        line(f"Node {name}", hours, pressure[:, critical], INK),
        line(f"Least allowed at {name}", hours, allowed[:, critical], RED, dash="dash", width=1.5),
    ]
    return chart(traces, HOURS, f"Pressure ({units.pressure})")


def tank_chart(network: Network, period: Solution) -> Figure | None:
    """Show the tanks' levels, or of very many those that come nearest to empty. Dotted lines are the lowest allowed."""
    units = network.units
    hours = numbers(period.time_s / 3600, 3)
    nodes = list(network.tanks)
    if not nodes:
        return None
    level = period.level_m / units.length_m
    least = network.tank_levels_m[1] / units.length_m
    traces = []
    built = np.flatnonzero(TankLimit().applies(period))
    least = (
        least + np.maximum(limit[0], 0) / units.length_m
        if (limit := TankLevel().allowed(period.case)) is not None
        else least
    )
    for number, tank in enumerate(np.sort(built[np.argsort((level.min(axis=0) - least)[built])[:MOST_TANKS]])):
        name = network.node_ids[nodes[tank]]
        colour = SERIES[number % len(SERIES)]
        group = {"legendgroup": label(name)}
        traces.append(line(f"Tank {name}", hours, level[:, tank], colour) | group)
        if len(built) <= len(SERIES):
            floor = line(name, [hours[0], hours[-1]], [least[tank]] * 2, colour, dash="dot", width=1)
            traces.append(floor | group | {"showlegend": False, "hoverinfo": "skip"})
    crowded = {"hovermode": "closest", "legend": {"font": {"size": 10}, "bordercolor": GREY, "tracegroupgap": 0}}
    return chart(traces, HOURS, f"Level ({units.length})", **(crowded if len(built) > len(SERIES) else {}))
