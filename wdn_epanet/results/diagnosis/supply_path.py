"""The way by which a node gets its water, and what sets its head."""

from functools import partial
from typing import NamedTuple

import numpy as np

from wdn_epanet.epanet.write.remedies import Edit, move_sources, scale_pumps, set_valve
from wdn_epanet.model.connection import parts
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import AT_SETTING_M, TRICKLE_M3S
from wdn_epanet.results.diagnosis.trial import Trial


class Supply(NamedTuple):
    """It ends at a source, or at a valve that holds the pressure, as nothing upstream of that can help."""

    path: list[int]  # the links that bring most of the water, going upstream
    link: int | None  # the nearest pump, or PRV at its setting
    node: int  # where the path ends


def supply_path(network: Network, state: Solution, node: int) -> Supply:
    flow_m3s = state.flow_m3s[0]
    upstream = np.where(flow_m3s > 0, network.start, network.end)
    downstream = network.start + network.end - upstream
    by_size = np.argsort(np.abs(flow_m3s), kind="stable")
    feeder = {int(downstream[link]): int(link) for link in by_size if abs(flow_m3s[link]) > TRICKLE_M3S}
    path = list[int]()
    givers = []
    if node not in feeder:  # still water has the head of the main that it hangs on
        is_still = state.is_open[0] & network.is_pipe & (np.abs(flow_m3s) <= TRICKLE_M3S)
        part = parts(network, is_still)
        hung_on = (at for at in np.flatnonzero(part == part[node]).tolist() if at in feeder or network.is_source[at])
        node = next(hung_on, node)
    while not network.is_source[node] and node in feeder:
        link = feeder.pop(node)
        kind = network.link_kind[link]
        pressure_m = state.head_m[0, node] - network.elevation_m[node]
        if kind == LinkKind.PRV and abs(pressure_m - state.setting[0, link]) < AT_SETTING_M:
            givers.append(link)
            break
        if kind == LinkKind.PUMP:
            givers.append(link)
        path.append(link)
        node = int(upstream[link])
    return Supply(path, givers[0] if givers else None, node)


def other_head(trial: Trial, state: Solution, supply: Supply, rise_m: float) -> tuple[str, Edit] | None:
    """Return the name of what sets a supply's head, and the edit by which it gives so much more, or less."""
    network = trial.network
    units = trial.network.units
    link = supply.link
    if link is None:
        name = network.node_ids[supply.node]
        edit = partial(move_sources, [name], rise_m / units.length_m)
        return (f"source {name}", edit) if network.is_source[supply.node] else None
    name = network.link_ids[link]
    if network.link_kind[link] == LinkKind.PRV:
        setting = (state.setting[0, link] + rise_m) / units.pressure_m
        return (f"the setting of valve {name} (PRV)", partial(set_valve, name, setting)) if setting > 0 else None
    lift_m = state.head_m[0, network.end[link]] - state.head_m[0, network.start[link]]
    if min(lift_m, lift_m + rise_m) <= 0:
        return None
    return f"pump {name}", partial(scale_pumps, trial.ids_of(link), 1.0, 1 + rise_m / lift_m)
