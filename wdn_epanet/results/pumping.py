"""What each pump does, and what it and its energy cost, from the runs that were verified."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wdn_epanet.decisions.duty_points import DutyPoints
from wdn_epanet.decisions.trigger_levels import TriggerLevels
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.hydraulics.equipment import link_curve
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.energy import KW_PER_M4S, power_kw, prices_at, runs_a_year, step_hours, yearly_costs
from wdn_epanet.model.equipment import PumpModel
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Action
from wdn_epanet.model.starts import flow_starts
from wdn_epanet.model.tolerances import STILL_M3S
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import amount, clock_time, height, listed
from wdn_epanet.results.tables import unit_column

_CURVE_POINTS = 40


class PumpUse(NamedTuple):
    """One pump, old or new. Arrays are by step of the period, or else by load."""

    name: str
    link: int
    action: str
    model: PumpModel | None
    curve: Floats  # rows of (m3/s, m) at full speed, for drawing
    flow_m3s: Floats
    lift_m: Floats
    speed: Floats
    kw: Floats
    hours_a_year: Floats
    price: Floats  # of a kWh


def pump_uses(verdict: Verdict) -> list[PumpUse]:
    """Return every pump where the design is for the period's pumping and storage; else those chosen or priced."""
    problem = verdict.problem
    network = verdict.problem.network
    lists_all = problem.guards_tanks
    solutions = [verdict.period] if lists_all and verdict.period else verdict.solutions
    logs = [each.pumps for each in solutions if each.pumps]
    time_s, lift_m, flow_m3s, speed = map(np.concatenate, zip(*logs, strict=True))
    kw = np.concatenate([power_kw(each) for each in solutions])
    hours = np.zeros(len(time_s))
    if len(solutions) == 1 and not solutions[0].case.loads:
        hours[:] = step_hours(time_s, network.duration_s) * runs_a_year(problem)
    elif problem.energy and not problem.period:
        firsts = np.cumsum([0, *(len(log.time_s) for log in logs)])[: len(problem.loads)]
        hours[firsts] = problem.energy.load_hours
        time_s[firsts] = [load.scenario.time_s for load in problem.loads]
    uses = []
    prices = prices_at(problem, time_s)
    for place, link in enumerate(network.pumps.tolist()):
        is_chosen = (problem.options.action[link] > Action.KEEP).any()
        if lists_all or is_chosen or (problem.energy and link in problem.energy.tariffs):
            for unit, described in enumerate(pump_units(verdict, link)):
                figures = flow_m3s[:, place, unit], lift_m[:, place], speed[:, place, unit], kw[:, place, unit]
                uses.append(PumpUse(*described, *figures, hours, prices[:, place]))
    return uses


def pump_units(verdict: Verdict, link: int) -> Iterator[tuple[str, int, str, PumpModel | None, Floats]]:
    problem = verdict.problem
    option = int(verdict.design.choice[link])
    name = problem.network.link_ids[link]
    action = Action(problem.options.action[link, option]).name.lower()
    model = problem.options.models.get((link, option))
    twin = verdict.patched.layout.twin(link)
    points = model.head if model and not twin else None
    for pump, duty in zip(problem.pumps, verdict.design.arrays.get(DutyPoints.name, ()), strict=False):
        if pump.link == link and duty.all():
            action = "replace"
            points = duty[None]
    yield name, link, "keep" if twin else action, None if twin else model, _drawn_curve(problem.network, link, points)
    if twin and model:
        yield twin.id, link, action, model, _drawn_curve(problem.network, link, model.head)


def _drawn_curve(network: Network, link: int, points: Floats | None) -> Floats:
    """A pump of constant power has none."""
    stated = network.curves.get(link) if points is None else points
    if stated is None:
        return np.zeros((0, 2))
    first, last = (0, 2 * stated[0, 0]) if len(stated) == 1 else (stated[0, 0], stated[-1, 0])
    flow_m3s = np.union1d(np.linspace(first, last, _CURVE_POINTS), stated[:, 0])
    return np.c_[flow_m3s, -link_curve(network, link, 1.0, points).loss(flow_m3s)[0]]


