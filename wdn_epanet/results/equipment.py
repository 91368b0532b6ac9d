"""The tables of sized pumps and tanks."""

from functools import partial

import numpy as np
import pandas as pd

from wdn_epanet.decisions.tank_heights import TankHeights, drawn_volumes_m3
from wdn_epanet.decisions.tank_volumes import TankVolumes
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design, outflow_m3s
from wdn_epanet.model.energy import step_hours
from wdn_epanet.model.equipment import TankWork
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution, load_label
from wdn_epanet.model.tolerances import NO_LIFT_M, STILL_M3S
from wdn_epanet.model.units import DAY_S, Kind
from wdn_epanet.results.tables import unit_column


def pumps_table(problem: Problem, design: Design) -> pd.DataFrame:
    """Return each sized pump's duty point in each load. Its capital cost stands at its largest duty."""
    network = problem.network
    column = partial(unit_column, problem.network)
    tables = []
    for pump, lift_m in zip(problem.pumps, design.lift_m.T, strict=True):
        flow_m3s = np.maximum(design.flow_m3s[:, pump.link], 0)
        duty = flow_m3s * lift_m
        table = {
            "pump": network.link_ids[pump.link],
            "load": [load_label(problem, load) for load in problem.loads],
            "state": np.select([flow_m3s < STILL_M3S, lift_m < NO_LIFT_M], ["off", "bypassed"], "running"),
            **column(Kind.FLOW, "flow", flow_m3s),
            **column(Kind.LENGTH, "lift", lift_m * (flow_m3s >= STILL_M3S)),
            "running_cost": pump.running_cost * duty,
            "capital_cost": pump.capital_cost * duty * (np.arange(len(duty)) == duty.argmax()),
        }
        tables.append(pd.DataFrame(table)[problem.most_lift_m.any(axis=1)])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def tanks_table(verdict: Verdict) -> pd.DataFrame:
    """Return each listed tank. Over a period it has its work and its levels too, and its draw is the run's."""
    problem = verdict.problem
    design = verdict.design
    run = verdict.period if verdict.problem.period else None
    if not problem.tanks:
        return pd.DataFrame()
    network = problem.network
    column = partial(unit_column, problem.network)
    tanks = problem.tanks
    nodes = [tank.node for tank in tanks]
    is_built = problem.is_built(design.shares)
    volume_m3 = np.where([tank.sizes_volume for tank in tanks], drawn_volumes_m3(problem, design.flow_m3s), np.nan)
    works = [_work(problem, design, place) for place in range(len(tanks))] if run else []
    volume_m3 = np.array([work.volume_m3 for work in works]) if run else volume_m3
    depth_m = np.array([network.tanks[node].depth_m if node in network.tanks else np.nan for node in nodes])
    days_m3 = [_run_daily_m3(run, node) if run else daily_m3(problem, design, node) for node in nodes]
    drawn_m3, filled_m3 = np.where(is_built, np.array(days_m3).T, np.nan)
    table = {
        "tank": [network.node_ids[node] for node in nodes],
        **column(Kind.LENGTH, "raise", np.where(is_built, design.raise_m, np.nan)),
        **column(Kind.LENGTH, "elevation", np.where(is_built, network.elevation_m[nodes] + design.raise_m, np.nan)),
        **column(Kind.VOLUME, "volume", volume_m3),
        **column(Kind.LENGTH, "diameter", np.sqrt(4 / np.pi * volume_m3 / depth_m)),
        **column(Kind.VOLUME, "daily_draw", drawn_m3),
        **column(Kind.VOLUME, "daily_fill", filled_m3),
        "cost": _tank_costs(problem, design),
    }
    if run:
        level_m = np.full((len(run.time_s), network.node_count), np.nan)
        level_m[:, list(network.tanks)] = run.level_m
        level_m = np.where(is_built, level_m[:, nodes], np.nan)
        table |= {"action": [work.action for work in works], "size": [work.name for work in works]}
        levels_m = {
            "first": level_m[0],
            "lowest": level_m.min(axis=0),
            "highest": level_m.max(axis=0),
            "last": level_m[-1],
        }
        for name, values in levels_m.items():
            table |= column(Kind.LENGTH, f"{name}_level", values)
    return pd.DataFrame(table)


def _tank_costs(problem: Problem, design: Design) -> Floats:
    return TankHeights(problem).prices(design) + TankVolumes(problem).prices(design)


def _work(problem: Problem, design: Design, place: int) -> TankWork:
    tank = problem.tanks[place]
    if not problem.is_built(design.shares)[place]:
        return TankWork("omit", "", np.nan, 0.0)
    if tank.sizes:
        volume_m3 = design[TankVolumes.name][place]
        return tank.sizes.nearest(volume_m3)._replace(volume_m3=volume_m3)
    shape = problem.network.tanks.get(tank.node)
    return TankWork("keep", "", shape.volume_m3 if shape and not shape.has_volume_curve else np.nan, 0.0)


def _run_daily_m3(run: Solution, node: int) -> tuple[float, float]:
    seconds = step_hours(run.time_s, run.network.duration_s) * 3600 * DAY_S / run.network.duration_s
    return float(np.maximum(-run.demand_m3s[:, node], 0) @ seconds), float(
        np.maximum(run.demand_m3s[:, node], 0) @ seconds
    )


def daily_m3(problem: Problem, design: Design, node: int) -> tuple[float, float]:
    """Return what is drawn from a source in a day and what is put back, or NaN if no load has a duration."""
    seconds = np.array([load.seconds_a_day for load in problem.loads])
    if not seconds.any():
        return np.nan, np.nan
    outflow = outflow_m3s(problem.network, design.flow_m3s, node)
    return np.maximum(outflow, 0) @ seconds, np.maximum(-outflow, 0) @ seconds
