"""A load's limits, by node and by link."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.constraints.pipe_limit import PipeLimit
from wdn_epanet.constraints.pressure import MaxPressure, MinPressure
from wdn_epanet.constraints.rating import Rating
from wdn_epanet.constraints.registry import JOINT_LIMITS, STUDY_LIMITS
from wdn_epanet.constraints.resilience import MinResilience
from wdn_epanet.formulate.context import Context, listing
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import LimitValues
from wdn_epanet.model.units import Kind
from wdn_epanet.study.blocks import Fires, Limits, LoadLimits, Outages
from wdn_epanet.study.quantities import Quantity
from wdn_epanet.study.validation import block_place


def limits_of(context: Context, own: LoadLimits | None, place: str) -> LimitValues:
    """Return the limits of a load that sets `own` limits.

    The load's keys replace the study's. The study's node table makes exceptions to both, and the load's table to all.
    """
    network = context.network
    usual = context.study.limits
    overrides = {key: getattr(own, key) for key in LoadLimits.model_fields if own and key in own.model_fields_set}
    own_table = context.node_table(overrides.pop("nodes", None))
    if isinstance(own, Fires):
        overrides.setdefault("min_pressure", own.residual_pressure)
    limits = usual.model_copy(update=overrides)
    usual_table = context.node_table(usual.nodes)

    served_m = context.si(limits.min_pressure, Kind.PRESSURE)
    others_m = context.si(limits.min_pressure_no_demand, Kind.PRESSURE)
    low = np.where(network.is_customer, served_m, others_m)
    most_m = np.inf if limits.max_pressure is None else context.si(limits.max_pressure, Kind.PRESSURE)
    high = np.full(network.node_count, most_m)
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
    pressures = {MinPressure.name: low} | ({MaxPressure.name: high} if np.isfinite(high).any() else {})
    stated = pressures | dict(_other_limits(context, limits, own, place)) | dict(context.pump_limits)
    return stated | {Rating.name: np.zeros(network.link_count)} if context.has_ratings else stated


def _other_limits(context: Context, limits: Limits, own: LoadLimits | None, place: str) -> Iterator[tuple[str, Floats]]:
    """A fire or an outage is no ordinary load: it need not be resilient, and cannot flush a pipe for all the others."""
    is_emergency = isinstance(own, Fires | Outages)
    for name in (*JOINT_LIMITS, MinResilience.name) if is_emergency and own else ():
        if own and getattr(own, name):
            context.fault(f"{place}, {name}", "It does not apply in a fire or an outage", "Set it in [limits]")
    for name, constraint in STUDY_LIMITS.items():
        if isinstance(constraint, PipeLimit) and not (constraint.in_any_state and is_emergency):
            allowed = by_pipe(context, name, constraint.kind, getattr(limits, name))
            if allowed.any():
                yield name, np.where(allowed > 0, allowed, -constraint.sense * np.inf)
    if limits.min_resilience and not is_emergency:
        yield MinResilience.name, np.array([limits.min_resilience])


def by_pipe(context: Context, key: str, kind: Kind, usual: Quantity | None) -> Floats:
    """Return by link a key's value in SI: that of the last [[pipes]] block that sets it, or else the usual one."""
    values = context.si(usual or 0.0, kind) * context.network.is_pipe
    for number, block in enumerate(context.study.pipes):
        if (own := getattr(block, key, None)) is not None:
            values[context.select(context.pipes, block, block_place("pipes", number))] = context.si(own, kind)
    return values


def static_limits(context: Context) -> LimitValues:
    network = context.network
    most = context.study.limits.max_static_pressure
    limits = {MinPressure.name: np.full(network.node_count, -np.inf)}
    if most is not None:
        limits[MaxPressure.name] = np.where(network.is_source, np.inf, context.si(most, Kind.PRESSURE))
    return limits | {Rating.name: np.zeros(network.link_count)} if context.has_ratings else limits


def min_segment_m(context: Context) -> float:
    """Return the longest that the study or any load asks for, since all loads share the pipes."""
    study = context.study
    states = (each for each in (*study.loads, *study.fires, *study.outages) if "min_segment" in each.model_fields_set)
    return max(context.si(limits.min_segment, Kind.LENGTH) for limits in (study.limits, *states))


def _set(pressures_m: Floats, by_node: dict[int, float]) -> None:
    pressures_m[list(by_node)] = list(by_node.values())


def _keeps_higher(usual_m: dict[int, float], own_m: dict[int, float], default_m: float) -> bool:
    return any(pressure_m > default_m and node not in own_m for node, pressure_m in usual_m.items())


def _sets_pressure(own: LoadLimits) -> bool:
    return any("pressure" in key or key == "nodes" for key in own.model_fields_set)