def pumping_table(verdict: Verdict) -> pd.DataFrame:
    """Flow, lift, efficiency and power are means over the time that a pump delivers, or over the loads that it does."""
    return pd.DataFrame([_row(verdict, use) for use in pump_uses(verdict)])


def _row(verdict: Verdict, use: PumpUse) -> dict[str, Any]:
    problem = verdict.problem
    network = verdict.problem.network
    delivers = use.flow_m3s > STILL_M3S
    has_hours = bool(use.hours_a_year.any())
    weights = use.hours_a_year * delivers if (use.hours_a_year * delivers).any() else 1.0 * delivers

    def mean(values: Floats) -> float:
        return float(np.average(np.nan_to_num(values), weights=weights)) if weights.any() else np.nan

    useful_kw = KW_PER_M4S * network.units.specific_gravity * use.flow_m3s * np.abs(use.lift_m)
    log = verdict.period.pumps if verdict.period else None
    column = partial(unit_column, network)
    starts = flow_starts(problem, log.time_s, use.flow_m3s) if log and len(log.time_s) == len(use.speed) else np.nan
    yearly = np.array(
        [use.hours_a_year @ delivers / 365, use.hours_a_year @ use.kw, use.hours_a_year @ (use.kw * use.price)]
    )
    hours_a_day, kwh, cost = yearly.round(3) if has_hours else np.full(3, np.nan)
    duty = column(Kind.FLOW, "flow", mean(use.flow_m3s)) | column(Kind.LENGTH, "lift", mean(use.lift_m))
    return {
        "pump": use.name,
        "action": use.action,
        "model": use.model.name if use.model else "",
        **{name: float(value) for name, value in duty.items()},
        "efficiency_percent": round(100 * mean(useful_kw) / max(mean(use.kw), 1e-12), 2),
        "power_kw": round(mean(use.kw), 3),
        "peak_power_kw": round(float(use.kw.max()), 3),
        "hours_per_day": hours_a_day,
        "starts": float(starts),
        "yearly_kwh": kwh,
        "yearly_cost": cost if problem.energy and use.link in problem.energy.tariffs else np.nan,
        "price": use.model.cost if use.model else 0.0 if use.action != "replace" else np.nan,
        "operation": "" if use.action == "omit" else _operation(verdict, use.link),
    }


def _operation(verdict: Verdict, link: int) -> str:
    """Say how a pump is run, if the design has decided that."""
    network = verdict.problem.network
    operation = verdict.problem.operation
    if link in operation.scheduled:
        return _timetable(verdict, link)
    pairs = zip(operation.triggers, verdict.design.arrays.get(TriggerLevels.name, ()), strict=False)
    levels = [
        f"{network.node_ids[trigger.tank]} {'above' if trigger.is_above else 'below'} {height(level_m, network.units)}"
        for trigger, level_m in pairs
        if link in trigger.pumps
    ]
    return f"switches at {listed(levels)}" if levels else ""


def _timetable(verdict: Verdict, link: int) -> str:
    """Read from the run, as EPANET may switch later than the pattern does where that starts between two steps."""
    network = verdict.problem.network
    speed = verdict.problem.operation.speeds[link]
    assert verdict.period and verdict.period.pumps
    log = verdict.period.pumps
    is_on = log.speed[:, np.searchsorted(network.pumps, link), 0] > 0
    edges = np.flatnonzero(np.diff(np.r_[False, is_on & (log.time_s < network.duration_s), False]))
    time_s = np.r_[log.time_s, network.duration_s][edges].clip(max=network.duration_s)
    spells = [f"{clock_time(first)}-{clock_time(last)}" for first, last in time_s.reshape(-1, 2)]
    words = f"on {listed(spells, len(spells))} into the run" if spells else "never on"
    if spells and speed != 1:
        words += f", at a speed of {speed:g}"
    if is_on[-1] and not is_on[0]:
        words += "; and on as the run ends"
    return words


def charge_notes(verdict: Verdict) -> list[str]:
    """The demand charge belongs to no one pump."""
    if not (verdict.period and verdict.problem.energy and verdict.problem.energy.demand_charge):
        return []
    return [f"The cost of pumping includes demand charges of {amount(yearly_costs(verdict.period)[1])} a year."]
