"""A run that is too long to keep is cut down, as it is read, to the steps that decide its verdict and its tables."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from wdn_epanet.constraints.registry import CONSTRAINTS
from wdn_epanet.constraints.tanks import empty_steps
from wdn_epanet.epanet.parse.content import Times
from wdn_epanet.model.arrays import Ints
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.network import Network
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.wording import clock_time

MAX_RUN_VALUES = 100_000_000  # steps times nodes and links: EPANET's own scratch file then takes 1 GB
MOST_WHOLE_VALUES = 5_000_000  # the same: about 110 MB in a solution
SPREAD_STEPS = 200  # kept at even times, for the charts and for the search to follow the tanks

Join = Callable[[Iterable[Solution]], Solution]


def refuse_too_long(name: str, network: Network, times: Times) -> None:
    elements = network.node_count + network.link_count
    if network.step_count * elements > MAX_RUN_VALUES:
        cause = (
            f"a duration of {clock_time(times.duration_s)} at a step of {clock_time(times.shortest_step_s)} makes "
            f"{network.step_count:,} steps of {elements:,} nodes and links, over the limit of {MAX_RUN_VALUES:,} for "
            "steps times elements"
        )
        remedy = "Shorten the Duration, or lengthen the Hydraulic, Pattern and Report Timestep"
        raise InputError([Fault(name, "[TIMES]", cause, remedy)])


def as_one_solution(parts: Iterable[Solution]) -> Solution:
    """Return consecutive parts of a run as one solution, which has every step if they are few enough."""
    kept = list[Solution]()
    is_long = False
    values = 0  # since the last thinning
    for part in parts:
        kept.append(part)
        values += part.head_m.size + part.flow_m3s.size
        if values > MOST_WHOLE_VALUES:
            kept = [_thinned(Solution.followed_by(*kept))]
            is_long = True
            values = 0
    joined = Solution.followed_by(*kept)
    return _thinned(joined) if is_long else joined


def as_course(parts: Iterable[Solution]) -> Solution:
    """Return only the steps that show whether a run balances, how low each tank falls, and which links open or stall.

    The pumps' log keeps every step.
    """
    return _eventful(Solution.followed_by(*map(_eventful, parts)))


def _eventful(solution: Solution) -> Solution:
    steps = [np.array([0, len(solution.time_s) - 1, solution.balanced.argmin()]), solution.level_m.argmin(axis=0)]
    for has_happened in (empty_steps(solution), solution.is_open, solution.is_stalled):
        steps.append(has_happened.argmax(axis=0))
    return solution.of_steps(np.unique(np.concatenate(steps)))


def _thinned(solution: Solution) -> Solution:
    return solution.of_steps(np.unique(np.concatenate(list(_decisive_steps(solution)))))


def _decisive_steps(solution: Solution) -> Iterator[Ints]:
    """Yield each element's steps of least slack to each limit, and of its extreme heads, flow and velocity."""
    time_s = solution.time_s
    network = solution.network
    yield np.unique(time_s * SPREAD_STEPS // max(network.duration_s, 1), return_index=True)[1]
    moments_s = [it.scenario.time_s for it in solution.case.problem.loads if it.follows_period or not it.is_named]
    after = np.searchsorted(time_s, np.array(moments_s, dtype=int), side="right")
    yield np.searchsorted(time_s, [solution.case.problem.peak_time_s], side="right") - 1
    yield np.r_[after - 1, np.minimum(after, len(time_s) - 1)]
    drawn_m3s = solution.demand_m3s[:, ~network.is_source].sum(axis=1)
    yield np.array([len(time_s) - 1, solution.balanced.argmin(), drawn_m3s.argmax()])
    for constraint in CONSTRAINTS:
        if measure := constraint.measure(solution):
            yield (-measure.slack if constraint.in_any_state else measure.slack).argmin(axis=0)
    # Rounding keeps the noise in still pipes from picking steps.
    flow_m3s = np.abs(solution.flow_m3s).round(8)
    velocity_ms = solution.velocity_ms.round(5)
    for values in (solution.real_head_m, -solution.real_head_m, flow_m3s, velocity_ms):
        yield np.where(np.isnan(values), -np.inf, values).argmax(axis=0)
