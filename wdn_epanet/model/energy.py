"""Pumps' power, and what their energy costs, computed as EPANET's energy report computes them.

    kW = KW_PER_M4S * specific gravity * q * |lift| / efficiency
    efficiency = 1 - (1 - curve(q / speed)) * speed^-0.1, kept between 1% and 100%
    cost = (sum over steps of kW * hours * price + demand charge * peak kW) * 8760 / hours of the run * present worth

with the flow q in m3/s and the lift in metres.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.units import CFS_M3S, FOOT_M, HOURS_A_YEAR

KW_PER_M4S = 0.7457 / 8.814 / (CFS_M3S * FOOT_M)  # by EPANET's own factors
LEAST_EFFICIENCY = 0.01  # EPANET's own floor, which every efficiency that is written as a share falls to


def efficiency_curves(problem: Problem, link: int, option: int) -> tuple[Floats, ...]:
    """Return the curve of one unit of each bank."""
    own = problem.network.efficiencies.get(link)
    station = problem.options.stations.get((link, option))
    if own is None or any(pump.link == link for pump in problem.pumps):
        sized = (pump.efficiency for pump in problem.pumps if pump.link == link)
        own = np.array([[0.0, next(sized, problem.network.usual_efficiency)]])
    if station is None:
        return (own,)
    new = station.model.efficiency
    return (own, new) if problem.options.action[link, option] == Action.DUPLICATE else (new,)


def efficiency_at(curve: Floats, flow_m3s: Floats, speed: Floats | float) -> Floats:
    """A curve of one point at no flow stands for the file's global efficiency, which no speed changes."""
    if len(curve) == 1 and curve[0, 0] == 0:
        return np.full(flow_m3s.shape, np.clip(curve[0, 1], LEAST_EFFICIENCY, 1))
    speed = np.where(speed > 0, speed, 1.0)
    return np.clip(1 - (1 - np.interp(flow_m3s / speed, *curve.T)) * speed**-0.1, LEAST_EFFICIENCY, 1)


def power_kw(solution: Solution) -> Floats:
    """Return steps by pumps, by bank."""
    problem = solution.case.problem
    log = solution.pumps
    assert log
    flow_m3s = np.abs(log.flow_m3s)
    kw = KW_PER_M4S * problem.network.units.specific_gravity * flow_m3s * np.abs(log.lift_m)[:, :, None]
    unit_flow_m3s = np.abs(log.unit_flow_m3s)
    for place, link in enumerate(problem.network.pumps.tolist()):
        for bank, curve in enumerate(efficiency_curves(problem, link, int(solution.shares[link].argmax()))):
            kw[:, place, bank] /= efficiency_at(curve, unit_flow_m3s[:, place, bank], log.speed[:, place, bank])
    return kw


def step_hours(time_s: Ints, duration_s: int) -> Floats:
    """Return how long each step of a run lasts. One that begins at the end, or past it, counts for nothing."""
    return np.diff(time_s, append=time_s[-1]) * (time_s < duration_s) / 3600


def prices_at(problem: Problem, time_s: Ints) -> Floats:
    """Return these times by pumps: the price of a kWh, which is zero where a pump's energy is not priced."""
    prices = np.zeros((len(time_s), len(problem.network.pumps)))
    for place, link in enumerate(problem.network.pumps.tolist()):
        if problem.energy and (tariff := problem.energy.tariffs.get(link)) is not None:
            prices[:, place] = problem.network.price_at(tariff, time_s)
    return prices


def runs_a_year(problem: Problem) -> float:
    return HOURS_A_YEAR * 3600 / problem.network.duration_s


def yearly_costs(run: Solution) -> tuple[Floats, float]:
    """Return a year's energy cost by steps, pumps and banks; and its demand charges."""
    problem = run.case.problem
    kw = power_kw(run)
    assert run.pumps
    hours = step_hours(run.pumps.time_s, problem.network.duration_s)
    by_step = kw * (prices_at(problem, run.pumps.time_s) * hours[:, None])[:, :, None]
    charge = problem.energy.demand_charge * kw[hours > 0].sum(axis=(1, 2)).max(initial=0) if problem.energy else 0.0
    return by_step * runs_a_year(problem), float(charge) * runs_a_year(problem)


def load_rates(problem: Problem) -> Floats:
    """Return loads by pumps: the present worth of a kW, where steady loads and their hours price the energy."""
    assert problem.energy
    prices = prices_at(problem, np.array([load.scenario.time_s for load in problem.loads]))
    return prices * problem.energy.load_hours[:, None] * problem.energy.present_worth


def priced_by_run(design: Design, run: Solution) -> Design:
    """Return the design with the `run_cost` that its own period gives it, which may call for a larger sized pump."""
    problem = run.case.problem
    log = run.pumps
    assert log
    cost = 0.0
    hours = step_hours(log.time_s, problem.network.duration_s)
    if problem.energy:
        by_step, charge = yearly_costs(run)
        cost += (by_step.sum() + charge) * problem.energy.present_worth
    for place, pump in enumerate(problem.pumps):
        cost += pump.capital_cost * (largest_duty(problem, design, place, run) - largest_duty(problem, design, place))
        cost += pump.mean_duty_cost * float(_duties(run, pump.link) @ hours) * 3600 / problem.network.duration_s
    return replace(design, run_cost=float(np.nan_to_num(cost)))


def largest_duty(problem: Problem, design: Design, place: int, run: Solution | None = None) -> float:
    """Return a sized pump's most flow times lift (m3/s times m): in a load, in a `run`, or at its curve's point."""
    link = problem.pumps[place].link
    in_loads = (np.fmax(design.flow_m3s[:, link], 0) * design.lift_m[:, place]).max()
    if run is None:
        return float(in_loads)
    return float(max(_duties(run, link).max(), design["duty"][place].prod(), in_loads))


def _duties(run: Solution, link: int) -> Floats:
    assert run.pumps
    place = np.searchsorted(run.network.pumps, link)
    return run.pumps.flow_m3s[:, place, 0] * np.abs(run.pumps.lift_m[:, place])


def priced_by_loads(design: Design, loads: Sequence[Solution]) -> Design:
    """Return the design with the `run_cost` that EPANET's solutions of all its steady loads give it."""
    kw = np.array([power_kw(each)[0].sum(axis=1) for each in loads])
    return replace(design, run_cost=float(np.nansum(kw * load_rates(loads[0].case.problem))))
