"""The loads that bound a period: windows of time, and moments, each of which stands for all the states it may have.

In any design's run, each step is a steady state in which a tank stands between its floor and its top, and a link has
one of the states that its controls can give it. The relaxation is convex, so it holds for the mean of such states too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from wdn_epanet.constraints.registry import JOINT_LIMITS
from wdn_epanet.constraints.resilience import MinResilience
from wdn_epanet.constraints.taper import Taper
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.energy import load_rates, prices_at, runs_a_year
from wdn_epanet.model.network import Conditions, LinkKind, Network, Scenario
from wdn_epanet.model.outline import Outline, PossibleStates, Span, united
from wdn_epanet.model.problem import LimitValues, Load, Problem
from wdn_epanet.model.units import DAY_S

_LEFT_OUT = {*JOINT_LIMITS, Taper.name, MinResilience.name}  # limits that need not hold at each step, or not of a mean


@dataclass(frozen=True, eq=False, kw_only=True)
class LooseLoad(Load):
    """`conditions` have the mean demands, each source's least head, and each link as open as it may be."""

    demand_range_m3s: Floats
    level_range_m: Floats  # by node
    may_shut: Bools
    settings: dict[int, set[float | None]]  # of the links that may be open at more than one
    kw_worth: Floats  # by pump: the present worth of a kW all through this load
    seconds: float = 0.0  # of a window, in one of the run's repeats; none for a moment
    duty_cost: dict[int, float] = field(default_factory=dict)  # by sized pump, for each m3/s times metre


@dataclass(frozen=True, eq=False)
class Windows:
    """The run's first `repeats` days, laid on top of each other, or else the run as it is. A group is one window."""

    groups: list[list[Span]]
    repeats: int
    is_whole: bool  # they end where the run does


