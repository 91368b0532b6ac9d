"""What each unit of a pump does in a solution, whether that is EPANET's or our own."""

from typing import NamedTuple

import numpy as np

from wdn_epanet.hydraulics.pumps import bank_flows, option_curve
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.solution import LoadCase, Solution


class Duty(NamedTuple):
    """Arrays by step, for one bank."""

    flow_m3s: Floats  # of each unit
    speed: Floats  # zero while it stands
    running: Floats


def duties(solution: Solution, link: int) -> list[Duty]:
    """Return one for each bank of the pump's option."""
    option = int(solution.shares[link].argmax())
    if (log := solution.pumps) is None:
        return _own_duties(solution, link, option)
    at = np.searchsorted(log.time_s, solution.time_s), np.searchsorted(solution.network.pumps, link)
    running = log.running[at].T.astype(float)
    flow_m3s = log.flow_m3s[at].T / np.maximum(running, 1)
    banks = len(solution.case.problem.options.unit_counts(link, option))
    return list(map(Duty, flow_m3s, log.speed[at].T, running))[:banks]


def _own_duties(solution: Solution, link: int, option: int) -> list[Duty]:
    problem = solution.case.problem
    figures = np.zeros((len(problem.options.unit_counts(link, option)), 3, len(solution.time_s)))
    for step, speed in enumerate(solution.setting[:, link].tolist()):
        if speed > 0:
            is_burst = bool(solution.case.is_burst[step, link])
            counts = problem.options.unit_counts(link, option, is_burst=is_burst)
            curve = option_curve(problem, link, option, speed, is_burst=is_burst)
            parts_m3s = bank_flows(curve, counts, solution.flow_m3s[step : step + 1, link])
            for bank, (part_m3s, count) in enumerate(zip(parts_m3s, counts, strict=True)):
                figures[bank, :, step] = part_m3s[0] / max(count, 1), speed * (count > 0), count
    return [Duty(*bank) for bank in figures]


def planned_speeds(case: LoadCase) -> Floats:
    """Return the speeds at which thresholds are stated, by link, in a row for each of `case.limits`."""
    if not case.loads:
        return np.ones((1, case.problem.network.link_count))
    return np.array([np.nan_to_num(load.conditions.setting) for load in case.loads])


def at_own_pace(solution: Solution, threshold_m3s: Floats) -> Floats:
    """Scale a threshold on the pumps' flow from the planned speed and units to those that EPANET has run."""
    if solution.pumps is None:
        return threshold_m3s
    case = solution.case
    planned = planned_speeds(case)[0]
    scaled_m3s = threshold_m3s.copy()
    for link in np.flatnonzero(np.isfinite(threshold_m3s).any(axis=0) & (planned > 0)).tolist():
        option = int(solution.shares[link].argmax())
        counts = case.problem.options.unit_counts(link, option, is_burst=bool(case.is_burst[0, link]))
        pace = sum(duty.speed * duty.running for duty in duties(solution, link)) / planned[link] / max(sum(counts), 1)
        scaled_m3s[:, link] *= np.where(pace > 0, pace, 1.0)
    return scaled_m3s
