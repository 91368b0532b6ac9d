"""The tables of sized pumps and tanks, and the warning about tanks that the loads drain."""

from functools import partial

import numpy as np
import pandas as pd

from wdn_epanet.model.design import Design, outflow_m3s, tank_volumes_m3
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import load_label
from wdn_epanet.model.tolerances import NO_LIFT_M, STILL_M3S
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import figure
from wdn_epanet.results.tables import unit_column

_REFILLED = 0.99  # of the draw; a fixed supply is itself met only to half a percent


def pumps_table(problem: Problem, design: Design) -> pd.DataFrame:
    """Return each sized pump's duty point in each load. Its capital cost stands at its largest duty."""
    network, column, tables = problem.network, partial(unit_column, problem.network), []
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
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def tanks_table(problem: Problem, design: Design) -> pd.DataFrame:
    if not problem.tanks:
        return pd.DataFrame()
    network, column, tanks = problem.network, partial(unit_column, problem.network), problem.tanks
    nodes, volume_m3 = [tank.node for tank in tanks], tank_volumes_m3(problem, design.flow_m3s)
    shapes = [network.tanks[tank.node] if tank.sizes_volume else None for tank in tanks]
    depth_m = np.array([shape.max_level_m - shape.min_level_m if shape else np.nan for shape in shapes])
    drawn_m3, filled_m3 = np.array([_daily_m3(problem, design, node) for node in nodes]).T
    rates = np.array([(tank.cost_per_m, tank.cost_per_m3) for tank in tanks])
    return pd.DataFrame(
        {
            "tank": [network.node_ids[node] for node in nodes],
            **column(Kind.LENGTH, "raise", design.raise_m),
            **column(Kind.LENGTH, "elevation", network.elevation_m[nodes] + design.raise_m),
            **column(Kind.VOLUME, "volume", np.where(np.isnan(depth_m), np.nan, volume_m3)),
            **column(Kind.LENGTH, "diameter", np.sqrt(4 / np.pi * volume_m3 / depth_m)),
            **column(Kind.VOLUME, "daily_draw", drawn_m3),
            **column(Kind.VOLUME, "daily_fill", filled_m3),
            "cost": rates[:, 0] * design.raise_m + rates[:, 1] * volume_m3,
        }
    )


def refill_notes(problem: Problem, design: Design) -> list[str]:
    """Name the tanks that the study's loads do not refill. A reservoir counts as one if a load fills it."""
    if not any(load.is_named for load in problem.loads):
        return []
    network, notes = problem.network, []
    units, sized = network.units, {tank.node for tank in problem.tanks}
    for node in np.flatnonzero(network.is_source).tolist():
        outflow, name = outflow_m3s(network, design.flow_m3s, node), network.node_ids[node]
        is_filled = outflow.min() < -STILL_M3S
        drawn, filled = np.array(_daily_m3(problem, design, node)) / units.length_m**3
        if (node in network.tanks or is_filled) and filled < _REFILLED * drawn and outflow.max() > STILL_M3S:
            notes.append(
                f"The loads do not refill tank '{name}': they draw {figure(drawn)} {units.length}3 a day and put back "
                f"{figure(filled)} {units.length}3, so it would run empty. Fill it faster or for longer."
            )
        elif node in sized and node in network.tanks and not is_filled and outflow.max() > STILL_M3S:
            notes.append(f"The loads do not refill tank '{name}'. Add a load with a negative supply, to fill it.")
    return notes


def _daily_m3(problem: Problem, design: Design, node: int) -> tuple[float, float]:
    """Return what is drawn from a source in a day and what is put back, or NaN if no load has a duration."""
    seconds = np.array([load.seconds_a_day for load in problem.loads])
    if not seconds.any():
        return np.nan, np.nan
    outflow = outflow_m3s(problem.network, design.flow_m3s, node)
    return np.maximum(outflow, 0) @ seconds, np.maximum(-outflow, 0) @ seconds
