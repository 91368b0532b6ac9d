"""A load's limits as bounds on heads and flows."""

from dataclasses import replace

import numpy as np

from wdn_epanet.formulate.context import Context, listing
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Bounds
from wdn_epanet.study.blocks import Fires, Limits
from wdn_epanet.study.quantities import Kind, limit_to_si


def bounds_of(context: Context, own: Limits | None, place: str) -> Bounds:
    """Return the bounds of a load that sets `own` limits.

    The load's keys replace the study's. The study's node table makes exceptions to both, and the load's table to all.
    """
    network, usual = context.network, context.study.limits
    overrides = {key: getattr(own, key) for key in Limits.model_fields if own and key in own.model_fields_set}
    own_table = context.node_table(overrides.pop("nodes", None))
    if isinstance(own, Fires):
        overrides.setdefault("min_pressure", own.residual_pressure)
    limits, usual_table = usual.model_copy(update=overrides), context.node_table(usual.nodes)

    served_m, others_m = (
        context.si(each, Kind.PRESSURE) for each in (limits.min_pressure, limits.min_pressure_no_demand)
    )
    low = np.where(network.is_customer, served_m, others_m)
    high = np.full(network.node_count, limit_to_si(limits.max_pressure, Kind.PRESSURE, network.units))
    _set(low, usual_table.min_pressure_m)
    if isinstance(own, Fires):
        low = np.minimum(low, max(served_m, others_m) if "min_pressure_no_demand" in overrides else served_m)
    elif "min_pressure" in overrides and _keeps_higher(usual_table.min_pressure_m, own_table.min_pressure_m, served_m):
        context.note("A load lowers min_pressure, but the higher values in the study's node table still hold in it.")
    _set(low, own_table.min_pressure_m)
    _set(high, usual_table.max_pressure_m | own_table.max_pressure_m)
    low[network.is_source], high[network.is_source] = -np.inf, np.inf

    if (crossed := np.flatnonzero(low > high)).size and (own is None or _sets_pressure(own)):
        cause = f"min_pressure is above max_pressure at {listing(network.node_ids, crossed)}"
        context.fault(place, cause, "Lower the one or raise the other")
    return Bounds(
        network.elevation_m + low,
        network.elevation_m + high,
        limit_to_si(limits.max_velocity, Kind.VELOCITY, network.units),
        limit_to_si(limits.max_gradient, Kind.GRADIENT, network.units),
        context.si(limits.min_flow, Kind.FLOW),
    )


def with_min_head(bounds: Bounds, min_head_m: Floats) -> Bounds:
    return bounds if np.array_equal(min_head_m, bounds.min_head_m) else replace(bounds, min_head_m=min_head_m)


def min_segment_m(context: Context) -> float:
    """Return the longest that the study or any load asks for, since all loads share the pipes."""
    study = context.study
    states = (
        state for state in (*study.loads, *study.fires, *study.outages) if "min_segment" in state.model_fields_set
    )
    return max(context.si(limits.min_segment, Kind.LENGTH) for limits in (study.limits, *states))


def _set(pressures_m: Floats, by_node: dict[int, float]) -> None:
    pressures_m[list(by_node)] = list(by_node.values())


def _keeps_higher(usual_m: dict[int, float], own_m: dict[int, float], default_m: float) -> bool:
    return any(pressure_m > default_m and node not in own_m for node, pressure_m in usual_m.items())


def _sets_pressure(own: Limits) -> bool:
    return any("pressure" in key or key == "nodes" for key in own.model_fields_set)
