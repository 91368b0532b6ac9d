"""Recognises how an edited file runs its pumps, from what they do in EPANET."""

from collections.abc import Iterable

import numpy as np

from wdn_epanet.decisions.pump_speeds import IS_ON, PumpSpeeds, unlisted_speeds
from wdn_epanet.decisions.running_units import RunningUnits
from wdn_epanet.epanet.diff.pair import Pair
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.solution import Solution


def compare_units(pair: Pair, design: Design, solutions: Iterable[Solution]) -> None:
    """Refuse a twin that goes its own way. Only a schedule may choose how many units run."""
    problem = pair.problem
    network = problem.network
    apart = set[int]()
    for solution in (each for each in solutions if each.pumps and each.converged):
        assert solution.pumps
        for link in problem.options.most_pumps.keys() - np.flatnonzero(solution.case.is_burst[0]).tolist():
            counts = problem.options.unit_counts(link, int(design.choice[link]))
            at = slice(None), np.searchsorted(network.pumps, link), slice(len(counts))
            speed = solution.pumps.speed[at]
            is_whole = (
                link in problem.operation.scheduled
                or (solution.pumps.running[at] >= np.where(speed > 0, counts, 0)).all()
            )
            if not (is_whole and np.allclose(speed, speed[:, :1])):
                apart.add(link)
    for name in (network.link_ids[link] for link in sorted(apart)):
        pair.refuse(f"Pump {name}: its twin does not switch with it.", name)


def with_schedules(pair: Pair, design: Design, run: Solution) -> Design:
    """Return the design with the schedules that its run shows, and refuse one that is no schedule."""
    problem = pair.problem
    operation = problem.operation
    if not operation.scheduled:
        return design
    speeds, running = np.array([_by_step(pair, link, design, run) for link in operation.scheduled]).transpose(1, 0, 2)
    arrays: dict[str, np.ndarray] = {IS_ON: speeds > 0}
    by_link = dict(zip(operation.scheduled, speeds, strict=True))
    if stations := [operation.scheduled.index(link) for link in RunningUnits(problem).most_units]:
        arrays[RunningUnits.name] = np.maximum(running[stations], 1)
    if problem.drives:
        arrays[PumpSpeeds.name] = design[PumpSpeeds.name].copy()
    for place, drive in enumerate(problem.drives):
        own = np.array([by_link.pop(link) for link in drive.links])
        name = problem.network.link_ids[drive.links[0]]
        highest = own.max(axis=0)
        arrays[PumpSpeeds.name][place, len(problem.loads) :] = np.where(highest > 0, highest, drive.speeds[-1])
        if foreign := unlisted_speeds(drive, own[own > 0]):
            pair.refuse(f"Pump {name}: {foreign} is not a speed that it may take.", name)
        elif not np.allclose(own, highest * (own > 0)):
            pair.refuse(f"The pumps that are listed with {name} must all run at one speed.", name)
    for link, own in by_link.items():
        if not np.allclose(own[own > 0], operation.speeds[link]):
            _refuse_pace(pair, link)
    return design.with_arrays(**arrays)


def _by_step(pair: Pair, link: int, design: Design, run: Solution) -> tuple[Floats, Floats]:
    """Return a pump's speed, and how many of its new units run, in each pattern step and at the last instant."""
    problem = pair.problem
    network = problem.network
    log = run.pumps
    assert log
    place = np.searchsorted(network.pumps, link)
    newest = len(problem.options.unit_counts(link, int(design.choice[link]))) - 1
    figures = np.nan_to_num([log.speed[:, place, 0], log.running[:, place, newest]])
    within = log.time_s < network.duration_s
    period = network.pattern_period(log.time_s[within]) - network.pattern_period(0)
    by_step = np.zeros((2, problem.operation.steps + 1))
    by_step[:, period] = figures[:, within]
    by_step[:, -1] = figures[:, -1]
    if not np.allclose(by_step[:, period], figures[:, within]):
        _refuse_pace(pair, link)
    return by_step[0].round(6), by_step[1]


def _refuse_pace(pair: Pair, link: int) -> None:
    problem = pair.problem
    name = problem.network.link_ids[link]
    speed = problem.operation.speeds[link]
    pace = "full speed" if speed == 1 else f"a speed of {speed:g}"
    if any(link in drive.links for drive in problem.drives):
        pace = "one speed"
    pair.refuse(f"Pump {name} must run at {pace}, or stand, for the whole of each pattern step.", name)
