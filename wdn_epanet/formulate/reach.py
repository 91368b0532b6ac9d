"""Faults that follow from what is joined to what: junctions with no source, and supplies that cannot balance."""

from collections.abc import Sequence

import numpy as np

from wdn_epanet.formulate.context import Context, listing
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.connection import parts, reached, reached_downstream
from wdn_epanet.model.network import Conditions, LinkKind, Network
from wdn_epanet.model.problem import Load

_TYPED_WITHIN = 1e-3  # of a supply: how far typed figures may miss the demand that they must add up to
_BALANCED_M3S = 1e-9


def closed_pipes(network: Network, loads: Sequence[Load]) -> Bools:
    """Return the pipes that the model itself keeps closed in every load."""
    closed = network.is_pipe.copy()
    for is_open in {id(load.conditions.is_open): load.conditions.is_open for load in loads}.values():
        closed &= ~is_open
    return closed


def refuse_cut_off(context: Context, loads: Sequence[Load], closed: Bools) -> None:
    """Refuse demand behind `closed` pipes. What a load itself closes makes a study impossible, but not faulty."""
    network = context.network
    part = parts(network, ~closed)
    cut_off = np.flatnonzero(~np.isin(part, part[network.is_source]))
    has_demand = np.zeros(len(cut_off), bool)
    for load in loads:
        demand_m3s = load.conditions.demand_m3s[cut_off]
        # An inflow can leave by its junction's own emitter.
        has_demand |= (demand_m3s > 0) | ((demand_m3s < 0) & (network.emitter[cut_off] == 0))
    if (nodes := cut_off[has_demand]).size:
        borders = closed & (np.isin(part[network.start], part[nodes]) | np.isin(part[network.end], part[nodes]))
        if not borders.any():
            cause = f"A load puts a demand on {listing(network.node_ids, nodes)}, which no link joins to a source"
            context.fault("loads", cause, "Connect them in the model, or leave them out of the load")
            return
        cause = (
            f"Closed pipes ({listing(network.link_ids, np.flatnonzero(borders))}) cut junctions with demand "
            f"({listing(network.node_ids, nodes)}) off from every source"
        )
        remedy = 'Open a pipe, or make it a candidate with actions = ["omit", "replace"]'
        context.fault("[PIPES]", cause, remedy, context.study.network.name)


def sole_feeds(network: Network, conditions: Conditions, closed: list[int], among: list[int]) -> list[int]:
    """Return the links, of `among`, without which some junction that draws or gives water is cut off."""
    is_regulator = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV)) & ~np.isnan(conditions.setting)
    is_one_way = is_regulator | (network.link_kind == LinkKind.PUMP)
    draws = (conditions.demand_m3s > 0) | (network.emitter > 0)
    gives = conditions.demand_m3s < 0
    sources = np.flatnonzero(network.is_source)

    def served(lost: list[int]) -> int:
        is_open = conditions.is_open.copy()
        is_open[[*closed, *lost]] = False
        forward = is_open & (conditions.direction >= 0)
        backward = is_open & (conditions.direction <= 0) & ~is_one_way
        count = (draws & reached_downstream(network, forward, backward, sources)).sum()
        return int(count + (gives.any() and (gives & reached(network, is_open)).sum()))

    usual = served([])
    return [link for link in among if served([link]) < usual]


def balanced_supplies(
    context: Context, conditions: Conditions, supplies_m3s: dict[int, float], place: str
) -> dict[int, float]:
    """Return the fixed supplies, nudged where they must add up to the demand and miss it only by rounding."""
    if not supplies_m3s:
        return supplies_m3s
    network = context.network
    balanced = dict(supplies_m3s)
    is_open = conditions.is_open | ~network.is_pipe  # a control that the conditions cannot see may open the others
    forward = is_open & (conditions.direction >= 0)
    backward = is_open & (conditions.direction <= 0) & (network.link_kind != LinkKind.PUMP)
    part = parts(network, forward | backward)
    net_m3s = -conditions.demand_m3s
    net_m3s[list(supplies_m3s)] = list(supplies_m3s.values())
    is_free = network.is_source | (network.emitter > 0)
    is_free[list(supplies_m3s)] = False

    for label in dict.fromkeys(part[list(supplies_m3s)].tolist()):
        fixed = [node for node in supplies_m3s if part[node] == label]
        surplus_m3s = float(net_m3s[part == label].sum())
        origins = np.flatnonzero((part == label) & (net_m3s * surplus_m3s > 0))
        along, against = (forward, backward) if surplus_m3s > 0 else (backward, forward)
        if not origins.size or (is_free & reached_downstream(network, along, against, origins)).any():
            continue
        largest = max(fixed, key=lambda node: abs(supplies_m3s[node]))
        if abs(surplus_m3s) <= max(_TYPED_WITHIN * abs(supplies_m3s[largest]), _BALANCED_M3S):
            balanced[largest] -= surplus_m3s
        else:
            _refuse_imbalance(context, fixed, sum(supplies_m3s[node] for node in fixed), surplus_m3s, place)
    return balanced


def _refuse_imbalance(context: Context, fixed: list[int], supply_m3s: float, surplus_m3s: float, place: str) -> None:
    units = context.network.units
    cause = (
        f"The supply of {listing(context.network.node_ids, fixed)}, {supply_m3s / units.flow_m3s:.6g} {units.flow}, "
        f"cannot balance the demand of {(supply_m3s - surplus_m3s) / units.flow_m3s:.6g} {units.flow}, "
        f"and no free source can {'take the surplus' if surplus_m3s > 0 else 'give the rest'}"
    )
    context.fault(place, cause, "Change the supply, or leave one source out of it")
