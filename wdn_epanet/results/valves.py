"""The valves and break-pressure tanks that a design builds, and the duty that a supplier needs to know of each."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wdn_epanet.decisions.new_valves import NewValves
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.units import Kind, Units
from wdn_epanet.model.valves import NO_VALVE, ValveSite
from wdn_epanet.model.wording import figure
from wdn_epanet.results.tables import unit_column


def built_valves(verdict: Verdict) -> Iterator[tuple[int, ValveSite, float]]:
    """Yield each with its place among the sites, and its setting (m)."""
    problem = verdict.problem
    settings_m = NewValves(problem).built_m(verdict.design).tolist() if problem.valve_sites else []
    for place, (site, setting_m) in enumerate(zip(problem.valve_sites, settings_m, strict=True)):
        if setting_m != NO_VALVE:
            yield place, site, setting_m


def valves_table(verdict: Verdict) -> pd.DataFrame:
    """The inlet's pressures and the flow are the extremes over all loads and hours, that at rest included."""
    if not (built := list(built_valves(verdict))):
        return pd.DataFrame()
    network = verdict.problem.network
    column = partial(unit_column, network)
    links = np.array([site.link for _, site, _ in built])
    elevation_m = network.elevation_m[network.end[links]]
    solutions = [each for each in verdict.solutions if each.inlet_head_m.size]
    none = [np.full(len(links), np.nan)]
    inlet_m = np.vstack([*none, *(each.inlet_head_m[:, links] for each in solutions)]) - elevation_m
    flow_m3s = np.vstack([*none, *(each.flow_m3s[:, links] for each in solutions)])
    return pd.DataFrame(
        {
            "valve": [site.id for _, site, _ in built],
            "kind": ["break-tank" if site.is_tank(setting_m) else "prv" for _, site, setting_m in built],
            "pipe": [network.link_ids[link] for link in links],
            "node": [network.node_ids[node] for node in network.end[links]],
            **column(Kind.LENGTH, "elevation", elevation_m),
            **column(Kind.PRESSURE, "setting", [setting_m for *_, setting_m in built]),
            **column(Kind.PRESSURE, "lowest_inlet", np.fmin.reduce(inlet_m)),
            **column(Kind.PRESSURE, "highest_inlet", np.fmax.reduce(inlet_m)),
            **column(Kind.FLOW, "highest_flow", np.fmax.reduce(flow_m3s)),
            "cost": [site.price(setting_m) for _, site, setting_m in built],
        }
    )


def valve_words(row: Mapping[str, Any], units: Units) -> str:
    """Return such as "PRV at J7, set to 30 m", for a row of the table."""
    if row["kind"] == "break-tank":
        return f"break-pressure tank at {row['node']}"
    return f"PRV at {row['node']}, set to {figure(row[f'setting_{units.pressure.lower()}'])} {units.pressure}"
