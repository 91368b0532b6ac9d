"""What each listed tank may become, with its costs in SI."""

from dataclasses import replace

import numpy as np

from wdn_epanet.formulate.context import Context
from wdn_epanet.model.equipment import TankSizes
from wdn_epanet.model.problem import Period, SizedTank
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.model.units import DAY_S, Kind
from wdn_epanet.model.wording import height, listed
from wdn_epanet.study.blocks import TankBlock
from wdn_epanet.study.plant_tables import read_tanks

TANK_EXCEPTIONS = ("recover", "may_empty")
_DAY_WITHIN_H = 1e-3
_ANY_VOLUME_M3 = np.array([0.01, 1e8])


def sized_tanks(context: Context, period: Period | None) -> tuple[SizedTank, ...]:
    study = context.study
    network = context.network
    metre = context.network.units.length_m
    tanks = []
    hours = sum(load.hours_per_day or 0 for load in study.loads)
    if hours > 24 + 1e-6:
        context.fault("loads", "The loads' hours_per_day add up to more than 24", "Share one day among them")
    for node, tank, place in context.listed("tanks", study.tanks, context.sources):
        is_priced = tank.cost_per_volume is not None or tank.catalogue is not None
        sizes_volume = not period and (tank.cost_per_volume is not None or tank.reserve is not None)
        _check_keys(context, node, tank, place)
        if tank.model_fields_set <= {"id", *TANK_EXCEPTIONS}:
            continue
        if sizes_volume and not hours:
            remedy = "Add [[loads]] with hours_per_day, such as the day's draw and the night's filling"
            context.fault(place, "A volume is sized from loads that have a duration, and there are none", remedy)
        # A raised tank that is the only source stands for a reservoir.
        is_storage = node in network.tanks and (sizes_volume or network.is_source.sum() > 1)
        tanks.append(
            SizedTank(
                node,
                context.si(tank.max_raise or 0.0, Kind.LENGTH),
                (tank.cost_per_height or 0.0) / metre,
                sizes_volume,
                (tank.cost_per_volume or 0.0) / metre**3 * sizes_volume,
                context.si(tank.reserve or 0.0, Kind.VOLUME),
                must_refill=bool(not period and is_storage and hours > 24 - _DAY_WITHIN_H),
                sizes=_sizes(context, node, tank) if period and is_priced and node in network.tanks else None,
                min_level_m=context.si(tank.min_level or 0.0, Kind.LENGTH),
                site=site_of(context, node, tank),
            )
        )
    return tuple(tanks)


def with_exceptions(context: Context, period: Period) -> Period:
    """Return the period with what single tanks are allowed: to end lower than they began, or to run empty."""
    most_fall_m = {}
    may_empty = {}
    for node, tank, place in context.listed("tanks", context.study.tanks, context.sources):
        if isinstance(tank.recover, bool):
            most_fall_m[node] = 0.0 if tank.recover else np.inf
        elif tank.recover is not None:
            most_fall_m[node] = context.si(tank.recover, Kind.LENGTH)
        if tank.may_empty is not None:
            may_empty[node] = tank.may_empty
        if tank.may_empty and (tank.min_level or tank.reserve):
            cause = "A tank that keeps a min_level or a reserve cannot run empty"
            context.fault(f"{place}, may_empty", cause, "Remove one of the keys")
    return replace(period, most_fall_m=most_fall_m, may_empty=may_empty)


def site_of(context: Context, node: int, tank: TankBlock) -> tuple[int, ...]:
    """Return the links of a tank that need not be built."""
    is_joined = (context.network.start == node) | (context.network.end == node)
    return tuple(np.flatnonzero(is_joined).tolist()) if "omit" in (tank.actions or ()) else ()


def _sizes(context: Context, node: int, tank: TankBlock) -> TankSizes | None:
    network = context.network
    actions = frozenset(tank.actions or ["replace"]) - {"omit"}
    old_m3 = network.tanks[node].volume_m3
    if tank.catalogue is None:
        cost = _ANY_VOLUME_M3 * (tank.cost_per_volume or 0.0) / network.units.length_m**3
        ample_m3 = (
            old_m3
            + np.maximum(network.base_demand_m3s, 0).sum() * DAY_S
            + 4 * context.si(tank.reserve or 0.0, Kind.VOLUME)
        )
        return (
            TankSizes(old_m3, actions, ("", ""), _ANY_VOLUME_M3, cost, True, float(ample_m3))
            if actions - {"keep"}
            else None
        )
    if not ((table := context.plant_table(read_tanks, tank.catalogue)) and actions - {"keep"}):
        return None
    volume_m3, cost, names = zip(*table.sizes, strict=True)
    largest_m3 = max(volume_m3[-1] + old_m3 * ("enlarge" in actions), old_m3 * ("keep" in actions))
    return TankSizes(
        old_m3,
        actions,
        names,
        np.array(volume_m3),
        np.array(cost) * context.study.price_multiplier,
        tank.interpolate,
        largest_m3,
    )


def _check_keys(context: Context, node: int, tank: TankBlock, place: str) -> None:
    given = {key for key in tank.model_fields_set if getattr(tank, key) is not None}
    actions = set(tank.actions or ())
    shape = context.network.tanks.get(node)
    prices = given & {"cost_per_volume", "catalogue"}
    if (prices or "reserve" in given) and (shape is None or shape.has_volume_curve or shape.depth_m <= 0):
        cause = "Only a tank with a diameter, no volume curve and a top above its floor can be sized for volume"
        context.fault(
            place, cause, f"Remove {listed(sorted(prices | given & {'reserve'}))}, or model it as such a tank"
        )
    elif shape is None and (keys := sorted(given & {"actions", "min_level", *TANK_EXCEPTIONS})):
        context.fault(f"{place}, {keys[0]}", f"'{tank.id}' is a reservoir", "Remove the key, or model it as a tank")
    elif (
        shape
        and context.si(tank.min_level or 0.0, Kind.LENGTH)
        > shape.initial_level_m - shape.min_level_m + HEAD_TOLERANCE_M
    ):
        start = height(shape.initial_level_m - shape.min_level_m, context.network.units)
        context.fault(
            f"{place}, min_level",
            f"The tank begins only {start} above its floor",
            "Lower it, or raise the initial level",
        )
    if len(prices) > 1:
        context.fault(place, "The block has both a catalogue and cost_per_volume", "Keep one")
    elif not prices and actions & {"replace", "enlarge"}:
        context.fault(
            f"{place}, actions", "The tank's volume has no price", "Add a catalogue of tanks, or cost_per_volume"
        )
    elif tank.interpolate and not prices:
        context.fault(f"{place}, interpolate", "There is no catalogue to interpolate in", "Add one, or remove the key")
    if tank.max_raise is None and (tank.cost_per_height is not None or given == {"id"}):
        remedy = "Add max_raise to size its height, or give only cost_per_volume to size its volume"
        context.fault(f"{place}, max_raise", "This key is missing", remedy)
    elif context.si(tank.max_raise or 0.0, Kind.LENGTH) > 0 and tank.cost_per_height is None:
        context.note(f"Tank '{tank.id}' is raised at no cost. Give it cost_per_height.")
