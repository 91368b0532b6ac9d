"""The tables of pipes, nodes and materials, in the model's units."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wdn_epanet.constraints.pressure import MaxPressure, MinPressure
from wdn_epanet.epanet.write.layout import NO_OPTION, Piece
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import Law, Network
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.units import Kind
from wdn_epanet.results.extremes import Extremes

_DECIMALS = {Kind.DIAMETER: 6, Kind.FLOW: 6, Kind.VOLUME: 2}
Pieces = Sequence[Sequence[Piece]]


def unit_column(network: Network, kind: Kind, name: str, values: Any) -> dict[str, Floats]:
    """Return a column whose name ends in the model's unit, from values in SI."""
    unit, factor = network.units.of(kind)
    return _column(f"{name}_{unit.replace('/', '_')}", values, factor, _DECIMALS.get(kind, 4))


def _column(name: str, values: Any, unit: float, decimals: int) -> dict[str, Floats]:
    converted = (np.asarray(values, dtype=float) / unit).round(decimals) + 0.0  # adding zero drops the sign of -0.0
    return {name.lower(): np.where(np.isfinite(converted), converted, np.nan)}


def laid_pieces(problem: Problem, pieces: Pieces) -> pd.DataFrame:
    """Return a row in SI for each segment and twin, and one without a diameter for each pipe that is omitted."""
    network = problem.network
    options = problem.options
    nothing = Piece("", NO_OPTION, 0.0, np.nan, np.nan, "", "")
    rows = [(link, *piece) for link in np.flatnonzero(network.is_pipe).tolist() for piece in pieces[link] or [nothing]]
    laid = pd.DataFrame(rows, columns=["link", *Piece._fields])
    link = laid.link.to_numpy(int)
    option = laid.option.to_numpy(int)
    is_chosen = option != NO_OPTION
    otherwise = np.where(laid.id == "", Action.OMIT, Action.KEEP)
    return laid.assign(
        link=link,
        action=np.where(is_chosen, options.action[link, option], otherwise),
        size=np.where(is_chosen, options.size[link, option], -1),
        cost=is_chosen * options.cost[link, option] * laid.length_m.to_numpy(float) / network.length_m[link],
    )


def pipes_table(laid: pd.DataFrame, extremes: Extremes, original: Solution | None) -> pd.DataFrame:
    """Flows are the largest in any load or hour. `original` is the untouched model's run, where that compares."""
    network = extremes.network
    sizes = extremes.problem.options.sizes
    column = partial(unit_column, network)
    link = laid.link.to_numpy()
    is_twin = laid.is_twin.to_numpy(bool)
    peak = extremes.highest(lambda run: np.abs(run.flow_m3s))
    whole = extremes.at(peak, lambda run: run.flow_m3s)
    twin = extremes.at(peak, lambda run: run.twin_flow_m3s)
    flow_m3s = np.where(is_twin, twin[link], (whole - twin)[link])
    diameter_m = laid.diameter_m.to_numpy(float)
    return pd.DataFrame(
        {
            "pipe": [network.link_ids[each] for each in link],
            "segment": laid.id,
            "from_node": [network.node_ids[each] for each in network.start[link]],
            "to_node": [network.node_ids[each] for each in network.end[link]],
            "action": [Action(each).name.lower() for each in laid.action],
            "size": [sizes[each].name if each >= 0 else "" for each in laid["size"]],
            **column(Kind.LENGTH, "length", laid.length_m),
            **column(Kind.DIAMETER, "old_diameter", network.diameter_m[link]),
            **column(Kind.DIAMETER, "diameter", diameter_m),
            **_roughness(network, "old_roughness", network.roughness[link]),
            **_roughness(network, "roughness", laid.roughness),
            "cost": laid.cost.round(6),
            **column(Kind.FLOW, "old_flow", np.where(is_twin, np.nan, _peak_flow(network, original)[link])),
            **column(Kind.FLOW, "flow", flow_m3s),
            **column(Kind.VELOCITY, "velocity", np.abs(flow_m3s) / (np.pi / 4 * diameter_m**2)),
            "load": [extremes.when(peak, each) for each in link],
        }
    )


