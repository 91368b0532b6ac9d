"""What a kWh costs, for how many hours, and what that is worth today."""

import math
from collections.abc import Sequence

import numpy as np

from wdn_epanet.formulate.context import Context, listing
from wdn_epanet.formulate.efficiencies import refuse_odd_efficiencies
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.equipment import EnergyPrices
from wdn_epanet.model.problem import Load, Period
from wdn_epanet.model.units import DAY_S, HOURS_A_YEAR
from wdn_epanet.study.blocks import Economics, NamedLoad
from wdn_epanet.study.fields import MODEL_PRICES
from wdn_epanet.study.validation import block_place

HOURS_A_LEAP_YEAR = 8784


def check_economics(context: Context) -> None:
    """Without stages, [economics] is there to price energy. One that cannot is taken out of the context's study."""
    economics = context.study.economics
    missing = [key for key in ("energy_price", "life_years") if economics and getattr(economics, key) is None]
    for key in missing:
        context.fault(f"economics.{key}", "This key is missing", "Add it")
    if missing:
        context.study = context.study.with_values({"economics": None})


def tariff_of(context: Context, link: int) -> Floats:
    """Return the price of a kWh for a pump, in each pattern period."""
    economics = context.study.economics
    assert economics
    return (
        context.network.tariffs[link] if economics.energy_price == MODEL_PRICES else np.array([economics.energy_price])
    )


def energy_prices(context: Context, loads: Sequence[Load], period: Period | None) -> EnergyPrices | None:
    """Over a period every pump's energy is priced. In steady loads that of the listed ones is.

    There a pump with a free duty point has its own rate, and anywhere one with `cost_per_flow_head`.
    """
    study = context.study
    network = context.network
    if study.economics is None:
        return None
    blocks = {link: block for link, block, _ in context.listed_pumps()}
    priced = [
        link
        for link in (network.pumps.tolist() if period else blocks)
        if link not in blocks or blocks[link].cost_per_flow_head is None
    ]
    if not priced:
        context.note(
            "[economics] has no effect: it prices all pumps over a period, or else those in [[pumps]], "
            "unless they have cost_per_flow_head."
        )
        return None
    refuse_odd_efficiencies(context, priced, blocks)
    is_models = study.economics.energy_price == MODEL_PRICES
    if is_models and (free := [link for link in priced if not network.tariffs[link].any()]):
        if free == priced:
            remedy = "Add a Global Price to its [ENERGY], or give energy_price as a number"
            context.fault("economics.energy_price", f"{study.network.name} has no price for energy", remedy)
        context.note(
            f"The model gives no price to the energy of {listing(network.link_ids, free)}, which so run at no cost."
        )
    tariffs = {link: tariff_of(context, link) for link in priced if period or blocks[link].max_head is None}
    has_charge = bool(period and is_models and network.demand_charge)
    if study.economics.demand_charge_days is not None and not has_charge:
        context.note(
            'demand_charge_days has no effect: it needs energy_price = "model", a Demand Charge in the model\'s '
            "[ENERGY], and a run over the period."
        )
    if period:
        charge = _demand_charge_a_run(context, study.economics) if has_charge else 0.0
        return EnergyPrices(tariffs, present_worth_factor(study.economics), charge)
    if is_models and network.demand_charge:
        context.note("The model's demand charge is not counted, as steady loads have no run to charge it for.")
    return (
        EnergyPrices(tariffs, present_worth_factor(study.economics), 0.0, hours_a_year(context, loads))
        if tariffs
        else None
    )


def _demand_charge_a_run(context: Context, economics: Economics) -> float:
    """The charge on the peak is paid once in a billing period, of which one run is a share."""
    network = context.network
    days = economics.demand_charge_days
    if days is None:
        context.note(
            f"The model's demand charge is paid for every {network.duration_s / 3600:g} hours, the length of its run. "
            "If it is billed by the month, set demand_charge_days = 30 in [economics]."
        )
        return network.demand_charge
    return network.demand_charge * network.duration_s / (days * DAY_S)


def present_worth_factor(economics: Economics) -> float:
    """Return what 1, paid at the end of each year of the life, is worth today: (1 - (1 + i)^-n) / i."""
    rate = economics.interest_rate
    years = economics.life_years
    assert years
    return -math.expm1(-years * math.log1p(rate)) / rate if rate else years


def hours_a_year(context: Context, loads: Sequence[Load]) -> Floats:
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
