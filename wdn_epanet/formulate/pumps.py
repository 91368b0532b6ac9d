"""The pumps that have a free duty, and how each listed pump may be run."""

from collections.abc import Sequence

import numpy as np

from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.write.index import Index
from wdn_epanet.epanet.write.operation import level_rows
from wdn_epanet.formulate.context import Context, listing
from wdn_epanet.formulate.economics import hours_a_year, present_worth_factor, tariff_of
from wdn_epanet.model.equipment import OperationOptions, Trigger
from wdn_epanet.model.problem import Load, LoadKind, Period, SizedPump
from wdn_epanet.model.units import Kind
from wdn_epanet.study.fields import MODEL_PRICES

WATER_KW_PER_M4S = 9.80665  # to lift one m3/s by one metre


def sized_pumps(context: Context, loads: Sequence[Load], period: Period | None) -> tuple[SizedPump, ...]:
    """Price each free duty, flow times lift.

    The motor draws 9.80665 * specific gravity / efficiency kW for each m3/s times metre. Without a period, a load's
    energy costs that times its hours a year, the energy price and the present-worth factor.
    """
    study = context.study
    network = context.network
    pumps = []
    for link, pump, _ in context.listed_pumps():
        if pump.max_head is None:
            continue
        is_models = study.economics and study.economics.energy_price == MODEL_PRICES
        efficiency = (
            network.usual_efficiency if is_models and "efficiency" not in pump.model_fields_set else pump.efficiency
        )
        kw_per_duty = WATER_KW_PER_M4S * network.units.specific_gravity / efficiency
        running = np.zeros(len(loads))
        rate = (pump.cost_per_flow_head or 0.0) / (network.units.flow_m3s * network.units.length_m)
        if pump.cost_per_flow_head is None and not study.economics:
            context.note(f"Pump '{pump.id}' runs at no cost. Give it cost_per_flow_head, or add [economics].")
        elif not period and pump.cost_per_flow_head is not None:
            running += rate * np.array([load.kind is not LoadKind.STATIC for load in loads])
        elif not period and study.economics:
            price = network.price_at(
                tariff_of(context, link), np.array([it.scenario.time_s for it in loads], dtype=int)
            )
            running += kw_per_duty * (price * present_worth_factor(study.economics)) * hours_a_year(context, loads)
        capital = kw_per_duty * (pump.cost_per_kw or 0.0)
        pumps.append(SizedPump(link, context.si(pump.max_head, Kind.LENGTH), running, capital, efficiency, rate))
    return tuple(pumps)


def schedule_speeds(context: Context, model: Model) -> dict[int, float]:
    """Return the speed of each scheduled pump while it is on, or with a drive the highest.

    The curve of a free duty point is drawn at full speed.
    """
    found = {}
    for link, pump, _ in context.listed_pumps():
        if pump.operation != "schedule":
            continue
        if pump.speeds:
            found[link] = max(pump.speeds)
            continue
        found[link], *others = [1.0] if pump.max_head is not None else model.running_speeds(link)
        if others:
            context.note(
                f"The model runs pump '{pump.id}' at several speeds. Its schedule has one of them, {found[link]:g}."
            )
    return found


def operation_options(context: Context, model: Model) -> OperationOptions:
    network = context.network
    listed = context.listed_pumps()
    by_levels = {network.link_ids[link]: place for link, pump, place in listed if pump.operation == "levels"}
    rows = level_rows(Index(model.text), {network.node_ids[node] for node in network.tanks}) if by_levels else []
    triggers = []
    for place, row in enumerate(rows):
        if row.links <= by_levels.keys():
            node = network.node_index[row.tank]
            level_m = float(row.row.tokens[row.position]) * network.units.length_m
            pumps = tuple(sorted(network.link_index[name] for name in row.links))
            tank = network.tanks[node]
            triggers.append(Trigger(place, pumps, node, row.is_above, level_m, tank.min_level_m, tank.max_level_m))
    moved = {(row.tank, float(row.row.tokens[row.position])) for row in rows if row.links <= by_levels.keys()}
    alike = [row.links for row in rows if (row.tank, float(row.row.tokens[row.position])) in moved]
    if left := sorted(network.link_index[name] for name in set().union(*alike) - by_levels.keys()):
        context.note(
            f"The controls of {listing(network.link_ids, left)} stay as they are, though they now switch at the same "
            "levels as a pump whose levels are chosen. If that is a bypass, check that it shuts while the pump runs."
        )
    for name, place_in_study in by_levels.items():
        if not any(network.link_index[name] in trigger.pumps for trigger in triggers):
            shared = any(name in row.links for row in rows)
            cause = (
                "The rules that switch it by a tank's level also act on links whose operation is not 'levels'"
                if shared
                else "No control or rule switches this pump by a tank's level"
            )
            remedy = (
                f'Give it its own control, such as LINK {name} OPEN IF NODE T1 BELOW 2, or use operation = "schedule"'
            )
            context.fault(f"{place_in_study}, operation", cause, remedy)
    return OperationOptions(
        speeds=schedule_speeds(context, model),
        steps=int(network.pattern_period(network.duration_s - 1) - network.pattern_period(0)) + 1,
        triggers=tuple(triggers),
        max_starts={link: pump.max_starts for link, pump, _ in listed if pump.max_starts is not None},
    )