def _roughness(network: Network, name: str, values: Any) -> dict[str, Floats]:
    return _column(name, values, network.units.darcy_roughness_m if network.law is Law.DARCY_WEISBACH else 1.0, 8)


def _peak_flow(network: Network, run: Solution | None) -> Floats:
    if run is None:
        return np.full(network.link_count, np.nan)
    return run.flow_m3s[np.abs(run.flow_m3s).argmax(axis=0), np.arange(network.link_count)]


def nodes_table(extremes: Extremes) -> pd.DataFrame:
    network = extremes.network
    column = partial(unit_column, extremes.network)
    low = extremes.of(MinPressure())
    high = extremes.highest(MinPressure().value)
    most = extremes.of(MaxPressure())
    assert low
    nodes = range(network.node_count)
    table = pd.DataFrame(
        {
            "node": network.node_ids,
            **column(Kind.LENGTH, "elevation", network.elevation_m),
            **column(Kind.FLOW, "demand", extremes.at(low, lambda run: run.demand_m3s)),
            **column(Kind.LENGTH, "head", low.value + network.elevation_m),
            **column(Kind.PRESSURE, "pressure", low.value),
            **column(Kind.PRESSURE, "min_pressure", low.allowed),
            **column(Kind.PRESSURE, "margin", low.slack),
            "load": [extremes.when(low, node) for node in nodes],
            **column(Kind.PRESSURE, "highest_pressure", high.value),
            **column(Kind.PRESSURE, "margin_to_max", most.slack if most else np.nan * low.slack),
            "highest_load": [extremes.when(high, node) for node in nodes],
        }
    )
    return table[~network.is_source].reset_index(drop=True)


def materials_table(problem: Problem, laid: pd.DataFrame) -> pd.DataFrame:
    """Return the new pipe by size, the cleaning by diameter, and any fixed costs. They add up to the cost of pipes."""
    units = problem.network.units
    column = partial(unit_column, problem.network)
    bought = laid[(laid["size"] >= 0) | (laid.action == Action.CLEAN)]
    fixed = np.broadcast_to(problem.options.fixed_cost, problem.network.link_count)
    link = bought.link.to_numpy()
    charged = fixed[bought.link.unique()]
    bought = bought.assign(cost=bought.cost - fixed[link] * bought.length_m / problem.network.length_m[link])
    bill = (
        bought.assign(is_cleaning=bought.action == Action.CLEAN)
        .groupby(["is_cleaning", "diameter_m", "size"], as_index=False)
        .agg(pieces=("id", "size"), length_m=("length_m", "sum"), cost=("cost", "sum"))
    )
    sizes = [problem.options.sizes[each] if each >= 0 else None for each in bill["size"]]
    own = {
        "size": [size.name if size else "" for size in sizes],
        "work": ["cleaning" if each else "new pipe" for each in bill.is_cleaning],
        **column(Kind.DIAMETER, "diameter", bill.diameter_m),
        "pieces": bill.pieces.astype(float),
        **column(Kind.LENGTH, "length", bill.length_m),
        **_column(f"cost_per_{units.length}", bill.cost / bill.length_m, 1 / units.length_m, 6),
        "cost": bill.cost.round(6),
    }
    table = pd.DataFrame(own | _passed_through([size.extra if size else {} for size in sizes], own))
    if charged.any():
        words = dict.fromkeys(table.select_dtypes(exclude="number"), "") | {"work": "fixed costs"}
        table.loc[len(table)] = pd.Series(words | {"cost": charged.sum().round(6)})
        table = table.astype({name: float for name in table if name not in words})
    return table


def _passed_through(extras: list[Mapping[str, str]], taken: Mapping[str, object]) -> dict[str, list[str]]:
    names = dict.fromkeys(name for extra in extras for name in extra)
    return {f"catalogue_{name}" if name in taken else name: [extra.get(name, "") for extra in extras] for name in names}
