"""What each pump does, and what it and its energy cost, from the runs that were verified."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wdn_epanet.decisions.duty_points import DutyPoints
from wdn_epanet.decisions.pump_speeds import PumpSpeeds
from wdn_epanet.decisions.trigger_levels import TriggerLevels
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.hydraulics.equipment import link_curve
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.energy import KW_PER_M4S, power_kw, prices_at, runs_a_year, step_hours, yearly_costs
from wdn_epanet.model.equipment import Station
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Action
from wdn_epanet.model.starts import bank_starts
from wdn_epanet.model.tolerances import STILL_M3S
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import amount, counted, height, listed, spells
from wdn_epanet.results.tables import unit_column

_CURVE_POINTS = 40


class Bank(NamedTuple):
    """A pump, or several new ones that are alike."""

    name: str
    link: int
    action: str
    station: Station | None
    curve: Floats  # rows of (m3/s, m) of one unit at full speed, for drawing


class PumpUse(NamedTuple):
    """Arrays are by step of the period, or else by load."""

    bank: Bank
    flow_m3s: Floats  # of all its units
    lift_m: Floats
    speed: Floats
    running: Ints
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
    time_s, lift_m, flow_m3s, speed, running = map(np.concatenate, zip(*logs, strict=True))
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
        is_chosen = (problem.options.action[link] > Action.KEEP).any() or any(link in it.links for it in problem.drives)
        if lists_all or is_chosen or (problem.energy and link in problem.energy.tariffs):
            for rank, bank in enumerate(banks_of(verdict, link)):
                at = slice(None), place, rank
                uses.append(
                    PumpUse(
                        bank, flow_m3s[at], lift_m[:, place], speed[at], running[at], kw[at], hours, prices[:, place]
                    )
                )
    return uses


def banks_of(verdict: Verdict, link: int) -> Iterator[Bank]:
    problem = verdict.problem
    network = problem.network
    option = int(verdict.design.choice[link])
    name = network.link_ids[link]
    action = Action(problem.options.action[link, option]).name.lower()
    station = problem.options.stations.get((link, option))
    points = station.model.head if station else None
    for pump, duty in zip(problem.pumps, verdict.design.arrays.get(DutyPoints.name, ()), strict=False):
        if pump.link == link and duty.all():
            action = "replace"
            points = duty[None]
    if action == "duplicate":
        yield Bank(name, link, "keep", None, _drawn_curve(network, link, None))
        name = verdict.patched.pieces[link][1].id
    yield Bank(name, link, action, station, _drawn_curve(network, link, points))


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
    bank = use.bank
    station = bank.station
    starts = np.nan
    if log and len(log.time_s) == len(use.speed):
        starts = bank_starts(
            problem, log, int(np.searchsorted(network.pumps, bank.link)), int(bank.action == "duplicate")
        )
    yearly = np.array(
        [use.hours_a_year @ delivers / 365, use.hours_a_year @ use.kw, use.hours_a_year @ (use.kw * use.price)]
    )
    hours_a_day, kwh, cost = yearly.round(3) if has_hours else np.full(3, np.nan)
    duty = column(Kind.FLOW, "flow", mean(use.flow_m3s)) | column(Kind.LENGTH, "lift", mean(use.lift_m))
    return {
        "pump": bank.name,
        "action": bank.action,
        "model": station.model.name if station else "",
        **{name: float(value) for name, value in duty.items()},
        "efficiency_percent": round(100 * mean(useful_kw) / max(mean(use.kw), 1e-12), 2),
        "power_kw": round(mean(use.kw), 3),
        "peak_power_kw": round(float(use.kw.max()), 3),
        "hours_per_day": hours_a_day,
        "starts": float(starts),
        "yearly_kwh": kwh,
        "yearly_cost": cost if problem.energy and bank.link in problem.energy.tariffs else np.nan,
        "price": _price(verdict, use),
        "operation": "" if bank.action == "omit" else _operation(verdict, use),
        "units": float(station.units if station else bank.action != "omit"),
        "standby": float(station.standby if station else 0),
    }


def _price(verdict: Verdict, use: PumpUse) -> float:
    """Return that of its units, standby and drives. Where an old pump has new ones beside it, they bear its drive."""
    problem = verdict.problem
    bank = use.bank
    option = verdict.design.choice[bank.link]
    drives = PumpSpeeds(problem).option_costs(verdict.design)[bank.link, option] if problem.drives else 0.0
    if bank.station:
        return float(bank.station.cost + drives)
    if bank.action == "replace":
        return np.nan
    return float(drives) if problem.options.action[bank.link, option] == Action.KEEP else 0.0


def _operation(verdict: Verdict, use: PumpUse) -> str:
    """Say how a pump is run, if the design has decided that."""
    link = use.bank.link
    network = verdict.problem.network
    operation = verdict.problem.operation
    if link in operation.scheduled:
        return _timetable(verdict, use.bank)
    if any(link in drive.links for drive in verdict.problem.drives):
        speeds = sorted(set(use.speed[use.speed > 0].astype(float).round(4).tolist()))
        return "" if speeds in ([], [1]) else f"with a drive, at a speed of {listed([f'{it:g}' for it in speeds])}"
    pairs = zip(operation.triggers, verdict.design.arrays.get(TriggerLevels.name, ()), strict=False)
    levels = [
        f"{network.node_ids[trigger.tank]} {'above' if trigger.is_above else 'below'} {height(level_m, network.units)}"
        for trigger, level_m in pairs
        if link in trigger.pumps
    ]
    return f"switches at {listed(levels)}" if levels else ""


def _timetable(verdict: Verdict, bank: Bank) -> str:
    """Read from the run, as EPANET may switch later than the pattern does where that starts between two steps."""
    network = verdict.problem.network
    assert verdict.period and verdict.period.pumps
    log = verdict.period.pumps
    at = slice(None), np.searchsorted(network.pumps, bank.link), int(bank.action == "duplicate")
    speed = np.nan_to_num(log.speed[at]).astype(float).round(4)
    within = log.time_s < network.duration_s
    states = sorted(set(zip(log.running[at][within].tolist(), speed[within].tolist(), strict=True)), reverse=True)
    clauses: list[str] = []
    for running, own in (state for state in states if state[0]):
        times = spells(log.time_s, within & (log.running[at] == running) & (speed == own), network.duration_s)
        units = f"{counted(running, 'unit')} " if bank.station and bank.station.units > 1 else ""
        pace = f", at a speed of {own:g}" if own != 1 else ""
        clauses.append(f"{units}on {listed(times, len(times))}{'' if clauses else ' into the run'}{pace}")
    words = "; ".join(clauses) or "never on"
    return f"{words}; and on as the run ends" if speed[-1] and not speed[0] else words


def station_words(row: Mapping[str, Any]) -> str:
    """Return such as "2 x M20 with 1 on standby", for a row of the table. Earlier releases saved neither number."""
    units = f"{row['units']:g} x " if row.get("units", 1) > 1 else ""
    standby = f" with {row['standby']:g} on standby" if row.get("standby") else ""
    return f"{units}{row['model'] or 'pump'}{standby}"


def charge_notes(verdict: Verdict) -> list[str]:
    """The demand charge belongs to no one pump."""
    if not (verdict.period and verdict.problem.energy and verdict.problem.energy.demand_charge):
        return []
    return [f"The cost of pumping includes demand charges of {amount(yearly_costs(verdict.period)[1])} a year."]
