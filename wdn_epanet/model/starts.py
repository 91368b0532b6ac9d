"""How often a pump starts."""

from math import ceil

import numpy as np

from wdn_epanet.model.arrays import Bools, Ints
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import PumpLog
from wdn_epanet.model.tolerances import STILL_M3S
from wdn_epanet.model.units import DAY_S


def bank_starts(problem: Problem, log: PumpLog, place: int, bank: int) -> int:
    """Return the most starts of any unit of a bank in any 24 hours. Whatever stopped its flow, it has to start again.

    Its units join in one after another, and always in the same order.
    """
    within = log.time_s < problem.network.duration_s
    delivering = (log.running[:, place, bank] * (log.flow_m3s[:, place, bank] > STILL_M3S))[within]
    units = range(delivering.max(initial=0))
    return max((most_starts(problem, log.time_s[within], delivering > unit) for unit in units), default=0)


def schedule_starts(problem: Problem, is_on: Bools) -> int:
    """Return the same of a schedule. The state at the run's last instant lasts no time, and so is no start."""
    network = problem.network
    periods = network.pattern_period(0) + np.arange(len(is_on) - 1)
    time_s = np.maximum(periods * network.pattern_step_s - network.pattern_start_s, 0)
    return most_starts(problem, time_s, is_on[:-1])


def most_starts(problem: Problem, time_s: Ints, is_on: Bools) -> int:
    """Where the tanks recover the run repeats, and its first step follows its last. Otherwise that is no start."""
    if problem.period and problem.period.tanks_recover:
        duration_s = problem.network.duration_s
        run_starts_s = duration_s * np.arange(1 + ceil(DAY_S / duration_s))
        starts_s = np.add.outer(run_starts_s, time_s[is_on & ~np.roll(is_on, 1)]).ravel()
    else:
        starts_s = time_s[1:][is_on[1:] & ~is_on[:-1]]
    return int((np.searchsorted(starts_s, starts_s + DAY_S) - np.arange(len(starts_s))).max(initial=0))