def windows_of(outline: Outline, most: int) -> Windows:
    """Join neighbours that differ least, until there are no more than `most`. The peak stays apart while it can."""
    spans = [span for span in outline.spans if span.seconds]
    repeats = 1
    groups = [[span] for span in spans]
    length_s = sum(span.seconds for span in spans)
    a_day = sum(span.time_s < DAY_S for span in spans)
    if length_s >= 2 * DAY_S and all(span.seconds * a_day == DAY_S for span in spans[: length_s // DAY_S * a_day]):
        repeats = length_s // DAY_S
        groups = [spans[first : repeats * a_day : a_day] for first in range(a_day)]
    totals = [[float(np.abs(span.demand_m3s).sum()) for span in group] for group in groups]
    peak = max(map(max, totals), default=0.0)

    def harm(first: int) -> float:
        both = totals[first] + totals[first + 1]
        return (max(both) - min(both)) * len(both) * (10 if max(both) == peak else 1) * max(both)

    while len(groups) > most:
        at = min(range(len(groups) - 1), key=harm)
        groups[at : at + 2] = [groups[at] + groups[at + 1]]
        totals[at : at + 2] = [totals[at] + totals[at + 1]]
    return Windows(groups, repeats, outline.is_whole and (repeats == 1 or not length_s % DAY_S))


def window_load(problem: Problem, outline: Outline, spans: Sequence[Span], repeats: int) -> LooseLoad:
    """Return the load of a window or, where its spans last no time, of a moment."""
    assert problem.period
    network = problem.network
    seconds = np.array([span.seconds for span in spans])
    demands = np.array([span.demand_m3s for span in spans])
    heads = np.array([span.source_head_m for span in spans])
    demand_range = np.array([demands.min(axis=0), demands.max(axis=0)])
    mean = np.clip(np.average(demands, axis=0, weights=seconds + (not seconds.any())), *demand_range)
    head_m, level_range_m = _with_tanks(network, outline, heads.min(axis=0), np.nan_to_num(np.ptp(heads, axis=0)))
    usual = Conditions(mean, head_m, outline.is_open, outline.is_check_valve * 1, outline.setting)
    conditions, may_shut, settings = _loosened(network, usual, united(span.states for span in spans))
    run_share = float(seconds.sum()) / max(network.duration_s, 1)
    kw_worth = np.zeros(len(network.pumps))
    if problem.energy and run_share:  # the peak power is at least the mean
        price = prices_at(problem, np.array([span.time_s for span in spans])).min(axis=0)
        a_run = price * seconds.sum() / 3600 + problem.energy.demand_charge * run_share
        kw_worth = a_run * runs_a_year(problem) * problem.energy.present_worth
    return LooseLoad(
        "",
        Scenario(spans[0].time_s),
        conditions,
        _at_each_step(problem.period.limits),
        is_named=False,
        demand_range_m3s=demand_range,
        level_range_m=level_range_m,
        may_shut=may_shut | _is_at_a_tank(network),
        settings=settings,
        kw_worth=kw_worth,
        seconds=float(seconds.sum()) / repeats,
        duty_cost={pump.link: (pump.capital_cost + pump.mean_duty_cost) * run_share for pump in problem.pumps},
    )


def moment_load(problem: Problem, outline: Outline, number: int, *, is_sure: bool) -> LooseLoad:
    """Return one of the problem's loads at its first moment. If it `is_sure`, no design changes its conditions."""
    network = problem.network
    load = problem.loads[number]
    conditions, may_shut, settings = _loosened(network, load.conditions, {})
    level_range_m: Floats = np.zeros(network.node_count)
    if not is_sure:
        own = {
            link: frozenset({(bool(conditions.is_open[link]), _or_none(conditions.setting[link]))})
            for link in outline.states
        }
        head_m = conditions.source_head_m
        if load.follows_period:
            head_m = np.where(np.isin(np.arange(network.node_count), list(network.tanks)), network.elevation_m, head_m)
            head_m, level_range_m = _with_tanks(network, outline, head_m, level_range_m)
        usual = Conditions(conditions.demand_m3s, head_m, outline.is_open, outline.is_check_valve * 1, outline.setting)
        conditions, may_shut, settings = _loosened(network, usual, united([outline.states, own]))
        may_shut |= _is_at_a_tank(network)
    has_steady_energy = problem.energy and not problem.period
    return LooseLoad(
        **vars(replace(load, conditions=conditions, limits=_at_each_step(load.limits))),
        demand_range_m3s=np.array([conditions.demand_m3s] * 2),
        level_range_m=level_range_m,
        may_shut=may_shut,
        settings=settings,
        kw_worth=load_rates(problem)[number] if has_steady_energy else np.zeros(len(network.pumps)),
        duty_cost={
            it.link: float(it.running_cost[number]) * (load.is_named and not load.is_simulated) for it in problem.pumps
        },
    )


def _at_each_step(limits: LimitValues) -> LimitValues:
    return {name: allowed for name, allowed in limits.items() if name not in _LEFT_OUT}


def _or_none(setting: float) -> float | None:
    return None if np.isnan(setting) else float(setting)


def _with_tanks(network: Network, outline: Outline, head_m: Floats, range_m: Floats) -> tuple[Floats, Floats]:
    """Return each source's least head, and its range. EPANET can take a tank a little under its floor."""
    head_m = head_m.copy()
    range_m = range_m.copy()
    tanks = list(network.tanks)
    _, least_m, most_m = network.tank_levels_m
    least_m = least_m - (most_m - least_m) * outline.may_empty / 10
    head_m[tanks] = head_m[tanks] + least_m
    range_m[tanks] = most_m - least_m
    return head_m, range_m


def _is_at_a_tank(network: Network) -> Bools:
    """A tank that is full or empty shuts these."""
    return np.isin(network.start, list(network.tanks)) | np.isin(network.end, list(network.tanks))


def _loosened(
    network: Network, usual: Conditions, states: PossibleStates
) -> tuple[Conditions, Bools, dict[int, set[float | None]]]:
    """Return the conditions with each link open that may be, the links that may be shut, and any several settings."""
    is_open = usual.is_open.copy()
    setting = usual.setting.copy()
    may_shut = np.zeros(network.link_count, dtype=bool)
    several = {}
    for link, possible in states.items():
        is_pump = network.link_kind[link] == LinkKind.PUMP
        settings = {value for opens, value in possible if opens and not (is_pump and not value)}
        is_open[link] = bool(settings)
        may_shut[link] = any(not opens or (is_pump and not value) for opens, value in possible)
        if len(settings) > 1 and not network.is_pipe[link]:
            several[link] = settings
            may_shut[link] = True
            setting[link] = max(filter(None, settings)) if is_pump else np.nan
        elif settings and not network.is_pipe[link]:
            setting[link] = next(np.nan if value is None else value for value in settings)
    return replace(usual, is_open=is_open, setting=setting), may_shut, several
