"""Sized pumps and tanks, with their costs in SI."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from wdn_epanet.formulate.context import Context, Elements
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Load, SizedPump, SizedTank
from wdn_epanet.model.units import Kind
from wdn_epanet.study.blocks import Economics, NamedLoad, PumpBlock, TankBlock
from wdn_epanet.study.validation import block_place

WATER_KW_PER_M4S = 9.80665  # to lift one m3/s by one metre
HOURS_A_YEAR = 8760
HOURS_A_LEAP_YEAR = 8784

Equipment = TypeVar("Equipment", PumpBlock, TankBlock)


def sized_pumps(context: Context, loads: Sequence[Load]) -> tuple[SizedPump, ...]:
    """Price each pump's duty, flow times lift.

    The motor draws 9.80665 * specific gravity / efficiency kW for each m3/s times metre. A load's energy costs that
    times its hours a year, the energy price and the present-worth factor.
    """
    study, units, pumps = context.study, context.network.units, []
    if study.economics and all(pump.cost_per_flow_head is not None for pump in study.pumps):
        context.note("[economics] has no effect: it prices only the [[pumps]] that have no cost_per_flow_head.")
    for link, pump, _ in _listed(context, "pumps", study.pumps, context.pumps):
        kw_per_duty = WATER_KW_PER_M4S * units.specific_gravity / pump.efficiency
        running = np.zeros(len(loads))
        if pump.cost_per_flow_head is not None:
            running += pump.cost_per_flow_head / (units.flow_m3s * units.length_m)
        elif study.economics:
            worth_per_kwh = study.economics.energy_price * present_worth_factor(study.economics)
            running += kw_per_duty * worth_per_kwh * _hours_a_year(context, loads)
        else:
            context.note(f"Pump '{pump.id}' runs at no cost. Give it cost_per_flow_head, or add [economics].")
        max_lift_m = context.si(pump.max_head, Kind.LENGTH)
        pumps.append(SizedPump(link, max_lift_m, running, kw_per_duty * (pump.cost_per_kw or 0.0)))
    return tuple(pumps)


def present_worth_factor(economics: Economics) -> float:
    """Return what 1, paid at the end of each year of the life, is worth today: (1 - (1 + i)^-n) / i."""
    rate, years = economics.interest_rate, economics.life_years
    return -math.expm1(-years * math.log1p(rate)) / rate if rate else years


def sized_tanks(context: Context) -> tuple[SizedTank, ...]:
    study, metre, tanks = context.study, context.network.units.length_m, []
    if sum(load.hours_per_day or 0 for load in study.loads) > 24 + 1e-6:
        context.fault("loads", "The loads' hours_per_day add up to more than 24", "Share one day among them")
    for node, tank, place in _listed(context, "tanks", study.tanks, context.sources):
        sizes_volume = tank.cost_per_volume is not None or tank.reserve is not None
        if sizes_volume:
            _check_volume(context, node, place)
        if tank.max_raise is None and (tank.cost_per_height is not None or not sizes_volume):
            remedy = "Add max_raise to size its height, or give only cost_per_volume to size its volume"
            context.fault(f"{place}, max_raise", "This key is missing", remedy)
        max_raise_m = context.si(tank.max_raise or 0.0, Kind.LENGTH)
        if max_raise_m > 0 and tank.cost_per_height is None:
            context.note(f"Tank '{tank.id}' is raised at no cost. Give it cost_per_height.")
        cost_per_m, cost_per_m3 = (tank.cost_per_height or 0.0) / metre, (tank.cost_per_volume or 0.0) / metre**3
        reserve_m3 = context.si(tank.reserve or 0.0, Kind.VOLUME)
        tanks.append(SizedTank(node, max_raise_m, cost_per_m, sizes_volume, cost_per_m3, reserve_m3))
    return tuple(tanks)


def _listed(
    context: Context, key: str, blocks: Sequence[Equipment], elements: Elements
) -> Iterator[tuple[int, Equipment, str]]:
    seen = set()
    for number, block in enumerate(blocks):
        place = block_place(key, number, block.id)
        if block.id in seen:
            context.fault(place, f"'{block.id}' is listed twice", "Keep one block for it")
        elif (index := context.find(elements, block.id, f"{place}, id")) is not None:
            yield index, block, place
        seen.add(block.id)


def _hours_a_year(context: Context, loads: Sequence[Load]) -> Floats:
    blocks = context.study.loads
    hours = {block.name: own for block in blocks if (own := _own_hours(block)) is not None}
    if not hours and len(blocks) <= 1 and loads:
        context.note(f"Energy is priced for {HOURS_A_YEAR:,} hours a year in load '{loads[0].name}'.")
        hours = {loads[0].name: HOURS_A_YEAR}
    for number, block in enumerate(blocks):
        if block.name not in hours and len(blocks) > 1:
            place = f"{block_place('loads', number, block.name)}, hours_per_year"
            remedy = "Add hours_per_year or hours_per_day; 0 suits a fire or a burst"
            context.fault(place, "The load has no hours to price its energy by", remedy)
    if sum(hours.values()) > HOURS_A_LEAP_YEAR + 1e-6:
        context.fault("loads", "The loads' hours add up to more than a year", "Share 8,760 hours among them")
    return np.array([hours.get(load.name, 0.0) for load in loads])


def _own_hours(load: NamedLoad) -> float | None:
    if load.hours_per_year is None and load.hours_per_day is not None:
        return load.hours_per_day * HOURS_A_YEAR / 24
    return load.hours_per_year


def _check_volume(context: Context, node: int, place: str) -> None:
    tank = context.network.tanks.get(node)
    if tank is None or tank.has_volume_curve or tank.max_level_m <= tank.min_level_m:
        cause = "Only a tank with a diameter, and a maximum level above its minimum, can be sized for volume"
        context.fault(place, cause, "Remove cost_per_volume and reserve, or model it as such a tank")
    if not any(load.hours_per_day for load in context.study.loads):
        remedy = "Add [[loads]] with hours_per_day, such as the day's draw and the night's filling"
        context.fault(place, "A volume is sized from loads that have a duration, and there are none", remedy)
